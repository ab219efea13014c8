"""Least squares, or instrumental variables: a test for sensor noise chooses, for each seed.

A seed starts with least squares. At each review, Durbin's test looks for sensor noise. Once it is
found, that seed turns to instruments for good, from the batch that showed it on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.parts import constants
from mnlqr_cli.methods.parts.instrumental import InstrumentalEstimator, InstrumentalState
from mnlqr_cli.methods.parts.least_squares import LeastSquaresEstimator, LeastSquaresState
from mnlqr_cli.methods.parts.named import merged, of_seeds, packed, unpacked, with_seeds
from mnlqr_cli.methods.parts.sensor_test import sensor_test


class Progress(NamedTuple):
    """How far the estimator has come. The first three are the same for all seeds."""

    transitions: Array  # so far
    reviewed: Array  # the transitions at the last review
    tests: Array  # the reviews that had enough transitions for a test
    has_sensor_noise: Array  # whether the test has found it


class EstimatorState(NamedTuple):
    """The estimator's part of a learner's state.

    Each field's name is the prefix of its entries there.
    """

    least_squares: LeastSquaresState
    instrumental: InstrumentalState
    progress: Progress

    @classmethod
    def of(cls, state: State) -> "EstimatorState":
        """Return the estimator's part of a learner's state."""
        return cls(*(unpacked(name, kind, state) for name, kind in cls.__annotations__.items()))

    def entries(self) -> State:
        """Return the estimator's state as entries of a learner's state."""
        parts = (packed(name, part) for name, part in self._asdict().items())
        return {key: value for part in parts for key, value in part.items()}


class SeedsFit(NamedTuple):
    """The regression of some seeds, which all use one estimator on as many transitions."""

    seeds: Array  # their indices
    regression: Regression
    is_weak: Array  # for each, whether its instruments are too weak to trust


class Observation(NamedTuple):
    """What the estimator makes of one batch."""

    state: EstimatorState
    fits: list[SeedsFit]  # They cover all seeds. There are none unless a review is due.
    was_biased: Array  # (S,): whether this batch has shown sensor noise for the first time


@dataclass(frozen=True, eq=False)
class Estimator:
    """The part of a learner that turns batches into regressions.

    A rule then makes gains of those.
    """

    cost: Cost
    growth: float  # a review waits until the data have grown by this share since the last one
    expects_blow_ups: bool  # whether the data come from gains that may be unstable
    is_coloured: bool = False  # whether the exploration may be correlated with the state

    @property
    def _exact(self) -> LeastSquaresEstimator:
        return LeastSquaresEstimator(self.cost, self.expects_blow_ups)

    @property
    def _instrumental(self) -> InstrumentalEstimator:
        return InstrumentalEstimator(self.cost, self.is_coloured)

    def start(self) -> EstimatorState:
        """Return the state of one seed with no data."""
        progress = Progress(*map(np.array, (0, 0, 0, False)))
        return EstimatorState(self._exact.start(), self._instrumental.start(), progress)

    def dynamics(self, state: EstimatorState) -> Array:
        """Return [Â, B̂] (S, n, d), by the estimator that each seed uses."""
        F = self._exact.dynamics(state.least_squares)
        has_noise = state.progress.has_sensor_noise
        if has_noise.any():
            F = choose(has_noise, self._instrumental.dynamics(state.instrumental), F)
        return F

    def fits(self, state: EstimatorState) -> list[SeedsFit]:
        """Return the fits of all seeds to the data so far, whether or not a review is due."""
        exact, instrumental, progress = state
        regression = Regression(exact.sums, int(progress.transitions[0]))
        has_noise = progress.has_sensor_noise
        of_exact = self._exact_fits(regression, ~has_noise)
        return of_exact + self._instrumental_fits(instrumental, has_noise)

    def observe(self, state: EstimatorState, batch: Batch, gain: Array) -> Observation:
        """Return what one more batch shows. It ran while the learner had that `gain`.

        The state takes the batch in. If a review is due, the result has new fits too.
        """
        exact, instrumental, progress = state
        had_noise = progress.has_sensor_noise
        if progress.transitions[0] == 0:
            exact = self._exact.calibrated(exact, batch)
        if not had_noise.all():
            exact = merged(~had_noise, self._exact.added(exact, batch), exact)
        progress = progress._replace(transitions=progress.transitions + batch.count)

        regression = Regression(exact.sums, int(progress.transitions[0]))
        is_due = progress.transitions[0] >= (1 + self.growth) * progress.reviewed[0]
        if is_due:
            progress, regression = self._tested(progress, regression, exact.lagged)

        has_noise = progress.has_sensor_noise
        is_new = has_noise & ~had_noise
        if is_new.any():
            first = regression.mean, self._exact.variance(exact), exact.reference
            begun = self._instrumental.begun(instrumental, *first)
            instrumental = merged(is_new, begun, instrumental)
        if has_noise.any():
            added = self._instrumental.added(instrumental, batch, gain, is_new)
            instrumental = merged(has_noise, added, instrumental)

        fits: list[SeedsFit] = []
        for fit in self._exact_fits(regression, ~has_noise) if is_due else ():
            reweighed = self._exact.reweighed(of_seeds(exact, fit.seeds), fit.regression)
            exact = with_seeds(exact, fit.seeds, reweighed)
            fits.append(fit)
        for fit in self._instrumental_fits(instrumental, has_noise) if is_due else ():
            better = self._instrumental.reweighed(of_seeds(instrumental, fit.seeds), fit.regression)
            instrumental = with_seeds(instrumental, fit.seeds, better)
            fits.append(fit)
        return Observation(EstimatorState(exact, instrumental, progress), fits, is_new)

    def _tested(
        self, progress: Progress, regression: Regression, lagged: Array
    ) -> tuple[Progress, Regression]:
        """Return the progress and the regression after a test for sensor noise.

        The regression gets the bias that the test has not ruled out.
        """
        can_test = bool(progress.transitions[0] >= constants.ROWS_TO_TEST * len(self.cost.H))
        progress = progress._replace(reviewed=progress.transitions, tests=progress.tests + can_test)
        if not can_test or progress.has_sensor_noise.all():
            return progress, regression
        level = constants.level_at(int(progress.tests[0]), constants.SENSOR_LEVEL)
        test = sensor_test(regression, lagged, level)
        has_noise = progress.has_sensor_noise | test.shows_noise
        return progress._replace(has_sensor_noise=has_noise), regression.with_bias(test.bias)

    def _exact_fits(self, regression: Regression, is_exact: Array) -> list[SeedsFit]:
        """Return one fit for the seeds that use least squares, if there are any."""
        if not len(seeds := np.flatnonzero(is_exact)):
            return []
        return [SeedsFit(seeds, regression[seeds], np.zeros(len(seeds), bool))]

    def _instrumental_fits(self, state: InstrumentalState, has_noise: Array) -> list[SeedsFit]:
        """Return a fit for each set of seeds that have found the noise together."""
        fits = []
        for rows in np.unique(state.rows[has_noise]):
            seeds = np.flatnonzero(has_noise & (state.rows == rows))
            own = of_seeds(state, seeds)
            regression = self._instrumental.regression(own, int(rows))
            fits.append(SeedsFit(seeds, regression, self._instrumental.is_weak(own, regression)))
        return fits
