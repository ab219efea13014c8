"""Which columns of a log hold the states and the inputs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.rigs.logs.formats.table import Table
from mnlqr_cli.rigs.logs.names import simplify
from mnlqr_cli.rigs.logs.options import LogOptions

MOST_LISTED = 40  # names in a message


class ColumnError(InputError):
    """The columns that were asked for are not those that the file has."""


@dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    header: list[str]
    states: list[int]
    inputs: list[int]
    nexts: list[int]  # the next states, in a table of transitions
    time: int | None = None
    trajectory: int | None = None
    ends: tuple[int, ...] = ()  # flags on the last row of a trajectory
    starts: tuple[int, ...] = ()  # and on its first
    disturbances: Sequence[int] = ()  # the last of the inputs

    def __post_init__(self) -> None:
        for position in self.used:
            if self.used.count(position) > 1:
                raise ColumnError(
                    f"the column {quote(self.header[position])} is given two roles: keep one"
                )

    @property
    def values(self) -> list[int]:
        return self.states + self.inputs + self.nexts

    @property
    def used(self) -> list[int]:
        return [
            *self.values,
            *(i for i in (self.time, self.trajectory) if i is not None),
            *self.ends,
            *self.starts,
        ]

    def names(self, positions: Sequence[int]) -> list[str]:
        """Return the names of the columns at those positions."""
        return [self.header[position] for position in positions]


def named_columns(table: Table, options: LogOptions, partial: bool = False) -> Columns:
    """Return the columns of the signals, and of the roles that the user names.

    A `partial` table need not have all signals.
    """
    states = _signals(table, options.states, "x", "--states", partial)
    inputs = _signals(table, options.inputs, "u", "--inputs", partial)
    others = []
    if options.disturbances:
        others = _signals(table, options.disturbances, "", "--disturbances", partial)
    inputs = [index for index in inputs if options.inputs or index not in others]
    if not (inputs or partial):
        raise ColumnError("--disturbances leaves no input: name those with --inputs")
    nexts = [] if partial else _nexts(table, len(states), options)
    time, trajectory = (
        None if name is None or name == "none" else position(table, name)
        for name in (options.time, options.trajectory)
    )
    return Columns(
        table.header, states, inputs + others, nexts, time, trajectory, disturbances=others
    )


def with_plain_numbers(table: Table, options: LogOptions) -> Table:
    """Return the table, prepared for columns that are asked for by number.

    If columns are called 1, 2, …, such numbers are names. But if one of them is no such name, all
    count as positions.
    """
    asked = [*options.signals, *(options.next or ()), options.time or "", options.trajectory or ""]
    if all(name in table.header for name in asked if name.isdecimal()):
        moved = [n for n in asked if n.isdecimal() and table.header.index(n) + 1 != int(n)]
        note = ["numbers are taken as the columns' names, and not as their places"] if moved else []
        return replace(table, notes=table.notes + note)
    header = [
        f"column {i + 1}" if name.isdecimal() else name for i, name in enumerate(table.header)
    ]
    return replace(table, header=header)


def with_file_names(table: Table, options: LogOptions, prefixes: Sequence[str]) -> Table:
    """Return the table with the name FILE:COLUMN for each column that is asked for so.

    FILE is one of the `prefixes`.
    """
    header = list(table.header)
    for name in options.signals:
        for prefix in prefixes:
            if name.startswith(prefix + ":") and name not in header:
                header[position(table, name.removeprefix(prefix + ":"))] = name
    return replace(table, header=header)


def position(table: Table, name: str) -> int:
    """Return the position of the one column that has this name, or raise an `InputError`."""
    if not (found := _positions(table, name)):
        raise _missing(table, name)
    if len(found) > 1:
        raise InputError(f"{quote(name)} has {len(found)} columns: name one of them")
    return found[0]


def listing(table: Table) -> str:
    """Return a clause that lists the table's columns, for a message."""
    names = [name for name in table.header if name]
    if not table.is_named:
        return f"it has no header, and {len(names)} columns"
    shown = ", ".join(map(quote, names[:MOST_LISTED]))
    if len(names) > MOST_LISTED:
        shown += ", ..."
    remarks = [note for note in table.notes if note.startswith("not columns")]
    simple = set(map(simplify, names))
    if "value" in simple and simple & {"key", "name", "signal", "topic", "tag", "variable"}:
        remarks.append(
            "each row seems to hold one signal's name and value, but fit needs a column for each "
            "signal: pivot the table, as with pandas' pivot_table"
        )
    return "; ".join([f"the columns are {shown}", *remarks])


