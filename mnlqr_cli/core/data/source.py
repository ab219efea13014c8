"""A simulator as a source of batches: on the kernel where it can be, and else in NumPy.

A seed's random numbers depend on (seed, iteration, rollout) alone. So a batch need not be stored:
each question that is put to it can run the very same rollouts again.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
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
    transitions_in,
)
from mnlqr_cli.core.data.exploration import BUILT_IN as EXPLORATIONS
from mnlqr_cli.core.data.exploration import Exploration
from mnlqr_cli.core.data.kernel import layout as kinds
from mnlqr_cli.core.data.kernel.passes import Kernel, Pass
from mnlqr_cli.core.data.pieces import Group, Outcome, Piece, Question, summed
from mnlqr_cli.core.data.rollouts import MEMBERS, groups_of
from mnlqr_cli.core.data.settings import DataSettings, Episode
from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.support.process.lazy import cached_property

WIDE_FROM = 21  # states and inputs: from here on, BLAS sums faster than the kernel
RECORD_FLOATS = 2_000_000  # of one rollout that the kernel records for BLAS
KEPT_FLOATS = 4_000_000  # a NumPy batch up to this size is kept for the next question


class Source:
    """A simulator, a data mode and a list of seeds, which give a batch for each iteration."""

    def __init__(
        self,
        simulator: Simulator,
        data: DataSettings,
        seeds: Sequence[int],
        threads: int = 1,
        exploration: Exploration | None = None,
    ) -> None:
        """Choose the kernel or NumPy. `exploration` is needed only for a user's function."""
        self.simulator = simulator
        self.system = simulator.system
        self.data = data
        self.seeds = np.array(seeds, dtype=np.int64)
        self.threads = threads
        if data.exploration and exploration is None:
            exploration = EXPLORATIONS[data.exploration](data.r_nu)
        self.exploration = exploration
        is_linear = all(
            getattr(type(simulator), name) is getattr(Simulator, name) for name in MEMBERS
        )
        is_compiled = is_linear and data.has_data and exploration is None
        self.kernel = Kernel(self.system, data, self.seeds, threads) if is_compiled else None

    def batch(
        self,
        iteration: int,
        gains: Array,
        start: Array | None = None,
        covariance: Array | None = None,
    ) -> "SimulatedBatch":
        """Return the rollouts under `gains` (S, m, n).

        They begin at `start`, where the last batch ended, or else at fresh states.

        `covariance` (S, m, m) is that of ν, in place of the schedule's.
        """
        first_seen = iteration if self.data.keeps_growing else 1
        episode = self.data.episode(first_seen, gains, start, covariance)
        kind = SimulatedBatch if self.kernel is None else CompiledBatch
        return (kind if self.data.has_data else EmptyBatch)(self, episode, iteration)

    def is_wide(self, iteration: int) -> bool:
        """Return whether the kernel only records the rollouts, and BLAS sums them."""
        d = self.system.n + self.system.m
        fits = d * (self.data.length(iteration) + 1) <= RECORD_FLOATS
        return self.kernel is not None and d >= WIDE_FROM and fits

    @cached_property
    def singly(self) -> list["Source"]:
        """A source for each seed alone."""
        return [
            Source(self.simulator, self.data, [seed], 1, self.exploration) for seed in self.seeds
        ]

    @cached_property
    def fixed_gains(self) -> Array:
        """The gain K0 for every seed, under which off-policy rollouts run."""
        assert self.system.K0 is not None
        return np.repeat(self.system.K0[None], len(self.seeds), axis=0)

    def close(self) -> None:
        """Stop any simulation that runs ahead."""
        if self.kernel is not None:
            self.kernel.close()


