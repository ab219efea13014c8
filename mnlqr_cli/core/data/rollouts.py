"""Rollouts of any `Simulator`, in NumPy, under u = (K + U) y + ν.

They come in pieces of bounded size. Where a seed's rollouts and steps are cut does not depend on
the other seeds, and so neither do its sums.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.core.data.exploration import Exploration
from mnlqr_cli.core.data.pieces import Group, Piece
from mnlqr_cli.core.data.settings import DataSettings, Episode
from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.core.data.streams import Random, streams_of
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.support.process.blame import blaming, returned_array

MEMBERS = {"start": "x, random", "step": "state, u, random", "measure": "state, random"}
PIECE_FLOATS = 2_000_000  # of z: some thousand rollouts at once, where NumPy is fastest
STRETCH = 512  # steps of a piece, at most


def groups_of(
    simulator: Simulator,
    data: DataSettings,
    seeds: Array,
    episode: Episode,
    exploration: Exploration | None = None,
) -> list[Group]:
    """Return the seeds in groups, with as many in each as fit into a piece."""
    d = len(simulator.system.cost.H)
    steps = min(data.length(episode.iteration), STRETCH)
    rows = max(1, PIECE_FLOATS // (d * (steps + 1)))
    together = max(1, rows // data.M)

    def pieces(own: slice) -> Iterator[Piece]:
        for first in range(0, data.M, rows):
            rollouts = range(first, min(first + rows, data.M))
            yield from _rollouts(simulator, data, seeds, episode, exploration, own, rollouts)

    firsts = range(0, len(seeds), together)
    return [partial(pieces, slice(first, first + together)) for first in firsts]


def _rollouts(
    simulator: Simulator,
    data: DataSettings,
    seeds: Array,
    episode: Episode,
    exploration: Exploration | None,
    own: slice,
    rollouts: range,
) -> Iterator[Piece]:
    """Yield the pieces of those rollouts, for each of the seeds `seeds[own]`."""
    n, m = simulator.system.n, simulator.system.m
    shape = len(seeds[own]), len(rollouts)
    random, sensor = streams_of(seeds[own], episode.iteration, rollouts)
    plant = _Checked(simulator, shape[0] * shape[1])

    def for_each_rollout(matrices: Array) -> Array:
        stack = np.broadcast_to(matrices, (len(seeds), *matrices.shape[-2:]))
        return stack[own].repeat(len(rollouts), axis=0)

    if episode.start is None:
        x = data.r_x * (random.normal(n) if data.is_gaussian else random.ball(n))
        state = plant.start(x, random)
        y = plant.measure(state, sensor)
    else:
        carried = episode.start[own, rollouts.start : rollouts.stop].reshape(plant.rows, -1)
        state = carried[:, :-n].copy()
        y = carried[:, -n:]
    K = for_each_rollout(episode.gains)
    U = np.zeros((plant.rows, m, n))
    if data.r_U > 0:
        U = data.r_U * random.sphere(m * n).reshape(U.shape)
    feedback = _Product(K + U)
    colour = None if episode.roots is None else _Product(for_each_rollout(episode.roots))
    signal = None if exploration is None else exploration(random, m)
    earlier = 0 if episode.start is None else data.steps(episode.iteration - 1)

    length = data.length(episode.iteration)
    is_finite = np.ones(shape, bool)
    before: Array | float = np.nan
    for first in range(0, length, STRETCH):
        steps = min(STRETCH, length - first)
        # The axes are signals, seeds, time and rollouts, so that each step writes long rows.
        z = np.zeros((n + m, shape[0], steps + 1, shape[1]))
        true_x = np.empty((n, shape[0], steps, shape[1]))
        for time in range(steps):
            u = feedback.times(y)
            if data.ball_radius > 0:
                u += data.ball_radius * random.ball(m)
            if colour is not None:
                u += colour.times(random.normal(m))
            if signal is not None:
                u += signal(earlier + first + time)
            z[:n, :, time], z[n:, :, time] = y.T.reshape(n, *shape), u.T.reshape(m, *shape)
            true_x[:, :, time] = state[:, :n].T.reshape(n, *shape)
            state = plant.step(state, u, random)
            y = plant.measure(state, sensor)
        z[:n, :, steps] = y.T.reshape(n, *shape)
        # A plant can come back from an overflow. Its seed has diverged all the same.
        is_finite &= np.isfinite(z.sum(axis=(0, 2)) + true_x.sum(axis=(0, 2)))
        end = choose(is_finite, np.hstack([state, y]).reshape(*shape, -1), np.nan)
        yield Piece(
            seeds=own,
            rollouts=slice(rollouts.start, rollouts.stop),
            first_step=first,
            z=z.transpose(1, 3, 2, 0),
            end=end if first + steps == length else None,
            true_x=true_x.transpose(1, 3, 2, 0),
            U=U.reshape(*shape, m, n),
            before=before,
        )
        before = z[:, :, steps - 1].transpose(1, 2, 0)


class _Product:
    """A matrix for each rollout, (rollouts, r, c). Plain loops round all rollouts alike."""

    def __init__(self, matrices: Array) -> None:
        self._columns = matrices.T.copy()

    def times(self, vectors: Array) -> Array:
        """Return each rollout's matrix times its vector."""
        total = self._columns[0] * vectors[:, 0]
        for column, entry in zip(self._columns[1:], vectors.T[1:], strict=True):
            total += column * entry
        return total.T


class _Checked:
    """A simulator whose mistakes get a message."""

    def __init__(self, simulator: Simulator, rows: int) -> None:
        self._simulator = simulator
        self.rows = rows
        self._n = simulator.system.n

    def start(self, x: Array, random: Random) -> Array:
        """Return the simulator's first state, or refuse one of the wrong shape."""
        state = self._call("start", x, random)
        if state.ndim != 2 or len(state) != self.rows or state.shape[1] < self._n:
            raise self._wrong("start", state, f"{self._n} or more", "x, then any further entries")
        return state

    def step(self, state: Array, u: Array, random: Random) -> Array:
        """Return the simulator's next state, or refuse one of the wrong shape."""
        following = self._call("step", state, u, random)
        if following.shape != state.shape:
            raise self._wrong("step", following, state.shape[1], "that of the state from `start`")
        return following

    def measure(self, state: Array, random: Random) -> Array:
        """Return the simulator's measurement, or refuse one of the wrong shape."""
        y = self._call("measure", state.copy(order="K"), random)  # `y += e` must not move x.
        if y.shape != (self.rows, self._n):
            raise self._wrong("measure", y, self._n, "one entry for each state of the system")
        return y

    def _call(self, member: str, *arguments: Any) -> Array:
        name = f"{type(self._simulator).__name__}.{member}({MEMBERS[member]})"
        with blaming(name):
            result = getattr(self._simulator, member)(*arguments)
        return returned_array(name, result)

    def _wrong(self, member: str, result: Array, width: object, meaning: str) -> MnlqrError:
        return MnlqrError(
            f"{type(self._simulator).__name__}.{member} returned the shape {result.shape} for "
            f"{self.rows} rollouts. It must be ({self.rows}, {width}): {meaning}"
        )
