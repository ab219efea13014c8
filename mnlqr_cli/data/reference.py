"""The simulator in plain NumPy: slow, readable, and what the kernel is tested against.

It draws the same random numbers in the same order as the kernel, but turns them into samples with
NumPy's own sine, cosine and logarithm, and keeps the trajectories.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mnlqr_cli.data.settings import DataSettings
from mnlqr_cli.model.linalg import Array, apply, square_root
from mnlqr_cli.model.system import System


class Rollouts(NamedTuple):
    x: Array  # (S, M, T + 1, n)
    u: Array  # (S, M, T, m)
    U: Array  # (S, M, m, n)


def simulate(
    system: System,
    data: DataSettings,
    K: Array,
    seeds: Sequence[int],
    iteration: int,
    x0: Array | None = None,
    roots: Array | None = None,
) -> Rollouts:
    """One iteration's rollouts under the gains K (S, m, n), from x0 (S, M, n) if it is given.

    Online, `roots` (S, m, m) are those of the exploration's covariance.
    """
    n, m = system.n, system.m
    random = Streams.of(seeds, iteration, data.M)
    x = [data.r_x * random.ball(n) if x0 is None else x0]
    U = np.zeros((len(seeds), data.M, m, n))
    if data.r_U > 0:
        U = data.r_U * random.sphere(m * n).reshape(U.shape)
    inputs = []
    for _ in range(data.length(iteration)):
        u = apply(K[:, None] + U, x[-1])
        if data.r_nu > 0:
            u = u + data.r_nu * random.ball(m)
        if roots is not None:
            u = u + apply(roots[:, None], random.normal(m))
        dynamics = system.mean + np.tensordot(_noise(system, random), system.white_modes, 1)
        on = random.uniform(len(system.switches)) < system.probabilities
        dynamics = dynamics + np.tensordot(on - system.probabilities, system.switches, 1)
        x_next = apply(dynamics, np.concatenate([x[-1], u], axis=-1))
        if system.additive_covariance.any():
            x_next = x_next + apply(square_root(system.additive_covariance), random.normal(n))
        x.append(x_next)
        inputs.append(u)
    return Rollouts(np.stack(x, axis=2), np.stack(inputs, axis=2), U)


def _noise(system: System, random: "Streams") -> Array:
    """v with E[vvᵀ] = I; the unit ball in k dimensions has variance 1 / (k + 2)."""
    k = len(system.modes)
    return random.normal(k) if system.noise == "gaussian" else np.sqrt(k + 2) * random.ball(k)


def splitmix64(state: Array, index: int = 1) -> Array:
    """Output number `index` of SplitMix64."""
    z = state + np.uint64(index * 0x9E3779B97F4A7C15 % 2**64)
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


class Streams:
    """An array of xoshiro256+ generators (Blackman and Vigna), and samples from them."""

    def __init__(self, state: list[Array]) -> None:
        self.state = state

    @classmethod
    def of(cls, seeds: Sequence[int], iteration: int, rollouts: int) -> "Streams":
        """One stream for each seed and rollout."""
        key = splitmix64(splitmix64(np.array(seeds, dtype=np.uint64)) + np.uint64(iteration))
        key = splitmix64(key[:, None] + np.arange(rollouts, dtype=np.uint64))
        return cls([splitmix64(key, index) for index in (1, 2, 3, 4)])

    def bits(self) -> Array:
        a, b, c, d = self.state
        result = a + d
        c, d = c ^ a, d ^ b
        self.state = [a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)]
        return result

    def uniform(self, size: int) -> Array:
        """In [0, 1)."""
        draws = np.empty((*self.state[0].shape, size))
        for index in range(size):
            draws[..., index] = (self.bits() >> 12) * 2.0**-52
        return draws

    def normal(self, size: int) -> Array:
        """Box and Muller's pairs."""
        pairs = [np.empty((*self.state[0].shape, 0))]
        pairs += [np.sqrt(self._chi_square()) * self._circle() for _ in range(0, size, 2)]
        return np.concatenate(pairs, axis=-1)[..., :size]

    def sphere(self, size: int) -> Array:
        g = self.normal(size)
        return g / np.linalg.norm(g, axis=-1, keepdims=True)

    def ball(self, size: int) -> Array:
        if size < 2:
            return 2 * self.uniform(size) - 1
        if size == 2:
            return np.sqrt(self.uniform(1)) * self._circle()
        # A point on the sphere in two more dimensions, with those two dropped.
        g = self.normal(size)
        return g / np.sqrt((g * g).sum(axis=-1, keepdims=True) + self._chi_square())

    def _chi_square(self) -> Array:
        """With two degrees of freedom."""
        return -2 * np.log(1 - 2.0**-53 - self.uniform(1))

    def _circle(self) -> Array:
        angle = 2 * np.pi * (self.uniform(1) - 0.5)
        return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)
