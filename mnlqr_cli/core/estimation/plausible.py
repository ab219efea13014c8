"""The sampler: plants that the data allow, and closing a controller around them."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from mnlqr_cli.core.algebra.linalg import Array, inner, solve_gram
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.plants import Plants

# The least and the largest factor on each input's effect, (m,) each. None if the gain is constant.
GainRange = tuple[Array, Array] | None


class Stream(IntEnum):
    """The uses of sampled plants.

    Each has its own fixed random numbers, so the same data always give the same answer.
    """

    DESIGN = 1
    CHECK = 2
    INTERVALS = 3


class Imperfections(NamedTuple):
    """What a real rig has, and a linear model of its log lacks."""

    sensor_variances: Array  # (n,)
    scale_error: float  # each sensor's scale is off by up to this share
    start: Array  # (N, N): a covariance of the whole state, for starts away from rest
    gain_range: GainRange = None

    @classmethod
    def none(cls, estimate: Estimate) -> "Imperfections":
        """Return the imperfections of a perfect rig, which are all zero."""
        n, N = estimate.plants.n, estimate.plants.N
        return cls(np.zeros(n), 0.0, np.zeros((N, N)))


@dataclass(frozen=True, eq=False)
class PlausiblePlants:
    """D draws around each of an estimate's S best fits."""

    estimate: Estimate
    imperfections: Imperfections
    errors: Array  # (S, D, n, d): of F
    noise_errors: Array  # (D,): of the multiplicative noise, in standard errors
    loss_rates: Array  # (D,): how often the inputs are lost, though the data never saw it
    sensor_scales: Array  # (D, n)
    input_scales: Array | None = None  # (D, m): factors on the inputs, if their gain varies

    def __len__(self) -> int:
        return len(self.noise_errors)

    def __getitem__(self, draws: Array | slice) -> "PlausiblePlants":
        each = self.noise_errors[draws], self.loss_rates[draws], self.sensor_scales[draws]
        scales = None if self.input_scales is None else self.input_scales[draws]
        errors = self.errors[:, draws]
        return PlausiblePlants(self.estimate, self.imperfections, errors, *each, scales)

    def acting(self, u: Array) -> Array:
        """Return what each plant gets of its commanded inputs, (D, m)."""
        return u if self.input_scales is None else u * self.input_scales

    @property
    def best_fit(self) -> "PlausiblePlants":
        """One plant, with no error of any kind."""
        one = self[:1]
        each = np.zeros(1), np.zeros(1), np.ones(one.sensor_scales.shape)
        return PlausiblePlants(self.estimate, self.imperfections, np.zeros(one.errors.shape), *each)

    @property
    def plants(self) -> Plants:
        """The sampled mean dynamics, with the best fit's noise.

        Only the check applies `noise_errors` and `loss_rates`.
        """
        best = self.estimate.plants
        return replace(best, F=best.F + self.errors @ self.estimate.layout.regressors)

    @property
    def disturbance(self) -> Array:
        """The covariance that drives the whole state at each step: (S, 1, N, N)."""
        return np.asarray(self.estimate.W + self.imperfections.start)

    def closed(self, controller: Controller) -> tuple[Plants, Array]:
        """Return the plants with the controller's states last, and the gains that close them."""
        plants = self.plants
        m, n = controller.D.shape[-2:]
        k = controller.order
        D = controller.D.reshape(-1, 1, m, n)
        K = np.zeros((len(D), len(self), m + k, plants.N + k))
        K[..., :m, :n] = D * self.sensor_scales[:, None]
        K[..., m:, :n] = controller.B * self.sensor_scales[:, None]
        K[..., plants.N :] = np.vstack([controller.C, controller.A])
        if self.input_scales is not None:
            K[..., :m, :] *= self.input_scales[..., None]
        return plants.with_registers(k), K

    def driven(self, controller: Controller, H: Array) -> "DrivenLoops":
        """Return the loops under a controller, with their values.

        The cost H (S, 1, ·, ·) is on the plants' own states and inputs.
        """
        plants, K = self.closed(controller)
        N = self.estimate.plants.N
        k = controller.order
        places = [N] * k + [H.shape[-1]] * k
        H = np.insert(np.insert(H, places, 0.0, axis=-1), places, 0.0, axis=-2)
        sensed = K[..., : plants.n] * np.sqrt(self.imperfections.sensor_variances)
        into_state = plants.mean[..., plants.N :] @ sensed
        X0 = np.pad(self.disturbance, [(0, 0), (0, 0), (0, k), (0, k)]) + into_state @ into_state.mT
        direct = inner(H[..., plants.N :, plants.N :] @ sensed, sensed)
        loops = Loops(plants, K)
        return DrivenLoops(loops, loops.value(loops.stage(H)), X0, direct)


