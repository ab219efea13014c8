"""A linear system with multiplicative noise, and its quadratic cost.

    x₊ = (A + Σᵢ vᵢ Aᵢ) x + (B + Σᵢ vᵢ Bᵢ) u + w,      cost Σₜ xᵀQx + uᵀRu + 2xᵀNu,   u = Kx.

Learners and the feedback see y = x + e, with white Gaussian sensor noise e.

Throughout the package n counts states, m inputs, and z = (x, u) has d = n + m entries.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, square_root
from mnlqr_cli.core.algebra.svec import congruence, svec

NOISE_KINDS = ("ellipsoid", "gaussian", "student")
DEGREES = 5.0  # of Student's t: the fewest whole ones with which a fourth moment exists


@dataclass(frozen=True, eq=False)
class Cost:
    Q: Array  # (n, n) ⪰ 0
    R: Array  # (m, m) ≻ 0
    N: Array | None = None  # (n, m): a step costs xᵀQx + uᵀRu + 2xᵀNu
    discount: float = 1.0  # that of its system. A solver that takes a bare cost does not apply it.

    @property
    def n(self) -> int:
        return len(self.Q)

    @property
    def m(self) -> int:
        return len(self.R)

    @cached_property
    def H(self) -> Array:
        """[Q, N; Nᵀ, R]: a step costs zᵀHz."""
        N = np.zeros((self.n, self.m)) if self.N is None else self.N
        return np.block([[self.Q, N], [N.T, self.R]])

    @cached_property
    def offset(self) -> Array:
        """The gain −R⁻¹Nᵀ, measured from which the inputs' cost has no cross term."""
        return -np.linalg.solve(self.R, self.H[self.n :, : self.n])

    @cached_property
    def least_Q(self) -> Array:
        """Q − NR⁻¹Nᵀ: what a state costs under that gain."""
        return self.Q + self.H[: self.n, self.n :] @ self.offset

    def padded(self, states: int) -> "Cost":
        """The same cost on that many states, of which the further ones are free."""
        more = states - self.n
        N = None if self.N is None else np.pad(self.N, ((0, more), (0, 0)))
        return Cost(np.pad(self.Q, (0, more)), self.R, N, self.discount)

    @cached_property
    def h(self) -> Array:
        return svec(self.H)

    @cached_property
    def probe(self) -> Array:
        """A positive definite matrix in the units of Q, for what a singular Q cannot see."""
        weights = np.diag(self.Q)
        return np.diag(np.where(weights > 0, weights, weights.max() or 1.0))


@dataclass(frozen=True, eq=False)
class System:
    """Checked matrices. Build one with `make_system` or `load_system`."""

    A: Array  # (n, n)
    B: Array  # (n, m)
    cost: Cost
    modes: Array  # (k, n, d): [Aᵢ, Bᵢ] of the modes whose vᵢ has mean zero
    covariance: Array  # (k, k): E[v vᵀ]
    noise: str  # the distribution of v, one of NOISE_KINDS
    switches: Array  # (s, n, d): [Aᵢ, Bᵢ] of the modes whose vᵢ is 0 or 1
    probabilities: Array  # (s,): how often each of those is 1
    additive_covariance: Array  # (n, n): E[w wᵀ]
    K0: Array | None = None  # (m, n): a gain to start from
    theta0: Array | None = None  # svec of a Q-function to start from
    discount: float = 1.0  # the cost of step t counts this to the power t
    dt: float | None = None  # the time of one step, for the record
    degrees: float = DEGREES  # of freedom of v and w, if `noise` is student
    sensor_std: Array | None = None  # (n,): of e, or None if the states are exact
    continuous: Array | None = None  # (n, d): the [A, B] that was sampled, if one was

    @property
    def n(self) -> int:
        return self.cost.n

    @property
    def m(self) -> int:
        return self.cost.m

    @cached_property
    def undiscounted(self) -> "System":
        """The system without a discount that has the same costs."""
        if self.discount == 1:
            return self
        root = np.sqrt(self.discount)
        A, B, modes, switches = (root * M for M in (self.A, self.B, self.modes, self.switches))
        cost = replace(self.cost, discount=1.0)
        return replace(self, A=A, B=B, modes=modes, switches=switches, cost=cost, discount=1.0)

    @cached_property
    def mean(self) -> Array:
        """F with E[x₊ | z] = F z: (n, d)."""
        return np.hstack([self.A, self.B]) + np.tensordot(self.probabilities, self.switches, 1)

    @cached_property
    def white_modes(self) -> Array:
        """The zero-mean modes, mixed so that their noises are uncorrelated with variance 1."""
        return np.tensordot(square_root(self.covariance).T, self.modes, 1)

    @cached_property
    def terms(self) -> Array:
        """F, the white modes and the switches: x₊ = (F + Σᵢ vᵢ Nᵢ) z + w with centred vᵢ."""
        return np.concatenate([self.mean[None], self.white_modes, self.switches])

    @cached_property
    def additive_root(self) -> Array:
        return square_root(self.additive_covariance)

    @cached_property
    def factors(self) -> Array:
        """F and the Nᵢ with E[x₊x₊ᵀ] = F Z Fᵀ + Σᵢ Nᵢ Z Nᵢᵀ, additive noise aside: (·, n, d)."""
        deviation = np.sqrt(self.probabilities * (1 - self.probabilities))
        noise = np.concatenate([self.white_modes, deviation[:, None, None] * self.switches])
        return np.concatenate([self.mean[None], noise[noise.any(axis=(1, 2))]])

    @cached_property
    def operator(self) -> Array:
        """The matrix of 𝓔: svec E[zzᵀ] ↦ svec E[x₊x₊ᵀ]. Its transpose is the adjoint."""
        return np.asarray(sum(congruence(factor) for factor in self.factors))
