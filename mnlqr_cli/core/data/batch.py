"""What a learner may ask of a batch of transitions.

A transition is (z, x₊) with z = (x, u). Every array has a leading axis S of seeds. A batch computes
a sum only when asked, and can be asked again with other weights.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import (
    svec_outer,
    svec_size,
)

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


class LaggedMoments(NamedTuple):
    """`WeightedMoments`, and what shows whether a residual depends on the one before, r₋."""

    sums: WeightedMoments
    lagged: Array  # Σ v (v, √w x₊)ᵀ with v = (√w z, √w₋ r₋), over the transitions that have an r₋

    @classmethod
    def of(cls, sums: Sums) -> "LaggedMoments":
        return cls(WeightedMoments(*sums[:-1]), sums[-1])


class Instruments(NamedTuple):
    """The instrument ẑ = (ŷ, u − policy (y − ŷ)), with ŷ = predictor z₋, has none of y's noise.

    A transition weighs w = 1 / (s(ẑ) + carry · s(z₋)), with s(z) = variance · φ(z). One that has no
    z₋ before it weighs nothing.
    """

    variance: Array  # (S, size of φ)
    mean: Array  # (S, n, d), as in `Weighting`
    predictor: Array  # (S, n, d)
    policy: Array  # (S, m, n)
    carry: Array  # (S,)

    def of(self, seeds: slice) -> "Instruments":
        return Instruments(*(each[seeds] for each in self))


class InstrumentedMoments(NamedTuple):
    sums: WeightedMoments  # with ẑ in the place of z, but for the residual
    squares: Array  # Σ w² φ(ẑ) svec(zzᵀ)ᵀ
    linear: Array  # Σ w z (ẑ, z, x₊)ᵀ

    @classmethod
    def of(cls, sums: Sums) -> "InstrumentedMoments":
        return cls(WeightedMoments(*sums[:-2]), *sums[-2:])


class RolloutCosts(NamedTuple):
    """Sums over the rollouts j, each with its gain perturbation Uⱼ and cost Jⱼ = Σₜ zᵀHz."""

    cost_times_perturbation: Array  # Σ Jⱼ Uⱼ
    states: Array  # Σⱼ Σₜ x xᵀ


class Batch(Protocol):
    @property
    def count(self) -> int:
        """Transitions per seed."""

    @property
    def is_new(self) -> bool:
        """False if the learner has had these very transitions before, as with `data=fixed`."""

    def moments(self) -> Moments: ...

    def linear_moments(self) -> LinearMoments: ...

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments: ...

    @property
    def linked(self) -> int:
        """Those of a seed's transitions that begin where another one ended."""

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments: ...

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments: ...

    def rollout_costs(self) -> RolloutCosts: ...

    def transitions(self) -> tuple[Array, Array]:
        """The raw z (S, count, d) and x₊ (S, count, n). This takes memory; the sums do not."""

    def generators(self) -> list[np.random.Generator]:
        """One for each seed, which depends on the seed and the iteration alone.

        Each call starts them anew, so call it once in an update.
        """


def generators_of(seeds: Iterable[int], iteration: int) -> list[np.random.Generator]:
    """For the learners. The simulator has generators of another kind, which these do not touch."""
    return [np.random.default_rng([iteration, int(seed)]) for seed in seeds]


def transitions_in(rollouts: Array, n: int) -> tuple[Array, Array]:
    """Return z (…, M·T, d) and x₊ (…, M·T, n) as new arrays, from the rollouts (…, M, T + 1, d)."""
    *seeds, M, times, d = rollouts.shape
    x_next = np.empty((*seeds, M, times - 1, n))
    for state in range(n):  # NumPy copies long columns several times as fast as short rows.
        x_next[..., state] = rollouts[..., 1:, state]
    z = rollouts[..., :-1, :].copy()
    return z.reshape(*seeds, -1, d), x_next.reshape(*seeds, -1, n)


def regressors(z: Array) -> Array:
    """φ = (svec(zzᵀ), 1)."""
    return np.concatenate([svec_outer(z), np.ones((*z.shape[:-1], 1))], axis=-1)


def total(parts: Iterable[Sums]) -> Sums:
    """The sum of tuples of sums, entry by entry."""
    return reduce(lambda so_far, part: tuple(map(np.add, so_far, part)), parts)
