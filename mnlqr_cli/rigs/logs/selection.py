"""Using a part of a log: a span of its clock, or every Nth sample."""

from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.rows import Rows

# The share of an input's variance that may lie within the longer steps, where it is a disturbance.
MOST_UNHELD = 0.05


def between(rows: Rows, start: float | None, end: float | None, zero: float) -> Rows:
    """Return the rows from `start` to `end`, both included.

    These count from the time `zero`, or in rows if there is no clock.
    """
    if start is None and end is None:
        return rows
    clock = np.arange(len(rows.values)) if rows.time is None else rows.time - zero
    kept = (clock >= (-np.inf if start is None else start)) & (
        clock <= (np.inf if end is None else end)
    )
    if kept.sum() < 2:
        what = "its rows, with no clock, count" if rows.time is None else "its clock runs"
        raise InputError(
            f"--from and --to leave no transition: {what} from {np.nanmin(clock):.12g} to "
            f"{np.nanmax(clock):.12g}"
        )
    usable = (np.cumsum(kept) - 1)[rows.usable[kept[rows.usable]]]
    trajectory = None if rows.trajectory is None else rows.trajectory[kept]
    time = None if rows.time is None else rows.time[kept]
    lines = None if rows.lines is None else rows.lines[kept]
    return Rows(rows.values[kept], usable, trajectory, time, None, lines)


def every_nth(data: Transitions, stride: int) -> Transitions:
    """Return the log in steps that are `stride` times as long, each with the mean of its inputs."""
    if stride == 1:
        return data
    n = len(data.states)
    u = data.table[data.first, len(data.states) :]
    starts = _starts(data, stride)
    if not len(starts):
        raise InputError(f"--every {stride} is longer than any trajectory: give less")
    blocks = u[starts[:, None] + np.arange(stride)]
    unheld = blocks.var(axis=1).mean(axis=0) / (u.var(axis=0) + 1e-300)
    unheld = unheld[: len(data.commanded)]
    if unheld.max() > MOST_UNHELD:
        raise InputError(
            f"--every {stride} needs inputs that are held for that many rows, but "
            f"{unheld.max():.0%} of the variance of {quote(data.inputs[unheld.argmax()])} lies "
            "within them: give less, or record with slower inputs"
        )
    table = data.table.copy()
    first = data.first[starts]
    second = data.second[starts + stride - 1]
    table[first, n:] = blocks.mean(axis=1)
    step = data.step and data.step * stride
    note = f"  One sample in {stride}, with the mean input between: {len(first):,} transitions."
    return replace(
        data, table=table, first=first, second=second, step=step, notes=[*data.notes, note]
    )


def _starts(data: Transitions, stride: int) -> Array:
    """Return the transitions at which the longer steps begin.

    In each trajectory, they are placed where the inputs change most.
    """
    u = data.table[data.first, len(data.states) : len(data.states + data.commanded)]
    is_new = np.append(True, data.first[1:] != data.second[:-1])
    trajectory = np.cumsum(is_new) - 1
    edges = np.append(np.flatnonzero(is_new), len(u))
    age = np.arange(len(u)) - edges[trajectory]
    length = np.diff(edges)[trajectory]
    if stride > length.max():
        return np.zeros(0, int)

    changes = (np.diff(u, axis=0, prepend=u[:1]) ** 2 / (u.var(axis=0) + 1e-300)).sum(axis=1)
    rows = np.flatnonzero(length >= stride)
    _, trajectory = np.unique(trajectory[rows], return_inverse=True)
    totals = np.zeros((trajectory.max() + 1, stride))
    np.add.at(totals, (trajectory, age[rows] % stride), (changes * ~is_new)[rows])
    is_sample = age[rows] % stride == totals.argmax(axis=1)[trajectory]
    return rows[is_sample & (age + stride <= length)[rows]]
