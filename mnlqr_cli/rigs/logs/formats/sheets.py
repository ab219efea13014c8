"""The size of a workbook's sheets, measured before they are loaded.

Calamine holds a sheet as one block that spans all its values, with a copy of each shared text, and
ends the process if that does not fit. A sheet's own statement of its size is often wrong.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array

CHUNK_BYTES = 4_000_000

_CELL = rb"<(?:\w+:)?c"
_PLACED = re.compile(_CELL + rb""" (?:[^>]*? )?r=["']([A-Za-z]+)(\d+)[^>]*(?<!/)>(?!</)""")
_UNPLACED = re.compile(_CELL + rb"(?: (?![^>]*\br=)[^>]*)?/?>")
_ROW = re.compile(rb"""<(?:\w+:)?row\b(?:[^>]*? r=["'](\d{1,12}))?""")
_SHARED = re.compile(rb"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")


class Extent(NamedTuple):
    """A sheet's rows and columns, and the bytes of its text."""

    rows: int
    columns: int
    text_bytes: int


def sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return each worksheet's name, and its place in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/")
        for link in links
        if link.get("Type", "").endswith("/worksheet")
    }
    members = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if link in targets:
            members[sheet.get("name", "")] = targets[link]
    return members


def shared_lengths(archive: zipfile.ZipFile) -> Array:
    """Return about how many bytes each shared text has.

    A last 0 stands for texts that do not exist.
    """
    name = "xl/sharedStrings.xml"
    texts = archive.read(name) if name in archive.namelist() else b""
    starts = np.fromiter((found.start() for found in re.finditer(rb"<(?:\w+:)?si\b", texts)), int)
    return np.append(np.diff(starts, append=len(texts)), 0)


def extents(archive: zipfile.ZipFile, member: str, shared: Array) -> Iterator[Extent]:
    """Yield the extent so far, chunk by chunk, so that the caller can stop early."""
    rows = columns = text_bytes = row = run = 0
    for chunk in _chunks(archive, member):
        if placed := _PLACED.findall(chunk):
            letters, numbers = (set(part) for part in zip(*placed, strict=True))
            rows = max(rows, *(int(number[:12]) for number in numbers))
            columns = max(columns, *map(_column, letters))

        # A cell with no place follows the one before it. `pieces` are rows' cells and numbers.
        if _UNPLACED.search(chunk):
            pieces = _ROW.split(chunk)
            for number, cells in zip([b"", *pieces[1::2]], pieces[::2], strict=True):
                if number != b"":
                    row = int(number or row + 1)
                    run = 0
                run += len(re.findall(_CELL + rb"\b", cells))
                rows, columns = max(rows, row), max(columns, run)

        texts = np.array(_SHARED.findall(chunk), dtype="S9").astype(int)
        text_bytes += int(shared[texts.clip(max=len(shared) - 1)].sum())
        yield Extent(rows, columns, text_bytes)


def _chunks(archive: zipfile.ZipFile, member: str) -> Iterator[bytes]:
    """Yield a sheet's XML in chunks, each of which ends before a tag."""
    with archive.open(member) as file:
        rest = b""
        while chunk := file.read(CHUNK_BYTES):
            chunk = rest + chunk
            end = max(chunk.rfind(b"<c "), 0) or max(chunk.rfind(b"<"), 0) or len(chunk)
            chunk, rest = chunk[:end], chunk[end:]
            yield chunk
        yield rest


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number
