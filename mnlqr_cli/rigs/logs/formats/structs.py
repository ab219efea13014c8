"""The numeric arrays within structs, cells and record arrays, each with a name."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array

MAX_DEPTH = 6
MAX_SIGNALS = 1000  # in an array of structs

# The fields that hold a signal's name and its samples: Simulink's, and dSPACE's.
_SIGNAL_FIELDS = (("label", "values"), ("Name", "Data"), ("name", "values"), ("name", "data"))


class Leaf(NamedTuple):
    """A numeric array, with its whole path as `name` and the last part of that as `own`."""

    name: str  # its path, as in log.speed, or its label
    own: str  # its field or its label
    array: Array


def leaves(name: str, value: Any, depth: int = 0) -> Iterator[Leaf]:
    """Yield the numeric arrays within `value`. `name` is the path to `value`, and may be empty."""
    if not isinstance(value, np.ndarray) or depth > MAX_DEPTH:
        return
    if value.dtype.kind in "biufMm":
        native = value.astype(value.dtype.newbyteorder("="), copy=False)
        yield Leaf(name, name.rpartition(".")[2], native)
    elif value.dtype.kind == "O" and value.size == 1:
        yield from leaves(name, value.item(), depth + 1)
    elif value.dtype.kind == "O" and (column := _stacked(value)) is not None:
        yield Leaf(name, name.rpartition(".")[2], column)
    elif value.dtype.names:
        yield from _signals(name, value)
        for field in value.dtype.names:
            yield from leaves(f"{name}.{field}".lstrip("."), value[field], depth + 1)


def _stacked(items: Array) -> Array | None:
    """Return one field of an array of structs, which has a struct for each time step, or None."""
    rows = list(items.ravel())
    are_numeric = all(isinstance(row, np.ndarray) and row.dtype.kind in "biuf" for row in rows)
    if not rows or not are_numeric:
        return None
    if len({row.size for row in rows}) > 1 or not 0 < rows[0].size < len(rows):
        return None
    return np.array([row.ravel() for row in rows], dtype=float)


def _signals(name: str, structs: Array) -> Iterator[Leaf]:
    """Yield the signals of an array of structs that has one labelled signal in each."""
    fields = next(
        (pair for pair in _SIGNAL_FIELDS if set(pair) <= set(structs.dtype.names or ())), None
    )
    if fields is None or structs.size > MAX_SIGNALS or structs.dtype[fields[1]].kind != "O":
        return
    labels = [_text(struct[fields[0]]) for struct in structs.ravel()]
    parent, _, field = name.rpartition(".")
    for number, (struct, label) in enumerate(zip(structs.ravel(), labels, strict=True), start=1):
        samples = struct[fields[1]]
        if not isinstance(samples, np.ndarray) or samples.dtype.kind not in "biuf":
            continue
        if samples.ndim == 3:  # Simulink stacks a matrix signal along its last axis.
            samples = samples.reshape(-1, samples.shape[2]).T
        if label and labels.count(label) > 1 and "Path" in (structs.dtype.names or ()):
            label = f"{_text(struct['Path']).rpartition('/')[2]}/{label}"
        if field == "X" and fields[0] == "Name":  # dSPACE's clock
            label = "time"
        elif not label:
            label = parent if structs.size == 1 and parent else f"{field}{number}"
        for leaf in leaves(label, samples):
            yield Leaf(label, label.rpartition("/")[2], leaf.array)


def _text(value: Any) -> str:
    is_text = isinstance(value, np.ndarray) and value.dtype.kind == "U"
    return "".join(value.ravel()).replace('"', "").strip() if is_text else ""
