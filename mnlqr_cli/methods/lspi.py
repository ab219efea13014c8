"""Least-squares policy iteration for additive noise, after Krauth, Tu and Recht (2019).

The Q-function zᵀΘz of a gain K, and its mean cost J, satisfy

    zᵀΘz + J = zᵀHz + E[z₊ᵀΘz₊ | z],    z₊ = (x₊, Kx₊).

LSTD-Q solves that on all data so far, with φ = (svec(zzᵀ), 1) as instruments. Θ is projected onto
Θ ⪰ μI, with μ the least eigenvalue of H, and the next gain is greedy for it.
"""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    choose,
    of_eigenvalues,
    solve,
    solve_gram,
)
from mnlqr_cli.core.algebra.svec import svec_size, unsvec
from mnlqr_cli.core.data.batch import Batch, Weighting
from mnlqr_cli.core.lyapunov.policy import greedy, policy_matrix
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, Status, accept

MAX_IMPROVEMENTS = 1000  # Policy iteration converges in far fewer.


@dataclass(frozen=True, eq=False)
class LeastSquaresPolicyIteration(Learner):
    """The method `lspi`."""

    improvements: int  # steps of policy iteration for each batch
    restart: bool = False  # whether those start from K0 each time, and not from the last gain

    def __post_init__(self) -> None:
        if not 1 <= self.improvements <= MAX_IMPROVEMENTS:
            raise InputError(f"method.improvements must be from 1 to {MAX_IMPROVEMENTS}")

    def start(self) -> State:
        p = svec_size(len(self.problem.cost.H)) + 1
        q = svec_size(self.problem.cost.n)
        return {"gain": self.problem.K0, "G": np.zeros((p, p)), "C": np.zeros((p, q))}

    def update(self, state: State, batch: Batch) -> State:
        cost = self.problem.cost
        K = state["gain"]
        K = np.broadcast_to(self.problem.K0, K.shape) if self.restart else K
        G, C = state["G"], state["C"]
        if batch.is_new:
            sums = batch.weighted_moments(Weighting.uniform(len(K), len(cost.H)))
            G, C = G + sums.G, C + sums.C
        # Solving with G first eliminates J, which the constant's row alone holds.
        next_moments = solve_gram(G, cost.discount * C)[:, :-1]
        for _ in range(self.improvements):
            K = greedy(self._q_function(next_moments, K), cost.n)
        return {"G": G, "C": C} | accept(state, K, np.where(all_finite(K), Status.OK, Status.HELD))

    def _q_function(self, next_moments: Array, K: Array) -> Array:
        """Return LSTD-Q's estimate of Θ for each gain, projected onto Θ ⪰ μI."""
        cost = self.problem.cost
        bellman = np.eye(len(cost.h)) - next_moments @ policy_matrix(K).mT
        Theta = unsvec(solve(bellman, np.tile(cost.h[:, None], (len(K), 1, 1)))[..., 0])
        least = np.linalg.eigvalsh(cost.H)[0]
        projected = of_eigenvalues(lambda values: values.clip(min=least), Theta)
        return choose(all_finite(Theta), projected, np.nan)
