"""NumPy's .npz files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnlqr_cli.rigs.logs.formats.table import Table, members
from mnlqr_cli.rigs.logs.formats.variables import table_of
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.arrays.npz import list_npz


def recognises(path: Path, head: bytes) -> bool:
    """Return whether the file is a zip archive of NumPy's arrays."""
    return any(name.endswith(".npy") for name in members(path, head))


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the file's arrays as a table."""
    yield table_of(list_npz(path), options)
