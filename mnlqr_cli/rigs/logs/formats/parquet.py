"""Parquet, by Arrow. A pandas index that holds times is stored as a column like the others."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from mnlqr_cli.rigs.logs.formats.table import BLOCK_ROWS, LONGEST_CELL, Block, Table
from mnlqr_cli.rigs.logs.options import LogOptions

LEAST_ROWS = 100  # A column's size is shared among so many at least, since its header counts too.


def recognises(path: Path, head: bytes) -> bool:
    """Return whether the file is Parquet, by its start or its suffix."""
    return head.startswith(b"PAR1") or path.suffix.lower() == ".parquet"


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the file's table. Only the columns that are asked for are read."""
    # As a dictionary, a long text that is repeated in every row is held only once.
    schema = pyarrow.parquet.read_schema(path)
    texts = [
        field.name for field in schema if "string" in str(field.type) and not field.type.num_fields
    ]
    with pyarrow.parquet.ParquetFile(path, pre_buffer=False, read_dictionary=texts) as file:
        names = file.schema_arrow.names

        def blocks(used: Sequence[int]) -> Iterator[Block]:
            row = 1
            size = max(1000, min(BLOCK_ROWS, 20 * BLOCK_ROWS // len(used)))
            for batch in file.iter_batches(size, columns=[names[index] for index in used]):
                cells = {i: batch.column(batch.schema.names.index(names[i])) for i in used}
                yield Block(cells, np.arange(row, row + len(batch)))
                row += len(batch)

        header = ["index" if name == "__index_level_0__" else name for name in names]
        yield Table(header, blocks, file.metadata.num_rows, bulky=_bulky(file))


def _bulky(file: pyarrow.parquet.ParquetFile) -> set[int]:
    """Return the columns of images, lists and long text."""
    sizes: Counter[str] = Counter()
    if file.metadata.num_row_groups:
        group = file.metadata.row_group(0)
        rows = max(group.num_rows, LEAST_ROWS)
        for column in map(group.column, range(group.num_columns)):
            sizes[column.path_in_schema] += column.total_uncompressed_size / rows
    return {
        index
        for index, field in enumerate(file.schema_arrow)
        if field.type.num_fields
        or "binary" in str(field.type)
        or isinstance(field.type, pa.BaseExtensionType)
        or sizes[field.name] > LONGEST_CELL
    }
