"""Candidate structures for one series, each with its score.

The score is Schwarz's criterion (BIC), with two more charges. One is for having a memory at all,
since the best of some sixty delays looks good by chance. The other is for each state, so that a
slight flaw in a long log buys none.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.log.curves import Staircase
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.structures.arx import MAX_LAGS, ArxModels
from mnlqr_cli.rigs.fitting.structures.innovations import (
    STEPS,
    Predictor,
    grown,
    shrunk,
    subspace_starts,
)
from mnlqr_cli.rigs.fitting.structures.simulation import LEAST_SAVED, coming_to_rest, simulated
from mnlqr_cli.rigs.fitting.structures.structure import Delays, Structure

MAX_DELAY = 64  # steps that are searched
MAX_HIDDEN = 8  # a log that wants more is nonlinear, as a rule
MEMORY_CHARGE = 14.0  # in −2 log likelihood, for a filter and for each distinct delay
STATE_CHARGE = 0.002  # for each row: a state must lower the errors' variance by this share
SCAN_LAGS = 8  # of the ARX models by which delays are compared
VALUES_PER_PARAMETER = 5  # that a filter needs
NEW_POLES = (0.5, 0.9)  # that a new state starts from: a fast one and a slow one
TIE = 10.0  # a larger difference of BIC is "very strong" evidence (Kass and Raftery, 1995)
WARM_UP = 3  # time constants of the filter
MAX_MOVES = 24  # of the local search


class Candidate(NamedTuple):
    """A structure with its score."""

    structure: Structure
    loss: float  # −2 log likelihood
    parameters: int
    score: float  # lower is better
    predictor: Predictor | None = None  # in the innovations form


def best_of(candidates: list[Candidate]) -> Candidate:
    """Return the candidate with the lowest score."""
    return min(candidates, key=lambda candidate: candidate.score)


class Candidates:
    """The candidate structures of a standardized series, which look back up to `reach` steps."""

    def __init__(self, series: Series, weights: Array, reach: int) -> None:
        self._series = series
        self._reach = reach
        self.models = ArxModels(series, weights, reach)
        self.longest_delay = min(MAX_DELAY, self.models.input_lags)
        self._n = self.models.n
        self._m = self.models.m
        self._count = len(self.models.likelihood.rows)

    def arx(self, delays: Delays, most_lags: int = MAX_LAGS) -> list[Candidate]:
        """Return the ARX models with those delays, with no lags, one lag, and so on."""
        n = self._n
        d = self._n + self._m
        return [
            self._scored(Structure.arx(n, delays, lags), float(loss), (lags + 1) * n * d)
            for lags, loss in enumerate(self.models.losses(delays, most_lags))
        ]

    def best_delays(self, most_lags: int = SCAN_LAGS) -> Delays:
        """Return each input's best delay. The search first finds one that all inputs share."""
        options = range(self.longest_delay + 1)

        def score(delays: Delays) -> float:
            losses = self.models.losses(delays, most_lags)
            lags = np.arange(len(losses))
            parameters = (lags + 1) * self._n * (self._n + self._m)
            return float((losses + self._charge(parameters, lags * self._n, delays)).min())

        delays = min([(delay,) * self._m for delay in options], key=score)
        for _ in range(2 if self._m > 1 else 0):
            before = delays
            for i in range(self._m):
                delays = min([(*delays[:i], own, *delays[i + 1 :]) for own in options], key=score)
            if delays == before:
                break
        return delays

    def filters(self, delays: Delays, hidden: int | None, find_delay: bool) -> Iterator[Candidate]:
        """Yield the Kalman filters that a local search tries.

        It starts from the subspace method's best filter, or from the one with `hidden` states.

        The neighbours have a state more or less, and a step of delay more or less.
        """
        starts = self._subspace_starts(delays, self._n + (MAX_HIDDEN if hidden is None else hidden))
        starts = starts[self._n - 1 + (hidden or 0) :]
        if not starts:
            return
        best_start = best_of([self._fitted([start], steps=0) for start in starts])
        best = self._fitted([best_start.structure])
        yield best

        tried: set[tuple[Delays, int]] = set()
        for _ in range(MAX_MOVES):
            here = best
            tried.add((here.structure.delays, here.structure.order))
            for starts in self._neighbours(here, hidden is None, find_delay):
                key = starts[0].delays, starts[0].order
                if key not in tried and max(key[0]) <= max(*delays, self.longest_delay):
                    tried.add(key)
                    candidate = self._fitted(starts, to_beat=best.score)
                    best = best_of([best, candidate])
                    yield candidate
                    if best is not here:
                        break
            else:
                return

    def simulated(
        self, best: Candidate, found: list[Candidate], find_delay: bool
    ) -> list[Structure]:
        """Return output-error models to replace the best, if most of its states are noise."""
        filters = [candidate for candidate in found if candidate.predictor]
        most_hidden = best.structure.hidden - LEAST_SAVED
        if most_hidden < 0 or not filters:
            return []
        rich = best_of(filters).structure
        likelihood = self.models.likelihood
        longest = self.longest_delay if find_delay else None
        models = simulated(rich, most_hidden, self._series, likelihood, longest)
        return [self._with_warm_up(structure) for structure in models]

    def coming_to_rest(self, staircase: Staircase, given_delay: int | None) -> list[Structure]:
        """Return an output-error model of a staircase that has no slow pole, if there is one."""
        likelihood = self.models.likelihood
        found = coming_to_rest(staircase, given_delay, self._series, likelihood, self.longest_delay)
        return [self._with_warm_up(structure) for structure in found]

    def _neighbours(
        self, here: Candidate, of_order: bool, of_delay: bool
    ) -> Iterator[list[Structure]]:
        """Yield for each neighbouring structure the filters from which its fit may start."""
        assert here.predictor is not None
        structure = here.structure
        delays = here.structure.delays
        order = here.structure.order
        earlier = tuple(max(0, delay - 1) for delay in delays)
        later = tuple(delay + 1 for delay in delays)

        def afresh(delays: Delays, order: int) -> list[Structure]:
            return self._subspace_starts(delays, order)[order - 1 :]

        if of_order and structure.hidden:
            yield [shrunk(here.predictor), *afresh(delays, order - 1)]
        if of_order and structure.hidden < MAX_HIDDEN and self._is_affordable(order + 1):
            yield [*(grown(structure, pole) for pole in NEW_POLES), *afresh(delays, order + 1)]
        if of_delay:
            yield [replace(structure, delays=earlier)]
            yield [replace(structure, delays=later)]
        if of_delay and of_order and structure.hidden:
            yield [replace(shrunk(here.predictor), delays=later)]
        if of_delay and any(delays):  # A delay is only claimed if none at all fits worse.
            none = (0,) * self._m
            yield [replace(structure, delays=none), *afresh(none, order)]

    def _subspace_starts(self, delays: Delays, most: int) -> list[Structure]:
        """Return the subspace method's filters of up to `most` states.

        Its ARX model has 1.5 times the lags that Akaike's criterion wants, and enough for any
        order.
        """
        akaike = [candidate.loss + 2 * candidate.parameters for candidate in self.arx(delays)]
        lags = max(int(1.5 * np.argmin(akaike)), 4 + MAX_HIDDEN // self._n)
        starts = subspace_starts(
            self._series, self.models, delays, min(lags, len(akaike) - 1), most
        )
        return [start for start in starts if self._is_affordable(start.order)]

    def _fitted(
        self, starts: list[Structure], steps: int = STEPS, to_beat: float = np.inf
    ) -> Candidate:
        """Return the filter that is fitted from the best of the starts."""
        predictors = [Predictor(start, self._series, self.models.likelihood) for start in starts]
        predictor = min(predictors, key=lambda each: each.loss)
        parameters = self._parameters(predictor.structure.order)
        charge = self._scored(predictor.structure, 0.0, parameters).score
        predictor = predictor.improved(steps, goal=to_beat + TIE - charge)

        structure = self._with_warm_up(predictor.structure)
        return Candidate(structure, predictor.loss, parameters, predictor.loss + charge, predictor)

    def _with_warm_up(self, structure: Structure) -> Structure:
        warm_up = structure.settling(WARM_UP) + structure.hidden
        return replace(structure, warm_up=min(warm_up, self._reach - max(structure.delays)))

    def _parameters(self, order: int) -> int:
        return order * (2 * self._n + self._m)

    def _is_affordable(self, order: int) -> bool:
        return self._count * self._n >= VALUES_PER_PARAMETER * self._parameters(order)

    def _scored(self, structure: Structure, loss: float, parameters: int) -> Candidate:
        states = structure.hidden if structure.C is None else structure.hidden + 1
        charge = self._charge(np.array(parameters), np.array(states), structure.delays)
        return Candidate(structure, loss, parameters, loss + float(charge))

    def _charge(self, parameters: Array, states: Array, delays: Delays) -> Array:
        """Return what is added to a model's loss for its parameters, its states and its delays."""
        count = self._count
        small_sample = count / np.maximum(count - parameters / self._n - self._n - 2, 1)  # as AICc
        memories = np.minimum(states, 1) + len(set(delays) - {0})
        charge = small_sample * (parameters * np.log(count) + MEMORY_CHARGE * memories)
        return np.asarray(charge + STATE_CHARGE * count * states)
