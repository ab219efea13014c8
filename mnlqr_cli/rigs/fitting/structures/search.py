"""Stage 1: the structure that scores best, and the others that the log does not rule out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.fitting.log.curves import Staircase
from mnlqr_cli.rigs.fitting.log.excitation import weak_excitation
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.structures.alignment import inputs_stand_late
from mnlqr_cli.rigs.fitting.structures.arx import MAX_LAGS
from mnlqr_cli.rigs.fitting.structures.candidates import (
    MAX_DELAY,
    TIE,
    Candidate,
    Candidates,
    best_of,
)
from mnlqr_cli.rigs.fitting.structures.structure import Structure
from mnlqr_cli.rigs.fitting.structures.weighting import weigh

MAX_FILTERED = 12  # logged states, beyond which no Kalman filter is fitted
MAX_ARX_STATES = 16  # of a model to design on
MAX_CHECKED_ARX_STATES = 40  # of one to check on; one lag is always allowed
LOST, LOST_IF_SHORT = 0.45, 0.25  # the share of the rows that the search may spend on looking back
SHORT = 2000  # rows
ROWS_PER_COEFFICIENT = 4  # that it needs at least
SIGNIFICANCE = 1e-4  # at which a richer structure counts as predicting better


@dataclass(frozen=True, eq=False)
class Structures:
    """The structures that a log allows."""

    best: Structure
    others: list[Structure]  # that the log does not rule out
    reach: int  # how many steps back the search could look
    objections: list[str]  # why this log settles no structure, and so gives no verdict

    @property
    def delay_range(self) -> tuple[tuple[int, int], ...]:
        """The least and the most of each input's delay. An objection leaves the least open."""
        delays = np.array([structure.delays for structure in (self.best, *self.others)])
        least = 0 * delays[0] if self.objections else delays.min(axis=0)
        return tuple(zip(least.tolist(), delays.max(axis=0).tolist(), strict=True))

    @property
    def may_be_late(self) -> bool:
        return any(structure.is_late for structure in self.others)

    @property
    def least_hidden(self) -> int:
        """The fewest hidden states. An ARX model alone cannot tell any from sensor noise."""
        if self.objections or self.best.C is None:
            return 0
        return min(structure.hidden for structure in (self.best, *self.others))


def find_structures(
    series: Series,
    origin: Array | None,
    Q: Array,
    hidden: int | str = "auto",
    delay: int | None = None,
    staircase: Staircase | None = None,
) -> Structures:
    """Return the best structure, and the others that the log does not rule out.

    `hidden` is a number of states, `none` or `auto`. With `delay` None, the delay is searched.
    """
    n, m = series.x.shape[1], series.u.shape[1]
    plain = Structure.arx(n, (0,) * m)
    reach = _reach(series, delay or 0)
    if reach < max(1, delay or 0):
        if delay or isinstance(hidden, int):
            raise InputError("the trajectories are too short for this --delay or --memory")
        return Structures(plain, [], 0, [])

    def weighted_as(structure: Structure) -> Candidates:
        weights = weigh(series, structure, origin, Q).row_weights
        return Candidates(series.standardized(), weights, reach)

    # The noise may grow with past signals, so a first guess of the memory sets the weights.
    candidates = weighted_as(plain)
    guess = best_of(candidates.arx(candidates.best_delays(most_lags=1), most_lags=1)).structure
    if guess.has_memory:
        candidates = weighted_as(guess)
    if (delay or 0) > candidates.models.input_lags:
        raise InputError(f"--delay can be at most {candidates.models.input_lags} on this log")

    scanned = candidates.best_delays()
    delays = scanned if hidden != "none" else (0,) * m
    if delay is not None:
        delays = (delay,) * series.m + delays[series.m :]
    found = candidates.arx(delays)
    has_lags = best_of(found).structure.order > 0
    if n <= MAX_FILTERED and (isinstance(hidden, int) or (hidden == "auto" and has_lags)):
        wanted = hidden if isinstance(hidden, int) else None
        found += candidates.filters(delays, wanted, find_delay=delay is None)
    allowed = [candidate for candidate in found if _is_allowed(candidate.structure, hidden)]
    if not allowed:
        raise InputError(f"--memory {hidden} is more than this log can support: give less, or auto")
    best = best_of(allowed)

    others = found + candidates.arx(scanned) + _other_delays(candidates, best, delay)
    plausible = [candidate.structure for candidate in (best, *_not_ruled_out(best, others))]
    if hidden == "auto":
        plausible = candidates.simulated(best, found, delay is None) or plausible
    if hidden == "auto" and staircase:
        weighted = weigh(series, _in_units(plausible[0], series), origin, Q)
        if staircase.could_be_invented(weighted.open_loop[0]):
            plausible = candidates.coming_to_rest(staircase, delay) or plausible
    chosen, *rest = (_in_units(structure, series) for structure in plausible)
    if delay is None and inputs_stand_late(weigh(series, chosen, origin, Q)):
        rest.insert(0, replace(plain, is_late=True))

    objections = weak_excitation(series, reach)
    longest = max(*delays[: series.m], *chosen.delays[: series.m])
    if delay is None and max(1, candidates.longest_delay) <= longest:
        objections.append(
            f"The search for the delay hit its limit of {candidates.longest_delay} steps, so the "
            "delay may be longer. Give it with --delay, or take fewer samples with --every."
        )
    return Structures(chosen, rest, reach, objections)


