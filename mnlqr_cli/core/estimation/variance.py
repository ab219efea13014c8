"""How the residuals' variance depends on z: the regression of svec(rrᵀ) on svec(zzᵀ) and 1.

Here z and r are whitened, so that a coefficient of 1 means "all of the variance". A ridge of about
that size then says no more than positivity does, yet gives an answer for any excitation. What the
data cannot tell from additive noise counts as additive, with a standard error as large as itself.
"""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    apply,
    cholesky,
    diagonal,
    eigh,
    inner,
    inverse,
    positive_inverse,
)
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.data.batch import WeightedMoments
from mnlqr_cli.support.process.lazy import cached_property

PRIOR = 0.5  # the deviation of a whitened coefficient before any data: it must lie within 0 and 1
FLOOR = 1e-6  # of each variance, added before whitening: beyond it, fourth powers are only rounding
EXACT = 1e-22  # residuals with this share of the signal's variance are rounding errors
GAUSSIAN_ROWS = 30  # the scatter of the squares leans on a Gaussian's, as if from so many rows
PLENTY = 3  # rows for each coefficient: with so many, only poor excitation leaves one open
SIGNIFICANT = 2.2  # standard errors; a false alarm costs only a little efficiency
# A direction counts as determined unless the ridge outweighs the data this many times.
SEPARABLE = 5


class Excess(NamedTuple):
    """What a given noise leaves unexplained of one number, rᵀPr."""

    coefficients: Array  # (S, p), on the whitened svec(zzᵀ)
    variance: Array  # (S,): of that regression's errors
    statistic: Array  # (S,): χ² with `VarianceRegression.freedom`, if the noise is right
    level: Array  # (S,): the mean of rᵀPr


