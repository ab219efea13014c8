"""Signs that a log does not follow the fitted model, from the residuals of a sample of it."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.errors import quote
from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.fitting.regress import Weighted
from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import positions, unsvec
from mnlqr_cli.model.system import System

LAGS = 10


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
    origin: Array  # (n,): from which the states are measured

    @property
    def is_noise_free(self) -> bool:
        return bool((self.errors.std(axis=0) <= 1e-4 * self.x_next.std(axis=0)).all())


def residuals(series: Series, weighted: Weighted, estimate: Estimate, system: System) -> Residuals:
    rows, n = weighted.rows, series.x.shape[1]
    z, x_next, weights = weighted.z[rows], weighted.x_next[rows], weighted.weights[rows]
    white = z @ weighted.white.T
    errors = x_next - white @ estimate.regression.mean[0].T
    forms = unsvec(estimate.plants.noise[0, 0, np.diag(positions(n))])
    additive = np.diag(system.additive_covariance)[:n]
    variances = np.column_stack([(white @ form * white).sum(axis=1) for form in forms]) + additive
    scaled = errors * np.sqrt(weights)[:, None]
    size = (scaled**2).mean(axis=0).clip(min=1e-300)
    share = float((additive * weights.mean() / size).mean())
    follows = np.append(False, np.diff(rows) == 1) & (series.age[rows] > 0)
    scaled, stretch = scaled / np.sqrt(size), np.cumsum(~follows)
    correlations = []
    for lag in range(1, LAGS + 1):
        same = stretch[lag:] == stretch[:-lag]
        correlations.append((scaled[lag:] * scaled[:-lag])[same].sum(axis=0) / max(same.sum(), 1))
    return Residuals(
        z,
        x_next,
        errors,
        weights,
        variances,
        share,
        np.array(correlations),
        int(follows.sum()),
        weighted.origin[:n],
    )


def offset_warning(series: Series, origin: Array, has_offset: bool, is_declared: bool) -> list[str]:
    """For an intercept that chance cannot explain, or states far from the origin."""
    x = series.around(origin).x
    if not (has_offset or (np.abs(x.mean(axis=0)) > 2 * x.std(axis=0)).any()):
        return []
    advice = "check --operating-point" if is_declared else "give --operating-point auto"
    where = "the operating point given" if is_declared else "zero"
    effect = "the loop will not come to rest there" if has_offset else "this gain may be wrong"
    return [
        f"The data have an offset: they are not centred on an equilibrium at {where}, so {effect}. "
        f"If they lie around an operating point, {advice}."
    ]


def warnings_of(found: Residuals, states: list[str], is_explained: bool) -> list[str]:
    """`is_explained` if the correlation of the residuals has been traced to a slight memory."""
    warnings: list[str] = []
    if found.is_noise_free:
        return warnings
    strongest = np.abs(found.autocorrelation[0]).max()
    if (index := _friction(found)) is not None:
        warnings.append(
            f"The residuals jump with the sign of {quote(states[index])}, as with Coulomb "
            "friction. No linear model holds that, so it biases this gain. Cancel it in the input, "
            "or record with random exploration while that state keeps its sign."
        )
    elif not is_explained and strongest > max(0.05, 6 / np.sqrt(max(found.successions, 1))):
        warnings.append(
            f"Successive residuals are correlated ({strongest:.2f}), which the model and the "
            "intervals rule out. Look for sensor noise, a missing state, a delay or friction."
        )
    if outliers := _count_outliers(found):
        warnings.append(
            f"Outliers sway this gain: {outliers} far outside the noise of the other transitions. "
            "Look for glitches, codes such as -999, or restarts that no column marks."
        )
    return warnings


def _friction(found: Residuals) -> int | None:
    """The state whose sign explains a large share of its own residual, if there is one."""
    count, n = found.errors.shape
    basis = np.linalg.qr(np.column_stack([found.z, np.ones(count)])).Q
    both = np.hstack([np.sign(found.z[:, :n] + found.origin), found.errors])
    signs, errors = np.split(both - basis @ (basis.T @ both), 2, axis=1)
    sizes = (signs**2).sum(axis=0).clip(min=1e-6) * (errors**2).sum(axis=0) + 1e-300
    correlations = (signs * errors).sum(axis=0) / np.sqrt(sizes)
    return int(correlations.argmin()) if correlations.min() < -max(0.4, 6 / count**0.5) else None


def _count_outliers(found: Residuals) -> int:
    """Against the plain size of z, since the fitted weights would have excused an outlier."""
    leverage = (np.linalg.qr(found.z).Q ** 2).sum(axis=1, keepdims=True)
    sizes = found.errors**2 / (leverage + np.median(leverage))
    return int((sizes > 300 * np.quantile(sizes, 0.98, axis=0).clip(min=1e-300)).any(axis=1).sum())
