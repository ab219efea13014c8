"""One iteration of an experiment: a batch of rollouts, and every learner's answer to it."""

import numpy as np

from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.machine import in_threads
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.model.linalg import Array, all_finite, choose
from mnlqr_cli.store.checkpoint import Snapshot


def begin(learners: dict[str, Learner], seeds: int) -> Snapshot:
    return Snapshot(0, {name: learner.initial_state(seeds) for name, learner in learners.items()})


def advance(snapshot: Snapshot, learners: dict[str, Learner], simulator: Simulator) -> Snapshot:
    """On a large system the learners' work counts too, so each seed goes to a thread whole."""
    seeds, is_safe = len(simulator.seeds), all(each.is_thread_safe for each in learners.values())
    if not (simulator.is_wide and is_safe and min(seeds, simulator.threads) > 1):
        return _advance(snapshot, learners, simulator)
    singly = simulator.singly

    def advanced(seed: int) -> Snapshot:
        own = slice(seed, seed + 1)
        states = {
            name: {k: v[own] for k, v in state.items()} for name, state in snapshot.states.items()
        }
        x = None if snapshot.x is None else snapshot.x[own]
        return _advance(Snapshot(snapshot.iteration, states, x), learners, singly[seed])

    parts = in_threads(advanced, seeds, simulator.threads)
    states = {
        name: {key: np.concatenate([part.states[name][key] for part in parts]) for key in state}
        for name, state in parts[0].states.items()
    }
    ends = [part.x for part in parts if part.x is not None]
    return Snapshot(snapshot.iteration + 1, states, np.concatenate(ends) if ends else None)


def _advance(snapshot: Snapshot, learners: dict[str, Learner], simulator: Simulator) -> Snapshot:
    gains = next(iter(snapshot.states.values()))["gain"]
    if not simulator.data.on_policy:
        gains = simulator.fixed_gains
    batch = simulator.batch(snapshot.iteration + 1, gains, snapshot.x)
    with np.errstate(all="ignore"):  # A seed that overflows is recorded, not warned of.
        updates = {
            name: learner.update(snapshot.states[name], batch) for name, learner in learners.items()
        }
    runaway, x = batch.outcome()
    states = {
        name: settle(name, snapshot.states[name], update, runaway)
        for name, update in updates.items()
    }
    return Snapshot(snapshot.iteration + 1, states, x)


def settle(name: str, before: State, update: State, runaway: Array) -> State:
    """The next state: what the learner changed, with diverged seeds marked for good."""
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


_DIVERGED = int(Status.DIVERGED)
