"""Delimited text: CSV, TSV, aligned columns, and what loggers write around them."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, first_line
from mnlqr_cli.rigs.logs.formats.header import (
    DELIMITERS,
    MOST_WRAPS,
    TextLayout,
    find_layout,
    is_number,
    read_line,
    split,
)
from mnlqr_cli.rigs.logs.formats.table import Block, Table
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.text import estimate_lines, open_text

BLOCK_CHARACTERS = 4_000_000
STEP_NAMES = r"(?i)x?[ _]?increment|sampl(e|ing)[ _]?(interval|period)"


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the table of a text file."""
    with open_text(path) as text:
        yield table_of(text, find_layout(text, options, DELIMITERS), estimate_lines(path))


def table_of(text: TextIO, layout: TextLayout, rows: float) -> Table:
    """Return the table of an open text with that layout. `rows` is an estimate of its length."""
    notes = list(layout.notes)
    if layout.header_line != 1:
        notes.append(
            f"the header is on line {layout.header_line}" if layout.header_line else "no header"
        )
    blocks = partial(_blocks, text, layout)
    units = dict(enumerate(layout.units))
    table = Table(layout.header, blocks, rows, layout.header_line > 0, notes=notes, units=units)
    # An oscilloscope may count its rows, and put their step in the row of units.
    for name, setting in zip(layout.header, layout.units, strict=False):
        if re.fullmatch(STEP_NAMES, name) and re.fullmatch(r"\d*\.?\d+([eE][-+]?\d+)?", setting):
            return replace(table, step=float(setting) or None, is_step_in_seconds=True)
    return table


def _blocks(text: TextIO, layout: TextLayout, used: Sequence[int]) -> Iterator[Block]:
    """Yield the used columns, a few million characters at a time."""
    text.seek(layout.position)
    line = layout.line
    while chunk := text.read(BLOCK_CHARACTERS):
        chunk += read_line(text)
        for _ in range(MOST_WRAPS):  # A quoted cell may hold line ends.
            if chunk.count('"') % 2 == 0:
                break
            chunk += read_line(text)
        chunk = chunk if chunk.endswith("\n") else chunk + "\n"
        if layout.remarks:
            chunk = layout.remarks.sub("#", chunk)
        count = chunk.count("\n")
        block = _regular_block(chunk, layout, used, np.arange(line, line + count))
        try:
            yield block or _ragged_block(chunk, layout, used, line)
        except csv.Error as error:
            raise InputError(
                f"the file is damaged, or is not a table ({first_line(error)})"
            ) from None
        line += count


def _regular_block(
    chunk: str, layout: TextLayout, used: Sequence[int], lines: Array
) -> Block | None:
    """Return the block by Arrow's fast reader, or None unless each line is one full row."""
    delimiter = layout.delimiter
    if delimiter == " " or "#" in chunk or "\n\n" in chunk or ' "' in chunk:
        return None
    names = list(map(str, range(len(layout.header))))
    try:
        table = pyarrow.csv.read_csv(
            io.BytesIO(chunk.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=list(map(str, used)),
            ),
        )
    except pa.ArrowInvalid:
        return None
    cells = {index: table[str(index)].combine_chunks() for index in used}
    return Block(cells, lines) if len(table) == len(lines) else None


def _ragged_block(chunk: str, layout: TextLayout, used: Sequence[int], first: int) -> Block:
    """Return the block by Python's slow reader, which takes comments and short rows."""
    delimiter = layout.delimiter
    width = len(layout.header)
    rows = []
    lines = []
    start = first
    reader = split(io.StringIO(chunk), delimiter)
    for row in reader:
        line = start
        start = first + reader.line_num
        if start - line > 1 and any(cell.count(delimiter) >= width for cell in row):
            raise InputError(f'line {line}: a quote (") opens here and swallows the rows below it')
        if _is_comment(row, layout):
            continue
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {line} has {len(row)} cells, but the header has {width}. If commas are both "
                "the delimiter and the decimal mark, save the file with semicolons"
            )
        if len(row) < layout.filled:  # Cut short: its last cell cannot be trusted either.
            row = row[:-1]
        row += [""] * (width - len(row))
        rows.append(row)
        lines.append(line)
    cells = {index: pa.array([row[index] for row in rows], pa.string()) for index in used}
    return Block(cells, np.array(lines, dtype=int))


def _is_comment(row: list[str], layout: TextLayout) -> bool:
    """Return whether a row is a comment, which starts with #.

    #N/A is none, nor is text such as #3 in a first column of text.
    """
    if not row or not re.match(r"\s*#(?![A-Z/0]+[!?]?$)", row[0]):
        return False
    is_full = len(row) >= layout.filled and any(is_number(cell.strip()) for cell in row[1:])
    return not (layout.starts_with_text and is_full)
