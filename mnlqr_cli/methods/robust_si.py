"""Robust system identification: estimate, design, verdict. A gain is taken only if it passes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.data.batch import Weighting
from mnlqr_cli.errors import InputError
from mnlqr_cli.estimation.check import check
from mnlqr_cli.estimation.design import WIDER, Design, cautious_gains
from mnlqr_cli.estimation.estimate import Estimate, for_cost
from mnlqr_cli.estimation.plausible import Stream, draw
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.weights import tested_weights
from mnlqr_cli.methods.reviewing import ReviewingLearner
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array

DRAWS = 100
MAX_RISK = 0.25
UNSHOWN = 1e6  # a gain that fails the check is never taken, so any that passes is better
ROWS_PER_SIGNAL = 3  # before the first review
FLOATS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class RobustIdentification(ReviewingLearner):
    caution: float  # the verdict's draws are spread this many times wider than the errors
    risk: float  # the share of them that a gain may leave unstable
    unseen_noise: float  # the variance, relative to B, of input noise that no data have shown

    two_stage: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.caution < np.inf:
            raise InputError("method.caution must be a finite number above 0")
        if not 0 <= self.risk < MAX_RISK:
            raise InputError(f"method.risk must be 0 or more, and below {MAX_RISK}")
        if not self.unseen_noise >= 0:
            raise InputError("method.unseen_noise must be 0 or more")

    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        return tested_weights(regression, reference, self.problem.cost.Q)

    def review(self, regression: Regression, K: Array) -> tuple[Array, Array]:
        cost, K, is_taken = self.problem.cost, K.copy(), np.zeros(len(K), bool)
        is_enough = regression.count >= ROWS_PER_SIGNAL * len(cost.H)
        seeds = np.flatnonzero(regression.is_determined & is_enough)
        at_once = max(1, FLOATS_AT_ONCE // (DRAWS * cost.n**3))
        for first in range(0, len(seeds), at_once):
            some = seeds[first : first + at_once]
            K[some], is_taken[some] = self._reviewed(regression[some], K[some])
        return K, is_taken

    def _reviewed(self, regression: Regression, last: Array) -> tuple[Array, Array]:
        cost = self.problem.cost
        estimate, optimum = for_cost(Estimate.of_sums(regression, self.unseen_noise), cost)
        problem = estimate.regulation(cost)

        plausible = draw(estimate, DRAWS, Stream.DESIGN, spread=WIDER * self.caution)
        candidates = map(Controller.static, cautious_gains(estimate, problem, optimum))
        gain = Design([plausible], cost, UNSHOWN, self.risk).best_of(candidates).controller

        stable = check(draw(estimate, DRAWS, Stream.CHECK, spread=self.caution), gain).mean_square
        passes = 1 - stable.mean(axis=-1) <= self.risk
        # A gain can be so cautious that the last one is better.
        is_optimum = (gain.D == optimum.K).all(axis=(1, 2))
        return gain.D, passes & (is_optimum | (problem.cost(gain.D) < problem.cost(last)))
