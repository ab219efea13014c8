"""The units of a log's clock and of its signals."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.names import has_clock_word, words

SPELLINGS = {
    1e-3: "ms msec millis millisecond milliseconds",
    1e-6: "us μs usec micros microsecond microseconds",
    1.0: "s sec secs second seconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minutes",
    3600.0: "h hours",
    86400.0: "days",
}
SAME_UNITS = {
    "volt": "V",
    "amp": "A",
    "ampere": "A",
    "watt": "W",
    "°": "deg",
    "degree": "deg",
    "radian": "rad",
    "sec": "s",
    "second": "s",
    "meter": "m",
    "metre": "m",
    "percent": "%",
}
UNIX_TIMES = (5e8, 5e9)  # in seconds: the years 1985 to 2128
DAY_NUMBERS = ((2e4, 8e4), (7e5, 8e5), (2.4e6, 2.5e6))  # a spreadsheet's, MATLAB's and Julian dates


class Unit(NamedTuple):
    """A clock's unit in seconds, and whether the file states it."""

    seconds: float
    is_stated: bool = True  # or else assumed


def signal_unit(name: str, stated: str) -> str:
    """Return a signal's unit, from a row of units or from the brackets that end its name."""
    found = re.search(r"(?<=.)[\[(]([^\[(]{1,40})[\])]\s*$", name)
    in_name = found[1] if found and not re.fullmatch(r"[\d, ]+|[tkni]", found[1]) else ""
    return stated.strip("[]() ") or in_name.strip()


def check_units(
    names: Sequence[str], units: Sequence[str], others: Sequence[str], where: object
) -> None:
    """Refuse two logs that state different units for a signal."""
    for name, unit, other in zip(names, units, others, strict=False):
        if _spelt(unit) and _spelt(other) and _spelt(unit) != _spelt(other):
            raise InputError(
                f"{quote(name)} is in {quote(unit)} here, but in {quote(other)} in {where}: "
                "convert one of the two logs"
            )


def _spelt(unit: str) -> str:
    """Return a unit in one standard spelling. Case matters in a short one, as between mV and MV."""

    def usual(found: re.Match[str]) -> str:
        word = found[0].lower()
        return SAME_UNITS.get(word.removesuffix("s"), word if len(word) > 2 else found[0])

    return (
        re.sub(r"[^\W\d]+|°", usual, unicodedata.normalize("NFKC", unit))
        .replace(" ", "")
        .strip("-")
    )


def clock_unit(peek: Peek, index: int, stated: str) -> Unit | None:
    """Return a clock's unit, or None if it may count anything.

    `stated` is its entry in a row of units.
    """
    name = peek.header[index]
    times = peek.times(index)
    if peek.is_date(index):
        return Unit(1.0)
    if not np.isfinite(times).any():
        return None
    cell = peek.first_text(index).lstrip("+-0123456789.,eE")  # as in "4 ms"
    for text in (stated, cell, re.sub(r"(?i)h+:mm?(:ss?)?", "", name)):  # That is a format.
        for seconds, spellings in SPELLINGS.items():
            if set(words(text)) & set(spellings.split()):
                return Unit(seconds)

    least, largest = np.nanmin(np.abs(times)), np.nanmax(np.abs(times))
    for seconds in (1e-9, 1e-6, 1e-3):
        if UNIX_TIMES[0] < largest * seconds < UNIX_TIMES[1]:
            return Unit(seconds)
    if any(low < least and largest < high for low, high in DAY_NUMBERS):
        return None
    return Unit(1.0, is_stated=False) if has_clock_word(name) and (times % 1 > 0).any() else None
