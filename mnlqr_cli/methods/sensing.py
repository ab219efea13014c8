"""A learner that is an estimator and a rule. The estimator allows for sensor noise."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.methods.parts import older
from mnlqr_cli.methods.parts.estimator import Estimator, EstimatorState, Observation
from mnlqr_cli.methods.parts.waiting import MISSING, Missing
from mnlqr_cli.methods.reviewing import reviewable


@dataclass(frozen=True, eq=False)
class SensingLearner(Learner):
    """A learner with an `Estimator`. A subclass gives the rule that turns its fits into gains.

    Its state says under `missing_evidence` why a seed's status is `held`.
    """

    growth: float  # a review waits until the data have grown by this share since the last one

    _expects_blow_ups: ClassVar[bool] = False
    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 <= self.growth < np.inf:
            raise InputError("method.growth must be a finite number, 0 or more")

    def start(self) -> State:
        first = {"gain": self.problem.K0, MISSING: np.array(Missing.DATA)}
        return self._estimator.start().entries() | first

    def estimated_dynamics(self, state: State) -> Array | None:
        return self._estimator.dynamics(EstimatorState.of(state))

    def estimated_operator(self, state: State) -> Array | None:
        cost = self.problem.cost
        E = np.full((len(state["gain"]), svec_size(cost.n), len(cost.h)), np.nan)
        for fit in self._estimator.fits(EstimatorState.of(state)):
            for some in reviewable(fit.regression, draws=1, can_wait=False):
                estimate = Estimate.of_sums(fit.regression[some], unseen_noise=np.inf)
                E[fit.seeds[some]] = for_cost(estimate, cost)[0].operator
        return E

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        data = self.problem.data
        gain = state["gain"]
        # Under such exploration the estimator takes the feedback as given, and here that is K0.
        if data is not None and data.is_exploration_coloured and not data.on_policy:
            gain = np.broadcast_to(self.problem.K0, gain.shape)
        seen = self._estimator.observe(EstimatorState.of(state), batch, gain)
        state = state | seen.state.entries()
        if not seen.fits:
            return state
        state |= self._reviewed(state, batch, seen)
        status = np.where(state[MISSING] == Missing.NOTHING, Status.OK, Status.HELD)
        return state | {"status": status}

    @property
    def _estimator(self) -> Estimator:
        data = self.problem.data
        is_coloured = data is not None and data.is_exploration_coloured
        return Estimator(self.problem.cost, self.growth, self._expects_blow_ups, is_coloured)

    @abstractmethod
    def _reviewed(self, state: State, batch: Batch, seen: Observation) -> State:
        """Apply the rule, and return what it changes: at least `gain` and `missing_evidence`."""

    def _from_checkpoint(self, stored: State, first: State) -> State:
        if not older.is_older(stored):
            return stored
        estimator = older.estimator_state(stored, EstimatorState.of(first))
        kept = {key: stored[key] for key in first if key in stored}
        return first | kept | estimator.entries()

    def _doubts_of_run(self, system_name: str, iterations: int, is_observer: bool) -> list[str]:
        data = self.problem.data
        if not (data and is_observer and data.on_policy and data.is_exploration_coloured):
            return []
        return [
            f"cannot tell data.exploration={data.exploration} from another method's feedback, so "
            "its instruments do not hold under sensor noise. Run it as the method, and not as an "
            "observer, or use data=off_policy."
        ]


def trusted_fits(
    seen: Observation, draws: int, can_wait: bool
) -> Iterator[tuple[Array, Regression]]:
    """Yield the seeds that a rule can decide on, and their regression.

    The groups are small enough to bound the memory of their sampled plants.
    """
    for fit in seen.fits:
        for some in reviewable(fit.regression, draws, can_wait):
            if len(some := some[~fit.is_weak[some]]):
                yield fit.seeds[some], fit.regression[some]


def missing_so_far(seen: Observation) -> Array:
    """Return the evidence that each seed lacks, unless it is among the `trusted_fits`."""
    missing = np.full(len(seen.was_biased), Missing.DATA)
    for fit in seen.fits:
        missing[fit.seeds[fit.is_weak]] = Missing.INSTRUMENTS
    return missing
