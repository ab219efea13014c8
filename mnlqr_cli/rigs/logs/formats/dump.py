"""What a serial monitor or a terminal shows: `label: value` pairs, or values after a time stamp.

The columns are the labels in their order, and then the stamp. A row may take several lines.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.logs.formats.header import read_line
from mnlqr_cli.rigs.logs.formats.lines import Field, Line, is_bare_number, parse_line
from mnlqr_cli.rigs.logs.formats.table import Block, Table
from mnlqr_cli.rigs.logs.names import is_asked_for
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.text import estimate_lines, open_text

SAMPLE_LINES = 1000  # which show the labels
LONGEST_LINE = 5000  # characters: more is a table, and slow to try
RECURRING = 0.02  # of the lines: a rarer kind is a message, or was cut short
BLOCK_ROWS = 20_000
STAMP = "stamp"


class Form(NamedTuple):
    """What the lines of a dump look like: their labels, units, kinds and stamps."""

    labels: list[str]  # of the columns, without the stamp
    units: dict[str, str]
    kinds: list[tuple[str, ...]]  # the labels of each kind of line that recurs
    is_stamped: bool

    @property
    def is_bare(self) -> bool:
        return self.kinds[0][0] == ""


def recognises(path: Path, options: LogOptions) -> bool:
    """Return whether the file is a dump, and is not to be read as plain text."""
    with open_text(path) as text:
        sample = _sample(text)
    form = _form(sample)
    return form is not None and not _is_counted_as_text(sample, form, options)


@contextmanager
def open_table(path: Path, options: LogOptions) -> Iterator[Table]:
    """Yield the dump as a table, with a column for each label."""
    with open_text(path) as text:
        form = _form(_sample(text))
        assert form is not None
        _check_labels(form, options)
        own = [label.rpartition(": ")[2] for label in form.labels]
        header = [
            short if own.count(short) == 1 else label.replace(": ", " ")
            for short, label in zip(own, form.labels, strict=True)
        ]
        yield Table(
            [*header, STAMP] if form.is_stamped else header,
            partial(_blocks, text, form),
            estimate_lines(path) / len(form.kinds),
            is_named=header[0] != "column 1",
            notes=["a terminal's dump"],
            units={index: form.units.get(label, "") for index, label in enumerate(form.labels)},
        )


def _sample(text: TextIO) -> list[str]:
    lines = islice(iter(partial(text.readline, LONGEST_LINE), ""), SAMPLE_LINES)
    return [line for line in lines if line.strip()]


def _form(sample: list[str]) -> Form | None:
    """Return the form of these lines, or None unless most lines with digits share a few forms."""
    nested = sum(bool(re.match(r"\s*[\w\"]+:\s*$|\s*[{\"]", line)) for line in sample)
    lines = [parse_line(line) for line in sample]
    rows = [line for line in lines if _is_row(line)]
    counts = Counter(line.labels for line in rows)
    kinds = [kind for kind, count in counts.items() if count > max(2, RECURRING * len(rows))]
    with_digits = sum(bool(re.search(r"\d", line)) for line in sample)
    recurring = sum(counts[kind] for kind in kinds)
    if nested > RECURRING * len(sample) or 2 * recurring <= with_digits:
        return None

    is_stamped = 2 * sum(bool(line.stamp) for line in rows) > len(rows)
    commonest = max(kinds, key=counts.__getitem__)
    if commonest[0] == "":
        above = [
            line for line in lines[: lines.index(rows[0])] if len(line.fields) == len(commonest)
        ]
        names = [field.value for field in above[-1].fields] if above else []
        # A message may have as many words. Names stand apart as the values do.
        is_header = bool(names) and len(set(names)) == len(names) and _is_listed(sample, names)
        numbered = [f"column {index + 1}" for index in range(len(commonest))]
        return Form(names if is_header else numbered, {}, [commonest], is_stamped)

    kinds = [kind for kind in kinds if kind[0] and not _is_cut(kind, kinds)]
    labels = list(dict.fromkeys(label for kind in kinds for label in _told_apart(kind)))
    labels += [kind[0] for kind in counts if len(kind) == 1 and kind[0] not in ("", *labels)]
    fields = Counter((field.label, field.unit) for line in rows for field in _fields(line, kinds))
    units = dict(reversed([pair for pair, _ in fields.most_common()]))
    return Form(labels, units, kinds, is_stamped)


def _told_apart(labels: tuple[str, ...]) -> list[str]:
    """Return the labels, with those that recur in a line numbered: `pwm #1`, `pwm #2`."""
    return [
        f"{label} #{labels[: index + 1].count(label)}" if labels.count(label) > 1 else label
        for index, label in enumerate(labels)
    ]


def _fields(line: Line, kinds: list[tuple[str, ...]]) -> list[Field]:
    """Return a line's fields, with the labels of the kind of line that it is, or that it begins."""
    labels = line.labels
    kind = next((kind for kind in kinds if kind[: len(labels)] == labels), None)
    if kind is None or len(set(kind)) == len(kind):
        return line.fields
    return [f._replace(label=name) for f, name in zip(line.fields, _told_apart(kind), strict=False)]


