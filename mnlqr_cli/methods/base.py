"""What a learner is given, and what it must do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.systems.system import Cost, System
from mnlqr_cli.errors import unknown

State = dict[str, Array]


class Status(IntEnum):
    OK = 0
    HELD = 1  # the data do not support a new gain yet, so the last one stays
    NO_SOLUTION = 2  # the estimate's Riccati equation has no solution, so the last gain stays
    DIVERGED = 3  # the states or the gain overflowed; set by the runner, for good


@dataclass(frozen=True, eq=False)
class Tuning:
    beta0: float
    eta: float
    theta0: Array | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a learner knows, apart from its data."""

    cost: Cost
    K0: Array  # (m, n): the gain to start from, u = K0 x
    tuning: Tuning
    data: DataSettings | None = None  # None unless the data come from the simulator
    modes: Array | None = None  # (1 + k, n, d): [A, B] and each [Aᵢ, Bᵢ], if `needs_modes`
    system: System | None = None  # the true one, if `needs_system`


@dataclass(frozen=True, eq=False)
class Learner(ABC):
    """A method. A subclass's own fields are its options, which its YAML file sets.

    All that changes lives in the state: a dict of numeric arrays with at least `gain`, and
    optionally `status`. `start` gives it for one seed. In `update`, every array has a leading
    axis of seeds, and no seed may depend on another.

    With `data=fixed`, every update gets the same batch, and `batch.is_new` is true only in the
    first. With a discount, the cost of step t counts `problem.cost.discount` to the power t.

    With online data, the state may also have `exploration`: the covariance (m, m) of the Gaussian
    exploration of the next epoch, which then takes the place of the schedule's.
    """

    problem: Problem

    needs_modes: ClassVar[bool] = False
    needs_system: ClassVar[bool] = False  # With either, it is not ranked against those that learn.
    can_observe: ClassVar[bool] = True  # whether it can learn from data that another gain made
    metrics: ClassVar[tuple[str, ...]] = ()  # entries of the state, one number a seed, to be logged
    _ignores_discount: ClassVar[bool] = False  # If so, a run with a discount is refused.

    @property
    def is_thread_safe(self) -> bool:
        """Whether `update` may run for several seeds at once. Only our own are known to."""
        return type(self).__module__.startswith("mnlqr_cli.")

    def start(self) -> State:
        return {"gain": self.problem.K0}

    @abstractmethod
    def update(self, state: State, batch: Batch) -> State:
        """The state after one more batch. Leave the arrays of `state` as they are."""

    def estimated_dynamics(self, state: State) -> Array | None:
        """[Â, B̂] (S, n, d), for the metric `model_error`; None if it has no model of the mean."""
        return None

    def estimated_operator(self, state: State) -> Array | None:
        """Ê for the metric `moment_error`: the matrix from svec(zzᵀ) to svec E[x₊x₊ᵀ], (S, q, p).

        With None, `estimated_dynamics` gives it, as a model with no multiplicative noise.
        """
        return None

    def initial_state(self, seeds: int) -> State:
        """`start`, for each seed."""
        state = {"status": np.array(Status.OK, dtype=np.int8)} | self.start()
        return {key: np.repeat(np.asarray(v)[None], seeds, axis=0) for key, v in state.items()}

    def _from_checkpoint(self, stored: State, first: State) -> State:
        """Return a stored state in today's form. `first` is the state before any data."""
        return stored

    def _doubts_of_run(self, iterations: int, is_observer: bool) -> list[str]:
        """Return warnings about a run that is planned. Each goes on from the method's name."""
        return []


def accept(state: State, candidate: Array, status: Array) -> State:
    """The candidate gain where the status is OK, and the last gain elsewhere."""
    return {"gain": choose(status == Status.OK, candidate, state["gain"]), "status": status}


def check_choice(key: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise unknown(f"method.{key}", str(value), choices)
