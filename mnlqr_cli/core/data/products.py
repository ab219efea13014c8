"""Features svec(vvᵀ) and sums of their products, at the speed of BLAS. Time is the last axis."""

from functools import cache

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import distinct_quartics, entries, positions

SYMMETRY_FROM = 30  # entries of z: from there on, it pays to sum each distinct product once
BLOCK = 4  # entries of z whose products share one call of BLAS


def write_products(out: Array, v: Array) -> None:
    """Write svec(vvᵀ) for each column of v."""
    start = 0
    larger = np.sqrt(2) * v
    for index, row in enumerate(v):
        stop = start + len(v) - index
        np.multiply(row, row, out=out[start])
        np.multiply(larger[index + 1 :], row, out=out[start + 1 : stop])
        start = stop


def quartic_sums(g: Array, d: int) -> Array:
    """Return g gᵀ.

    Most of its entries recur three times, so for a long z each is summed only about once.
    """
    if d < SYMMETRY_FROM:
        return np.asarray(g @ g.T)
    blocks, places, factors = _quartic_plan(d)
    sums = np.concatenate([(g[rows] @ g[start:].T).ravel() for rows, start in blocks])
    return np.asarray(sums.take(places) * factors)


@cache
def _quartic_plan(d: int) -> tuple[list[tuple[Array, int]], Array, Array]:
    """Return which blocks of g gᵀ to compute, and where each entry then lies, with its factor.

    The product with i ≤ j ≤ k ≤ l stands for all that equal it.
    """
    _, j, factor = entries(d)
    blocks = []
    row_starts = np.empty(len(j), dtype=np.intp)
    size = 0
    for first in range(0, d, BLOCK):
        rows = np.flatnonzero(j // BLOCK == first // BLOCK)
        start = int(positions(d)[first, first])
        row_starts[rows] = size + (len(j) - start) * np.arange(len(rows)) - start
        blocks.append((rows, start))
        size += len(rows) * (len(j) - start)
    left, right = distinct_quartics(d)
    return (
        blocks,
        row_starts[left] + right,
        np.outer(factor, factor) / (factor[left] * factor[right]),
    )
