"""A learner that keeps weighted sums, and reviews its gain and its weights as they grow."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, least_squares
from mnlqr_cli.core.algebra.svec import svec_size, unsvec
from mnlqr_cli.core.data.batch import Batch, WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import calibrate, unweighted
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, Status, accept
from mnlqr_cli.methods.parts.constants import ROWS_PER_SIGNAL

FLOATS_AT_ONCE = 1_000_000  # bounds the memory of a review


def least_transitions(d: int) -> int:
    """Return how many transitions a regression of the noise needs: ten for each regressor.

    With fewer, its standard errors are guesses.
    """
    return 10 * (svec_size(d) + 1)


@dataclass(frozen=True, eq=False)
class ReviewingLearner(Learner):
    """The base of the weighted methods.

    A subclass says how a review changes the gain and the weights.
    """

    growth: float  # a review waits until the data have grown by this share since the last one

    two_stage: ClassVar[bool]
    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 <= self.growth < np.inf:
            raise InputError("method.growth must be a finite number, 0 or more")

    @abstractmethod
    def revise(self, regression: Regression, state: State, batch: Batch) -> State:
        """Return the gain and the status after a review."""

    @abstractmethod
    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        """Return the weights of the next batches."""

    def start(self) -> State:
        n = self.problem.cost.n
        d = len(self.problem.cost.H)
        p = svec_size(d) + 1
        q = svec_size(n)
        shapes: dict[str, tuple[int, ...]] = {
            "G": (p, p),
            "C": (p, q),
            "Y": (q, q),
            "regressors": (p,),
            "residuals": (q,),
            "cross": (n, d),
            "variance": (p,),
            "mean": (n, d),
            "reference": (p,),
        }
        state = {key: np.zeros(shape) for key, shape in shapes.items()}
        return state | {"gain": self.problem.K0, "count": np.array(0), "reviewed": np.array(0)}

    def estimated_dynamics(self, state: State) -> Array | None:
        Z = unsvec(state["regressors"][:, :-1])
        return least_squares(Z, state["cross"]) if self.two_stage else None

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        state = self.calibrated(state, batch)
        new = batch.weighted_moments(self.weighting(state, batch))._asdict()
        sums = {key: state[key] + value for key, value in new.items()}
        state = state | sums | {"count": state["count"] + batch.count}
        if not self.is_due(state):
            return state
        regression = self.stored_regression(state)
        state |= self.revise(regression, state, batch)
        state |= _stored(self.reweigh(regression, state["reference"]))
        return state | {"reviewed": state["count"]}

    def stored_regression(self, state: State) -> Regression:
        """Return the regression of all transitions so far."""
        sums = WeightedMoments(*(state[key] for key in WeightedMoments._fields))
        return Regression(sums, int(state["count"][0]))

    def calibrated(self, state: State, batch: Batch) -> State:
        """Return the state with weights for the first batch, which come from that batch itself."""
        if state["count"][0] > 0:
            return state
        first = unweighted(state["mean"].shape, two_stage=self.two_stage)
        weighting, reference = calibrate(batch, first, self.reweigh)
        return state | _stored(weighting) | {"reference": reference}

    def is_due(self, state: State) -> bool:
        """Return whether the data have grown enough for the next review."""
        return bool(state["count"][0] >= (1 + self.growth) * state["reviewed"][0])

    def weighting(self, state: State, batch: Batch) -> Weighting:
        """Return the weights that were computed at the last review."""
        return Weighting(state["variance"], state["mean"] if self.two_stage else None)


def taken_if(is_supported: Array, K: Array, state: State) -> State:
    """Return K where the data support it, and elsewhere the last gain with the status `HELD`."""
    return accept(state, K, np.where(is_supported, Status.OK, Status.HELD))


def reviewable(regression: Regression, draws: int, can_wait: bool = True) -> Iterator[Array]:
    """Yield the seeds whose data can be reviewed, in groups that bound their draws' memory."""
    n, d = regression.sums.cross.shape[1:]
    seeds = np.flatnonzero(
        regression.is_determined & (regression.count >= can_wait * ROWS_PER_SIGNAL * d)
    )
    at_once = max(1, FLOATS_AT_ONCE // (draws * n**3))
    return (seeds[first : first + at_once] for first in range(0, len(seeds), at_once))


def _stored(weighting: Weighting) -> State:
    return {key: value for key, value in weighting._asdict().items() if value is not None}
