"""The memories that a series could have, each with its price.

That is Schwarz's criterion, with a further charge for having any memory at all, and for each state,
so that a slight flaw in a long log buys none.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.fitting.innovations import Predictor, grown, shrunk, start_from, subspace_states
from mnlqr_cli.fitting.lags import MAX_LAGS, Delays, Lags
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.linalg import Array, spectral_radius

MAX_HIDDEN = 8
LAGS_OF_A_SCAN = 8
ENTRY_PRICE = 14  # in −2 log likelihood: the best of some sixty delays looks good by chance
STATE_PRICE = 0.002  # for each transition: a state must lower the errors' variance by this share
TIE = 10
MAX_SHIFT = 12
PATIENCE = 100  # how much dearer a step on the way to no delay may be


class Candidate(NamedTuple):
    memory: Memory
    loss: float
    parameters: int
    price: float  # the loss, with all that is charged for parameters, delays and states


class Candidates:
    def __init__(self, series: Series, weights: Array, reach: int) -> None:
        self._series, self.lags = series, Lags(series, weights, reach)
        self._n, self._m, self._count = self.lags.n, self.lags.m, self.lags.scoring.count

    def lag_candidates(self, delays: Delays, most: int) -> list[Candidate]:
        n, d = self._n, self._n + self._m
        return [
            self._priced(Memory.of_lags(n, delays, lags), loss, (lags + 1) * n * d)
            for lags, loss in enumerate(self.lags.losses(delays, most))
        ]

    def best_lags(self, most: int) -> Candidate:
        """Over a delay that the inputs share, and then over each input's own."""
        options = range(self.lags.longest_delay + 1)

        def best_of(choices: list[Delays]) -> Delays:
            scan = min(most, LAGS_OF_A_SCAN)
            return min(choices, key=lambda delays: self._lowest_price(delays, scan))

        delays = best_of([(delay,) * self._m for delay in options])
        if self._m > 1 and (any(delays) or self._has_late_effects()):
            for index in [*range(self._m)] * 2:
                delays = best_of([(*delays[:index], own, *delays[index + 1 :]) for own in options])
        return cheapest(self.lag_candidates(delays, most))

    def latest(self, found: Candidate) -> Delays:
        """Many lags can span a delay as well as it can. So drop the inputs that tell nothing."""
        delays, lags, loss = found.memory.delays, found.memory.warm_up, found.loss
        chance = chdtri(self._n, 1e-3)
        for index in range(self._m):
            for _ in range(lags):
                later = (*delays[:index], delays[index] + 1, *delays[index + 1 :])
                if max(later) > self.lags.longest_delay or self.lags.room(later) < lags:
                    break
                if (later_loss := self.lags.losses(later, lags)[-1]) > loss + chance:
                    break
                delays, loss = later, later_loss
        return delays

    def filters(
        self, delays: Delays, orders: range, may_stop: bool, on_progress: Callable[[float], None]
    ) -> list[Candidate]:
        """Kalman filters of rising order, each from the better of two starts."""
        series, scoring = self._series, self.lags.scoring
        losses = self.lags.losses(delays, MAX_LAGS)
        akaike = int(np.argmin(losses + 2 * self._n * (self._n + self._m) * np.arange(len(losses))))
        depth = min(len(losses) - 1, max(akaike + akaike // 2, 4 + MAX_HIDDEN // self._n))
        states = subspace_states(series, self.lags, delays, depth)
        found: list[Candidate] = []
        for order in orders:
            parameters = order * (2 * self._n + self._m)
            if order > states.shape[1] or self._count * self._n < 5 * parameters:
                break
            starts = [start_from(states[:, :order], series, scoring, delays)]
            starts += [grown(found[-1].memory, pole) for pole in (0.5, 0.9)] if found else []
            tries = [Predictor(start, series, scoring) for start in starts if start]
            if not tries:
                break
            first, *others = tries
            tries = [t.improved(2) for t in (first, *sorted(others, key=_loss)[:1])]
            found.append(self._filter(min(tries, key=_loss).improved()))
            on_progress(0.2 + 0.7 * len(found) / len(orders))
            behind = len(found) - 1 - found.index(cheapest(found))
            # A long regression shows how much is left to gain.
            room = found[-1].loss - losses[akaike] - self._n * (self._n + self._m) * (akaike + 1)
            if may_stop and behind >= (2 if room > 3 * parameters else 1):
                break
        # A smaller filter may have lost only by a poor start, so try it again from the best one.
        while may_stop and found and (best := cheapest(found)).memory.order > self._n:
            again = self._filter(Predictor(shrunk(best.memory), series, scoring).improved(8))
            if again.price >= best.price:
                break
            found.append(again)
        return found

    def other_delays(self, best: Candidate) -> list[Candidate]:
        """Few lags can mistake a hidden state for a step of delay, or the reverse."""
        found = []
        for shift in (-1, 1):
            last = best
            for _ in range(MAX_SHIFT):
                delays = tuple(max(0, delay + shift) for delay in last.memory.delays)
                if delays == last.memory.delays or max(delays) >= self.lags.longest_delay:
                    break
                memory = replace(last.memory, delays=delays)
                predictor = Predictor(memory, self._series, self.lags.scoring).improved(10)
                found.append(self._filter(predictor))
                # A chain of states answers slowly at first, which passes for a short delay.
                is_short = shift < 0 and max(delays) < 3 * memory.hidden
                if found[-1].price >= last.price + is_short * PATIENCE:
                    break
                last = found[-1]
        return found

    def rivals(self, chosen: Candidate, others: list[Candidate]) -> list[Memory]:
        """The richer models that the residuals call for, the nearest tie, and a larger filter."""
        delays, shift = chosen.memory.delays, min(2, *chosen.memory.delays)
        wider = self.lag_candidates(tuple(delay - shift for delay in delays), MAX_LAGS)
        wider = [c for c in wider if c.memory.order <= 100]

        def evidence(other: Candidate) -> float:
            extra = max(1, other.parameters - chosen.parameters)
            return float(chosen.loss - other.loss - chdtri(extra, 1e-4))

        others = [other for other in others if not _is_alike(other.memory, chosen.memory)]
        best = [max(group, key=evidence) for group in (wider, others) if group]
        rivals = [rival for rival in best if evidence(rival) > 0]
        ties = [c for c in others if c.price < chosen.price + TIE and c.memory.delays != delays]
        rivals += [cheapest(ties)] if ties else []
        larger = [
            c for c in others if c.memory.C is not None and c.memory.order > chosen.memory.order
        ]
        rivals += [cheapest(larger)] if larger else []
        return [rival.memory for rival in {id(rival): rival for rival in rivals}.values()]

    def _has_late_effects(self) -> bool:
        """Whether some input's past tells more than chance would, beside no delay at all."""
        chance = chdtri(self._n, 1e-3 / (self._m * self.lags.longest_delay + 1))
        return bool(self.lags.late_evidence() > chance)

    def _filter(self, predictor: Predictor) -> Candidate:
        memory = predictor.normalized()
        settling = int(np.ceil(3 / -np.log(max(float(spectral_radius(memory.F)), 0.05))))
        warm_up = min(settling + memory.order - self._n, self.lags.reach - max(memory.delays))
        memory = replace(memory, hidden=memory.order - self._n, warm_up=warm_up)
        return self._priced(memory, predictor.loss, memory.order * (2 * self._n + self._m))

    def _lowest_price(self, delays: Delays, most: int) -> float:
        losses, n = self.lags.losses(delays, most), self._n
        lags = np.arange(len(losses))
        return float(self._price(losses, (lags + 1) * n * (n + self._m), lags * n, delays).min())

    def _priced(self, memory: Memory, loss: float, parameters: int) -> Candidate:
        states = memory.hidden + (memory.C is not None)
        price = self._price(np.array(loss), np.array(parameters), np.array(states), memory.delays)
        return Candidate(memory, float(loss), parameters, float(price))

    def _price(self, loss: Array, parameters: Array, states: Array, delays: Delays) -> Array:
        count = self._count
        scarcity = count / np.maximum(count - parameters / self._n - self._n - 2, 1)
        entries = (states > 0) + len(set(delays) - {0})
        charges = parameters * np.log(count) * scarcity + STATE_PRICE * count * states
        return np.asarray(loss + charges + ENTRY_PRICE * scarcity * entries)


def _is_alike(one: Memory, other: Memory) -> bool:
    return (one.delays, one.order, one.C is None) == (other.delays, other.order, other.C is None)


def cheapest(candidates: list[Candidate]) -> Candidate:
    return min(candidates, key=lambda candidate: candidate.price)


def _loss(predictor: Predictor) -> float:
    return predictor.loss
