"""Whether a log's inputs stand one row late."""

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted

SIGNIFICANCE = 1e-4  # of the likelihood-ratio tests
CLEARLY = 10.0  # times what chance would explain
SLIGHT = 0.002  # of the errors' variance
LAGS = 4  # of the inputs, by which an input is predicted without the states
ROWS_PER_COEFFICIENT = 5  # that those tests need


def inputs_stand_late(weighted: Weighted) -> bool:
    """Return whether each input seems to stand beside the state that it produced.

    The next row's input then tells much of x₊. It does so under feedback too, but there the own
    row's input matters as well, and the next input also follows the states before x₊.
    """
    series = weighted.series
    n = weighted.structure.n
    rows = weighted.rows[weighted.rows < len(series) - 1]
    rows = rows[series.age[rows + 1] > 0]
    if len(rows) < ROWS_PER_COEFFICIENT * (weighted.z.shape[1] + series.u.shape[1]):
        return False
    x, x_next, weights = series.x[rows], series.x_next[rows], weighted.row_weights[rows]
    own = weighted.z[rows, n:]
    following = series.u[rows + 1]

    def losses(y: Array, *choices: list[Array]) -> Array:
        """Return −2 log likelihood of the regression on each choice of columns."""
        errors = [least_squares(np.hstack(each), y, weights).residuals for each in choices]
        sums = np.array([(each.T * weights) @ each for each in errors])
        floor = np.diag(1e-6 * np.diag(sums[0]) + 1e-20 * weights @ y**2)
        return np.asarray(len(rows) * np.linalg.slogdet(sums + floor)[1])

    without_next, without_own, both = losses(x_next, [x, own], [x, following], [x, own, following])
    by_chance = chdtri(n * own.shape[1], SIGNIFICANCE)
    of_next = without_next - both
    if not of_next > CLEARLY * by_chance:
        return False
    inputs = series.history(series.u, rows, LAGS)
    without_states, with_states = losses(following, [inputs], [inputs, x, own])
    is_open_loop = CLEARLY * (without_states - with_states) < of_next
    return bool(is_open_loop or without_own - both < by_chance + SLIGHT * len(rows))