class SimulatedBatch:
    """A `Batch` of one iteration's rollouts. `true_squares` and `outcome` are for the runner."""

    def __init__(self, source: Source, episode: Episode, iteration: int) -> None:
        self._source = source
        self._episode = episode
        self._iteration = iteration
        self.is_new = iteration == episode.iteration
        self._outcome: Outcome | None = None
        self._moments: Moments | None = None
        self._linear: LinearMoments | None = None
        self.count = source.data.M * source.data.length(episode.iteration)
        self.linked = max(self.count - source.data.M, 0)

    def moments(self) -> Moments:
        self._moments = self._moments or self._sum_moments()
        return self._moments

    def linear_moments(self) -> LinearMoments:
        self._linear = self._linear or self._sum_linear()
        return self._linear

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        def sums(piece: Piece) -> Sums:
            return piece.batch.weighted_moments(weighting.of(piece.seeds))

        return WeightedMoments(*self._summed(sums))

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments:
        def sums(piece: Piece) -> Sums:
            first, *rest = piece.linked_batch.lagged_moments(weighting.of(piece.seeds))
            return *first, *rest

        return LaggedMoments.of(self._summed(sums))

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments:
        def sums(piece: Piece) -> Sums:
            first, *rest = piece.linked_batch.instrumented_moments(instruments.of(piece.seeds))
            return *first, *rest

        return InstrumentedMoments.of(self._summed(sums))

    def rollout_costs(self) -> RolloutCosts:
        H = self._source.system.cost.H
        return RolloutCosts(*self._summed(lambda piece: piece.rollout_costs(H)))

    def generators(self) -> list[np.random.Generator]:
        return generators_of(self._source.seeds, self._iteration)

    @property
    def state_count(self) -> int:
        return self._source.system.n

    def of_seed(self, place: int) -> "SimulatedBatch":
        """Return the batch of the seed at that place alone. Its axis of seeds has the length 1."""
        own = slice(place, place + 1)
        _, gains, start, roots = self._episode
        episode = self._episode._replace(
            gains=gains[own],
            start=None if start is None else start[own],
            roots=roots if roots is None or roots.ndim == 2 else roots[own],
        )
        return type(self)(self._source.singly[place], episode, self._iteration)

    def trajectories(self) -> Array:
        """Return z at each time: (S, M, T + 1, d). The last input is never drawn, and is zero."""
        source = self._source
        M = self._source.data.M
        z = np.empty((len(source.seeds), M, self.count // M + 1, len(source.system.cost.H)))

        def copy(piece: Piece) -> Sums:
            z[piece.seeds, piece.rollouts, piece.first_step :][:, :, : piece.z.shape[2]] = piece.z
            return ()

        self._summed(copy)
        return z

    def transitions(self) -> tuple[Array, Array]:
        return transitions_in(self.trajectories(), self.state_count)

    def true_states(self) -> Array:
        """Return x at the start of each transition, with no sensor's noise: (S, M, T, n).

        The kernel keeps no record of them, so this runs the same random numbers in NumPy.
        """
        source = self._source
        M = self._source.data.M
        x = np.empty((len(source.seeds), M, self.count // M, source.system.n))

        def copy(piece: Piece) -> Sums:
            steps = slice(piece.first_step, piece.first_step + piece.true_x.shape[2])
            x[piece.seeds, piece.rollouts, steps] = piece.true_x
            return ()

        summed(self._groups if source.kernel is None else self._in_numpy(), copy, keeps_ends=False)
        return x

    def true_squares(self) -> Array:
        """Return Σ zzᵀ of the true states, from which the rollouts' cost follows."""
        return self._summed(lambda piece: (piece.true_squares(),))[0]

    def outcome(self) -> Outcome:
        """Return which seeds have diverged, and where the rollouts ended."""
        if self._outcome is None:
            self._summed(lambda _: ())
        assert self._outcome is not None
        return self._outcome

    def _sum_moments(self) -> Moments:
        return Moments(*self._summed(lambda piece: piece.batch.moments()))

    def _sum_linear(self) -> LinearMoments:
        return LinearMoments(*self._summed(lambda piece: piece.batch.linear_moments()))

    def _summed(self, question: Question) -> Sums:
        """Return `question` summed over all pieces, and note the outcome."""
        # A user's class is not known to be safe in threads.
        threads = 1 if self._source.kernel is None else self._source.threads
        sums, self._outcome = summed(
            self._groups, question, self._source.data.carries_states, threads
        )
        return sums

    def _in_numpy(self) -> list[Group]:
        source = self._source
        return groups_of(
            source.simulator, source.data, source.seeds, self._episode, source.exploration
        )

    @cached_property
    def _groups(self) -> list[Group]:
        """The groups of pieces. Small ones from NumPy are kept, so that they are simulated once."""
        source = self._source
        if source.kernel is not None:
            return source.kernel.groups(self._episode)
        groups = self._in_numpy()
        if len(source.seeds) * self.count * (2 * source.system.n + source.system.m) > KEPT_FLOATS:
            return groups
        with np.errstate(all="ignore"):
            return [partial(iter, list(group())) for group in groups]


class EmptyBatch(SimulatedBatch):
    """The batch of `data=none`. It has no transitions, and fails if it is asked for any."""

    def outcome(self) -> Outcome:
        return Outcome(np.zeros(len(self._source.seeds), bool), None)

    def _summed(self, question: Question) -> Sums:
        raise MnlqrError(
            "the method has asked for transitions, and data=none has none. That is the default "
            "with needs_system: give data=off_policy"
        )


class CompiledBatch(SimulatedBatch):
    """The kernel sums as it goes, unless the system is wide."""

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        if self._is_wide:
            return super().weighted_moments(weighting)
        if weighting.mean is not None:
            return WeightedMoments(*self._run(kinds.RESIDUALS, weighting))
        cross = np.zeros((len(self._source.seeds), *self._source.system.mean.shape))
        return WeightedMoments(*(*self._run(kinds.WEIGHTED, weighting), cross))

    def lagged_moments(self, weighting: Weighting) -> LaggedMoments:
        if self._is_wide:
            return super().lagged_moments(weighting)
        return LaggedMoments.of(self._run(kinds.LAGGED, weighting))

    def instrumented_moments(self, instruments: Instruments) -> InstrumentedMoments:
        if self._is_wide:
            return super().instrumented_moments(instruments)
        return InstrumentedMoments.of(self._run(kinds.INSTRUMENTED, instruments))

    def rollout_costs(self) -> RolloutCosts:
        return RolloutCosts(*self._run(kinds.COSTS))

    def true_squares(self) -> Array:
        if self._source.system.sensor_std is None:
            return self.linear_moments().zz
        return LinearMoments.split(self._run(kinds.TRUE)[0], len(self._source.system.cost.H)).zz

    def outcome(self) -> Outcome:
        if self._outcome is None and not self._is_wide:
            self.moments()  # faster than recording
        return super().outcome()

    def _sum_moments(self) -> Moments:
        """Return the moments. Under the fixed K0, they have been simulated ahead."""
        source, episode = self._source, self._episode
        if self._is_wide:
            return super()._sum_moments()
        is_foreseen = source.data.keeps_growing and episode.gains is source.fixed_gains
        if source.data.on_policy or not is_foreseen:
            return Moments(*self._run(kinds.MOMENTS))
        sums, self._outcome = self._kernel.moments_ahead(episode).result(episode.iteration)
        return Moments(*sums)

    def _sum_linear(self) -> LinearMoments:
        if self._is_wide:
            return super()._sum_linear()
        return LinearMoments.split(self._run(kinds.LINEAR)[0], len(self._source.system.cost.H))

    def _run(self, kind: int, weighting: Weighting | Instruments | None = None) -> Sums:
        """Run the kernel for that kind of sums. Return them, and note the outcome."""
        run = Pass(self._kernel, kind, self._episode, weighting)
        sums, self._outcome = run.result(self._episode.iteration)
        return sums

    @property
    def _is_wide(self) -> bool:
        return self._source.is_wide(self._episode.iteration)

    @property
    def _kernel(self) -> Kernel:
        assert self._source.kernel is not None
        return self._source.kernel
