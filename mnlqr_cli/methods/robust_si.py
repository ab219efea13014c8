"""Robust system identification: estimate, design, verdict. A gain is taken only if it passes."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.check import stable_share
from mnlqr_cli.core.estimation.design import WIDER, Design, cautious_gains
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.plausible import PlausiblePlants, Stream, draw
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.riccati.feedback import Gains
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.reviewing import reviewable, taken_if
from mnlqr_cli.methods.sensing import SensingLearner

DRAWS = 100  # for the design, and as many for the check
MAX_RISK = 0.25  # beyond it, the check would mean nothing
UNSHOWN = 1e6  # a gain that fails the check is never taken, so any that passes is better
SHOWN_UNSTABLE = 0.1  # a gain that stabilizes no more of the draws is not worth keeping
# The check's draws are `caution` times as wide as the errors, and these times that:
IF_ADDITIVE = 0.9  # for F, while no multiplicative noise is seen: its errors are then well known
MEAN_WITH_SENSOR = 1.15  # Instruments understate their errors,
NOISE_WITH_SENSOR = {10_000: 1.75, 40_000: 1.5}  # and those of the noise most, on few transitions.
ROWS_TO_SHOW = 10  # for each signal: fewer can make a stable gain look so


@dataclass(frozen=True, eq=False)
class RobustIdentification(SensingLearner):
    caution: float  # the verdict's draws are spread this many times wider than the errors
    risk: float  # the share of them that a gain may leave unstable
    unseen_noise: float  # the variance, relative to B, of input noise that no data have shown
    trust_K0: bool = True  # whether K0 is held until another gain passes

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.caution < np.inf:
            raise InputError("method.caution must be a finite number above 0")
        if not 0 <= self.risk < MAX_RISK:
            raise InputError(f"method.risk must be 0 or more, and below {MAX_RISK}")
        if not self.unseen_noise >= 0:
            raise InputError("method.unseen_noise must be 0 or more")

    @property
    def waits_for_test(self) -> bool:
        return self.trust_K0

    def start(self) -> State:
        return super().start() | ({} if self.trust_K0 else {"has_passed": np.array(False)})

    def revise(self, regression: Regression, state: State, batch: Batch) -> State:
        K, passes = state["gain"].copy(), np.zeros(len(state["gain"]), bool)
        for some in reviewable(regression, DRAWS):
            K[some], passes[some] = self._reviewed(regression[some], K[some])
        if self.trust_K0:
            return taken_if(passes, K, state)
        has_passed = state["has_passed"] | passes
        for some in reviewable(regression, DRAWS, can_wait=False):
            if len(some := some[~has_passed[some]]):
                K[some], passes[some] = self._likeliest(regression[some]), True
        return taken_if(passes & all_finite(K), K, state) | {"has_passed": has_passed}

    def after_bias(self, state: State, seeds: Array) -> State:
        """The gain in use passed a check that knew nothing of the sensor."""
        if self.trust_K0:
            return {"gain": choose(seeds, self.problem.K0[None], state["gain"])}
        return {"has_passed": state["has_passed"] & ~seeds}

    def _reviewed(self, regression: Regression, last: Array) -> tuple[Array, Array]:
        """A new gain, and whether it is to be taken."""
        estimate, optimum = self._estimated(regression)
        fresh, K = self._plausible(regression, estimate, Stream.CHECK), optimum.K.copy()
        stable = stable_share(fresh, K)
        passes = 1 - stable <= self.risk
        if len(unsure := np.flatnonzero(optimum.stable & ~passes)):
            K[unsure] = self._cautious(regression[unsure])
            stable = stable_share(fresh, K)
            # A gain can be so cautious that the last one is better.
            problem = estimate.regulation(self.problem.cost)[unsure]
            is_better = problem.cost(K[unsure]) <= problem.cost(last[unsure])
            passes[unsure] = (1 - stable[unsure] <= self.risk) & is_better
        can_show = regression.count >= ROWS_TO_SHOW * len(self.problem.cost.H)
        if not passes.all() and can_show and not regression.is_instrumented:
            # A gain that the data show to be unstable gives way to one that is likely stable.
            is_unstable = np.isinf(estimate.regulation(self.problem.cost).cost(last))
            if is_unstable.any():
                is_shown = is_unstable & (stable_share(fresh, last) <= SHOWN_UNSTABLE)
                passes |= is_shown & (stable > 0.5)
        return K, passes

    def _cautious(self, regression: Regression) -> Array:
        """For the few seeds whose Riccati gain is in doubt, so the others cost no search."""
        (estimate, optimum), cost = self._estimated(regression), self.problem.cost
        plausible = self._plausible(regression, estimate, Stream.DESIGN, WIDER)
        # The design aims at half of the risk, so that its gain passes the check on fresh draws.
        design = Design([plausible], cost, UNSHOWN, self.risk / 2)
        gains = cautious_gains(estimate, estimate.regulation(cost), optimum)
        return design.best_of(map(Controller.static, gains)).controller.D

    def _likeliest(self, regression: Regression) -> Array:
        """The gain that is most likely to be stable, of those that cost little more for it."""
        (estimate, optimum), cost = self._estimated(regression), self.problem.cost
        design = Design([draw(estimate, DRAWS, Stream.DESIGN)], cost, unshown=1)
        gains = cautious_gains(estimate, estimate.regulation(cost), optimum)
        return design.best_of(map(Controller.static, gains)).controller.D

    def _estimated(self, regression: Regression) -> tuple[Estimate, Gains]:
        return for_cost(Estimate.of_sums(regression, self.unseen_noise), self.problem.cost)

    def _plausible(
        self, regression: Regression, estimate: Estimate, stream: Stream, wider: float = 1.0
    ) -> PlausiblePlants:
        is_noisy = np.asarray(estimate.choi.any(axis=(1, 2)))
        of_mean, of_noise = np.where(is_noisy, 1.0, IF_ADDITIVE)[:, None, None, None], 1.0
        if regression.is_instrumented:
            of_mean = np.array(MEAN_WITH_SENSOR)
            counts, factors = list(NOISE_WITH_SENSOR), list(NOISE_WITH_SENSOR.values())
            of_noise = float(np.interp(regression.count, counts, factors))
        drawn = draw(estimate, DRAWS, stream, spread=wider * self.caution)
        return replace(
            drawn, errors=of_mean * drawn.errors, noise_errors=of_noise * drawn.noise_errors
        )
