"""Random numbers: each rollout has its own stream, which its seed and its iteration determine.

They are the kernel's own, so a simulator that draws them in the same order gives the same data.
"""

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.kernel import layout as kinds
from mnlqr_cli.core.data.kernel.cache import load_kernel
from mnlqr_cli.core.data.kernel.launch import aligned
from mnlqr_cli.core.data.kernel.layout import WIDTH, WORDS

_SIGNATURE = ("int", "int", "float", "int", "ints", "floats", "floats")  # of `random.draw`


def streams_of(
    seeds: Sequence[int] | Array, iteration: int, rollouts: range
) -> tuple["Random", "Random"]:
    """Return the plant's random stream and the sensor's.

    Since a sensor has its own, adding one leaves all other noise as it was.
    """
    key = _splitmix64(_splitmix64(np.array(seeds, dtype=np.uint64)) + np.uint64(iteration))
    key = _splitmix64(key[:, None] + np.arange(rollouts.start, rollouts.stop, dtype=np.uint64))
    words = np.array([_splitmix64(key.ravel(), index + 1) for index in range(2 * WORDS)])
    return Random(words[:WORDS]), Random(words[WORDS:])


class Random:
    """The random numbers of a simulator or an exploration function, which gets it as `random`.

    Each of the R rollouts has its own generator, which its seed and the iteration determine.
    Each method returns new samples, (R, size).
    """

    def __init__(self, words: Array) -> None:
        self._rollouts = words.shape[1]
        self._words = np.pad(words, [(0, 0), (0, -self._rollouts % WIDTH)], mode="edge")
        self._draw = load_kernel(None, _SIGNATURE)

    def uniform(self, size: int) -> Array:
        """Return `size` samples for each rollout, uniform between 0 and 1."""
        return self._samples(kinds.UNIFORM, size)

    def normal(self, size: int) -> Array:
        """Return `size` Gaussian samples for each rollout, with mean 0 and variance 1."""
        return self._samples(kinds.GAUSSIAN, size)

    def student(self, size: int, degrees: float) -> Array:
        """Return `size` samples of Student's t with variance 1. The `degrees` must be above 2."""
        if not degrees > 2:
            raise ValueError("random.student needs degrees above 2, to have a variance")
        return self._samples(kinds.STUDENT, size, degrees)

    def sphere(self, size: int) -> Array:
        """Return a point for each rollout, uniform on the unit sphere in `size` dimensions."""
        return self._samples(kinds.SPHERE, size)

    def ball(self, size: int) -> Array:
        """Return a point for each rollout, uniform in the unit ball in `size` dimensions.

        Each entry has the variance 1 / (size + 2).
        """
        return self._samples(kinds.BALL, size)

    def _samples(self, kind: int, size: object, degrees: float = 0.0) -> Array:
        """Return `size` samples of that kind for each rollout, and advance the generators."""
        if not isinstance(size, Integral):
            raise TypeError(f"random takes the number of samples for each rollout, not {size!r}")
        # Rollouts are the last axis in memory, so that each operation on them is one long loop.
        out = np.empty((int(size), self._words.shape[1]))
        scratch = aligned(int(size) * WIDTH)
        if size:
            addresses = (each.ctypes.data for each in (self._words, out, scratch))
            self._draw(kind, len(out), degrees, out.shape[1], *addresses)
        return out[:, : self._rollouts].T


def _splitmix64(state: Array, index: int = 1) -> Array:
    """Return output number `index` of SplitMix64."""
    z = state + np.uint64(index * 0x9E3779B97F4A7C15 % 2**64)
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)
