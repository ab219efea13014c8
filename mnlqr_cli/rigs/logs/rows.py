"""One table as rows of numbers, each with its time and its trajectory."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import MAX_VALUE
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.cells import (
    as_text,
    is_no_label,
    is_typed,
    likeliest_times,
    tidied,
    to_numbers,
    to_times,
)
from mnlqr_cli.rigs.logs.columns import Columns
from mnlqr_cli.rigs.logs.formats.table import Block, Table
from mnlqr_cli.support.process.machine import free_memory

MAX_CELLS = 1_000_000_000  # states and inputs, over all rows
BYTES_A_VALUE, BYTES_A_ROW = 8, 74  # of memory, as the benchmark of logs measures it


@dataclass(frozen=True, eq=False)
class Rows:
    """A table's signals as numbers, with each row's trajectory, time and line."""

    values: Array  # (rows, ·): the columns' values
    usable: Array  # the rows that may take part in a transition
    trajectory: Array | None
    time: Array | None
    first_missing: int | None  # the line
    lines: Array | None = None  # of each row in its file; None if the rows were put together


def read_rows(table: Table, columns: Columns, mark: str, cells_before: int) -> Rows:
    """Return the rows of a table.

    `cells_before` counts the values of earlier files, for the limit.
    """
    return _Reader(columns, mark).read(table, cells_before)


class _Reader:
    """A converter of a table's cells to numbers, block by block."""

    def __init__(self, columns: Columns, mark: str) -> None:
        self._columns = columns
        self._mark = mark
        self._labels: dict[str, int] = {}
        self._sections = 0  # A header that stands again starts another file, pasted below.
        self._first_missing: int | None = None
        self._empty = np.ones(2 + len(columns.values), dtype=bool)  # trajectory, time, values

    def read(self, source: Table, cells_before: int) -> Rows:
        """Return the rows of the whole table."""
        width = len(self._columns.values)
        parts = []
        table = np.empty((0, width))  # It grows in place, to spare a copy.
        for block in source.blocks(self._columns.used):
            if len(block.lines):
                values, *rest = self._convert(block)
                end = len(table)
                _check_count(cells_before + (end + len(values)) * width)
                table.resize((end + len(values), width), refcheck=False)
                table[end:] = values
                parts.append([*rest, np.asarray(block.lines, np.int32)])
        blanks, labels, times, lines = zip(*parts, strict=True)
        blank, trajectory = np.concatenate(blanks), np.concatenate(labels)
        time = likeliest_times(times)
        del parts, blanks, labels, times
        if blank.all():
            raise InputError("there are only blank rows below the header")
        self._check_filled()
        timed, labelled = self._columns.time is not None, self._columns.trajectory is not None
        usable = (trajectory >= 0) & ~np.isnan(time)
        if not timed and not labelled:
            # Nothing shows whether a blank row hides a step or parts two trajectories, so no
            # transition crosses it; unless the whole file is double-spaced.
            if blank[::2].all() or blank[1::2].all():
                usable &= ~blank
            usable &= np.cumsum(~blank) > 0
            usable &= np.cumsum(~blank[::-1])[::-1] > 0
        known = trajectory if labelled or self._sections > 0 else None
        rows = np.flatnonzero(usable).astype(np.int32)
        clock = time if timed else None
        return Rows(table, rows, known, clock, self._first_missing, np.concatenate(lines))

    def _check_filled(self) -> None:
        columns = self._columns
        roles = [(columns.trajectory, "--trajectory none"), (columns.time, "--time none")]
        roles += [(index, "--states and --inputs") for index in columns.values]
        for (index, option), is_empty in zip(roles, self._empty, strict=True):
            if index is not None and is_empty:
                raise InputError(
                    f"column {quote(columns.header[index])} is empty: fill it, or leave it out "
                    f"with {option}"
                )

    def _convert(self, block: Block) -> tuple[Array, Array, Array, Array]:
        """Return a block's values.

        Also return for each row whether it is blank, its trajectory or −1, and its time.
        """
        columns = self._columns
        lines = block.lines
        cells = {index: tidied(column) for index, column in block.cells.items()}
        header, blank = self._other_rows(cells, len(lines))
        if blank.any():
            for index in set(cells) - {columns.trajectory}:
                cells[index] = pc.if_else(
                    blank, None if is_typed(cells[index]) else "", cells[index]
                )

        values = np.column_stack(
            [to_numbers(cells[i], self._mark, columns.header[i], lines) for i in columns.values]
        )
        huge = (np.abs(values) > MAX_VALUE).any(axis=1)
        if huge.any():
            raise InputError(f"line {lines[huge.argmax()]} has a value beyond {MAX_VALUE:g}")
        time = np.zeros(len(lines), dtype=np.float32)
        if columns.time is not None:
            time = to_times(cells[columns.time], self._mark, columns.header[columns.time], lines)
        trajectory = self._trajectories(cells, header, lines)
        if columns.time is None and (lost := (trajectory < 0) & ~blank).any():
            raise InputError(f"line {lines[lost.argmax()]} belongs to no trajectory: label it")
        absent = np.vstack([trajectory < 0, np.isnan(np.atleast_2d(time)[0]), np.isnan(values).T])
        self._empty &= (absent | blank).all(axis=1)
        missing = absent.any(axis=0) & ~blank
        if missing.any() and self._first_missing is None:
            self._first_missing = int(lines[missing.argmax()])
        return values, blank, trajectory, time

    def _other_rows(self, cells: dict[int, pa.Array], count: int) -> tuple[Array, Array]:
        """Return the rows that repeat the header, and all rows that hold no data.

        The second include the first, and also blank lines and notes.
        """
        header, filled = np.ones(count, dtype=bool), np.zeros(count, dtype=int)
        for index, column in cells.items():
            if is_typed(column):
                return np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
            if index in self._columns.values:
                header &= np.asarray(pc.equal(column, self._columns.header[index]))
            filled += np.asarray(pc.not_equal(column, ""))
        return header, header | (filled < min(2, len(cells) - 1))

    def _trajectories(self, cells: dict[int, pa.Array], header: Array, lines: Array) -> Array:
        """Return a number for each trajectory, in the order of first appearance."""
        starts = self._flags(cells, self._columns.starts, lines)
        ends = self._flags(cells, self._columns.ends, lines)
        section = self._sections + np.cumsum(header | starts) + np.cumsum(ends) - ends
        self._sections = int(section[-1] + ends[-1])
        if self._columns.trajectory is None:
            return np.where(header, -1, section)
        encoded = as_text(cells[self._columns.trajectory]).dictionary_encode()
        names = encoded.dictionary.to_pylist()
        codes = [
            -1 if is_blank else self._labels.setdefault(name, len(self._labels))
            for name, is_blank in zip(names, is_no_label(encoded.dictionary), strict=True)
        ]
        labels = np.array(codes)[encoded.indices.to_numpy()]
        return np.where(header | (labels < 0), -1, labels + (section << 32))

    def _flags(self, cells: dict[int, pa.Array], flags: tuple[int, ...], lines: Array) -> Array:
        """Return the rows in which any of these columns is set."""
        is_set = np.zeros(len(lines), dtype=bool)
        for index in flags:
            is_set |= to_numbers(cells[index], self._mark, self._columns.header[index], lines) > 0
        return is_set


def check_size(rows: float, width: int, cells_before: int) -> None:
    """Refuse a table that is past the limit, or that the memory cannot hold."""
    _check_count(cells_before + rows * width)
    needed = rows * (BYTES_A_VALUE * width + BYTES_A_ROW)
    free = free_memory()
    if needed > free:
        raise InputError(
            f"its {rows:,.0f} rows need about {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free: give a part of the log"
        )


def _check_count(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the logs hold about {cells:,.0f} values; the limit is {MAX_CELLS:,}")
