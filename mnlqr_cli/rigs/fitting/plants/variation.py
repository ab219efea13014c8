"""Whether the fit changes with time or with the states' size. Such errors outlast any data.

For a variable a of mean zero, the residuals are regressed on z and a·(x, u). So F(a) = F + aΓ.
If Γ is significant, the sampled plants cover the range of a that matters: all of the log's time,
and all sizes from the log's usual one down to the operating point, where the controller will work.
"""

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import Array, solve_gram
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted

SIGNIFICANCE = 1e-5  # low, since a false alarm prints a warning
ROWS_PER_COEFFICIENT = 20  # that the test needs
EXTRAPOLATION = 4.0  # times the change to rest: a filter soaks up most of a nonlinearity
LARGEST = 9.0  # times the mean of the states' squared size; rarer sizes count as this one


def variation(weighted: Weighted, white: Array) -> dict[str, tuple[Array, Array]]:
    """Return the range over which F changes with `time` and with `size`, if it is significant.

    Each range is given by its two ends, less F.

    The change down to rest is an extrapolation, so its range reaches beyond the estimate.
    """
    x = weighted.series.x[weighted.rows]
    ranges = {}
    to_start = _change(weighted, white, np.arange(len(x)) / len(x))
    if to_start is not None:
        ranges["time"] = to_start, -to_start

    sizes = (x**2 / (x**2).mean(axis=0)).mean(axis=1)
    to_rest = _change(weighted, white, sizes.clip(max=LARGEST))
    if to_rest is not None:
        ranges["size"] = 0 * to_rest, EXTRAPOLATION * to_rest
    return ranges


def _change(weighted: Weighted, white: Array, a: Array) -> Array | None:
    """Return F(0) − F for the whitened z, or None unless it is significant.

    The change is shrunk as by James and Stein.
    """
    fitted = weighted.fitted
    weights = weighted.fitted.weights
    z = fitted.z @ white.T
    n = len(fitted.F)
    d = min(len(weighted.origin), len(white))
    mean = weights @ a / weights.sum()
    if len(z) < ROWS_PER_COEFFICIENT * n * d:
        return None
    both = np.hstack([(a - mean)[:, None] * z[:, :d], fitted.residuals])
    products, r = np.split(least_squares(np.column_stack([z, a]), both, weights).residuals, [d], 1)

    # The score test, with the sandwich covariance.
    weighed = weights[:, None] * products
    covariance = weighted.structure.squared_scores(r, weighed)
    total = (r.T @ weighed).ravel()
    covariance += np.diag(1e-6 * np.diag(covariance) + 1e-200)
    statistic = total @ solve_gram(covariance, total[:, None])[:, 0]
    if not statistic > chdtri(n * d, SIGNIFICANCE):
        return None
    change = -mean * (1 - n * d / statistic) * least_squares(products, r, weights).F
    return np.pad(change, ((0, 0), (0, len(white) - d)))
