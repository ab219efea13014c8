"""A reviewing learner that tests its data for sensor noise, and then turns to instruments.

A seed whose data show such noise drops its sums, which are biased. From that batch on, the same
entries of its state hold instrumented sums. All that the sensor adds is named "sensor/...".
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose, inner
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
LEAST_STRENGTH = float(os.environ.get("LS",10.0))  # Staiger and Stock's rule: weaker instruments understate their own error

_INSTRUMENTED = (*WeightedMoments._fields, "sensor/squares", "sensor/linear")
_INSTRUMENTS = ("variance", "mean", "sensor/predictor", "sensor/policy", "sensor/carry")


@dataclass(frozen=True, eq=False)
class SensingLearner(ReviewingLearner):
    two_stage: ClassVar[bool] = True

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
        state |= {"found": np.array(False), "in_doubt": np.array(False), "rows": np.array(0), "count": np.array(0)}
        state |= {"carry": np.array(0.0), "own_error": np.array(0.0)}
        return super().start() | {f"sensor/{name}": value for name, value in state.items()}

    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        return tested_weights(regression, reference, self.problem.cost.Q)

    def estimated_dynamics(self, state: State) -> Array | None:
        exact, instrumented = super().estimated_dynamics(state), _moments(state)
        assert exact is not None
        return choose(state["sensor/found"], sensor.two_stage(instrumented, 1).mean, exact)

    def update(self, state: State, batch: Batch) -> State:
        state = self.calibrated(state, batch, lambda weighting: batch.lagged_moments(weighting).sums)
        weighting, known = self.weighting(state, batch), state["sensor/found"]
        state = state | {"count": state["count"] + batch.count}
        exact = None
        if not known.all():
            sums, lagged = batch.lagged_moments(weighting)
            state |= _added(state, sums._asdict() | {"sensor/lagged": lagged}, ~known)
            exact = Regression(_moments(state).sums, int(state["count"][0]))
        if exact is not None and self.is_due(state):
            shows, is_blind = sensor.lag_test(exact, state["sensor/lagged"])
            state |= _started_anew(state, shows & ~known) | {"sensor/in_doubt": is_blind}
        if state["sensor/found"].any():
            state = self._with_instrumented(state, batch, weighting, state["sensor/found"] & ~known)
        return self._after_review(state, batch, exact) if self.is_due(state) else state

    def _with_instrumented(
        self, state: State, batch: Batch, weighting: Weighting, is_new: Array
    ) -> State:
        found, zz, gain = state["sensor/found"], batch.linear_moments().zz, state["gain"]
        error = np.concatenate([-gain, np.broadcast_to(np.eye(gain.shape[1]), (len(gain),) + gain.shape[1:2] * 2)], -1)
        new = {"zz": zz, "own_error": inner(error @ zz, error), "count": batch.count, "rows": batch.linked}
        state = state | _added(state, {f"sensor/{name}": value for name, value in new.items()}, found)
        policy = sensor.policy_of(state["sensor/zz"], state["sensor/own_error"], gain, state["sensor/count"])
        instruments = _instruments(state)._replace(variance=weighting.variance, policy=policy)

        def sums_under(instruments: Instruments) -> State:
            first, *rest = batch.instrumented_moments(instruments)
            return state | _added(state, dict(zip(_INSTRUMENTED, (*first, *rest), strict=True)), found)

        for _ in range(PASSES if is_new.any() else 0):
            trial = sums_under(instruments) | dict(zip(_INSTRUMENTS, instruments, strict=True))
            better = self._next_instruments(trial, max(batch.linked, 1))[1]
            instruments = Instruments(*(choose(is_new, *pair) for pair in zip(better, instruments, strict=True)))
        return sums_under(instruments) | {
            key: choose(is_new, value, state[key]) for key, value in zip(_INSTRUMENTS, instruments, strict=True)
        }

    def _after_review(self, state: State, batch: Batch, exact: Regression | None) -> State:
        changes = {key: state[key].copy() for key in (*_INSTRUMENTS, "sensor/in_doubt")}
        changes["status"] = np.full_like(state["status"], Status.HELD)

        def change(seeds: Array, new: State) -> None:
            for key, value in new.items():
                changes.setdefault(key, state[key].copy())[seeds] = value

        for seeds, rows in _alike(state):
            own = _of_seeds(state, seeds)
            if rows is None:
                assert exact is not None
                regression = exact[seeds]
                change(seeds, self.reweigh(regression, own["reference"])._asdict())
            else:
                regression, instruments = self._next_instruments(own, rows)
                change(seeds, dict(zip(_INSTRUMENTS, instruments, strict=True)))
                strength = sensor.strength(_moments(own), regression)
                change(seeds, {"sensor/in_doubt": ~(strength >= LEAST_STRENGTH)})
                if os.environ.get("DBG"): print("strength", np.quantile(strength,[0,.5,1]).round(1))
            if len(sure := np.flatnonzero(~changes["sensor/in_doubt"][seeds])):
                change(seeds[sure], self.revise(regression[sure], _of_seeds(own, sure), batch))
        return state | changes | {"reviewed": state["count"]}

    def _next_instruments(self, state: State, rows: int) -> tuple[Regression, Instruments]:
        moments = _moments(state)
        regression = sensor.two_stage(moments, rows)
        weighting = self.reweigh(regression, state["reference"])
        return regression, sensor.next_instruments(moments, regression, weighting, _instruments(state))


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


def _alike(state: State) -> Iterator[tuple[Array, int | None]]:
    """The seeds with exact states; and the others, by the transitions that their sums hold."""
    found, rows = state["sensor/found"], state["sensor/rows"]
    if not found.all():
        yield np.flatnonzero(~found), None
    for count in np.unique(rows[found]):
        yield np.flatnonzero(found & (rows == count)), max(int(count), 1)
