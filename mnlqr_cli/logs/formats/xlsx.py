"""Workbooks, by openpyxl. A sheet is read as the text that saving it as TSV would give."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from mnlqr_cli.arrays import check_archive
from mnlqr_cli.errors import InputError, first_line, quote, unknown
from mnlqr_cli.logs.formats import text
from mnlqr_cli.logs.formats.table import Table, members
from mnlqr_cli.logs.names import resemblance
from mnlqr_cli.logs.options import LogOptions

MAX_BYTES = 300_000_000  # unpacked
MAX_CELLS = 20_000_000
MAX_ROWS = 1_048_576  # Excel's own limit


def recognises(path: Path, head: bytes) -> bool:
    return "xl/workbook.xml" in members(path, head)


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    import openpyxl

    try:
        check_archive(path, MAX_BYTES)
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheet = _sheet(book, options)
            lines = "".join(_lines(sheet))
            notes = [f"sheet {quote(sheet.title)}"] * (len(book.worksheets) > 1)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in a dozen ways.
        raise InputError(f"not a readable workbook ({first_line(error)})") from None
    table = text.table_of(io.StringIO(lines), options, lines.count("\n"), ("\t",))
    yield replace(table, notes=notes + table.notes)


def _sheet(book: Any, options: LogOptions) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise unknown("sheet", options.sheet, sheets)
        return sheets[options.sheet]
    ratings = {}
    for title, sheet in sheets.items():
        lines = [line.split("\t") for line in islice(_lines(sheet), 100) if line.strip()]
        names = max((resemblance(line, options) for line in lines), default=0)
        ratings[title] = names, len(lines) > 5
    best = [title for title, rating in ratings.items() if rating == max(ratings.values())]
    if len(best) > 1 and ratings[best[0]][1]:
        raise InputError(f"the sheets {quote(best)} could each be the log: choose with --sheet")
    return sheets[best[0]]


def _lines(sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # Some writers state them wrongly.
    width = cells = 0
    for count, row in enumerate(sheet.iter_rows(values_only=True)):
        width = max(width, len(row))
        cells += width
        if cells > MAX_CELLS or count >= MAX_ROWS:
            raise InputError(f"the sheet is past the limit of {MAX_CELLS:,} cells: save it as CSV")
        yield "\t".join([*map(_spelt, row), *[""] * (width - len(row))]) + "\n"


def _spelt(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        return str(value.total_seconds())
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
