"""Finding a text table's delimiter, its header if it has one, and where its rows begin."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TextIO

from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.logs.formats.table import MAX_COLUMNS
from mnlqr_cli.rigs.logs.names import Hint, is_asked_for, rejoin_brackets, resemblance, role_hint
from mnlqr_cli.rigs.logs.options import LogOptions

MAX_LINE = 1_000_000
HEADER_LINES = 1000
MOST_WRAPS = 100  # line breaks within the names of a header
RUN = 8  # lines of numbers in a row mark the data
DELIMITERS = ("\t", ";", "|", ",", " ")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE))

_NUMBER = re.compile(r"""\s*["']?[-+−]?(\d|[.,]\d|nan\b|inf|true\b|false\b)""", re.IGNORECASE)
_UNIT = re.compile(
    r"[\[(].*[\])]|[-%]?|°?[CFK]|[kmµμun]?([sVAWNmg]|Nm|Hz|Pa|bar|rad)(/\w+\^?\d?)?"
    r"|(?i:sec|seconds?|volts?|amps?|amperes?|watts?|rpm|deg|degrees?|sequence)"
)
_CELL = r'(?>("[^"]*")+|[^"\n\t;|,]*)'
_RECORD = re.compile(rf"{_CELL}([\t;|,]{_CELL})*\n?")
_LONG_CELL = re.compile(r'"[^"]{200,}"|[^\t;|,"\n]{2000,}')


class TextLayout(NamedTuple):
    """How a text table is written: its delimiter, its header, and where its rows begin."""

    delimiter: str
    header: list[str]
    header_line: int  # 0 if there is none
    position: int  # in the text, of the first line to read
    line: int  # its number
    filled: int  # the cells that a whole row has: a last column, as of comments, may be left out
    units: Sequence[str] = ()  # from a row of them below the header
    starts_with_text: bool = False  # whether the first column holds text
    remarks: re.Pattern[str] | None = None  # lines among the rows that are none
    notes: Sequence[str] = ()


def read_line(text: TextIO) -> str:
    """Return the next line, or refuse one that is longer than `MAX_LINE`."""
    line = text.readline(MAX_LINE)
    if len(line) == MAX_LINE:
        raise InputError(f"a line has over {MAX_LINE:,} characters: put each time step on its own")
    return line


