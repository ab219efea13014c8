"""Reading the optional members of a learner.

A user's class may use any of these names for a purpose of its own, as for a function `metrics`.
So a member counts as ours only if it has the form that ours has.
"""

import dataclasses
import inspect
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.methods.base import Learner, State


def flag(learner: Learner | type[Learner], name: str) -> bool:
    """Return a learner's `needs_modes`, `can_observe` or `is_thread_safe`."""
    return bool(_value(learner, name))


def needs_system(kind: type[Learner]) -> bool:
    """Return whether the class declares that it sees the true system.

    An option of that name does not.
    """
    is_option = any(field.name == "needs_system" for field in dataclasses.fields(kind))
    return kind.needs_system is True and not is_option


def declared_metrics(learner: Learner) -> list[Any]:
    """Return a learner's `metrics` as a list."""
    names = _value(learner, "metrics")
    return list(names) if isinstance(names, tuple | list | set | dict) else [names] * bool(names)


def logged_metrics(learner: Learner) -> list[str]:
    """Return the entries of a learner's state that become columns."""
    state = learner.start()
    names = [name for name in declared_metrics(learner) if isinstance(name, str) and name in state]
    return list(dict.fromkeys(names))


def first_state(learner: Learner, seeds: int) -> State:
    """Return a learner's state at iteration 0, with a leading axis of seeds.

    That is `start` repeated for each seed, unless the class has an `initial_state` of its own.
    """
    try:
        state = learner.initial_state(seeds)
    except Exception:
        if _takes_seeds(learner.initial_state):
            raise
        state = {}
    is_state = isinstance(state, dict) and np.ndim(state.get("gain", 0)) == 3
    return state if is_state else Learner.initial_state(learner, seeds)


def exploration_in(state: State) -> Array | None:
    """Return the covariance of the exploration, (S, m, m), or None if the state has none."""
    seeds, m, _ = state["gain"].shape
    return state["exploration"] if np.shape(state.get("exploration", 0)) == (seeds, m, m) else None


def _takes_seeds(function: Any) -> bool:
    return callable(function) and list(inspect.signature(function).parameters) == ["seeds"]


def _value(learner: Learner | type[Learner], name: str) -> Any:
    """Return the value of an optional member of a learner.

    A user's class may have a function of the same name, for a purpose of its own. The value is then
    the one that the class would have inherited.
    """
    if not callable(value := getattr(learner, name)):
        return value
    kind = learner if isinstance(learner, type) else type(learner)
    inherited = (vars(base)[name] for base in kind.__mro__ if name in vars(base))
    value = next(each for each in inherited if not inspect.isroutine(each) and not callable(each))
    return value.__get__(learner) if isinstance(value, property) else value
