"""Log files as transitions. None spans two trajectories, two files, or a gap in time."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import MAX_VALUE, Transitions, complete
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.logs.cells import (
    as_text,
    decimal_mark,
    is_numeric,
    likeliest_times,
    to_numbers,
    to_times,
)
from mnlqr_cli.logs.columns import Columns, LogOptions, simplify
from mnlqr_cli.logs.pairing import Pairs, pair_rows
from mnlqr_cli.logs.tables import Block, Table, open_table
from mnlqr_cli.model.linalg import Array

MAX_CELLS = 1_000_000_000  # states and inputs, over all rows

_NO_LABEL = ("", "nan", "na", "n/a", "#n/a", "null")


def read_logs(paths: Sequence[Path], options: LogOptions) -> Transitions:
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a log is given twice, which would only feign more data: give it once")
    table = np.empty((0, 0))
    files: list[tuple[Columns, Pairs]] = []
    notes = []
    for path in paths:
        with about(path), open_table(path, options) as source:
            columns = source.columns
            check_dimension(len(columns.states), len(columns.inputs))
            reader = _Reader(table, source, options)
            pairs = reader.read()
            files.append((columns, pairs))
            _check_alike(files[0], files[-1], paths[0])
            notes += [f"{path}: {note}" for note in reader.notes]
    columns = files[0][0]
    first = np.concatenate([pairs.first for _, pairs in files])
    second = np.concatenate([pairs.second for _, pairs in files])
    kept = complete(table, first, second, len(columns.states))
    dropped = {"missing value": int((~kept).sum()), "gap in time": sum(p.gaps for _, p in files)}
    states, inputs = columns.names(columns.states), columns.names(columns.inputs)
    return Transitions(
        table, first[kept], second[kept], states, inputs, dropped, notes, files[0][1].step, True
    )


def _check_alike(first: tuple[Columns, Pairs], other: tuple[Columns, Pairs], path: Path) -> None:
    names = [columns.names(columns.values) for columns, _ in (first, other)]
    if list(map(simplify, names[0])) != list(map(simplify, names[1])):
        raise InputError(f"it has the columns {quote(names[1])}, but {path} has {quote(names[0])}")
    steps = first[1].step, other[1].step
    if steps[0] and steps[1] and not 0.9 < steps[0] / steps[1] < 1.1:
        raise InputError(
            f"its time step is {steps[1]:.4g}, but that of {path} is {steps[0]:.4g}: fit them "
            "apart, or use --time none if only the units differ"
        )


class _Reader:
    """Appends one file's states and inputs to `table`, which grows in place to spare a copy."""

    def __init__(self, table: Array, source: Table, options: LogOptions) -> None:
        self.notes: list[str] = []
        self._table, self._source, self._columns = table, source, source.columns
        self._mark = options.decimal
        self._labels: dict[str, int] = {}
        self._headers = 0  # A header that stands again starts another file, pasted below.
        self._first_missing: int | None = None
        self._empty = np.ones(2 + len(self._columns.values), dtype=bool)  # trajectory, time, values

    def read(self) -> Pairs:
        start, width = len(self._table), len(self._columns.values)
        if start and self._table.shape[1] != width:
            raise InputError("it has other states or inputs than the log before it")
        _check_size((start + self._source.rows) * width)
        parts = []
        for block in self._source.blocks:
            if len(block.lines):
                values, *rest = self._convert(block)
                end = len(self._table)
                _check_size((end + len(values)) * width)
                self._table.resize((end + len(values), width), refcheck=False)
                self._table[end:] = values
                parts.append(rest)
        if not parts:
            raise InputError("there are no rows below the header")
        blanks, labels, times = zip(*parts, strict=True)
        blank, trajectory = np.concatenate(blanks), np.concatenate(labels)
        time = likeliest_times(times)
        del parts, blanks, labels, times
        if blank.all():
            raise InputError("there are only blank rows below the header")
        self._check_filled()
        pairs = self._pair(blank, trajectory, time)
        return pairs._replace(first=pairs.first + start, second=pairs.second + start)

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

    def _pair(self, blank: Array, trajectory: Array, time: Array) -> Pairs:
        timed, labelled = self._columns.time is not None, self._columns.trajectory is not None
        usable = (trajectory >= 0) & ~np.isnan(time)
        if self._first_missing is not None:
            self.notes.append(f"the first missing value is on line {self._first_missing}.")
        if not timed and not labelled:
            self.notes.append("no trajectory or time column, so the rows count as one trajectory.")
            # Nothing shows whether a blank row hides a step or parts two trajectories, so no
            # transition crosses it; unless the whole file is double-spaced.
            if blank[::2].all() or blank[1::2].all():
                usable &= ~blank
            usable &= np.cumsum(~blank) > 0
            usable &= np.cumsum(~blank[::-1])[::-1] > 0
        rows = np.flatnonzero(usable).astype(np.int32)
        has_labels = labelled or self._headers > 0
        return pair_rows(rows, trajectory if has_labels else None, time if timed else None)

    def _convert(self, block: Block) -> tuple[Array, Array, Array, Array]:
        """The block's values, and for each row: is it blank, its trajectory (or −1), its time."""
        columns, lines = self._columns, block.lines
        cells = {i: c if _is_typed(c) else as_text(c) for i, c in block.cells.items()}
        text = [cells[i] for i in columns.values if pa.types.is_string(cells[i].type)]
        self._mark = self._mark or decimal_mark(text)
        header, blank = self._other_rows(cells, len(lines))
        if blank.any():
            for index in set(cells) - {columns.trajectory}:
                cells[index] = pc.if_else(
                    blank, None if _is_typed(cells[index]) else "", cells[index]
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
        trajectory = self._trajectories(cells, header)
        if columns.time is None and (lost := (trajectory < 0) & ~blank).any():
            raise InputError(f"line {lines[lost.argmax()]} belongs to no trajectory: label it")
        absent = np.vstack([trajectory < 0, np.isnan(np.atleast_2d(time)[0]), np.isnan(values).T])
        self._empty &= (absent | blank).all(axis=1)
        missing = absent.any(axis=0) & ~blank
        if missing.any() and self._first_missing is None:
            self._first_missing = int(lines[missing.argmax()])
        return values, blank, trajectory, time

    def _other_rows(self, cells: dict[int, pa.Array], count: int) -> tuple[Array, Array]:
        """The rows that repeat the header, and all that hold no data: those, blanks and notes."""
        header, filled = np.ones(count, dtype=bool), np.zeros(count, dtype=int)
        for index, column in cells.items():
            if _is_typed(column):
                return np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
            if index in self._columns.values:
                header &= np.asarray(pc.equal(column, self._columns.header[index]))
            filled += np.asarray(pc.not_equal(column, ""))
        return header, header | (filled < min(2, len(cells) - 1))

    def _trajectories(self, cells: dict[int, pa.Array], header: Array) -> Array:
        """A number for each trajectory, in the order of first appearance."""
        section = self._headers + np.cumsum(header)
        self._headers = int(section[-1])
        if self._columns.trajectory is None:
            return np.where(header, -1, section)
        encoded = as_text(cells[self._columns.trajectory]).dictionary_encode()
        names = encoded.dictionary.to_pylist()
        codes = [
            -1 if name.lower() in _NO_LABEL else self._labels.setdefault(name, len(self._labels))
            for name in names
        ]
        labels = np.array(codes)[encoded.indices.to_numpy()]
        return np.where(header | (labels < 0), -1, labels + (section << 32))


def _is_typed(cells: pa.Array) -> bool:
    """Whether a Parquet column already holds numbers or times."""
    return is_numeric(cells) or bool(pa.types.is_temporal(cells.type))


def _check_size(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"the logs hold about {cells:,.0f} values; the limit is {MAX_CELLS:,}")
