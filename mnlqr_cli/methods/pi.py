"""The paper's Algorithm 1: policy iteration on Q-functions, by instrumental variables.

With g = svec(zzᵀ), a = g − Π_K svec(x₊x₊ᵀ) and b = zᵀHz, the paper's per-sample recursion keeps
S⁻¹ = I/β₀ + Σ g aᵀ and S⁻¹θ = θ₀/β₀ + Σ g b. So a whole batch is one small solve.
A discount γ enters as γΠ_K.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, apply, is_positive_definite, solve
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.batch import Batch, Weighting
from mnlqr_cli.core.lyapunov.policy import greedy, policy_matrix
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, check_choice

DEFINITE = 1e-12  # a pivot of Q below this share of its diagonal entry is only rounding


@dataclass(frozen=True, eq=False)
class PolicyIteration(Learner):
    """The method `pi`. Its state holds θ, and S⁻¹ and S⁻¹θ as `information` and `target`."""

    confidence: str  # `carry` S over, or `reset` it to β₀I at every iteration
    instruments: bool  # without them, a takes the place of g: ordinary least squares
    splits: int = 1  # it takes each batch as this many smaller ones, with an improvement after each

    def __post_init__(self) -> None:
        check_choice("confidence", self.confidence, ("carry", "reset"))
        if self.splits < 1:
            raise InputError("method.splits must be 1 or more")

    def start(self) -> State:
        cost = self.problem.cost
        theta = self.problem.tuning.theta0
        if theta is None:
            theta = svec(initial_q_function(cost, self.problem.K0))
        return {"gain": greedy(unsvec(theta), cost.n), "theta": theta} | self._prior(theta)

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:  # The sums of the last step hold these very transitions.
            state = state | self._prior(state["theta"])
        if self.splits == 1:
            return self._improved(state, batch)
        count = min(self.splits, batch.count)
        z, x_next = (np.array_split(each, count, axis=1) for each in batch.transitions())
        return reduce(self._improved, map(ArrayBatch, z, x_next), state)

    def _improved(self, state: State, batch: Batch) -> State:
        """Return the state after one evaluation of the gain on this batch, and one improvement."""
        if self.confidence == "reset":
            state = state | self._prior(state["theta"])
        Pi = self.problem.cost.discount * policy_matrix(state["gain"])
        times_a, times_g = self._batch_sums(batch, Pi)
        information = state["information"] + times_a
        target = state["target"] + apply(times_g, self.problem.cost.h)
        theta = solve(information, target[..., None])[..., 0]
        gain = greedy(unsvec(theta), self.problem.cost.n)
        return {"gain": gain, "theta": theta, "information": information, "target": target}

    def _prior(self, theta: Array) -> State:
        """Return S⁻¹ and S⁻¹θ for S = β₀I."""
        beta0 = self.problem.tuning.beta0
        return {"information": np.eye(theta.shape[-1]) / beta0, "target": theta / beta0}

    def _batch_sums(self, batch: Batch, Pi: Array) -> tuple[Array, Array]:
        """Return Σ (instrument) aᵀ and Σ (instrument) gᵀ."""
        if self.instruments:
            G, C = batch.moments()
            return G - C @ Pi.mT, G
        sums = batch.weighted_moments(Weighting.uniform(len(Pi), len(self.problem.cost.H)))
        G = sums.G[:, :-1, :-1]
        C = sums.C[:, :-1]
        a_times_g = G - Pi @ C.mT
        return a_times_g - (C - Pi @ sums.Y) @ Pi.mT, a_times_g


def initial_q_function(cost: Cost, K0: Array) -> Array:
    """Return a Θ ≻ 0 whose greedy gain is K0.

    It has zᵀΘz = xᵀ(Q + K0ᵀRK0)x + (u − K0x)ᵀR(u − K0x).
    """
    Q = cost.Q if is_positive_definite(cost.Q, DEFINITE) else cost.Q + cost.probe
    RK = cost.R @ K0
    return np.block([[Q + 2 * K0.T @ RK, -RK.T], [-RK, cost.R]])
