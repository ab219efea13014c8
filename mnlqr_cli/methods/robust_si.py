"""Robust system identification: estimate, design, verdict. A gain is taken only if it passes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.data.batch import Weighting
from mnlqr_cli.errors import InputError
from mnlqr_cli.estimation.design import design, nominal, warier
from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.squares import is_determined
from mnlqr_cli.estimation.stability import Scrutiny
from mnlqr_cli.estimation.weights import tested_weights
from mnlqr_cli.methods.reviewing import ReviewingLearner
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.plants import Frame

DRAWS = 100
HOPELESS = 0.25  # a Riccati gain that fails on this share of the draws is not worked on
WIDER = 1.25  # than the test's draws are those that a gain is designed for, to pass it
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
        if not 0 <= self.risk < HOPELESS:
            raise InputError(f"method.risk must be 0 or more, and below {HOPELESS}")
        if not self.unseen_noise >= 0:
            raise InputError("method.unseen_noise must be 0 or more")

    def reweigh(self, regression: Regression, reference: Array) -> Weighting:
        return tested_weights(regression, reference, self.problem.cost.Q)

    def review(self, regression: Regression, K: Array) -> tuple[Array, Array]:
        cost, K, shown = self.problem.cost, K.copy(), np.zeros(len(K), bool)
        frame = Frame.plain(cost.n, cost.m)
        seeds = np.flatnonzero(is_determined(regression) & (regression.count >= 3 * len(cost.H)))
        at_once = max(1, FLOATS_AT_ONCE // (DRAWS * cost.n**3))
        for first in range(0, len(seeds), at_once):
            some = seeds[first : first + at_once]
            K[some], shown[some] = self._reviewed(Estimate.of(regression[some], frame), K[some])
        return K, shown

    def _reviewed(self, estimate: Estimate, last: Array) -> tuple[Array, Array]:
        best = nominal(estimate, self.problem.cost)
        estimate, objective, K = best.estimate, best.objective, best.K
        share = self._unstable_share(estimate, K)
        if (is_open := share < HOPELESS).any():
            K = design(best._replace(stabilizes=best.stabilizes & is_open))
            share = share if np.array_equal(K, best.K) else self._unstable_share(estimate, K)
        # Where it just fails, a gain that is designed for the test may pass, and beat the last one.
        if len(near := np.flatnonzero((share > self.risk) & (share < HOPELESS))):
            fitted, wary = estimate.plants[near], warier(best, K, near, WIDER * self.caution)
            near = near[objective[near](fitted, wary[near]) < objective[near](fitted, last[near])]
            K[near], share[near] = wary[near], self._unstable_share(estimate, wary)[near]
        return K, share <= self.risk

    def _unstable_share(self, estimate: Estimate, K: Array) -> Array:
        scrutiny = Scrutiny(estimate, estimate.frame, K, self.unseen_noise)
        return scrutiny.unstable_share(scrutiny.draws(DRAWS, self.caution, self.caution))
