"""Linear algebra on stacks of small matrices, in which one bad matrix never spoils the others.

Every function treats each matrix of a stack on its own, so a result is the same to the last bit
whatever else is in the stack. That is why the package writes `apply(M, v)` and never `v @ M.T`:
BLAS rounds a row of a product differently depending on how many rows there are.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LAPACK_FROM = 12  # the order from which it beats an elimination that loops over the stack
BLOCK = 128  # the order up to which an inverse is not worth splitting
KRYLOV_FROM = 100  # the order from which one eigenvalue comes faster than all
COLUMNS = 192  # of one product: a multiple of the tile of every BLAS, so none is left over
KRYLOV_STEPS = 72  # of Arnoldi's method, before LAPACK takes over
FIRST_LOOK = 24  # steps of Arnoldi's method before its answer is first computed
LOOK_EVERY = 8  # steps between later answers
SETTLED = 1e-11  # two successive answers that differ by this share are final
BREAKDOWN = 1e-10  # a new basis vector that is this short, beside the others, is only rounding
CUBIC_STEPS = 14  # of Newton's method on a cubic: enough for a simple root, from the matrix's norm
CUBIC_TOLERANCE = 1e-12  # the largest last step of a root that has converged, as a share of it
LEAST_SLOPE = 1e-3  # of the scaled cubic. A flatter one has a nearly double root, which is inexact
RANK_TOLERANCE = 1e-13  # a pivot below this share of its diagonal entry is only rounding


def apply(M: Array, v: Array) -> Array:
    """Return M v for M (..., r, c) and v (..., c)."""
    return (M @ v[..., None])[..., 0]


def times_columns(M: Array, columns: Array) -> Array:
    """Return M @ columns.

    It is computed in blocks of one size, so that a column is rounded alike however many there are.
    """
    count = columns.shape[1]
    padded = np.zeros((len(columns), count + -count % COLUMNS))
    padded[:, :count] = columns
    result = np.empty((len(M), padded.shape[1]))
    blocks, out = (each.reshape(len(each), -1, COLUMNS).swapaxes(0, 1) for each in (padded, result))
    np.matmul(M, blocks, out=out)
    return result[:, :count]


def inner(X: Array, Y: Array) -> Array:
    """Return tr(Xᵀ Y) over the last two axes."""
    product = np.multiply(X, Y, order="C")
    return product.reshape(*product.shape[:-2], -1).sum(axis=-1)


def diagonal(M: Array) -> Array:
    """Return a copy of each matrix's diagonal."""
    return np.diagonal(M, axis1=-2, axis2=-1).copy()


def all_finite(M: Array) -> Array:
    """Return for each matrix whether all of its entries are finite."""
    return np.asarray(np.isfinite(M).all(axis=(-2, -1)))


def choose(mask: Array, yes: Array | float, no: Array | float) -> Array:
    """Return `np.where(mask, yes, no)`, for a mask over the leading axes."""
    trailing = max(np.ndim(yes), np.ndim(no)) - mask.ndim
    return np.where(mask.reshape(mask.shape + (1,) * trailing), yes, no)


def solve(A: Array, B: Array) -> Array:
    """Return A⁻¹ B, and NaN where A is singular."""
    if A.shape[-1] == 1:
        return B / np.where(A == 0, np.nan, A)
    try:
        return np.linalg.solve(A, B)
    except np.linalg.LinAlgError:
        with np.errstate(all="ignore"):
            regular = all_finite(A) & (np.linalg.slogdet(A).sign != 0)
        return choose(regular, np.linalg.solve(choose(regular, A, np.eye(A.shape[-1])), B), np.nan)


def inverse(A: Array) -> Array:
    """Return A⁻¹, and NaN where A is singular."""
    return solve(A, np.eye(A.shape[-1]))


def positive_inverse(M: Array) -> Array:
    """Return the inverse of M ≻ 0. For large ones, Cholesky's factor is twice as fast as LU."""
    if M.shape[-1] <= BLOCK:
        return inverse(M)
    white = _lower_inverse(cholesky(M))
    result = white.mT @ white
    is_positive = all_finite(result)  # Rounding can make M indefinite.
    return result if is_positive.all() else choose(is_positive, result, inverse(M))


def _lower_inverse(L: Array) -> Array:
    """Return the inverse of a lower triangular L, from those of its two diagonal blocks."""
    if L.shape[-1] <= BLOCK:
        return inverse(L)
    half = L.shape[-1] // 2
    result = np.zeros(L.shape)
    first = result[..., :half, :half] = _lower_inverse(L[..., :half, :half])
    second = result[..., half:, half:] = _lower_inverse(L[..., half:, half:])
    result[..., half:, :half] = -second @ (L[..., half:, :half] @ first)
    return result


def cholesky(M: Array) -> Array:
    """Return L with L Lᵀ = M, and NaN where M is not positive definite."""
    try:
        return np.linalg.cholesky(M)
    except np.linalg.LinAlgError:
        return np.full(M.shape, np.nan) if M.ndim == 2 else np.stack([cholesky(one) for one in M])


def triangular(M: Array) -> Array:
    """Return the R of M = QR."""
    return np.asarray(np.linalg.qr(M, mode="r"))


