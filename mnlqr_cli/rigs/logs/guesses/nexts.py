"""Which columns hold the next states, in a table of transitions."""

import numpy as np

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.guesses.continuity import (
    ENOUGH_PAIRS,
    explained,
    is_beyond_chance,
    standardised,
)
from mnlqr_cli.rigs.logs.guesses.evidence import Reading, RoleEvidence
from mnlqr_cli.rigs.logs.names import is_plainly_next, simplify

REPEATED = 0.4  # of the rows: in trajectories of two steps, half repeat in the next row
DEPENDENT = 0.3  # R² of a next state from its own row: a mere trend has less
SMOOTH = 0.8  # R² from one row to the next, which rows in no order hardly reach
SAME_VALUE = 0.01  # of the move from one row to the next: a smaller difference is rounding


def next_states(evidence: RoleEvidence, reading: Reading) -> list[int]:
    """Return the columns that are named as the next states, if their values bear that out."""
    peek = evidence.peek
    signals = evidence.signals
    columns, pairs = reading
    free = [index for index in peek.free if index not in columns.used]
    nexts = []
    for name in columns.names(columns.states):
        found = [i for i in free if simplify(peek.header[i]) == simplify(name) + "next"]
        nexts += sorted(found, key=lambda index: not is_plainly_next(peek.header[index]))[:1]
    if len(set(nexts)) < len(columns.states):
        return []

    if _repeat_the_next_row(evidence, reading, nexts) or not signals.follow(pairs):
        return nexts
    if not all(is_plainly_next(peek.header[i]) and _depends_on_row(evidence, i) for i in nexts):
        return []
    if signals.explained(pairs).max() > SMOOTH:
        raise InputError(
            f"{quote(peek.header[nexts[0]])} is named like a next state, but the rows follow one "
            "another and it is not the next row's: name the next states with --next, or use the "
            "next rows with --next none"
        )
    return nexts


def refuse_unrelated_rows(evidence: RoleEvidence, reading: Reading) -> None:
    """Refuse a table in which no row helps to predict the next, since that is no trajectory."""
    peek = evidence.peek
    signals = evidence.signals
    columns, pairs = reading
    if not signals.can_judge(pairs) or signals.follow(pairs) or signals.respond_late():
        return
    others = [i for i in peek.free if i not in columns.used and _depends_on_row(evidence, i)]
    if len(others) >= len(columns.states) and signals.explained(pairs).max() < 1 - SMOOTH:
        raise InputError(
            "no row helps to predict the next, so this may be a table of transitions, with the "
            f"next states among {quote(columns.names(others))}: name those with --next, or use "
            "the next rows with --next none"
        )
    if len(pairs.first) >= ENOUGH_PAIRS and signals.x.any():
        raise InputError(
            "no row helps to predict the next, as if the rows were shuffled, runs interleaved or "
            "an array's axes swapped (they must be trajectories × time × signals). Name the "
            "order with --time and --trajectory, or use the rows as they stand with --next none"
        )


def _repeat_the_next_row(evidence: RoleEvidence, reading: Reading, nexts: list[int]) -> bool:
    """Return whether the columns `nexts` often hold the states of the following row."""
    first, second = reading.pairs.first, reading.pairs.second
    x, x_next = (
        np.column_stack([evidence.peek.numbers(index) for index in indices])
        for indices in (reading.columns.states, nexts)
    )
    with np.errstate(over="ignore", invalid="ignore"):
        move = np.abs(x[second] - x[first])
        miss = np.abs(x[second] - x_next[first])
    return bool((miss < SAME_VALUE * move).sum() > REPEATED * (move > 0).sum())


def _depends_on_row(evidence: RoleEvidence, index: int) -> bool:
    """Return whether the states and inputs of its own row explain a column."""
    values = evidence.peek.numbers(index)
    known = np.isfinite(values)
    z = evidence.signals.z[known]
    if len(z) <= z.shape[1]:
        return False
    share = explained(z, standardised(values[known, None]))
    return bool(share[0] > DEPENDENT and is_beyond_chance(share, z.shape)[0])