class DrivenLoops(NamedTuple):
    """Closed loops with the noise that drives them, from which their mean costs follow."""

    loops: Loops
    P: Array  # the value matrices
    X0: Array  # the covariance that drives each loop, the sensors' noise included
    direct: Array  # the cost of the sensors' noise in the inputs of the same step

    @property
    def costs(self) -> Array:
        """The mean cost of a step, (S, D); inf where the loop is not stable."""
        costs = inner(self.P, self.X0) + self.direct
        return np.where(self.loops.stable & (costs > 0), costs, np.inf)


def draw(
    estimate: Estimate,
    count: int,
    stream: Stream,
    imperfections: Imperfections | None = None,
    spread: float = 1.0,
) -> PlausiblePlants:
    """Return `count` sampled plants, in pairs on both sides of the best fit.

    The count must be even.

    `spread` is their width, in standard errors.
    """
    dynamics = estimate.dynamics
    S, n, d = dynamics.F.shape
    pairs = count // 2
    rng = np.random.default_rng([stream, count])

    # Student's distribution: a normal vector over the root of a χ².
    radii = np.sqrt(dynamics.freedom / chdtri(dynamics.freedom, _levels(rng, pairs)))
    scores = (_normal(pairs, n * d, stream) * radii[:, None]) @ dynamics.score_root.mT
    errors = solve_gram(dynamics.Z, scores.reshape(S, pairs * n, d).mT).mT.reshape(S, pairs, n, d)
    errors = spread * np.stack([errors, -errors], axis=2).reshape(S, count, n, d)
    for one_end, other_end in estimate.ranges.values():
        errors += one_end + _levels(rng, count)[:, None, None] * (other_end - one_end)

    # If an event has not happened in T rows, its rate is exponential, with the mean 1/T.
    loss_rates = -np.log(_levels(rng, count)) / dynamics.count
    imperfections = imperfections or Imperfections.none(estimate)
    scales = 1 + imperfections.scale_error * rng.uniform(-1, 1, (count, n))
    noise_errors = spread * ndtri(_levels(rng, count))
    gains = imperfections.gain_range and _between(rng, count, *imperfections.gain_range)
    return PlausiblePlants(estimate, imperfections, errors, noise_errors, loss_rates, scales, gains)


def _between(rng: np.random.Generator, count: int, least: Array, most: Array) -> Array:
    """Return (count, m) factors, evenly spaced in their logarithm, with both ends."""
    return np.asarray(rng.permuted(np.geomspace(least, most, count), axis=0))


def _levels(rng: np.random.Generator, count: int) -> Array:
    """Return levels that are evenly spaced between 0 and 1, in random order.

    So both tails are always there.
    """
    return (rng.permutation(count) + 0.5) / count


@lru_cache(maxsize=16)
def _normal(count: int, size: int, stream: Stream) -> Array:
    """Return `count` fixed Gaussian vectors of that size."""
    normal = np.random.default_rng([stream, count, size]).normal(size=(count, size))
    if count < size:
        return normal
    return np.linalg.qr(normal).Q * np.sqrt(count)  # with exactly the covariance I
