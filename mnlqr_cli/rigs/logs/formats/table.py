"""What every reader gives: names, and blocks of cells in bounded memory."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow as pa

from mnlqr_cli.core.algebra.linalg import Array

BLOCK_ROWS = 100_000
MAX_COLUMNS = 20_000
LONGEST_CELL = 200  # bytes, on average: longer text is neither a time nor a label


@dataclass(frozen=True)
class Block:
    """Some rows of a table, as one array for each column that was asked for."""

    cells: dict[int, pa.Array]  # by position in the header
    lines: Array  # of each row, for messages


@dataclass(frozen=True)
class Table:
    """A file's columns, and a function that reads them in blocks."""

    header: list[str]
    blocks: Callable[[Sequence[int]], Iterator[Block]]  # of these columns, from the top each time
    rows: float  # an estimate
    is_named: bool = True  # False if the header is made up
    groups: dict[str, list[int]] = field(default_factory=dict)  # matrices, and other names
    step: float | None = None  # if the file states it
    notes: list[str] = field(default_factory=list)
    is_step_in_seconds: bool = False  # whether the file says so
    units: dict[int, str] = field(default_factory=dict)  # by position, where the file states them
    mark: str | None = None  # the decimal mark, if the file states it
    bulky: set[int] = field(default_factory=set)  # columns too costly to read for a guess


def members(path: Path, head: bytes) -> list[str]:
    """Return the names in a zip archive, and none in any other file."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist() * head.startswith(b"PK")
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return []
