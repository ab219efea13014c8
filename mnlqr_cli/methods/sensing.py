"""A reviewing learner that tests its data for sensor noise, and then turns to instruments.

A seed whose data show such noise drops its sums, which are biased. From that batch on, the same
entries of its state hold instrumented sums. All that the sensor adds is named "sensor/...".
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.batch import (
    Batch,
    InstrumentedMoments,
    Instruments,
    WeightedMoments,
    Weighting,
)
from mnlqr_cli.core.estimation import sensor
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import tested_weights
from mnlqr_cli.methods.base import State, Status
from mnlqr_cli.methods.reviewing import ReviewingLearner

PASSES = 3  # over the batch that showed the noise, to settle its instruments and weights

_INSTRUMENTED = (*WeightedMoments._fields, "sensor/squares", "sensor/linear")
_INSTRUMENTS = ("variance", "mean", "sensor/predictor", "sensor/policy", "sensor/carry")


@dataclass(frozen=True, eq=False)
class SensingLearner(ReviewingLearner):
    two_stage: ClassVar[bool] = True

    @property
    def waits_for_test(self) -> bool:
        """Whether it holds its gain while the test could not see even a dominant sensor noise."""
        return False

    def start(self) -> State:
        n, m, d = self.problem.cost.n, self.problem.cost.m, len(self.problem.cost.H)
        shapes = {
            "lagged": (d + n, d + 2 * n),
            "squares": (svec_size(d) + 1, svec_size(d)),
            "linear": (d, 2 * d + n),
            "predictor": (n, d),
            "policy": (m, n),
            "zz": (d, d),
        }
        state = {name: np.zeros(shape) for name, shape in shapes.items()}
        state |= {
            "found": np.array(False),
            "in_doubt": np.array(True),
            "rows": np.array(0),
            "count": np.array(0),
        }
        state |= {"carry": np.array(0.0), "own_error": np.array(0.0)}
        return super().start() | {f"sensor/{name}": value for name, value in state.items()}

    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        return tested_weights(regression, reference, self.problem.cost.Q)

    def estimated_dynamics(self, state: State) -> Array | None:
        exact, instrumented = super().estimated_dynamics(state), _moments(state)
        assert exact is not None
        return choose(state["sensor/found"], sensor.two_stage(instrumented, 1).mean, exact)

    def update(self, state: State, batch: Batch) -> State:
        state = self.calibrated(state, batch, lambda weights: batch.lagged_moments(weights).sums)
        weighting, known = self.weighting(state, batch), state["sensor/found"]
        state = state | {"count": state["count"] + batch.count}
        if not known.all():
            sums, lagged = batch.lagged_moments(weighting)
            state |= _added(state, sums._asdict() | {"sensor/lagged": lagged}, ~known)
        exact = Regression(_moments(state).sums, int(state["count"][0]))
        if self.is_due(state) and not known.all():
            shows_noise, is_blind = sensor.lag_test(exact, state["sensor/lagged"])
            state |= _started_anew(state, shows_noise & ~known)
            # Once the states have shown themselves, a gain that makes them white casts no doubt.
            state["sensor/in_doubt"] = state["sensor/in_doubt"] & is_blind & self.waits_for_test
        if state["sensor/found"].any():
            state |= _with_policy(state, batch)
            state |= self._instrumented(state, batch, weighting, state["sensor/found"] & ~known)
            state |= self.after_bias(state, state["sensor/found"] & ~known)
        return state | self._review(state, batch, exact) if self.is_due(state) else state

    def after_bias(self, state: State, seeds: Array) -> State:
        """What else changes for the seeds whose earlier gains turn out to rest on biased fits."""
        return {}

    def while_weak(self, state: State) -> State:
        """What a review changes for seeds whose instruments are too weak for a new gain."""
        return {}

    def _instrumented(
        self, state: State, batch: Batch, weighting: Weighting, is_new: Array
    ) -> State:
        """The sums with this batch. The new seeds first find their instruments on it."""

        def sums(state: State) -> State:
            first, *rest = batch.instrumented_moments(_instruments(state))
            new = dict(zip(_INSTRUMENTED, (*first, *rest), strict=True))
            return _added(state, new, state["sensor/found"])

        trial, settled = state | {"variance": weighting.variance}, {}
        for _ in range(PASSES if is_new.any() else 0):
            better = self._next_instruments(trial | sums(trial), max(batch.linked, 1))[1]
            trial |= {key: choose(is_new, value, trial[key]) for key, value in better.items()}
            settled = {key: choose(is_new, value, state[key]) for key, value in better.items()}
        return sums(trial) | settled

    def _review(self, state: State, batch: Batch, exact: Regression) -> State:
        """New weights for all seeds, and a new gain for those whose data can be trusted."""
        changes = {"status": np.full_like(state["status"], Status.HELD), "reviewed": state["count"]}

        def change(seeds: Array, new: State) -> None:
            for key, value in new.items():
                changes.setdefault(key, state[key].copy())[seeds] = value

        for seeds in _alike(state):
            own = _of_seeds(state, seeds)
            if own["sensor/found"][0]:
                regression, new = self._next_instruments(own, max(int(own["sensor/rows"][0]), 1))
                in_doubt = sensor.is_weak(_moments(own), regression)
            else:
                regression, in_doubt = exact[seeds], own["sensor/in_doubt"]
                new = self.reweigh(regression, own["reference"])._asdict()
            change(seeds, new | {"sensor/in_doubt": in_doubt})
            if own["sensor/found"][0]:
                change(seeds[in_doubt], self.while_weak(_of_seeds(own, np.flatnonzero(in_doubt))))
            if len(sure := np.flatnonzero(~in_doubt)):
                change(seeds[sure], self.revise(regression[sure], _of_seeds(own, sure), batch))
        return changes

    def _next_instruments(self, state: State, rows: int) -> tuple[Regression, State]:
        moments = _moments(state)
        regression = sensor.two_stage(moments, rows)
        weighting = self.reweigh(regression, state["reference"])
        instruments = sensor.next_instruments(moments, regression, weighting, _instruments(state))
        return regression, dict(zip(_INSTRUMENTS, instruments, strict=True))


def _with_policy(state: State, batch: Batch) -> State:
    """What tells the exploration from the feedback, which has the sensor's noise in it."""
    zz = batch.linear_moments().zz
    new = {"sensor/zz": zz, "sensor/own_error": sensor.input_error(zz, state["gain"])}
    new |= {"sensor/count": np.array(batch.count), "sensor/rows": np.array(batch.linked)}
    new = _added(state, new, state["sensor/found"])
    policy = sensor.policy_of(
        new["sensor/zz"], new["sensor/own_error"], state["gain"], new["sensor/count"]
    )
    return new | {"sensor/policy": policy}