def _is_row(line: Line) -> bool:
    numbers = sum(is_bare_number(field.value) for field in line.fields)
    return numbers > 0 and (all(line.labels) or 2 * numbers > len(line.fields))


def _is_listed(sample: list[str], names: list[str]) -> bool:
    """Return whether a line has these names, parted as the values are."""
    is_spaced = not re.search(r"\d[,;\t] ?[-+\d]", sample[-1][-30:])
    listing = ("[ ]+" if is_spaced else r"[,;\t] *").join(map(re.escape, names))
    return any(re.search(listing, line) for line in sample)


def _is_cut(kind: tuple[str, ...], kinds: list[tuple[str, ...]]) -> bool:
    """Return whether a line is the start of a longer kind."""
    return any(len(other) > len(kind) and other[: len(kind)] == kind for other in kinds)


def _is_counted_as_text(sample: list[str], form: Form, options: LogOptions) -> bool:
    """Return whether the columns' numbers count a line's labels and stamps too."""
    if not options.signals or not all(name.isdecimal() for name in options.signals):
        return False
    text = next(line for line in reversed(sample[:-1]) if parse_line(line).labels in form.kinds)
    words = text.split(next((mark for mark in "\t;|," if mark in text), None))
    values = [field.value for field in parse_line(text).fields]
    places = [int(name[:6]) - 1 for name in options.signals]
    if not all(
        0 <= place < len(words) and is_bare_number(words[place].strip()) for place in places
    ):
        return False
    return len(words) > len(values)


def _check_labels(form: Form, options: LogOptions) -> None:
    """Refuse a label that is asked for and stands in several places."""
    # A line that begins like a longer one, and only lacks some of its labels, has the same signals.
    kinds = [k for k in form.kinds if not any(k[0] == o[0] and set(k) < set(o) for o in form.kinds)]
    for label in form.labels:
        count = sum(kind.count(label) for kind in kinds)
        if count > 1 and is_asked_for(label.rpartition(": ")[2], options):
            raise InputError(
                f"the label {quote(label)} stands in {count} places, which may be different "
                "signals: print each signal with a label of its own"
            )


def _blocks(text: TextIO, form: Form, used: Sequence[int]) -> Iterator[Block]:
    text.seek(0)
    rows = _rows(text, form)
    while block := list(islice(rows, BLOCK_ROWS)):
        cells = {i: pa.array([row.get(i, "") for _, row in block], pa.string()) for i in used}
        yield Block(cells, np.array([number for number, _ in block]))


def _rows(text: TextIO, form: Form) -> Iterator[tuple[int, dict[int, str]]]:
    """Yield each row with the number of its first line.

    A row ends where the order of the labels starts over.
    """
    places = {label: index for index, label in enumerate(form.labels)}
    regular = {places[label] for kind in form.kinds if kind[0] for label in _told_apart(kind)}
    row: dict[int, str] = {}
    start, last = 0, -1
    for number, raw in enumerate(iter(partial(read_line, text), ""), start=1):
        line = parse_line(raw[:LONGEST_LINE])
        cells = _cells(line, form, places)
        ordered = sorted(cells.keys() & regular) or ([0] if form.is_bare and cells else [])
        if ordered and ordered[0] <= last:
            yield start, row
            row = {}
        if cells and not row:
            start = number
            row = {len(form.labels): line.stamp}
        row |= cells
        last = ordered[-1] if ordered else last
    if row:
        yield start, row


def _cells(line: Line, form: Form, places: dict[str, int]) -> dict[int, str]:
    """Return a line's values by column. Those of a damaged line are empty."""
    if form.is_bare:
        if line.labels == form.kinds[0] and any(is_bare_number(f.value) for f in line.fields):
            return {index: field.value for index, field in enumerate(line.fields)}
        return {0: ""} if any(is_bare_number(field.value) for field in line.fields[:1]) else {}

    fields = [field for field in _fields(line, form.kinds) if field.label in places]
    cells = {}
    for label, value, unit in fields:
        usual = form.units[label]
        if unit == usual:
            cells[places[label]] = value
        else:  # With another unit, it stays text, and reading it names the line.
            cells[places[label]] = (
                "" if usual.startswith(unit) else f"{value} {unit} (not {usual or 'bare'})"
            )
    order = [places[field.label] for field in fields]
    if line.labels not in form.kinds and fields:
        if any(a >= b for a, b in pairwise(order)):  # two lines in one
            return dict.fromkeys(cells, "")
        if _is_cut(line.labels, form.kinds):
            cells[order[-1]] = ""
    return cells
