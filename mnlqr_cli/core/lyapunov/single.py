"""One known closed loop of any size: its generalized Lyapunov equation and its stability.

With C₀ the mean closed-loop matrix and C₁, C₂, … its noise, 𝓛*(P) = Σᵢ Cᵢᵀ P Cᵢ. Small loops form
the matrix of 𝓛*. Large ones only apply it, at O(n³) a time, inside GMRES and Arnoldi.
SciPy is imported where it is used: a small run never needs it, and it is slow to load.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mnlqr_cli.core.algebra import linalg
from mnlqr_cli.core.algebra.extended import Extended
from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import congruence, svec, svec_size, unsvec
from mnlqr_cli.core.lyapunov.policy import augment, summed_over_time
from mnlqr_cli.errors import NotConvergedError

DENSE_STATES = 12  # up to here, it is faster to form the matrix of 𝓛* than to iterate
MAX_DOUBLINGS = 64  # which cover 2⁶⁴ steps
VANISHED = 1e-18  # an entry of a power of C₀ that is below rounding
EXPLODED = 1e100  # an entry that is about to overflow
RADIUS_TOLERANCE = 1e-11  # the share to which a spectral radius is computed
SMALL_RADIUS = 1e-3  # a smaller radius is computed no more finely than this one
GMRES_TOLERANCE = 1e-9  # the share of the residual at which GMRES stops
GMRES_ENOUGH = 1e-3  # if it stops early, this share will do, since the solution is refined again
GMRES_FLOOR = 1e-14  # a smaller residual is only rounding
# On Windows and on Apple silicon, NumPy's long double is a plain double.
HAS_LONG_DOUBLE = np.finfo(np.longdouble).eps < np.finfo(float).eps

Map = Callable[[Array], Array]


def adjoint(factors: Array, P: Array) -> Array:
    """Return Σᵢ Cᵢᵀ P Cᵢ for factors (k, n, c)."""
    rows = factors.reshape(-1, factors.shape[-1])
    return rows.T @ (P @ factors).reshape(rows.shape)


def units(P: Array) -> Array:
    """Return √(Pᵢᵢ Pⱼⱼ): the size of each entry of P ⪰ 0, in whatever units the states have."""
    weights = np.abs(np.diag(P))
    scale = np.sqrt(weights + 1e-24 * (weights.max() or 1.0))
    return np.outer(scale, scale)


class KnownLoop:
    """The system with `factors` (see `System.factors`) under u = Kx."""

    def __init__(self, factors: Array, K: Array) -> None:
        self.n = K.shape[1]
        self._dense = self.n <= DENSE_STATES
        self._open_loop = factors
        self._K = K
        self._precise = factors.astype(np.longdouble if self._dense else float) @ augment(K)
        self._factors = self._precise.astype(float)
        self._mean = self._factors[0]
        self._noise = self._factors[1:]

    def value(self, stage: Array) -> Array:
        """Return the P with P = stage + 𝓛*(P), for a stable loop."""
        P = self.refine(stage, self._solve_mean(stage))
        return self.refine(stage, self.refine(stage, P))

    def refine(self, stage: Array, P: Array) -> Array:
        """Return a better P: the guess plus the solution for its residual."""
        residual = self._residual(stage, P)
        scale = units(P)
        if self._dense:
            weights = svec(scale)
            matrix = self._matrix * weights / weights[:, None]
            step = summed_over_time(matrix, (svec(residual) / weights)[:, None])
            return P + unsvec(step[:, 0] * weights)

        def preconditioned(X: Array) -> Array:
            return X - self._solve_mean(adjoint(self._noise, X * scale)) / scale

        step = scale * _gmres(preconditioned, self._solve_mean(residual) / scale)
        return P + (step + step.T) / 2

    def _residual(self, stage: Array, P: Array) -> Array:
        """Return stage + 𝓛*(P) − P.

        Its digits set the accuracy near the unit circle, so a small loop computes it with more.
        """
        if HAS_LONG_DOUBLE or not self._dense:
            return np.asarray(adjoint(self._precise, P) - P + stage).astype(float)
        closed = Extended.of(self._open_loop).times(Extended.of(augment(self._K)))
        image = closed.mT.times(Extended.of(P).times(closed)).total()
        return np.asarray((image.high - P) + stage + image.low)

    @cached_property
    def mean_radius(self) -> float:
        """The second-moment spectral radius that the loop would have without noise."""
        radius = float(linalg.spectral_radius(self._mean))
        return radius * radius

    @cached_property
    def spectral_radius(self) -> float:
        """The radius ρ(𝓛). The loop is mean-square stable just if it is below 1."""
        if not self._noise.any() or np.isinf(self.mean_radius):
            return self.mean_radius
        if self._dense:
            return float(linalg.spectral_radius(self._matrix))
        if len(parts := self._coupled_parts()) > 1:  # Arnoldi is inexact on a cascade of them.
            return max(autonomous(self._factors[:, p][:, :, p]).spectral_radius for p in parts)
        balanced = self._factors * self._balance / self._balance[:, None]
        root = _perron_root(lambda P: adjoint(balanced, P), self.n)
        return self._bisect_radius() if root is None else root

    @cached_property
    def noise_margin(self) -> float:
        """The factor on all variances at which the loop turns unstable."""
        if self.mean_radius >= 1:
            return 0.0
        if not self._noise.any():
            return np.inf
        if self._dense:
            mean = congruence(self._mean.T)
            noise = congruence(self._noise.mT).sum(axis=0)
            gain = float(linalg.spectral_radius(summed_over_time(mean, noise)))
        else:
            scale = 1 / np.outer(self._balance, self._balance)
            root = _perron_root(
                lambda P: self._solve_mean(adjoint(self._noise, P * scale)) / scale, self.n
            )
            if root is None:
                raise NotConvergedError("the closed loop's noise margin did not converge")
            gain = root
        return 1 / gain if gain > 0 else np.inf

    @cached_property
    def _matrix(self) -> Array:
        """The matrix of 𝓛*."""
        return congruence(self._factors.mT).sum(axis=0)

    @cached_property
    def _balance(self) -> Array:
        """A factor for each state, under which the loop's rows and columns are equally large."""
        import scipy.linalg

        magnitude = np.abs(self._factors).sum(axis=0)
        return np.diag(scipy.linalg.matrix_balance(magnitude, permute=False)[1])

    @cached_property
    def _powers(self) -> list[Array]:
        """The powers C₀, C₀², C₀⁴, …, until they vanish."""
        powers = [self._mean]
        while len(powers) < MAX_DOUBLINGS:
            square = powers[-1] @ powers[-1]
            if not VANISHED < np.abs(square).max() < EXPLODED:
                break
            powers.append(square)
        return powers

    def _coupled_parts(self) -> list[Array]:
        """Return the groups of states that all act on one another."""
        from scipy.sparse.csgraph import connected_components

        count, labels = connected_components(self._factors.any(axis=0), connection="strong")
        return [np.flatnonzero(labels == label) for label in range(count)]

    def _solve_mean(self, X: Array) -> Array:
        """Return Σₜ (C₀ᵗ)ᵀ X C₀ᵗ by Smith's doubling."""
        for power in self._powers:
            X = X + power.T @ X @ power
        return X

    def _bisect_radius(self) -> float:
        """Return ρ as the r at which 𝓛/r has the noise margin 1.

        That is slow, but clustered poles do not disturb it.
        """
        low = self.mean_radius
        high = float(np.linalg.eigvalsh(adjoint(self._factors, np.eye(self.n)))[-1])
        while high - low > RADIUS_TOLERANCE * max(high, SMALL_RADIUS):
            middle = (low + high) / 2
            shrunk = autonomous(self._factors / np.sqrt(middle))
            low, high = (low, middle) if shrunk.noise_margin > 1 else (middle, high)
        return high