def eigh(M: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and vectors of a symmetric M. One that is not finite counts as 0."""
    return np.linalg.eigh(choose(all_finite(M), M, 0.0))


def of_eigenvalues(function: Callable[[Array], Array], M: Array) -> Array:
    """Return a symmetric matrix with `function` applied to its eigenvalues."""
    values, vectors = eigh(M)
    return (vectors * function(values)[..., None, :]) @ vectors.mT


def positive_part(M: Array) -> Array:
    """Return a symmetric matrix with its negative eigenvalues set to zero."""
    return of_eigenvalues(lambda values: values.clip(min=0), M)


def solve_gram(G: Array, B: Array) -> Array:
    """Return G⁻¹ B for a sum of outer products, in any units, and NaN where G lacks full rank."""
    with np.errstate(all="ignore"):
        scale = diagonal(G)[..., None] ** -0.5
        X = scale * solve(G * scale * scale.mT, scale * B)
    return choose(is_positive_definite(G, tolerance=RANK_TOLERANCE), X, np.nan)


def least_squares(zz: Array, xz: Array) -> Array:
    """Return the F of x ≈ Fz, from Σ zzᵀ and Σ xzᵀ; NaN where they do not determine it."""
    return np.ascontiguousarray(solve_gram(zz, xz.mT).mT)


def is_positive_definite(M: Array, tolerance: float = 0.0) -> Array:
    """Return whether each pivot of a symmetric M exceeds `tolerance` times its diagonal entry."""
    if M.shape[-1] >= LAPACK_FROM:
        with np.errstate(all="ignore"):
            pivots = diagonal(cholesky(M)) ** 2
            return np.asarray((pivots > tolerance * np.abs(diagonal(M))).all(axis=-1))
    # With the stack as the last axis, each step of the elimination is a few long loops.
    work = np.array(M.T, dtype=float, order="C")
    with np.errstate(all="ignore"):
        floor = tolerance * np.abs(work.diagonal())
        for i in range(len(work) - 1):
            work[i + 1 :, i + 1 :] -= work[i + 1 :, i, None] * (work[i, i + 1 :] / work[i, i])
    return np.asarray((work.diagonal() > floor).all(axis=-1).T)


def spectral_radius(M: Array) -> Array:
    """Return the largest modulus of an eigenvalue, and inf where M is not finite."""
    finite = all_finite(M)
    values = np.linalg.eigvals(choose(finite, M, 0.0))
    return np.where(finite, np.hypot(values.real, values.imag).max(axis=-1), np.inf)


def spectral_norm(M: Array) -> Array:
    """Return the largest singular value, and inf where M is not finite."""
    finite = all_finite(M)
    if 1 in M.shape[-2:]:
        return np.where(finite, np.sqrt(inner(M, M)), np.inf)
    return np.where(finite, np.linalg.norm(choose(finite, M, 0.0), 2, axis=(-2, -1)), np.inf)


def leading_modulus(M: Array) -> Array:
    """Return the spectral radius of each of a stack (S, q, q) of maps between svecs.

    Large ones get Arnoldi's method from the identity, which no positive map's Perron vector is
    orthogonal to. LAPACK takes those on which that does not settle.
    """
    if M.shape[-1] < KRYLOV_FROM:
        return spectral_radius(M)
    return np.array([_arnoldi(one) if all_finite(one) else np.inf for one in M])


def _arnoldi(M: Array, steps: int = KRYLOV_STEPS) -> float:
    """Return one matrix's spectral radius, from a small Hessenberg matrix H in its place."""
    basis = np.zeros((steps + 1, len(M)))
    H = np.zeros((steps + 1, steps))
    rows, columns = np.triu_indices(int((2 * len(M)) ** 0.5))
    basis[0] = (rows == columns) / np.sqrt(rows[-1] + 1)
    last = np.inf
    for step in range(steps):
        vector = M @ basis[step]
        known = basis[: step + 1]
        for _ in range(2):
            H[: step + 1, step] += (shares := known @ vector)
            vector -= shares @ known
        H[step + 1, step] = size = np.sqrt(vector @ vector)
        if not size > BREAKDOWN * np.abs(H[: step + 1, step]).max():
            break
        basis[step + 1] = vector / size
        if step + 1 >= FIRST_LOOK and (step + 1) % LOOK_EVERY == 0:
            radius = float(np.abs(np.linalg.eigvals(H[: step + 1, : step + 1])).max())
            if abs(radius - last) < SETTLED * radius:
                return radius
            last = radius
    return float(spectral_radius(M))


def perron_root(M: Array) -> Array:
    """Return the spectral radius of each of a stack (S, q, q) of positive maps.

    Such a map has its radius as an eigenvalue.

    For two states (q = 3), Newton's method descends on that root of the characteristic polynomial
    several times faster than LAPACK finds all three. LAPACK still takes the ill-conditioned cases.
    """
    if M.shape[-1] != 3:
        return leading_modulus(M)
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(M, 0, -1).copy()
    with np.errstate(all="ignore"):
        trace = a + e + i
        minors = a * e - b * d + a * i - c * g + e * i - f * h
        determinant = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
        root = size = np.sqrt(inner(M, M))
        for _ in range(CUBIC_STEPS):
            slope = (3 * root - 2 * trace) * root + minors
            step = (((root - trace) * root + minors) * root - determinant) / slope
            root = root - step
        has_converged = np.abs(step) < CUBIC_TOLERANCE * root
        is_simple = slope * root > LEAST_SLOPE * size * size * size
    doubtful = ~(has_converged & is_simple)
    root[doubtful] = spectral_radius(M[doubtful])
    return np.asarray(root)


def square_root(W: Array) -> Array:
    """Return an L with L Lᵀ = W ⪰ 0, diagonal if W is."""
    scale = np.sqrt(np.diag(W))
    if np.count_nonzero(W) == np.count_nonzero(scale):
        return np.diag(scale)
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(W / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
