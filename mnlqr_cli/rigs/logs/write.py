"""Writing trajectories as a log."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.support.files.atomic import replacing

DELIMITERS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*DELIMITERS, ".parquet")


def write_log(path: Path, z: Array, n: int) -> None:
    """z (trajectories, times, d), whose first n entries are states. Every digit is kept."""
    count, times, d = z.shape
    columns = {
        "trajectory": np.arange(count).repeat(times),
        "time": np.tile(np.arange(times), count),
    }
    for index in range(d):
        columns[f"x{index + 1}" if index < n else f"u{index - n + 1}"] = z[..., index].ravel()
    table = pa.table(columns)
    with replacing(path) as file:
        if delimiter := DELIMITERS.get(path.suffix.lower()):
            file.write(f"{delimiter.join(columns)}\n".encode())
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
            pyarrow.csv.write_csv(table, file, options)
        else:
            pyarrow.parquet.write_table(table, file)
