"""One iteration of an experiment: a batch of rollouts, and every learner's answer to it."""

import numpy as np

from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.model.linalg import Array, all_finite, choose
from mnlqr_cli.store.checkpoint import Snapshot


def begin(learners: dict[str, Learner], seeds: int) -> Snapshot:
    return Snapshot(0, {name: learner.initial_state(seeds) for name, learner in learners.items()})


def advance(snapshot: Snapshot, learners: dict[str, Learner], simulator: Simulator) -> Snapshot:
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
