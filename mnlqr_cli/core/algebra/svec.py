"""Symmetric matrices as vectors, such that svec(X)·svec(Y) = tr(XY).

The order is the upper triangle row by row, with off-diagonal entries times √2.
Every function takes stacks: the leading axes are left alone.
"""

from __future__ import annotations  # It keeps the signatures short in `help`.

from functools import cache
from math import isqrt

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array


def svec_size(n: int) -> int:
    """Return the length of the svec of a symmetric matrix, which is n(n + 1)/2.

    Parameters
    ----------
    n : int
        The number of the matrix's rows.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.svec_size(3)
    6
    """
    return n * (n + 1) // 2


@cache
def entries(n: int) -> tuple[Array, Array, Array]:
    """Return the row, column and factor (1 or √2) of each entry of an svec."""
    rows, columns = np.triu_indices(n)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


@cache
def positions(n: int) -> Array:
    """Return where entry (i, j) of a matrix lies in its svec: (n, n)."""
    rows, columns, _ = entries(n)
    position = np.empty((n, n), dtype=np.intp)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return position


def svec(X: Array) -> Array:
    """Return a symmetric matrix as a vector, such that svec(X) · svec(Y) = tr(XY).

    Parameters
    ----------
    X : ndarray, (..., n, n)
        A symmetric matrix, or a stack of them.

    Returns
    -------
    ndarray, (..., n(n + 1)/2)
        The upper triangle, row by row. The entries off the diagonal are multiplied by √2.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.svec(np.array([[1.0, 1.0], [1.0, 3.0]])).round(3)
    array([1.   , 1.414, 3.   ])
    """
    n = X.shape[-1]
    rows, columns, factor = entries(n)
    return X.reshape(*X.shape[:-2], n * n).take(rows * n + columns, axis=-1) * factor


def unsvec(v: Array) -> Array:
    """Return the symmetric matrix that has this svec.

    Parameters
    ----------
    v : ndarray, (..., n(n + 1)/2)
        An svec, or a stack of them.

    Returns
    -------
    ndarray, (..., n, n)
        The matrix.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.unsvec(np.array([1, np.sqrt(2), 3]))
    array([[1., 1.],
           [1., 3.]])
    """
    n = isqrt(2 * v.shape[-1])
    return (v / entries(n)[2]).take(positions(n), axis=-1)


def svec_outer(z: Array) -> Array:
    """Return svec(zzᵀ), without forming the matrix.

    Parameters
    ----------
    z : ndarray, (..., n)
        A vector, or a stack of them.

    Returns
    -------
    ndarray, (..., n(n + 1)/2)
        The products of each two entries. Those of two different entries are multiplied by √2.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.svec_outer(np.array([1.0, 2.0])).round(3)
    array([1.   , 2.828, 4.   ])
    """
    rows, columns, factor = entries(z.shape[-1])
    return z.take(rows, axis=-1) * z.take(columns, axis=-1) * factor


def congruence(M: Array) -> Array:
    """Return the matrix of svec(X) ↦ svec(M X Mᵀ), for M (..., r, c)."""
    *stack, rows, columns = M.shape
    (ik, jl, il, jk), factor = _congruence_terms(rows, columns)
    take = M.reshape(*stack, rows * columns).take
    return (take(ik, -1) * take(jl, -1) + take(il, -1) * take(jk, -1)) * factor


@cache
def _congruence_terms(rows: int, columns: int) -> tuple[list[Array], Array]:
    """Return where Mᵢₖ, Mⱼₗ, Mᵢₗ and Mⱼₖ lie in the flat M, and each entry's factor."""
    i, j, row_factor = entries(rows)
    k, ell, column_factor = entries(columns)
    terms = [a[:, None] * columns + b for a, b in ((i, k), (j, ell), (i, ell), (j, k))]
    return terms, np.outer(row_factor, column_factor) / 2


def distinct_quartics(d: int) -> tuple[Array, Array]:
    """Return for each product (zᵢzⱼ)(zₖzₗ) the two svec positions of its sorted form.

    That is the equal product with i ≤ j ≤ k ≤ l.
    """
    i, j, _ = entries(d)
    a, b, c, e = np.sort(np.broadcast_arrays(i[:, None], j[:, None], i, j), axis=0)
    return positions(d)[a, b], positions(d)[c, e]
