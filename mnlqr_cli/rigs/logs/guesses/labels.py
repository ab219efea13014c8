"""Which columns part the trajectories: a label for each, or flags on their first or last rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.logs import names
from mnlqr_cli.rigs.logs.columns import Columns
from mnlqr_cli.rigs.logs.guesses.clocks import FallingClockError, is_untimed, with_clock
from mnlqr_cli.rigs.logs.guesses.evidence import MOST, Reading, RoleEvidence, Support
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.names import Hint

RARER = 0.4  # of the rows: each of two interleaved runs has about half


class LabelRating(NamedTuple):
    """How well a column suits as the label of trajectories. The largest tuple wins."""

    is_confirmed: bool
    varies: bool
    hint: Hint
    labels: int
    earliness: int


def with_label(
    evidence: RoleEvidence, given: Columns, plain: Reading, clocks: list[int]
) -> Reading | None:
    """Return the reading with the best label that the signals bear out, or None.

    `plain` is the reading without a label.
    """
    peek = evidence.peek
    rated = {}
    for index in set(peek.free) - set(plain.columns.used):
        hint = names.trajectory_hint(peek.header[index])
        labels = peek.labels(index)[evidence.signals.filled]
        if not _has_shape(peek, index, labels, hint):
            continue
        returns = bool((np.diff(labels[labels >= 0]) < 0).any())
        if hint:
            try:  # A clock may tick only within these trajectories.
                reading = with_clock(evidence, replace(given, trajectory=index), clocks)
            except FallingClockError:
                if not returns:
                    raise
                continue
        elif returns:
            continue
        else:
            reading = evidence.reading(replace(plain.columns, trajectory=index))

        support = evidence.support(plain.pairs, reading.pairs)
        if hint == Hint.USUAL and (not returns or _ticks_within(peek, reading, plain)):
            needed = Support.NONE
        elif hint == Hint.USUAL or (not returns and (hint or _counts_up(peek.times(index)))):
            needed = Support.UNDECIDED
        else:
            needed = Support.UNCHANGED
        varies = bool(labels.max() > 0)
        if support >= needed and (varies or hint == Hint.USUAL):
            rated[LabelRating(support == Support.CONFIRMS, varies, hint, labels.max(), -index)] = (
                reading
            )
    return rated[max(rated)] if rated else None


def with_flags(evidence: RoleEvidence, reading: Reading) -> Reading:
    """Return the reading with the flags of first or last rows that the signals bear out."""
    peek = evidence.peek
    for index in sorted(set(peek.free) - set(reading.columns.used)):
        name = peek.header[index]
        columns = reading.columns
        choices = []
        if names.suggests_end(name) or names.trajectory_hint(name):
            choices.append(replace(columns, ends=(*columns.ends, index)))
        if names.suggests_start(name) or names.trajectory_hint(name):
            choices.append(replace(columns, starts=(*columns.starts, index)))
        if not choices or not np.isin(peek.numbers(index)[evidence.signals.rows], (0, 1)).all():
            continue
        needed = Support.UNDECIDED if names.is_usual_flag(name) else Support.CONFIRMS
        for flagged in map(evidence.reading, choices):
            if evidence.support(reading.pairs, flagged.pairs) >= needed:
                reading = flagged
                break
    return reading


def _has_shape(peek: Peek, index: int, labels: Array, hint: Hint) -> bool:
    """Return whether a column could be a label.

    It must stand in every row, and keep each value for two rows on average.
    """
    if not len(labels) or 2 * (labels.max() + 1) > len(labels):
        return False
    if labels.max() == 1 and _is_flag(labels):
        return False
    if hint == Hint.USUAL and labels.max() > 0:  # Reading it in full will name the blanks.
        return bool((labels >= 0).mean() > MOST)
    has_fractions = (peek.numbers(index) % 1 > 0).any()
    return not (has_fractions or (labels < 0).any() or names.has_clock_word(peek.header[index]))


def _is_flag(labels: Array) -> bool:
    """Return whether one of two values is clearly the rarer, and stands in single rows."""
    is_rarer = labels == int(labels.mean() < 0.5)
    return bool(is_rarer.mean() < RARER and not (is_rarer[1:] & is_rarer[:-1]).any())


def _counts_up(numbers: Array) -> bool:
    """Return whether a column rises by steps of one, as a counter of trajectories does."""
    steps = np.diff(numbers)
    return bool(np.isin(steps, (0, 1)).all() and steps.sum() > 1)


def _ticks_within(peek: Peek, labelled: Reading, plain: Reading) -> bool:
    """Return whether a clock bears the label out: with it, no fewer rows are one step apart."""
    if labelled.columns.time is None:
        return False
    if labelled.columns.time != plain.columns.time:
        is_usual = names.clock_hint(peek.header[labelled.columns.time]) == Hint.USUAL
        return is_usual and is_untimed(peek, plain)
    return len(labelled.pairs.first) >= len(plain.pairs.first)
