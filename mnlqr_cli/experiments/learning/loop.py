"""One iteration of an experiment: a batch of rollouts, and every learner's answer to it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose
from mnlqr_cli.core.data.source import SimulatedBatch, Source
from mnlqr_cli.core.scores.regret import Ledger
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiments.learning.hooks import first_state, flag
from mnlqr_cli.experiments.learning.timing import timed_update
from mnlqr_cli.experiments.store.checkpoint import Snapshot, load_checkpoint
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.methods.single import update_seeds
from mnlqr_cli.support.process.blame import blaming
from mnlqr_cli.support.process.machine import in_threads

_DIVERGED = int(Status.DIVERGED)


def begin(learners: dict[str, Learner], seeds: int) -> Snapshot:
    """Return the snapshot of the learners before they have seen any data."""
    return Snapshot(0, {name: first_state(learner, seeds) for name, learner in learners.items()})


def resumed(folder: Path, first: Snapshot, learners: dict[str, Learner]) -> Snapshot:
    """Return a job's checkpoint, or its `first` snapshot if it has none."""

    def restored(name: str, stored: State) -> State:
        return learners[name]._from_checkpoint(stored, first.states[name])

    return load_checkpoint(folder, first, restored)


def prime(
    first: Snapshot, learners: dict[str, Learner], source: Source, is_timed: bool = False
) -> Snapshot:
    """Return the snapshot of iteration 0, after the priming batch if the data mode has one.

    The priming adds nothing to the cost, and the plant's state restarts after it.
    """
    if source.data.priming:
        first = advance(replace(first, iteration=-1), learners, source, None, is_timed)
    totals = np.zeros((len(source.seeds), len(source.data.totals)))
    return Snapshot(0, first.states, None, totals if totals.size else None)


def advance(
    snapshot: Snapshot,
    learners: dict[str, Learner],
    source: Source,
    ledger: Ledger | None = None,
    is_timed: bool = False,
) -> Snapshot:
    """Return the snapshot after one more iteration.

    On a large system the learners' updates are as costly as the rollouts, so each seed then runs
    whole in a thread.
    """
    seeds = len(source.seeds)
    is_wide = source.is_wide(snapshot.iteration + 1)
    is_worth_it = is_wide and min(seeds, source.threads) > 1
    if not (is_worth_it and all(flag(each, "is_thread_safe") for each in learners.values())):
        return _advance(snapshot, learners, source, ledger, is_timed)
    singly = source.singly

    def advanced(seed: int) -> Snapshot:
        own = snapshot.of_seeds(slice(seed, seed + 1))
        return _advance(own, learners, singly[seed], ledger, is_timed)

    return Snapshot.joined(in_threads(advanced, seeds, source.threads))


def next_batch(snapshot: Snapshot, source: Source) -> SimulatedBatch:
    """Return the rollouts of the iteration after the snapshot's."""
    iteration = snapshot.iteration + 1
    name, steering = next(iter(snapshot.states.items()))
    if not (source.data.on_policy and iteration > 0):
        return source.batch(iteration, source.fixed_gains)
    exploration = _exploration(name, steering) if source.data.learner_explores else None
    return source.batch(iteration, steering["gain"], snapshot.x, exploration)


def _advance(
    snapshot: Snapshot,
    learners: dict[str, Learner],
    source: Source,
    ledger: Ledger | None,
    is_timed: bool,
) -> Snapshot:
    """Return the snapshot after one more iteration, with all of its seeds on this thread."""
    iteration = snapshot.iteration + 1
    batch = next_batch(snapshot, source)
    totals = snapshot.totals
    with np.errstate(all="ignore"):  # A seed that overflows is recorded, not warned of.
        updates = {}
        for name, learner in learners.items():
            with blaming(f"{type(learner).__name__}.update(state, batch)"):
                step = timed_update if is_timed else update_seeds
                updates[name] = step(learner, snapshot.states[name], batch)
        if ledger is not None:
            totals = totals + ledger.entries(batch.true_squares())
    runaway, x = batch.outcome()
    if totals is not None:
        totals = choose(runaway | ~np.isfinite(totals).all(axis=1), np.inf, totals)
    states = {
        name: settle(name, snapshot.states[name], update, runaway)
        for name, update in updates.items()
    }
    return Snapshot(iteration, states, x, totals)


def settle(name: str, before: State, update: State, runaway: Array) -> State:
    """Return a learner's next state, from its last one and the entries that it has changed.

    A seed that has diverged keeps that status for the rest of the run.
    """
    if not isinstance(update, dict):
        raise MnlqrError(f"{name}'s update returned {type(update).__name__}: it must return a dict")
    # C order, as after a checkpoint: the layout of an array can change how BLAS rounds.
    state = before | {key: np.ascontiguousarray(value) for key, value in update.items()}
    if np.shape(state["gain"]) != before["gain"].shape:
        raise MnlqrError(
            f"{name} returned a gain of shape {np.shape(state['gain'])}; "
            f"it must be (seeds, inputs, states) = {before['gain'].shape}"
        )
    diverged = runaway | (before["status"] == _DIVERGED) | ~all_finite(state["gain"])
    if diverged.any():
        state["gain"] = choose(diverged, np.nan, state["gain"])
        state["status"] = np.where(diverged, _DIVERGED, state["status"])
    return state


def _exploration(name: str, state: State) -> Array | None:
    """Return the checked covariance of ν that the learner asks for, or None."""
    if "exploration" not in state:
        return None
    covariance = state["exploration"]
    diverged = state["status"] == _DIVERGED
    m = state["gain"].shape[1]
    if covariance.shape != (len(diverged), m, m):
        raise MnlqrError(
            f"{name} returned an exploration of shape {covariance.shape}; it must be a covariance "
            f"for each seed, (seeds, inputs, inputs) = {(len(diverged), m, m)}"
        )
    if not all_finite(covariance[~diverged]).all():
        raise MnlqrError(f"{name} returned an exploration that is not finite")
    return covariance
