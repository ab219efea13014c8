"""Whether the cost leaves out a mode on the edge of stability. No gain is optimal then.

Ever weaker feedback costs ever less, and its limit does not stabilize. A solver lands on either
side of the edge by rounding, so this is decided from the matrices.
"""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, is_positive_definite
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.lyapunov.single import autonomous
from mnlqr_cli.core.systems.system import Cost

TOLERANCE = 1e-11  # a smaller singular value, or distance from the unit circle, counts as zero
ROUNDING = 1e-13  # a smaller share of Q counts as no weight
DEFINITE = 1e-10  # if each pivot of Q has this share of its diagonal entry, every mode has a cost
NEAR_CIRCLE = 0.05  # rounding can move the poles of a chain of integrators this far
MOST_POLES = 20  # of those are tested, since each takes a singular value decomposition


def has_free_marginal_mode(factors: Array, cost: Cost) -> bool:
    """Return whether a motion on the edge of stability costs nothing."""
    Q = cost.least_Q
    A = factors @ augment(cost.offset)
    if cost.N is not None:  # What the cross term cancels, it cancels only up to rounding.
        Q = Q * (np.abs(Q) > ROUNDING * np.abs(cost.Q))
    if is_positive_definite(Q, DEFINITE):
        return False
    import scipy.linalg

    balance = np.diag(scipy.linalg.matrix_balance(np.abs(A).sum(axis=0), permute=False)[1])
    A = A * balance / balance[:, None]
    free = _unseen(A, _rows_of(Q) * balance)
    if not free.size:
        return False
    A = free.T @ A @ free
    noise = A[1:].reshape(-1, len(A[0]))
    quiet = _unseen(A[:1], noise[np.linalg.norm(noise, axis=1) > TOLERANCE])
    if quiet.size and _has_pole_on_the_circle(quiet.T @ A[0] @ quiet):
        return True
    return len(A) > 1 and abs(autonomous(A).spectral_radius - 1) < TOLERANCE


def _rows_of(Q: Array) -> Array:
    """Return rows that span the range of Q, whose rank is judged in the units of its diagonal."""
    scale = np.sqrt(np.diag(Q).clip(min=0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(Q / np.outer(safe, safe))
    return np.asarray(vectors.T[values > ROUNDING * len(Q)] * scale)


def _unseen(A: Array, rows: Array) -> Array:
    """Return the largest subspace that each Aᵢ keeps and the rows do not see.

    The columns of the result are an orthonormal basis of it.
    """
    n = A.shape[-1]
    sizes = np.linalg.norm(A, axis=(1, 2), keepdims=True)
    A = A / np.where(sizes > 0, sizes, 1.0)
    seen = np.zeros((0, n))
    new = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    while len(new) and len(seen) < n:
        for _ in range(2):  # Once is not enough in floating point.
            new = new - new @ seen.T @ seen
        _, singular, directions = np.linalg.svd(new, full_matrices=False)
        found = directions[singular > TOLERANCE]
        seen = np.vstack([seen, found])
        new = (found @ A).reshape(-1, n)
    return np.linalg.qr(seen.T, mode="complete").Q[:, len(seen) :]


def _has_pole_on_the_circle(A: Array) -> bool:
    """Return whether A has a pole of modulus 1.

    The test uses singular values, which unlike the poles of a chain of integrators are well
    conditioned.
    """
    poles = np.linalg.eigvals(A)
    near = poles[(np.abs(np.abs(poles) - 1) < NEAR_CIRCLE) & (poles.imag >= 0)]
    nearest = near[np.argsort(np.abs(np.abs(near) - 1))][:MOST_POLES]
    return any(
        np.linalg.svd(A - point * np.eye(len(A)), compute_uv=False)[-1] < TOLERANCE
        for point in (1, -1, *(nearest / np.abs(nearest)))
    )
