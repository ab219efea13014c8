"""How the residuals' squares depend on z: the regression behind the noise, and its errors.

Here z and the residual r are whitened, so that a coefficient of 1 means "all of the variance". A
ridge of that size then says no more than positivity does, yet gives an answer for any excitation:
what the data cannot tell from additive noise counts as additive, with a doubt as large as it is.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.lazy import cached_property
from mnlqr_cli.model.linalg import (
    Array,
    all_finite,
    apply,
    cholesky,
    diagonal,
    eigh,
    inner,
    inverse,
    is_positive_definite,
    positive_inverse,
)
from mnlqr_cli.model.svec import congruence, svec, unsvec

PRIOR = 0.5  # the deviation of a whitened coefficient, before any data
FLOOR = 1e-6  # of a variance that is whitened: beyond it, fourth powers are only rounding


def is_determined(regression: Regression) -> Array:
    """Which seeds' sums determine A and B, and leave residuals."""
    G, C, Y = regression.sums[:3]
    finite = all_finite(G) & all_finite(C) & all_finite(Y)
    enough = regression.count > regression.Z.shape[-1] + 1
    return finite & enough & is_positive_definite(regression.Z, 1e-12)


class Along(NamedTuple):
    """The regression of one number, rᵀPr, and what a given noise leaves unexplained of it."""

    excess: Array  # (S, p): the coefficients of what is left
    variance: Array  # (S,): of the errors
    statistic: Array  # (S,): χ² with `Squares.freedom`, if the noise is right
    total: Array  # (S,): the mean of rᵀPr


class Squares:
    @classmethod
    def of(cls, regression: Regression) -> "Squares":
        """The estimate and the next weights both need it, so it lives as long as the regression."""
        if regression not in _known:
            _known[regression] = cls(regression)
        return _known[regression]

    def __init__(self, regression: Regression) -> None:
        sums, count = regression.sums, regression.count
        self.count, self._Y = count, sums.Y
        Z, S = regression.Z / count, unsvec(sums.residuals) / count
        self.n, self.d = S.shape[-1], Z.shape[-1]
        signal = (regression.mean @ Z * regression.mean).sum(axis=-1) + diagonal(S)
        self.is_exact = (diagonal(S) <= 1e-22 * signal).all(axis=-1)
        self.z_root = _root(Z, FLOOR * diagonal(Z))
        self.r_root = _root(S, FLOOR * diagonal(S) + 1e-26 * signal + 1e-150)
        self.z_white, self.r_white = inverse(self.z_root), inverse(self.r_root)
        self._to_g, self._to_y = congruence(self.z_white), congruence(self.r_white)

        # The constant regressor, which takes the additive noise, is eliminated.
        ones = sums.G[:, -1:, -1:] / count
        self._g = apply(self._to_g, sums.G[:, -1, :-1])[..., None] / count / np.sqrt(ones)
        self._y = apply(self._to_y, sums.C[:, -1])[..., None] / count / np.sqrt(ones)
        self._ones = ones[:, 0]
        self.products = self._to_g @ (sums.C[:, :-1] / count @ self._to_y.mT)  # mean of w² g yᵀ
        self.G = self._to_g @ (sums.G[:, :-1, :-1] / count) @ self._to_g.mT - self._g * self._g.mT
        self.C = self.products - self._g * self._y.mT
        self.ridge = 2 / (count * PRIOR**2)
        self.inverse = positive_inverse(self.G + self.ridge * np.eye(self.G.shape[-1]))

    @cached_property
    def coefficients(self) -> Array:
        """(S, p, q), of which no structure is asked."""
        return self.inverse @ self.C

    @cached_property
    def freedom(self) -> Array:
        """How many of the p directions the data determine."""
        return self.G.shape[-1] - self.ridge * diagonal(self.inverse).sum(axis=-1)

    @cached_property
    def is_separable(self) -> Array:
        """False where data are plenty, and still say nothing of some direction."""
        is_plenty = self.count > 3 * self.G.shape[-1]
        return (eigh(self.G)[0][:, 0] > 0.2 * self.ridge) | self.is_exact | (not is_plenty)

    @cached_property
    def typical_variance(self) -> Array:
        """Of the error of one entry of y, with Gaussian noise as the guess for few data."""
        metric = self.r_white.mT @ self.r_white
        total = inner(congruence(metric), self._Y) / self.count - inner(self._y, self._y)
        left = total - inner(self.coefficients, self.C)
        return self._pooled(left / self.C.shape[-1], 2.0)

    def along(self, P: Array, noise: Array) -> Along:
        """For a whitened `noise` (S, p, q), and P in the states' own units."""
        white = self.r_root.mT @ P @ self.r_root
        direction = svec(white)
        side, given = apply(self.C, direction), apply(noise, direction)
        left = side - apply(self.G, given)
        excess = apply(self.inverse, left)
        total = _dot(svec(P), apply(self._Y, svec(P))) / self.count
        total -= _dot(self._y[..., 0], direction) ** 2 + _dot(given, side + left)
        variance = self._pooled(total - _dot(excess, left), 2 * inner(white, white))
        statistic = self.count * _dot(excess, left) / variance
        return Along(excess, variance, statistic, diagonal(white).sum(axis=-1))

    def is_significant(self, along: Along) -> Array:
        """Whether something is left: in any direction, or as noise that grows with ‖z‖."""
        size = svec(np.eye(self.d))
        lever = apply(self.G, size)
        deviation = np.sqrt(along.variance * _dot(lever, size).clip(min=1e-300) / self.count)
        grows = _dot(lever, along.excess) > 2.2 * deviation
        is_left = along.statistic > self.freedom + 2 * np.sqrt(2 * self.freedom) + 2
        return (grows | is_left) & ~self.is_exact

    def error(self, along: Along, at: Array) -> Array:
        """The standard error of excess · at, for whitened rows `at` (S, k, p)."""
        lever = at @ self.inverse
        sampled = _dot(lever @ self.G, lever).clip(min=0) * along.variance[:, None] / self.count
        unseen = _dot(lever, lever) * (self.ridge * PRIOR * along.total[:, None]) ** 2
        return np.sqrt(sampled + unseen)

    def size_fit(self, P: Array) -> tuple[Array, Array]:
        """The coefficients of φ for rᵀPr, and whether z matters to it."""
        along = self.along(P, np.zeros(self.C.shape))
        explained = _dot(self._y[..., 0], svec(self.r_root.mT @ P @ self.r_root)) - _dot(
            self._g[..., 0], along.excess
        )
        constant = explained[:, None] / np.sqrt(self._ones)
        fit = np.concatenate([apply(self._to_g.mT, along.excess), constant], axis=-1)
        return fit, self.is_significant(along)

    def operator(self, noise: Array) -> Array:
        """A whitened noise (S, p, q) as the matrix of an operator in the signals' units."""
        if not noise.any():
            return np.zeros(noise.mT.shape)
        return congruence(self.r_root) @ (noise.mT @ self._to_g)

    def _pooled(self, unexplained: Array, guess: Array | float) -> Array:
        freedom, weight = (self.count - self.freedom).clip(min=1), 30
        return (self.count * unexplained.clip(min=0) + weight * guess) / (freedom + weight)


_known: WeakKeyDictionary[Regression, Squares] = WeakKeyDictionary()


def _root(M: Array, floor: Array) -> Array:
    return cholesky(M + floor[:, None] * np.eye(M.shape[-1]))


def _dot(left: Array, right: Array) -> Array:
    return (left * right).sum(axis=-1)
