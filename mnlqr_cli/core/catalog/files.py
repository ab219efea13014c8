"""System files (YAML, JSON, .npz, MATLAB .mat), read into plain keys and values."""

import json
import logging
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mnlqr_cli.errors import InputError, first_line, quote
from mnlqr_cli.support.files.arrays.mat import list_mat
from mnlqr_cli.support.files.arrays.npz import list_npz
from mnlqr_cli.support.files.arrays.variable import check_unpacked
from mnlqr_cli.support.files.atomic import replacing
from mnlqr_cli.support.files.documents import MAX_TEXT_BYTES, parse_document
from mnlqr_cli.support.files.text import check_file, read_text

log = logging.getLogger(__name__)

MOST_LISTED = 30  # unused variables in a message
MAX_BINARY_BYTES = 200_000_000
SUFFIXES = (".yaml", ".yml", ".json", ".npz", ".mat")

_STACKED = {f"modes_{key}": key for key in ("A", "B", "variance", "probability")}


def read_description(path: Path, wanted: Collection[str] = ()) -> dict[str, Any]:
    """Return the keys of a system file.

    A binary file is often a whole workspace, so only its `wanted` variables are taken.
    """
    suffix = path.suffix.lower()
    if suffix in (".npz", ".mat"):
        check_file(path, MAX_BINARY_BYTES)
        return _from_variables(path, suffix == ".mat", [*wanted, *_STACKED])
    check_file(path, MAX_TEXT_BYTES)
    document = parse_document(read_text(path))
    if not isinstance(document, dict):
        raise InputError(f"expected keys such as 'A: ...' and 'B: ...', got {quote(document)}")
    return document


def check_new_description(path: Path) -> None:
    """Refuse a name that is not for YAML or JSON, or that a file has already."""
    if path.suffix.lower() not in SUFFIXES[:3]:
        raise InputError(f"the name must end in one of {', '.join(SUFFIXES[:3])}")
    if path.exists():
        raise InputError("the file exists: choose another name, or delete it")


def write_description(path: Path, description: dict[str, Any]) -> None:
    """Write a system's keys as YAML or JSON, with every digit."""
    text = json.dumps(description)
    if path.suffix.lower() != ".json":
        text = yaml.safe_dump(description, sort_keys=False, default_flow_style=None, width=1000)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(text.encode())


def _from_variables(path: Path, is_matlab: bool, wanted: list[str]) -> dict[str, Any]:
    """Return the `wanted` variables of a .mat or .npz file, as the keys of a system file."""
    # A workspace may hold a noise_scale for another purpose, so only an override gives that.
    wanted = [name for name in wanted if name != "noise_scale"]
    listed = list_mat(path) if is_matlab else list_npz(path)
    objects = {name: each.kind for name, each in listed.items() if not each.is_readable}
    for name, kind in objects.items():
        is_plant = kind in ("ss", "tf", "zpk", "idss") and "A" not in listed
        if is_plant:
            raise InputError(
                f"{quote(name)} is a MATLAB {kind} object, which cannot be read: save A and B, "
                f"as from [A, B] = ssdata({name})"
            )
        if name in wanted and name not in ("name", "description"):
            what = "pickled objects, which are never loaded" if kind == "pickled" else f"a {kind}"
            raise InputError(
                f"{quote(name)} holds {what}: save plain arrays or 'characters', and the modes as "
                f"{', '.join(_STACKED)}"
            )
    if unused := [name for name in listed if name not in wanted]:
        more = ", ..." if len(unused) > MOST_LISTED else ""
        log.info(f"{path}: not used: {', '.join(unused[:MOST_LISTED])}{more}.")
    if "sensor_std" in listed:  # In a workspace, it may be there for another purpose.
        log.info(f"{path}: sensor_std is the sensor's noise. To go without, give sensor_std=0.")
    used = {name: each for name, each in listed.items() if name in wanted and each.is_readable}
    check_unpacked(sum(each.size for each in used.values()), MAX_BINARY_BYTES)
    try:
        variables = {name: _plain(each.load()) for name, each in used.items()}
        for name in ("modes_A", "modes_B"):  # MATLAB stacks along the last axis.
            if is_matlab and variables.get(name) is not None:
                variables[name] = np.moveaxis(np.atleast_3d(variables[name]), -1, 0)
        return _unstack_modes(variables)
    except (TypeError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"its variables are no matrices ({first_line(error)})") from None


def _plain(value: Any) -> Any:
    """Return structs, cells, text and sparse matrices as dicts, lists, str and arrays."""
    if hasattr(value, "toarray"):
        check_unpacked(8 * math.prod(value.shape), MAX_BINARY_BYTES)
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
    """Return the variables, with the list `modes` in place of `modes_A`, `modes_B` and so on."""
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
