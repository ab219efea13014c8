"""Named vectors and matrices as a table. Time runs along the axis that most of them share."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.logs.formats.structs import leaves
from mnlqr_cli.rigs.logs.formats.table import BLOCK_ROWS, MAX_COLUMNS, Block, Table
from mnlqr_cli.rigs.logs.names import is_asked_for, role_hint
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.support.files.arrays.variable import (
    NUMBERS,
    RECORDS,
    SPARSE,
    Variable,
    check_unpacked,
)

MAX_BYTES = 2_000_000_000  # of the variables that are used
GUESSING_BYTES = 100_000_000  # of others, which are loaded in case that they have a role
WIDEST_UNUSED = 200  # columns: a wider matrix that nobody asks for is not listed
# R² from one row to the next, in a 3-D array: below the first, an axis is not time; above the
# second, it may be.
UNRELATED, RELATED = 0.05, 0.3
LEAST_TO_CENTRE = 5  # rows of a trajectory. Taking the mean out of fewer would correlate them


class Axes(NamedTuple):
    """The number of trajectories, their length, and whether time is the first axis."""

    runs: int
    length: int
    is_time_first: bool = False  # and not trajectories × time × signals


def table_of(listed: Mapping[str, Variable], options: LogOptions) -> Table:
    """Return a file's variables as a table, with a column for each vector or matrix column."""
    variables, aliases, unread = _flattened(listed, options)
    steps = [each for name, each in variables.items() if name in ("dt", "Ts") and _count(each) == 1]
    variables = {n: v for n, v in variables.items() if _count(v) > 1 and len(v.shape) <= 3}
    if not variables:
        others = f", but only {', '.join(unread[:20])}" if unread else ""
        raise InputError(f"it holds no vectors{others}: save the signals as plain numeric arrays")
    asked = [name for name in variables if _is_asked(name, aliases, options)]
    axes = _axes([variables[name] for name in asked or variables], is_asked=bool(asked))

    header: list[str] = []
    places: list[tuple[str, int]] = []  # of each column: its variable, and its place in that
    groups: dict[str, list[int]] = {}
    for name, variable in variables.items():
        width = _width(variable.shape, axes)
        if not width or width > (MAX_COLUMNS if name in asked else WIDEST_UNUSED):
            unread.append(f"{name} ({'×'.join(map(str, variable.shape))})")
            continue
        columns = list(range(len(header), len(header) + width))
        for spelling in (*aliases.get(name, ()), name):
            groups[spelling] = columns
        header += [f"{name}{i + 1}" for i in range(width)] if width > 1 else [name]
        places += [(name, index) for index in range(width)]
    if axes.runs > 1:
        header.append("trajectory")

    notes = [f"not columns of {axes.length:,} rows: {', '.join(unread[:20])}"] if unread else []
    if axes.is_time_first:
        notes.append(
            "the axes are time × trajectories × signals, since only the first is continuous"
        )
    cheap = _cheap({name: variables[name] for name, _ in places})
    bulky = {index for index, (name, _) in enumerate(places) if name not in cheap}
    step = steps[0].load().item() if steps else None
    step = float(step) if isinstance(step, int | float) and 0 < step < math.inf else None
    blocks = partial(_blocks, variables, places, axes)
    return Table(header, blocks, axes.runs * axes.length, True, groups, step, notes, bulky=bulky)


def _count(variable: Variable) -> int:
    return math.prod(variable.shape)


def _is_asked(name: str, aliases: Mapping[str, list[str]], options: LogOptions) -> bool:
    return any(is_asked_for(spelling, options) for spelling in (name, *aliases.get(name, ())))


def _flattened(
    listed: Mapping[str, Variable], options: LogOptions
) -> tuple[dict[str, Variable], dict[str, list[str]], list[str]]:
    """Return the numeric variables, their other names, and a list of what is not read.

    The fields of structs count as variables.
    """
    plain = {name: each for name, each in listed.items() if each.kind in (NUMBERS, SPARSE)}
    asked = [name for name in plain if is_asked_for(name, options)]
    has_signals = len(asked) >= max(2, len(options.signals))
    variables = {}
    aliases = {}
    unread = []
    loaded = 0
    for name, variable in listed.items():
        if name in plain:
            variables[name] = replace(variable, load=cache(variable.load))
        elif variable.kind != RECORDS or (has_signals and loaded + variable.size > GUESSING_BYTES):
            unread.append(f"{name} ({variable.kind})")
        else:
            loaded += variable.size
            check_unpacked(loaded, MAX_BYTES)
            found = list(leaves(name, variable.load()))
            if not found:
                unread.append(f"{name} (cells or fields that are not signals)")
            for path, own, array in found:
                # A field goes by its own name, unless the signals are found without it.
                short = path.removeprefix(name + ".")
                chosen = path if has_signals or short in (*listed, *variables) else short
                chosen = chosen if chosen not in variables else f"{chosen} #{len(variables) + 1}"
                variables[chosen] = Variable(NUMBERS, array.shape, 0, partial(np.asarray, array))
                aliases[chosen] = [path, own]
    counts = Counter(alias for names in aliases.values() for alias in set(names))
    for names in aliases.values():
        names[:] = [alias for alias in names if counts[alias] == 1 and alias not in variables]
    return variables, aliases, unread