def split(lines: Iterable[str], delimiter: str) -> Any:
    """Return a reader of the lines' cells. With a space as the delimiter, tabs count too."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_layout(text: TextIO, options: LogOptions, delimiters: Sequence[str]) -> TextLayout:
    """Return the layout of a text table, judged by its first lines."""
    lines, positions, start = _opening(text, delimiters)
    data = [line for line in lines[start:] if line.strip()]
    named = _named_header(lines[: start + 1], start, options, delimiters)
    delimiter, header, index = named or _any_header(lines[:start], data, delimiters)
    if len(header) > MAX_COLUMNS:
        raise InputError(f"it has over {MAX_COLUMNS:,} columns: put each time step on its own line")
    if index < 0:
        rows = [_cells(line, delimiter) for line in data]
        return TextLayout(delimiter, header, 0, positions[start], start + 1, _filled(rows, header))

    first = index + 1
    units = []
    below = [i for i in range(first, len(lines)) if not _is_blank(lines[i])][:2]
    # Rows of data may hold units too, but then the next one does as well.
    if [_are_units(_cells(lines[i], delimiter)) for i in below] == [True, False]:
        first = below[0] + 1
        units = _cells(lines[below[0]], delimiter)
    text.seek(positions[first])
    rows = [_cells(line, delimiter) for line in _some_lines(text)]
    rows = [row for row in rows if any(map(_NUMBER.match, row))]
    header, notes = _fitted(
        header, index + 1, [*rows, units] if units else rows, delimiter, options
    )

    uncommented = [row[0] for row in rows if not row[0].startswith("#")]
    starts_with_text = sum(map(is_number, uncommented)) <= len(uncommented) / 2
    place = index + 1, positions[first], first + 1
    filled = _filled(rows, header)
    return TextLayout(delimiter, header, *place, filled, units, starts_with_text, notes=notes)


def _some_lines(text: TextIO) -> list[str]:
    """Return up to HEADER_LINES, each with the lines that its quoted cells run on to."""
    lines: list[str] = []
    size = 0
    while len(lines) < HEADER_LINES and size < 4 * MAX_LINE and (line := read_line(text)):
        size += len(line)
        if lines and lines[-1].count('"') % 2 and len(lines[-1]) < MAX_LINE:
            lines[-1] += line
        else:
            lines.append(line)
    return lines


def _filled(rows: list[list[str]], header: list[str]) -> int:
    """Return the number of cells that a usual row has."""
    widths = sorted(map(len, rows)) or [len(header)]
    return min(widths[len(widths) // 2], len(header))


def _are_units(cells: list[str]) -> bool:
    """Return whether most of the cells are units. Oscilloscopes put settings beside them."""
    units = [cell for cell in cells if cell and _UNIT.fullmatch(cell)]
    return 2 * len(units) > len(list(filter(None, cells)))


def _fitted(
    header: list[str], line: int, rows: list[list[str]], delimiter: str, options: LogOptions
) -> tuple[list[str], list[str]]:
    """Return the header, and a note if it has more names than any row has cells.

    That happens if a name holds the delimiter, which shifts all later names, or if the last columns
    are empty.
    """
    if not rows:
        return header, []
    width = max(map(len, rows))
    filled = max(index + 1 for row in rows for index, cell in enumerate(row) if cell)
    rejoined = rejoin_brackets(header, delimiter)
    if filled <= len(rejoined) < len(header):
        header = rejoined
    count = max(index + 1 for index, name in enumerate(header) if name)
    is_comment = re.fullmatch(r"(?i)(comment|note|remark)s?", " ".join(header[width:count]))
    if count <= width or is_comment:
        return header, []

    mismatch = f"line {line} has {count} names, but no row has more than {width} cells"
    asked = [index for index, name in enumerate(header) if is_asked_for(name, options)]
    unknown = [
        name
        for name in header[: max(asked, default=0)]
        if name and not is_asked_for(name, options) and role_hint(name) != Hint.USUAL
    ]
    if unknown:
        raise InputError(
            f"{mismatch}, so the names may be shifted. Put a name that holds the delimiter in "
            'quotes ("), or give --states and --inputs as numbers'
        )
    return header, [f"{mismatch}, so the last columns are taken as empty"]


def _opening(text: TextIO, delimiters: Sequence[str]) -> tuple[list[str], list[int], int]:
    """Return the first lines, where each one begins, and the index of the first line of data."""
    lines: list[str] = []
    positions = [text.tell()]
    start = 0
    run = 0
    while run < RUN and len(lines) < HEADER_LINES and (line := read_line(text)):
        if not _is_data(line, delimiters):
            line = _with_wrapped_cells(line, text, delimiters)
            wraps = line[:-1].count("\n")  # Blank lines stand in, so that each keeps its number.
            line = line.replace("\n", " ", wraps)
            lines += [""] * wraps
            positions += [positions[-1]] * wraps
        lines.append(_LONG_CELL.sub("text", line))
        positions.append(text.tell())
        if not _is_blank(line):
            is_data = not line.startswith("#") and _is_data(lines[-1], delimiters)
            start, run = (start, run + 1) if is_data else (len(lines), 0)
    if run == 0:  # A short file may end in a note.
        numeric = [_is_data(line, delimiters) for line in lines]
        start = numeric.index(True) if True in numeric else len(lines)
    while start < len(lines) and _is_blank(lines[start]):
        start += 1
    return lines, positions, start


def _with_wrapped_cells(line: str, text: TextIO, delimiters: Sequence[str]) -> str:
    """Return a line with the further lines of its quoted cells, as a spreadsheet writes them.

    A stray quote joins nothing.
    """
    whole = line
    position = text.tell()
    while whole.count('"') % 2 and whole.count("\n") < MOST_WRAPS:
        more = read_line(text)
        if not more or _is_data(more, delimiters):
            break
        whole += more
    if whole != line and _RECORD.fullmatch(whole):
        return whole
    text.seek(position)
    return line


def _is_blank(line: str) -> bool:
    return not line.strip(" \t\n,;|\x00\x1a")


def _is_data(line: str, delimiters: Sequence[str]) -> bool:
    """Return whether a line is mostly numbers."""
    cells = [cell for cell in re.split(f"[{re.escape(''.join(delimiters))}]", line) if cell.strip()]
    numbers = sum(bool(_NUMBER.match(cell)) for cell in cells)
    has_fraction = re.search(r"\d[.,:]\d", line) is not None  # beside columns of text
    return 2 * numbers > len(cells) or (has_fraction and numbers >= max(2, len(cells) / 4))


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number."""
    return re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?", cell) is not None


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(split([line], delimiter), [])]
    except csv.Error:
        return []


