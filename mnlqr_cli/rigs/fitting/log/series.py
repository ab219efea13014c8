"""Transitions in the order of time, and linear filters along them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import Transitions

CHUNK = 100_000  # transitions that are worked on at once
SEARCHED = 15_000  # transitions of a long log in which its structure is looked for
RUN = 2500  # consecutive transitions in a sample of a long log

# A step test from rest: the first change of the input is held, and little moves before it.
STEP_TEST_ROWS = 200  # that are looked at
HOLD = 10  # rows
AT_REST = 0.03  # of the largest move


@dataclass(frozen=True, eq=False)
class Series:
    """T transitions in the order of time, which may come from several trajectories."""

    x: Array  # (T, n)
    u: Array  # (T, m)
    x_next: Array  # (T, n)
    age: Array  # (T,): how many transitions lead up to this one without a break
    row: Array  # (T,): where x₊ stands in the log's table
    m: int  # how many of the inputs are commanded; the rest are disturbances

    @classmethod
    def of(cls, data: Transitions, which: Array) -> "Series":
        """Return the transitions of a log that have the indices `which`."""
        n = len(data.states)
        first = data.first[which]
        second = data.second[which]
        z = data.table[first]
        x_next = data.table[second, :n]
        follows = np.append(False, first[1:] == second[:-1])
        index = np.arange(len(z))
        age = index - np.maximum.accumulate(np.where(follows, 0, index))
        return cls(z[:, :n], z[:, n:], x_next, age, second, len(data.commanded))

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice) -> "Series":
        age = self.age[rows]
        age = np.minimum(age, np.arange(len(age)))
        return Series(self.x[rows], self.u[rows], self.x_next[rows], age, self.row[rows], self.m)

    @cached_property
    def past(self) -> Array:
        """How many steps of each row's past are known: its age, or all in a step test from rest.

        Such a test has its one telling moment at the start, so those rows must not be lost.
        """
        past = self.age.copy()
        starts = np.flatnonzero(self.age == 0)
        ends = np.append(starts[1:], len(self))
        is_long = ends - starts > 4 * HOLD
        for start, end in zip(starts[is_long], ends[is_long], strict=True):
            if self[start : min(end, start + STEP_TEST_ROWS)].is_step_from_rest():
                past[start:end] = np.iinfo(np.int32).max
        return past

    def is_step_from_rest(self) -> bool:
        """Return whether the states hardly move until the input takes a step that it then holds."""
        changes = np.flatnonzero((np.diff(self.u, axis=0) != 0).any(axis=1)) + 1
        if not len(changes) or np.diff([*changes, len(self)])[0] < HOLD:
            return False
        moves = np.abs(self.x_next - self.x)
        return bool((moves[: changes[0]].mean(axis=0) <= AT_REST * moves.max(axis=0)).all())

    @property
    def v(self) -> Array:
        """The states and the inputs side by side, (T, n + m)."""
        return np.hstack([self.x, self.u])

    @property
    def sizes(self) -> Array:
        """The deviations of x and of the commanded inputs."""
        return np.append(self.x.std(axis=0), self.u[:, : self.m].std(axis=0))

    def history(self, values: Array, rows: Array, steps: int) -> Array:
        """Return for each row its values and those of the `steps` rows before, newest first."""
        back = np.minimum(np.arange(steps + 1), self.age[rows, None])
        return values[rows[:, None] - back].reshape(len(rows), -1)

    def around(self, origin: Array) -> "Series":
        """Return the series with x and u measured from `origin`, (n + m,)."""
        x0, u0 = np.split(origin, [self.x.shape[1]])
        return replace(self, x=self.x - x0, u=self.u - u0, x_next=self.x_next - x0)

    def standardized(self) -> "Series":
        """Return the series with each signal's mean 0 and its standard deviation 1."""
        moved = self.around(self.v.mean(axis=0))
        x_size = self.x.std(axis=0)
        u = moved.u / self.u.std(axis=0)
        return replace(self, x=moved.x / x_size, u=u, x_next=moved.x_next / x_size)

    def with_next_inputs(self) -> "Series":
        """Return the series, read as if each input stood beside the state that it produced."""
        rows = np.flatnonzero(self.age[1:] > 0)
        u = self.u[rows + 1]
        return Series(self.x[rows], u, self.x_next[rows], self.age[rows], self.row[rows], self.m)

    def earlier(self, values: Array, steps: int) -> Array:
        """Return each row's values of `steps` before, or the earliest that its trajectory has."""
        return values[np.arange(len(self)) - np.minimum(steps, self.age)]

    def acting(self, delays: tuple[int, ...]) -> Array:
        """Return x, and each input after its delay: (T, n + m)."""
        inputs = [self.earlier(u, delay) for u, delay in zip(self.u.T, delays, strict=True)]
        return np.column_stack([self.x, *inputs])


def sample(data: Transitions, size: int) -> Series:
    """Return the whole log, or about `size` transitions in runs from all over it.

    One run lies where the inputs jump most.
    """
    rows = sample_rows(len(data), size, RUN)
    if len(rows) < len(data):
        inputs = data.table[:, len(data.states) :].T
        jumps = [np.abs(np.diff(u[data.first])).argmax() for u in inputs]
        around = np.add.outer(jumps, np.arange(-RUN // 10, RUN // 10))
        rows = np.union1d(rows, around.clip(0, len(data) - 1))
    return Series.of(data, rows)


def sample_rows(count: int, size: int, run: int) -> Array:
    """Return all `count` rows, or about `size` of them in evenly spaced runs of that length."""
    if count <= size:
        return np.arange(count)
    starts = np.linspace(0, count - run, max(1, size // run)).astype(int)
    return (starts[:, None] + np.arange(run)).ravel()


def chunks(data: Transitions, overlap: int) -> Iterator[tuple[Series, int]]:
    """Yield the log piece by piece, each with the number of its rows that repeat the last piece."""
    for start in range(0, len(data), CHUNK):
        lead = min(start, overlap)
        yield Series.of(data, np.arange(start - lead, min(start + CHUNK, len(data)))), lead


def recursion(F: Array, drive: Array, restarts: Array) -> Array:
    """Return the states sₜ = F sₜ₋₁ + driveₜ, for `drive` (T, ..., k).

    At a restart, sₜ is driveₜ alone.

    Time is cut into √T blocks that advance side by side: once to learn where each ends, and once
    from their true starts. So Python loops 3√T times, and not T.
    """
    T, k = len(drive), len(F)
    length = isqrt(T) + 1
    blocks = -(-T // length)
    states = np.zeros((blocks * length, drive[0].size // k, k), drive.dtype)
    states[:T] = drive.reshape(T, -1, k)
    states = states.reshape(blocks, length, -1, k).swapaxes(0, 1).copy()
    breaks = np.pad(restarts, (0, blocks * length - T)).reshape(blocks, length).T

    def advanced(state: Array, step: int) -> Array:
        moved = (state.reshape(-1, k) @ F.T).reshape(state.shape)
        moved[breaks[step]] = 0
        return np.asarray(moved)

    for step in range(1, length):
        states[step] += advanced(states[step - 1], step)
    carried = np.zeros_like(states[0])
    across = np.linalg.matrix_power(F, length).T
    is_unbroken = breaks.sum(axis=0) == 0
    for block in range(1, blocks):
        from_earlier = is_unbroken[block - 1] * carried[block - 1] @ across
        carried[block] = states[-1, block - 1] + from_earlier
    for step in range(length):
        carried = advanced(carried, step)
        states[step] += carried
    return states.swapaxes(0, 1).reshape(-1, *drive.shape[1:])[:T]
