"""Many closed loops at once: their stability, values and covariances.

With C the mean closed loop and z = J s, the value of a stage cost W solves

    P = W + CᵀPC + Jᵀ noise*(P_xx) J.

Smith's doubling deals with C. What is left is an equation in P_xx alone, however long the memory.
Small loops instead invert the matrix of the whole equation, which is faster at their size.
No loop's result depends on the others in its stack.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    apply,
    choose,
    is_positive_definite,
    solve,
    spectral_radius,
)
from mnlqr_cli.core.algebra.svec import congruence, entries, positions, svec, svec_size, unsvec
from mnlqr_cli.core.lyapunov.policy import augment, summed_over_time
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.support.process.lazy import cached_property

MAX_DOUBLINGS = 30  # a loop that has not died out in 2³⁰ steps counts as unstable
DENSE_STATES = 6  # of the whole state; up to here, the matrix of the whole equation is inverted
DIRECT_STATES = 6  # of x; with more, the equation in P_xx is solved by its series
EIGENVALUE_STATES = 24  # of the whole state; with more, a radius is found by bisection
TERMS = 24  # of that series, at most. The rest is taken as geometric
SERIES_TOLERANCE = 1e-7  # the share of the series' sum that its rest may be wrong by
VANISHED = 1e-24  # a squared norm of a power of C that is below rounding
EXPLODED = 1e60  # a squared norm that no stable loop reaches
RADIUS_TOLERANCE = 1e-6  # a bisection ends when it knows the radius to this share
LARGEST_RADIUS = 1e30  # a bisection looks no further


class Loops:
    """The plants under the gains K (S, D or 1, m, N). Results have the leading axes (S, D).

    Second moments are divided by `scale` at each step, so "stable" means a radius below it.
    """

    def __init__(self, plants: Plants, K: Array, scale: Array | float = 1.0) -> None:
        self.plants = plants
        self._n = plants.n
        self.inputs = augment(K)
        self._shrink = np.reshape(scale, (-1, 1, 1, 1)) ** -0.5
        self._C = plants.mean @ self.inputs * self._shrink
        self._J = plants.select @ self.inputs * self._shrink
        self._is_noisy = plants.noise is not None and bool(plants.noise.any())
        self._is_dense = plants.N <= DENSE_STATES

    @cached_property
    def stable(self) -> Array:
        """Whether each loop is mean-square stable, (S, D)."""
        if self._is_dense:
            return is_positive_definite(self.value(np.eye(self.plants.N)))
        stable = self._powers[1]
        if not self._is_noisy:
            return stable
        identity = np.broadcast_to(svec(np.eye(self._n)), (*stable.shape, svec_size(self._n)))
        return stable & is_positive_definite(unsvec(self._resolve(identity, forward=False)))

    def stage(self, H: Array) -> Array:
        """Return a quadratic form H in (s, u) as one in s, under the loops' gains."""
        return self.inputs.mT @ H @ self.inputs

    def value(self, stage: Array) -> Array:
        """Return the value matrix P of that stage cost.

        It has a meaning only where the loop is stable.
        """
        if self._is_dense:
            return unsvec(apply(self._inverse.mT, svec(stage)))
        P = self._sum(stage, forward=False)
        if not self._is_noisy:
            return P
        P_xx = self._resolve(svec(P[..., : self._n, : self._n]), forward=False)
        return P + self._sum(self._noise_cost(P_xx), forward=False)

    def covariance(self, start: Array) -> Array:
        """Return the sum over time of E[ssᵀ], from E[s₀s₀ᵀ] = start."""
        if self._is_dense:
            return unsvec(apply(self._inverse, svec(start)))
        X = self._sum(start, forward=True)
        if not self._is_noisy:
            return X
        return X + self._sum(self._padded(self._resolve(self._noise_of(X), True)), forward=True)

    def next_value(self, P: Array) -> Array:
        """Return the quadratic form in (s, u) of E[s₊ᵀPs₊]."""
        mean, select = self.plants.mean, self.plants.select
        form = mean.mT @ P @ mean
        if self._is_noisy:
            P_xx = svec(P[..., : self._n, : self._n])
            form += select.T @ unsvec(apply(self._noise.mT, P_xx)) @ select
        return form * self._shrink**2

    def regressors(self, X: Array) -> Array:
        """Return E[zzᵀ] for E[ssᵀ] = X."""
        return self._J @ X @ self._J.mT

    @property
    def radii(self) -> Array:
        """The second moments' spectral radii, by eigenvalues.

        That is the fastest way for small or noise-free loops.
        """
        return spectral_radius(self._matrix) if self._is_noisy else spectral_radius(self._C) ** 2

    @property
    def _noise(self) -> Array:
        assert self.plants.noise is not None
        return self.plants.noise

    @cached_property
    def _inverse(self) -> Array:
        return summed_over_time(self._matrix, np.eye(self._matrix.shape[-1]))

    @cached_property
    def _matrix(self) -> Array:
        """The matrix of 𝓛."""
        matrix = congruence(self._C)
        N = self.plants.N
        if self._is_noisy:
            shared = self._noise @ congruence(self.plants.select @ self.inputs)
            rows = positions(N)[entries(self._n)[:2]]
            matrix[..., rows, :] += shared * self._shrink**2
        return matrix

    @cached_property
    def _powers(self) -> tuple[list[Array], Array]:
        """The powers C, C², C⁴, …, and which loops' powers vanish.

        A power is set to zero once it has vanished or exploded.
        """
        powers = []
        power = self._C
        vanished, going = np.zeros(power.shape[:-2], bool), np.ones(power.shape[:-2], bool)
        for _ in range(MAX_DOUBLINGS):
            size = np.einsum("...ij,...ij->...", power, power)
            vanished |= going & (size < VANISHED)
            going &= ~vanished & (size < EXPLODED)
            if not going.any():
                break
            powers.append(power if going.all() else choose(going, power, 0.0))
            power = powers[-1] @ powers[-1]
        return powers, vanished

    def _sum(self, X: Array, forward: bool) -> Array:
        """Return Σₜ Cᵗ X Cᵗᵀ forward, or else Σₜ Cᵗᵀ X Cᵗ."""
        X = X + np.zeros(self._C.shape)
        for power, transpose in zip(self._powers[0], self._transposes, strict=True):
            X += power @ X @ transpose if forward else transpose @ X @ power
        return X

    @cached_property
    def _transposes(self) -> list[Array]:
        return [np.ascontiguousarray(power.mT) for power in self._powers[0]]

    def _noise_cost(self, P_xx: Array) -> Array:
        """Return Jᵀ noise*(P_xx) J, the stage cost that the noise adds."""
        return self._J.mT @ unsvec(apply(self._noise.mT, P_xx)) @ self._J

    def _noise_of(self, X: Array) -> Array:
        """Return the svec of the noise's covariance, for E[ssᵀ] = X."""
        return apply(self._noise, svec(self.regressors(X)))

    def _padded(self, covariance: Array) -> Array:
        """Return the svec of a covariance of x as a covariance of the whole state."""
        padded = np.zeros((*covariance.shape[:-1], *self._C.shape[-2:]))
        padded[..., : self._n, : self._n] = unsvec(covariance)
        return padded

    def _round_trip(self, v: Array, forward: bool) -> Array:
        """Return Mv: the noise that a covariance v of noise causes in turn.

        Unless `forward`, return the adjoint's image.
        """
        if forward:
            return self._noise_of(self._sum(self._padded(v), forward))
        return svec(self._sum(self._noise_cost(v), forward)[..., : self._n, : self._n])

    @cached_property
    def _resolvent(self) -> Array:
        """The matrix I − M."""
        basis = np.eye(svec_size(self._n))
        return basis - np.moveaxis(self._round_trip(basis[:, None, None], forward=True), 0, -1)

    def _resolve(self, v: Array, forward: bool) -> Array:
        """Return (I − M)⁻¹ v, which is not positive definite if M has a radius of 1 or more."""
        if self._n > DIRECT_STATES:
            return _series(lambda term: self._round_trip(term, forward), v)
        return solve(self._resolvent if forward else self._resolvent.mT, v[..., None])[..., 0]


