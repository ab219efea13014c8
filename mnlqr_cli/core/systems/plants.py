"""Stacks of plants that differ only in how their n logged states move.

The whole state s has N entries: those n, and then a memory whose dynamics are known, such as past
inputs or a filter. With v = (s, u),

    x₊ = F v + r,        memory₊ = M v,        E[rrᵀ | v] = noise(zzᵀ) + const,  z = select v.
"""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.support.process.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Plants:
    """S groups of D plants. A group shares its multiplicative noise."""

    F: Array  # (S, D, n, N + m)
    M: Array  # (N − n, N + m)
    select: Array  # (d, N + m): the signals with which the noise grows
    noise: Array | None  # (S or 1, 1, q, p): svec E[zzᵀ] ↦ svec E[rrᵀ]

    @property
    def n(self) -> int:
        return int(self.F.shape[-2])

    @property
    def N(self) -> int:
        return self.n + len(self.M)

    @property
    def m(self) -> int:
        return int(self.F.shape[-1]) - self.N

    def __getitem__(self, groups: Array) -> "Plants":
        if self.noise is None or len(self.noise) == 1:
            return replace(self, F=self.F[groups])
        return replace(self, F=self.F[groups], noise=self.noise[groups])

    def singly(self) -> "Plants":
        """Return the plants, each as a group of its own."""
        S, D = self.F.shape[:2]
        F = self.F.reshape(S * D, 1, *self.F.shape[2:])
        if self.noise is None or len(self.noise) == 1:
            return replace(self, F=F)
        return replace(self, F=F, noise=self.noise.repeat(D, axis=0))

    def with_registers(self, count: int) -> "Plants":
        """Return the plants with `count` more states, each of which a further input sets.

        A controller with that many states is a static gain on these plants.
        """
        if count == 0:
            return self

        def widened(matrix: Array) -> Array:
            places = [self.N] * count + [self.N + self.m] * count
            return np.insert(matrix, places, 0.0, axis=-1)

        width = self.N + self.m + 2 * count
        M = np.vstack([widened(self.M), np.eye(count, width, width - count)])
        return Plants(widened(self.F), M, widened(self.select), self.noise)

    @cached_property
    def mean(self) -> Array:
        """The matrices [A, B] of the whole state, (S, D, N, N + m)."""
        known = np.broadcast_to(self.M, (*self.F.shape[:-2], *self.M.shape))
        return np.concatenate([self.F, known], axis=-2)
