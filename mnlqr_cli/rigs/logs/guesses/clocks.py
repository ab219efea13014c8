"""Which column holds the time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote, shell_word
from mnlqr_cli.rigs.logs import names
from mnlqr_cli.rigs.logs.columns import ColumnError, Columns
from mnlqr_cli.rigs.logs.guesses.evidence import MOST, Reading, RoleEvidence, Support
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.names import Hint
from mnlqr_cli.rigs.logs.pairing import Pairs

# The share of neighbouring rows that are one step apart:
LEAST_TICKING = 0.45  # for a named clock, since a logger may lose many rows
REGULAR = 0.8  # for a clock that is preferred to the others
# The mean error of the ticks, over the step:
STEADY = 0.1  # of a clock
EXACT = 1e-3  # of no measured state
LEAST_TICKS = 10  # With fewer, any signal may happen to rise evenly.


class ClockRating(NamedTuple):
    """How much a column looks like the clock. As a tuple, a larger one is likelier."""

    is_regular: bool
    is_plainly_time: bool
    is_named: bool
    is_no_counter: bool
    steadiness: float
    hint: Hint
    earliness: int


class FallingClockError(InputError):
    """Neither the values nor the signals tell whether the newest row comes first."""


def possible_clocks(evidence: RoleEvidence) -> list[int]:
    """Return the free columns that could hold the time, by their names or because they rise."""
    peek = evidence.peek
    found = []
    for index in peek.free:
        times = peek.times(index)[evidence.signals.filled]
        steps = np.diff(times[np.isfinite(times)])
        if len(steps) < len(times) / 3 or names.is_signal_name(peek.header[index]):
            continue
        if _hint(peek, index) or (steps >= 0).sum() > len(steps) / 2:
            found.append(index)
    return found


def with_clock(evidence: RoleEvidence, columns: Columns, clocks: list[int]) -> Reading:
    """Return the reading with the best clock that the signals bear out, or with none."""
    untimed = evidence.reading(columns)
    rated = {}
    doubt = None
    for index in set(clocks) - set(columns.used):
        timed = evidence.reading(replace(columns, time=index))
        try:
            if rating := _rate(evidence, index, untimed.pairs, timed.pairs):
                rated[rating] = timed
        except FallingClockError as error:
            doubt = error
    if doubt and not rated:
        raise doubt
    return rated[max(rated)] if rated else untimed


def _rate(evidence: RoleEvidence, index: int, untimed: Pairs, timed: Pairs) -> ClockRating | None:
    """Return a column's rating as the clock, or None if it cannot be one."""
    peek = evidence.peek
    hint = _hint(peek, index)
    times = peek.times(index)
    share = len(timed.first) / max(len(untimed.first), 1)
    if share < (LEAST_TICKING if hint else MOST):
        return None
    jitter = _jitter(times, timed)
    if not hint and (jitter > STEADY or timed.order in ("sorted", "reversed")):
        return None

    support = evidence.support(untimed, timed)
    is_plain = names.is_plainly_time(peek.header[index])
    if len(timed.first) + timed.gaps < REGULAR * len(untimed.first):  # It often starts over.
        is_admitted = support == Support.CONFIRMS
    elif timed.order == "reversed":
        is_admitted = _is_newest_first(peek, index, timed, support)
    else:
        is_admitted = support >= _needed(hint, times[evidence.signals.rows], jitter)
    if not is_admitted:
        return None
    is_counter = timed.step == 1 and jitter == 0
    steadiness = -round(jitter, 2)
    return ClockRating(
        share > REGULAR, is_plain, bool(hint), not is_counter, steadiness, hint, -index
    )


def _needed(hint: Hint, times: Array, jitter: float) -> Support:
    """Return how much the signals must support a clock with such a name and such ticks."""
    steps = np.diff(times)
    # A steady clock that only skips ticks has lost rows, however smooth the signals are.
    if hint == Hint.USUAL or (hint and jitter <= STEADY and (steps >= 0).all()):
        return Support.NONE
    starts_over = (steps < 0).any() and (times[1:][steps < 0] == times[0]).all()
    return Support.UNDECIDED if hint or starts_over else Support.UNCHANGED


