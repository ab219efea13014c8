"""One line of a serial monitor or a terminal: its time stamp, and its values with their labels."""

import re
from typing import NamedTuple

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_TIME = r"(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?Z?"
_LEVEL = r"(?:\[ ?(?:INFO|DEBUG|WARN\w*)\]|(?:INFO|DEBUG|WARN\w*)\b:?)"
_STAMP = re.compile(
    rf"\s*(?:{_LEVEL}\s*)?(?:"
    rf"\[\s*(?P<bracketed>{_TIME}|\d+(?:\.\d+)?(?: ?m?s)?)\s*\]:?"
    rf"|(?P<arrow>{_TIME})\s*-?>"  # Arduino's monitor, and PlatformIO's
    rf"|[IWD] \((?P<esp>\d+)\)"  # ESP-IDF's, in milliseconds
    r"|[^\W\d]+ (?P<counted>\d+\.\d+):(?= [^\s:=]+[:=])"  # as in "Stats 100.0: sent=0"
    rf"|(?P<bare>{_TIME})(?=[\s:|,-]+[^\d]*[^\W\d][^:=]{{0,40}}[:=])"
    rf")[\s|,]*(?:- )?(?:{_LEVEL}\s*(?:- )?)?"
)
_CLOCK_COLONS = re.compile(r"(?<![\w:.])(\d\d?):(\d\d):(\d\d)")
_PARTS = re.compile(r"[;|\t]|,(?!\d)|(?<!\d),|\s{2,}")  # A comma between digits is a decimal mark.
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"({_NUMBER}) ?((?:[^\W\d]|[%°])[\w/%°^²*·]*|[\[(]\D.*[\])])?")
# Between two colons: a value, perhaps with a unit, and the next label.
_VALUE_AND_LABEL = re.compile(
    r"(\S+(?: (?:[^\W\d]{1,3}|\S*[/%°]\S*|[\[(]\S+[\])]|volts?|ticks|counts)(?= [^\d\s]))?) +(.+)"
)
_PREFIX = re.compile(r"^[^:=]*\s[-|>]\s")  # a logger's name and level, before the first label
_TARGET = re.compile(rf"([^\s:=]+)[:=]\s*({_NUMBER}) /({_NUMBER})(?!\S)")  # as in "T:179 /180"
_BARE = re.compile(rf"{_NUMBER}|nan|-?inf|ovf", re.IGNORECASE)


class Field(NamedTuple):
    """One value of a line, with its label and its unit."""

    label: str  # empty in a row of bare values
    value: str
    unit: str


class Line(NamedTuple):
    """A line's time stamp and its fields."""

    stamp: str
    fields: list[Field]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(field.label for field in self.fields)


def parse_line(text: str) -> Line:
    """Return a line's stamp and fields. A message, such as "boot ok", has no fields."""
    text = _COLOUR.sub("", text).replace("−", "-").strip()
    stamp = ""
    if found := _STAMP.match(text):
        stamp = found[found.lastgroup or 0] + (" ms" if found["esp"] else "")
        text = text[found.end() :]
    if re.search("[:=]", text):
        return Line(stamp, _labelled(text.lstrip("> ")))
    has_decimal_commas = re.search(r";|\d,\d+\s+[-+]?\d", text)
    cells = re.split(r"\s*;\s*|\s+" if has_decimal_commas else r"\s*,\s*|\s+", text.strip(",; "))
    return Line(stamp, [Field("", cell, "") for cell in cells]) if stamp else Line(stamp, [])


def is_bare_number(text: str) -> bool:
    """Return whether the text is a number with no label."""
    return _BARE.fullmatch(text) is not None


def _labelled(text: str) -> list[Field]:
    """Return the fields of a line with labels.

    A label with no value, as in "gyro: x=1, y=2", is a heading for those after it.
    """
    text = _CLOCK_COLONS.sub("\\1\0\\2\0\\3", _PREFIX.sub("", text))
    text = _TARGET.sub(r"\1:\2;\1 target:\3", text)
    fields: list[Field] = []
    heading = ""
    for part in _PARTS.split(re.sub(r"\s*[:=]\s*", ":", text)):
        label, *rest = part.strip().split(":")
        if not rest and label:  # a bare value: this is no line of labels
            return [] if not fields or is_bare_number(label) else fields
        for index, piece in enumerate(rest):
            value, following = piece, ""
            if index < len(rest) - 1:
                both = _VALUE_AND_LABEL.fullmatch(piece)
                if not both:
                    heading = label + ": "
                    label = piece
                    continue
                value, following = both.groups()
            fields.append(_field(heading + label, value.replace("\0", ":")))
            label = following
    return fields


def _field(label: str, text: str) -> Field:
    found = _VALUE.fullmatch(text)
    return Field(label, found[1], found[2] or "") if found else Field(label, text, "")
