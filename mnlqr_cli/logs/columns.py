"""Finding a log's columns by their names."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mnlqr_cli.errors import InputError, quote, unknown

TIME_NAMES = ("time", "timestamp", "datetime", "times", "timems", "t", "step", "timestep")
TRAJECTORY_NAMES = ("trajectory", "trajectoryid", "traj", "episode", "rollout", "run", "trial")


@dataclass(frozen=True)
class LogOptions:
    """What the user says of a log. Whatever is None is found from the file."""

    states: Sequence[str] | None = None
    inputs: Sequence[str] | None = None
    time: str | None = None  # `none` ignores the column
    trajectory: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    header: list[str]
    states: list[int]
    inputs: list[int]
    time: int | None
    trajectory: int | None

    @property
    def values(self) -> list[int]:
        return self.states + self.inputs

    @property
    def used(self) -> list[int]:
        return self.values + [i for i in (self.time, self.trajectory) if i is not None]

    def names(self, positions: Sequence[int]) -> list[str]:
        return [self.header[position] for position in positions]


def simplify(name: str) -> str:
    """`X_1 [m]`, `x[1]` and `x1` are one name."""
    name = unicodedata.normalize("NFKC", name).casefold().strip(" \t#%'\"\ufeff\u200b")
    name = re.sub(r"(?<=[a-z])\s*[\[({](\d+)[\])}]", r"\1", name)
    return re.sub(r"[\s_.\-\u200b]", "", re.sub(r"(?<=.)[\[(].{0,40}[\])]$", "", name))


def resemblance(header: Sequence[str], options: LogOptions) -> int:
    """How many cells of a line look like the names of states and inputs."""
    asked = {simplify(name) for name in (*(options.states or ()), *(options.inputs or ()))}
    names = [simplify(cell) for cell in header if len(cell) < 200]
    return sum(name in asked or bool(re.fullmatch(r"[xu]\d{0,4}", name)) for name in names)


def find_columns(header: Sequence[str], options: LogOptions) -> Columns:
    header = [name.strip() for name in header]
    states = _signals(header, options.states, "x", "--states")
    inputs = _signals(header, options.inputs, "u", "--inputs")
    taken = states + inputs
    time = _optional(header, options.time, TIME_NAMES, taken)
    trajectory = _optional(header, options.trajectory, TRAJECTORY_NAMES, taken)
    columns = Columns(header, states, inputs, time, trajectory)
    for position in columns.used:
        if columns.used.count(position) > 1:
            raise InputError(f"the column {quote(header[position])} is given two roles: keep one")
    return columns


def _signals(header: list[str], asked: Sequence[str] | None, letter: str, flag: str) -> list[int]:
    if asked:
        return [_position(header, name) for name in asked]
    matches = [re.fullmatch(letter + r"(\d{1,4})", simplify(name)) for name in header]
    numbered = sorted((int(match[1]), index) for index, match in enumerate(matches) if match)
    if not numbered:
        if letter in map(simplify, header):
            return [_position(header, letter)]
        raise InputError(
            f"no columns {letter}1, {letter}2, ... among {quote(header)}: name them with {flag}"
        )
    for expected, (number, _) in enumerate(numbered, start=min(numbered[0][0], 1)):
        if number != expected:
            problem = f"{number} stands twice" if number < expected else f"{expected} is missing"
            raise InputError(
                f"the column {letter}{problem}: fix it, or name the columns with {flag}"
            )
    return [index for _, index in numbered]


def _optional(
    header: list[str], asked: str | None, usual: Sequence[str], taken: list[int]
) -> int | None:
    if asked is not None:
        return None if asked == "none" else _position(header, asked)
    free = {simplify(name) for index, name in enumerate(header) if index not in taken}
    return next((_position(header, name) for name in usual if name in free), None)


def _position(header: list[str], name: str) -> int:
    found = [index for index, cell in enumerate(header) if cell == name]
    found = found or [i for i, cell in enumerate(header) if simplify(cell) == simplify(name)]
    if not found:
        raise unknown("column", name, header[:50])
    if len(found) > 1:
        raise InputError(f"the column {quote(name)} stands twice: rename one")
    return found[0]