class VarianceRegression:
    """The regression of the residuals' squares on those of z, in whitened signals, for S seeds."""

    def __init__(
        self, sums: WeightedMoments, count: int, signal: Array, spread: Array | None = None
    ) -> None:
        """Whiten the sums, and invert them with the ridge.

        `signal` (S, n) is the mean square of x₊, beside which a residual may be rounding.

        Weights that follow the variance make all rows' errors equally large. For other weights,
        `spread` is the sandwich's middle: `sums.G`, with each row's relative error variance.
        """
        self.count = count
        self._Y = sums.Y
        Z = unsvec(sums.regressors[:, :-1]) / count
        W = unsvec(sums.residuals) / count
        self.n = W.shape[-1]
        self.d = Z.shape[-1]
        self.mean_weight = sums.regressors[:, -1] / count
        self.is_exact = (diagonal(W) <= EXACT * signal).all(axis=-1)
        self.z_root = _root(Z, FLOOR * diagonal(Z))
        self.r_root = _root(W, FLOOR * diagonal(W) + 1e-4 * EXACT * signal + 1e-150)
        self.z_white = inverse(self.z_root)
        self.r_white = inverse(self.r_root)
        self._to_g = congruence(self.z_white)
        self._to_y = congruence(self.r_white)

        # The constant regressor, which takes the additive noise, is eliminated.
        self._constant = np.sqrt(sums.G[:, -1, -1:] / count)
        self._g = apply(self._to_g, sums.G[:, -1, :-1]) / count / self._constant
        self._y = apply(self._to_y, sums.C[:, -1]) / count / self._constant
        self.G = self._to_g @ (sums.G[:, :-1, :-1] / count) @ self._to_g.mT
        self.G -= self._g[:, :, None] * self._g[:, None]
        self.C = self._to_g @ (sums.C[:, :-1] / count @ self._to_y.mT)
        self.C -= self._g[:, :, None] * self._y[:, None]

        self._spread = self.G
        if spread is not None:
            centring = np.concatenate([self._to_g, -(self._g / self._constant)[..., None]], axis=-1)
            self._spread = centring @ (spread / count) @ centring.mT

        self.ridge = 2 / (count * PRIOR**2)  # A Gaussian's square has the variance 2.
        self.inverse = positive_inverse(self.G + self.ridge * np.eye(self.G.shape[-1]))

    @cached_property
    def W(self) -> Array:
        """The weighted mean of rrᵀ, kept definite."""
        return self.r_root @ self.r_root.mT

    @cached_property
    def coefficients(self) -> Array:
        """The coefficients, (S, p, q). They need not be those of any real noise."""
        return self.inverse @ self.C

    @cached_property
    def freedom(self) -> Array:
        """How many of the p directions the data determine."""
        return self.G.shape[-1] - self.ridge * diagonal(self.inverse).sum(axis=-1)

    @cached_property
    def is_separable(self) -> Array:
        """False where data are plenty, and still the ridge alone settles some direction."""
        is_plenty = self.count > PLENTY * self.G.shape[-1]
        return (eigh(self.G)[0][:, 0] > self.ridge / SEPARABLE) | self.is_exact | (not is_plenty)

    @cached_property
    def scatter(self) -> Array:
        """The mean of (rrᵀ − I)², whitened: (S, n, n). It is large where the tails are heavy."""
        basis = unsvec(np.eye(self._y.shape[-1]))
        covariance = self._to_y @ self._Y @ self._to_y.mT / self.count
        covariance -= self._y[:, :, None] * self._y[:, None]
        return np.asarray((basis @ unsvec(covariance)).sum(axis=1))

    @cached_property
    def typical_variance(self) -> Array:
        """The variance of the error of one entry of svec(rrᵀ)."""
        total = diagonal(self.scatter).sum(axis=-1)
        unexplained = total - inner(self.coefficients, self.C)
        return self._pooled(unexplained / self.C.shape[-1], 2.0)

    def excess(self, P: Array, noise: Array) -> Excess:
        """Return what a whitened `noise` (S, p, q) leaves unexplained of rᵀPr.

        P (S, n, n) is in the states' own units.
        """
        white = self.r_root.mT @ P @ self.r_root
        direction = svec(white)
        side = apply(self.C, direction)
        given = apply(noise, direction)
        left = side - apply(self.G, given)
        coefficients = apply(self.inverse, left)
        explained = _dot(coefficients, left)

        total = _dot(svec(P), apply(self._Y, svec(P))) / self.count
        total -= _dot(self._y, direction) ** 2 + _dot(given, side + left)
        variance = self._pooled(total - explained, 2 * inner(white, white))
        level = diagonal(white).sum(axis=-1)
        return Excess(coefficients, variance, self.count * explained / variance, level)

    def is_significant(self, excess: Excess) -> Array:
        """Return whether something is left: as noise that grows with ‖z‖, or in any direction."""
        size = svec(np.eye(self.d))
        lever = apply(self.G, size)
        deviation = np.sqrt(excess.variance * _dot(lever, size).clip(min=1e-300) / self.count)
        grows = _dot(lever, excess.coefficients) > SIGNIFICANT * deviation
        by_chance = self.freedom + 2 * np.sqrt(2 * self.freedom) + 2  # the 97% point of χ²
        return (grows | (excess.statistic > by_chance)) & ~self.is_exact

    def predict(self, excess: Excess, Z: Array) -> tuple[Array, Array]:
        """Return the excess for each of the covariances Z (S, k, d, d), and its standard error."""
        white = self.z_white[:, None]
        at = svec(white @ Z @ white.mT)
        lever = at @ self.inverse
        by_data = _dot(lever @ self._spread, lever).clip(min=0) * excess.variance[:, None]
        by_prior = _dot(lever, lever) * (self.ridge * PRIOR * excess.level[:, None]) ** 2
        return apply(at, excess.coefficients), np.sqrt(by_data / self.count + by_prior)

    def covariance(self, excess: Excess, Z: Array) -> Array:
        """Return the covariance, (S, k, k), of the k values that `predict` gives."""
        white = self.z_white[:, None]
        lever = svec(white @ Z @ white.mT) @ self.inverse
        by_data = lever @ self._spread @ lever.mT * (excess.variance / self.count)[:, None, None]
        by_prior = lever @ lever.mT * ((self.ridge * PRIOR * excess.level) ** 2)[:, None, None]
        return np.asarray(by_data + by_prior)

    def size_fit(self, P: Array) -> tuple[Array, Array]:
        """Return the coefficients of (svec(zzᵀ), 1) for rᵀPr, and whether z matters to it."""
        excess = self.excess(P, np.zeros(self.C.shape))
        direction = svec(self.r_root.mT @ P @ self.r_root)
        constant = _dot(self._y, direction) - _dot(self._g, excess.coefficients)
        slopes = apply(self._to_g.mT, excess.coefficients)
        fit = np.concatenate([slopes, constant[:, None] / self._constant], axis=-1)
        return fit, self.is_significant(excess)

    def operator(self, noise: Array) -> Array:
        """Return a whitened noise (S, p, q) as the matrix of an operator in the signals' units."""
        return congruence(self.r_root) @ (noise.mT @ self._to_g)

    def _pooled(self, unexplained: Array, gaussian: Array | float) -> Array:
        """Return the unexplained variance, drawn towards a Gaussian's while there are few rows."""
        rows = (self.count - self.freedom).clip(min=1) + GAUSSIAN_ROWS
        return (self.count * unexplained.clip(min=0) + GAUSSIAN_ROWS * gaussian) / rows


def _root(M: Array, floor: Array) -> Array:
    return cholesky(M + floor[:, None] * np.eye(M.shape[-1]))


def _dot(left: Array, right: Array) -> Array:
    return (left * right).sum(axis=-1)
