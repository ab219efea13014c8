"""The weights of a log's rows under a structure, and the point around which the model is taken."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import Array, triangular
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.data import batch
from mnlqr_cli.core.data.arrays import CHUNK, ArrayBatch
from mnlqr_cli.core.data.batch import WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.variance import EXACT
from mnlqr_cli.core.estimation.weights import tested_weights
from mnlqr_cli.rigs.fitting.least_squares import LeastSquares, equilibrium, least_squares
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.structures.structure import Structure

LEVERAGE_PASSES = 6  # each can shrink the say of the largest rows about tenfold
VARIANCE_PASSES = 2  # after the first fit of the variance; more change nothing
LEAST_NOVELTY = 1e-6  # of a memory's state: with less, the other regressors determine it
LEAST_NOISE_NOVELTY = 0.1  # the same for the noise: with less, a filter's misfit would pass for it
FALSE_OFFSET = 1e-5  # the chance of reporting an offset where there is none


@dataclass(frozen=True, eq=False)
class Weights:
    """A row weighs one over a quadratic form in its noise regressors, plus a constant."""

    white: Array  # whitens those regressors, so that fourth powers keep their digits
    variance: Array  # (svec of that form, the constant)
    is_growing: bool  # whether the residuals are seen to grow with the regressors

    def for_noise(self, regressors: Array) -> Array:
        """Return each row's weight in the regression of the noise.

        These never let a few large rows decide, since a rare event may have missed those rows.
        """
        z = regressors @ self.white.T
        sizes = (z @ unsvec(self.variance[:-1]) * z).sum(axis=1)
        return np.asarray(1 / (sizes + self.variance[-1]))

    def for_mean(self, regressors: Array) -> Array:
        """Return each row's weight in the regression of the mean.

        All are 1 unless the residuals grow with z.
        """
        return self.for_noise(regressors) if self.is_growing else np.ones(len(regressors))

    def noise_sums(self, regressors: Array, residuals: Array) -> WeightedMoments:
        """Return the sums for the regression of the residuals' squares."""
        rows = ArrayBatch((regressors @ self.white.T)[None], residuals[None])
        no_mean = np.zeros((1, residuals.shape[1], len(self.white)))
        return rows.weighted_moments(Weighting(self.variance[None], no_mean))

    def noise_spread(self, regressors: Array) -> Array:
        """Return Σ w⁴φφᵀ / Σ w².

        Under additive noise, the error of a row's weighted square is proportional to w.
        """
        squares = self.for_noise(regressors)[:, None] ** 2
        spread = 0.0
        for rows in np.array_split(np.arange(len(squares)), len(squares) // CHUNK + 1):
            phi = batch.regressors(regressors[rows] @ self.white.T) * squares[rows]
            spread += phi.T @ phi
        return np.asarray(spread / squares.sum())


@dataclass(frozen=True, eq=False)
class Weighted:
    """A series under a structure, measured from `origin`."""

    structure: Structure
    origin: Array  # (n + m,): the operating point that was given, or else an equilibrium
    has_offset: bool  # whether the model does not rest at the given one
    series: Series
    z: Array  # the regressors of all rows
    rows: Array  # those with enough of a past
    weights: Weights
    fitted: LeastSquares  # of x₊ on z, in those rows

    @property
    def noise_regressors(self) -> Array:
        return self.structure.noise_regressors(self.series, self.z)

    @property
    def open_loop(self) -> tuple[Array, Array]:
        """A and B of the fitted model. Its state is (x, c), and its inputs are those that act."""
        structure = self.structure
        step = np.vstack([self.fitted.F, np.hstack([structure.G, structure.F])])  # z to (x₊, c₊)
        inputs = np.arange(structure.n, structure.G.shape[1])
        return np.delete(step, inputs, axis=1), step[:, inputs]

    @property
    def row_weights(self) -> Array:
        return self.weights.for_mean(self.noise_regressors)


def weigh(series: Series, structure: Structure, origin: Array | None, Q: Array) -> Weighted:
    """Return the weighted fit around `origin`.

    If that is None or no equilibrium, it is around the equilibrium nearest to the mean.
    """
    if origin is not None:
        weighted = _around(series, structure, origin, Q, has_offset=False)
        if not _has_offset(weighted):
            return weighted
    mean = series.v.mean(axis=0)
    moved = series.around(mean)
    rows = series.past >= structure.needed
    fitted = structure.regression(structure.regressors(moved)[rows], moved.x_next[rows])
    free = len(series.sizes)  # Disturbances stay at their means.
    move = equilibrium((fitted.F @ structure.at_rest)[:, :free], fitted.intercept, series.sizes)
    move = np.pad(move, (0, len(mean) - free))
    return _around(series, structure, mean + move, Q, has_offset=origin is not None)


def _around(
    series: Series, structure: Structure, origin: Array, Q: Array, has_offset: bool
) -> Weighted:
    """Return the weighted fit of the series, measured from `origin`."""
    series, rows = series.around(origin), np.flatnonzero(series.past >= structure.needed)
    z = structure.regressors(series)
    regressors = structure.noise_regressors(series, z)[rows]
    x_next = series.x_next[rows]

    weights = _weights(z[rows], regressors, x_next, Q, len(origin))
    if structure.is_simulated:  # Its errors are largest in the few rows that show the dynamics.
        weights = replace(weights, is_growing=False)
    fitted = structure.regression(z[rows], x_next, weights.for_mean(regressors))

    # The weights' scale is free. It is set so that they leave the residuals' mean square as it is.
    squares = (fitted.residuals**2 / (fitted.residuals.var(axis=0) + 1e-300)).sum(axis=1) + 1e-30
    scale = weights.for_noise(regressors) @ squares / squares.sum()
    weights = replace(weights, variance=scale * weights.variance)
    fitted = structure.regression(z[rows], x_next, weights.for_mean(regressors))
    return Weighted(structure, origin, has_offset, series, z, rows, weights, fitted)


def _weights(z: Array, regressors: Array, x_next: Array, Q: Array, kept: int) -> Weights:
    """Return weights that follow the residuals' variance, if it grows with the regressors.

    Bounded leverage shows rare and strong noise best, and equal weights show weak noise best.
    """
    bounded = _bounded_leverage(regressors, kept)
    equal = replace(bounded, variance=Weighting.uniform(1, len(bounded.white)).variance[0])
    white = regressors @ bounded.white.T
    reference = np.append(svec(white.T @ white / len(z)), 1)[None]

    def refitted(weights: Weights) -> Weights | None:
        residuals = least_squares(z, x_next, weights.for_noise(regressors)).residuals
        if (residuals.var(axis=0) <= EXACT * (x_next**2).mean(axis=0)).all():
            return None
        regression = Regression(weights.noise_sums(regressors, residuals), len(z))
        variance = tested_weights(regression, reference, Q).variance[0]
        return Weights(weights.white, variance, is_growing=True) if variance[:-1].any() else None

    weights = refitted(bounded) or refitted(equal)
    if weights is None:
        return bounded
    for _ in range(VARIANCE_PASSES):
        weights = refitted(weights) or weights
    return weights


def _bounded_leverage(z: Array, kept: int) -> Weights:
    """Return the weights w = 1 / (1 + ‖z‖² / d), with z whitened under these very weights."""
    weights = np.ones(len(z))
    for _ in range(LEVERAGE_PASSES):
        white = whitening(z * np.sqrt(weights / weights.sum())[:, None], kept, LEAST_NOISE_NOVELTY)
        sizes = 1 + ((z @ white.T) ** 2).mean(axis=1)
        weights = 1 / sizes
    variance = np.append(svec(np.eye(len(white))) / len(white), 1)
    return Weights(white, variance / sizes.mean(), is_growing=False)


def whitening(z: Array, kept: int, least: float = LEAST_NOVELTY) -> Array:
    """Return T with (zTᵀ)ᵀ(zTᵀ) = I.

    Columns after the first `kept` are dropped if they repeat others.
    """
    sizes = np.linalg.norm(z, axis=0)
    sizes[sizes == 0] = 1
    triangle = triangular(z / sizes)
    _, novelty, directions = np.linalg.svd(triangle[kept:, kept:], full_matrices=False)
    rest = directions[novelty > least]
    basis = np.vstack([np.eye(kept, z.shape[1]), np.pad(rest, ((0, 0), (kept, 0)))])

    root = triangular(triangle @ basis.T)
    root[np.diag_indices(len(root))] += np.where(np.diag(root) == 0, 1e-15, 0)
    root *= np.sign(np.diag(root))[:, None]
    return np.linalg.solve(root.T, basis / sizes)


def _has_offset(weighted: Weighted) -> bool:
    """Return whether chance cannot explain the intercept."""
    fitted = weighted.fitted
    x_next = weighted.series.x_next
    count, d = fitted.z.shape
    n = len(fitted.F)
    variances = fitted.standard_errors(-fitted.centre) ** 2 + 1e-16 * (x_next**2).mean(axis=0)
    student = 1 + 30 / max(count - d, 1)  # With few rows, the tails are that much wider.
    return bool((fitted.intercept**2 / variances).max() > student * chdtri(1, FALSE_OFFSET / n))
