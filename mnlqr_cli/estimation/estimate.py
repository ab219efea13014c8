"""An estimate: the plant that fits the sums best, and a way to draw others that they allow."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.estimation.noise import as_choi, as_coefficients, matched, strong_modes
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.squares import Along, Squares
from mnlqr_cli.lazy import cached_property
from mnlqr_cli.model.description import MAX_MODES
from mnlqr_cli.model.linalg import Array, apply, cholesky, diagonal, inverse, positive_part
from mnlqr_cli.model.plants import Frame, Plants
from mnlqr_cli.model.svec import svec, unsvec
from mnlqr_cli.model.system import Cost, System


@dataclass(frozen=True, eq=False)
class Estimate:
    """One for each of S seeds, whose sums must pass `is_determined`."""

    frame: Frame
    regression: Regression
    squares: Squares
    W: Array  # (S, nd, nd): the multiplicative noise, as in `noise.py`
    centre: Array | None = None  # (S, d): the weighted mean of z, if an offset was fitted too
    jolt: Array | None = None  # (m,): a disturbance of the inputs that designs must expect

    @classmethod
    def of(cls, regression: Regression, frame: Frame) -> "Estimate":
        squares = Squares.of(regression)
        return cls(frame, regression, squares, strong_modes(squares))

    def matched(self, P: Array) -> "Estimate":
        """With the noise made right for the value matrix P (S, n, n)."""
        W = matched(self.squares, self.W, P)
        return self if W is self.W else replace(self, W=W)

    @cached_property
    def plants(self) -> Plants:
        """The best fit, as groups of one."""
        F, noise = self.regression.mean[:, None], self.squares.operator(self._coefficients)
        return Plants(self.frame, F, noise[:, None], np.ones((len(F), 1)))

    def draws(self, count: int, stream: int, spread: Array | float = 1.0) -> Plants:
        """Plants with other A and B, in pairs around the best fit. Each stream is always the same.

        Their noise is the best fit's: `doubt` says how wrong that may be.
        """
        n, d, freedom = self.squares.n, self.squares.d, self._freedom
        normal, levels = _samples(count // 2, n * d, stream)
        student = normal * np.sqrt(freedom / chdtri(freedom, levels))[:, None]
        scores = (student @ self._scatter.mT).reshape(-1, count // 2, n, d)
        errors = self.squares.r_root[:, None] @ scores @ self._leverage[:, None]
        errors *= np.reshape(spread, (-1, 1, 1, 1))
        F = self.plants.F + np.concatenate([errors, -errors], axis=1)
        return Plants(self.frame, F, self.plants.noise, np.ones(F.shape[:2]))

    def doubt(self, P: Array, Z: Array) -> tuple[Array, Array]:
        """The bias and standard error of tr(P noise(Z)), for P (S, n, n) and Z (S, k, d, d)."""
        white, along = self.squares.z_white[:, None], self.along(P)
        at = svec(white @ Z @ white.mT)
        return apply(at, along.excess), self.squares.error(along, at)

    def along(self, P: Array) -> Along:
        return self.squares.along(P, self._coefficients)

    @cached_property
    def residual_covariance(self) -> Array:
        """The weighted mean of rrᵀ, kept definite."""
        return self.squares.r_root @ self.squares.r_root.mT

    def disturbance(self, frame: Frame, little: float = 1e-4) -> Array:
        """What drives a loop: the residuals, the `jolt`, and a little of all else. (S, 1, N, N)"""
        n, covariance = frame.n, self.residual_covariance
        F, Z = self.regression.mean, self.regression.Z / self.regression.count
        signal = (F @ Z * F).sum(axis=-1) + diagonal(covariance)
        share = little * (diagonal(covariance) / signal).mean(axis=-1, keepdims=True)
        sizes = np.concatenate([signal, np.tile(frame.sizes**2, (len(F), 1))], axis=-1)
        start = (share * sizes)[:, None] * np.eye(frame.N)
        start[:, :n, :n] += covariance
        if self.jolt is not None:
            B = replace(self.plants, frame=frame).mean[:, 0, :, frame.N :] * self.jolt
            start += B @ B.mT
        return start[:, None]

    def system(self, cost: Cost) -> System:
        """The first seed's best fit, for a cost on the whole state."""
        squares, frame, sums = self.squares, self.frame, self.regression.sums
        n, N, more = frame.n, frame.N, frame.N - frame.n
        variances, vectors = np.linalg.eigh(self.W[0])
        kept = np.flatnonzero(variances > max(1e-6 * variances[-1], 0))[::-1][:MAX_MODES]
        modes = vectors.T[kept].reshape(-1, n, squares.d)
        modes = squares.r_root[0] @ modes @ squares.z_white[0] @ frame.select
        explained = unsvec(apply(self.plants.noise[0, 0], sums.regressors[0, :-1]))
        left = squares.r_white[0] @ (unsvec(sums.residuals[0]) - explained) @ squares.r_white[0].T
        additive = squares.r_root[0] @ positive_part(left) @ squares.r_root[0].T
        additive *= self.regression.count / self._freedom / sums.regressors[0, -1] / 2
        mean = self.plants.mean[0, 0]
        return System(
            A=mean[:, :N],
            B=mean[:, N:],
            cost=cost,
            modes=np.pad(modes, ((0, 0), (0, more), (0, 0))),
            covariance=np.diag(variances[kept]),
            noise="gaussian",
            switches=np.zeros((0, *mean.shape)),
            probabilities=np.zeros(0),
            additive_covariance=np.pad(additive + additive.T, (0, more)),
        )

    @cached_property
    def _coefficients(self) -> Array:
        return as_coefficients(self.W, self.squares.n, self.squares.d)

    @property
    def _freedom(self) -> int:
        return max(1, self.regression.count - self.squares.d - (self.centre is not None))

    @cached_property
    def _white_Z(self) -> Array:
        white = self.squares.z_white
        return white @ self.regression.Z @ white.mT / self.regression.count

    @cached_property
    def _scatter(self) -> Array:
        """A root of the covariance of Σ w r zᵀ, whitened. This is White's sandwich, which holds
        however the noise depends on z; with few data, it leans on noise that does not."""
        n, d, count = self.squares.n, self.squares.d, self.regression.count
        trust = count / (count + 2 * n * d)
        covariance = as_choi(trust * self.squares.products, n, d)
        blocks = covariance.reshape(-1, n, d, n, d)
        blocks[:, range(n), :, range(n)] += (1 - trust) * self._white_Z + 1e-3 / count * np.eye(d)
        return cholesky(covariance) / np.sqrt(self._freedom)

    @cached_property
    def _leverage(self) -> Array:
        """From whitened Σ w r zᵀ to the error of F."""
        leverage = inverse(self._white_Z)
        if self.centre is not None:  # The offset takes away what the mean of z would have told.
            weight = self.regression.sums.regressors[:, -1:, None] / self.regression.count
            mean = self.squares.z_white @ self.centre[..., None] * np.sqrt(weight)
            share = (mean.mT @ leverage @ mean).clip(1e-300, 1 - 1e-12)
            stretch = ((1 - share) ** -0.5 - 1) / share
            leverage = leverage + stretch * leverage @ mean @ mean.mT @ leverage
        return leverage @ self.squares.z_white


@lru_cache(maxsize=16)
def _samples(count: int, size: int, stream: int) -> tuple[Array, Array]:
    """Normal vectors, and evenly spaced levels for Student's radius."""
    normal = np.random.default_rng([stream, size]).normal(size=(count, size))
    if count >= size:  # Give them exactly the covariance that they should have.
        normal = np.linalg.qr(normal).Q * np.sqrt(count)
    return normal, (np.arange(count) + 0.5) / count
