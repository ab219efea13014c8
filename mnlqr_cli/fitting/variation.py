"""Whether the fit changes with time or with the states' size. Such errors outlast any data.

For a variable a of mean zero, the residuals are regressed on z and a·z. That gives F(a) = F + aΓ.
If Γ is significant, the plausible plants cover the range of a that matters: all of the log's time,
and all sizes from the log's usual one down to the operating point, where the controller will work.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.fitting.least_squares import least_squares
from mnlqr_cli.fitting.structures.weighting import Weighted
from mnlqr_cli.model.linalg import Array, solve_gram

SIGNIFICANCE = 1e-5
ROWS_PER_COEFFICIENT = 20  # that the test needs
LARGEST = 9.0  # times the mean of the states' squared size; rarer sizes count as this one


class Variation(NamedTuple):
    """Changes of F, each None unless the data show it."""

    to_start: Array | None  # of the log; that to its end is the opposite
    to_rest: Array | None  # at the operating point

    @property
    def ranges(self) -> list[tuple[Array, Array]]:
        found = [] if self.to_start is None else [(self.to_start, -self.to_start)]
        return found if self.to_rest is None else [*found, (0 * self.to_rest, 2 * self.to_rest)]


def variation(weighted: Weighted, white: Array) -> Variation:
    """For the F of the whitened regressors."""
    x = weighted.series.x[weighted.rows]
    sizes = (x**2 / (x**2).mean(axis=0)).mean(axis=1).clip(max=LARGEST)
    return Variation(*(_change(weighted, white, a) for a in (np.arange(len(x)) / len(x), sizes)))


def _change(weighted: Weighted, white: Array, a: Array) -> Array | None:
    """F(0) − F, shrunk as by James and Stein."""
    fitted, weights = weighted.fitted, weighted.fitted.weights
    z, n, d = fitted.z @ white.T, len(fitted.F), len(weighted.origin)
    mean = weights @ a / weights.sum()
    if len(z) < ROWS_PER_COEFFICIENT * n * d:
        return None
    both = np.hstack([(a - mean)[:, None] * z[:, :d], fitted.residuals])
    products, r = np.split(least_squares(np.column_stack([z, a]), both, weights).residuals, [d], 1)

    # The score test, with the sandwich covariance.
    scores = (r[:, :, None] * (weights[:, None] * products)[:, None, :]).reshape(len(z), -1)
    covariance, total = scores.T @ scores, scores.sum(axis=0)
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-200)
    statistic = total @ solve_gram(covariance, total[:, None])[:, 0]
    if not statistic > chdtri(n * d, SIGNIFICANCE):
        return None
    change = -mean * (1 - n * d / statistic) * least_squares(products, r, weights).F
    return np.pad(change, ((0, 0), (0, len(white) - d)))
