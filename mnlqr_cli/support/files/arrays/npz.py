"""The variables of a NumPy .npz file."""

import math
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.support.files.arrays.variable import NUMBERS, RECORDS, TEXT, Variable, reading


def list_npz(path: Path) -> dict[str, Variable]:
    """Return the file's variables by name. None of them is loaded yet."""
    variables = {}
    with reading(".npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                continue
            with archive.open(member) as file:
                if np.lib.format.read_magic(file) == (1, 0):
                    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                else:
                    shape, _, dtype = np.lib.format.read_array_header_2_0(file)
            size = math.prod(shape) * max(dtype.itemsize, 1)
            load = partial(_load, path, member)
            variables[member.removesuffix(".npy")] = Variable(_kind(dtype), shape, size, load)
    return variables


def _kind(dtype: np.dtype) -> str:
    if dtype.hasobject:
        return "pickled"
    if dtype.names:
        return RECORDS
    return TEXT if dtype.kind in "USV" else NUMBERS


def _load(path: Path, member: str) -> Any:
    with reading(".npz file"), zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
