"""`robust_si`'s estimator, for learning while every step is paid for.

It takes the gain that promises the least cost, with its risks on the sampled plants counted. The
gain in use competes on the same terms, so a poor one is not kept for being safe. It explores as
much as the information is worth. docs/algorithms.md has it as pseudocode.

If a gain lets ‖x‖² grow by ρ a step on a plant, and the next review is h steps away, its rating is

    (its cost on the best fit) · (its risk factor) · (the mean of max(1, ρᵗ)),

where that mean is over the sampled plants, and over t from 0 to h.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import exprel

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, inverse, spectral_radius
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.exploration import input_information, missing_information
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.parts import constants
from mnlqr_cli.methods.parts.estimator import Observation
from mnlqr_cli.methods.parts.evidence import Evidence, risk_factor
from mnlqr_cli.methods.parts.waiting import MISSING, Missing
from mnlqr_cli.methods.sensing import SensingLearner, missing_so_far, trusted_fits


@dataclass(frozen=True, eq=False)
class AdaptiveIdentification(SensingLearner):
    """The method `adaptive_si`. Its options are in conf/method/adaptive_si.yaml."""

    foresight: bool = True  # whether the gain may depend on the lengths of the batches to come
    trust_K0: bool = True  # whether K0 competes with the new gains

    _expects_blow_ups: ClassVar[bool] = True

    def start(self) -> State:
        """Return the first state.

        Until the data determine a model, each input explores at a cost of 1 in a step.
        """
        first = {"exploration": inverse(self.problem.cost.R), "last_batch": np.array(0)}
        return super().start() | first

    def update(self, state: State, batch: Batch) -> State:
        sizes = np.full(len(state["gain"]), batch.count)
        return super().update(state, batch) | {"last_batch": sizes}

    def _reviewed(self, state: State, batch: Batch, seen: Observation) -> State:
        """Return the gain and the exploration that a review of all data so far gives."""
        last = state["gain"]
        missing = missing_so_far(seen)
        # Weak instruments can vouch for no gain, and only exploration makes them stronger.
        is_weak = missing == Missing.INSTRUMENTS
        K = choose(is_weak & self.trust_K0, self.problem.K0[None], last)
        exploration = choose(is_weak, self._probing(seen), state["exploration"])

        expected, planned = self._steps_until_review(state, batch, seen)
        draws = constants.PLANNING_DRAWS
        settings = self.problem.cost, draws, constants.CAUTION, constants.UNSEEN_NOISE
        for seeds, regression in trusted_fits(seen, draws, can_wait=self.trust_K0):
            evidence = Evidence(regression, *settings)
            K[seeds] = self._best_gain(
                evidence, last[seeds], planned if self.foresight else expected
            )
            exploration[seeds] = self._exploration(evidence, planned)
            is_new = (K[seeds] != last[seeds]).any(axis=(1, 2))
            missing[seeds] = np.where(is_new, Missing.NOTHING, Missing.BETTER_THAN_LAST)
        return {"gain": K, "exploration": exploration, MISSING: missing}

    def _best_gain(self, evidence: Evidence, last: Array, steps: int) -> Array:
        """Return the Riccati gain where it has no risk, as none costs less. Elsewhere, search."""
        K = evidence.optimum.K.copy()
        is_risky = (_risk(evidence, K, steps) > 1) | ~evidence.optimum.stable
        if len(some := np.flatnonzero(is_risky)):
            K[some] = self._searched(evidence[some], last[some], steps)
        return K

    def _searched(self, evidence: Evidence, last: Array, steps: int) -> Array:
        """Return the best-rated of the gain in use, a trusted K0, and the candidates."""
        has_optimum = evidence.optimum.stable

        def cost_of(K: Array) -> Array:
            """Return a gain's cost, or 1 where no gain is stable, so that the risk decides."""
            return np.where(has_optimum, evidence.problem.cost(K), 1.0)

        best = last
        least = np.full(len(last), np.inf)

        def compete(K: Array, cost: Array) -> bool:
            """Rate a gain, and return whether its cost alone gave it a chance for any seed."""
            nonlocal best, least
            if has_chance := bool((cost < least).any()):
                rating = cost * _risk(evidence, K, steps)
                best = choose(rating < least, K, best)
                least = np.fmin(rating, least)
            return has_chance

        K0 = np.broadcast_to(self.problem.K0, last.shape)
        is_K0 = (last == K0).all(axis=(1, 2))
        compete(last, np.where(is_K0, np.inf, cost_of(last)))
        compete(K0, np.where(self.trust_K0, cost_of(K0), np.inf))
        is_searching = np.ones(len(last), bool)
        for K in evidence.candidates():
            cost = np.where(is_searching, cost_of(K), np.inf)
            if not compete(K, cost):
                break
            is_searching = has_optimum & (cost < least)  # More caution only costs more.
            if not is_searching.any():
                break
        return best

    def _exploration(self, evidence: Evidence, steps: int) -> Array:
        """Return the covariance (S, m, m) that supplies the missing information on B in `steps`.

        The information is valued as if the run will last as long again. With no stable gain to
        tell what is missing, it explores as it has so far.
        """
        estimate, optimum = evidence.estimate, evidence.optimum
        count = estimate.dynamics.count
        wanted = missing_information(estimate, self.problem.cost, optimum.K, horizon=count) / steps
        usual = input_information(estimate) / count
        return choose(optimum.stable & all_finite(wanted), wanted, usual)

    def _probing(self, seen: Observation) -> Array:
        """Return the exploration's covariance for seeds whose instruments are weak."""
        inputs = seen.state.instrumental.input_covariance
        inputs = choose(all_finite(inputs), inputs, 0.0)
        least = inverse(self.problem.cost.R) / np.sqrt(seen.state.progress.transitions[0])
        return np.asarray(least + constants.PROBING * inputs)

    def _steps_until_review(self, state: State, batch: Batch, seen: Observation) -> tuple[int, int]:
        """Return the steps until the next review: as past batches suggest, and as planned."""
        count = int(seen.state.progress.transitions[0])
        due = max(count + 1, math.ceil((1 + self.growth) * count))
        expected = _expected_steps(due - count, batch.count, int(state["last_batch"][0]))
        data = self.problem.data
        return expected, expected if data is None else data.samples_from(due) - count


def _risk(evidence: Evidence, K: Array, steps: int) -> Array:
    """Return the factor on a gain's cost in its rating. It is 1 if all plants are stable."""
    stability = evidence.stability(K)
    radii = np.ones(stability.of_mean.shape)
    if (blows_up := ~stability.of_mean).any():
        loops = evidence.plants.plants.F @ augment(K)[:, None]
        radii[blows_up] = spectral_radius(loops[blows_up]).clip(min=1)
    growth = np.minimum(exprel(2 * steps * np.log(radii)), constants.MOST_GROWTH)
    return np.asarray(growth.mean(axis=-1) * risk_factor(stability))


def _expected_steps(least: int, last: int, before: int) -> int:
    """Return the steps in the fewest batches that have the `least`, if they grow as they just did.

    `last` and `before` are the sizes of the two latest batches. The first counts as a priming.
    """
    if before == 0:
        last, growth = 0, math.ceil(last / constants.PRIMING_EPOCHS)
    else:
        growth = last - before if last >= before else last

    def steps(batches: int) -> int:
        return batches * last + growth * batches * (batches + 1) // 2

    return steps(bisect_left(range(min(least, 2**62) + 1), least, key=steps))
