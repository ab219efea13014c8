"""A completely positive noise that is only as rich as the data support.

A noise Σₖ Nₖ Z Nₖᵀ is held as W = Σₖ vec Nₖ (vec Nₖ)ᵀ ⪰ 0, in the whitened units of `Squares`. Data
show only the part of W[(i, a), (j, b)] that is symmetric in a and b.
"""

from functools import cache

import numpy as np

from mnlqr_cli.estimation.squares import Squares
from mnlqr_cli.model.linalg import (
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
from mnlqr_cli.model.svec import entries, positions, svec, unsvec

MAX_MODES = 24


def strong_modes(squares: Squares) -> Array:
    """The W of the modes that stand out from the regression's error, and zero if none does.

    Errors alone give W eigenvalues up to the edge of Wigner's semicircle. Those beyond it are kept,
    and the part of W that the data do not show is filled in from them, again and again.
    """
    n, d, count = squares.n, squares.d, squares.count
    errors, variance = squares.inverse, squares.typical_variance
    spread = (diagonal(errors).sum(axis=-1) - squares.ridge * inner(errors, errors)).clip(min=0)
    edge = np.sqrt(variance * spread / errors.shape[-1] / count) * (1.15 * np.sqrt(n * d) + 2)
    target = as_choi(squares.coefficients, n, d)
    basis = _directions(n * d)
    if n * d > MAX_MODES:
        basis = np.linalg.qr(target @ (target @ (target @ basis))).Q
    W, last = np.zeros(target.shape), np.zeros(target.shape)
    for step in range(40 if n * d <= 150 else 4):
        filled = _filled(target, W, last, step / (step + 3), n, d) if step else target
        if n * d > MAX_MODES:
            basis = np.linalg.qr(filled @ basis).Q
        values, vectors = eigh(basis.mT @ filled @ basis)
        kept, modes = values > edge[:, None], basis @ vectors
        last, W = W, (modes * (values * kept)[:, None]) @ modes.mT
        if step == 0:
            is_wanted = kept.any(axis=-1) & ~squares.is_exact
            if not is_wanted.any():
                break
    fitted = as_coefficients(W, n, d)
    gained = count * inner(fitted, 2 * squares.C - squares.G @ fitted) / variance
    parameters = np.minimum(kept.sum(axis=-1) * n * d, squares.C.shape[-1] * squares.freedom)
    return choose(is_wanted & (gained > 2 * parameters + 6), W, 0.0)


def matched(squares: Squares, W: Array, P: Array) -> Array:
    """W, made to agree with the data on E[rᵀPr | z], which is all that a gain depends on.

    Noise that is spread over many weak modes shows only there. What W leaves unexplained of that
    one regression is shrunk as by James and Stein, and dropped unless it is significant.
    """
    n, d = squares.n, squares.d
    noise = as_coefficients(W, n, d)
    along = squares.along(P, noise)
    is_wanted = squares.is_significant(along)
    if not is_wanted.any():
        return W
    excess = unsvec(
        along.excess
        * (1 - (squares.freedom - 2).clip(min=0) / along.statistic).clip(min=0)[:, None]
    )
    given = unsvec(apply(noise, svec(squares.r_root.mT @ P @ squares.r_root)))
    # Add what is missing, in the shape of the residuals. Then shrink each Nₖ to NₖT where needed.
    missing = positive_part(excess)
    widened = W.reshape(-1, n, d, n, d).copy()
    widened[:, range(n), :, range(n)] += missing / along.total[:, None, None]
    ample = given + missing + 1e-9 * along.total[:, None, None] * np.eye(d)
    root = of_eigenvalues(lambda values: np.sqrt(np.abs(values)), ample)
    white = inverse(root)
    shares = of_eigenvalues(lambda v: np.sqrt(v.clip(0, 1)), white @ (given + excess) @ white)
    T = (white @ shares @ root)[:, None]
    half = (widened.reshape(-1, 1, n * d * n, d) @ T).reshape(-1, n, d, n * d)
    return choose(is_wanted, (T.mT @ half).reshape(W.shape), W)


def as_choi(coefficients: Array, n: int, d: int) -> Array:
    """The symmetric W (S, nd, nd) of coefficients (S, p, q) from svec(zzᵀ) to svec(rrᵀ)."""
    plain = coefficients / np.outer(entries(d)[2], entries(n)[2])
    return plain.reshape(len(plain), -1).take(_places(n, d), axis=-1)


def as_coefficients(W: Array, n: int, d: int) -> Array:
    (a, b, z_factor), (i, j, r_factor) = entries(d), entries(n)
    blocks = W.reshape(-1, n, d, n, d).transpose(0, 1, 3, 2, 4)[:, i, j].reshape(len(W), len(i), -1)
    both = blocks.take(a * d + b, axis=-1) + blocks.take(b * d + a, axis=-1)
    return np.ascontiguousarray(both.mT) * (np.outer(z_factor, r_factor) / 2)


def _filled(target: Array, W: Array, last: Array, momentum: float, n: int, d: int) -> Array:
    """`target` plus the unseen part of Nesterov's next W. It overwrites `last`: memory is slow."""
    last *= -momentum / (1 + momentum)
    last += W
    blocks = last.reshape(-1, n, d, n, d)
    filled = (blocks - blocks.swapaxes(2, 4)).reshape(W.shape)
    filled *= (1 + momentum) / 2
    filled += target
    return filled


@cache
def _places(n: int, d: int) -> Array:
    places = positions(d)[None, :, None, :] * len(entries(n)[0]) + positions(n)[:, None, :, None]
    return places.reshape(n * d, n * d)


@cache
def _directions(size: int) -> Array:
    """Where the search for the leading eigenvectors starts: everywhere, if there are few."""
    if size <= MAX_MODES:
        return np.eye(size)
    return np.random.default_rng(0).normal(size=(size, MAX_MODES))
