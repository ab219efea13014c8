"""The variables of a MATLAB .mat file up to v7. SciPy loads them, once their sizes are checked.

The file is a list of elements, each a tag (type, bytes) and its data: see MathWorks' "MAT-File
Format". SciPy allocates whatever a variable's dimensions declare, so they are read here first.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.support.files.arrays.variable import (
    NUMBERS,
    RECORDS,
    SPARSE,
    TEXT,
    Variable,
    reading,
)

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # types of elements
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17  # classes
_KINDS = {_CELL: RECORDS, _STRUCT: RECORDS, _OBJECT: RECORDS, _CHAR: TEXT, _SPARSE: SPARSE}
_START_BYTES = 4096  # of a variable: they hold its class, dimensions and name
MAX_ITEMS = 5_000_000  # in a variable's cells and structs: SciPy takes some 200 bytes for each


class _Head(NamedTuple):
    """What a variable's header in the file says of it."""

    name: str
    kind: str
    shape: tuple[int, ...]


def list_mat(path: Path) -> dict[str, Variable]:
    """Return the file's variables by name. None of them is loaded yet."""
    import scipy.io

    with reading(".mat file"), path.open("rb") as file:
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 2:
            raise InputError("MATLAB's v7.3 format is not supported: save it with '-v7'")
        if version == 0:
            return _list_version_4(path)
        file.seek(_HEADER_BYTES - 2)
        order = "<" if file.read(2) == b"IM" else ">"
        variables = {}
        while len(tag := file.read(8)) == 8:
            kind, stored = struct.unpack(order + "II", tag)
            start = file.tell() - 8
            opening = tag + file.read(min(stored, _START_BYTES))
            if kind == _COMPRESSED:
                opening = zlib.decompressobj().decompress(opening[8:], _START_BYTES)
            size = struct.unpack_from(order + "I", opening, 4)[0]
            file.seek(start + 8 + stored)
            head = _head(memoryview(opening)[8:], order)
            _check_declared(head, size, head.name)
            if head.kind == SPARSE:
                size = max(size, 8 * math.prod(head.shape))
            if head.name:  # MATLAB keeps the insides of objects in a variable with no name.
                load = partial(_load, path, start, 8 + stored, order, head)
                variables[head.name] = Variable(head.kind, head.shape, size, load)
    return variables


def _list_version_4(path: Path) -> dict[str, Variable]:
    """Return the variables of a file of version 4, which has only uncompressed matrices."""
    import scipy.io

    def load(name: str) -> Any:
        with reading(".mat file"):
            return _dense(scipy.io.loadmat(path, variable_names=[name])[name])

    kinds = {"char": TEXT, "sparse": SPARSE}
    return {
        name: Variable(kinds.get(kind, NUMBERS), shape, 8 * math.prod(shape), partial(load, name))
        for name, shape, kind in scipy.io.whosmat(path)
    }


def _load(path: Path, start: int, stored: int, order: str, head: _Head) -> Any:
    import scipy.io

    with reading(".mat file"), path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(start)
        element = file.read(stored)
        if head.kind == RECORDS:
            element = _unpacked(element, order)
            _check_nested(memoryview(element)[8:], order, head.name)
        return _dense(scipy.io.loadmat(io.BytesIO(header + element))[head.name])


def _dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def _unpacked(element: bytes, order: str) -> bytes:
    if struct.unpack_from(order + "I", element)[0] != _COMPRESSED:
        return element
    stream = zlib.decompressobj()
    tag = stream.decompress(memoryview(element)[8:], 8)
    return tag + stream.decompress(stream.unconsumed_tail, struct.unpack(order + "II", tag)[1] + 1)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, position)
        if kind >> 16:  # Up to four bytes stand within the tag.
            yield kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)]
            position += 8
        else:
            yield kind, data[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8


def _head(matrix: memoryview, order: str) -> _Head:
    flags, second, third, *rest = (data for _, data in islice(_elements(matrix, order), 4))
    matlab_class = struct.unpack_from(order + "I", flags)[0] & 0xFF
    if matlab_class == _OPAQUE:  # a string, a table, an ss, ...: its name, "MCOS", and its class
        return _Head(_text(second), _text(rest[0]) if rest else "object", ())
    shape = struct.unpack(f"{order}{len(second) // 4}i", second)
    kind = "function" if matlab_class == _FUNCTION else _KINDS.get(matlab_class, NUMBERS)
    return _Head(_text(third), kind, shape)


def _text(data: memoryview) -> str:
    return bytes(data).decode("latin-1")


def _check_declared(head: _Head, size: int, name: str) -> None:
    """Refuse a dense variable that declares more entries than it has bytes."""
    count = math.prod(head.shape)
    if head.kind != SPARSE and count > size:
        raise InputError(
            f"{quote(name)} declares {' × '.join(f'{side:,}' for side in head.shape)} entries, "
            f"which would take {8 * count / 1e6:,.0f} MB, but holds {size:,} bytes: save it anew"
        )


def _check_nested(matrix: memoryview, order: str, name: str) -> None:
    """Refuse a cell array or struct that is damaged, or too large to load."""
    waiting = [matrix]
    count = 0
    while waiting:
        matrix = waiting.pop()
        head = _head(matrix, order)
        _check_declared(head, len(matrix), name)
        if head.kind in (NUMBERS, SPARSE, TEXT):
            continue
        for kind, inner in _elements(matrix, order):
            count += 1
            if count > MAX_ITEMS or math.prod(head.shape) > MAX_ITEMS:
                raise InputError(
                    f"{quote(name)} has over {MAX_ITEMS:,} cells and fields: save the signals as "
                    "plain numeric arrays"
                )
            if kind == _MATRIX and len(inner):
                waiting.append(inner)