def _series(positive: Callable[[Array], Array], v: Array) -> Array:
    """Return Σₖ Mᵏ v.

    The terms end up as a geometric series, whose rest is added in closed form.
    """
    total = v
    term = v
    size = np.linalg.norm(v, axis=-1)
    going = np.ones(size.shape, bool)
    rate = np.zeros(size.shape)
    for _ in range(TERMS):
        following = positive(term)
        following_size = np.linalg.norm(following, axis=-1)
        next_rate = following_size / np.where(size > 0, size, 1.0)
        total = total + choose(going, following, 0.0)
        term = choose(going, following, term)
        left = np.abs(next_rate - rate) * following_size / np.linalg.norm(total, axis=-1)
        rate = np.where(going, next_rate, rate)
        size = following_size
        going = going & (left > SERIES_TOLERANCE * (1 - rate) ** 2)
        if not going.any():
            break
    return choose(rate < 1, total + term * (rate / (1 - rate))[..., None], np.nan)


def second_moment_radius(plants: Plants, K: Array) -> float:
    """Return one loop's spectral radius.

    Where eigenvalues cost too much, it is found by bisection.
    """
    loops = Loops(plants, K)
    if plants.noise is None or plants.N <= EIGENVALUE_STATES:
        return float(loops.radii[0, 0])
    low = float(Loops(replace(plants, noise=None), K).radii[0, 0])
    high = 2 * low + RADIUS_TOLERANCE
    while high < LARGEST_RADIUS and not Loops(plants, K, high).stable.all():
        low = high
        high = 2 * high
    while high - low > RADIUS_TOLERANCE * high:
        middle = (low + high) / 2
        low, high = (low, middle) if Loops(plants, K, middle).stable.all() else (middle, high)
    return high
