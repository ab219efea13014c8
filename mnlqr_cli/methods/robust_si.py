"""Robust system identification: estimate, design, verdict. A gain is taken only if it passes."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.check import check
from mnlqr_cli.core.estimation.design import WIDER, Design, cautious_gains
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.plausible import Stream, draw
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
ROWS_TO_SHOW = 10  # for each signal: fewer can make a stable gain look so


@dataclass(frozen=True, eq=False)
class RobustIdentification(SensingLearner):
    caution: float  # the verdict's draws are spread this many times wider than the errors
    risk: float  # the share of them that a gain may leave unstable
    unseen_noise: float  # the variance, relative to B, of input noise that no data have shown

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.caution < np.inf:
            raise InputError("method.caution must be a finite number above 0")
        if not 0 <= self.risk < MAX_RISK:
            raise InputError(f"method.risk must be 0 or more, and below {MAX_RISK}")
        if not self.unseen_noise >= 0:
            raise InputError("method.unseen_noise must be 0 or more")

    def revise(self, regression: Regression, state: State, batch: Batch) -> State:
        K, is_taken = state["gain"].copy(), np.zeros(len(state["gain"]), bool)
        for some in reviewable(regression, DRAWS):
            K[some], is_taken[some] = self._reviewed(regression[some], K[some])
        return taken_if(is_taken, K, state)

    def _reviewed(self, regression: Regression, last: Array) -> tuple[Array, Array]:
        estimate, optimum, design = self._estimated(regression)
        K = optimum.K.copy()
        failures = design.failures(Controller.static(K))
        unsure = np.flatnonzero(optimum.stable & (failures > design.risk))
        if len(unsure):
            K[unsure] = self._cautious(regression[unsure])

        fresh = draw(estimate, DRAWS, Stream.CHECK, spread=self.caution)
        stable = check(fresh, Controller.static(K)).mean_square.mean(axis=-1)
        passes = 1 - stable <= self.risk
        if len(unsure):  # A gain can be so cautious that the last one is better.
            problem = estimate.regulation(self.problem.cost)[unsure]
            passes[unsure] &= problem.cost(K[unsure]) <= problem.cost(last[unsure])
        if not passes.all() and regression.count >= ROWS_TO_SHOW * len(self.problem.cost.H):
            # A gain that the data show to be unstable gives way to one that is likely stable.
            is_unstable = np.isinf(estimate.regulation(self.problem.cost).cost(last))
            if is_unstable.any():
                old = check(fresh, Controller.static(last)).mean_square.mean(axis=-1)
                passes |= is_unstable & (old <= SHOWN_UNSTABLE) & (stable > 0.5)
        return K, passes

    def _cautious(self, regression: Regression) -> Array:
        """For the few seeds whose Riccati gain is in doubt, so the others cost no search."""
        estimate, optimum, design = self._estimated(regression)
        gains = cautious_gains(estimate, estimate.regulation(self.problem.cost), optimum)
        return design.best_of(map(Controller.static, gains)).controller.D

    def _estimated(self, regression: Regression) -> tuple[Estimate, Gains, Design]:
        cost = self.problem.cost
        estimate, optimum = for_cost(Estimate.of_sums(regression, self.unseen_noise), cost)
        plausible = draw(estimate, DRAWS, Stream.DESIGN, spread=WIDER * self.caution)
        # The design aims at half of the risk, so that its gain passes the check on fresh draws.
        return estimate, optimum, Design([plausible], cost, UNSHOWN, self.risk / 2)
