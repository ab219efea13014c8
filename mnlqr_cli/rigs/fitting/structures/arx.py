"""ARX models for any delays and any number of lags, from one matrix of sums.

Each predicts one step from what was known by then, so feedback in the log biases none of them.
One Cholesky factor solves the least-squares problems of all numbers of lags at once.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.least_squares import RIDGE
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.structures.structure import Delays

MAX_LAGS = 36  # enough to start a filter with a time constant of a dozen steps
MAX_COLUMNS = 300  # of past states; twice as many of past inputs
ROWS_PER_COEFFICIENT = 8  # with fewer, long models win by fitting the noise

# Errors this small count as none, so that rounding and slight curvature pass for no memory.
NEGLIGIBLE = 1e-4  # of the variance of a state's steps
ROUNDING = 1e-10  # of the variance of the state
UNCORRELATED = 1e-2  # of each error's own variance: no combination of errors is taken as exact


@dataclass(frozen=True, eq=False)
class Likelihood:
    """How models of one series are compared: on the same rows, with the same weights."""

    rows: Array
    weights: Array  # of those rows
    floor: Array  # (n,): a variance that is added to the errors'

    def covariance(self, squares: Array) -> Array:
        """Return the errors' covariance, from their weighted sums of squares (..., n, n)."""
        identity = np.eye(len(self.floor))
        return np.asarray(
            squares * (1 + UNCORRELATED * identity) / len(self.rows) + self.floor * identity
        )

    def loss(self, squares: Array) -> Array:
        """Return −2 log likelihood, less a constant."""
        return np.asarray(len(self.rows) * np.linalg.slogdet(self.covariance(squares))[1])


class ArxModels:
    """All ARX models of a standardized series that look back up to `reach` steps."""

    def __init__(self, series: Series, weights: Array, reach: int) -> None:
        n, m = self.n, self.m = series.x.shape[1], series.u.shape[1]
        rows = np.flatnonzero(series.past >= reach)
        affordable = min(MAX_COLUMNS // max(n, m), len(rows) // (ROWS_PER_COEFFICIENT * (n + m)))
        self._state_lags = max(0, min(MAX_LAGS, reach, affordable - 1))
        self.input_lags = min(reach, max(self._state_lags, 2 * MAX_COLUMNS // m - 1))

        past_x = series.history(series.x, rows, self._state_lags)
        past_u = series.history(series.u, rows, self.input_lags)
        weights = weights[rows] / weights[rows].mean()
        table = np.hstack([past_x, past_u, np.ones((len(rows), 1)), series.x_next[rows]])
        table *= np.sqrt(weights)[:, None]
        self._sums = table.T @ table
        self._sums += np.diag(RIDGE * np.diag(self._sums) + 1e-200)

        steps = weights @ (series.x_next - series.x)[rows] ** 2
        floor = (NEGLIGIBLE * steps + ROUNDING * np.diag(self._sums)[-n:]) / len(rows)
        self.likelihood = Likelihood(rows, weights, floor)

    def losses(self, delays: Delays, lags: int) -> Array:
        """Return the loss of the models with 0 to `lags` lags, as far as the log allows."""
        lags = min(lags, self._state_lags, self.input_lags - max(delays))
        return self.likelihood.loss(self._squares(delays, lags))

    def predictor(self, delays: Delays, lags: int) -> tuple[Array, Array, Array]:
        """Return the coefficients (n, lags + 1, n + m), and two roots of sums of squares.

        The first root is that of the errors, and the second that of the regressors.
        """
        root = self._root(delays, lags)
        size = (lags + 1) * (self.n + self.m)
        past = root[1 : size + 1, 1 : size + 1]
        side = root[-self.n :, 1 : size + 1].T
        coefficients = scipy.linalg.solve_triangular(past, side, lower=True, trans="T").T
        return coefficients.reshape(self.n, lags + 1, -1), root[-self.n :, -self.n :], past

    def _root(self, delays: Delays, lags: int) -> Array:
        """Return Cholesky's factor for the constant, each lag's x and u in turn, and x₊."""
        n = self.n
        m = self.m
        lag = np.arange(lags + 1)[:, None]
        inputs = n * (self._state_lags + 1) + m * (lag + delays) + np.arange(m)
        past = np.hstack([n * lag + np.arange(n), inputs]).ravel()
        columns = np.concatenate([[-n - 1], past, np.arange(-n, 0)])
        return np.linalg.cholesky(self._sums[np.ix_(columns, columns)])

    def _squares(self, delays: Delays, lags: int) -> Array:
        """Return the errors' sums of squares, (lags + 1, n, n), for each number of lags."""
        rows = self._root(delays, lags)[-self.n :]
        starts = 1 + (self.n + self.m) * np.arange(1, lags + 2)
        return np.array([rows[:, start:] @ rows[:, start:].T for start in starts])
