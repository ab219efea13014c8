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
    """The sums for a regression of the next second moments on the present ones.

    With z = (x, u), g = svec(zzᵀ) has p entries, and y = svec(x₊x₊ᵀ) has q.

    Attributes
    ----------
    G : ndarray, (S, p, p)
        Σ ggᵀ.
    C : ndarray, (S, p, q)
        Σ gyᵀ.
    """

    G: Array
    C: Array


class LinearMoments(NamedTuple):
    """The sums that least squares for A and B needs. z = (x, u) has d entries.

    Attributes
    ----------
    zz : ndarray, (S, d, d)
        Σ zzᵀ.
    xz : ndarray, (S, n, d)
        Σ x₊zᵀ. The estimate of [A, B] is xz zz⁻¹.
    xx : ndarray, (S, n, n)
        Σ x₊x₊ᵀ.
    """

    zz: Array
    xz: Array
    xx: Array

    @classmethod
    def split(cls, sums: Array, d: int) -> "LinearMoments":
        """Return the three sums that make up Σ vvᵀ, with v = (z, x₊)."""
        return cls(sums[..., :d, :d], sums[..., d:, :d], sums[..., d:, d:])


class Weighting(NamedTuple):
    """A weight for each transition, which is one over its predicted variance.

    With z = (x, u) and φ = (svec(zzᵀ), 1), a transition has the weight w = 1 / (variance · φ).
    There are S seeds and n states, and z has d entries.

    Attributes
    ----------
    variance : ndarray, (S, svec_size(d) + 1)
        The coefficients of φ.
    mean : ndarray, (S, n, d), or None
        A model of the mean. The residual is r = x₊ − mean z, or r = x₊ with None.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.Weighting.uniform(seeds=1, d=2).variance
    array([[0., 0., 0., 1.]])
    """

    variance: Array
    mean: Array | None = None

    @classmethod
    def uniform(cls, seeds: int, d: int) -> "Weighting":
        """Return the weighting in which each transition has the weight 1.

        Parameters
        ----------
        seeds : int
            The number of seeds.
        d : int
            The number of states and inputs together.
        """
        variance = np.zeros((seeds, svec_size(d) + 1))
        variance[:, -1] = 1
        return cls(variance)

    def of(self, seeds: slice) -> "Weighting":
        """Return the weighting of some seeds. Weights that are given once hold for all seeds.

        Parameters
        ----------
        seeds : slice
            Their places on the axis of seeds.
        """
        variance, mean = self
        mean = mean if mean is None or len(mean) == 1 else mean[seeds]
        return Weighting(variance if len(variance) == 1 else variance[seeds], mean)


class WeightedMoments(NamedTuple):
    """Weighted sums, with the weight w, the regressors φ and the residual r of a `Weighting`.

    φ has p entries, and y = svec(rrᵀ) has q.

    Attributes
    ----------
    G : ndarray, (S, p, p)
        Σ w² φφᵀ.
    C : ndarray, (S, p, q)
        Σ w² φyᵀ.
    Y : ndarray, (S, q, q)
        Σ w² yyᵀ.
    regressors : ndarray, (S, p)
        Σ w φ.
    residuals : ndarray, (S, q)
        Σ w y.
    cross : ndarray, (S, n, d)
        Σ w x₊zᵀ if the weighting has a mean, and else zero.
    """

    G: Array
    C: Array
    Y: Array
    regressors: Array
    residuals: Array
    cross: Array


class LaggedMoments(NamedTuple):
    """`WeightedMoments`, and what shows whether a residual depends on the one before, r₋."""

    sums: WeightedMoments
    lagged: Array  # Σ v (v, √w x₊)ᵀ with v = (√w z, √w₋ r₋), over the transitions that have an r₋

    @classmethod
    def of(cls, sums: Sums) -> "LaggedMoments":
        """Return the moments from a flat tuple of their sums."""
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
        """Return the instruments of some seeds."""
        return Instruments(*(each[seeds] for each in self))


