"""Covariance-parameterized LQR with a regularizer, after Zhao, Chiuso and Dörfler (2025).

With Φ = mean zzᵀ, a gain is written as [I; K] = ΦV, and its closed loop on the data has the
covariance Σ. The paper adds λ tr(VΣVᵀΦ) to the cost. In terms of K, that is the Riccati gain of the
least-squares model for the weight H + λΦ⁻¹ on z.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import all_finite, choose, solve_gram
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.riccati.feedback import gains_of_models
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State, Status, accept
from mnlqr_cli.methods.ce import CertaintyEquivalence


@dataclass(frozen=True, eq=False)
class RegularizedCovariance(CertaintyEquivalence):
    """The method `regularized`."""

    weight: float  # λ = weight · samples^(−decay)
    decay: float

    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not (0 <= self.weight < np.inf and 0 <= self.decay < np.inf):
            raise InputError("method.weight and method.decay must be finite numbers, 0 or more")

    def start(self) -> State:
        return super().start() | {"count": np.array(0)}

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        new = batch.linear_moments()
        H = self.problem.cost.H
        sums = {"zz": state["zz"] + new.zz, "xz": state["xz"] + new.xz}
        count = state["count"] + batch.count
        F = self.estimated_dynamics(sums)
        weight = self.weight * count[0] ** -self.decay
        penalty = weight * solve_gram(sums["zz"] / count[0], np.eye(len(H)))
        K = gains_of_models(F, self.problem.cost, penalty=choose(all_finite(F), penalty, 0.0))
        failure = np.where(all_finite(F), Status.NO_SOLUTION, Status.HELD)
        status = np.where(all_finite(K), Status.OK, failure)
        return sums | {"count": count} | accept(state, K, status)
