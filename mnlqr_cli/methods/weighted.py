"""What `weighted_pi` and `weighted_si` share: their weights, and the guard on each gain."""

from abc import abstractmethod
from dataclasses import dataclass

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.batch import Batch, Weighting
from mnlqr_cli.core.estimation import guard
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import fitted_weights
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.reviewing import ReviewingLearner, least_transitions, taken_if


@dataclass(frozen=True, eq=False)
class WeightedLearner(ReviewingLearner):
    """A learner that takes a new gain only if the guard passes it.

    A subclass proposes that gain.
    """

    risk: float  # the guard's nominal chance of passing an unstable gain in one review

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.risk <= 1:
            raise InputError("method.risk must be above 0 and at most 1")

    @abstractmethod
    def operator(self, regression: Regression) -> Array:
        """Return the estimate of the matrix of 𝓔."""

    @abstractmethod
    def propose(self, regression: Regression, K: Array) -> Array:
        """Return the next gain after K, or NaN."""

    def standard_error(self, regression: Regression, P: Array, Z: Array) -> Array:
        """Return the standard error of tr(P 𝓔(Z)), as `operator` estimates it."""
        return regression.standard_error(P, Z)

    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        return fitted_weights(regression, reference, self.problem.cost, self.two_stage)

    def revise(self, regression: Regression, state: State, batch: Batch) -> State:
        K, is_supported = self.review(regression, state["gain"])
        return taken_if(is_supported, K, state)

    def review(self, regression: Regression, K: Array) -> tuple[Array, Array]:
        """Return the next gain after K, and whether the data support it."""
        cost = self.problem.cost
        K = self.propose(regression, K)
        # Squares have heavy tails, so a small sample tends to understate its own scatter.
        scarcity = least_transitions(len(cost.H)) / regression.count
        return K, (scarcity <= 1) & guard.supports(
            self.operator(regression),
            cost,
            K,
            lambda P, Z: (1 + 2 * scarcity) * self.standard_error(regression, P, Z),
            self.risk,
        )
