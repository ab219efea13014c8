"""The kernel's small operations. Each is inlined, so that its sizes are constants.

A `row` points into the table of features, where one feature follows another STRETCH apart.
Keep the inner loops plain: one that LLVM cannot unroll makes it spill the whole dynamics each step.
"""

from mnlqr_cli.core.data.kernel.lanes import (
    Lanes,
    Pointer,
    fma,
    inlined,
    local_floats,
    scalars,
    spread,
)
from mnlqr_cli.core.data.kernel.layout import STRETCH, TILE, TILE_COLUMNS, TILE_ROWS, WIDTH

_SIDES = TILE_ROWS + TILE_COLUMNS


@inlined
def advance(
    x_next: Pointer,
    z: Pointer,
    v: Pointer,
    matrices: Pointer,
    k: int,
    additive: bool,
    n: int,
    d: int,
) -> None:
    """Write the next state, for z = (x, u) and the noise samples v."""
    for row in range(n):
        total = _row_times(matrices, row * d, z, d)
        for mode in range(k):
            total = fma(v[mode], _row_times(matrices, ((mode + 1) * n + row) * d, z, d), total)
        if additive:
            total = total + _row_times(matrices, (k + 1) * n * d + row * n, v + k, n)
        x_next[row] = total


@inlined
def measure(y: Pointer, x: Pointer, e: Pointer, deviations: Pointer, n: int) -> None:
    """Write y = x + deviations · e."""
    for index in range(n):
        y[index] = fma(e[index], deviations[index], x[index])


@inlined
def write_outer(row: Pointer, factor: Lanes, v: Pointer, size: int) -> None:
    """Write the upper triangle of factor · vvᵀ, as consecutive features."""
    for i in range(size):
        for j in range(i, size):
            row[STRETCH * _upper(i, j, size)] = factor * v[i] * v[j]


@inlined
def add_outer(squares: Pointer, z: Pointer, d: int) -> None:
    """Add the upper triangle of zzᵀ to `squares`."""
    for i in range(d):
        for j in range(i, d):
            squares[_upper(i, j, d)] = fma(z[i], z[j], squares[_upper(i, j, d)])


@inlined
def predicted_size(z: Pointer, variance: Pointer, d: int) -> Lanes:
    """Return variance · (zᵢzⱼ, 1), which is one over the transition's weight."""
    total = variance[_upper(d, d, d)]
    for i in range(d):
        partial = spread(0.0)
        for j in range(i, d):
            partial = fma(variance[_upper(i, j, d)], z[j], partial)
        total = fma(partial, z[i], total)
    return total


@inlined
def instrument(
    out: Pointer, z: Pointer, before: Pointer, matrices: Pointer, n: int, d: int
) -> None:
    """Write the instrument ẑ. `matrices` holds the predictor, and then the policy."""
    for row in range(n):
        out[row] = _row_times(matrices, row * d, before, d)
    for row in range(d - n):
        offset = n * d + row * n
        out[n + row] = (
            z[n + row] + _row_times(matrices, offset, out, n) - _row_times(matrices, offset, z, n)
        )


@inlined
def write_scaled(row: Pointer, factor: Lanes, values: Pointer, size: int) -> None:
    """Write factor · values, as consecutive features."""
    for index in range(size):
        row[STRETCH * index] = factor * values[index]


@inlined
def add_products(sums: Pointer, table: Pointer, tiles: Pointer, count: int, steps: int) -> None:
    """Add each tile's products of features to the sums.

    This is the hot loop, with six loads and nine multiply-adds in a step.
    """
    tile = local_floats(TILE)
    for index in range(count):
        clear(tile, TILE)
        for step in range(steps):
            for j in range(TILE_COLUMNS):
                right = table[STRETCH * tiles[index * _SIDES + TILE_ROWS + j] + step]
                for i in range(TILE_ROWS):
                    left = table[STRETCH * tiles[index * _SIDES + i] + step]
                    tile[i * TILE_COLUMNS + j] = fma(left, right, tile[i * TILE_COLUMNS + j])
        for entry in range(TILE):
            sums[TILE * index + entry] += tile[entry]


@inlined
def write_costs(sums: Pointer, squares: Pointer, U: Pointer, H: Pointer, n: int, d: int) -> None:
    """Write JU and Σ xxᵀ, from a rollout's Σ zzᵀ."""
    cost = spread(0.0)
    gain_size = (d - n) * n
    for i in range(d):
        for j in range(d):
            square = squares[_upper(min(i, j), max(i, j), d)]
            cost = fma(H[i * d + j], square, cost)
            if i <= j < n:
                sums[gain_size + _upper(i, j, n)] = square
    for index in range(gain_size):
        sums[index] = cost * U[index]


@inlined
def store(target: Pointer, stride: int, source: Pointer, size: int, lanes: int) -> None:
    """Write each lane's `size` values `stride` apart."""
    for lane in range(lanes):
        for index in range(size):
            target[lane * stride + index] = scalars(source)[index * WIDTH + lane]


@inlined
def _upper(i: int, j: int, size: int) -> int:
    """Return where (i, j ≥ i) lies in the upper triangle, row by row."""
    return i * size - ((i * (i + 1)) >> 1) + j


@inlined
def _row_times(matrices: Pointer, offset: int, vector: Pointer, size: int) -> Lanes:
    total = matrices[offset] * vector[0]
    for index in range(1, size):
        total = fma(matrices[offset + index], vector[index], total)
    return total


@inlined
def add_product(out: Pointer, matrix: Pointer, vector: Pointer, rows: int, columns: int) -> None:
    """Add matrix · vector to `out`."""
    for row in range(rows):
        out[row] = dot(matrix + row * columns, vector, columns, out[row])


@inlined
def dot(left: Pointer, right: Pointer, size: int, total: Lanes) -> Lanes:
    """Return `total` plus the inner product of two vectors."""
    for index in range(size):
        total = fma(left[index], right[index], total)
    return total


@inlined
def load(target: Pointer, lane: int, source: Pointer, row: int, size: int) -> None:
    """Copy one row of `source` into one lane of `target`."""
    for index in range(size):
        scalars(target)[index * WIDTH + lane] = source[row * size + index]


@inlined
def copy(target: Pointer, source: Pointer, size: int) -> None:
    """Copy `size` entries."""
    for index in range(size):
        target[index] = source[index]


@inlined
def scale(target: Pointer, factor: float, source: Pointer, size: int) -> None:
    """Write factor · source to `target`."""
    for index in range(size):
        target[index] = factor * source[index]


@inlined
def clear(target: Pointer, size: int) -> None:
    """Set `size` entries to zero."""
    for index in range(size):
        target[index] = spread(0.0)
