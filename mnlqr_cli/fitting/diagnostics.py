"""Signs that a log does not follow x₊ = F z + noise, from the residuals of a sample of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.data.batch import ArrayBatch, regressors
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import positions

LAGS = 10
FALSE_ALARM = 1e-5


@dataclass(frozen=True, eq=False)
class Residuals:
    z: Array  # (N, d)
    x_next: Array  # (N, n)
    errors: Array  # (N, n): x₊ − F z
    weights: Array  # (N,)
    variances: Array  # (N, n): what the fitted noise predicts for the errors' squares
    additive_share: float  # of the weighted variance
    autocorrelation: Array  # (LAGS, n): of the weighted errors along trajectories
    successions: int  # transitions that start where the one before ended

    @property
    def is_noise_free(self) -> bool:
        return bool((self.errors.std(axis=0) <= 1e-4 * self.x_next.std(axis=0)).all())


def residuals(sample: ArrayBatch, variance: Array, fitted: Regression) -> Residuals:
    z, x_next = sample.z[0], sample.x_next[0]
    errors, phi = x_next - z @ fitted.mean[0].T, regressors(z)
    weights = 1 / (phi @ variance)
    squares = fitted.coefficients[0][:, np.diag(positions(errors.shape[1]))]
    scaled = errors * np.sqrt(weights)[:, None]
    size = (scaled**2).mean(axis=0).clip(min=1e-300)
    share = float((squares[-1] * weights.mean() / size).mean())
    follows = np.append(False, (z[1:, : errors.shape[1]] == x_next[:-1]).all(axis=1))
    scaled, stretch = scaled / np.sqrt(size), np.cumsum(~follows)
    correlations = []
    for lag in range(1, LAGS + 1):
        same = stretch[lag:] == stretch[:-lag]
        correlations.append((scaled[lag:] * scaled[:-lag])[same].sum(axis=0) / max(same.sum(), 1))
    return Residuals(
        z, x_next, errors, weights, phi @ squares, share, np.array(correlations), int(follows.sum())
    )


def warnings_of(found: Residuals, offset_declared: bool) -> list[str]:
    warnings = []
    if _has_offset(found):
        advice = "check --operating-point" if offset_declared else "give --operating-point auto"
        warnings.append(
            "The data have an offset: they are not centred on an equilibrium at zero, so this "
            f"gain may be wrong. If they lie around an operating point, {advice}."
        )
    if found.is_noise_free:
        return warnings
    strongest = np.abs(found.autocorrelation[0]).max()
    if strongest > max(0.05, 6 / np.sqrt(max(found.successions, 1))):
        warnings.append(
            f"Successive residuals are correlated ({strongest:.2f}), which the model and the "
            "intervals rule out. Look for sensor noise, a missing state or a delayed input."
        )
    if outliers := _count_outliers(found):
        warnings.append(
            f"Outliers sway this gain: {outliers} far outside the noise of the other transitions. "
            "Look for glitches, codes such as -999, or restarts that no column marks."
        )
    return warnings


def _count_outliers(found: Residuals) -> int:
    """Against the plain size of z, since the fitted weights would have excused an outlier."""
    leverage = (np.linalg.qr(found.z).Q ** 2).sum(axis=1, keepdims=True)
    sizes = found.errors**2 / (leverage + np.median(leverage))
    return int((sizes > 300 * np.quantile(sizes, 0.98, axis=0).clip(min=1e-300)).any(axis=1).sum())


def _has_offset(found: Residuals) -> bool:
    """A signal far from zero, or an intercept in the dynamics that chance cannot explain."""
    n = found.errors.shape[1]
    if (np.abs(found.z[:, :n].mean(axis=0)) > 2 * found.z[:, :n].std(axis=0)).any():
        return True
    root = np.sqrt(found.weights)[:, None]
    basis = np.linalg.qr(root * found.z).Q
    constant = root - basis @ (basis.T @ root)  # what z leaves of the constant regressor
    scores = constant * root * found.errors
    statistic = scores.sum(axis=0) ** 2 / (scores**2).sum(axis=0).clip(min=1e-300)
    return not found.is_noise_free and bool(statistic.max() > chdtri(1, FALSE_ALARM / n))
