"""Workbooks, by python-calamine. A sheet is read as the text that saving it as TSV would give."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.rigs.logs.formats import sheets, text
from mnlqr_cli.rigs.logs.formats.header import HEADER_LINES, find_layout
from mnlqr_cli.rigs.logs.formats.table import Table, members
from mnlqr_cli.rigs.logs.names import resemblance
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.arrays.variable import check_archive, check_unpacked, reading
from mnlqr_cli.support.process.machine import free_memory

MAX_BYTES = 300_000_000  # unpacked
MAX_CELLS = 20_000_000
MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # Excel's own limits
BYTES_A_CELL = 100  # of memory, while a sheet is loaded
LOOKED_AT = 100  # lines of each sheet, to choose among them
MOST_OF_A_NOTE = 5  # lines. A sheet with no more holds a note, and no log


def recognises(path: Path, head: bytes) -> bool:
    """Return whether the file is a workbook of Excel's."""
    return "xl/workbook.xml" in members(path, head)


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the table of the sheet that holds the log."""
    from python_calamine import CalamineWorkbook

    with reading("workbook"):
        check_archive(path, MAX_BYTES)
        faults = _size_faults(path, options.sheet)
        with path.open("rb") as file:
            title, sheet = _chosen(CalamineWorkbook.from_filelike(file), faults, options)
        lines = io.StringIO()
        lines.writelines(_lines(sheet))
    lines.seek(0)
    table = text.table_of(lines, find_layout(lines, options, ("\t",)), sheet.height)
    notes = [f"sheet {quote(title)}"] if len(faults) > 1 or options.sheet else []
    notes += [f"passed over: {fault}" for fault in faults.values() if fault]
    yield replace(table, notes=notes + table.notes, units=table.units | _durations(sheet))


def _size_faults(path: Path, asked: str | None) -> dict[str, str | None]:
    """Return for each sheet that could be the log why it is too large to load, or None."""
    with zipfile.ZipFile(path) as archive:
        titles, shared = sheets.sheet_members(archive), sheets.shared_lengths(archive)
        if asked is not None and asked not in titles:
            raise unknown("sheet", asked, titles)
        return {
            title: _size_fault(title, sheets.extents(archive, member, shared))
            for title, member in titles.items()
            if asked in (None, title)
        }


def _size_fault(title: str, extents: Iterator[sheets.Extent]) -> str | None:
    """Return why a sheet is too large to load, or None."""
    most = min(MAX_CELLS, free_memory() / BYTES_A_CELL)
    for rows, columns, text_bytes in extents:
        check_unpacked(text_bytes, MAX_BYTES)
        if rows * columns > most or rows > MAX_ROWS or columns > MAX_COLUMNS:
            return (
                f"the sheet {quote(title)} spans at least {rows:,} rows and {columns:,} columns, "
                f"and the limit is {most:,.0f} cells in {MAX_COLUMNS:,} columns"
            )
    return None


def _chosen(book: Any, faults: dict[str, str | None], options: LogOptions) -> tuple[str, Any]:
    """Return the sheet that names the most signals."""
    ratings = {}
    best = None
    for title in (title for title, fault in faults.items() if not fault):
        sheet = book.get_sheet_by_name(title)
        lines = [line.split("\t") for line in islice(_lines(sheet), LOOKED_AT) if line.strip()]
        names = max((resemblance(line, options) for line in lines), default=0)
        ratings[title] = names, len(lines) > MOST_OF_A_NOTE
        if best is None or ratings[title] > ratings[best[0]]:
            best = title, sheet
    fault = next(filter(None, faults.values()), None)
    if best is None or (fault and not all(ratings[best[0]])):
        raise InputError(f"{fault}: save it as CSV" if fault else "it has no worksheet")
    ties = [title for title, rating in ratings.items() if rating == ratings[best[0]]]
    if len(ties) > 1 and ratings[best[0]][1]:
        raise InputError(f"the sheets {quote(ties)} could each be the log: choose with --sheet")
    return best


def _durations(sheet: Any) -> dict[int, str]:
    """Return the columns whose cells are durations.

    They are read in seconds, whatever their names say.
    """
    rows = islice(sheet.iter_rows(), HEADER_LINES) if sheet.start else ()
    return {
        index: "s"
        for row in rows
        for index, value in enumerate(row, start=sheet.end[1] + 1 - len(row))
        if isinstance(value, datetime.timedelta)
    }


def _lines(sheet: Any) -> Iterator[str]:
    """Yield the sheet as lines of TSV.

    They start at the cell A1, so that lines and columns keep their numbers.
    """
    if sheet.start is None:
        return
    for row in sheet.iter_rows():
        yield "\t" * (sheet.end[1] + 1 - len(row)) + "\t".join(map(_spelt, row)) + "\n"


def _spelt(value: Any) -> str:
    """Return a cell's value as text on one line."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    if isinstance(value, datetime.date):  # midnight
        return f"{value.isoformat()}T00:00:00.000000"
    return " ".join(str(value).replace('"', "'").split())
