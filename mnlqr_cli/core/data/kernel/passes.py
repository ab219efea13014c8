"""Runs of the kernel: from an episode to its arguments, and from its output to sums."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import entries
from mnlqr_cli.core.data.arrays import CHUNK
from mnlqr_cli.core.data.batch import Instruments, Sums, Weighting
from mnlqr_cli.core.data.kernel.launch import Arguments, Launch, part_count, piece_bounds
from mnlqr_cli.core.data.kernel.layout import MOMENTS, TRAJECTORIES, Shape, layout
from mnlqr_cli.core.data.pieces import DIVERGED_NORM, Group, Outcome, Piece
from mnlqr_cli.core.data.settings import DataSettings, Episode
from mnlqr_cli.core.systems.system import NOISE_KINDS, System
from mnlqr_cli.support.process.lazy import cached_property

# The size of a pass that runs ahead of the learner. It keeps the threads busy in little memory.
AHEAD_TRANSITIONS = 2_000_000
AHEAD_FLOATS = 200_000

_NOTHING = np.zeros(0)


class Kernel:
    """The compiled simulator for one system, data mode and list of seeds."""

    def __init__(self, system: System, data: DataSettings, seeds: Array, threads: int) -> None:
        self.system = system
        self.data = data
        self.seeds = seeds
        self.threads = threads
        terms = system.terms.copy()
        modes = len(system.modes)
        if system.noise == "ellipsoid":  # The unit ball has the variance 1 / (modes + 2).
            terms[1 : 1 + modes] *= np.sqrt(modes + 2)
        self.matrices = np.append(terms, system.additive_root)
        self.shape = Shape(
            kind=MOMENTS,
            n=system.n,
            m=system.m,
            modes=modes,
            switches=len(system.switches),
            noise=NOISE_KINDS.index(system.noise),
            additive=bool(system.additive_root.any()),
            senses=system.sensor_std is not None,
            explores_in_ball=data.ball_radius > 0,
            explores_normally=data.episode(1, np.zeros((system.m, system.n))).roots is not None,
        )
        self._ahead: list[Pass] = []

    def groups(self, episode: Episode) -> list[Group]:
        """Return a group for each seed, which records its rollouts a few at a time."""
        M = self.data.M
        at_once = max(1, CHUNK // self.data.length(episode.iteration))

        def pieces(seed: int) -> Iterator[Piece]:
            for first in range(0, M, at_once):
                own = slice(first, first + at_once)
                run = Pass(self, TRAJECTORIES, episode, rollouts=range(seed * M, seed * M + M)[own])
                run.launch.finish()
                z = run.record[None]
                x = z[..., : self.system.n]  # With sensor noise, `TRUE` has the true sums.
                end = run.end[None, seed, own] if self.data.carries_states else x[:, :, -1]
                yield Piece(slice(seed, seed + 1), own, 0, z, end, x[:, :, :-1])

        return [partial(pieces, seed) for seed in range(len(self.seeds))]

    def moments_ahead(self, episode: Episode) -> "Pass":
        """Return the pass that has this iteration's moments.

        Off-policy data do not depend on the learner, so other threads simulate ahead.
        """
        self._ahead = [run for run in self._ahead if run.iterations.stop > episode.iteration]
        if self._ahead and episode.iteration not in self._ahead[0].iterations:
            self.close()
        while len(self._ahead) < 2:
            first = self._ahead[-1].iterations.stop if self._ahead else episode.iteration
            later = episode._replace(iteration=first)
            self._ahead.append(Pass(self, MOMENTS, later, iteration_count=self._ahead_count))
        return self._ahead[0]

    def close(self) -> None:
        """Stop the passes that run ahead."""
        while self._ahead:
            self._ahead.pop().launch.cancel()

    @cached_property
    def _ahead_count(self) -> int:
        """The number of iterations in a pass that runs ahead."""
        seeds = len(self.seeds)
        data = self.data
        floats = seeds * part_count(data.M) * layout(*self.shape[:3]).sums
        return max(1, min(AHEAD_TRANSITIONS // (seeds * data.M * data.T), AHEAD_FLOATS // floats))


class Pass:
    """One run of the kernel, for one kind of sums."""

    def __init__(
        self,
        kernel: Kernel,
        kind: int,
        episode: Episode,
        weighting: Weighting | Instruments | None = None,
        rollouts: range | None = None,
        iteration_count: int = 1,
    ) -> None:
        """Start the kernel.

        With `rollouts`, which are numbered through all seeds, it records only those, on this
        thread.
        """
        system = kernel.system
        data = kernel.data
        shape = kernel.shape._replace(kind=kind)
        n = system.n
        m = system.m
        d = system.n + system.m
        S = len(kernel.seeds)
        first, gains, start, roots = episode
        T = data.length(episode.iteration)
        carried = (S, data.M, 2 * n if shape.senses else n)
        self.iterations = range(first, first + iteration_count)
        self._layout = layout(kind, n, m)
        self._out = np.zeros((iteration_count, S, part_count(data.M), self._layout.sums + 1))
        self.end = np.empty(carried) if data.carries_states else _NOTHING
        if rollouts is None:
            self.record = _NOTHING
            pieces = piece_bounds(shape, iteration_count * S, data.M, T)
        else:
            self.record = np.zeros((len(rollouts), T + 1, d))
            pieces = np.array([rollouts.start, rollouts.stop])
        variances = means = _NOTHING
        if weighting is not None:
            variances = _shaped(weighting.variance, S, len(entries(d)[2]) + 1).copy()
            variances[:, :-1] *= entries(d)[2]
            means = _NOTHING if weighting.mean is None else -_shaped(weighting.mean, S, n, d)
        if isinstance(weighting, Instruments):
            rest = weighting.predictor, weighting.policy, weighting.carry
            means = np.hstack([each.reshape(S, -1) for each in (means, *rest)])
            means = _shaped(means, S, shape.mean_size)
        arguments = Arguments(
            matrices=kernel.matrices,
            probabilities=system.probabilities,
            degrees=system.degrees,
            sensor_std=_NOTHING if system.sensor_std is None else system.sensor_std,
            H=system.cost.H,
            tiles=self._layout.tiles,
            M=data.M,
            T=T,
            r_x=data.r_x,
            starts_normally=data.is_gaussian,
            r_nu=data.r_nu,
            r_U=data.r_U,
            seeds=kernel.seeds,
            seed_count=S,
            first_iteration=first,
            gains=_shaped(gains, S, m, n),
            roots=_NOTHING if roots is None else _shaped(roots, S, m, m),
            variances=variances,
            means=means,
            starts=start is not None,
            start=_NOTHING if start is None else _shaped(start, *carried),
            ends=data.carries_states,
            end=self.end,
            record=self.record,
            out=self._out,
            parts=part_count(data.M),
            pieces=pieces,
            piece_count=len(pieces) - 1,
        )
        self.launch = Launch(shape, arguments, kernel.threads)

    def result(self, iteration: int) -> tuple[Sums, Outcome]:
        """Return the layout's matrices for that iteration."""
        matrices, diverged = self._results
        index = iteration - self.iterations.start
        outcome = Outcome(diverged[index], self.end if len(self.end) else None)
        return tuple(matrix[index] for matrix in matrices), outcome

    @cached_property
    def _results(self) -> tuple[list[Array], Array]:
        """The layout's matrices, and which seeds have diverged, for each of the iterations."""
        self.launch.finish()
        with np.errstate(all="ignore"):
            total = self._out[:, :, 0]
            for part in range(1, self._out.shape[2]):
                total = total + self._out[:, :, part]
            return self._layout.unpack(total), ~(total[..., -1] < DIVERGED_NORM**2)


def _shaped(array: Array, *shape: int) -> Array:
    """Return the array in exactly that shape, since the kernel checks no bounds."""
    return array if array.shape == shape else np.broadcast_to(array, shape)
