"""Which products the kernel sums, and how those sums become a learner's matrices.

The kernel writes a few features of each transition and sums products of them in tiles of 3 × 3,
which fill the processor's registers. The features, in this order, have no factors of √2:

    MOMENTS        zᵢzⱼ       x₊ᵢx₊ⱼ
    WEIGHTED     w zᵢzⱼ   w   w rᵢrⱼ   1
    RESIDUALS    w zᵢzⱼ   w   w rᵢrⱼ   1   z   w x₊
    LAGGED       the same, and then   √w z   √w₋ r₋   √w x₊, all zero in a first step
    INSTRUMENTED those of RESIDUALS for ẑ, and then   x₊   w z   z   w zᵢzⱼ
    LINEAR       z   x₊
    TRUE         the same, but of the true states. All others are of the measured ones

A product of four entries of z recurs in G up to six times, and is summed once.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import distinct_quartics, entries, positions, svec_size

MOMENTS, WEIGHTED, RESIDUALS, COSTS, TRAJECTORIES, LINEAR, TRUE, LAGGED, INSTRUMENTED = range(9)
BALL, GAUSSIAN, STUDENT, SPHERE, UNIFORM = range(5)  # The first are in the order of NOISE_KINDS.
WORDS = 4  # of a random generator's state
WIDTH = 4  # lanes in a vector
STRETCH = 50  # time steps whose features are held at once
TILE_ROWS, TILE_COLUMNS = 3, 3
BLOCK_ROWS = 9  # features that stay in the first-level cache
TILE = TILE_ROWS * TILE_COLUMNS


class Shape(NamedTuple):
    """What a kernel is compiled for."""

    kind: int  # which sums
    n: int
    m: int
    modes: int  # with zero-mean noise
    switches: int
    noise: int  # the distribution of v; that of w is Gaussian, unless this is STUDENT
    additive: bool
    senses: bool  # whether there is sensor noise
    explores_in_ball: bool
    explores_normally: bool  # with a covariance for each seed

    @property
    def draws(self) -> int:
        """The number of random samples in a step: for ν, v, the switches, w and e."""
        return self.m + self.modes + self.switches + self.n + self.n * self.senses

    @property
    def coefficients(self) -> int:
        """The entries of F, of each Nᵢ, and of the additive noise's root."""
        return self.n * ((1 + self.modes + self.switches) * (self.n + self.m) + self.n)

    @property
    def mean_size(self) -> int:
        """The entries of a seed's mean, and of its other `Instruments`."""
        size = self.n * (self.n + self.m)
        return 2 * size + self.m * self.n + 1 if self.kind == INSTRUMENTED else size

    @property
    def scratch(self) -> int:
        """The float64s of working memory that a thread needs."""
        sums = layout(self.kind, self.n, self.m)
        return WIDTH * (STRETCH * (self.draws + sums.features) + sums.sums + 1 + self.coefficients)


@dataclass(frozen=True, eq=False)
class KernelLayout:
    """The features that a kernel forms, and the tiles in which it sums their products."""

    features: int
    tiles: Array  # (·, 6): the features of each tile's rows, then of its columns
    sums: int  # per rollout
    outputs: list[tuple[Array, Array]]  # for each matrix: where its entries lie, and their factors

    def unpack(self, sums: Array) -> list[Array]:
        """Return a learner's matrices from the kernel's flat sums."""
        return [sums.take(slots, axis=-1) * factors for slots, factors in self.outputs]


@cache
def layout(kind: int, n: int, m: int) -> KernelLayout:
    """Return the layout for that kind of sums, with n states and m inputs."""
    no_tiles = np.zeros((0, TILE_ROWS + TILE_COLUMNS), dtype=np.int64)
    if kind == TRAJECTORIES:
        return KernelLayout(0, no_tiles, 0, [])
    if kind == COSTS:  # J U, then the upper triangle of Σ x xᵀ
        outputs = [np.arange(m * n).reshape(m, n), m * n + positions(n)]
        return KernelLayout(
            0, no_tiles, m * n + svec_size(n), [(o, np.ones(o.shape)) for o in outputs]
        )
    features, products = _products(kind, n, n + m)
    needed = np.zeros((features, features), dtype=bool)
    for left, right, _ in products:
        needed[left, right] = True
    tiles, slots = _cover(needed)
    unpacking = [(slots[left, right], factors) for left, right, factors in products]
    return KernelLayout(features, tiles, TILE * len(tiles), unpacking)


