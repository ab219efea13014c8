"""Opening users' files, and finding how their text is encoded."""

import codecs
from pathlib import Path
from typing import TextIO

from mnlqr_cli.errors import InputError

HEAD_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: Path, limit: int) -> None:
    """Refuse a path that is no file, is empty, or holds more than `limit` bytes."""
    if not path.is_file():
        raise InputError("this is a folder: give a file" if path.is_dir() else "no such file")
    size = path.stat().st_size
    if size == 0:
        raise InputError("the file is empty")
    if size > limit:
        raise InputError(f"the file has {size / 1e6:,.0f} MB; the limit is {limit / 1e6:,.0f} MB")


def encoding_of(head: bytes) -> str:
    """Return the encoding of a file that starts with `head`.

    Windows-1252 stands in for every legacy code page: they agree on digits and separators, so a
    wrong guess can garble a name but never a number.
    """
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def open_text(path: Path) -> TextIO:
    """Open a text file of any size, in the encoding that its start shows."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return path.open(encoding=encoding_of(head), errors="replace")


def estimate_lines(path: Path) -> float:
    """Return about how many lines a file has, judged by its start."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    return path.stat().st_size * head.count(b"\n") / len(head)


def read_text(path: Path) -> str:
    """Return a small file's text, with plain line ends and spaces."""
    raw = path.read_bytes()
    text = raw.decode(encoding_of(raw), errors="replace").strip("\ufeff\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
