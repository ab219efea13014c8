"""The rollouts of one stored seed, simulated again.

The stored gains steer them. A learner runs only if it sets its own exploration, which no row holds.
"""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.source import SimulatedBatch, Source
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiments.learning.building import learners_of, source_of
from mnlqr_cli.experiments.learning.code.stored import running
from mnlqr_cli.experiments.learning.hooks import exploration_in, first_state
from mnlqr_cli.experiments.learning.loop import next_batch, settle
from mnlqr_cli.experiments.store.checkpoint import Snapshot
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.methods.base import Learner, State
from mnlqr_cli.support.process.blame import blaming
from mnlqr_cli.support.process.shared import one_blas_thread

SAME_GAIN = 1e-6  # relative: another processor changes the last digits


class Rollouts(NamedTuple):
    """The rollouts of one iteration.

    Each array is (M, T, ·), with an entry for each transition.
    """

    iteration: int
    x: Array  # the true states
    u: Array
    y: Array | None  # the measured states, if there is a sensor that may differ


def replay(
    folder: Path, plan: Plan, job: Job, seed: int, gains: Array, wanted: range
) -> Iterator[Rollouts]:
    """Yield the rollouts of the `wanted` iterations. `gains` are the stored ones, from row 0 on."""
    point = job.point
    data = job.point.settings
    point = replace(point, methods={point.method: point.methods[point.method]})
    first = (0 if data.priming else 1) if data.carries_states else wanted.start
    state: State | None = None
    x = None
    for stretch, version in plan.stretches(job):
        iterations = range(max(stretch.start, first), min(stretch.stop, wanted.stop))
        if not iterations:
            continue
        with running(folder, plan.code[version], point.targets), one_blas_thread():
            learner = None
            if data.learner_explores:
                learner = learners_of(point, point.true_system(), plan.code_folder)[point.method]
            state = state or (first_state(learner, 1) if learner else {})
            with closing(source_of(point, plan.code_folder, [seed], threads=1)) as source:
                for iteration in iterations:
                    steering = state | {"gain": gains[None, max(iteration - 1, 0)]}
                    batch = next_batch(Snapshot(iteration - 1, {point.method: steering}, x), source)
                    if iteration in wanted:
                        yield _recorded(iteration, batch, source)
                    is_last = iteration == wanted.stop - 1
                    if not is_last and learner and exploration_in(state) is not None:
                        state = _updated(point.method, learner, state, batch, gains[iteration])
                    x = batch.outcome().end if iteration else None  # The priming is not continued.


def _recorded(iteration: int, batch: SimulatedBatch, source: Source) -> Rollouts:
    y, u = np.split(batch.trajectories()[0, :, :-1], [source.system.n], axis=-1)
    if source.kernel is not None and source.system.sensor_std is None:
        return Rollouts(iteration, y, u, None)
    return Rollouts(iteration, batch.true_states()[0], u, y)


def _updated(
    name: str, learner: Learner, state: State, batch: SimulatedBatch, stored: Array
) -> State:
    """Return the learner's next state, whose gain must be the stored one."""
    with np.errstate(all="ignore"), blaming(f"{type(learner).__name__}.update(state, batch)"):
        state = settle(name, state, learner.update(state, batch), batch.outcome().diverged)
    if not np.abs(state["gain"][0] - stored).max() <= SAME_GAIN * np.abs(stored).max():
        raise MnlqrError(
            f"{name} no longer gives the stored gains, so its exploration cannot be replayed. "
            "`mnlqr rerun` says why, and makes a run that can be traced"
        )
    return state
