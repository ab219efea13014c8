"""metrics-FIRST-LAST.parquet: one row per method, seed and iteration.

Arrays go to and from Arrow as raw buffers, since its own converters would import pandas.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, about, first_line
from mnlqr_cli.experiments.store import FIRST_VERSION, check_version
from mnlqr_cli.support.files.atomic import Draft

_VERSION_KEY = b"mnlqr_format_version"
_TEXT = ("method", "status")
_FLOATS = ("gain", "suboptimality", "gain_error", "spectral_radius")
ONLINE_METRICS = ("cost", "regret")
COLUMNS = (*_TEXT, *_FLOATS, *ONLINE_METRICS, "seed", "iteration", "samples", "steps", "stable")
_REPAIR = "`mnlqr resume` will compute it again"


class Text(NamedTuple):
    """A column of strings: `names[codes]`."""

    names: Sequence[str]
    codes: Array

    def decoded(self) -> Array:
        """Return the text of each row."""
        return np.array(self.names, dtype=object)[self.codes]


Columns = Mapping[str, Array | Text]


@dataclass(frozen=True)
class Part:
    """One file of a job's rows, with its first and last iteration."""

    path: Path
    first: int
    last: int


def list_parts(folder: Path) -> list[Part]:
    """Return the files of a job's rows, in the order of their iterations."""
    parts = []
    for path in folder.glob("metrics*.parquet"):
        match = re.fullmatch(r"metrics-(\d+)-(\d+)\.parquet", path.name)
        if not match:
            raise InputError(f"{path} is not a file of this run: move it away")
        parts.append(Part(path, int(match[1]), int(match[2])))
    return sorted(parts, key=lambda part: part.first)


def missing_iterations(parts: list[Part], iterations: int) -> list[range]:
    """Return the ranges of iterations that the files lack, and refuse files that overlap."""
    gaps = []
    expected = 0
    for part in parts:
        if part.first < expected or part.last > iterations:
            raise InputError(f"{part.path} repeats rows, or has too many: move it away")
        gaps.append(range(expected, part.first))
        expected = part.last + 1
    return [gap for gap in (*gaps, range(expected, iterations + 1)) if gap]


def stored_parts(folder: Path, iterations: int) -> list[Part]:
    """Return a job's files, after checking that they hold its iterations from 0 without a gap."""
    parts = list_parts(folder)
    for gap in missing_iterations(parts, iterations):
        if parts and gap.start < parts[-1].last:
            raise InputError(
                f"{folder}: the file of iterations {gap.start} to {gap[-1]} is missing. {_REPAIR}"
            )
    return parts


class PartWriter:
    """One file, written a row group at a time, which gets its name only when it is complete."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._draft = Draft(folder)
        self._writer: pq.ParquetWriter | None = None

    def write(self, columns: Columns) -> None:
        """Add rows to the draft of the file."""
        arrays = [_to_arrow(column) for column in columns.values()]
        table = pa.Table.from_arrays(arrays, names=list(columns))
        self._writer = self._writer or pq.ParquetWriter(
            self._draft.file,
            table.schema,
            use_dictionary=[name for name in columns if name not in _FLOATS + ONLINE_METRICS],
            write_page_checksum=True,
            store_schema=False,  # so that text reads back as plain strings, not as categories
        )
        self._writer.write_table(table)

    def publish(self, first: int, last: int) -> None:
        """Close the draft, and give it the name of a file with those iterations."""
        assert self._writer is not None
        self._writer.add_key_value_metadata({_VERSION_KEY: str(FIRST_VERSION)})
        self._writer.close()
        self._draft.publish(self._folder / f"metrics-{first:07d}-{last:07d}.parquet")

    def discard(self) -> None:
        """Close the draft, and delete it."""
        if self._writer is not None:
            with suppress(OSError, pa.ArrowException):
                self._writer.close()
            self._writer.is_open = False  # or it would try again when it is collected
        self._draft.discard()


def read_part(
    part: Part, rows_per_iteration: int, more: Sequence[str] = ()
) -> Iterator[dict[str, Any]]:
    """Yield a file's rows in batches of bounded size, with every page checked against its checksum.

    Of the columns in `more`, those that it has as floats are read too.
    """
    with _opened(part, read_dictionary=_TEXT) as file:
        names = (*_TEXT, *_FLOATS, "seed", "iteration", *(set(more) & _floats_in(file)))
        rows = 0
        for batch in file.iter_batches(batch_size=32_768, use_threads=False):
            columns = {name: _from_arrow(batch.column(name)) for name in names}
            iterations = columns["iteration"]
            if iterations.min() < part.first or iterations.max() > part.last:
                raise ValueError("it holds other iterations than its name says")
            rows += len(batch)
            yield columns
        if rows != (part.last - part.first + 1) * rows_per_iteration:
            raise ValueError("it has the wrong number of rows")


def read_frame(part: Part) -> Any:
    """Return all rows of a file as a DataFrame."""
    with _opened(part) as file:
        return file.read().to_pandas()


def float_columns(part: Part) -> set[str]:
    """Return the names of a file's columns of floats."""
    with _opened(part) as file:
        return _floats_in(file)


def _floats_in(file: pq.ParquetFile) -> set[str]:
    return {field.name for field in file.schema_arrow if field.type == pa.float64()}


@contextmanager
def _opened(part: Part, **options: Any) -> Iterator[pq.ParquetFile]:
    """Yield the open file, and report a failure to read it as damage."""
    with about(part.path):
        try:
            with pq.ParquetFile(
                part.path, page_checksum_verification=True, pre_buffer=False, **options
            ) as file:
                check_version(int(file.metadata.metadata[_VERSION_KEY]))
                yield file
        except (InputError, PermissionError):
            raise
        except (OSError, pa.ArrowException, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"the file is damaged ({first_line(error)}). Delete it, and {_REPAIR}"
            ) from None


def _to_arrow(column: Array | Text) -> pa.Array:
    """Return a column as Arrow's array. A matrix becomes a list for each row."""
    if isinstance(column, Text):
        encoded = [name.encode(errors="replace") for name in column.names]
        ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
        names = pa.Array.from_buffers(pa.string(), len(encoded), buffers)
        return pa.DictionaryArray.from_arrays(_to_arrow(column.codes), names)
    if column.ndim == 2:
        ends = np.arange(len(column) + 1, dtype=np.int32) * column.shape[1]
        return pa.ListArray.from_arrays(_to_arrow(ends), _to_arrow(column.ravel()))
    data = np.packbits(column, bitorder="little") if column.dtype == bool else column
    buffers = [None, pa.py_buffer(np.ascontiguousarray(data))]
    return pa.Array.from_buffers(pa.from_numpy_dtype(column.dtype), len(column), buffers)


def _from_arrow(array: pa.Array) -> Any:
    if pa.types.is_dictionary(array.type):
        return Text(array.dictionary.to_pylist(), _from_arrow(array.indices))
    if pa.types.is_list(array.type):
        ends = _from_arrow(array.offsets)
        return _from_arrow(array.values)[ends[0] : ends[-1]].reshape(len(array), -1)
    return np.from_dlpack(array)
