"""Robust system identification: a gain is taken only if the data show that it does no harm.

K0 is left only if the data show that it is unstable, or that it can be bettered. The new gain is
the least cautious one that is stable on all sampled plants, and on none of them costs much more
than K0. docs/algorithms.md has it as pseudocode.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.parts import constants, hypotheses
from mnlqr_cli.methods.parts.estimator import Observation
from mnlqr_cli.methods.parts.evidence import Evidence, risk_factor
from mnlqr_cli.methods.parts.named import merged, of_seeds, with_seeds
from mnlqr_cli.methods.parts.waiting import Missing
from mnlqr_cli.methods.sensing import SensingLearner, missing_so_far, trusted_fits

MAX_RISK = 0.25  # beyond it, the check would mean nothing


class Standing(NamedTuple):
    """The rule's state. The names are those of its entries in the learner's state."""

    gain: Array
    missing_evidence: Array
    is_gain_safe: Array  # whether the gain in use is a trusted K0, or has passed the check
    is_K0_out: Array  # whether K0 is distrusted, shown to be unstable, or beaten by a Riccati gain


@dataclass(frozen=True, eq=False)
class RobustIdentification(SensingLearner):
    """The method `robust_si`. Its options are in conf/method/robust_si.yaml."""

    caution: float  # the standard errors count this many times
    risk: float  # the share of the sampled plants that a gain may leave unstable
    unseen_noise: float  # the variance, relative to B, of input noise that no data have shown
    trust_K0: bool = True  # whether K0 is held until the data speak against it
    level: float = 0.01  # the chance in a whole run that a test speaks against a faultless K0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.caution < np.inf:
            raise InputError("method.caution must be a finite number above 0")
        if not 0 <= self.risk < MAX_RISK:
            raise InputError(f"method.risk must be 0 or more, and below {MAX_RISK}")
        if not self.unseen_noise >= 0:
            raise InputError("method.unseen_noise must be 0 or more")
        if not 0 < self.level < 1:
            raise InputError("method.level must be above 0 and below 1")

    def start(self) -> State:
        first = self.problem.K0, Missing.DATA, self.trust_K0, not self.trust_K0
        return super().start() | Standing(*map(np.array, first))._asdict()

    def _from_checkpoint(self, stored: State, first: State) -> State:
        state = super()._from_checkpoint(stored, first)
        return state | {"is_gain_safe": stored["has_passed"]} if "has_passed" in stored else state

    def _reviewed(self, state: State, batch: Batch, seen: Observation) -> State:
        """Return the rule's state after a review of all data so far."""
        standing = Standing(*(state[name] for name in Standing._fields))
        standing = standing._replace(missing_evidence=missing_so_far(seen))
        standing = self._started_over(standing, seen.was_biased)  # K passed on a biased fit.
        tests = int(seen.state.progress.tests[0])
        if self.trust_K0 and not tests:
            return standing._asdict()

        settings = self.problem.cost, constants.DRAWS, self.caution, self.unseen_noise
        for seeds, regression in trusted_fits(seen, constants.DRAWS, can_wait=self.trust_K0):
            evidence = Evidence(regression, *settings)
            own = of_seeds(standing, seeds)
            level = constants.level_at(max(tests, 1), self.level)
            if tests:
                own = self._without_unstable(evidence, own, level)
            standing = with_seeds(standing, seeds, self._moved(evidence, own, level))
        return standing._asdict()

    def _started_over(self, standing: Standing, seeds: Array) -> Standing:
        """Return the standing with all evidence forgotten for the seeds in this mask.

        Those seeds go back to K0, if K0 is trusted.
        """
        gain = standing.gain
        return standing._replace(
            gain=choose(seeds & self.trust_K0, self.problem.K0[None], gain),
            is_gain_safe=np.where(seeds, self.trust_K0, standing.is_gain_safe),
            is_K0_out=np.where(seeds, not self.trust_K0, standing.is_K0_out),
        )

    def _without_unstable(self, evidence: Evidence, last: Standing, level: float) -> Standing:
        """Return the standing without a safe gain that the data show to be unstable.

        Such a seed goes back to K0, unless the data show that K0 is unstable too.
        """
        is_dropped = last.is_gain_safe & hypotheses.shows_unstable(evidence, last.gain, level)
        if not is_dropped.any():
            return last
        new = self._started_over(last, is_dropped)
        has_none = is_dropped & hypotheses.shows_unstable(evidence, new.gain, level)
        return new._replace(
            is_gain_safe=new.is_gain_safe & ~has_none, is_K0_out=new.is_K0_out | has_none
        )

    def _moved(self, evidence: Evidence, last: Standing, level: float) -> Standing:
        """Return the standing with the Riccati gain, where K0 may be left and that gain passes.

        Where it fails, the search goes on to more cautious gains.
        """
        may_move = last.is_K0_out
        # Wald's test counts the error of the noise, which has more regressors than the mean.
        regressors = evidence.regression.sums.G.shape[-1]
        can_test = evidence.regression.count >= constants.ROWS_TO_TEST * regressors
        if can_test and not may_move.all():
            may_move = may_move | hypotheses.shows_improvable(evidence, self.problem.K0, level)
        has_optimum = evidence.optimum.stable
        of_test = Missing.BETTER_THAN_K0 if can_test else Missing.DATA
        missing = np.where(has_optimum, of_test, Missing.STABILITY)
        is_trying = may_move & has_optimum
        if is_trying.any():
            lacking = _Check(self, evidence, last.is_K0_out).lacking(evidence.optimum.K)[0]
            missing = np.where(is_trying, lacking, missing)

        passes = missing == Missing.NOTHING
        taken = Standing(evidence.optimum.K, missing, passes, passes)
        new = merged(passes, taken, last._replace(missing_evidence=missing))
        if len(some := np.flatnonzero((is_trying | ~last.is_gain_safe) & ~passes)):
            new = with_seeds(new, some, self._searched(evidence[some], of_seeds(new, some)))
        return new

    def _searched(self, evidence: Evidence, last: Standing) -> Standing:
        """Return the standing with the least cautious gain that passes the check.

        That gain must cost no more than a safe gain in use.

        A seed with no safe gain has nothing to lose. If none passes, it takes the best-rated one.
        """
        check = _Check(self, evidence, last.is_K0_out)
        limit = np.where(last.is_gain_safe, evidence.fitted_cost(last.gain), np.inf)
        best_rated = evidence.optimum.K
        least = np.full(len(limit), np.inf)
        new = last
        is_searching = evidence.optimum.stable
        for K in evidence.candidates():
            cost = evidence.fitted_cost(K)
            is_searching = is_searching & (cost <= limit)
            if not is_searching.any():
                break
            missing, factor = check.lacking(K)
            is_better = is_searching & (cost * factor < least)
            best_rated = choose(is_better, K, best_rated)
            least = np.where(is_better, cost * factor, least)

            passes = is_searching & (missing == Missing.NOTHING)
            new = merged(passes, Standing(K, missing, passes, new.is_K0_out), new)
            is_searching = is_searching & ~passes
        nothing = np.full(len(limit), Missing.NOTHING)
        unproven = new._replace(gain=best_rated, missing_evidence=nothing)
        return merged(~new.is_gain_safe & all_finite(best_rated), unproven, new)


class _Check:
    """The check that a new gain must pass, on the sampled plants of some seeds."""

    def __init__(self, method: RobustIdentification, evidence: Evidence, is_K0_out: Array) -> None:
        self._risk = method.risk
        self._evidence = evidence
        self._is_K0_out = is_K0_out
        K0 = np.broadcast_to(method.problem.K0, evidence.optimum.K.shape)
        self._costs_of_K0 = cache(lambda: hypotheses.costs_of(evidence, K0))

    def lacking(self, K: Array) -> tuple[Array, Array]:
        """Return the evidence that the gain lacks, as a value of `Missing`, and its risk factor."""
        stability = self._evidence.stability(K)
        is_stable = (~stability.mean_square).mean(axis=-1) <= self._risk
        is_harmless = self._is_K0_out
        if (is_stable & ~is_harmless).any():
            costs = hypotheses.costs_of(self._evidence, K)
            is_harmless = is_harmless | hypotheses.shows_harmless(costs, self._costs_of_K0())
        faults = Missing.STABILITY, Missing.NO_HARM
        missing = np.select([~is_stable, ~is_harmless], faults, Missing.NOTHING)
        return missing, risk_factor(stability)
