"""Which columns hold the time and the trajectory, judged by their names and their first rows."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.logs.cells import (
    are_numbers,
    as_text,
    decimal_mark,
    likeliest_times,
    tidied,
    to_numbers,
    to_times,
)
from mnlqr_cli.logs.columns import Columns, position
from mnlqr_cli.logs.formats.table import Table
from mnlqr_cli.logs.names import simplify, words
from mnlqr_cli.logs.options import LogOptions
from mnlqr_cli.logs.pairing import pair_rows
from mnlqr_cli.model.linalg import Array

PEEK_CELLS = 400_000
MAX_CANDIDATES = 200

CLOCK_NAMES = ("time", "timestamp", "datetime", "times", "timems")
SHORT_CLOCK_NAMES = ("t", "step", "timestep")  # which other things have too
CLOCK_WORDS = re.compile(
    r"time|stamp|date|clock|elapsed|zeit|temp[os]|tiempo|^(t|[mun]?s|sec\w*|millis|micros)$"
)
SIGNAL_WORDS = {"temp", "temperature", "setpoint", "ref", "reference", "target", "ramp"}
TRAJECTORY_NAMES = ("trajectory", "trajectoryid", "traj", "episode", "rollout", "run", "trial")
TRAJECTORY_WORDS = {
    *TRAJECTORY_NAMES,
    "ep",
    "experiment",
    "exp",
    "segment",
    "batch",
    "test",
    "seed",
}
END_NAMES = ("done", "dones", "terminal", "terminals", "terminated", "truncated", "timeouts")
UNITS = {
    1e-3: "ms msec millis milliseconds",
    1e-6: "us μs usec micros microseconds",
    1.0: "s sec secs seconds",
}
UNITS |= {1e-9: "ns nsec nanos nanoseconds", 60.0: "min minutes", 3600.0: "h hours"}


class Peek:
    """The first rows of every column."""

    def __init__(self, table: Table, columns: Columns, options: LogOptions) -> None:
        free = [index for index in range(len(table.header)) if index not in columns.values]
        named = [index for index in free if _is_named(table.header[index], options)]
        self.free = sorted({*named, *free[:MAX_CANDIDATES]})
        used, blocks, count = sorted([*columns.values, *self.free]), [], 0
        wanted = min(50_000, max(2000, PEEK_CELLS // max(len(used), 1)))
        for block in table.blocks(used):
            blocks.append(block)
            if (count := count + len(block.lines)) >= wanted:
                break
        if count == 0:
            raise InputError("there are no rows below the header")
        self.header, self.count = table.header, min(count, wanted)
        self.cells: dict[int, pa.Array] = {}
        for index in used:
            try:
                parts = [tidied(block.cells[index][:wanted]) for block in blocks]
                self.cells[index] = pa.concat_arrays(parts)[:wanted]
            except pa.ArrowException:
                if index in columns.values:
                    raise InputError(
                        f"column {quote(table.header[index])} holds no plain numbers: give each "
                        "signal a column of its own"
                    ) from None
                self.free.remove(index)
        text = [self.cells[i] for i in columns.values if pa.types.is_string(self.cells[i].type)]
        self.mark = options.decimal or decimal_mark(text)

    def numbers(self, index: int) -> Array:
        """NaN throughout, if the column holds something else."""
        with suppress(InputError, pa.ArrowException):
            return to_numbers(self.cells[index], self.mark, "", np.zeros(self.count))
        return np.full(self.count, np.nan)

    def times(self, index: int) -> Array:
        """A few garbled cells do not hide a clock: reading it in full will name them."""
        cells = self.cells[index]
        if pa.types.is_string(cells.type) and 0.9 < (plain := are_numbers(cells)).mean() < 1:
            cells = pc.if_else(plain, cells, "")
        with suppress(InputError, pa.ArrowException, ValueError, OverflowError):
            return likeliest_times([to_times(cells, self.mark, "", np.zeros(self.count))])
        return np.full(self.count, np.nan)

    def labels(self, index: int) -> Array:
        return np.asarray(as_text(self.cells[index]).dictionary_encode().indices)

    def is_blank(self, index: int) -> bool:
        return not as_text(self.cells[index][:1000]).to_numpy(zero_copy_only=False).any()

    def is_date(self, index: int) -> bool:
        return not np.isfinite(self.numbers(index)).any() or pa.types.is_temporal(
            self.cells[index].type
        )


def with_roles(table: Table, columns: Columns, peek: Peek, options: LogOptions) -> Columns:
    time, trajectory = (
        None if name in (None, "none") else position(table, str(name))
        for name in (options.time, options.trajectory)
    )
    free = [index for index in peek.free if index not in (time, trajectory)]
    ends: tuple[int, ...] = ()
    if options.trajectory is None:
        trajectory = _trajectory(peek, free, columns.states)
        flags = [index for index in free if simplify(table.header[index]) in END_NAMES]
        ends = tuple(
            i for i in flags if trajectory is None and np.isin(peek.numbers(i), (0, 1)).all()
        )
    if options.time is None:
        time = _clock(peek, [i for i in free if i not in (trajectory, *ends)], trajectory)
    return replace(columns, time=time, trajectory=trajectory, ends=ends)


def seconds_in_unit(peek: Peek, index: int) -> float | None:
    """From the clock's name, or else from its values; None if it may only count rows."""
    if peek.is_date(index):
        return 1.0
    name, times = words(peek.header[index]), peek.times(index)
    for seconds, spellings in UNITS.items():
        if set(name) & set(spellings.split()):
            return seconds
    largest = np.fmax.reduce(np.abs(times))
    for epoch, seconds in ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)):
        if 5 * epoch < largest < 50 * epoch:
            return seconds
    return 1.0 if any(map(CLOCK_WORDS.search, name)) and (times % 1 > 0).any() else None


