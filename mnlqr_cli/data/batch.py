"""What a learner may ask of a batch of transitions.

A transition is (z, x₊) with z = (x, u). Every array has a leading axis S of seeds. A batch computes
a sum only when asked, and can be asked again with other weights.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from mnlqr_cli.errors import InputError
from mnlqr_cli.model.linalg import Array, apply
from mnlqr_cli.model.svec import svec_outer, svec_size


class Moments(NamedTuple):
    """With g = svec(zzᵀ) and y = svec(x₊x₊ᵀ)."""

    G: Array  # Σ g gᵀ
    C: Array  # Σ g yᵀ


class Weighting(NamedTuple):
    """A transition weighs w = 1 / (variance · φ), where φ = (g, 1)."""

    variance: Array  # (S, size of φ)
    mean: Array | None = None  # (S, n, d): the residual is r = x₊ − mean z, or else r = x₊

    @classmethod
    def uniform(cls, seeds: int, d: int) -> "Weighting":
        variance = np.zeros((seeds, svec_size(d) + 1))
        variance[:, -1] = 1
        return cls(variance)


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

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments: ...

    def rollout_costs(self) -> RolloutCosts: ...

    def transitions(self) -> tuple[Array, Array]:
        """The raw z (S, count, d) and x₊ (S, count, n). This takes memory; the sums do not."""


@dataclass(frozen=True, eq=False)
class ArrayBatch:
    """Transitions that are already in memory, from a log or a user's own simulator."""

    z: Array  # (S, N, d)
    x_next: Array  # (S, N, n)

    @property
    def count(self) -> int:
        return int(self.z.shape[1])

    def moments(self) -> Moments:
        return Moments(*total(_moments(z, x_next) for z, x_next in self._chunks()))

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        parts = (_weighted_moments(z, x_next, weighting) for z, x_next in self._chunks())
        return WeightedMoments(*total(parts))

    def rollout_costs(self) -> RolloutCosts:
        raise InputError("plain transitions have no gain perturbations: pg needs the simulator")

    def transitions(self) -> tuple[Array, Array]:
        return self.z, self.x_next

    def _chunks(self) -> Iterator[tuple[Array, Array]]:
        rows = max(256, 100_000 // svec_size(self.z.shape[-1]))
        for start in range(0, self.count, rows):
            yield self.z[:, start : start + rows], self.x_next[:, start : start + rows]


def regressors(z: Array) -> Array:
    """φ = (svec(zzᵀ), 1)."""
    return np.concatenate([svec_outer(z), np.ones((*z.shape[:-1], 1))], axis=-1)


def _moments(z: Array, x_next: Array) -> Moments:
    g = svec_outer(z)
    return Moments(g.mT @ g, g.mT @ svec_outer(x_next))


def _weighted_moments(z: Array, x_next: Array, weighting: Weighting) -> WeightedMoments:
    phi = regressors(z)
    w = 1 / apply(phi, weighting.variance)[..., None]
    cross = (w * x_next).mT @ z
    if weighting.mean is None:
        residual, cross = x_next, np.zeros_like(cross)
    else:
        residual = x_next - z @ weighting.mean.mT
    phi, y = w * phi, w * svec_outer(residual)
    return WeightedMoments(phi.mT @ phi, phi.mT @ y, y.mT @ y, phi.sum(1), y.sum(1), cross)


def total(parts: Iterator[tuple[Array, ...]]) -> tuple[Array, ...]:
    """The sum of tuples of sums, entry by entry."""
    return reduce(lambda so_far, part: tuple(map(np.add, so_far, part)), parts)
