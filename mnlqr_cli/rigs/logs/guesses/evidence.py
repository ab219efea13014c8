"""What the signals say of a role: the transitions with it, against those without it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.logs.columns import Columns
from mnlqr_cli.rigs.logs.guesses.continuity import Signals
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.pairing import Pairs, pair_rows

MOST = 0.9  # "most rows", which leaves room for gaps and restarts


class Support(IntEnum):
    """How far the signals bear out a column's role. The plainer its name, the less it needs."""

    OBJECTS = 0  # The signals run on worse in the role's order.
    NONE = 1  # The signals do not break where the role cuts. A usual name needs no more.
    UNDECIDED = 2  # The log is too short to tell. A telling shape needs no more.
    UNCHANGED = 3  # The role changes no transition.
    CONFIRMS = 4  # The signals break where the role cuts, or run on better in its order.


class Reading(NamedTuple):
    """One way to take the columns, and the pairs of rows that it gives."""

    columns: Columns
    pairs: Pairs


class RoleEvidence:
    """The signals of a table's first rows, on which readings of its columns are compared."""

    def __init__(self, peek: Peek, columns: Columns) -> None:
        values = np.column_stack([peek.numbers(i) for i in columns.states + columns.inputs])
        self.peek = peek
        self.signals = Signals(values, len(columns.states))

    def reading(self, columns: Columns) -> Reading:
        """Return the pairs of rows that these columns give.

        There are none if the clock is irregular.
        """
        peek = self.peek
        rows = self.signals.rows
        labels = times = None
        if columns.trajectory is not None:
            labels = peek.labels(columns.trajectory)
            rows = rows[labels[rows] >= 0]
        elif columns.ends or columns.starts:
            is_first = np.zeros(peek.count, dtype=bool)
            for index in columns.starts:
                is_first |= peek.numbers(index) > 0
            for index in columns.ends:
                is_first[1:] |= peek.numbers(index)[:-1] > 0
            labels = np.cumsum(is_first)
        if columns.time is not None:
            times = peek.times(columns.time)
            rows = rows[np.isfinite(times[rows])]
        try:
            return Reading(columns, pair_rows(rows, labels, times))
        except InputError:
            return Reading(columns, Pairs(rows[:0], rows[:0], 0, None))

    def support(self, old: Pairs, new: Pairs) -> Support:
        """Return how far the signals bear out the `new` pairs of rows against the `old` ones."""
        old_keys, new_keys = (pairs.first * self.peek.count + pairs.second for pairs in (old, new))
        if not np.isin(new_keys, old_keys).all():  # The rows are put in another order.
            if self.signals.predicts_better(new, old):
                return Support.CONFIRMS
            return Support.OBJECTS if self.signals.predicts_better(old, new) else Support.NONE
        cut = ~np.isin(old_keys, new_keys)
        if not cut.any():
            return Support.UNCHANGED
        if self.signals.breaks(new, old.first[cut], old.second[cut]):
            return Support.CONFIRMS
        may_break = self.signals.may_break(new, old.first[cut], old.second[cut])
        return Support.UNDECIDED if may_break else Support.NONE
