"""Offsets: whether the data have one, and the equilibrium that it implies."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.model.linalg import Array

FALSE_ALARM = 1e-5


class Affine(NamedTuple):
    """The weighted regression x₊ = F z + offset."""

    F: Array
    offset: Array
    centre: Array  # the weighted mean of z
    errors: Array  # (T, n), each times the root of its weight
    root: Array  # (d, d): the errors of each row of F are root · normal, times their deviation
    is_offset: bool  # whether chance cannot explain the offset


def affine(z: Array, x_next: Array, weights: Array) -> Affine:
    centre, mean = (weights @ values / weights.sum() for values in (z, x_next))
    roots = np.sqrt(weights)[:, None]
    X, Y = (z - centre) * roots, (x_next - mean) * roots
    sums = X.T @ X
    ridge = np.diag(1e-14 * np.diag(sums) + 1e-200)
    root = np.linalg.inv(np.linalg.cholesky(sums + len(sums) * ridge)).T
    F = (Y.T @ X @ root) @ root.T
    F += ((Y - X @ F.T).T @ X @ root) @ root.T  # Once more, for the digits that the sums lost.
    errors, offset = Y - X @ F.T, mean - F @ centre
    lever = roots[:, 0] / weights.sum() - X @ (root @ (root.T @ centre))
    variance = lever**2 @ errors**2 * len(z) / max(len(z) - len(F.T) - 1, 1)
    variance += 1e-16 * (x_next**2).mean(axis=0) + 1e-300
    limit = chdtri(1, FALSE_ALARM / len(F)) * (1 + 30 / max(len(z) - len(F.T), 1))
    return Affine(F, offset, centre, errors, root, bool((offset**2 / variance).max() > limit))


def equilibrium(fitted: Affine, memory: Memory, z: Array) -> Array:
    """The (x, u) at which the fitted model rests, as near as can be to the mean of the data."""
    n, m = memory.n, len(memory.delays)
    v = np.hstack([z[:, :n], z[:, -m:]])
    mean, sizes = v.mean(axis=0), v.std(axis=0)
    drift = fitted.F @ memory.at_rest - np.eye(n, n + m)
    scaled = drift * sizes / sizes[:n, None]
    move = np.linalg.lstsq(scaled, -(drift @ mean + fitted.offset) / sizes[:n], rcond=1e-9)[0]
    return np.asarray(mean + move * sizes)
