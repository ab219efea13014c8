"""The estimator for states with white sensor noise: instrumental variables in two stages.

Its regressions are those of least squares, with an instrument in the place of z. The instrument is
what the step before and the exploration predict of z. core/estimation/sensor.py has the algebra.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.batch import Batch, InstrumentedMoments, Instruments
from mnlqr_cli.core.estimation import sensor
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import tested_weights
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.methods.parts import constants
from mnlqr_cli.methods.parts.named import merged

SETTLING_PASSES = 3  # over the first batch, since the instruments and the fit depend on each other


class InstrumentalState(NamedTuple):
    """The sums so far, and the instruments for the next batch.

    The first eight fields are the `InstrumentedMoments`, and the next five the `Instruments`.
    """

    G: Array
    C: Array
    Y: Array
    regressors: Array
    residuals: Array
    cross: Array
    squares: Array
    linear: Array
    variance: Array
    mean: Array
    predictor: Array
    policy: Array
    carry: Array
    reference: Array  # as for least squares
    zz: Array  # Σ zzᵀ, unweighted
    own_error: Array  # Σ ‖u − Ky‖², under the learner's own gains
    transitions: Array  # in those two sums
    rows: Array  # the transitions in the other sums: those that have a step before

    @property
    def moments(self) -> InstrumentedMoments:
        return InstrumentedMoments.of(self[:8])

    @property
    def instruments(self) -> Instruments:
        return Instruments(*self[8:13])

    @property
    def input_covariance(self) -> Array:
        """The weighted mean of uuᵀ: (S, m, m). It is NaN for a seed with no data."""
        n, d = self.cross.shape[1:]
        return np.asarray(self.linear[:, n:, d + n : 2 * d] / self.regressors[:, -1, None, None])


@dataclass(frozen=True, eq=False)
class InstrumentalEstimator:
    """The estimator. Each of its methods takes a state, and leaves that as it is."""

    cost: Cost
    is_coloured: bool = False  # whether the exploration may be correlated with the state

    def start(self) -> InstrumentalState:
        """Return the state of one seed with no data."""
        n = self.cost.n
        m = self.cost.m
        d = len(self.cost.H)
        p = svec_size(d) + 1
        q = svec_size(n)
        sums = (p, p), (p, q), (q, q), (p,), (q,), (n, d), (p, p - 1), (d, 2 * d + n)
        instruments = (p,), (n, d), (n, d), (m, n), ()
        floats = map(np.zeros, (*sums, *instruments, (p,), (d, d), ()))
        state = InstrumentalState._make([*floats, np.array(0), np.array(0)])
        return state._replace(variance=np.eye(p)[-1])

    def begun(
        self, state: InstrumentalState, fit: Array, variance: Array, reference: Array
    ) -> InstrumentalState:
        """Return a state that starts from the `fit` of least squares.

        That fit is biased, but predicts the next y well.
        """
        return state._replace(mean=fit, predictor=fit, variance=variance, reference=reference)

    def added(
        self, state: InstrumentalState, batch: Batch, gain: Array, is_first: Array
    ) -> InstrumentalState:
        """Return the state with the sums of one more batch.

        A seed for which the batch `is_first` settles its instruments on it beforehand.
        """
        state = _with_policy(state, batch, gain)
        if self.is_coloured:  # A regression of u on y would take some of ν for feedback.
            state = state._replace(policy=np.array(gain))
        for _ in range(SETTLING_PASSES if is_first.any() else 0):
            trial = _with_sums(state, batch)
            regression = self.regression(trial, batch.linked)
            better = self.reweighed(trial, regression).instruments
            state = merged(is_first, state._replace(**better._asdict()), state)
        return _with_sums(state, batch)

    def regression(self, state: InstrumentalState, rows: int) -> Regression:
        """Return the regression of seeds whose sums hold that many rows."""
        return sensor.two_stage(state.moments, max(rows, 1))

    def dynamics(self, state: InstrumentalState) -> Array:
        """Return [Â, B̂] (S, n, d)."""
        return self.regression(state, 1).mean

    def is_weak(self, state: InstrumentalState, regression: Regression) -> Array:
        """Return whether the instruments predict some direction of z too little to be trusted."""
        return np.asarray(sensor.strength(state.moments, regression) < constants.LEAST_STRENGTH)

    def reweighed(self, state: InstrumentalState, regression: Regression) -> InstrumentalState:
        """Return the state with the instruments and the weights that the sums so far call for."""
        weighting = tested_weights(regression, state.reference, self.cost.Q)
        better = sensor.next_instruments(state.moments, regression, weighting, state.instruments)
        return state._replace(**better._asdict())


def _with_sums(state: InstrumentalState, batch: Batch) -> InstrumentalState:
    sums, *others = batch.instrumented_moments(state.instruments)
    return InstrumentalState._make([*map(np.add, state[:8], (*sums, *others)), *state[8:]])


def _with_policy(state: InstrumentalState, batch: Batch, gain: Array) -> InstrumentalState:
    """Return the state with the gain that made the inputs.

    That gain tells the exploration from the feedback, which holds the sensor's noise.
    """
    new = batch.linear_moments().zz
    zz = state.zz + new
    own_error = state.own_error + sensor.input_error(new, gain)
    count = state.transitions + batch.count
    policy = sensor.policy_of(zz, own_error, gain, count)
    rows = state.rows + batch.linked
    return state._replace(zz=zz, own_error=own_error, transitions=count, policy=policy, rows=rows)
