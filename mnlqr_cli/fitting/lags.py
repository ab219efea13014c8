"""Regressions of x₊ on its past, for any delays and any number of lags, from one matrix of sums.

Each predicts one step from what was known by then, so feedback in the log biases none of them.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.linalg import Array

MAX_DELAY = 64
MAX_LAGS = 36
MAX_COLUMNS = 300  # of past states, and again of past inputs

Delays = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Scoring:
    """How models of one series are compared: on the same rows, with the same weights."""

    rows: Array  # (count,)
    roots: Array  # (count,): of the weights
    floor: Array  # (n,): errors of this variance count as none

    @property
    def count(self) -> int:
        return len(self.rows)

    def loss(self, squares: Array) -> Array:
        """−2 log likelihood, less a constant, for the errors' sums of squares (..., n, n)."""
        return self.count * np.linalg.slogdet(squares / self.count + np.diag(self.floor))[1]


class Lags:
    """For a series whose signals have mean 0 and size 1, looking back up to `reach` steps."""

    def __init__(self, series: Series, weights: Array, reach: int) -> None:
        n, m = self.n, self.m = series.x.shape[1], series.u.shape[1]
        self.reach, rows = reach, np.flatnonzero(series.past >= reach)
        affordable = min(MAX_COLUMNS // max(n, m), len(rows) // (8 * (n + m)))
        self.most = max(0, min(MAX_LAGS, reach, affordable - 1))
        self._depth = min(reach, max(self.most, 2 * MAX_COLUMNS // m - 1))
        self.longest_delay = min(MAX_DELAY, self._depth)
        past_x = series.history(series.x, rows, self.most)
        past_u = series.history(series.u, rows, self._depth)
        roots = np.sqrt(weights[rows] / weights[rows].mean())
        table = np.hstack([past_x, past_u, np.ones((len(rows), 1)), series.x_next[rows]])
        table *= roots[:, None]
        self._sums = table.T @ table
        self._sums += np.diag(1e-12 * np.diag(self._sums) + 1e-200)
        # Rounding in a direction that is all but free of noise is no memory worth the name.
        left = np.diag(self._squares((0,) * m, 0)[0])
        floor = (1e-4 * left + 1e-10 * np.diag(self._sums)[-n:]) / len(rows)
        self.scoring = Scoring(rows, roots, floor)

    def room(self, delays: Delays) -> int:
        """The most lags that fit beside these delays."""
        return min(self.most, self._depth - max(delays))

    def losses(self, delays: Delays, most: int) -> Array:
        """For 0 to `most` lags, or as many as there is room for."""
        return self.scoring.loss(self._squares(delays, min(most, self.room(delays))))

    def unexplained(self, delays: Delays) -> Array:
        """Without lags, the share of the variance of each state's steps that is not predicted."""
        ends = np.arange(-self.n, 0)
        sums, steps = self._sums, np.arange(self.n)
        moves = sums[ends, ends] - 2 * sums[ends, steps] + sums[steps, steps]
        return np.asarray(np.diag(self._squares(delays, 0)[0]) / moves)

    def predictor(self, delays: Delays, lags: int) -> tuple[Array, Array, Array]:
        """The coefficients (n, lags + 1, n + m), and roots of the errors' and regressors' sums."""
        root, size = self._root(delays, lags), (lags + 1) * (self.n + self.m)
        past = root[1 : size + 1, 1 : size + 1]
        side = root[-self.n :, 1 : size + 1].T
        coefficients = scipy.linalg.solve_triangular(past, side, lower=True, trans="T").T
        return coefficients.reshape(self.n, lags + 1, -1), root[-self.n :, -self.n :], past

    def is_feedback_alone(self) -> bool:
        """Whether some input is all but fixed by the states and their past, though not by its own.

        The inputs are then those of a controller with memory, with nothing added that is random.
        """
        n, m, lags = self.n, self.m, min(self.most, self._depth, 16)
        first = n * (self.most + 1)
        inputs, own = (
            list(range(first, first + m)),
            [-n - 1, *range(first + m, first + m * (lags + 1))],
        )

        def left(given: list[int]) -> Array:
            columns = given + inputs
            rows = np.linalg.cholesky(self._sums[np.ix_(columns, columns)])[-m:, -m:]
            return np.asarray((rows**2).sum(axis=1))

        static, dynamic = left([-n - 1, *range(n)]), left([*own, *range(n * (lags + 1))])
        return bool(((dynamic < 1e-3 * left(own)) & (dynamic < 1e-2 * static)).any())

    def late_evidence(self) -> float:
        """The largest χ² of one past input, added to the regression that has no memory."""
        n, m, first = self.n, self.m, self.n * (self.most + 1)
        given = [*range(n), *range(first, first + m), -n - 1]
        others = [*range(first + m, len(self._sums) - n - 1), *range(-n, 0)]
        between = self._sums[np.ix_(given, others)]
        explained = between.T @ np.linalg.solve(self._sums[np.ix_(given, given)], between)
        left = self._sums[np.ix_(others, others)] - explained
        errors = left[-n:, -n:] / self.scoring.count + np.diag(self.scoring.floor)
        gains = (left[-n:, :-n] * np.linalg.solve(errors, left[-n:, :-n])).sum(axis=0)
        return float((gains / np.diag(left)[:-n]).max(initial=0))

    def _root(self, delays: Delays, lags: int) -> Array:
        """Cholesky's factor for the constant, each lag's x and u in turn, and x₊."""
        n, m, lag = self.n, self.m, np.arange(lags + 1)[:, None]
        inputs = n * (self.most + 1) + m * (lag + delays) + np.arange(m)
        past = np.hstack([n * lag + np.arange(n), inputs]).ravel()
        columns = np.concatenate([[-n - 1], past, np.arange(-n, 0)])
        return np.linalg.cholesky(self._sums[np.ix_(columns, columns)])

    def _squares(self, delays: Delays, lags: int) -> Array:
        rows = self._root(delays, lags)[-self.n :]
        starts = 1 + (self.n + self.m) * np.arange(1, lags + 2)
        return np.array([rows[:, start:] @ rows[:, start:].T for start in starts])
