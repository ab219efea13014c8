"""Recorded transitions, as pairs of rows of one table, so that no state is held twice."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.errors import InputError

MAX_VALUE = 1e60  # its fourth power must not overflow
SAME_STEP = (0.9, 1.1)  # the ratios at which two logs have one time step, since clocks jitter


class Clock(NamedTuple):
    """A log's times, with the name of their column."""

    name: str
    times: Array  # as `--from` and `--to` count them


@dataclass(frozen=True, eq=False)
class Transitions:
    """A log: a table with a row (x, u) for each time, and which rows form transitions."""

    table: Array  # (rows, d): z
    first: Array  # (N,): the row of each transition's z
    second: Array  # (N,): the row of its x₊
    states: list[str]
    inputs: list[str]
    dropped: dict[str, int] = field(default_factory=dict)  # by cause
    notes: list[str] = field(default_factory=list)  # on how the data were read
    step: float | None = None  # the sampling time, in the unit of the log's clock
    in_seconds: bool = False  # whether that unit is known to be the second
    clock: Clock | None = None  # for each row of the table
    units: Sequence[str] = ()  # of the states and the inputs; empty where the log states none
    disturbances: int = 0  # how many of the last inputs cannot be commanded
    # Where the cell in a row and a column of the table came from, such as "line 157 of rig.csv".
    place: Callable[[int, int], str] = lambda row, _: f"row {row}"
    warnings: Sequence[str] = ()  # of cells that were left out

    @property
    def commanded(self) -> list[str]:
        return self.inputs[: len(self.inputs) - self.disturbances]

    def __len__(self) -> int:
        return len(self.first)

    def clock_at(self, rows: Array) -> Clock:
        """Return the times of those rows, or their numbers if the log has no clock."""
        if self.clock is None:
            return Clock("row", rows)
        return Clock(self.clock.name, self.clock.times[rows])

    def batch(self, which: slice | Array, origin: Array) -> ArrayBatch:
        """Return some of the transitions, measured from `origin` (d,), as a batch of one seed."""
        n = len(self.states)
        z = self.table[self.first[which]]
        x_next = self.table[self.second[which], :n]
        return ArrayBatch((z - origin)[None], (x_next - origin[:n])[None])

    def with_next_inputs(self) -> "Transitions":
        """Return the log, read so that a row's input is the one that produced its state."""
        n = len(self.states)
        table = self.table.copy()
        table[self.first, n:] = self.table[self.second, n:]
        kept = complete(table, self.first, self.second, n)
        return replace(self, table=table, first=self.first[kept], second=self.second[kept])


def is_same_step(one: float, other: float) -> bool:
    """Return whether two logs with those sampling times can be used together."""
    return SAME_STEP[0] < one / other < SAME_STEP[1]


def concatenated(runs: list[Transitions]) -> Transitions:
    """Return several logs of the same signals as one. No transition spans two of them."""
    if len(runs) == 1:
        return runs[0]
    offsets = np.cumsum([0, *(len(run.table) for run in runs)])
    first, second = (
        np.concatenate(
            [getattr(run, name) + offset for run, offset in zip(runs, offsets, strict=False)]
        )
        for name in ("first", "second")
    )
    causes = dict.fromkeys(cause for run in runs for cause in run.dropped)
    clocks = [run.clock for run in runs if run.clock]
    clock = None
    if len(clocks) == len(runs):
        clock = Clock(clocks[0].name, np.concatenate([each.times for each in clocks]))
    places = [run.place for run in runs]

    def place(row: int, column: int) -> str:
        run = int(np.searchsorted(offsets, row, side="right")) - 1
        return places[run](row - offsets[run], column)

    return replace(
        runs[0],
        place=place,
        clock=clock,
        table=np.concatenate([run.table for run in runs]),
        first=first,
        second=second,
        dropped={cause: sum(run.dropped.get(cause, 0) for run in runs) for cause in causes},
        notes=[note for run in runs for note in run.notes],
    )


def complete(table: Array, first: Array, second: Array, n: int) -> Array:
    """Return which transitions have all their values. The input of the second row is not needed."""
    known: Any = np.isfinite(table)
    return np.asarray(known.all(axis=1)[first] & known[:, :n].all(axis=1)[second])


def from_arrays(
    x: Any,
    u: Any,
    x_next: Any = None,
    disturbances: Any = None,
    name_of_row: Callable[[int], str] = "row {}".format,
) -> Transitions:
    """Return the log whose rows are x, u and x₊.

    Without x₊, the rows are one trajectory. NaN marks a missing value.
    """
    is_trajectory = x_next is None
    x, u = as_rows(x, "x"), as_rows(u, "u")
    d = u[:, :0] if disturbances is None else as_rows(disturbances, "disturbances")
    if len(d) != len(u):
        raise InputError(f"disturbances must have a row for each of u's {len(u)}, but has {len(d)}")
    named = (("x", x), ("u", u), ("d", d))
    states, inputs, others = ([f"{s}{i + 1}" for i in range(v.shape[1])] for s, v in named)
    u = np.hstack([u, d]) if others else u
    if x_next is None:
        x, x_next, u = x[:-1], x[1:], u[:-1] if len(u) == len(x) else u
    x_next = as_rows(x_next, "x_next")
    if len(u) != len(x) or x_next.shape != x.shape:
        raise InputError(
            f"x, u and x_next need one row per transition, but have the shapes {x.shape}, "
            f"{u.shape} and {x_next.shape}"
        )
    # A transition that starts where the last one ended shares that row, as it would in a file.
    n, m = x.shape[1], u.shape[1]
    ends = np.append((x[1:] != x_next[:-1]).any(axis=1), True)[: len(x)]
    first = np.arange(len(x)) + np.cumsum(ends) - ends
    table = np.full((len(x) + ends.sum(), n + m), np.nan)
    table[first + 1, :n] = x_next
    table[first] = np.hstack([x, u])
    kept = complete(table, first, first + 1, n)
    dropped = {"missing value": int((~kept).sum())}
    pairs = first[kept], first[kept] + 1

    def place(row: int, _: int) -> str:
        given = int(np.searchsorted(first, row, side="right")) - 1
        is_next = row > first[given]  # In one trajectory, that value stands in the next row.
        return name_of_row(given + int(is_next and is_trajectory))

    names = states, inputs + others
    return Transitions(table, *pairs, *names, dropped, disturbances=len(others), place=place)


def as_rows(value: Any, name: str) -> Array:
    """Return an array with one row for each time step, or raise an `InputError` that names it."""
    try:
        array = np.asarray(value)
        array = array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"{name} must have one row per time step, but has shape {array.shape}")
    if (np.isfinite(array) & (np.abs(array) > MAX_VALUE)).any():
        raise InputError(f"{name} has values beyond the limit of {MAX_VALUE:g}")
    return array[:, None] if array.ndim == 1 else array
