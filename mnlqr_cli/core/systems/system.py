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
    """The quadratic cost of a system with n states and m inputs: xᵀQx + uᵀRu + 2xᵀNu in each step.

    A learner finds it in `self.problem.cost`.

    Attributes
    ----------
    Q : ndarray, (n, n)
        The states' weight, which is positive semidefinite.
    R : ndarray, (m, m)
        The inputs' weight, which is positive definite.
    N : ndarray, (n, m), or None
        The cross weight. None stands for zero.
    discount : float
        The cost of step t is multiplied by this number to the power t. A solver that takes a cost
        without its system does not apply it.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.make_system(0.9, 0.5, Q=2, R=3).cost.H
    array([[2., 0.],
           [0., 3.]])
    """

    Q: Array
    R: Array
    N: Array | None = None
    discount: float = 1.0

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.Q)

    @property
    def m(self) -> int:
        """The number of inputs."""
        return len(self.R)

    @cached_property
    def H(self) -> Array:
        """The matrix [Q, N; Nᵀ, R], (n + m, n + m). With z = (x, u), a step costs zᵀHz."""
        N = np.zeros((self.n, self.m)) if self.N is None else self.N
        return np.block([[self.Q, N], [N.T, self.R]])

    @cached_property
    def offset(self) -> Array:
        """The gain −R⁻¹Nᵀ, (m, n). For inputs measured from it, the cross term vanishes."""
        return -np.linalg.solve(self.R, self.H[self.n :, : self.n])

    @cached_property
    def least_Q(self) -> Array:
        """The matrix Q − NR⁻¹Nᵀ, (n, n), which gives the least cost of one step from each state."""
        return self.Q + self.H[: self.n, self.n :] @ self.offset

    def padded(self, states: int) -> "Cost":
        """Return the same cost for a plant with further states, which cost nothing.

        Parameters
        ----------
        states : int
            The number of all states. The further ones come last.
        """
        more = states - self.n
        N = None if self.N is None else np.pad(self.N, ((0, more), (0, 0)))
        return Cost(np.pad(self.Q, (0, more)), self.R, N, self.discount)

    @cached_property
    def h(self) -> Array:
        """The vector svec(H)."""
        return svec(self.H)

    @cached_property
    def probe(self) -> Array:
        """Q's diagonal with its zeros filled in, (n, n). It weighs the states that Q ignores."""
        weights = np.diag(self.Q)
        return np.diag(np.where(weights > 0, weights, weights.max() or 1.0))


@dataclass(frozen=True, eq=False)
class System:
    """A linear system with multiplicative noise, and its cost. `make_system` builds one.

    The system is x₊ = (A + Σ vᵢAᵢ) x + (B + Σ vᵢBᵢ) u + w. It has n states and m inputs, and
    z = (x, u) has d = n + m entries. A mode is the matrix [Aᵢ, Bᵢ].

    Attributes
    ----------
    A : ndarray, (n, n)
        The dynamics, in discrete time.
    B : ndarray, (n, m)
        The inputs' effect.
    cost : Cost
        The weights Q, R and N.
    modes : ndarray, (k, n, d)
        The k modes whose vᵢ has mean zero.
    covariance : ndarray, (k, k)
        E[vvᵀ] of those modes.
    noise : str
        The distribution of their v: "ellipsoid", "gaussian" or "student".
    switches : ndarray, (s, n, d)
        The s modes whose vᵢ is 0 or 1.
    probabilities : ndarray, (s,)
        How often each of those vᵢ is 1.
    additive_covariance : ndarray, (n, n)
        E[wwᵀ].
    K0 : ndarray, (m, n), or None
        The gain from which learners start, for u = K0 x.
    theta0 : ndarray or None
        The svec of the Q-function from which the method `pi` starts.
    discount : float
        The cost of step t is multiplied by this number to the power t.
    dt : float or None
        The sampling time, if it is known.
    degrees : float
        The degrees of freedom of v and w, if `noise` is "student".
    sensor_std : ndarray, (n,), or None
        The standard deviations of the sensor's noise. None means that the states are exact.
    continuous : ndarray, (n, d), or None
        The continuous-time [A, B], if the system was sampled from one.

    Examples
    --------
    An input that arrives eight times in ten has, on average, eight tenths of its effect.

    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.make_system(1.1, 0, modes=[{"B": 1, "probability": 0.8}]).mean
    array([[1.1, 0.8]])
    """

    A: Array
    B: Array
    cost: Cost
    modes: Array
    covariance: Array
    noise: str
    switches: Array
    probabilities: Array
    additive_covariance: Array
    K0: Array | None = None
    theta0: Array | None = None
    discount: float = 1.0
    dt: float | None = None
    degrees: float = DEGREES
    sensor_std: Array | None = None
    continuous: Array | None = None

    @property
    def n(self) -> int:
        """The number of states."""
        return self.cost.n

    @property
    def m(self) -> int:
        """The number of inputs."""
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
        """The mean dynamics F, (n, d), for which E[x₊ | z] = Fz."""
        return np.hstack([self.A, self.B]) + np.tensordot(self.probabilities, self.switches, 1)

    @cached_property
    def white_modes(self) -> Array:
        """The zero-mean modes, mixed so that their noises are uncorrelated with variance 1."""
        return np.tensordot(square_root(self.covariance).T, self.modes, 1)

    @cached_property
    def terms(self) -> Array:
        """The stack of F and the Nᵢ in x₊ = (F + Σᵢ vᵢ Nᵢ) z + w, with centred vᵢ.

        The Nᵢ are the white modes, and then the switches.
        """
        return np.concatenate([self.mean[None], self.white_modes, self.switches])

    @cached_property
    def additive_root(self) -> Array:
        """A matrix L, (n, n), for which LLᵀ is the covariance of w."""
        return square_root(self.additive_covariance)

    @cached_property
    def factors(self) -> Array:
        """The stack of F and the Nᵢ in E[x₊x₊ᵀ] = F Z Fᵀ + Σᵢ Nᵢ Z Nᵢᵀ, of the shape (·, n, d).

        Z is E[zzᵀ]. Additive noise is left out.
        """
        deviation = np.sqrt(self.probabilities * (1 - self.probabilities))
        noise = np.concatenate([self.white_modes, deviation[:, None, None] * self.switches])
        return np.concatenate([self.mean[None], noise[noise.any(axis=(1, 2))]])

    @cached_property
    def operator(self) -> Array:
        """The matrix of 𝓔: svec E[zzᵀ] ↦ svec E[x₊x₊ᵀ]. Its transpose is the adjoint."""
        return np.asarray(sum(congruence(factor) for factor in self.factors))
