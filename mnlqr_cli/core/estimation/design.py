"""The design loop: from the Riccati gain to ever more cautious ones, rated on the sampled plants.

A cautious gain is the Riccati gain of the cost plus a penalty on the signals of which the data
tell least. With a caution of 1, the penalty is what the error of F would cost if it were drawn
anew at each step. It stays the same from step to step, which is worse, so larger ones are tried.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose
from mnlqr_cli.core.estimation.check import check
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.riccati.doubling import riccati_gains
from mnlqr_cli.core.riccati.feedback import Gains, Regulation, best_gains
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.support.process.lazy import cached_property

CAUTIONS = 2.0 ** np.arange(14)
LEAST_PENALTY = 0.01  # of the cost: a smaller one would change nothing, so the cautions start there
WIDER = 1.2  # the design's draws spread this much wider than the check's, so that its gain passes
COSTED_DRAWS = 32  # enough for a median
RISK_AVERSION = 7.0  # the regret of a controller that fails on a tenth of the plants counts double
SLIGHT_REGRET = 0.03  # is added to each regret: so much is always worth paying for less risk
TOLERANCE = 1e-4  # of a cost: gains that are only rated need not be exact


class Rated(NamedTuple):
    """A controller, with its regret and its failures on the sampled plants."""

    controller: Controller  # a static one may be a stack, with a gain for each seed
    regret: Array  # (S,): its cost over each plant's least, less 1: the median where it is stable
    failures: Array  # (S,): the share of the sampled plants that it does not stabilize
    risk_factor: Array  # (S,): what those failures count for

    @property
    def rating(self) -> Array:
        """The regret times the risk factor, (S,). Lower is better."""
        return np.asarray((self.regret + SLIGHT_REGRET) * self.risk_factor)


def cautious_gains(
    estimate: Estimate, problem: Regulation, optimum: Gains, cautions: Iterable[float] = CAUTIONS
) -> Iterator[Array]:
    """Yield the optimum of the problem, and then gains of rising caution."""
    yield optimum.K
    seeds = np.flatnonzero(optimum.stable)
    if not len(seeds):
        return
    problem = problem[seeds]
    K = optimum.K[seeds]
    level = replace(problem, X0=estimate.W[seeds]).cost(K)  # tr(PW)
    penalty = level[:, None, None, None] * estimate.uncertainty[seeds]
    share = replace(problem, H=penalty).cost(K) / problem.cost(K)
    penalty *= np.fmax(1, LEAST_PENALTY / share)[:, None, None, None]
    for caution in cautions:
        K = best_gains(replace(problem, H=problem.H + caution * penalty), K, TOLERANCE).K
        of_all = optimum.K.copy()
        of_all[seeds] = K
        yield of_all


class Design:
    """Rates controllers on the draws of each plausible structure, of which the best comes first.

    The rating is the median regret, times a factor for the risk. A controller that fails on any
    draw would not pass the check, and counts `unshown` times worse still.
    """

    def __init__(self, plausible: Sequence[PlausiblePlants], cost: Cost, unshown: float) -> None:
        self._plausible = plausible
        self._cost = cost
        self._unshown = unshown
        self._costed = plausible[0][:COSTED_DRAWS]
        self._H = plausible[0].estimate.regulation(cost).H

    def best_of(self, candidates: Iterable[Controller]) -> Rated:
        """Return the best of some controllers, which come in the order of rising caution.

        The search ends at the first that fails on no plant, or that could not win even then.
        """
        best: Rated | None = None
        searching = np.ones(len(self._H), bool)
        for candidate in candidates:
            rated = self.rate(candidate)
            best = rated if best is None else _better(best, rated, searching)
            searching &= rated.failures > 0
            searching &= rated.regret + SLIGHT_REGRET < best.rating
            if not searching.any():
                break
        assert best is not None
        return best

    def rate(self, controller: Controller) -> Rated:
        """Return a controller's regret, its failures and its risk factor."""
        failures = self.failures(controller)
        costs = self._costed.driven(controller, self._H).costs
        regrets = np.ma.masked_invalid(costs / np.minimum(costs, self._least) - 1)
        regret = np.ma.median(regrets, axis=-1).filled(np.inf)

        factor = (1 - failures) ** -RISK_AVERSION
        factor *= np.where(failures > 0, self._unshown, 1)
        return Rated(controller, regret, failures, factor)

    def failures(self, controller: Controller) -> Array:
        """Return the share of the sampled plants on which the loop fails.

        A plant that fails by its noise alone counts half, since such a loop mostly stays bounded.
        """
        results = [check(plants, controller) for plants in self._plausible]
        of_mean = np.hstack([result.of_mean for result in results])
        mean_square = np.hstack([result.mean_square for result in results])
        return np.asarray(1 - (of_mean.mean(axis=-1) + mean_square.mean(axis=-1)) / 2)

    @cached_property
    def _least(self) -> Array:
        """The cost of each plant under its own Riccati gain, with its whole state known."""
        plants = self._costed.plants.singly()
        count = len(self._costed)
        H, X0 = (M.repeat(count, axis=0) for M in (self._H, self._costed.disturbance))
        problem = Regulation(plants, H, X0, plants.N)
        start = riccati_gains(plants.mean[:, 0], self._cost.padded(plants.N))
        K = choose(all_finite(start), best_gains(problem, start, TOLERANCE).K, 0.0)
        return problem.cost(K).reshape(-1, count)


def _better(best: Rated, new: Rated, allowed: Array) -> Rated:
    """Return for each seed the better of two rated controllers.

    The new one counts only where it is `allowed`.
    """
    is_better = allowed & (new.rating < best.rating)
    if is_better.all() or not is_better.any():
        return new if is_better.all() else best
    K = choose(is_better, new.controller.D, best.controller.D)
    rest = (np.where(is_better, *pair) for pair in zip(new[1:], best[1:], strict=True))
    return Rated(Controller.static(K), *rest)
