"""`robust_si`'s estimate, for learning while every step is paid for. See docs/online.md.

It takes the gain that promises the least cost, with the blow-ups on the plausible plants counted.
The gain in use competes on the same terms, so a poor one is not kept for being safe. It explores
as much as the information is worth.

If a gain lets ‖x‖² grow by ρ a step on a plant, and the next review is h steps away, its rating is

    (its cost on the estimate) · (the mean of max(1, ρᵗ), over the plants and t from 0 to h).
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    choose,
    diagonal,
    inverse,
    solve_gram,
    spectral_radius,
)
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.data.batch import Batch, Weighting
from mnlqr_cli.core.estimation.check import stable_share
from mnlqr_cli.core.estimation.design import cautious_gains
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.exploration import input_information, missing_information
from mnlqr_cli.core.estimation.plausible import Stream, draw
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.riccati.feedback import Gains
from mnlqr_cli.methods.base import State, Status
from mnlqr_cli.methods.reviewing import reviewable
from mnlqr_cli.methods.sensing import SensingLearner

DRAWS = 32  # enough to see a risk of a few per cent
MOST_GROWTH = 1e4  # of the cost, by a blow-up: any more is as bad
FAR = 1e3  # times the usual square of z: a row beyond weighs as one that is so far
TO_TAKE, TO_KEEP = 0.98, 0.8  # with instruments: the shares of the draws that a gain must stabilize
GROWN = 100.0  # times a state's mean square in the first batch
PROBING = 0.25  # of the inputs' covariance: the exploration while the instruments are weak
FIRST_EPOCH = 10  # The priming is taken to be this many times as long, as in the usual protocol.


@dataclass(frozen=True, eq=False)
class AdaptiveIdentification(SensingLearner):
    foresight: bool = True  # whether the gain may depend on the lengths of the batches to come
    trust_K0: bool = True  # whether K0 competes with the new gains

    def start(self) -> State:
        """Until the data determine a model, each input explores at a cost of 1 a step."""
        state = super().start() | {"exploration": inverse(self.problem.cost.R)}
        return state if self.foresight else state | {"last_batch": np.array(0)}

    def update(self, state: State, batch: Batch) -> State:
        new = super().update(state, batch) | {
            "last_batch": np.full(len(state["gain"]), batch.count)
        }
        # Under sensor noise, a gain that lets the states grow is not kept, whatever the model says.
        n, usual = self.problem.cost.n, diagonal(unsvec(new["reference"][:, :-1]))
        size = diagonal(new["sensor/zz"] - state["sensor/zz"]) / batch.count
        has_grown = (size > GROWN * usual)[:, :n].any(axis=-1) & self.trust_K0
        is_kept = (new["gain"] == state["gain"]).all(axis=(1, 2))
        return new | {"gain": choose(has_grown & is_kept, self.problem.K0[None], new["gain"])}

    def weighting(self, state: State, batch: Batch) -> Weighting:
        """A blow-up must neither swamp the sums, nor pass for multiplicative noise.

        So rows that are far out weigh less, and the residuals are of a fit that includes them.
        """
        variance, mean = state["variance"], state["mean"]
        d = len(self.problem.cost.H)
        white = solve_gram(unsvec(state["reference"][:, :-1]), np.eye(d))
        size = svec(choose(all_finite(white), white, 0.0)) / d  # of z, over that in the first batch
        variance = variance + np.pad(size / FAR, ((0, 0), (0, 1)))

        if state["sensor/found"].all():
            return Weighting(variance, mean)
        new = batch.lagged_moments(Weighting(variance, mean)).sums
        Z = unsvec((state["regressors"] + new.regressors)[:, :-1])
        F = solve_gram(Z, (state["cross"] + new.cross).mT).mT
        return Weighting(variance, choose(all_finite(F), F, mean))

    def revise(self, regression: Regression, state: State, batch: Batch) -> State:
        expected, planned = self._until_review(state, batch)
        K, exploration = state["gain"].copy(), state["exploration"].copy()
        for some in reviewable(regression, DRAWS, can_wait=self.trust_K0):
            estimate = Estimate.of_sums(regression[some], unseen_noise=np.inf)
            estimate, optimum = for_cost(estimate, self.problem.cost)
            K[some] = self._best_gain(
                estimate, optimum, K[some], planned if self.foresight else expected
            )
            if regression.is_instrumented:
                K[some] = self._checked(estimate, K[some], state["gain"][some])
            exploration[some] = self._exploration(estimate, optimum, planned)
        status = np.where((state["gain"] != K).any(axis=(1, 2)), Status.OK, Status.HELD)
        return {"gain": K, "exploration": exploration, "status": status}

    def _checked(self, estimate: Estimate, K: Array, last: Array) -> Array:
        """With instruments, a blow-up is slow to mend. So a gain must pass, or K0 takes over."""
        plausible = draw(estimate, 2 * DRAWS, Stream.CHECK)
        K0 = np.broadcast_to(self.problem.K0, K.shape) if self.trust_K0 else K
        of_new, of_last, of_K0 = (stable_share(plausible, each) for each in (K, last, K0))
        return choose(of_new >= TO_TAKE, K, choose(of_last < np.minimum(TO_KEEP, of_K0), K0, last))

    def while_weak(self, state: State) -> State:
        """Only exploration makes the instruments stronger. It is sized by the inputs so far."""
        n, d = self.problem.cost.n, len(self.problem.cost.H)
        weight = state["regressors"][:, -1, None, None]
        inputs = state["sensor/linear"][:, n:, d + n : 2 * d] / weight
        inputs = choose(all_finite(inputs), inputs, 0.0)
        return {"exploration": inverse(self.problem.cost.R) + PROBING * inputs}

    def _until_review(self, state: State, batch: Batch) -> tuple[int, int]:
        """The steps before the next review: as the batches so far suggest, and as they will be."""
        count, data = int(state["count"][0]), self.problem.data
        due = max(count + 1, math.ceil((1 + self.growth) * count))
        before = int(state["last_batch"][0]) if "last_batch" in state else 0
        expected = _expected_steps(due - count, batch.count, before)
        return expected, expected if data is None else data.samples_from(due) - count

    def _best_gain(self, estimate: Estimate, optimum: Gains, last: Array, steps: int) -> Array:
        """Of the last gain, the Riccati gain, and ever more cautious ones."""
        problem = estimate.regulation(self.problem.cost)
        plants = draw(estimate, DRAWS, Stream.DESIGN).plants.F

        def growth(K: Array) -> Array:
            """Of the state's square by the next review, on average over time and the plants."""
            rate = 2 * steps * np.log(spectral_radius(plants @ augment(K)[:, None]).clip(min=1))
            return np.asarray(np.minimum(exprel(rate), MOST_GROWTH).mean(axis=-1))

        is_distrusted = (last == self.problem.K0).all(axis=(1, 2)) & (not self.trust_K0)
        last_growth = np.where(is_distrusted, np.inf, growth(last))
        K, least = last, problem.cost(last) * last_growth
        # Where the estimate's noise lets no gain be stable, the growth alone decides.
        if not optimum.stable.all():
            K = choose(~optimum.stable & (growth(optimum.K) < last_growth), optimum.K, K)

        searching = optimum.stable.copy()
        for candidate in cautious_gains(estimate, problem, optimum):
            cost, factor = problem.cost(candidate), growth(candidate)
            is_better = searching & (cost * factor < least)
            K, least = choose(is_better, candidate, K), np.where(is_better, cost * factor, least)
            searching &= cost < least  # More caution only costs more.
            if not searching.any():
                break
        return K

    def _exploration(self, estimate: Estimate, optimum: Gains, steps: int) -> Array:
        """It gathers what is missing by the next review, if the run lasts as long again.

        With no stable gain to tell what that is, it explores as it has so far.
        """
        count = estimate.dynamics.count
        wanted = missing_information(estimate, self.problem.cost, optimum.K, horizon=count) / steps
        usual = input_information(estimate) / count
        return choose(optimum.stable & all_finite(wanted), wanted, usual)


def _expected_steps(least: int, last: int, before: int) -> int:
    """The steps in the fewest batches that have the `least`, if batches grow as they just did.

    `last` and `before` are the sizes of the two latest batches. The first counts as a priming.
    """
    if before == 0:
        last, growth = 0, math.ceil(last / FIRST_EPOCH)
    else:
        growth = last - before if last >= before else last

    def steps(batches: int) -> int:
        return batches * last + growth * batches * (batches + 1) // 2

    return steps(bisect_left(range(min(least, 2**62) + 1), least, key=steps))
