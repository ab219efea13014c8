"""Policy iteration on Q-functions with weighted instruments.

The Q-function of K obeys gᵀθ + λ = zᵀHz + svec(π(x₊x₊ᵀ))ᵀθ + error, where λ is the cost per step
of any additive noise. The error has mean zero given z, so w(z)² (g, 1) is a valid instrument. The
sums do not depend on K, so every policy is evaluated on all the data so far.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.lyapunov.policy import evaluate, greedy, q_function
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.weighted import WeightedLearner

MAX_IMPROVEMENTS = 1000  # Policy iteration converges in far fewer.


@dataclass(frozen=True, eq=False)
class WeightedPolicyIteration(WeightedLearner):
    """The method `weighted_pi`."""

    improvements: int  # steps of policy iteration in one review

    two_stage: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.improvements <= MAX_IMPROVEMENTS:
            raise InputError(f"method.improvements must be from 1 to {MAX_IMPROVEMENTS}")

    def update(self, state: State, batch: Batch) -> State:
        if batch.is_new:
            return super().update(state, batch)
        return state | self.revise(self.stored_regression(state), state, batch)

    def operator(self, regression: Regression) -> Array:
        return regression.operator

    def propose(self, regression: Regression, K: Array) -> Array:
        """Return the gain after some steps of policy iteration.

        A gain that the data find unstable is replaced by K0 first.
        """
        for _ in range(self.improvements):
            Theta, stable = self.evaluate_policy(regression, K)
            if not stable.all():  # An unstable policy has no Q-function: go back to the first.
                K = choose(stable, K, self.problem.K0[None])
                Theta, _ = self.evaluate_policy(regression, K)
            K = greedy(Theta, self.problem.cost.n)
        return np.asarray(K)

    def evaluate_policy(self, regression: Regression, K: Array) -> tuple[Array, Array]:
        """Return Θ from the instrumental-variable equations, and whether the data find K stable.

        Multiplied by G⁻¹, the equations G(θ, λ) − C Π_Kᵀθ = G(h, 0) shed λ and read
        θ = h + (G⁻¹C) Π_Kᵀθ: a smaller system in svec P = Π_Kᵀθ.
        """
        value = evaluate(regression.operator, self.problem.cost, K)
        return q_function(regression.operator, self.problem.cost, value.P), value.stable
