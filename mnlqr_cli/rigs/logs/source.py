"""One file of a log: its rows, and an account of how its columns were taken."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mnlqr_cli.core.data.settings import check_dimension
from mnlqr_cli.errors import about
from mnlqr_cli.rigs.logs.columns import (
    MOST_LISTED,
    Columns,
    named_columns,
    with_file_names,
    with_plain_numbers,
)
from mnlqr_cli.rigs.logs.formats import open_table
from mnlqr_cli.rigs.logs.formats.table import Table
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.rigs.logs.roles import passed_over, with_roles
from mnlqr_cli.rigs.logs.rows import Rows, check_size, read_rows
from mnlqr_cli.rigs.logs.selection import between
from mnlqr_cli.rigs.logs.units import Unit, clock_unit, signal_unit


@dataclass(frozen=True, eq=False)
class LogFile:
    """One file's rows, with its columns, its clock's unit, and notes on how it was read."""

    path: Path
    columns: Columns
    rows: Rows
    unit: Unit | None  # of the clock
    step: float | None  # as the file states it
    step_unit: Unit
    notes: list[str]
    clock_name: str  # for a figure's axis
    clock_zero: float  # the time from which that axis counts
    units: list[str]  # of the states and the inputs


def signals_in(path: Path, options: LogOptions) -> tuple[int, int]:
    """Return how many of the states and of the inputs the file has."""
    with _opened(path, options) as table:
        columns = named_columns(table, options, partial=True)
    return len(columns.states), len(columns.inputs)


def read_source(path: Path, options: LogOptions, partial: bool, cells_before: int) -> LogFile:
    """Read one file of a log. A `partial` file has only some of the signals."""
    with _opened(path, options) as table:
        columns = named_columns(table, options, partial)
        if not columns.values:
            named_columns(table, options)  # raises, with the columns that it does have
        check_dimension(len(columns.states), len(columns.inputs))
        check_size(table.rows, len(columns.values), cells_before)

        peek = Peek(table, columns, options)
        columns = with_roles(columns, peek, options, partial)
        rows = read_rows(table, columns, peek.mark, cells_before)

        unit, name, zero = None, "", 0.0
        if columns.time is not None and rows.time is not None:
            stated = table.units.get(columns.time, "")
            unit = clock_unit(peek, columns.time, stated)
            name = table.header[columns.time] or "time"
            if peek.is_date(columns.time):
                stated = "seconds from the first"
                zero = float(np.nanmin(rows.time))
            name += f" ({stated})" if stated else ""
        rows = between(rows, options.start, options.end, zero)
    notes = [_account(table, columns, peek, options)]
    step_unit = Unit(1.0, table.is_step_in_seconds)
    signals = [*columns.states, *columns.inputs]
    units = [signal_unit(table.header[index], table.units.get(index, "")) for index in signals]
    return LogFile(path, columns, rows, unit, table.step, step_unit, notes, name, zero, units)


@contextmanager
def _opened(path: Path, options: LogOptions) -> Iterator[Table]:
    with about(path), open_table(path, options) as table:
        table = with_plain_numbers(table, options)
        yield with_file_names(table, options, [str(path), path.name, path.stem])


def _account(table: Table, columns: Columns, peek: Peek, options: LogOptions) -> str:
    """Return in words how the table was read, and which column took which role."""
    unused = sorted(set(range(len(table.header))) - set(columns.used))
    roles = {
        "states": columns.states,
        "inputs": [index for index in columns.inputs if index not in columns.disturbances],
        "disturbances": list(columns.disturbances),
        "next states": columns.nexts,
        "time": [] if columns.time is None else [columns.time],
        "trajectory": [] if columns.trajectory is None else [columns.trajectory],
        "start of a trajectory": list(columns.starts),
        "end of a trajectory": list(columns.ends),
        "ignored": [index for index in unused if table.header[index] or index in peek.free],
    }
    parts = list(table.notes)
    if peek.mark == ",":
        parts.append("decimal commas")
    for role, used in roles.items():
        if used:
            parts.append(f"{role}: {_listed([name[:40] for name in columns.names(used)])}")
    if passed := passed_over(columns, peek, options):
        parts.append(
            "columns whose values do not suit their names, and which are used only if named: "
            f"{_listed(passed)}"
        )
    return "; ".join(parts)


def _listed(names: list[str]) -> str:
    shown = ", ".join(name or "(no name)" for name in names[:MOST_LISTED])
    return shown if len(names) <= MOST_LISTED else f"{shown} and {len(names) - MOST_LISTED} more"
