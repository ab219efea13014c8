"""Users' .npz and .mat files as named arrays. Nothing is unpickled, or unpacked past a limit."""

import math
import struct
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mnlqr_cli.errors import InputError, first_line

_COMPRESSED = 15  # the type of a MAT file's element


class Variables(NamedTuple):
    arrays: dict[str, Any]
    objects: dict[str, str]  # what cannot be read, with its class


def read_variables(path: Path, is_matlab: bool, limit: int) -> Variables:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _read_mat(path, limit) if is_matlab else _read_npz(path, limit)
    except InputError:
        raise
    except Exception as error:  # Each of these readers fails in a dozen ways on a bad file.
        kind = ".mat" if is_matlab else ".npz"
        raise InputError(f"not a readable {kind} file ({first_line(error)})") from None


def check_unpacked(size: float, limit: int) -> None:
    if size > limit:
        raise InputError(f"it unpacks to more than the limit of {limit / 1e6:,.0f} MB")


def check_archive(path: Path, limit: int) -> None:
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), limit)


def _read_npz(path: Path, limit: int) -> Variables:
    check_archive(path, limit)
    found = Variables({}, {})
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                found.arrays[name] = np.asarray(arrays[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                found.objects[name] = "pickled"
    return found


def _read_mat(path: Path, limit: int) -> Variables:
    import scipy.io

    with path.open("rb") as file:
        version = scipy.io.matlab.matfile_version(file)[0]
        if version == 2:
            raise InputError("MATLAB's v7.3 format is not supported: save it with '-v7'")
        check_unpacked(_unpacked_size(file) if version else path.stat().st_size, limit)
        file.seek(0)
        loaded = scipy.io.loadmat(file)
    found = Variables({}, {})
    for name, value in loaded.items():
        if isinstance(value, scipy.io.matlab.MatlabOpaque):  # a string, a table, an ss, ...
            fields = [item.decode() if isinstance(item, bytes) else item for item in value.item()]
            words = [item for item in fields if isinstance(item, str) and item != "MCOS"]
            found.objects[words[0] if name == "None" else name] = words[-1] if words else "object"
        elif hasattr(value, "toarray"):
            check_unpacked(8 * math.prod(value.shape), limit)
            found.arrays[name] = value.toarray()
        elif not name.startswith("__"):
            found.arrays[name] = value
    return found


def _unpacked_size(file: BinaryIO) -> int:
    """Each variable states its size in its first eight bytes, also inside a compressed one."""
    file.seek(126)
    tag, total = struct.Struct("<II" if file.read(2) == b"IM" else ">II"), 0
    while len(head := file.read(8)) == 8:
        (kind, size), start = tag.unpack(head), file.tell()
        if kind == _COMPRESSED:
            total += tag.unpack(zlib.decompressobj().decompress(file.read(1000), 8))[1]
        total += size
        file.seek(start + size)
    return total
