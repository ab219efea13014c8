"""Named vectors and matrices as a table. Time runs along the axis that most of them share."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mnlqr_cli.arrays import Variables
from mnlqr_cli.errors import InputError
from mnlqr_cli.logs.formats.table import BLOCK_ROWS, MAX_COLUMNS, Block, Table
from mnlqr_cli.logs.names import is_asked_for
from mnlqr_cli.logs.options import LogOptions
from mnlqr_cli.model.linalg import Array

MAX_BYTES = 2_000_000_000


def table_of(variables: Variables, options: LogOptions) -> Table:
    arrays = dict(_numeric(variables.arrays))
    steps = [a.item() for name, a in arrays.items() if name in ("dt", "Ts") and a.size == 1]
    arrays = {name: array for name, array in arrays.items() if array.size > 1 and array.ndim <= 3}
    unread = [f"{name} ({kind})" for name, kind in variables.objects.items()]
    if not arrays:
        objects = f", but only {', '.join(unread)}" * bool(unread)
        raise InputError(f"it holds no vectors{objects}: save the signals as plain numeric arrays")
    asked = [array for name, array in arrays.items() if is_asked_for(name, options)]
    leading = asked or list(arrays.values())
    count = (
        len(leading[0]) if leading[0].ndim == 3 else 1
    )  # of trajectories: (count, time, signals)
    lengths = Counter(a.shape[1] if a.ndim == 3 else max(a.shape) for a in leading)
    length = max(lengths, key=lambda size: (lengths[size] + lengths[size - 1], size))
    columns: list[tuple[str, Array]] = []
    groups: dict[str, list[int]] = {}
    for name, array in arrays.items():
        block = _rows(array, count, length)
        if block is None or len(columns) + block.shape[1] > MAX_COLUMNS:
            unread.append(f"{name} ({'×'.join(map(str, array.shape))})")
            continue
        groups[name] = list(range(len(columns), len(columns) + block.shape[1]))
        names = [f"{name}{i + 1}" for i in range(block.shape[1])] if block.shape[1] > 1 else [name]
        columns += zip(names, block.T, strict=True)
    if count > 1:
        columns.append(("trajectory", np.arange(count).repeat(length)))

    def blocks(used: Sequence[int]) -> Iterator[Block]:
        for start in range(0, count * length, BLOCK_ROWS):
            stop = min(start + BLOCK_ROWS, count * length)
            cells = {i: pa.array(np.ascontiguousarray(columns[i][1][start:stop])) for i in used}
            yield Block(cells, np.arange(start, stop) + 1)

    notes = [f"not columns of {length:,} rows: {', '.join(unread[:20])}"] * bool(unread)
    step = float(steps[0]) if steps and isinstance(steps[0], float) and steps[0] > 0 else None
    return Table([name for name, _ in columns], blocks, count * length, True, groups, step, notes)


def _numeric(arrays: Mapping[str, Any], depth: int = 0) -> Iterator[tuple[str, Array]]:
    """The fields of a struct or of a record array count as variables, if their names are free."""
    for name, array in arrays.items():
        if array.dtype.names and depth < 4:
            fields = {field: array[field] for field in array.dtype.names}
            for field, inner in _numeric(fields, depth + 1):
                yield field if len(arrays) == 1 else f"{name}.{field}", inner
        elif array.dtype.kind == "O" and array.size == 1 and isinstance(array.item(), np.ndarray):
            yield from _numeric({name: array.item()}, depth + 1) if depth < 4 else ()
        elif array.dtype.kind in "biufMm":
            yield name, array.astype(array.dtype.newbyteorder("="), copy=False)


def _rows(array: Array, count: int, length: int) -> Array | None:
    """(count × length, ·), if it fits. An input may lack its last row, which nothing needs."""
    if count > 1:
        stacked = array[..., None] if array.ndim == 2 else array
    else:
        matrix = array.reshape(len(array), -1)
        stacked = (matrix if len(matrix) in (length, length - 1) else matrix.T)[None]
    if stacked.ndim != 3 or len(stacked) != count or stacked.shape[1] not in (length, length - 1):
        return None
    if stacked.shape[1] < length:
        stacked = np.pad(stacked.astype(float), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return stacked.reshape(count * length, -1)
