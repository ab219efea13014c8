"""What a learner may ask of a batch of transitions.

A transition is (z, x₊) with z = (x, u). Every array has a leading axis S of seeds. A batch computes
a sum only when asked, and can be asked again with other weights.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import (
    svec,
    svec_outer,
    svec_size,
    unsvec,
)
from mnlqr_cli.core.data.products import quartic_sums, write_products
from mnlqr_cli.errors import InputError

CHUNK = 4096  # transitions whose features are held at once

Sums = tuple[Array, ...]


class Moments(NamedTuple):
    """With g = svec(zzᵀ) and y = svec(x₊x₊ᵀ)."""

    G: Array  # Σ g gᵀ
    C: Array  # Σ g yᵀ


class LinearMoments(NamedTuple):
    """All that least squares for A and B needs."""

    zz: Array  # Σ z zᵀ
    xz: Array  # Σ x₊ zᵀ
    xx: Array  # Σ x₊ x₊ᵀ

    @classmethod
    def split(cls, sums: Array, d: int) -> "LinearMoments":
        """From the sum of vvᵀ, with v = (z, x₊)."""
        return cls(sums[..., :d, :d], sums[..., d:, :d], sums[..., d:, d:])


class Weighting(NamedTuple):
    """A transition weighs w = 1 / (variance · φ), where φ = (g, 1)."""

    variance: Array  # (S, size of φ)
    mean: Array | None = None  # (S, n, d): the residual is r = x₊ − mean z, or else r = x₊

    @classmethod
    def uniform(cls, seeds: int, d: int) -> "Weighting":
        variance = np.zeros((seeds, svec_size(d) + 1))
        variance[:, -1] = 1
        return cls(variance)

    def of(self, seeds: slice) -> "Weighting":
        """For those seeds alone. Weights that are given once hold for all."""
        variance, mean = self
        mean = mean if mean is None or len(mean) == 1 else mean[seeds]
        return Weighting(variance if len(variance) == 1 else variance[seeds], mean)


class WeightedMoments(NamedTuple):
    """With w, φ and r as in `Weighting`, and y = svec(rrᵀ)."""

    G: Array  # Σ w² φ φᵀ
    C: Array  # Σ w² φ yᵀ
    Y: Array  # Σ w² y yᵀ
    regressors: Array  # Σ w φ
    residuals: Array  # Σ w y
    cross: Array  # Σ w x₊ zᵀ if there is a mean, or else zero


class RolloutCosts(NamedTuple):
    """Sums over the rollouts j, each with its gain perturbation Uⱼ and cost Jⱼ = Σₜ zᵀHz."""

    cost_times_perturbation: Array  # Σ Jⱼ Uⱼ
    states: Array  # Σⱼ Σₜ x xᵀ


class Batch(Protocol):
    @property
    def count(self) -> int:
        """Transitions per seed."""

    def moments(self) -> Moments: ...

    def linear_moments(self) -> LinearMoments: ...

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments: ...

    def rollout_costs(self) -> RolloutCosts: ...

    def transitions(self) -> tuple[Array, Array]:
        """The raw z (S, count, d) and x₊ (S, count, n). This takes memory; the sums do not."""

    def generators(self) -> list[np.random.Generator]:
        """One for each seed, which depends on the seed and the iteration alone.

        Each call starts them anew, so call it once in an update.
        """


@dataclass(frozen=True, eq=False)
class ArrayBatch:
    """Transitions that are already in memory, from a log or a user's own simulator."""

    z: Array  # (S, N, d)
    x_next: Array  # (S, N, n)
    seed: int = 0  # of the first of the S, for `generators`
    iteration: int = 0

    @property
    def count(self) -> int:
        return int(self.z.shape[1])

    def moments(self) -> Moments:
        return Moments(*self._by_seed(lambda _, z, x_next: _moments(z, x_next)))

    def linear_moments(self) -> LinearMoments:
        v = np.concatenate([self.z, self.x_next], axis=-1)
        return LinearMoments.split(v.mT @ v, self.z.shape[-1])

    def generators(self) -> list[np.random.Generator]:
        return generators_of(range(self.seed, self.seed + len(self.z)), self.iteration)

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        def sums(seed: int, z: Array, x_next: Array) -> WeightedMoments:
            return _weighted_moments(z, x_next, weighting.of(slice(seed, seed + 1)))

        return WeightedMoments(*self._by_seed(sums))

    def rollout_costs(self) -> RolloutCosts:
        raise InputError("plain transitions have no gain perturbations: pg needs the simulator")

    def transitions(self) -> tuple[Array, Array]:
        return self.z, self.x_next

    def _by_seed(self, sums: Callable[[int, Array, Array], Sums]) -> Sums:
        def of(seed: int) -> Sums:
            edges = np.linspace(0, self.count, -(-self.count // CHUNK) + 1).astype(int)
            z, x_next = self.z[seed], self.x_next[seed]
            return total(
                sums(seed, z[a:b].T.copy(), x_next[a:b].T.copy()) for a, b in pairwise(edges)
            )

        return _stacked([of(seed) for seed in range(len(self.z))])


def generators_of(seeds: Iterable[int], iteration: int) -> list[np.random.Generator]:
    """For the learners. The simulator has generators of another kind, which these do not touch."""
    return [np.random.default_rng([iteration, int(seed)]) for seed in seeds]


def regressors(z: Array) -> Array:
    """φ = (svec(zzᵀ), 1)."""
    return np.concatenate([svec_outer(z), np.ones((*z.shape[:-1], 1))], axis=-1)


def _moments(z: Array, x_next: Array) -> Moments:
    """Here and below, time is the last axis: each feature is then one long loop for BLAS."""
    p, table = svec_size(len(z)), np.empty((svec_size(len(z)) + svec_size(len(x_next)), z.shape[1]))
    write_products(table[:p], z)
    write_products(table[p:], x_next)
    return Moments(quartic_sums(table[:p], len(z)), table[:p] @ table[p:].T)


def _weighted_moments(z: Array, x_next: Array, weighting: Weighting) -> WeightedMoments:
    (variance,), p = weighting.variance, svec_size(len(z))
    w = 1 / ((unsvec(variance[:-1]) @ z * z).sum(axis=0) + variance[-1])
    residual, cross = x_next, np.zeros((len(x_next), len(z)))
    if weighting.mean is not None:
        residual, cross = x_next - weighting.mean[0] @ z, (w * x_next) @ z.T
    table, root = np.empty((p + 1 + svec_size(len(x_next)), len(w))), np.sqrt(np.abs(w))
    phi, y, z, residual = table[: p + 1], table[p + 1 :], root * z, root * residual
    write_products(phi[:p], z)
    write_products(y, residual)
    phi[p] = np.abs(w)
    G = np.empty((p + 1, p + 1))
    G[:p, :p] = quartic_sums(phi[:p], len(z))
    G[p] = G[:, p] = np.append(svec((z * phi[p]) @ z.T), w @ w)
    sign = np.sign(w)
    regressors = np.append(svec((sign * z) @ z.T), w.sum())
    return WeightedMoments(
        G, phi @ y.T, y @ y.T, regressors, svec((sign * residual) @ residual.T), cross
    )


def total(parts: Iterable[Sums]) -> Sums:
    """The sum of tuples of sums, entry by entry."""
    return reduce(lambda so_far, part: tuple(map(np.add, so_far, part)), parts)


def _stacked(seeds: list[Sums]) -> Sums:
    """The sums of single seeds, along a new first axis."""
    return tuple(
        each[0][None] if len(each) == 1 else np.stack(each) for each in zip(*seeds, strict=True)
    )
