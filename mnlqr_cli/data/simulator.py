"""The true system as a source of batches, on the compiled kernel.

A seed's random numbers depend on (seed, iteration, rollout) alone. So a batch need not be stored:
each question put to it runs the kernel again on the very same transitions.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mnlqr_cli.data.batch import (
    CHUNK,
    ArrayBatch,
    LinearMoments,
    Moments,
    RolloutCosts,
    Sums,
    WeightedMoments,
    Weighting,
    generators_of,
    stacked,
    total,
)
from mnlqr_cli.data.kernel import layout as kinds
from mnlqr_cli.data.kernel.launch import Arguments, Launch, part_count, piece_bounds
from mnlqr_cli.data.kernel.layout import Shape, layout
from mnlqr_cli.data.settings import DataSettings
from mnlqr_cli.lazy import cached_property
from mnlqr_cli.machine import in_threads
from mnlqr_cli.model.linalg import Array, of_eigenvalues, square_root
from mnlqr_cli.model.svec import entries
from mnlqr_cli.model.system import System

DIVERGED_NORM = 1e30  # beyond it, sums of fourth powers are about to overflow
AHEAD_TRANSITIONS = 2_000_000
AHEAD_FLOATS = 200_000
WIDE_FROM = 21  # states and inputs
RECORD_FLOATS = 2_000_000

_NOTHING = np.zeros(0)


class Policy(NamedTuple):
    """What the rollouts of an iteration run under."""

    gains: Array  # (S, m, n)
    start: Array | None = None  # (S, M, n), or else fresh states
    roots: Array | None = None  # (S, m, m): of the exploration's covariance, online


class Simulator:
    def __init__(
        self, system: System, data: DataSettings, seeds: Sequence[int], threads: int = 1
    ) -> None:
        self.system, self.data, self.threads = system, data, threads
        self.seeds = np.array(seeds, dtype=np.int64)
        k, gaussian = len(system.modes), system.noise == "gaussian"
        # The kernel draws v in the unit ball, whose variance is 1 / (k + 2).
        modes = system.white_modes * (1 if gaussian else np.sqrt(k + 2))
        additive = square_root(system.additive_covariance)
        blocks = system.mean, modes, system.switches, additive
        self.matrices = np.concatenate([block.ravel() for block in blocks])
        sizes = system.n, system.m, k, len(system.switches)
        noises = gaussian, bool(additive.any()), data.r_nu > 0, data.is_online
        self.shape = Shape(kinds.MOMENTS, *sizes, *noises)
        self._ahead: list[Pass] = []

    def batch(
        self,
        iteration: int,
        gains: Array,
        start: Array | None = None,
        exploration: Array | None = None,
    ) -> "SimulatedBatch":
        """The rollouts under `gains` (S, m, n), from `start` (S, M, n) or from fresh states.

        Online, `exploration` (S, m, m) is ν's covariance, in place of the schedule's.
        """
        roots = None
        if self.data.is_online and exploration is not None:
            roots = of_eigenvalues(lambda values: np.sqrt(values.clip(min=0)), exploration)
        elif self.data.is_online:
            roots = self.data.deviation(iteration) * np.eye(self.system.m)
        kind = WideBatch if self.is_wide(iteration) else SimulatedBatch
        return kind(self, iteration, Policy(gains, start, roots))

    def is_wide(self, iteration: int) -> bool:
        """Whether BLAS sums faster than the kernel, and a rollout is short enough to be stored."""
        d = self.system.n + self.system.m
        return d >= WIDE_FROM and d * (self.data.length(iteration) + 1) <= RECORD_FLOATS

    @cached_property
    def singly(self) -> list["Simulator"]:
        """One for each seed."""
        return [Simulator(self.system, self.data, [seed]) for seed in self.seeds]

    @cached_property
    def fixed_gains(self) -> Array:
        """K0 for every seed: what off-policy rollouts run under."""
        assert self.system.K0 is not None
        return np.repeat(self.system.K0[None], len(self.seeds), axis=0)

    def close(self) -> None:
        while self._ahead:
            self._ahead.pop().launch.cancel()

    def moments_ahead(self, iteration: int) -> "Pass":
        """Off-policy data need not wait for the learner: other threads simulate meanwhile."""
        self._ahead = [run for run in self._ahead if run.iterations.stop > iteration]
        if self._ahead and iteration not in self._ahead[0].iterations:
            self.close()
        while len(self._ahead) < 2:
            first = self._ahead[-1].iterations.stop if self._ahead else iteration
            iterations = range(first, first + self._ahead_count)
            self._ahead.append(Pass(self, kinds.MOMENTS, iterations, Policy(self.fixed_gains)))
        return self._ahead[0]

    @cached_property
    def _ahead_count(self) -> int:
        seeds, data = len(self.seeds), self.data
        floats = seeds * part_count(data.M) * layout(*self.shape[:3]).sums
        return max(1, min(AHEAD_TRANSITIONS // (seeds * data.M * data.T), AHEAD_FLOATS // floats))


class Pass:
    """One run of the kernel for one kind of sums. Its results have an axis of iterations."""

    def __init__(
        self,
        simulator: Simulator,
        kind: int,
        iterations: range,
        policy: Policy,
        weighting: Weighting | None = None,
        rollouts: range | None = None,
    ) -> None:
        """`rollouts`, numbered through all seeds, makes it a pass of those, on this thread."""
        system, data, seeds = simulator.system, simulator.data, simulator.seeds
        n, d, S = system.n, system.n + system.m, len(seeds)
        (gains, start, roots), T = policy, data.length(iterations.start)
        shape = simulator.shape._replace(kind=kind)
        self.iterations = iterations
        self._layout = layout(kind, n, system.m)
        self._out = np.zeros((len(iterations), S, part_count(data.M), self._layout.sums + 1))
        self.end = np.empty((S, data.M, n)) if data.carries_states else _NOTHING
        recording = kind == kinds.TRAJECTORIES
        self.record = (
            np.zeros((len(rollouts or range(S * data.M)), T + 1, d)) if recording else _NOTHING
        )
        variances = means = _NOTHING
        if weighting is not None:
            variances = _shaped(weighting.variance, S, len(entries(d)[2]) + 1).copy()
            variances[:, :-1] *= entries(d)[2]
            means = _NOTHING if weighting.mean is None else -_shaped(weighting.mean, S, n, d)
        pieces = piece_bounds(shape, len(iterations) * S, data.M, T)
        pieces = pieces if rollouts is None else np.array([rollouts.start, rollouts.stop])
        arguments = Arguments(
            matrices=simulator.matrices,
            probabilities=system.probabilities,
            H=system.cost.H,
            tiles=self._layout.tiles,
            M=data.M,
            T=T,
            r_x=data.r_x,
            r_nu=data.r_nu,
            r_U=data.r_U,
            seeds=seeds,
            seed_count=S,
            first_iteration=iterations.start,
            gains=_shaped(gains, S, system.m, n),
            roots=_NOTHING if roots is None else _shaped(roots, S, system.m, system.m),
            variances=variances,
            means=means,
            starts=start is not None,
            start=_NOTHING if start is None else _shaped(start, S, data.M, n),
            ends=data.carries_states,
            end=self.end,
            record=self.record,
            out=self._out,
            parts=part_count(data.M),
            pieces=pieces,
            piece_count=len(pieces) - 1,
        )
        self.launch = Launch(shape, arguments, simulator.threads)

    @cached_property
    def results(self) -> tuple[list[Array], Array]:
        """The layout's matrices, and which seeds' states ran away."""
        self.launch.finish()
        with np.errstate(all="ignore"):
            total = self._out[:, :, 0]
            for part in range(1, self._out.shape[2]):
                total = total + self._out[:, :, part]
            return self._layout.unpack(total), ~(total[..., -1] < DIVERGED_NORM**2)


class SimulatedBatch:
    """A `Batch` of one iteration's rollouts. It keeps the truth to itself."""

    def __init__(self, simulator: Simulator, iteration: int, policy: Policy) -> None:
        self._simulator, self._iteration, self._policy = simulator, iteration, policy
        self._last: Pass | None = None
        self._moments: Moments | None = None
        self._linear: LinearMoments | None = None
        self.count = simulator.data.M * simulator.data.length(iteration)

    def moments(self) -> Moments:
        if self._moments is None:
            if (
                not self._simulator.data.on_policy
                and self._policy.gains is self._simulator.fixed_gains
            ):
                self._last = self._simulator.moments_ahead(self._iteration)
            else:
                self._run(kinds.MOMENTS)
            self._moments = Moments(*self._sums())
        return self._moments

    def linear_moments(self) -> LinearMoments:
        if self._linear is None:
            self._run(kinds.LINEAR)
            self._linear = LinearMoments.split(self._sums()[0], len(self._simulator.system.cost.H))
        return self._linear

    def generators(self) -> list[np.random.Generator]:
        return generators_of(self._simulator.seeds, self._iteration)

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        if weighting.mean is not None:
            self._run(kinds.RESIDUALS, weighting)
            return WeightedMoments(*self._sums())
        self._run(kinds.WEIGHTED, weighting)
        G, C, Y, regressors, residuals = self._sums()
        cross = np.zeros((len(G), *self._simulator.system.mean.shape))
        return WeightedMoments(G, C, Y, regressors, residuals, cross)

    def rollout_costs(self) -> RolloutCosts:
        self._run(kinds.COSTS)
        return RolloutCosts(*self._sums())

    def trajectories(self) -> Array:
        """z at each time: (S, M, T + 1, d). The last input is never drawn, and is zero."""
        run = self._run(kinds.TRAJECTORIES)
        self._sums()
        return run.record.reshape(len(self._simulator.seeds), -1, *run.record.shape[1:])

    def transitions(self) -> tuple[Array, Array]:
        z = self.trajectories()
        x_next = z[:, :, 1:, : self._simulator.system.n]
        return z[:, :, :-1].reshape(len(z), self.count, -1), x_next.reshape(len(z), self.count, -1)

    def outcome(self) -> tuple[Array, Array | None]:
        """Which seeds diverged, and the states from which the next batch goes on, if it does."""
        if self._last is None:
            self.moments()
        assert self._last is not None
        diverged = self._last.results[1][self._iteration - self._last.iterations.start]
        return diverged, self._last.end if self._simulator.data.carries_states else None

    def _run(self, kind: int, weighting: Weighting | None = None) -> Pass:
        iterations = range(self._iteration, self._iteration + 1)
        self._last = Pass(self._simulator, kind, iterations, self._policy, weighting)
        return self._last

    def _sums(self) -> list[Array]:
        assert self._last is not None
        index = self._iteration - self._last.iterations.start
        return [matrix[index] for matrix in self._last.results[0]]


