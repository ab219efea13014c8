"""LabVIEW's measurement files: delimited text, with a block of settings before each segment."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.logs.formats import text
from mnlqr_cli.rigs.logs.formats.header import HEADER_LINES, TextLayout, read_line
from mnlqr_cli.rigs.logs.formats.table import Table
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.text import encoding_of, estimate_lines, open_text

# A row starts with its time, or with the delimiter. A setting starts with its name.
_SETTING = re.compile(r"^(?:[A-Za-z*].*|[\t,]*(?=\n))$", re.MULTILINE)
_NUMBER = r"\d+\.?\d*([eE][-+]?\d{1,2})?"


def recognises(path: Path, head: bytes) -> bool:
    """Return whether a file that starts with `head` is LabVIEW's."""
    start = head.decode(encoding_of(head), errors="replace")
    return "***End_of_Header***" in start and "X_Value" in start


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the file's table, with the time step and the decimal mark that it states."""
    with open_text(path) as file:
        settings: dict[str, str] = {}
        for number in range(1, HEADER_LINES):  # noqa: B007 (it is the header's line)
            line = read_line(file).rstrip("\n")
            if line.startswith("X_Value"):
                break
            if found := re.match(r"(\w+)[\t,](.*)", line):
                settings[found[1]] = found[2]
        else:
            raise InputError("the line of names that starts with X_Value is missing")
        delimiter = "\t" if "\t" in line else ","
        header = [name.strip() for name in line.split(delimiter)]
        filled = len(header) - (header[-1] == "Comment")
        layout = TextLayout(
            delimiter, header, number, file.tell(), number + 1, filled, remarks=_SETTING
        )

        first = {key: values.split(delimiter)[0].strip() for key, values in settings.items()}
        is_timed = first.get("X_Dimension", "Time") == "Time"
        step = first.get("Delta_X", "").replace(",", ".")
        yield replace(
            text.table_of(file, layout, estimate_lines(path)),
            step=float(step) if is_timed and re.fullmatch(_NUMBER, step) and float(step) else None,
            is_step_in_seconds=is_timed,
            units={i: "s" for i, name in enumerate(header) if is_timed and name == "X_Value"},
            mark={".": ".", ",": ","}.get(first.get("Decimal_Separator", "")),
        )
