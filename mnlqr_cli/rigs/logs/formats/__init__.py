"""One reader to a format. Each has `recognises(path, head)` and `open_table(path, options)`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from mnlqr_cli.errors import InputError, first_line
from mnlqr_cli.rigs.logs.formats import dump, lvm, mat, npz, others, parquet, text, xlsx
from mnlqr_cli.rigs.logs.formats.table import Table
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.text import check_file

MAX_BYTES = 50_000_000_000
READERS = (parquet, xlsx, npz, mat, lvm)  # Whatever is none of these, nor of the `others`, is text.


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield a file's table, from the reader that recognises its format."""
    check_file(path, MAX_BYTES)
    with path.open("rb") as file:
        head = file.read(4096)
    reader = next((reader for reader in READERS if reader.recognises(path, head)), None)
    if reader is None and dump.recognises(path, options):
        reader = dump
    if reader is None:
        others.refuse(path, head)
    try:
        with (reader or text).open_table(path, options) as table:
            yield table
    except MemoryError:
        size = path.stat().st_size / 1e6
        raise InputError(
            f"its {size:,.0f} MB need more memory than is free: give a part of the log"
        ) from None
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"the file is damaged, or is not a table ({first_line(error)})") from None