def _is_newest_first(peek: Peek, index: int, timed: Pairs, support: Support) -> bool:
    """Return whether a falling column is a clock.

    It must count down to zero, or be plainly called a time.
    """
    name = peek.header[index]
    is_plain = names.is_plainly_time(name) or peek.is_date(index)
    reaches_zero = abs(np.nanmin(peek.times(index))) <= 1.5 * (timed.step or 0)
    if support == Support.CONFIRMS or names.is_capital_t(name):
        return support == Support.CONFIRMS
    if support == Support.NONE and (is_plain or reaches_zero):
        return True
    if support == Support.NONE or is_plain:
        raise FallingClockError(
            f"{quote(name)} falls steadily, so it may be a clock with the newest row first, or "
            f"some other signal: say which with --time {shell_word(name)} or --time none"
        )
    return False


def with_faulty_clock(evidence: RoleEvidence, reading: Reading, clocks: list[int]) -> Reading:
    """Return the reading with a rising column that is called the time, however irregular it is.

    Pairing the rows then names its fault. No mere count of the rows takes its place.
    """
    peek = evidence.peek
    columns = reading.columns
    if not is_untimed(peek, reading):
        return reading
    is_partial = not (columns.states and columns.inputs)  # Its clock joins it to other files.
    for index in sorted(set(clocks) - set(columns.used)):
        if names.is_plainly_time(peek.header[index]) or (is_partial and _hint(peek, index)):
            steps = np.diff(peek.times(index))
            rises = (steps > 0).sum()
            falls = (steps < 0).sum()
            if rises > 1 and rises > MOST * (rises + falls):
                return reading._replace(columns=replace(columns, time=index))
    return reading


def is_untimed(peek: Peek, reading: Reading) -> bool:
    """Return whether a reading has no clock, or only a nameless count of the rows."""
    time = reading.columns.time
    return time is None or (reading.pairs.step == 1 and not _hint(peek, time))


def refuse_clock_as_signal(evidence: RoleEvidence, reading: Reading, by_number: bool) -> None:
    """Refuse a state or an input that ticks like a clock, as when columns are miscounted."""
    peek = evidence.peek
    columns = reading.columns
    for index in columns.states + columns.inputs:
        name = peek.header[index]
        is_input = index in columns.inputs
        is_named = names.clock_hint(name) == Hint.USUAL or peek.is_date(index)
        if not is_named and not (by_number and columns.time is None):
            continue
        times = peek.times(index)
        rows = evidence.signals.rows
        steps = np.diff(times[rows])
        if len(steps) < LEAST_TICKS or not np.mean(steps > 0) > MOST:
            continue
        jitter = np.median(np.abs(steps[steps > 0] / np.median(steps[steps > 0]) - 1))
        if jitter <= (STEADY if is_named or is_input else EXACT):
            raise ColumnError(
                f"{quote(name)} ticks like a clock, but is among the "
                f"{'--inputs' if is_input else '--states'}, which count columns from 1. If it is "
                "a signal, say --time none, or name the clock with --time"
            )


def _hint(peek: Peek, index: int) -> Hint:
    """Return how strongly a column suggests a clock.

    Dates and units of time count, and so does coming first with no header.
    """
    hint = names.clock_hint(peek.header[index])
    if peek.is_date(index) or index in peek.timed or (index == 0 and not peek.is_named):
        return max(hint, Hint.SUGGESTIVE)
    return hint


def _jitter(times: Array, pairs: Pairs) -> float:
    """Return the mean error of a clock's ticks, over its step."""
    return float(np.abs((times[pairs.second] - times[pairs.first]) / pairs.step - 1).mean())
