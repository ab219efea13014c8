"""The residuals of a log, or of a sample of it."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import positions, unsvec
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.rigs.fitting.plants.models import Model

LAGS = 10  # of the autocorrelation, as the figure draws it
NOISE_FREE = 1e-4  # of the states' deviation


@dataclass(frozen=True, eq=False)
class Residuals:
    """A model's errors on N transitions, with what the figure and the warnings need."""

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
        return bool((self.errors.std(axis=0) <= NOISE_FREE * self.x_next.std(axis=0)).all())


def residuals(model: Model, system: System) -> Residuals:
    """Return a model's errors on its log, and the variances that its noise predicts for them."""
    weighted = model.weighted
    noise = model.estimate.plants.noise
    series = weighted.series
    rows = weighted.rows
    n = weighted.structure.n
    errors, weights = weighted.fitted.residuals, weighted.fitted.weights

    additive = np.diag(system.additive_covariance)[:n]
    variances = np.tile(additive, (len(rows), 1))
    if noise is not None:
        z = weighted.structure.noise_regressors(series, weighted.z)[rows] @ weighted.weights.white.T
        forms = unsvec(noise[0, 0, np.diag(positions(n))])
        variances += np.column_stack([(z @ form * z).sum(axis=1) for form in forms])

    scaled = errors * np.sqrt(weights)[:, None]
    size = (scaled**2).mean(axis=0).clip(min=1e-300)
    follows = np.append(False, np.diff(rows) == 1) & (series.age[rows] > 0)
    return Residuals(
        z=weighted.z[rows],
        x_next=series.x_next[rows],
        errors=errors,
        weights=weights,
        variances=variances,
        additive_share=float((additive * weights.mean() / size).mean()),
        autocorrelation=_autocorrelation(scaled / np.sqrt(size), np.cumsum(~follows)),
        successions=int(follows.sum()),
    )


def _autocorrelation(errors: Array, stretch: Array) -> Array:
    """Return the errors' correlation at each lag, (LAGS, n), within unbroken stretches."""
    correlations = []
    for lag in range(1, LAGS + 1):
        same = stretch[lag:] == stretch[:-lag]
        correlations.append((errors[lag:] * errors[:-lag])[same].sum(axis=0) / max(same.sum(), 1))
    return np.array(correlations)
