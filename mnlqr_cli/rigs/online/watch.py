"""Watching a real loop for what a learner's model leaves out: a delay, or a change of the plant.

Both tests use the latest transitions alone, and any learner can be watched. In every regression a
row is divided by its size, so that a burst of multiplicative noise does not pass for either.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.systems.system import Cost

KEPT_ROWS = 500
WINDOWS = (10, 40, 160)  # rows: a large change shows in a short one, and a slight one in a long one
LONGEST_DELAY = 10  # steps
CHANCE = 1e-8  # of a false alarm in one test; there are thousands in a run
LEFT_BY_DELAY = 0.5  # of the errors' variance, at most. Sensor noise leaves three quarters or more.
WORSE = 2.0  # times the earlier cost: a change that costs less is left to the learner
EXACT = 1e-6  # of a signal's size: smaller errors are rounding
ROWS_PER_SIGNAL = 20  # before a window, for each state and input: enough to fit the earlier model


class Change(NamedTuple):
    """A change of the plant: the rows since it, and the factor by which the cost has risen."""

    rows: int  # since about when
    cost_ratio: float


class Watch:
    """The latest transitions, with tests for a delay and for a change."""

    def __init__(self, cost: Cost) -> None:
        self._cost = cost
        self._d = len(cost.H)
        self._rows = np.empty((0, self._d + cost.n))

    def add(self, z: Array, x_next: Array) -> None:
        """Add transitions, and forget the oldest ones beyond `KEPT_ROWS`."""
        self._rows = np.vstack([self._rows, np.hstack([z, x_next])[-KEPT_ROWS:]])[-KEPT_ROWS:]

    def keep_last(self, rows: int) -> None:
        """Forget all but that many of the latest transitions."""
        self._rows = self._rows[-rows:]

    def delay(self) -> int:
        """Return the steps by which the inputs act late, or 0.

        If there is a delay, the older rows are forgotten.
        """
        delay = self._delay_in(self._rows)
        if not delay and len(self._rows) > WINDOWS[1]:
            delay = self._delay_in(self._rows[-WINDOWS[1] :])
            if delay:
                self.keep_last(WINDOWS[1])
        return delay

    def _delay_in(self, rows: Array) -> int:
        """Return the lag of the input that explains these rows best, by an F-test, or 0."""
        best = 0
        least = LEFT_BY_DELAY
        for lag in range(1, LONGEST_DELAY + 1):
            z, x_next = _levelled(*self._with_earlier_inputs(rows, lag))
            freedom = len(z) - z.shape[1]
            if freedom < z.shape[1]:
                break
            floor = EXACT**2 * (x_next**2).sum(axis=0) + 1e-300
            without, with_lag = (
                (_errors(part, x_next) ** 2).sum(axis=0) + floor for part in (z[:, : self._d], z)
            )
            left = float((with_lag / without).min())
            statistic = (1 / left - 1) * freedom / self._cost.m
            if left < least and fdtrc(self._cost.m, freedom, statistic) < CHANCE:
                best, least = lag, left
        return best

    def change(self) -> Change | None:
        """Return the change of the plant, or None if there is none.

        It is a change if the cost has risen, and the earlier rows do not predict the latest.
        """
        z, x_next = np.hsplit(self._rows, [self._d])
        costs = (z @ self._cost.H * z).sum(axis=1)
        for rows in WINDOWS:
            if len(z) < rows + ROWS_PER_SIGNAL * self._d:
                break
            ratio = costs[-rows:].mean() / (costs[:-rows].mean() + 1e-300)
            if ratio > WORSE and _differ(z, x_next, rows):
                return Change(rows, ratio)
        return None

    def radii(self, gains: Sequence[Array], delay: int) -> Array | None:
        """Return each gain's spectral radius on the plant that fits the kept rows.

        Return None if the rows are too few to fit a plant.
        """
        n, m = self._cost.n, self._cost.m
        rows = (
            self._with_earlier_inputs(self._rows, delay)
            if delay
            else np.hsplit(self._rows, [self._d])
        )
        z, x_next = _levelled(*rows)
        if len(z) <= z.shape[1] or np.linalg.matrix_rank(z) < z.shape[1]:
            return None
        F = np.linalg.lstsq(z, x_next)[0].T
        # The whole state is x and then the earlier inputs, newest first.
        size = n + m * delay
        loops = np.tile(np.eye(size, k=-m), (len(gains), 1, 1))
        loops[:, : n + m] = 0
        loops[:, :n, :n] = F[:, :n] + F[:, n : n + m] @ np.array(gains)
        if delay:
            loops[:, :n, -m:] = F[:, -m:]
            loops[:, n : n + m, :n] = gains
        return spectral_radius(loops)

    def _with_earlier_inputs(self, kept: Array, lag: int) -> tuple[Array, Array]:
        """Return z, extended by the input of `lag` steps before, and x₊.

        Only those rows are returned whose trajectory reaches back so far.
        """
        n = self._cost.n
        z, x_next = np.hsplit(kept, [self._d])
        breaks = np.cumsum(np.append(False, (z[1:, :n] != x_next[:-1]).any(axis=1)))
        rows = lag + np.flatnonzero(breaks[lag:] == breaks[:-lag]) if len(z) > lag else breaks[:0]
        return np.hstack([z[rows], z[rows - lag, n:]]), x_next[rows]


def _differ(z: Array, x_next: Array, rows: int) -> bool:
    """Return whether the last rows follow another model than the earlier ones."""
    z, x_next = _levelled(z, x_next, usual=slice(-rows))

    # A large change: most of the last errors exceed nearly all of the earlier ones.
    errors = np.abs(x_next - z @ np.linalg.lstsq(z[:-rows], x_next[:-rows])[0])
    usual = np.quantile(errors[:-rows], 0.99, axis=0) + EXACT * np.abs(x_next).max(axis=0)
    if (np.median(errors[-rows:], axis=0) > WORSE * usual).any():
        return True

    # A slight one: Chow's test, in the form that holds for any noise (Wooldridge, 1990).
    recent = _errors(z, z * (np.arange(len(z)) >= len(z) - rows)[:, None])
    for error, signal in zip(_errors(z, x_next).T, x_next.T, strict=True):
        if np.abs(error).max() > EXACT * np.abs(signal).max():
            ones = np.ones(len(z))
            statistic = len(z) - (_errors(recent * error[:, None], ones) ** 2).sum()
            if chdtrc(z.shape[1], statistic) < CHANCE:
                return True
    return False


def _levelled(z: Array, x_next: Array, usual: slice = slice(None)) -> tuple[Array, Array]:
    """Return z and x₊ with each row divided by its size, relative to the `usual` rows."""
    if not len(z):
        return z, x_next
    scale = np.sqrt((z[usual] ** 2).mean(axis=0)) + 1e-150
    scaled = z / scale
    white = np.linalg.pinv(scaled[usual].T @ scaled[usual] / len(z[usual]), hermitian=True)
    size = np.sqrt(1 + (scaled @ white * scaled).sum(axis=1).clip(min=0) / z.shape[1])[:, None]
    return z / size, x_next / size


def _errors(z: Array, targets: Array) -> Array:
    """Return the residuals of least squares of the targets on z."""
    z = z / (np.abs(z).max(axis=0) + 1e-300)
    return np.asarray(targets - z @ np.linalg.lstsq(z, targets)[0])