class InstrumentedMoments(NamedTuple):
    """The sums for a regression by instrumental variables, with ẑ and w as in `Instruments`."""

    sums: WeightedMoments  # with ẑ in the place of z, but for the residual
    squares: Array  # Σ w² φ(ẑ) svec(zzᵀ)ᵀ
    linear: Array  # Σ w z (ẑ, z, x₊)ᵀ

    @classmethod
    def of(cls, sums: Sums) -> "InstrumentedMoments":
        """Return the moments from a flat tuple of their sums."""
        return cls(WeightedMoments(*sums[:-2]), *sums[-2:])


class RolloutCosts(NamedTuple):
    """The sums for a policy gradient. Rollout j runs under K + Uⱼ, and costs Jⱼ.

    Attributes
    ----------
    cost_times_perturbation : ndarray, (S, m, n)
        Σ Jⱼ Uⱼ.
    states : ndarray, (S, n, n)
        Σ xxᵀ, over all steps of all rollouts.
    """

    cost_times_perturbation: Array
    states: Array


class Batch(Protocol):
    """The new transitions of all S seeds, for a `Learner`. Each array has a first axis of seeds.

    A transition is (z, x₊) with z = (x, u). There are n states and m inputs, and d = n + m.
    The sums are faster than `transitions`, and need no memory, since the simulator forms them as it
    goes. A batch computes a sum only when asked, and can be asked again with other weights.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> class Identifying(mnlqr.Learner):
    ...     def update(self, state, batch):
    ...         sums = batch.linear_moments()
    ...         return {"F": sums.xz @ np.linalg.inv(sums.zz)}  # each seed's estimate of [A, B]
    >>> mnlqr.run("iterations=1", method=Identifying).samples.tolist()
    [0, 3000]
    """

    @property
    def count(self) -> int:
        """The number of each seed's transitions."""

    @property
    def is_new(self) -> bool:
        """False if the learner has had these very transitions before, as with `data=fixed`."""

    def moments(self) -> Moments:
        """Return the sums `G` of ggᵀ and `C` of gyᵀ, with g = svec(zzᵀ) and y = svec(x₊x₊ᵀ)."""

    def linear_moments(self) -> LinearMoments:
        """Return the sums `zz` of zzᵀ, `xz` of x₊zᵀ and `xx` of x₊x₊ᵀ, for least squares."""

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        """Return the sums for a weighted regression of the mean and of the noise.

        Parameters
        ----------
        weighting : Weighting
            Each transition's weight, and the model from which its residual is measured.
        """

    @property
    def linked(self) -> int:
        """The number of each seed's transitions that begin where another one ended."""

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments:
        """Return the weighted sums, and those that show whether successive residuals correlate.

        Parameters
        ----------
        weighting : Weighting
            As for `weighted_moments`.
        """

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments:
        """Return the sums for a regression by instrumental variables, which allows sensor noise.

        Parameters
        ----------
        instruments : Instruments
            How the step before predicts z, and each transition's weight.
        """

    def rollout_costs(self) -> RolloutCosts:
        """Return the sums for a policy gradient, from rollouts under perturbed gains."""

    def transitions(self) -> tuple[Array, Array]:
        """Return z, (S, count, d), and x₊, (S, count, n). The rollouts follow one another."""

    def generators(self) -> list[np.random.Generator]:
        """Return a random generator for each seed, which depends on the seed and the iteration.

        Each call starts the generators anew, so call it once in an update.
        """


def generators_of(seeds: Iterable[int], iteration: int) -> list[np.random.Generator]:
    """Return a learner's random generator for each seed. They are apart from the simulator's."""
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
    """Return φ = (svec(zzᵀ), 1)."""
    return np.concatenate([svec_outer(z), np.ones((*z.shape[:-1], 1))], axis=-1)


def total(parts: Iterable[Sums]) -> Sums:
    """Return the sum of tuples of sums, entry by entry."""
    return reduce(lambda so_far, part: tuple(map(np.add, so_far, part)), parts)
