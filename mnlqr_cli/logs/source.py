"""One file of a log: its rows, and an account of how its columns were taken."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.logs.columns import Columns, signal_columns
from mnlqr_cli.logs.formats import open_table
from mnlqr_cli.logs.options import LogOptions
from mnlqr_cli.logs.roles import Peek, seconds_in_unit, with_roles
from mnlqr_cli.logs.rows import Rows, read_rows
from mnlqr_cli.logs.selection import between
from mnlqr_cli.model.linalg import Array


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    columns: Columns
    rows: Rows
    seconds: float | None  # in a unit of the clock, if that is known
    step: float | None  # in seconds, as the file states it
    notes: list[str]


def signals_in(path: Path, options: LogOptions) -> tuple[int, int]:
    """How many of the states and of the inputs the file has."""
    with about(path), open_table(path, options) as table:
        columns = signal_columns(table, options, partial=True)
    return len(columns.states), len(columns.inputs)


def read_source(path: Path, options: LogOptions, partial: bool, cells_before: int) -> Source:
    with about(path), open_table(path, options) as table:
        columns = signal_columns(table, options, partial)
        if not columns.values:
            signal_columns(table, options)  # raises, with the columns that it does have
        check_dimension(len(columns.states), len(columns.inputs))
        peek = Peek(table, columns, options)
        columns = with_roles(table, columns, peek, options)
        ignored = [i for i in range(len(table.header)) if i not in columns.used]
        ignored = [i for i in ignored if i not in peek.cells or not peek.is_blank(i)]
        if not (partial or columns.nexts or options.next):
            _check_for_next_states(peek, columns, [i for i in ignored if i in peek.cells])
        if columns.nexts and not options.next:
            _check_next_states(peek, columns)
        seconds = (
            None
            if columns.time is None or columns.time not in peek.cells
            else seconds_in_unit(peek, columns.time)
        )
        roles = {"states": columns.states, "inputs": columns.inputs, "next states": columns.nexts}
        roles |= {"time": [columns.time] if columns.time is not None else []}
        roles |= {"trajectory": [columns.trajectory] if columns.trajectory is not None else []}
        roles |= {"end of a trajectory": list(columns.ends), "ignored": ignored}
        said = [f"{role}: {_listed(columns.names(used))}" for role, used in roles.items() if used]
        notes = ["; ".join([*table.notes, *["decimal commas"] * (peek.mark == ","), *said])]
        rows = read_rows(table, columns, peek.mark, cells_before)
        is_dated = seconds is not None and columns.time is not None and peek.is_date(columns.time)
        rows = between(rows, options.start, options.end, is_dated)
    return Source(path, columns, rows, seconds, table.step, notes)


def _listed(names: list[str]) -> str:
    shown = ", ".join(name[:40] or "(no name)" for name in names[:12])
    return shown + f" and {len(names) - 12} more" * (len(names) > 12)


def _check_for_next_states(peek: Peek, columns: Columns, ignored: list[int]) -> None:
    """Rows that say nothing of the next one, but much of other columns, are transitions."""
    n = len(columns.states)
    if len(ignored) < n:
        return
    z = np.column_stack([*map(peek.numbers, columns.values), np.ones(peek.count)])
    if np.isfinite(z).all(axis=1).sum() < 10 * z.shape[1]:
        return
    if max(_explained(z[:-1], x) for x in z[1:, :n].T) < 0.02 + 4 * z.shape[1] / len(z):
        others = [index for index in ignored if _explained(z, peek.numbers(index)) > 0.3]
        if len(others) >= n:
            raise InputError(
                f"no row tells anything of the next, so this may be a table of transitions, with "
                f"the next states among {quote(columns.names(others))}: name those with --next, "
                "or use the next rows with --next none"
            )


def _check_next_states(peek: Peek, columns: Columns) -> None:
    """A name can mislead: if the rows do follow one another, the next row is the next state."""
    z = np.column_stack([*map(peek.numbers, columns.states + columns.inputs), np.ones(peek.count)])
    for state, index in zip(z.T, columns.nexts, strict=False):
        differs = np.abs(peek.numbers(index)[:-1] - state[1:]) > 1e-3 * np.abs(state[1:])
        if (
            len(z) > 10 * z.shape[1]
            and differs.mean() > 0.6
            and _explained(z[:-1], state[1:]) > 0.8
        ):
            raise InputError(
                f"{quote(columns.header[index])} is named like a next state, but the rows follow "
                "one another and it is not the next row's: name the next states with --next, or "
                "use the next rows with --next none"
            )


def _explained(z: Array, target: Array) -> float:
    known = np.isfinite(z).all(axis=1) & np.isfinite(target)
    z, target = z[known], target[known]
    if len(z) < 2 * z.shape[1] or not 0 < np.ptp(target) < 1e100 or np.abs(z).max() > 1e100:
        return 0.0
    errors = target - z @ np.linalg.lstsq(z, target)[0]
    return float(1 - errors.var() / max(target.var(), 1e-300))
