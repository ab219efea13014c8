"""Stacks of plants that differ only in how their n measured states move.

The whole state s has N entries: those n, and then a memory whose dynamics are known, such as past
inputs, a filter, or a controller's own state. With z = select (s, u),

    x₊ = F z + noise(z),        c₊ = memory (s, u).
"""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.lazy import cached_property
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array


@dataclass(frozen=True, eq=False)
class Frame:
    n: int
    memory: Array  # (N − n, N + m)
    select: Array  # (d, N + m)
    sizes: Array  # (N − n,): a typical size of each memory state

    @classmethod
    def plain(cls, n: int, m: int) -> "Frame":
        return cls(n, np.zeros((0, n + m)), np.eye(n + m), np.zeros(0))

    @property
    def N(self) -> int:
        return self.n + len(self.memory)

    @property
    def m(self) -> int:
        return int(self.select.shape[1]) - self.N

    def under(self, controller: Controller) -> tuple["Frame", Array]:
        """The frame with the controller's state appended, and the gain that closes the loop."""
        n, N, k = self.n, self.N, controller.order

        def widened(matrix: Array) -> Array:
            return np.insert(matrix, [N] * k, 0.0, axis=1)

        own = [controller.B, np.zeros((k, N - n)), controller.A, np.zeros((k, self.m))]
        memory = np.vstack([widened(self.memory), np.hstack(own)])
        K = np.hstack([controller.D, np.zeros((self.m, N - n)), controller.C])
        return Frame(n, memory, widened(self.select), np.append(self.sizes, np.zeros(k))), K

    def controller(self, K: Array) -> Controller:
        """The gain K (m, N) on the whole state, together with the memory that it needs."""
        n, N = self.n, self.N
        closed = self.memory[:, :N] + self.memory[:, N:] @ K
        return Controller(closed[:, n:], closed[:, :n], K[:, n:], K[:, :n])


@dataclass(frozen=True, eq=False)
class Plants:
    """S groups of D plants. A group shares its noise, and will share a gain."""

    frame: Frame
    F: Array  # (S, D, n, d)
    noise: Array  # (S or 1, 1, q, p): svec E[zzᵀ] ↦ svec of the noise's covariance
    scale: Array  # (S, D): second moments are divided by it, so "stable" means a radius below it

    def __getitem__(self, groups: Array) -> "Plants":
        F = self.F[groups]
        noise = self.noise if len(self.noise) == 1 else self.noise[groups]
        return Plants(self.frame, F, noise, self.scale[groups])

    def singly(self, chosen: Array | None = None) -> "Plants":
        """All plants, or those of a mask (S, D), each as a group of its own."""
        chosen = np.ones(self.scale.shape, bool) if chosen is None else chosen
        noise = self.noise if len(self.noise) == 1 else self.noise[np.nonzero(chosen)[0]]
        return Plants(self.frame, self.F[chosen][:, None], noise, self.scale[chosen][:, None])

    def towards(self, other: "Plants", share: Array) -> "Plants":
        """The plants that lie a `share` (S,) of the way to the other ones."""

        def between(start: Array, end: Array) -> Array:
            if start is end:
                return start
            return start + share.reshape(-1, *[1] * (start.ndim - 1)) * (end - start)

        pairs = (self.F, other.F), (self.noise, other.noise), (self.scale, other.scale)
        return Plants(self.frame, *(between(*pair) for pair in pairs))

    @cached_property
    def mean(self) -> Array:
        """[A, B] of the whole state: (S, D, N, N + m)."""
        memory = self.frame.memory
        known = np.broadcast_to(memory, (*self.F.shape[:-2], *memory.shape))
        return np.concatenate([self.F @ self.frame.select, known], axis=-2)
