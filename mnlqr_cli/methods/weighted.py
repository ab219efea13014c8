"""What `weighted_pi` and `weighted_si` share: weighted sums, reviews of them, and the guard."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.data.batch import Batch, WeightedMoments, Weighting
from mnlqr_cli.errors import InputError
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.weights import calibrate, reweigh
from mnlqr_cli.methods import guard
from mnlqr_cli.methods.base import Learner, State, Status, accept
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import svec_size


def least_transitions(d: int) -> int:
    """Ten for each regressor. With fewer, the standard errors themselves are guesses."""
    return 10 * (svec_size(d) + 1)


@dataclass(frozen=True, eq=False)
class WeightedLearner(Learner):
    risk: float  # the guard's nominal chance of passing an unstable gain in one review
    growth: float  # a review waits until the data have grown by this share since the last one

    two_stage: ClassVar[bool]

    def __post_init__(self) -> None:
        if not 0 < self.risk <= 1:
            raise InputError("method.risk must be above 0 and at most 1")
        if not 0 <= self.growth < np.inf:
            raise InputError("method.growth must be a finite number, 0 or more")

    @abstractmethod
    def operator(self, regression: Regression) -> Array:
        """What the data say of 𝓔."""

    @abstractmethod
    def propose(self, regression: Regression, K: Array) -> Array:
        """The next gain after K, or NaN."""

    def standard_error(self, regression: Regression, P: Array, Z: Array) -> Array:
        """Of tr(P 𝓔(Z)) as `operator` estimates it."""
        return regression.standard_error(P, Z)

    def start(self) -> State:
        n, d = self.problem.cost.n, len(self.problem.cost.H)
        p, q = svec_size(d) + 1, svec_size(n)
        shapes: dict[str, tuple[int, ...]] = {
            "G": (p, p),
            "C": (p, q),
            "Y": (q, q),
            "regressors": (p,),
        }
        shapes |= {"residuals": (q,), "cross": (n, d), "variance": (p,), "mean": (n, d)}
        shapes |= {"reference": (p,)}
        state = {key: np.zeros(shape) for key, shape in shapes.items()}
        return state | {"gain": self.problem.K0, "count": np.array(0), "reviewed": np.array(0)}

    def update(self, state: State, batch: Batch) -> State:
        seen = int(state["count"][0])
        if seen == 0:
            seeds = len(state["gain"])
            weighting, reference = calibrate(batch, self.problem.cost, seeds, self.two_stage)
            state = state | _stored(weighting) | {"reference": reference}
        weighting = Weighting(state["variance"], state["mean"] if self.two_stage else None)
        new = batch.weighted_moments(weighting)._asdict()
        sums = {key: state[key] + value for key, value in new.items()}
        state = state | sums | {"count": state["count"] + batch.count}
        if seen + batch.count < (1 + self.growth) * state["reviewed"][0]:
            return state
        return state | self._review(state, Regression(WeightedMoments(**sums), seen + batch.count))

    def _review(self, state: State, regression: Regression) -> State:
        cost, K = self.problem.cost, self.propose(regression, state["gain"])
        # Squares have heavy tails, so a small sample tends to understate its own scatter.
        scarcity = least_transitions(len(cost.H)) / regression.count
        supported = (scarcity <= 1) & guard.supports(
            self.operator(regression),
            cost,
            K,
            lambda P, Z: (1 + 2 * scarcity) * self.standard_error(regression, P, Z),
            self.risk,
        )
        weighting = reweigh(regression, state["reference"], cost, self.two_stage)
        decision = accept(state, K, np.where(supported, Status.OK, Status.HELD))
        return decision | _stored(weighting) | {"reviewed": state["count"]}


def _stored(weighting: Weighting) -> State:
    return {key: value for key, value in weighting._asdict().items() if value is not None}
