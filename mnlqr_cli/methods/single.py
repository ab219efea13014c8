"""Learners that are written for one seed, and the loop that runs them for many."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.data.single import SingleBatch, single_batches
from mnlqr_cli.errors import MnlqrError, quote
from mnlqr_cli.methods.base import Learner, State, Status
from mnlqr_cli.support.process.blame import blaming


@dataclass(frozen=True, eq=False)
class SingleLearner(Learner):
    """A method that is written for one seed. Its state and its batch have no axis of seeds.

    The runner calls `update` once for each seed and iteration. So the method can use SciPy or cvxpy
    as any script does, and it cannot mix up the seeds. All else is as in `Learner`: `self.problem`
    holds what the method knows, and a subclass's fields are its options.

    All that changes must live in the state, and not in `self`, which all seeds share.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> class Halving(mnlqr.SingleLearner):
    ...     def update(self, state, batch):
    ...         return {"gain": state["gain"] / 2}
    >>> mnlqr.run("iterations=1", method=Halving).gain.iloc[-1]
    array([ 0.25 , -0.375])
    """

    @abstractmethod
    def update(self, state: State, batch: SingleBatch) -> State:  # type: ignore[override]
        """Return the entries of the state that change with one more batch.

        Parameters
        ----------
        state : dict
            What `start` has given, with the changes of all earlier updates. It is a copy. Its
            `gain` is K, (m, n), for u = Kx.
        batch : SingleBatch
            This seed's new transitions.

        Returns
        -------
        dict
            Numbers or arrays by name. An entry that is left out keeps its value, except for
            `status`, which is then `Status.OK`.
        """


def update_seeds(learner: Learner, state: State, batch: Batch) -> State:
    """Return the update of any learner. The state and the batch have an axis of seeds."""
    if not isinstance(learner, SingleLearner):
        return learner.update(state, batch)
    call = f"{type(learner).__name__}.update(state, batch)"
    states: dict[int, State] = {}
    for place, own_batch in enumerate(single_batches(batch, len(state["gain"]))):
        if state["status"][place] == Status.DIVERGED:
            continue
        try:
            with blaming(call):
                update = learner.update(_of_seed(state, place), own_batch)
        except MnlqrError:
            if own_batch.has_diverged():  # SciPy refuses such data. The runner marks the seed.
                continue
            raise
        kept = {key: array[place] for key, array in state.items()}
        status = {"status": np.array(Status.OK, np.int8)}
        states[place] = kept | status | _checked(call, update, kept)
    return _stacked(call, states, state)


def estimate_of_seeds(learner: Learner, member: str, state: State) -> Any:
    """Return what `estimated_dynamics` or `estimated_operator` gives, with an axis of seeds."""
    estimate: Callable[[State], Any] = getattr(learner, member)
    if not isinstance(learner, SingleLearner):
        return estimate(state)
    own = [
        None if status == Status.DIVERGED else estimate(_of_seed(state, place))
        for place, status in enumerate(state["status"])
    ]
    known = [each for each in own if each is not None]
    if not known:
        return None
    unknown = np.full(np.shape(known[0]), np.nan)
    return np.array([unknown if each is None else each for each in own])


def _of_seed(state: State, place: int) -> State:
    return {key: array[place].copy() for key, array in state.items()}


def _checked(call: str, update: object, before: State) -> State:
    """Return the update as arrays of its own, since the learner may use its arrays again."""
    if not isinstance(update, dict):
        raise MnlqrError(
            f'{call} returned {type(update).__name__}: it must return a dict, as in {{"gain": K}}'
        )
    arrays = {}
    for key, value in update.items():
        try:
            arrays[key] = np.array(value)
            is_numeric = arrays[key].dtype.kind in "biufc"
        except ValueError:  # a list of arrays of different shapes
            is_numeric = False
        if not is_numeric:
            gist = " ".join(quote(value).split())
            raise MnlqrError(f"{call} returned {key}={gist}. It must be a number or an array")
    if "gain" in arrays and arrays["gain"].shape != before["gain"].shape:
        raise MnlqrError(
            f"{call} returned a gain of shape {arrays['gain'].shape}; "
            f"it must be (inputs, states) = {before['gain'].shape}"
        )
    return arrays


def _stacked(call: str, states: dict[int, State], before: State) -> State:
    """Return the states of all seeds as one. `states` lacks the seeds that have diverged."""
    stacked = {}
    for key in dict.fromkeys(key for state in states.values() for key in state):
        shapes = {state[key].shape if key in state else None for state in states.values()}
        if len(shapes) > 1:
            raise MnlqrError(
                f"{call} gave the seeds different shapes of {quote(key)}, or gave it only to some. "
                "Give it in start(), and let its shape depend on the iteration alone"
            )
        values: Array = np.array([state[key] for state in states.values()])
        stacked[key] = np.zeros((len(before["gain"]), *values.shape[1:]), values.dtype)
        if key in before and before[key].shape == stacked[key].shape:
            stacked[key] = before[key].astype(np.result_type(before[key], values))
        stacked[key][list(states)] = values
    return stacked
