"""MATLAB's .mat files up to v7, by SciPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnlqr_cli.rigs.logs.formats.table import Table
from mnlqr_cli.rigs.logs.formats.variables import table_of
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.arrays.mat import list_mat


def recognises(path: Path, head: bytes) -> bool:
    """Return whether the file is MATLAB's, by its start or its suffix."""
    return head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the file's variables as a table."""
    yield table_of(list_mat(path), options)
