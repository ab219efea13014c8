"""The multiplicative noise as a sum of modes, and only as many as the data support.

A noise Σₖ Nₖ Z Nₖᵀ is held as its Choi matrix Σₖ vec Nₖ (vec Nₖ)ᵀ ⪰ 0, in the whitened units of the
`VarianceRegression`. Data show only what is symmetric in a and b of entry [(i, a), (j, b)].
"""

from functools import cache

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    apply,
    choose,
    diagonal,
    eigh,
    inner,
    inverse,
    of_eigenvalues,
    positive_part,
)
from mnlqr_cli.core.algebra.svec import entries, positions, svec, unsvec
from mnlqr_cli.core.estimation.variance import VarianceRegression

MAX_STRONG_MODES = 24  # noise that is spread over more is left to `matched`
BEYOND_EDGE = 1.15  # times the edge of the semicircle, which the largest error overshoots
LARGE = 150  # rows of a Choi matrix; from there on, the unseen part changes little and costs much
PASSES, PASSES_IF_LARGE = 40, 4  # fixed, so that no seed waits for another


def strong_modes(regression: VarianceRegression) -> Array:
    """Return the Choi matrix of the modes that stand out from the regression's error.

    It is zero if none does.

    Each pass keeps the eigenvalues above the threshold, and fills in from them the part of the
    matrix that the data do not show. Nesterov's momentum speeds that up.
    """
    n, d = regression.n, regression.d
    target = as_choi(regression.coefficients, n, d)
    threshold = _threshold(regression)
    basis = _first_basis(n * d)
    is_truncated = n * d > MAX_STRONG_MODES
    if is_truncated:
        basis = np.linalg.qr(target @ (target @ (target @ basis))).Q

    filled = target
    choi = np.zeros(target.shape)
    seen = np.arange(len(target))  # Only the seeds that show a mode in the first pass go on.
    for step in range(PASSES if n * d <= LARGE else PASSES_IF_LARGE):
        if is_truncated:
            basis = np.linalg.qr(filled @ basis).Q
        values, vectors = eigh(basis.mT @ filled @ basis)
        kept = values > threshold[seen, None]
        modes = basis @ vectors
        if step == 0:
            seen = np.flatnonzero(kept.any(axis=-1) & ~regression.is_exact)
            if not len(seen):
                return choi
            values, kept, modes = values[seen], kept[seen], modes[seen]
            basis = basis[seen] if is_truncated else basis
        last = choi[seen]
        choi[seen] = (modes * (values * kept)[:, None]) @ modes.mT
        ahead = (choi[seen] + (step + 1) / (step + 4) * (choi[seen] - last)).reshape(-1, n, d, n, d)
        filled = target[seen] + (ahead - ahead.swapaxes(2, 4)).reshape(last.shape) / 2

    # Akaike's criterion, with three parameters more for having any noise at all.
    fitted = as_coefficients(choi, n, d)
    explained = inner(fitted, 2 * regression.C - regression.G @ fitted)
    statistic = regression.count * explained / regression.typical_variance
    counts = np.zeros(len(choi))
    counts[seen] = kept.sum(axis=-1)
    parameters = np.minimum(counts * n * d, regression.C.shape[-1] * regression.freedom)
    return choose(statistic > 2 * (parameters + 3), choi, 0.0)


def _threshold(regression: VarianceRegression) -> Array:
    """Return the eigenvalue from which a mode counts.

    Errors alone reach the edge of Wigner's semicircle, and this lies just beyond it.
    """
    G_inverse = regression.inverse
    leverage = diagonal(G_inverse).sum(axis=-1) - regression.ridge * inner(G_inverse, G_inverse)
    leverage = leverage.clip(min=0) / G_inverse.shape[-1]
    error = np.sqrt(regression.typical_variance * leverage / regression.count)
    return np.asarray(error * (BEYOND_EDGE * np.sqrt(regression.n * regression.d) + 2))


def matched(regression: VarianceRegression, choi: Array, P: Array) -> Array:
    """Return the noise, adjusted to agree with the data on E[rᵀPr | z], on which a gain depends.

    Noise that is spread over many weak modes shows only there. What the strong modes leave
    unexplained is shrunk as by James and Stein, and dropped unless it is significant.
    """
    n, d = regression.n, regression.d
    noise = as_coefficients(choi, n, d)
    excess = regression.excess(P, noise)
    is_significant = regression.is_significant(excess)
    if not is_significant.any():
        return choi
    shrinkage = 1 - (regression.freedom - 2).clip(min=0) / excess.statistic
    change = unsvec(excess.coefficients * shrinkage.clip(min=0)[:, None])
    given = unsvec(apply(noise, svec(regression.r_root.mT @ P @ regression.r_root)))
    level = excess.level[:, None, None]

    # Add what is missing, in the shape of the residuals.
    missing = positive_part(change)
    widened = choi.reshape(-1, n, d, n, d).copy()
    widened[:, range(n), :, range(n)] += missing / level

    # Then take away what is too much, by turning each Nₖ into NₖT.
    ample = given + missing + 1e-9 * level * np.eye(d)
    root = of_eigenvalues(lambda values: np.sqrt(np.abs(values)), ample)
    white = inverse(root)
    shares = of_eigenvalues(lambda v: np.sqrt(v.clip(0, 1)), white @ (given + change) @ white)
    T = (white @ shares @ root)[:, None]
    half = (widened.reshape(-1, 1, n * d * n, d) @ T).reshape(-1, n, d, n * d)
    return choose(is_significant, (T.mT @ half).reshape(choi.shape), choi)


def as_choi(coefficients: Array, n: int, d: int) -> Array:
    """Return the Choi matrix (S, nd, nd) of coefficients (S, p, q) from svec(zzᵀ) to svec(rrᵀ)."""
    plain = coefficients / np.outer(entries(d)[2], entries(n)[2])
    return plain.reshape(len(plain), -1).take(_places(n, d), axis=-1)


def as_coefficients(choi: Array, n: int, d: int) -> Array:
    """Return the coefficients (S, p, q) of a Choi matrix. This undoes `as_choi`."""
    (a, b, z_factor), (i, j, r_factor) = entries(d), entries(n)
    blocks = choi.reshape(-1, n, d, n, d).transpose(0, 1, 3, 2, 4)[:, i, j]
    blocks = blocks.reshape(len(choi), len(i), -1)
    both = blocks.take(a * d + b, axis=-1) + blocks.take(b * d + a, axis=-1)
    return np.ascontiguousarray(both.mT) * (np.outer(z_factor, r_factor) / 2)


@cache
def _places(n: int, d: int) -> Array:
    """Return where each entry of a Choi matrix lies among the flat coefficients."""
    places = positions(d)[None, :, None, :] * len(entries(n)[0]) + positions(n)[:, None, :, None]
    return places.reshape(n * d, n * d)


@cache
def _first_basis(size: int) -> Array:
    """Return the vectors from which the search for the leading eigenvectors starts.

    For a small matrix, they span everything.
    """
    if size <= MAX_STRONG_MODES:
        return np.eye(size)
    return np.random.default_rng(0).normal(size=(size, MAX_STRONG_MODES))
