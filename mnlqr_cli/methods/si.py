"""The paper's system identification: least squares for 𝓔, then its Riccati equation."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, solve_gram
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.lyapunov.policy import greedy, q_function
from mnlqr_cli.core.riccati.availability import require_sdp_solver
from mnlqr_cli.core.riccati.operators import optimal_gains
from mnlqr_cli.core.riccati.single import SOLVERS
from mnlqr_cli.methods.base import Learner, State, Status, accept, check_choice

if TYPE_CHECKING:
    from mnlqr_cli.core.riccati.sdp import OperatorProgram


@dataclass(frozen=True, eq=False)
class SystemIdentification(Learner):
    """The method `si`. Its state holds the sums G and C of all batches."""

    solver: str  # `newton` from the last gain, or the paper's `sdp`

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, SOLVERS)
        if self.solver == "sdp":
            require_sdp_solver("method.solver=sdp", instead="give method.solver=newton")

    @property
    def is_thread_safe(self) -> bool:
        return super().is_thread_safe and self.solver != "sdp"  # All seeds share its program.

    def start(self) -> State:
        cost = self.problem.cost
        p = svec_size(cost.n + cost.m)
        q = svec_size(cost.n)
        return {"gain": self.problem.K0, "G": np.zeros((p, p)), "C": np.zeros((p, q))}

    def estimated_operator(self, state: State) -> Array:
        return self.estimate(state["G"], state["C"])[0]

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        moments = batch.moments()
        G, C = state["G"] + moments.G, state["C"] + moments.C
        E, estimates = self.estimate(G, C)
        K = self._optimal_gains(self.problem.cost.discount * E, state["gain"])
        failure = np.where(all_finite(E), Status.NO_SOLUTION, Status.HELD)
        status = np.where(all_finite(K), Status.OK, failure)
        return {"G": G, "C": C} | estimates | accept(state, K, status)

    def estimate(self, G: Array, C: Array) -> tuple[Array, State]:
        """Return Ê, and further estimates for the state. Ê is NaN until the data determine it."""
        return np.ascontiguousarray(solve_gram(G, C).mT), {}

    def _optimal_gains(self, E: Array, start: Array) -> Array:
        """Return the Riccati gain of each estimate, and NaN where there is none."""
        cost = self.problem.cost
        if self.solver == "newton":
            return optimal_gains(E, cost, start)
        P = np.stack([self._program.solve(operator) for operator in E])
        return greedy(q_function(E, cost, P), cost.n)

    @cached_property
    def _program(self) -> "OperatorProgram":
        from mnlqr_cli.core.riccati.sdp import OperatorProgram

        return OperatorProgram(self.problem.cost)
