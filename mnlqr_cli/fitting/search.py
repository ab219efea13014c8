"""Choosing a log's memory: the simplest that predicts as well as any."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.errors import InputError
from mnlqr_cli.fitting.candidates import MAX_HIDDEN, Candidate, Candidates, cheapest
from mnlqr_cli.fitting.lags import MAX_DELAY, MAX_LAGS
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.linalg import Array

MAX_FILTERED = 12  # logged states, beyond which no Kalman filter is fitted
MAX_LAG_STATES = 16
SLIGHT = 0.02  # of the variance of a state's steps

Weigh = Callable[[Memory], Array]  # the weights of the series' rows under a memory


@dataclass(frozen=True, eq=False)
class Choice:
    memory: Memory
    rivals: list[Memory]  # models that predict clearly better, or cost about the same
    reach: int  # how many steps back the search could look
    simpler: Memory | None = None  # one without a filter, if it leaves only a slight error
    is_feedback_alone: bool = False


def choose_memory(
    series: Series,
    weigh: Weigh,
    hidden: int | str,
    delay: int | None,
    on_progress: Callable[[float], None],
) -> Choice:
    """`hidden` is a number of states, `none` or `auto`. `delay` is None to have it found."""
    n, m = series.x.shape[1], series.u.shape[1]
    none, reach = Memory.of_lags(n, (0,) * m), _reach(series, delay or 0)
    if reach < max(1, delay or 0):
        if delay or isinstance(hidden, int):
            raise InputError("the trajectories are too short for this --delay or --memory")
        return Choice(none, [], 0)
    v = np.hstack([series.x, series.u])
    sizes = v.std(axis=0)
    centred = series.around(v.mean(axis=0))
    scaled = Series(
        centred.x / sizes[:n], centred.u / sizes[n:], centred.x_next / sizes[:n], series.age
    )

    search = Candidates(scaled, weigh(none), reach)
    if not (simple := search.best_lags(most=1).memory).is_empty:
        search = Candidates(scaled, weigh(simple), reach)  # The noise may depend on the past too.
    found = search.best_lags(MAX_LAGS)
    delays = found.memory.delays if delay is None else (delay,) * m
    if hidden == "none":
        delays = (delay or 0,) * m
    if max(delays) > search.lags.longest_delay:
        raise InputError(f"--delay can be at most {search.lags.longest_delay} on this log")
    candidates = search.lag_candidates(delays, MAX_LAGS)
    if delay is None and hidden != "none":
        delays = search.latest(cheapest(candidates))
        candidates += search.lag_candidates(delays, MAX_LAGS)
    on_progress(0.2)
    filters = []
    if (
        hidden != "none"
        and n <= MAX_FILTERED
        and (hidden != "auto" or cheapest(candidates).memory.order)
    ):
        orders = range(n, n + (MAX_HIDDEN if hidden == "auto" else int(hidden)) + 1)
        filters = search.filters(delays, orders, hidden == "auto", on_progress)
        if filters and delay is None:
            filters += search.other_delays(cheapest(filters))
    chosen = cheapest(_allowed(candidates + filters, hidden))
    rivals = [_in_units(rival, sizes) for rival in search.rivals(chosen, [*filters, found])]
    simpler = search.best_lags(most=0).memory if delay is None else candidates[0].memory
    is_slight = (search.lags.unexplained(simpler.delays) < SLIGHT).all()
    is_offered = is_slight and hidden == "auto" and chosen.memory.order
    return Choice(
        _in_units(chosen.memory, sizes),
        rivals,
        reach,
        simpler if is_offered else None,
        search.lags.is_feedback_alone(),
    )


def _allowed(candidates: list[Candidate], hidden: int | str) -> list[Candidate]:
    if hidden == "none":
        return candidates[:1]
    allowed = [c for c in candidates if c.memory.C is not None or c.memory.order <= MAX_LAG_STATES]
    allowed = [c for c in allowed if hidden in ("auto", c.memory.hidden)]
    if not allowed:
        raise InputError(f"--memory {hidden} is more than this log can support: give less, or auto")
    return allowed


def _reach(series: Series, wanted: int) -> int:
    """As far back as leaves most of the transitions with that much of a past."""
    d = series.x.shape[1] + series.u.shape[1]
    ages = np.sort(series.age)
    reach = int(ages[int(len(ages) * (0.25 if len(ages) < 2000 else 0.45))])
    reach = reach or min(1, int(ages[len(ages) // 2]))
    reach = min(max(reach, wanted), MAX_DELAY + MAX_LAGS)
    return reach if (ages >= reach).sum() >= 4 * (d + 1) else 0


def _in_units(memory: Memory, sizes: Array) -> Memory:
    if memory.C is None:
        return memory
    return replace(memory, G=memory.G / sizes, C=memory.C * sizes[: memory.n, None])