def _is_named(name: str, options: LogOptions) -> bool:
    known = *CLOCK_NAMES, *SHORT_CLOCK_NAMES, *TRAJECTORY_NAMES
    return simplify(name) in known or name in (options.time, options.trajectory)


def _trajectory(peek: Peek, free: list[int], states: list[int]) -> int | None:
    """The column of a usual name, or else the one that cuts the rows into the most episodes."""
    usual = [i for name in TRAJECTORY_NAMES for i in free if simplify(peek.header[i]) == name]
    if usual:
        return usual[0]
    x = np.column_stack([peek.numbers(index) for index in states] or [np.zeros(peek.count)])
    moves = np.nan_to_num(np.diff(x, axis=0)) ** 2
    moves = (moves / np.maximum(moves.sum(axis=0), 1e-300)).sum(axis=1)
    found = {}
    for index in free:
        labels, numbers = peek.labels(index), peek.numbers(index)
        changes = np.flatnonzero(np.diff(labels))
        is_named = bool(set(words(peek.header[index])) & TRAJECTORY_WORDS)
        is_label = not (numbers % 1 > 0).any() and 2 * (labels.max() + 1) <= peek.count
        if (
            not is_label
            or peek.is_blank(index)
            or any(map(CLOCK_WORDS.search, words(peek.header[index])))
        ):
            continue
        never_returns = 0 < len(changes) == labels.max()
        counts_up = len(changes) > 1 and not (np.abs(np.diff(numbers)[changes] - 1) > 0).any()
        restarts = 0 < 2 * len(changes) < peek.count and moves[changes].mean() > 5 * np.median(
            moves
        )
        if is_named or (never_returns and (counts_up or restarts)):
            found[index] = is_named, labels.max()
    return max(found, key=lambda index: found[index], default=None)


class _Clock(NamedTuple):
    """Compared as a tuple: the larger, the likelier."""

    is_regular: bool
    is_named: bool
    is_no_counter: bool
    steadiness: float
    has_usual_name: bool


def _clock(peek: Peek, free: list[int], trajectory: int | None) -> int | None:
    labels = None if trajectory is None else peek.labels(trajectory)
    rated = {index: rating for index in free if (rating := _as_clock(peek, index, labels))}
    usual = [i for name in CLOCK_NAMES for i in free if simplify(peek.header[i]) == name]
    best = max(rated, key=lambda index: rated[index], default=None)
    # A clock that is called one is not passed over for a mere count of the rows, however it ticks.
    if usual and (best is None or not (rated[best].is_named or rated[best].is_no_counter)):
        return usual[0]
    return best


def _as_clock(peek: Peek, index: int, labels: Array | None) -> _Clock | None:
    name, times = peek.header[index], peek.times(index)
    simple, rows = simplify(name), np.flatnonzero(np.isfinite(times))
    unit = re.search(r"[\[(](.*)[\])]", name)
    if len(rows) < max(3, peek.count / 3) or (
        unit and re.search(r"(?i)°|deg|^[CKF]$|^N.?m$", unit[1])
    ):
        return None
    if SIGNAL_WORDS & set(words(name)) and "time" not in simple:
        return None
    try:
        pairs = pair_rows(rows, labels, times)
    except InputError:
        return None
    is_usual = simple in (*CLOCK_NAMES, *SHORT_CLOCK_NAMES)
    is_named = is_usual or peek.is_date(index) or any(map(CLOCK_WORDS.search, words(name)))
    if not (pairs.step and len(pairs.first)):
        return None
    errors = np.abs((times[pairs.second] - times[pairs.first]) / pairs.step - 1)
    share = len(pairs.first) / (len(rows) - (1 if labels is None else labels.max() + 1) + 1e-9)
    is_capital_t = simple == "t" and name.strip()[0] == "T"  # as for a temperature or a torque
    is_sure = simple in (*CLOCK_NAMES, "step") or peek.is_date(index) or "time" in simple
    is_sure |= pairs.order == "sorted" and is_named and not is_capital_t
    if share < (0.45 if is_named else 0.9) or (errors.mean() > 0.1 and not is_named):
        return None
    if pairs.order == "sorted" and not is_sure:
        return None
    if pairs.order == "reversed" and not is_sure:
        is_from_zero = abs(times[rows].min()) <= 1.5 * pairs.step
        if not is_named or errors.mean() > 0.1 or (is_capital_t and not is_from_zero):
            return None
        if is_capital_t or not is_from_zero:
            raise InputError(
                f"{quote(name)} falls steadily, so it may be a clock with the newest row first, or "
                f"some other signal: say which with --time {shlex.quote(name)} or --time none"
            )
    is_counter = pairs.step == 1 and not errors.any()
    return _Clock(share > 0.8, is_named, not is_counter, -round(float(errors.mean()), 2), is_usual)