def autonomous(factors: Array) -> KnownLoop:
    """Return the loop of a system with no inputs."""
    return KnownLoop(factors, np.zeros((0, factors.shape[1])))


def _gmres(linear: Map, side: Array) -> Array:
    """Return the X with linear(X) = side, by GMRES."""
    from scipy.sparse.linalg import LinearOperator, gmres

    operator = LinearOperator(
        (side.size,) * 2, lambda v: linear(v.reshape(side.shape)).ravel(), dtype=float
    )
    solution, _ = gmres(
        operator, side.ravel(), rtol=GMRES_TOLERANCE, atol=GMRES_FLOOR, restart=100, maxiter=5
    )
    left = np.linalg.norm(operator @ solution - side.ravel())
    if not left <= GMRES_ENOUGH * np.linalg.norm(side) + GMRES_FLOOR:
        raise NotConvergedError("the Lyapunov equation did not converge")
    return solution.reshape(side.shape)


def _perron_root(positive: Map, n: int) -> float | None:
    """Return the spectral radius of a positive map, which is also its rightmost eigenvalue."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    operator = LinearOperator((svec_size(n),) * 2, lambda v: svec(positive(unsvec(v))), dtype=float)
    try:
        values, _ = eigs(
            operator, 1, which="LR", v0=svec(np.eye(n)), ncv=30, maxiter=300, tol=RADIUS_TOLERANCE
        )
    except ArpackError:
        return None
    return float(values[0].real)