def _products(kind: int, n: int, d: int) -> tuple[int, list[tuple[Array, Array, Array]]]:
    """Return the number of features, and how each matrix is made of their products.

    Each matrix gets three arrays in its own shape: for each entry the left feature, the right
    feature, and a factor.
    """
    if kind in (LINEAR, TRUE):
        v = np.arange(d + n)
        return d + n, [(np.minimum.outer(v, v), np.maximum.outer(v, v), np.ones((d + n, d + n)))]
    p = svec_size(d)
    phi_factor = entries(d)[2] if kind == MOMENTS else np.append(entries(d)[2], 1.0)
    y_factor = entries(n)[2]
    phi = np.arange(len(phi_factor))
    y = len(phi_factor) + np.arange(svec_size(n))
    G_left, G_right = np.maximum.outer(phi, phi), np.minimum.outer(phi, phi)
    G_left[:p, :p], G_right[:p, :p] = distinct_quartics(d)
    products = [
        (G_left, G_right, np.outer(phi_factor, phi_factor)),
        (phi[:, None], y, np.outer(phi_factor, y_factor)),
    ]
    one = y[-1:] + 1
    if kind == MOMENTS:
        return int(one[0]), products
    products += [
        (np.minimum.outer(y, y), np.maximum.outer(y, y), np.outer(y_factor, y_factor)),
        (one, phi, phi_factor),
        (one, y, y_factor),
    ]
    if kind == WEIGHTED:
        return int(one[0]) + 1, products
    z = one + 1 + np.arange(d)
    x_next = one + 1 + d + np.arange(n)
    products.append((x_next[:, None], z, np.ones((n, d))))
    if kind == RESIDUALS:
        return int(x_next[-1]) + 1, products
    first = int(x_next[-1]) + 1
    if kind == LAGGED:
        left, right = np.meshgrid(
            first + np.arange(d + n), first + np.arange(d + 2 * n), indexing="ij"
        )
        lagged = np.minimum(left, right), np.maximum(left, right), np.ones(left.shape)
        return first + d + 2 * n, [*products, lagged]
    x_next, first = x_next + n, first + n  # without the weight
    weighted, measured, squares = np.split(first + np.arange(2 * d + p), [d, 2 * d])
    products.append((phi[:, None], squares, np.outer(phi_factor, entries(d)[2])))
    products.append((weighted[:, None], np.hstack([z, measured, x_next]), np.ones((d, 2 * d + n))))
    return first + 2 * d + p, products


def _cover(needed: Array) -> tuple[Array, Array]:
    """Return tiles that cover the needed products, and where each product lies among their sums."""
    wanted = np.flatnonzero(needed.any(axis=1))
    # Rows whose needs start at the same column are alike, and waste little when tiled together.
    wanted = wanted[np.argsort(needed[wanted].argmax(axis=1), kind="stable")]
    ranked = []
    for first in range(0, len(wanted), TILE_ROWS):
        rows = np.resize(wanted[first : first + TILE_ROWS], TILE_ROWS)
        union = np.flatnonzero(needed[rows].any(axis=0))[::-1]
        for start in range(0, len(union), TILE_COLUMNS):
            columns = np.resize(union[start : start + TILE_COLUMNS], TILE_COLUMNS)
            # A block of rows stays in the first-level cache while the columns stream past it.
            ranked.append((first // BLOCK_ROWS, start, *rows, *columns))
    tiles = np.array(sorted(ranked), dtype=np.int64)[:, 2:].copy()
    slots = np.zeros(needed.shape, dtype=np.intp)
    numbers = np.arange(TILE * len(tiles)).reshape(-1, TILE_ROWS, TILE_COLUMNS)
    slots[tiles[:, :TILE_ROWS, None], tiles[:, None, TILE_ROWS:]] = numbers
    return tiles, slots
