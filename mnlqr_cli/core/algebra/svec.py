"""Symmetric matrices as vectors, such that svec(X)·svec(Y) = tr(XY).

The order is the upper triangle row by row, with off-diagonal entries times √2.
Every function takes stacks: the leading axes are left alone.
"""

from functools import cache
from math import isqrt

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array


def svec_size(n: int) -> int:
    return n * (n + 1) // 2


@cache
def entries(n: int) -> tuple[Array, Array, Array]:
    """The row, column and factor (1 or √2) of each entry of an svec."""
    rows, columns = np.triu_indices(n)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


@cache
def positions(n: int) -> Array:
    """Where entry (i, j) of a matrix lies in its svec: (n, n)."""
    rows, columns, _ = entries(n)
    position = np.empty((n, n), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return position


def svec(X: Array) -> Array:
    """(..., n, n) → (..., n(n+1)/2)."""
    n = X.shape[-1]
    rows, columns, factor = entries(n)
    return X.reshape(*X.shape[:-2], n * n).take(rows * n + columns, axis=-1) * factor


def unsvec(v: Array) -> Array:
    """The inverse of `svec`."""
    n = isqrt(2 * v.shape[-1])
    return (v / entries(n)[2]).take(positions(n), axis=-1)


def svec_outer(z: Array) -> Array:
    """svec(z zᵀ) for z (..., n)."""
    rows, columns, factor = entries(z.shape[-1])
    return z.take(rows, axis=-1) * z.take(columns, axis=-1) * factor


def congruence(M: Array) -> Array:
    """The matrix of svec(X) ↦ svec(M X Mᵀ), for M (..., r, c)."""
    *stack, rows, columns = M.shape
    (ik, jl, il, jk), factor = _congruence_terms(rows, columns)
    take = M.reshape(*stack, rows * columns).take
    return (take(ik, -1) * take(jl, -1) + take(il, -1) * take(jk, -1)) * factor


@cache
def _congruence_terms(rows: int, columns: int) -> tuple[list[Array], Array]:
    i, j, row_factor = entries(rows)
    k, ell, column_factor = entries(columns)
    terms = [a[:, None] * columns + b for a, b in ((i, k), (j, ell), (i, ell), (j, k))]
    return terms, np.outer(row_factor, column_factor) / 2


def distinct_quartics(d: int) -> tuple[Array, Array]:
    """Each (zᵢzⱼ)(zₖzₗ) as the one product of that value with i ≤ j ≤ k ≤ l."""
    i, j, _ = entries(d)
    a, b, c, e = np.sort(np.broadcast_arrays(i[:, None], j[:, None], i, j), axis=0)
    return positions(d)[a, b], positions(d)[c, e]
