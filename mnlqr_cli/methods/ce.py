"""Certainty equivalence: least squares for A and B, then the ordinary Riccati gain."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, least_squares
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.riccati.doubling import riccati_gains
from mnlqr_cli.methods.base import Learner, State, Status, accept


@dataclass(frozen=True, eq=False)
class CertaintyEquivalence(Learner):
    """The method `ce`. Its state holds the sums of least squares."""

    def start(self) -> State:
        m, n = self.problem.K0.shape
        return {"gain": self.problem.K0, "zz": np.zeros((n + m, n + m)), "xz": np.zeros((n, n + m))}

    def estimated_dynamics(self, state: State) -> Array:
        return least_squares(state["zz"], state["xz"])

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        sums = batch.linear_moments()
        zz, xz = state["zz"] + sums.zz, state["xz"] + sums.xz
        F = least_squares(zz, xz)
        K = riccati_gains(np.sqrt(self.problem.cost.discount) * F, self.problem.cost)
        failure = np.where(all_finite(F), Status.NO_SOLUTION, Status.HELD)
        return {"zz": zz, "xz": xz} | accept(state, K, np.where(all_finite(K), Status.OK, failure))
