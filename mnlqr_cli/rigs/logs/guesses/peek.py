"""The first rows of a table, on which the roles of its columns are judged."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import MAX_VALUE
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.cells import (
    are_numbers,
    as_text,
    decimal_mark,
    has_dates,
    is_no_label,
    likeliest_times,
    tidied,
    to_numbers,
    to_times,
)
from mnlqr_cli.rigs.logs.columns import Columns
from mnlqr_cli.rigs.logs.formats.table import LONGEST_CELL, Table
from mnlqr_cli.rigs.logs.names import has_clock_word, role_hint, simplify
from mnlqr_cli.rigs.logs.options import LogOptions

PEEK_ROWS = 30_000  # the same for any width, so that more columns change no verdict
MAX_CANDIDATES = 200  # columns, which bounds the time that guessing takes
MOSTLY_NUMBERS = 0.9  # of a column's cells: the others are then taken for garbled ones


class Peek:
    """The signals, the columns that the user named, and the `free` ones, which may have a role."""

    def __init__(self, table: Table, columns: Columns, options: LogOptions) -> None:
        self.header = table.header
        self.is_named = table.is_named
        self.timed = {index for index, unit in table.units.items() if has_clock_word(unit)}
        parts: dict[int, list[pa.Array]] = {
            index: [] for index in sorted([*columns.used, *_candidates(table, columns)])
        }
        self.count = 0
        for block in table.blocks(list(parts)):
            for index in list(parts):
                cells = _plain(block.cells[index][: PEEK_ROWS - self.count], index in columns.used)
                if cells is not None:
                    parts[index].append(cells)
                elif index in columns.used:
                    raise InputError(
                        f"column {quote(table.header[index])} holds no plain numbers: give each "
                        "signal a column of its own"
                    )
                else:
                    del parts[index]
            self.count = min(PEEK_ROWS, self.count + len(block.lines))
            if self.count == PEEK_ROWS:
                break
        if self.count == 0:
            raise InputError("there are no rows below the header")

        self.is_whole = self.count < PEEK_ROWS
        self._cells = {index: pa.concat_arrays(blocks) for index, blocks in parts.items()}
        self.free = [i for i in parts if i not in columns.used and not self.is_blank(i)]
        signals = [self._cells[index] for index in columns.values]
        text = [cells for cells in signals if pa.types.is_string(cells.type)]
        self.mark = options.decimal or table.mark or decimal_mark(text)
        self._times: dict[int, Array] = {}

    def numbers(self, index: int) -> Array:
        """Return a column as numbers. All are NaN if it holds something else."""
        with suppress(InputError, pa.ArrowException):
            return to_numbers(self._cells[index], self.mark, "", np.zeros(self.count))
        return np.full(self.count, np.nan)

    def times(self, index: int) -> Array:
        """Return a column as times. All are NaN if it holds something else."""
        if index not in self._times:
            self._times[index] = self._as_times(self._cells[index])
        return self._times[index]

    def _as_times(self, cells: pa.Array) -> Array:
        # A few garbled cells do not hide a clock: reading it in full will name them.
        if pa.types.is_string(cells.type):
            plain = are_numbers(cells)
            if MOSTLY_NUMBERS < plain.mean() < 1:
                cells = pc.if_else(plain, cells, "")
        with suppress(InputError, pa.ArrowException, ValueError, OverflowError):
            for part in (cells[:20], cells):  # Most text fails early, and dates are slow to try.
                times = to_times(part, self.mark, "", np.zeros(self.count))
            return likeliest_times([np.where(np.abs(times) < MAX_VALUE, times, np.nan)])
        return np.full(self.count, np.nan)

    def labels(self, index: int) -> Array:
        """Return a number for each distinct cell, in order of first appearance. A blank is −1."""
        text = as_text(self._cells[index])
        codes = pc.if_else(is_no_label(text), None, text).dictionary_encode().indices
        return np.asarray(codes.fill_null(-1))

    def is_blank(self, index: int) -> bool:
        """Return whether all of a column's cells are empty."""
        return index in self._cells and not pc.any(pc.not_equal(self._text(index), "")).as_py()

    def _text(self, index: int) -> pa.Array:
        cells = self._cells[index]
        return cells if pa.types.is_string(cells.type) else as_text(cells.drop_null()[:1])

    def is_date(self, index: int) -> bool:
        """Return whether a clock is written as dates or times of day, and not as numbers."""
        cells = self._cells[index]
        if not pa.types.is_string(cells.type):
            return bool(pa.types.is_temporal(cells.type))
        return has_dates(cells)

    def first_text(self, index: int) -> str:
        """Return the first cell of a column that is not empty."""
        text = as_text(self._cells[index][:100])
        return next(filter(None, text.to_pylist()), "")


def _candidates(table: Table, columns: Columns) -> list[int]:
    """Return the other columns, as far as they are cheap to read. Telling names come first."""
    used = set(columns.used)
    loaded = {index for group in table.groups.values() if used & set(group) for index in group}
    others = set(range(len(table.header))) - used - (table.bulky - loaded)
    nexts = {simplify(name) + "next" for name in columns.names(columns.states)}

    def rank(index: int) -> tuple[bool, int, int]:
        name = table.header[index]
        return simplify(name) not in nexts, -role_hint(name), index

    return sorted(others, key=rank)[: MAX_CANDIDATES + len(nexts)]


def _plain(cells: pa.Array, is_used: bool) -> pa.Array | None:
    """Return the cells as numbers or short text, or None if they are neither."""
    distinct = cells.dictionary if pa.types.is_dictionary(cells.type) else cells
    if not is_used and distinct.nbytes > LONGEST_CELL * (len(distinct) + 1):
        return None
    try:
        return tidied(cells)
    except pa.ArrowException:
        return None