def _axes(leading: list[Variable], is_asked: bool) -> Axes:
    """Return the trajectories' number and length, as most of these variables have them."""
    shapes = [variable.shape for variable in leading]
    count, is_time_first = 1, False
    if len(shapes[0]) == 3:
        is_time_first = is_asked and _is_time_first(leading)
        count = shapes[0][1 if is_time_first else 0]
    time_axis = 0 if is_time_first else 1
    lengths = Counter(shape[time_axis] if len(shape) == 3 else max(shape) for shape in shapes)
    length = max(lengths, key=lambda size: (lengths[size] + lengths[size - 1], size))
    return Axes(count, length, is_time_first)


def _is_time_first(signals: list[Variable]) -> bool:
    """Return whether the signals run on along the first axis, and not along the second."""
    check_unpacked(sum(variable.size for variable in signals), MAX_BYTES)
    arrays = [
        np.atleast_3d(variable.load()[:200, :200])
        for variable in signals
        if len(variable.shape) > 1
    ]
    first, second = (min(array.shape[axis] for array in arrays) for axis in (0, 1))
    if min(first, second) < 2 or any(array.dtype.kind not in "biuf" for array in arrays):
        return False
    z = np.concatenate([array[:first, :second, :50] for array in arrays], axis=2, dtype=float)
    z = np.nan_to_num(z, posinf=0, neginf=0)
    z = z / np.maximum(np.abs(z).max(axis=(0, 1)), 1e-300)
    return _continuity(z) < UNRELATED and _continuity(z.swapaxes(0, 1)) > RELATED


def _continuity(z: Array) -> float:
    """Return the largest R² of a signal from the row before, along axis 1 and beyond chance."""
    length, width = z.shape[1:]
    if (
        length >= LEAST_TO_CENTRE
    ):  # What all rows along this axis share says nothing of their order.
        z = z - z.mean(axis=1, keepdims=True)
    z = z - z.mean(axis=(0, 1))
    before = z[:, :-1].reshape(-1, width)
    after = z[:, 1:].reshape(-1, width)
    fitted = before @ np.linalg.lstsq(before, after)[0]
    shares = (fitted**2).sum(axis=0) / ((after**2).sum(axis=0) + 1e-20)
    by_chance = 3 * width / len(before) + (
        1 / (length - 1) ** 2 if length >= LEAST_TO_CENTRE else 0
    )
    return float(shares.max() - by_chance)


def _width(shape: tuple[int, ...], axes: Axes) -> int:
    """Return how many columns an array gives; 0 if it does not fit.

    An input may lack its last row.
    """
    lengths = axes.length, axes.length - 1
    if axes.runs == 1:
        size = math.prod(shape)
        return next((size // rows for rows in (shape[0], size // shape[0]) if rows in lengths), 0)
    if len(shape) < 2:
        return 0
    count, length = shape[1::-1] if axes.is_time_first else shape[:2]
    return math.prod(shape[2:]) if count == axes.runs and length in lengths else 0


def _rows(array: Array, axes: Axes) -> Array:
    """Return an array with a row for each time step of each trajectory: (runs × length, width)."""
    if axes.runs > 1:
        stacked = np.atleast_3d(array.swapaxes(0, 1) if axes.is_time_first else array)
    else:
        matrix = array.reshape(len(array), -1)
        stacked = (matrix if len(matrix) in (axes.length, axes.length - 1) else matrix.T)[None]
    if stacked.shape[1] < axes.length:
        stacked = np.pad(stacked.astype(float), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
    return stacked.reshape(axes.runs * axes.length, -1).astype(
        stacked.dtype.newbyteorder("="), copy=False
    )


def _cheap(variables: Mapping[str, Variable]) -> set[str]:
    """Return the variables to load for a guess: the smallest, and vectors with telling names."""
    cheap = set()
    total = 0
    for name in sorted(variables, key=lambda name: variables[name].size):
        variable = variables[name]
        total += variable.size
        is_vector = _count(variable) == max(variable.shape) and variable.size < MAX_BYTES / 4
        if total <= GUESSING_BYTES or (is_vector and role_hint(name)):
            cheap.add(name)
    return cheap


def _blocks(
    variables: Mapping[str, Variable],
    places: list[tuple[str, int]],
    axes: Axes,
    used: Sequence[int],
) -> Iterator[Block]:
    """Yield the used columns, a block of rows at a time."""
    names = {places[index][0] for index in used if index < len(places)}
    check_unpacked(sum(variables[name].size for name in names), MAX_BYTES)
    arrays = {name: _rows(variables[name].load(), axes) for name in names}
    for start in range(0, axes.runs * axes.length, BLOCK_ROWS):
        rows = np.arange(start, min(start + BLOCK_ROWS, axes.runs * axes.length))
        cells = {}
        for index in used:
            if index == len(places):
                cells[index] = pa.array(rows // axes.length)
            else:
                name, column = places[index]
                cells[index] = _cells(arrays[name][start : start + BLOCK_ROWS, column])
        yield Block(cells, rows + 1)


def _cells(values: Array) -> pa.Array:
    """Return the values as a column.

    A type that Arrow lacks, such as complex, gives a column with no numbers.
    """
    if values.dtype.kind == "f":
        values = values.astype(float)
    try:
        return pa.array(np.ascontiguousarray(values))
    except pa.ArrowException:
        return pa.nulls(len(values), pa.list_(pa.float64()))
