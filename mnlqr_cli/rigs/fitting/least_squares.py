"""Weighted least squares with an intercept, on rows."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, solve_gram

RIDGE = 1e-12  # of each regressor's own sum of squares: it settles regressors that repeat others


class LeastSquares(NamedTuple):
    """y = F z + intercept + residual."""

    F: Array  # (n, d)
    intercept: Array  # (n,)
    centre: Array  # (d,): the weighted mean of z
    residuals: Array  # (T, n)
    z: Array  # (T, d): less its centre
    weights: Array  # (T,)
    Z: Array  # (d, d): Σ w zzᵀ, of that z

    def standard_errors(self, change: Array) -> Array:
        """Return the sandwich's standard errors of the prediction at z = centre + change."""
        count, d = self.z.shape
        influence = self.z @ solve_gram(self.Z, change[:, None])[:, 0]
        influence = self.weights * (influence + 1 / self.weights.sum())
        variances = influence**2 @ self.residuals**2 * count / max(count - d - 1, 1)
        return np.asarray(np.sqrt(variances + 1e-300))


def least_squares(z: Array, y: Array, weights: Array | None = None) -> LeastSquares:
    """Return the regression of y (T, n) on z (T, d) and a constant, with a weight for each row."""
    weights = np.ones(len(z)) if weights is None else weights
    z_mean, y_mean = weights @ z / weights.sum(), weights @ y / weights.sum()
    z, residuals = z - z_mean, y - y_mean
    weighted = z.T * weights
    Z = weighted @ z
    Z += np.diag(RIDGE * np.diag(Z) + 1e-200)

    F = np.zeros((y.shape[1], len(Z)))
    for _ in range(2):  # The second round wins back the digits that the sums lost.
        step = solve_gram(Z, weighted @ residuals).T
        F = F + step
        residuals = residuals - z @ step.T
    return LeastSquares(F, y_mean - F @ z_mean, z_mean, residuals, z, weights, Z)


def equilibrium(F: Array, offset: Array, sizes: Array) -> Array:
    """Return the least v = (x, u), in units of `sizes`, at which x₊ = F v + offset rests."""
    n = len(F)
    motion = (F - np.eye(*F.shape)) * sizes / sizes[:n, None]
    return np.asarray(-sizes * (np.linalg.pinv(motion, 1e-9) @ (offset / sizes[:n])))
