"""System identification in two weighted stages.

First the mean F = [A, B], by regression of x₊ on z. Then the noise, by regression of the
residuals' squares on zzᵀ. Together, 𝓔(Z) = F Z Fᵀ + (noise)(Z). The products of mean and noise
that swamp a direct regression of x₊x₊ᵀ never arise. Each batch's residuals are taken from the
estimate of F before it, which adds an error of the order log(N)/N after N transitions.
"""

from dataclasses import dataclass
from typing import ClassVar

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.riccati.operators import optimal_gains
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.weighted import WeightedLearner


@dataclass(frozen=True, eq=False)
class WeightedIdentification(WeightedLearner):
    """The method `weighted_si`."""

    two_stage: ClassVar[bool] = True

    def estimated_operator(self, state: State) -> Array:
        return self.operator(self.stored_regression(state))

    def operator(self, regression: Regression) -> Array:
        return regression.two_stage_operator

    def propose(self, regression: Regression, K: Array) -> Array:
        return optimal_gains(regression.two_stage_operator, self.problem.cost, K)

    def standard_error(self, regression: Regression, P: Array, Z: Array) -> Array:
        return regression.two_stage_error(P, Z)
