"""The estimator for exact states: weighted least squares in two stages.

The mean F = [A, B] comes from the regression of x₊ on z, and the noise from that of the residuals'
squares on zzᵀ. A transition weighs one over the predicted size of its residual.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, least_squares, solve_gram
from mnlqr_cli.core.algebra.svec import svec, svec_size, unsvec
from mnlqr_cli.core.data.batch import Batch, WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import calibrate, tested_weights, unweighted
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.methods.parts import constants


class LeastSquaresState(NamedTuple):
    """The sums so far, and the weights. The first six fields are the `WeightedMoments`."""

    G: Array
    C: Array
    Y: Array
    regressors: Array
    residuals: Array
    cross: Array
    lagged: Array  # the sums for the sensor test, as in `LaggedMoments`
    variance: Array  # with `mean`, the `Weighting` of the next batch
    mean: Array
    reference: Array  # the mean of (svec(zzᵀ), 1) in the first batch, where the weights are 1

    @property
    def sums(self) -> WeightedMoments:
        return WeightedMoments(*self[:6])


@dataclass(frozen=True, eq=False)
class LeastSquaresEstimator:
    """The estimator. Each of its methods takes a state, and leaves that as it is."""

    cost: Cost
    expects_blow_ups: bool  # whether the data come from gains that may be unstable

    def start(self) -> LeastSquaresState:
        """Return the state of one seed with no data."""
        n = self.cost.n
        d = len(self.cost.H)
        p = svec_size(d) + 1
        q = svec_size(n)
        sums = (p, p), (p, q), (q, q), (p,), (q,), (n, d)
        return LeastSquaresState(*map(np.zeros, (*sums, (d + n, d + 2 * n), (p,), (n, d), (p,))))

    def calibrated(self, state: LeastSquaresState, batch: Batch) -> LeastSquaresState:
        """Return the state with weights for the first batch, which come from that batch itself."""
        weighting, reference = calibrate(
            batch,
            unweighted(state.mean.shape, two_stage=True),
            self.weights,
            sums=lambda weights: batch.lagged_moments(weights).sums,
        )
        assert weighting.mean is not None
        return state._replace(variance=weighting.variance, mean=weighting.mean, reference=reference)

    def added(self, state: LeastSquaresState, batch: Batch) -> LeastSquaresState:
        """Return the state with the sums of one more batch."""
        sums, lagged = batch.lagged_moments(self._weighting(state, batch))
        totals = map(np.add, state[:7], (*sums, lagged))
        return LeastSquaresState._make([*totals, *state[7:]])

    def dynamics(self, state: LeastSquaresState) -> Array:
        """Return [Â, B̂] (S, n, d)."""
        return least_squares(unsvec(state.regressors[:, :-1]), state.cross)

    def reweighed(self, state: LeastSquaresState, regression: Regression) -> LeastSquaresState:
        """Return the state with the weights and the mean that the sums so far call for."""
        variance, mean = self.weights(regression, state.reference)
        assert mean is not None
        return state._replace(variance=variance, mean=mean)

    def weights(self, regression: Regression, reference: Array) -> Weighting:
        """Return equal weights, until the data show that the noise grows with z."""
        return tested_weights(regression, reference, self.cost.Q)

    def variance(self, state: LeastSquaresState) -> Array:
        """Return the predicted size of a residual. With blow-ups, far rows weigh less."""
        if not self.expects_blow_ups:
            return state.variance
        d = len(self.cost.H)
        white = solve_gram(unsvec(state.reference[:, :-1]), np.eye(d))
        size = svec(choose(all_finite(white), white, 0.0)) / d  # of z, over that in the first batch
        return np.asarray(state.variance + np.pad(size / constants.FAR, ((0, 0), (0, 1))))

    def _weighting(self, state: LeastSquaresState, batch: Batch) -> Weighting:
        """Return the weights for this batch, and the model from which its residuals are measured.

        In a blow-up, the error of the last fit would pass for multiplicative noise. So where
        blow-ups are expected, that model is a fit that includes this batch.
        """
        weighting = Weighting(self.variance(state), state.mean)
        if not self.expects_blow_ups:
            return weighting
        new = batch.lagged_moments(weighting).sums
        Z = unsvec((state.regressors + new.regressors)[:, :-1])
        F = solve_gram(Z, (state.cross + new.cross).mT).mT
        return weighting._replace(mean=choose(all_finite(F), F, state.mean))
