"""One iteration of an experiment: a batch of rollouts, and every learner's answer to it."""

from dataclasses import replace

import numpy as np

from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiment.learning.hooks import first_state, flag
from mnlqr_cli.machine import in_threads
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.model.linalg import Array, all_finite, choose
from mnlqr_cli.model.regret import Ledger
from mnlqr_cli.store.checkpoint import Snapshot

_DIVERGED = int(Status.DIVERGED)


def begin(learners: dict[str, Learner], seeds: int) -> Snapshot:
    return Snapshot(0, {name: first_state(learner, seeds) for name, learner in learners.items()})


def prime(first: Snapshot, learners: dict[str, Learner], simulator: Simulator) -> Snapshot:
    """Iteration 0 of an online run. The priming costs nothing, and the state then restarts."""
    if simulator.data.priming:
        first = advance(replace(first, iteration=-1), learners, simulator)
    return Snapshot(0, first.states, None, np.zeros((len(simulator.seeds), 2)))


def advance(
    snapshot: Snapshot,
    learners: dict[str, Learner],
    simulator: Simulator,
    ledger: Ledger | None = None,
) -> Snapshot:
    """On a large system the learners' work counts too, so each seed goes to a thread whole."""
    seeds, is_wide = len(simulator.seeds), simulator.is_wide(snapshot.iteration + 1)
    is_worth_it = is_wide and min(seeds, simulator.threads) > 1
    if not (is_worth_it and all(flag(each, "is_thread_safe") for each in learners.values())):
        return _advance(snapshot, learners, simulator, ledger)
    singly = simulator.singly

    def advanced(seed: int) -> Snapshot:
        return _advance(snapshot.of_seed(seed), learners, singly[seed], ledger)

    return Snapshot.joined(in_threads(advanced, seeds, simulator.threads))


def _advance(
    snapshot: Snapshot, learners: dict[str, Learner], simulator: Simulator, ledger: Ledger | None
) -> Snapshot:
    iteration, (name, steering) = snapshot.iteration + 1, next(iter(snapshot.states.items()))
    if simulator.data.on_policy and iteration > 0:
        exploration = _exploration(name, steering) if simulator.data.is_online else None
        batch = simulator.batch(iteration, steering["gain"], snapshot.x, exploration)
    else:
        batch = simulator.batch(iteration, simulator.fixed_gains)

    totals = snapshot.totals
    with np.errstate(all="ignore"):  # A seed that overflows is recorded, not warned of.
        updates = {
            name: learner.update(snapshot.states[name], batch) for name, learner in learners.items()
        }
        if ledger is not None:
            totals = totals + ledger.entries(batch.linear_moments().zz)
    runaway, x = batch.outcome()
    if totals is not None:
        totals = choose(runaway | ~np.isfinite(totals).all(axis=1), np.inf, totals)
    states = {
        name: settle(name, snapshot.states[name], update, runaway)
        for name, update in updates.items()
    }
    return Snapshot(iteration, states, x, totals)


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


def _exploration(name: str, state: State) -> Array | None:
    if "exploration" not in state:
        return None
    covariance, diverged = state["exploration"], state["status"] == _DIVERGED
    m = state["gain"].shape[1]
    if covariance.shape != (len(diverged), m, m):
        raise MnlqrError(
            f"{name} returned an exploration of shape {covariance.shape}; it must be a covariance "
            f"for each seed, (seeds, inputs, inputs) = {(len(diverged), m, m)}"
        )
    if not all_finite(covariance[~diverged]).all():
        raise MnlqrError(f"{name} returned an exploration that is not finite")
    return covariance
