"""System files (YAML, JSON, .npz, MATLAB .mat), read into plain keys and values."""

import json
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mnlqr_cli.atomic import replacing
from mnlqr_cli.documents import MAX_TEXT_BYTES, parse_document
from mnlqr_cli.errors import InputError, first_line, quote
from mnlqr_cli.text import check_file, read_text

MAX_BINARY_BYTES = 200_000_000
SUFFIXES = (".yaml", ".yml", ".json", ".npz", ".mat")

_STACKED = {f"modes_{key}": key for key in ("A", "B", "variance", "probability")}


def read_description(path: Path) -> dict[str, Any]:
    suffix = path.suffix.lower()
    if suffix in (".npz", ".mat"):
        check_file(path, MAX_BINARY_BYTES)
        try:
            with warnings.catch_warnings(action="ignore"):
                return _unstack_modes(_read_npz(path) if suffix == ".npz" else _read_mat(path))
        except InputError:
            raise
        except Exception as error:  # Each of these readers fails in a dozen ways on a bad file.
            raise InputError(f"not a readable {suffix} file ({first_line(error)})") from None
    check_file(path, MAX_TEXT_BYTES)
    document = parse_document(read_text(path))
    if not isinstance(document, dict):
        raise InputError(f"expected keys such as 'A: ...' and 'B: ...', got {quote(document)}")
    return document


def check_new_description(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES[:3]:
        raise InputError(f"the name must end in one of {', '.join(SUFFIXES[:3])}")
    if path.exists():
        raise InputError("the file exists: choose another name, or delete it")


def write_description(path: Path, description: dict[str, Any]) -> None:
    """As YAML or JSON, with every digit."""
    text = json.dumps(description)
    if path.suffix.lower() != ".json":
        text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, width=1000)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(text.encode())


def _check_unpacked(size: float) -> None:
    if size > MAX_BINARY_BYTES:
        raise InputError(f"it unpacks to more than the limit of {MAX_BINARY_BYTES / 1e6:.0f} MB")


def _read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        _check_unpacked(sum(member.file_size for member in archive.infolist()))
    variables = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays:
            try:
                variables[name] = _plain(arrays[name])
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                raise InputError(
                    f"{quote(name)} holds pickled objects, which are never loaded: save plain "
                    f"arrays, and the modes as {', '.join(_STACKED)}"
                ) from None
    return variables


def _read_mat(path: Path) -> dict[str, Any]:
    import scipy.io

    with path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            raise InputError("MATLAB's v7.3 format is not supported: save it with '-v7'")
        _check_unpacked(sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(file)))
        loaded = scipy.io.loadmat(file)
    variables = {name: _plain(value) for name, value in loaded.items() if name[:2] != "__"}
    for name in ("modes_A", "modes_B"):  # MATLAB stacks matrices along the last axis.
        if variables.get(name) is not None:
            variables[name] = np.moveaxis(np.atleast_3d(variables[name]), -1, 0)
    return variables


def _plain(value: Any) -> Any:
    """Structs, cells, text and sparse matrices as dicts, lists, str and arrays."""
    if hasattr(value, "toarray"):
        _check_unpacked(8 * math.prod(value.shape))
        return value.toarray()
    array = np.asarray(value)
    if array.size == 0:
        return None
    if array.dtype.names:
        records = [{key: _plain(row[key]) for key in array.dtype.names} for row in array.ravel()]
        return records[0] if len(records) == 1 else records
    if array.dtype.kind == "O":
        return [_plain(item) for item in array.ravel()]
    if array.dtype.kind in "US":
        return "\n".join(array.astype(str).ravel())
    return array


def _unstack_modes(variables: dict[str, Any]) -> dict[str, Any]:
    """modes_A, modes_B, modes_variance and modes_probability as the list `modes`."""
    stacks = {key: variables.pop(name, None) for name, key in _STACKED.items()}
    stacks = {
        key: stack if key in ("A", "B") else np.ravel(stack)
        for key, stack in stacks.items()
        if stack is not None
    }
    if not stacks:
        return variables
    lengths = {len(stack) for stack in stacks.values()}
    if len(lengths) > 1 or "modes" in variables:
        raise InputError(f"give either modes, or {', '.join(_STACKED)} with one entry per mode")
    variables["modes"] = [
        {
            key: stack[index]
            for key, stack in stacks.items()
            if key in ("A", "B") or not np.isnan(stack[index])
        }
        for index in range(lengths.pop())
    ]
    return variables