def _headings(line: str, delimiter: str) -> Iterable[list[str]]:
    """Yield each way to split a line into names.

    In aligned columns, names may hold single spaces, and stand two or more apart.
    """
    yield _cells(line.lstrip("#% "), delimiter)
    if delimiter == " ":
        yield re.split(r"\s{2,}|\t", line.lstrip("#% ").strip())


def _named_header(
    lines: list[str], start: int, options: LogOptions, delimiters: Sequence[str]
) -> tuple[str, list[str], int] | None:
    """Return the last of the lines that name the most states and inputs."""
    best, score = None, 1.0
    for index, line in enumerate(lines):
        for delimiter in reversed(delimiters):
            for cells in _headings(line, delimiter):
                # pandas names columns 0, 1, 2, ... Any other line of numbers is data.
                is_counting = cells == list(map(str, range(len(cells)))) and len(cells) > 1
                names = cells if is_counting else [c for c in cells if not c.isdecimal()]
                # Spaces part the words of a title too, so any other delimiter wins a tie.
                rating = resemblance(names, options) + (delimiter != " " and len(cells) > 1) / 2
                if rating < 2 and not is_counting and any(map(is_number, cells)):
                    continue  # a setting such as LabVIEW's X0
                if rating >= max(score, 1.5) and (index < start or is_counting or rating >= 2):
                    best = (delimiter, cells, index)
                    score = rating
    return best


def _any_header(
    above: list[str], data: list[str], delimiters: Sequence[str]
) -> tuple[str, list[str], int]:
    """Return the delimiter, the header and its line, where no line names the signals.

    The header is a line of words that is as wide as the data. The two lines above the data are
    tried, since one may hold units.
    """
    rows = data or above[:1] or [""]
    delimiter = next(
        (d for d in delimiters if all(d in row.strip(" \n") for row in rows)), delimiters[-1]
    )
    is_spaced = all(re.search(r"\d,\d+\s+[-+]?\d", row) for row in rows)  # with decimal commas
    delimiter = " " if delimiter == "," and is_spaced else delimiter
    width = max(len(_cells(row, delimiter)) for row in rows)
    filled = len([cell for cell in _cells(rows[0], delimiter) if cell])
    fitting = [
        (cells, index)
        for index, line in enumerate(above)
        for cells in _headings(line, delimiter)
        if max(filled, 1) <= len(cells) <= width + 1 and (delimiter != " " or len(cells) == width)
        if not any(map(is_number, cells)) and any(cells)
    ]
    if not fitting:
        used = max(len(_cells(row.rstrip(f"{delimiter} \n"), delimiter)) for row in rows)
        return delimiter, [f"column {i + 1}" if i < used else "" for i in range(width)], -1
    near = [(cells, index) for cells, index in fitting if index >= fitting[-1][1] - 1]
    cells, index = max(near, key=lambda found: sum(map(len, found[0])))
    # Above a row of units stand the names, even if they are numbers, as an oscilloscope's are.
    last, last_index = fitting[-1]
    higher = [index for index in range(last_index) if not _is_blank(above[index])]
    if higher and _are_units(last):
        names = next(iter(_headings(above[higher[-1]], delimiter)))
        if len(names) == len(last):
            cells = names
            index = higher[-1]
    return delimiter, cells + [""] * (width - len(cells)), index
