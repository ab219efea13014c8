"""Parquet, by Arrow. A pandas index that holds times is stored as a column like the others."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow.parquet

from mnlqr_cli.logs.formats.table import BLOCK_ROWS, Block, Table
from mnlqr_cli.logs.options import LogOptions


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith(b"PAR1") or path.suffix.lower() == ".parquet"


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    with pyarrow.parquet.ParquetFile(path, pre_buffer=False) as file:
        names = file.schema_arrow.names

        def blocks(used: Sequence[int]) -> Iterator[Block]:
            row, size = 1, max(1000, min(BLOCK_ROWS, 20 * BLOCK_ROWS // len(used)))
            for batch in file.iter_batches(size, columns=[names[index] for index in used]):
                cells = {i: batch.column(batch.schema.names.index(names[i])) for i in used}
                yield Block(cells, np.arange(row, row + len(batch)))
                row += len(batch)

        header = ["index" if name == "__index_level_0__" else name for name in names]
        yield Table(header, blocks, file.metadata.num_rows)