def _of_seeds(state: State, seeds: Array) -> State:
    return state if len(seeds) == len(state["gain"]) else {k: v[seeds] for k, v in state.items()}


def _moments(state: State) -> InstrumentedMoments:
    return InstrumentedMoments.of(tuple(state[key] for key in _INSTRUMENTED))


def _instruments(state: State) -> Instruments:
    return Instruments(*(state[key] for key in _INSTRUMENTS))


def _added(state: State, new: State, seeds: Array) -> State:
    if seeds.all():
        return {key: state[key] + value for key, value in new.items()}
    return {key: choose(seeds, state[key] + value, state[key]) for key, value in new.items()}


def _started_anew(state: State, seeds: Array) -> State:
    """The biased fit predicts y well, so it makes the first instruments."""
    if not seeds.any():
        return {}
    sums = {key: choose(seeds, 0.0, state[key]) for key in _INSTRUMENTED}
    fit = Regression(_moments(state).sums, 1).mean
    first = {key: choose(seeds, fit, state[key]) for key in ("mean", "sensor/predictor")}
    return sums | first | {"sensor/found": state["sensor/found"] | seeds}


def _alike(state: State) -> list[Array]:
    """The seeds with exact states; and the others, by the transitions that their sums hold."""
    kinds = np.where(state["sensor/found"], state["sensor/rows"], -1)
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
