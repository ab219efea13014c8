"""Cells as numbers and times. A cell without a digit is missing; a garbled number is an error."""

import warnings
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote

_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_CLOCK = r"^(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:\.\d*)?)$"


def tidied(cells: pa.Array) -> pa.Array:
    """Return numbers and times as they are, true and false as 1 and 0, and all else as text."""
    if pa.types.is_boolean(cells.type):
        return cells.cast(pa.int8())
    return cells if is_typed(cells) else as_text(cells)


def is_typed(cells: pa.Array) -> bool:
    """Return whether the cells are stored as numbers or times, and not as text."""
    return is_numeric(cells) or bool(pa.types.is_temporal(cells.type))


def as_text(cells: pa.Array) -> pa.Array:
    """Return the cells as text, without quotes and spaces at their ends."""
    if pa.types.is_temporal(cells.type):
        cells = pa.array(_seconds(cells), from_pandas=True)
    text = cells.cast(pa.string()).fill_null("")
    return pc.utf8_trim(text, " \t\n'\"\xa0\u202f\u200b\ufeff\x00\x1a")


def matches(text: pa.Array, pattern: str) -> Array:
    """Return for each cell whether the regular expression occurs in it."""
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False))


def is_no_label(text: pa.Array) -> Array:
    """Return for each cell whether it is blank, or a word for a missing value."""
    return matches(text, r"(?i)^(|nan|na|#?n/a|null)$")


def are_numbers(text: pa.Array) -> Array:
    """Return for each cell whether it is a plain number, with either decimal mark."""
    return matches(text, _NUMBER.replace(r"\.", "[.,]"))


def is_numeric(cells: pa.Array) -> bool:
    """Return whether the cells are stored as numbers."""
    kind = cells.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def decimal_mark(columns: Sequence[pa.Array]) -> str:
    """Return the decimal mark of these text cells, judged by those that leave no doubt."""
    text = pa.concat_arrays([column[:5000] for column in columns] or [pa.array([], pa.string())])
    grouped = matches(text, r"^[+-]?[1-9]\d{0,2}([.,]\d{3})+$")
    comma, point = (matches(text, rf"[{mark}]\d+([eE][+-]?\d+)?$") for mark in ",.")
    commas, points = (comma & ~grouped).sum(), (point & ~grouped).sum()
    if commas == points == 0 and comma.any():
        raise InputError(
            f"{quote(text[int(comma.argmax())].as_py())} may have a decimal comma or a thousands "
            "separator: say which with --decimal , or --decimal ."
        )
    return "," if commas > points else "."


def to_numbers(cells: pa.Array, mark: str, name: str, lines: Array) -> Array:
    """Return floats, with NaN for what is missing or infinite."""
    if pa.types.is_temporal(cells.type):
        return _seconds(cells)
    try:
        if mark != "." and not is_numeric(cells):
            raise pa.ArrowInvalid
        numbers = cells.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        numbers = _untidy_numbers(cells, mark, name, lines)
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _untidy_numbers(cells: pa.Array, mark: str, name: str, lines: Array) -> pa.Array:
    """Return the numbers in text that has separators, a decimal comma or words for none."""
    text = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), "[−–]", "-")
    separator = "[" + ("," if mark == "." else ".") + " '’]"
    grouped = matches(text, rf"^[+-]?[1-9]\d{{0,2}}({separator}\d{{3}})+([{mark}]\d*)?$")
    if grouped.any():
        text = pc.if_else(grouped, pc.replace_substring_regex(text, separator, ""), text)
    if mark == ",":  # A point that is left is no separator, and must not pass for the mark.
        text = pc.replace_substring(pc.replace_substring(text, ".", "?"), ",", ".")
    for word, number in (("true", "1"), ("false", "0")):
        text = pc.replace_substring_regex(text, f"(?i)^{word}$", number)
    text = pc.replace_substring_regex(text, r"([\d.])[dD]([+-]\d+)$", r"\1e\2")  # Fortran's
    valid = matches(text, _NUMBER)
    garbled = ~valid & matches(text, r"\pN") & ~matches(text, "#")  # not #DIV/0! or 1.#INF
    if garbled.any():
        row = int(garbled.argmax())
        raise InputError(
            f"line {lines[row]}: {quote(cells[row].as_py())} in column {quote(name)} is not a "
            f"number with the decimal mark '{mark}': correct it, or leave the cell empty"
        )
    return pc.if_else(valid, text, None).cast(pa.float64())


