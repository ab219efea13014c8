"""Random numbers: each rollout has its own stream, which its seed and its iteration determine.

The kernel draws the same samples in the same order. Inside, rollouts are the last axis, so that
each operation is one long loop. Results are transposed views, with a row for each rollout.
"""

from collections.abc import Sequence

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array

WORDS = 4  # of a generator's state


def splitmix64(state: Array, index: int = 1) -> Array:
    """Output number `index` of SplitMix64."""
    z = state + np.uint64(index * 0x9E3779B97F4A7C15 % 2**64)
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def streams_of(
    seeds: Sequence[int] | Array, iteration: int, rollouts: range
) -> tuple["Random", "Random"]:
    """The plant's, and the sensor's. With its own, a sensor leaves all other noise as it was."""
    key = splitmix64(splitmix64(np.array(seeds, dtype=np.uint64)) + np.uint64(iteration))
    key = splitmix64(key[:, None] + np.arange(rollouts.start, rollouts.stop, dtype=np.uint64))
    words = [splitmix64(key.ravel(), index + 1) for index in range(2 * WORDS)]
    return Random(words[:WORDS]), Random(words[WORDS:])


class Random:
    """One xoshiro256+ generator (Blackman and Vigna) for each rollout.

    Each function returns new samples of the shape (rollouts, size).
    """

    def __init__(self, words: list[Array]) -> None:
        self._words, self._rollouts = words, len(words[0])

    def uniform(self, size: int) -> Array:
        """Between 0 and 1."""
        samples = np.empty((size, self._rollouts))
        for row in samples:
            row[:] = self._uniform()
        return samples.T

    def normal(self, size: int) -> Array:
        """With variance 1, by Box and Muller's method."""
        samples = np.empty((size + size % 2, self._rollouts))
        for pair in samples.reshape(-1, 2, self._rollouts):
            self._on_circle(np.sqrt(self._chi_square()), pair)
        return samples[:size].T

    def student(self, size: int, degrees: float) -> Array:
        """Independent Student's t with variance 1, by Bailey's polar method."""
        samples = np.empty((size, self._rollouts))
        for row in samples:
            radius = np.sqrt((degrees - 2) * np.expm1(self._chi_square() / degrees))
            row[:] = radius * np.sin(np.pi * (self._uniform() - 0.5))
        return samples.T

    def sphere(self, size: int) -> Array:
        """Uniform on the unit sphere."""
        g = self.normal(size).T
        return (g / np.sqrt(sum(g * g))).T

    def ball(self, size: int) -> Array:
        """Uniform in the unit ball, where each entry has the variance 1 / (size + 2)."""
        if size < 2:
            return 2 * self.uniform(size) - 1
        if size == 2:
            return self._on_circle(np.sqrt(self._uniform()), np.empty((2, self._rollouts))).T
        # A point on the sphere in two more dimensions, with those two dropped.
        g = self.normal(size).T
        return (g / np.sqrt(sum(g * g) + self._chi_square())).T

    def _bits(self) -> Array:
        a, b, c, d = self._words
        result, shifted = a + d, b << 17
        c ^= a
        d ^= b
        b ^= c
        a ^= d
        c ^= shifted
        np.bitwise_or(d << 45, d >> 19, out=d)
        return result

    def _uniform(self) -> Array:
        """52 random bits under the exponent of 1 make a number between 1 and 2."""
        bits = self._bits()
        bits >>= 12
        bits |= 0x3FF << 52
        return bits.view(float) - 1

    def _chi_square(self) -> Array:
        """With two degrees of freedom."""
        return -2 * np.log(1 - 2.0**-53 - self._uniform())

    def _on_circle(self, radius: Array, out: Array) -> Array:
        """At a uniform angle. One sine of a quarter of it, doubled twice, is the fastest way."""
        quarter = np.sin(np.pi / 2 * (self._uniform() - 0.5))
        square = quarter * quarter
        half = 2 * quarter * np.sqrt(1 - square)
        np.multiply(radius, 1 - 2 * half * half, out=out[0])
        np.multiply(radius, half * (2 - 4 * square), out=out[1])
        return out