def _positions(table: Table, name: str) -> list[int]:
    """Return the columns that a name means.

    It may be exact, a matrix's name, another spelling, or a number from 1.
    """
    header = table.header
    simple = simplify(name)
    found = [index for index, cell in enumerate(header) if cell == name]
    if not found and name in table.groups:
        return table.groups[name]
    found = found or [index for index, cell in enumerate(header) if simplify(cell) == simple]
    for group, columns in table.groups.items():  # a matrix's column, under the matrix's other name
        number = name.removeprefix(group)
        if not found and name.startswith(group) and re.fullmatch(r"[1-9][0-9]{0,4}", number):
            found = columns[int(number) - 1 : int(number)] if len(columns) > 1 else []
    if len(found) > 1:
        numbers = " or ".join(str(index + 1) for index in found[:4])
        raise InputError(f"the column {quote(name)} occurs twice: give its number, {numbers}")
    is_number = re.fullmatch(r"[0-9]{1,5}", name) and 1 <= int(name) <= len(header)
    return found or ([int(name) - 1] if is_number else [])


def _missing(table: Table, name: str) -> InputError:
    """Return the error for a column that the table lacks, with the likeliest fix."""
    if not table.is_named or name.isdecimal():
        return ColumnError(f"there is no column {quote(name)}: {listing(table)}, numbered from 1")
    if len(alike := [cell for cell in table.header if name in cell.split()]) > 1:
        listed = " or ".join(map(quote, alike[:MOST_LISTED]))
        return ColumnError(f"{quote(name)} could be {listed}: name one of them")
    hint = str(unknown("column", name, filter(None, table.header[:200])))
    return ColumnError(
        hint if "did you mean" in hint else f"unknown column {quote(name)}: {listing(table)}"
    )


def _signals(
    table: Table, asked: Sequence[str] | None, letter: str, flag: str, partial: bool
) -> list[int]:
    """Return the columns that were asked for, or else those called `letter` and a number."""
    if asked:
        found = [_positions(table, name) for name in asked]
        if not (partial or all(found)):
            raise _missing(table, asked[found.index([])])
        return [index for positions in found for index in positions]
    matches = [re.fullmatch(letter + r"(\d{1,4})", simplify(name)) for name in table.header]
    numbered = sorted((int(match[1]), index) for index, match in enumerate(matches) if match)
    if partial or not numbered:
        found_any = [index for _, index in numbered] or _positions(table, letter)
        if found_any or partial:
            return found_any
        example = "NAME,NAME" if table.is_named else "NUMBER,NUMBER, counting from 1"
        raise ColumnError(
            f"no columns {letter}1, {letter}2, ...: {listing(table)}. Choose among them with "
            f"--states and --inputs, as in {flag} {example}"
        )
    for expected, (number, _) in enumerate(numbered, start=min(numbered[0][0], 1)):
        if number != expected:
            problem = f"{number} occurs twice" if number < expected else f"{expected} is missing"
            raise InputError(
                f"the column {letter}{problem}: fix it, or give the columns' names or numbers "
                f"with {flag}"
            )
    return [index for _, index in numbered]


def _nexts(table: Table, count: int, options: LogOptions) -> list[int]:
    if not options.next or list(options.next) == ["none"]:
        return []
    nexts = _signals(table, options.next, "", "--next", partial=False)
    if len(nexts) != count:
        raise InputError(f"--next needs {count} columns, one for each state")
    return nexts
