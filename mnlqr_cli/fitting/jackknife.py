"""Each method's gain on a whole log, and on the log less one block at a time.

The errors of a regression on the past are uncorrelated, also along one long trajectory. So blocks
count as independent, and the scatter of the replicates gives honest standard errors. The learners
take the replicates as they take seeds: entry 0 of each array is the whole log.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtrit

from mnlqr_cli.data.batch import ArrayBatch, total
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import svec_size

CHUNK = 100_000


@dataclass(frozen=True, eq=False)
class Blocks:
    data: Transitions
    origin: Array

    @property
    def count(self) -> int:
        """A hundred, or fewer where the sums are large."""
        affordable = 10_000_000 // svec_size(len(self.origin)) ** 2
        return min(len(self.data), 100, max(20, affordable))

    def sums(self, summed: Callable[[ArrayBatch], tuple[Array, ...]]) -> list[Array]:
        """The sums of the whole log, and then of the log without each block."""
        edges = np.linspace(0, len(self.data), self.count + 1).astype(int)
        blocks = [total(map(summed, self._chunks(*edge))) for edge in pairwise(edges)]
        replicates = []
        for stack in map(np.concatenate, zip(*blocks, strict=True)):
            # Adding up the rest loses no digits to a block that dwarfs it, as subtracting would.
            zero = np.zeros_like(stack[:1])
            before = np.concatenate([zero, stack.cumsum(axis=0)])
            after = np.concatenate([stack[::-1].cumsum(axis=0)[::-1], zero])
            replicates.append(np.concatenate([before[-1:], before[:-1] + after[1:]]))
        return replicates

    def _chunks(self, start: int, stop: int) -> Iterator[ArrayBatch]:
        for first in range(start, stop, CHUNK):
            yield self.data.batch(slice(first, min(first + CHUNK, stop)), self.origin)


def margin(replicates: Array, probability: float) -> Array:
    """How far the truth may lie above the estimate, with this one-sided probability."""
    left_out, blocks = replicates[1:], len(replicates) - 1
    error = np.sqrt((blocks - 1) * left_out.var(axis=0))
    return np.where(np.isfinite(error), stdtrit(blocks - 1, probability) * error, np.inf)
