"""The trial of a user's method: whether its seeds are independent, and whether its rows repeat.

One seed of a finished job is computed again, alone. A correct method gives the stored gains, and
the trial ends there. If the gains differ, further replays find the cause. Those compare calls of
one size, in which a correct method rounds alike, so that rounding cannot accuse it.
"""

import itertools
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.source import Source
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiments.learning.building import learners_of, source_of
from mnlqr_cli.experiments.learning.code.loading import load
from mnlqr_cli.experiments.learning.code.traces import without_traces
from mnlqr_cli.experiments.learning.loop import advance, begin, prime
from mnlqr_cli.experiments.store.faults import DOES_NOT_REPEAT, MIXES_SEEDS
from mnlqr_cli.experiments.store.plan import Job

MAX_ITERATIONS = 100  # A fault that has not shown by then is left to a longer test.
SAME_GAIN = 1e-6  # relative: a solver that stops for all seeds at once differs by its tolerance
ROUNDING = 1e-12  # relative: a difference that grows from above this is amplified rounding
LEAST_GROUP = 3  # seeds in a replay, so that one seed has a neighbour on each side
LARGEST_GROUP = 32  # seeds in a replay, which bounds its work


class Trial:
    """The trial of one method of a job.

    It replays the middle seed, whose rows a mistake such as an index `[0]` would change.
    """

    def __init__(self, job: Job, method: str, config_dir: Path | None, threads: int) -> None:
        point = job.point
        needed = [point.method, method] if point.settings.on_policy else [method]
        self._point = replace(point, methods={name: point.methods[name] for name in needed})
        self._method = method
        self._config_dir = config_dir
        self._threads = threads
        self._is_single = len(job.seeds) == 1
        self._size = min(max(len(job.seeds), LEAST_GROUP), LARGEST_GROUP)
        self.seed = job.seeds[len(job.seeds) // 2]
        self.iterations = min(point.iterations, MAX_ITERATIONS)

    def faults(self, stored: Sequence[Array] | None, seconds: float) -> list[str]:
        """Replay the seed, and return a description of each fault that was found.

        `stored` are the seed's gains from iteration 0 on, if this very code has made them. For a
        correct method the trial takes about `seconds`, or one iteration of one seed if that is
        longer.
        """
        with without_traces(load("", name, self._config_dir) for name in self._point.targets):
            suspect = self._screen(stored, time.monotonic() + seconds)
            return [] if suspect is None else self._diagnose(suspect)

    def _screen(self, stored: Sequence[Array] | None, deadline: float) -> int | None:
        """Return the first iteration at which a replay differs from the job, or None."""
        if stored is None:
            return self._first_difference([self.seed], self._gains(self._group(0)), deadline)
        if not self._is_single:
            return self._first_difference([self.seed], stored, deadline)
        # A seed that ran alone shows no mixing, so it is given company too, if there is time.
        # Company takes up to LEAST_GROUP times as long.
        early = deadline - (deadline - time.monotonic()) * LEAST_GROUP / (LEAST_GROUP + 1)
        suspect = self._first_difference([self.seed], stored, early)
        if suspect is None and time.monotonic() < early:
            suspect = self._first_difference(self._group(0), stored, deadline)
        return suspect

    def _first_difference(
        self, seeds: list[int], expected: Iterable[Array], deadline: float
    ) -> int | None:
        """Return the first iteration at which the middle seed's gain is unexpected, or None."""
        first_update = 0 if self._point.settings.priming else 1
        iteration = -1
        before = time.monotonic()
        try:
            for iteration, gains in enumerate(zip(self._gains(seeds), expected, strict=False)):
                if _distance(*gains) > SAME_GAIN:
                    return iteration
                now = time.monotonic()
                if iteration >= first_update and now + 2 * (now - before) > deadline:
                    break  # The next iteration may take twice as long, as a doubling epoch does.
                before = now
        except MnlqrError:  # It has run in the job, so it may only fail for this number of seeds.
            return iteration + 1
        return None

    def _diagnose(self, iteration: int) -> list[str]:
        """Return the faults that further replays up to that iteration show."""

        def replay(seeds: list[int], global_seed: int = 0) -> list[Array]:
            np.random.seed(global_seed)
            random.seed(global_seed)
            return list(itertools.islice(self._gains(seeds), iteration + 1))

        first = replay(self._group(0))
        if _differ(first, replay(self._group(0))):
            return [DOES_NOT_REPEAT]  # So no other replay can be compared.
        faults = [MIXES_SEEDS] if _differ(first, replay(self._group(1))) else []
        if _differ(first, replay(self._group(0), global_seed=1)):
            return [*faults, DOES_NOT_REPEAT]
        if faults or not self._has_same_data_alone():
            return faults
        # What is left is a generator with a fixed seed, whose numbers go by the place in the job.
        distances = [0.0, *map(_distance, first, replay([self.seed]))]
        jumps = (a <= ROUNDING and b > SAME_GAIN for a, b in itertools.pairwise(distances))
        return [DOES_NOT_REPEAT] if any(jumps) else []

    def _has_same_data_alone(self) -> bool:
        """Return whether the seed gets the same data alone as in a batch.

        A user's simulator may round differently for another number of rollouts, which is no fault
        of the method.
        """
        data = self._point.settings
        if not (data.has_data and (self._point.simulator or data.exploration)):
            return True
        sums = []
        for seeds in ([self.seed], self._group(0)):
            source = self._source(seeds)
            sums.append(source.batch(1, source.fixed_gains).true_squares()[len(seeds) // 2])
        return np.array_equal(sums[0], sums[1])

    def _group(self, number: int) -> list[int]:
        """Return a list of seeds with the tried one in its middle.

        The others differ from one `number` to the next.
        """
        others = [self.seed ^ (1 + number * self._size + k) for k in range(self._size - 1)]
        return [*others[: self._size // 2], self.seed, *others[self._size // 2 :]]

    def _source(self, seeds: list[int]) -> Source:
        return source_of(self._point, self._config_dir, seeds, self._threads)

    def _gains(self, seeds: list[int]) -> Iterator[Array]:
        """Yield the gains of the middle seed, from iteration 0 on."""
        learners = learners_of(self._point, self._point.true_system(), self._config_dir)
        with closing(self._source(seeds)) as source:
            snapshot = prime(begin(learners, len(seeds)), learners, source)
            while True:
                yield snapshot.states[self._method]["gain"][len(seeds) // 2].ravel().astype(float)
                if snapshot.iteration == self.iterations:
                    return
                snapshot = advance(snapshot, learners, source)


def _differ(left: Sequence[Array], right: Sequence[Array]) -> bool:
    return max(map(_distance, left, right)) > SAME_GAIN


def _distance(left: Array, right: Array) -> float:
    """Return the largest difference of two gains, relative to their largest entry.

    Two gains that have both diverged count as equal.
    """
    is_finite = [bool(np.isfinite(gain).all()) for gain in (left, right)]
    if not all(is_finite):
        return np.inf if any(is_finite) else 0.0
    largest = max(np.abs(left).max(), np.abs(right).max())
    return float(np.abs(left / largest - right / largest).max()) if largest else 0.0
