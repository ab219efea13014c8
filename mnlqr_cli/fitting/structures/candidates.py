"""Candidate structures for one series, each with its score.

The score is Schwarz's criterion (BIC), with two more charges. One is for having a memory at all,
since the best of some sixty delays looks good by chance. The other is for each state, so that a
slight flaw in a long log buys none.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.fitting.log.series import Series
from mnlqr_cli.fitting.structures.arx import MAX_LAGS, ArxModels
from mnlqr_cli.fitting.structures.innovations import Predictor, grown, shrunk, subspace_starts
from mnlqr_cli.fitting.structures.structure import Delays, Structure
from mnlqr_cli.model.linalg import Array

MAX_DELAY = 64  # steps that are searched
MAX_HIDDEN = 8
MEMORY_CHARGE = 14.0  # in −2 log likelihood, for a filter and for each distinct delay
STATE_CHARGE = 0.002  # for each row: a state must lower the errors' variance by this share
SCAN_LAGS = 8  # of the ARX models by which delays are compared
VALUES_PER_PARAMETER = 5  # that a filter needs
NEW_POLES = (0.5, 0.9)  # that a new state starts from: a fast one and a slow one
TRIAL_STEPS = 2  # after which the better of two starts is plain
WARM_UP = 3  # time constants of the filter
MAX_MOVES = 16  # of the local search


class Candidate(NamedTuple):
    structure: Structure
    loss: float  # −2 log likelihood
    parameters: int
    score: float  # lower is better
    predictor: Predictor | None = None  # in the innovations form


def best_of(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.score)


class Candidates:
    """Of a standardized series, looking back up to `reach` steps."""

    def __init__(self, series: Series, weights: Array, reach: int) -> None:
        self._series, self._reach = series, reach
        self.models = ArxModels(series, weights, reach)
        self.longest_delay = min(MAX_DELAY, self.models.input_lags)
        self._n, self._m = self.models.n, self.models.m
        self._count = len(self.models.likelihood.rows)
        self._state_charge = float(self._charge(np.array(2 * self._n + self._m), np.array(1), ()))

    def arx(self, delays: Delays, most_lags: int = MAX_LAGS) -> list[Candidate]:
        """With no lags, one, and so on."""
        n, d = self._n, self._n + self._m
        return [
            self._scored(Structure.arx(n, delays, lags), float(loss), (lags + 1) * n * d)
            for lags, loss in enumerate(self.models.losses(delays, most_lags))
        ]

    def best_delays(self, most_lags: int = SCAN_LAGS) -> Delays:
        """First one that the inputs share, and then each input's own."""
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

    def filters(self, delays: Delays, hidden: int | None) -> Iterator[Candidate]:
        """Of rising order: up to that many hidden states, or else while they improve the score."""
        arx = self.arx(delays)
        akaike = min(candidate.loss + 2 * candidate.parameters for candidate in arx)
        most = self._n + (MAX_HIDDEN if hidden is None else hidden)
        found: list[Candidate] = []
        for start in self._subspace_starts(delays, most)[self._n - 1 :]:
            if self._count * self._n < VALUES_PER_PARAMETER * self._parameters(start):
                return
            others = [grown(found[-1].structure, pole) for pole in NEW_POLES] if found else []
            found.append(self._fitted(start, *others))
            yield found[-1]

            # States can come in pairs, so go on once more if a long ARX model still does better.
            is_behind = found[-1].loss - found[-1].parameters > akaike
            recent = found[-2:] if is_behind else found[-1:]
            if hidden is None and best_of(recent).score > best_of(found).score:
                return

    def neighbours(self, best: Candidate, of_order: bool, of_delay: bool) -> Iterator[Candidate]:
        """A local search: a filter may have lost by a poor start, or a state may pass for delay."""
        tried: set[tuple[Delays, int]] = {(best.structure.delays, best.structure.order)}
        for _ in range(MAX_MOVES):
            last = best
            for starts in self._moves(last, of_order, of_delay):
                key = starts[0].delays, starts[0].order
                if key not in tried and max(starts[0].delays) <= self.longest_delay:
                    tried.add(key)
                    candidate = self._fitted(*starts, goal=last.loss + self._state_charge)
                    best = best_of([best, candidate])
                    yield candidate
            if best is last:
                return

    def _moves(self, here: Candidate, of_order: bool, of_delay: bool) -> Iterator[list[Structure]]:
        """For each neighbour, the filters to start from."""
        assert here.predictor is not None
        structure, delays = here.structure, here.structure.delays
        earlier = tuple(max(0, delay - 1) for delay in delays)
        later = tuple(delay + 1 for delay in delays)
        if of_order and structure.hidden:
            smaller = shrunk(here.predictor)
            yield [smaller]
            if of_delay:
                yield [replace(smaller, delays=later)]
        if of_delay:
            yield [replace(structure, delays=later)]
            yield [replace(structure, delays=earlier)]
        if of_delay and any(earlier):  # A delay is only claimed if none at all fits worse.
            none = (0,) * self._m
            afresh = self._subspace_starts(none, structure.order)[structure.order - 1 :]
            yield [replace(structure, delays=none), *afresh]

    def _subspace_starts(self, delays: Delays, most: int) -> list[Structure]:
        """From half as many lags again as Akaike's criterion wants, and enough for any order."""
        akaike = [candidate.loss + 2 * candidate.parameters for candidate in self.arx(delays)]
        lags = max(int(1.5 * np.argmin(akaike)), 4 + MAX_HIDDEN // self._n)
        return subspace_starts(self._series, self.models, delays, min(lags, len(akaike) - 1), most)

    def _fitted(self, *starts: Structure, goal: float = np.inf) -> Candidate:
        """From the first start or the best of the others."""
        first, *others = (Predictor(s, self._series, self.models.likelihood) for s in starts)
        if others:
            second = min(others, key=_loss)
            first = min(first.improved(TRIAL_STEPS), second.improved(TRIAL_STEPS), key=_loss)
        predictor = first.improved(goal=goal)

        structure = predictor.structure
        warm_up = structure.settling(WARM_UP) + structure.hidden
        structure = replace(structure, warm_up=min(warm_up, self._reach - max(structure.delays)))
        candidate = self._scored(structure, predictor.loss, self._parameters(structure))
        return candidate._replace(predictor=predictor)

    def _parameters(self, filter_: Structure) -> int:
        return filter_.order * (2 * self._n + self._m)

    def _scored(self, structure: Structure, loss: float, parameters: int) -> Candidate:
        states = structure.hidden if structure.C is None else structure.hidden + 1
        charge = self._charge(np.array(parameters), np.array(states), structure.delays)
        return Candidate(structure, loss, parameters, loss + float(charge))

    def _charge(self, parameters: Array, states: Array, delays: Delays) -> Array:
        count = self._count
        small_sample = count / np.maximum(count - parameters / self._n - self._n - 2, 1)  # as AICc
        memories = np.minimum(states, 1) + len(set(delays) - {0})
        charge = small_sample * (parameters * np.log(count) + MEMORY_CHARGE * memories)
        return np.asarray(charge + STATE_CHARGE * count * states)


def _loss(predictor: Predictor) -> float:
    return predictor.loss
