"""A batch of transitions that are in memory, and its sums, by BLAS."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec, svec_size, unsvec
from mnlqr_cli.core.data.batch import (
    InstrumentedMoments,
    Instruments,
    LaggedMoments,
    LinearMoments,
    Moments,
    RolloutCosts,
    Sums,
    WeightedMoments,
    Weighting,
    generators_of,
    total,
)
from mnlqr_cli.core.data.products import quartic_sums, write_products
from mnlqr_cli.errors import InputError

CHUNK = 4096  # transitions whose features are held at once


@dataclass(frozen=True, eq=False)
class ArrayBatch:
    """A `Batch` of transitions in memory: from a log, a rig, or recorded rollouts."""

    z: Array  # (S, N, d)
    x_next: Array  # (S, N, n)
    seed: int = 0  # of the first of the S, for `generators`
    iteration: int = 0
    before: Array | None = None  # (S, N, d): the z one step earlier, and NaN where there is none
    is_new: bool = True

    @property
    def count(self) -> int:
        return int(self.z.shape[1])

    @property
    def linked(self) -> int:
        return int(np.isfinite(self._before[0, :, 0]).sum())

    def moments(self) -> Moments:
        return Moments(*self._by_seed(lambda _, z, x_next: _moments(z, x_next)))

    def linear_moments(self) -> LinearMoments:
        v = np.concatenate([self.z, self.x_next], axis=-1)
        return LinearMoments.split(v.mT @ v, self.z.shape[-1])

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        return WeightedMoments(*self._by_seed(lambda s, *rows: _weighted(weighting.of(s), *rows)))

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments:
        sums = self._by_seed(lambda s, *rows: _lagged(weighting.of(s), *rows), self._before)
        return LaggedMoments.of(sums)

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments:
        sums = self._by_seed(lambda s, *rows: _instrumented(instruments.of(s), *rows), self._before)
        return InstrumentedMoments.of(sums)

    def rollout_costs(self) -> RolloutCosts:
        raise InputError("plain transitions have no gain perturbations: pg needs the simulator")

    def transitions(self) -> tuple[Array, Array]:
        return self.z, self.x_next

    def generators(self) -> list[np.random.Generator]:
        return generators_of(range(self.seed, self.seed + len(self.z)), self.iteration)

    @property
    def _before(self) -> Array:
        return np.broadcast_to(np.nan, self.z.shape) if self.before is None else self.before

    def _by_seed(self, sums: Callable[..., Sums], *more: Array) -> Sums:
        """Return `sums` of each seed, stacked.

        That function gets the seed as a slice, and its signals with time as the last axis.
        """
        edges = np.linspace(0, self.count, -(-self.count // CHUNK) + 1).astype(int)

        def of(seed: int) -> Sums:
            signals = [each[seed] for each in (self.z, self.x_next, *more)]
            own = slice(seed, seed + 1)
            return total(sums(own, *(v[a:b].T.copy() for v in signals)) for a, b in pairwise(edges))

        seeds = zip(*map(of, range(len(self.z))), strict=True)
        return tuple(each[0][None] if len(each) == 1 else np.stack(each) for each in seeds)


def _moments(z: Array, x_next: Array) -> Sums:
    """Return one seed's `Moments`. Here and below, time is the signals' last axis."""
    p = svec_size(len(z))
    table = np.empty((svec_size(len(z)) + svec_size(len(x_next)), z.shape[1]))
    write_products(table[:p], z)
    write_products(table[p:], x_next)
    return quartic_sums(table[:p], len(z)), table[:p] @ table[p:].T


def _weighted(weighting: Weighting, z: Array, x_next: Array) -> Sums:
    """Return one seed's `WeightedMoments`."""
    w = 1 / _size(weighting.variance[0], z)
    if weighting.mean is None:
        return *_fourth_powers(w, z, x_next)[1], np.zeros((len(x_next), len(z)))
    return *_fourth_powers(w, z, x_next - weighting.mean[0] @ z)[1], (w * x_next) @ z.T


def _lagged(weighting: Weighting, z: Array, x_next: Array, before: Array) -> Sums:
    """Return one seed's `LaggedMoments`, as a flat tuple."""
    assert weighting.mean is not None
    (variance,), (mean,) = weighting.variance, weighting.mean
    earlier = (z[: len(mean)] - mean @ before) / np.sqrt(_size(variance, before))
    root = _size(variance, z) ** -0.5
    v = np.where(np.isnan(before[0]), 0.0, np.vstack([root * z, earlier, root * x_next]))
    return *_weighted(weighting, z, x_next), v[: -len(mean)] @ v.T


def _instrumented(instruments: Instruments, z: Array, x_next: Array, before: Array) -> Sums:
    """Return one seed's `InstrumentedMoments`, as a flat tuple."""
    variance, mean, predictor, policy, carry = (each[0] for each in instruments)
    n = len(x_next)
    is_linked = ~np.isnan(before[0])
    before = np.where(is_linked, before, 0.0)
    predicted = predictor @ before
    instrument = np.vstack([predicted, z[n:] - policy @ (z[:n] - predicted)])
    w = is_linked / (_size(variance, instrument) + carry * _size(variance, before))
    phi, sums = _fourth_powers(w, instrument, x_next - mean @ z)
    write_products(squares := np.empty((len(phi) - 1, len(w))), np.sqrt(w) * z)
    linear = (w * z) @ np.vstack([instrument, z, x_next]).T
    return *sums, (w * x_next) @ instrument.T, phi @ squares.T, linear


def _size(variance: Array, z: Array) -> Array:
    """Return variance · φ(z) for each transition, which is one over its weight."""
    return np.asarray((unsvec(variance[:-1]) @ z * z).sum(axis=0) + variance[-1])


def _fourth_powers(w: Array, z: Array, residual: Array) -> tuple[Array, Sums]:
    """Return wφ, and all of the `WeightedMoments` but the last."""
    p = svec_size(len(z))
    table = np.empty((p + 1 + svec_size(len(residual)), len(w)))
    root = np.sqrt(np.abs(w))
    phi = table[: p + 1]
    y = table[p + 1 :]
    z = root * z
    residual = root * residual
    write_products(phi[:p], z)
    write_products(y, residual)
    phi[p] = np.abs(w)
    G = np.empty((p + 1, p + 1))
    G[:p, :p] = quartic_sums(phi[:p], len(z))
    G[p] = G[:, p] = np.append(svec((z * phi[p]) @ z.T), w @ w)
    sign = np.sign(w)
    regressors = np.append(svec((sign * z) @ z.T), w.sum())
    return phi, (G, phi @ y.T, y @ y.T, regressors, svec((sign * residual) @ residual.T))