class WideBatch(SimulatedBatch):
    """For large systems, the kernel only records a few rollouts at a time, and BLAS sums them."""

    _outcome: tuple[Array, Array | None] | None = None

    def moments(self) -> Moments:
        if self._moments is None:
            self._moments = Moments(*self._summed(lambda _, batch: batch.moments()))
        return self._moments

    def linear_moments(self) -> LinearMoments:
        if self._linear is None:
            self._linear = LinearMoments(*self._summed(lambda _, batch: batch.linear_moments()))
        return self._linear

    def weighted_moments(self, weighting: Weighting) -> WeightedMoments:
        sums = self._summed(lambda seed, batch: batch.weighted_moments(weighting.of(seed)))
        return WeightedMoments(*sums)

    def outcome(self) -> tuple[Array, Array | None]:
        if self._outcome is None and self._last is None:
            self._summed(lambda *_: ())
        return self._outcome or super().outcome()

    def _summed(self, sums: Callable[[int, ArrayBatch], Sums]) -> Sums:
        simulator, data, n = self._simulator, self._simulator.data, self._simulator.system.n
        S, iterations = len(simulator.seeds), range(self._iteration, self._iteration + 1)
        at_once, reach = max(1, CHUNK // data.length(self._iteration)), np.zeros(S)
        end = np.empty((S, data.M, n)) if data.carries_states else None

        def chunks(seed: int) -> Iterator[Sums]:
            for first in range(0, data.M, at_once):
                rollouts = range(seed * data.M, (seed + 1) * data.M)[first : first + at_once]
                run = Pass(simulator, kinds.TRAJECTORIES, iterations, self._policy, None, rollouts)
                run.launch.finish()
                z, x_next = run.record[:, :-1], run.record[:, 1:, :n]
                reach[seed] += (x_next[:, -1] ** 2).sum()
                if end is not None:
                    end[seed, first : first + at_once] = x_next[:, -1]
                batch = ArrayBatch(z.reshape(1, -1, z.shape[-1]), x_next.reshape(1, -1, n))
                yield tuple(part[0] for part in sums(seed, batch))

        def of(seed: int) -> Sums:
            with np.errstate(all="ignore"):
                return total(chunks(seed))

        result = stacked(in_threads(of, S, simulator.threads))
        self._outcome = ~(reach < DIVERGED_NORM**2), end
        return result


def _shaped(array: Array, *shape: int) -> Array:
    """The kernel checks no bounds, so every array is held to its shape here."""
    return array if array.shape == shape else np.broadcast_to(array, shape)
