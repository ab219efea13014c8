"""Whether a log's inputs stand one row late."""

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted

SIGNIFICANCE = 1e-4  # of the likelihood-ratio tests
CLEARLY = 10.0  # times what chance would explain
SLIGHT = 0.002  # of the errors' variance
ROWS_PER_COEFFICIENT = 5  # that those tests need


def inputs_stand_late(weighted: Weighted) -> bool:
    """Whether each input seems to stand beside the state that it produced.

    Under feedback, the next row's input always tells something of x₊. But only in such a log do
    the input's own row and the rest of the past then tell next to nothing.
    """
    series, n = weighted.series, weighted.structure.n
    rows = weighted.rows[weighted.rows < len(series) - 1]
    rows = rows[series.age[rows + 1] > 0]
    if len(rows) < ROWS_PER_COEFFICIENT * (weighted.z.shape[1] + series.u.shape[1]):
        return False
    x, x_next, weights = series.x[rows], series.x_next[rows], weighted.row_weights[rows]
    own, following = weighted.z[rows, n:], series.u[rows + 1]

    def squares(*columns: Array) -> Array:
        errors = least_squares(np.hstack([x, *columns]), x_next, weights).residuals
        return np.asarray((errors.T * weights) @ errors)

    sums = np.array([squares(own, following), squares(own), squares(following)])
    floor = np.diag(1e-6 * np.diag(sums[1]) + 1e-20 * weights @ x_next**2)
    both, without_next, without_own = len(rows) * np.linalg.slogdet(sums + floor)[1]
    by_chance = chdtri(n * own.shape[1], SIGNIFICANCE)
    slight = by_chance + SLIGHT * len(rows)
    return bool(without_next - both > CLEARLY * by_chance and without_own - both < slight)
