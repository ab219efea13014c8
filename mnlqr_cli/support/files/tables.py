"""Writing columns of numbers as a table, in the format that a file's suffix names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from mnlqr_cli.support.files.atomic import replacing

DELIMITERS = {".csv": ",", ".tsv": "\t"}
SUFFIXES = (*DELIMITERS, ".parquet")


def write_table(path: Path, columns: Mapping[str, Any]) -> None:
    """Write the columns under their names. Every digit is kept."""
    table = pa.table(dict(columns))
    with replacing(path) as file:
        if delimiter := DELIMITERS.get(path.suffix.lower()):
            file.write(f"{delimiter.join(columns)}\n".encode())
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter)
            pyarrow.csv.write_csv(table, file, options)
        else:
            pyarrow.parquet.write_table(table, file)