def _other_delays(candidates: Candidates, best: Candidate, given: int | None) -> list[Candidate]:
    """Return the best ARX model with all delays shifted, for each shift.

    Filters have had their own search.
    """
    if given is not None or best.structure.C is not None:
        return []
    delays = np.array(best.structure.delays)
    lags = best.structure.warm_up
    shifts = range(-delays.max(), candidates.longest_delay - delays.max() + 1)
    shifted = [tuple((delays + shift).clip(min=0).tolist()) for shift in shifts]
    return [candidates.arx(each, lags)[-1] for each in shifted]


def _is_allowed(structure: Structure, hidden: int | str) -> bool:
    """Return whether a structure suits `--memory`, and is small enough to design on."""
    if hidden == "none":
        return structure.order == 0
    is_small = structure.C is not None or structure.order <= MAX_ARX_STATES
    return is_small and hidden in ("auto", structure.hidden)


def _not_ruled_out(best: Candidate, others: list[Candidate]) -> list[Candidate]:
    """Return the candidates that score about as well as the best, or that predict better.

    A few represent all. Of those that tie, they are the shortest and the longest delay, and the
    fewest states. Of those that predict better, they are the best ARX model and the best filter.
    """
    others = [other for other in others if _is_checkable(other.structure)]
    ties = [best, *(other for other in others if other.score < best.score + TIE)]
    kept = [
        min(ties, key=lambda tie: sum(tie.structure.delays)),
        max(ties, key=lambda tie: sum(tie.structure.delays)),
        min(ties, key=lambda tie: tie.structure.hidden),
    ]

    def evidence(other: Candidate) -> float:
        extra = max(1, other.parameters - best.parameters)
        return float(best.loss - other.loss - chdtri(extra, SIGNIFICANCE))

    better = [other for other in others if evidence(other) > 0]
    arx = [other for other in better if other.structure.C is None]
    filters = [other for other in better if other.structure.C is not None]
    kept += [max(kind, key=evidence) for kind in (arx, filters) if kind]

    distinct = {_form(other.structure): other for other in kept}
    return [other for form, other in distinct.items() if form != _form(best.structure)]


def _is_checkable(structure: Structure) -> bool:
    return structure.order <= max(MAX_CHECKED_ARX_STATES, structure.G.shape[1])


def _form(structure: Structure) -> tuple[object, ...]:
    return structure.delays, structure.order, structure.C is None


def _reach(series: Series, wanted: int) -> int:
    """Return how many steps the search looks back. It cannot use rows with a shorter past."""
    ages = np.sort(series.age)
    signals = series.v.shape[1]
    lost = LOST_IF_SHORT if len(ages) < SHORT else LOST
    reach = int(ages[int(len(ages) * lost)])
    reach = reach or min(1, int(ages[len(ages) // 2]))
    reach = max(min(reach, max(MAX_DELAY, wanted) + MAX_LAGS), wanted)
    while reach and not _all_vary(series.v[series.past >= reach]):
        reach //= 2
    return reach if (ages >= reach).sum() >= ROWS_PER_COEFFICIENT * (signals + 1) else 0


def _all_vary(signals: Array) -> bool:
    return bool((signals != signals[:1]).any(axis=0).all())


def _in_units(structure: Structure, series: Series) -> Structure:
    """Return a structure of the standardized series in the log's own units."""
    if structure.C is None:
        return structure
    sizes = series.v.std(axis=0)
    return replace(structure, G=structure.G / sizes, C=structure.C * sizes[: structure.n, None])
