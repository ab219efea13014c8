"""Which rows of a log follow one another in the same trajectory, one time step apart."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError

SHORTEST_STEP = 0.5  # of the sampling time: rows that are closer belong to the same step
LONGEST_STEP = 1.5  # of the sampling time: between rows that are further apart, one is missing
MOST_REPEATS = 0.2  # of the rows may repeat a time, as when a logger writes a row twice
BEYOND_JITTER = 0.6  # of the median step: jitter hardly makes a step so short
MOST_BEYOND_JITTER = 0.05  # of all steps: with more, the clock has no one rate


class Pairs(NamedTuple):
    """The rows at which transitions begin and end, with the time step and the number of gaps."""

    first: Array  # the row that holds x and u
    second: Array  # the row that holds x₊
    gaps: int  # neighbours that were dropped for their times
    step: float | None  # the sampling time
    order: str = ""  # `grouped` by trajectory, `sorted` by time or `reversed`, if the rows were


def pair_rows(rows: Array, trajectory: Array | None, time: Array | None) -> Pairs:
    """Return the pairs among `rows`, which are in the file's order.

    Time that starts over starts a trajectory.
    """
    order = ""
    changes = np.diff(trajectory[rows]) if trajectory is not None else np.zeros(0)
    # With no clock, a label that returns after a long run of others names a new trajectory.
    is_mixed = time is not None or np.count_nonzero(changes) > len(rows) / 3
    if trajectory is not None and is_mixed and (changes < 0).any():
        rows = rows[np.argsort(trajectory[rows], kind="stable")]
        order = "grouped"
    together = np.ones(max(len(rows) - 1, 0), dtype=bool)
    if trajectory is not None:
        together = np.diff(trajectory[rows]) == 0
    if time is None or not together.any():
        return Pairs(rows[:-1][together], rows[1:][together], 0, None, order)

    rows, together, timed = _in_time_order(rows, together, time, may_sort=trajectory is not None)
    elapsed = np.diff(time[rows])
    together &= elapsed >= 0
    step = sampling_time(elapsed[together])
    adjacent = together & (elapsed > SHORTEST_STEP * step) & (elapsed < LONGEST_STEP * step)
    gaps = int((together & ~adjacent).sum())
    return Pairs(rows[:-1][adjacent], rows[1:][adjacent], gaps, step, timed or order)


def _in_time_order(
    rows: Array, together: Array, time: Array, may_sort: bool
) -> tuple[Array, Array, str]:
    """Return the rows in the order of time, with `together` for that order, and its name.

    `together` marks the neighbours that have the same label. The name is one of `Pairs.order`.
    """
    elapsed = np.diff(time[rows])[together]
    backward = int((elapsed < 0).sum())
    if backward and may_sort:
        group = np.append(0, np.cumsum(~together))
        ordered = rows[np.lexsort((time[rows], group))]
        # Repeated times mean that a label was used twice, and sorting would shuffle the two.
        if np.diff(time[ordered])[together].all():
            is_reversed = backward == len(elapsed)
            return ordered, together, "reversed" if is_reversed else "sorted"
    if backward > (elapsed > 0).sum():  # newest first
        return rows[::-1], together[::-1].copy(), "reversed"
    return rows, together, ""


def sampling_time(elapsed: Array) -> float:
    """Return the usual time between two rows, or refuse a clock that is irregular."""
    if not len(elapsed) or (elapsed == 0).mean() > MOST_REPEATS:
        raise InputError(
            "many rows have the same time. If trajectories are interleaved, name their column with "
            "--trajectory; if the clock is coarser than the sampling, use --time none"
        )
    elapsed = elapsed[elapsed > 0]
    step = float(np.median(elapsed))
    if (elapsed < BEYOND_JITTER * step).mean() > MOST_BEYOND_JITTER:
        raise InputError(
            f"the time steps are irregular (the median is {step:.4g}, and many are far shorter): "
            "sort the rows by time and sample at one rate, or use --time none"
        )
    return step