def has_dates(text: pa.Array) -> bool:
    """Return whether any cell is a date or a time of day.

    The number 2.5e-03 has the shape of a date, but is none.
    """
    shaped = matches(text, r"\d:\d|\d[-/.]\w+[-/.]\d{2}")
    return bool((shaped & ~matches(text, r"^[+-]?\d+\.\d+[eEdD]-\d+ ?[a-zµμ]*$")).any())


def to_times(cells: pa.Array, mark: str, name: str, lines: Array) -> Array:
    """Return numbers as they are, and dates and clock times in seconds.

    Pass the result to `likeliest_times`.
    """
    if is_typed(cells):
        return to_numbers(cells, ".", name, lines)
    text = as_text(cells)
    first = text[:1000]
    if not has_dates(first):
        if not matches(text, ",").any() and mark == ",":
            mark = "."
        if not matches(first, _NUMBER).any():  # as in "4 ms"
            text = pc.replace_substring_regex(text, r"(\d) ?([mnuµμ]?s|sec)$", r"\1")
        return to_numbers(text, mark, name, lines)
    text = pc.replace_substring_regex(text, r"(:\d\d),(\d)", r"\1.\2")
    text = pc.if_else(matches(text, r"\d"), text, None)
    clock = pc.extract_regex(text, _CLOCK)
    if clock.null_count == text.null_count:
        h, m, s = (to_numbers(field, ".", name, lines) for field in clock.flatten())
        return np.nan_to_num(h) * 3600 + m * 60 + s
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            stamps = text.cast(pa.timestamp("ns", zone)).cast(pa.int64())
            return to_numbers(stamps, ".", name, lines) / 1e9
    return _local_dates(text, name, lines)


def likeliest_times(blocks: Sequence[Array]) -> Array:
    """Return the times of all blocks.

    Dates are read day first or month first, whichever makes the log span less time.
    """
    readings = [
        np.concatenate([np.atleast_2d(block)[which] for block in blocks])
        for which in {0, 1 - max(block.ndim for block in blocks)}
    ]
    return min(readings, key=lambda times: np.fmax.reduce(times) - np.fmin.reduce(times))


def _seconds(cells: pa.Array) -> Array:
    """Return typed times in seconds.

    No time zone is looked up, since Windows has no database of them.
    """
    counts = cells.view(pa.int64() if cells.type.bit_width == 64 else pa.int32())
    unit = getattr(cells.type, "unit", "day" if cells.type.bit_width == 32 else "ms")
    seconds = {"day": 86400, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}[unit]
    return np.asarray(
        counts.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) * seconds
    )


def _local_dates(text: pa.Array, name: str, lines: Array) -> Array:
    """Return the dates in seconds, in one row for each order of day and month that fits them."""
    import pandas as pd

    series = text.to_pandas()
    readings = []
    for style in (None, "mixed"):
        for dayfirst in (True, False):
            with warnings.catch_warnings(action="ignore"):
                dates = pd.to_datetime(
                    series, format=style, dayfirst=dayfirst, utc=True, errors="coerce"
                )
            stamps = dates.dt.tz_localize(None).to_numpy("datetime64[us]")
            seconds = (stamps - np.datetime64(0, "us")) / np.timedelta64(1, "s")
            unread = np.isnan(seconds) & series.notna().to_numpy()
            if not unread.any():
                readings.append(seconds)
        if readings:
            return np.array(readings)
    row = int(unread.argmax())
    raise InputError(
        f"line {lines[row]}: {quote(text[row].as_py())} in column {quote(name)} is not a time: "
        "correct it, or ignore the column with --time none"
    )
