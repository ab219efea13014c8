"""NumPy's .npz files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnlqr_cli.arrays.npz import list_npz
from mnlqr_cli.logs.formats.table import Table, members
from mnlqr_cli.logs.formats.variables import table_of
from mnlqr_cli.logs.options import LogOptions


def recognises(path: Path, head: bytes) -> bool:
    return any(name.endswith(".npy") for name in members(path, head))


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    yield table_of(list_npz(path), options)
