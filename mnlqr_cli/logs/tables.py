"""A log file as its columns and blocks of cells, in bounded memory."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from mnlqr_cli.errors import InputError, first_line, quote
from mnlqr_cli.logs.columns import Columns, LogOptions, find_columns, resemblance
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.text import check_file, encoding_of

MAX_BYTES = 50_000_000_000
MAX_LINE = 1_000_000
HEADER_LINES = 1000
BLOCK_CHARACTERS = 4_000_000
DELIMITERS = (",", ";", "\t", "|", " ")
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
    b"MATLAB": "a MATLAB file",
}


@dataclass(frozen=True)
class Block:
    cells: dict[int, pa.Array]  # by position in the header
    lines: Array  # of each row, for messages


@dataclass(frozen=True)
class Table:
    columns: Columns
    blocks: Iterator[Block]
    rows: float  # an estimate


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    check_file(path, MAX_BYTES)
    with path.open("rb") as file:
        head = file.read(1_000_000)
    for magic, kind in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise InputError(f"this file is {kind}: save it as CSV, TSV or Parquet")
    try:
        if head.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
            with pyarrow.parquet.ParquetFile(path, pre_buffer=False) as parquet:
                columns = find_columns(parquet.schema_arrow.names, options)
                yield Table(columns, _parquet_blocks(parquet, columns), parquet.metadata.num_rows)
        else:
            with path.open(encoding=encoding_of(head), errors="replace") as text:
                delimiter, header, line = _find_header(text, options)
                columns = find_columns(header, options)
                rows = path.stat().st_size * head.count(b"\n") / len(head)
                yield Table(columns, _text_blocks(text, delimiter, columns, line + 1), rows)
    except (pa.ArrowException, csv.Error, UnicodeError) as error:
        raise InputError(f"the file is damaged, or no table ({first_line(error)})") from None


def _parquet_blocks(parquet: pyarrow.parquet.ParquetFile, columns: Columns) -> Iterator[Block]:
    names, row = {index: parquet.schema_arrow.names[index] for index in columns.used}, 1
    for batch in parquet.iter_batches(100_000, columns=list(names.values())):
        cells = {index: batch.column(name) for index, name in names.items()}
        yield Block(cells, np.arange(row, row + len(batch)))
        row += len(batch)


def _find_header(text: TextIO, options: LogOptions) -> tuple[str, list[str], int]:
    """The delimiter, and the line that names the most states and inputs; `text` is left after it.

    Titles and notes may stand above it. The search ends at the first line of numbers below it.
    """
    best, score, position = None, 1.0, 0
    first: list[str] = []
    for number in range(1, HEADER_LINES + 1):
        line = _read_line(text)
        is_numbers = sum(map(str.isdigit, line)) > 2 * sum(map(str.isalpha, line))
        if not line or (score >= 2 and is_numbers):
            break
        for delimiter in reversed(DELIMITERS):
            cells: list[str] = next(_rows([line.lstrip("#% ")[:100_000]], delimiter), [])
            # Spaces part the words of a title too, so any other delimiter wins a tie.
            rating = resemblance(cells, options) + (delimiter != " ") / 2
            if rating >= score:
                best, score, position = (delimiter, cells, number), rating, text.tell()
            if number == 1 and len(cells) >= len(first):
                first = cells
    if best is None:
        raise InputError(
            f"no header with the columns x1, x2, ..., u1, ... (line 1 has {quote(first)}): "
            "add one, or name the columns with --states and --inputs"
        )
    text.seek(position)
    return best


def _read_line(text: TextIO) -> str:
    line = text.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise InputError(f"a line has over {MAX_LINE:,} characters: put each time step on its own")
    return line


def _rows(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _text_blocks(text: TextIO, delimiter: str, columns: Columns, line: int) -> Iterator[Block]:
    while chunk := text.read(BLOCK_CHARACTERS):
        chunk += _read_line(text)
        for _ in range(100):  # A quoted cell may hold line ends.
            if chunk.count('"') % 2 == 0:
                break
            chunk += _read_line(text)
        chunk = chunk if chunk.endswith("\n") else chunk + "\n"
        count = chunk.count("\n")
        block = _regular_block(chunk, delimiter, columns, np.arange(line, line + count))
        yield block or _ragged_block(chunk, delimiter, columns, line)
        line += count


def _regular_block(chunk: str, delimiter: str, columns: Columns, lines: Array) -> Block | None:
    """Arrow's fast reader, for a block in which each line is one full row."""
    if delimiter == " " or "#" in chunk or "\n\n" in chunk or ' "' in chunk:
        return None
    names = list(map(str, range(len(columns.header))))
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(chunk.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=list(map(str, columns.used)),
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = {index: table[str(index)].combine_chunks() for index in columns.used}
    return Block(cells, lines) if len(table) == len(lines) else None


def _ragged_block(chunk: str, delimiter: str, columns: Columns, first: int) -> Block:
    width, needed = len(columns.header), max(columns.used) + 1
    rows, lines, start = [], [], first
    reader = _rows(io.StringIO(chunk), delimiter)
    for row in reader:
        line, start = start, first + reader.line_num
        if start - line > 1 and any(cell.count(delimiter) >= width for cell in row):
            raise InputError(f'line {line}: a quote (") opens here and swallows the rows below it')
        if row and re.match(r"\s*#(?![A-Z/0]+[!?]?$)", row[0]):  # a comment, but not #N/A
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header has {width}. If commas are both "
                "the delimiter and the decimal mark, save the file with semicolons"
            )
        if len(row) < needed:  # Cut short: not even its last number can be trusted.
            named = columns.trajectory is not None and columns.trajectory < len(row) - 1
            row = [row[i] if named and i == columns.trajectory else "" for i in range(needed)]
        rows.append(row)
        lines.append(line)
    cells = {index: pa.array([row[index] for row in rows], pa.string()) for index in columns.used}
    return Block(cells, np.array(lines, dtype=int))
