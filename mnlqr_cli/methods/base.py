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
from mnlqr_cli.methods.revisions import is_built_in

State = dict[str, Array]
"""All that a learner keeps from one update to the next, by name. `Learner` lists the entries."""


class Status(IntEnum):
    """What an update has done with the gain. A learner may return it as the state's `status`.

    Attributes
    ----------
    OK
        The gain is new. It may still be unstable.
    HELD
        The data do not support a new gain yet, so the last one stays.
    NO_SOLUTION
        The estimate's Riccati equation has no solution, so the last gain stays.
    DIVERGED
        The states or the gain have overflowed. The runner sets this, and it ends the seed.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> class Waiting(mnlqr.SingleLearner):
    ...     def update(self, state, batch):
    ...         return {"status": mnlqr.Status.HELD}
    >>> mnlqr.run("iterations=1", method=Waiting).status.tolist()
    ['ok', 'held']
    """

    OK = 0
    HELD = 1
    NO_SOLUTION = 2
    DIVERGED = 3


@dataclass(frozen=True, eq=False)
class Tuning:
    """The paper's tuning, from the config group `tuning`. A learner has it in `problem.tuning`.

    Attributes
    ----------
    beta0 : float
        The β₀ of the method `pi`. A larger one trusts the first Q-function less.
    eta : float
        The step size of the method `pg`.
    theta0 : ndarray or None
        The svec of the first Q-function of `pi`. With None, it is derived from K0.
    """

    beta0: float
    eta: float
    theta0: Array | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a learner knows, apart from its data. A learner has it in `self.problem`.

    There are n states and m inputs.

    Attributes
    ----------
    cost : Cost
        The weights Q, R and N, and the discount.
    K0 : ndarray, (m, n)
        The gain to start from, for u = K0 x.
    tuning : Tuning
        The paper's β₀, θ₀ and step size.
    data : DataSettings or None
        How the data are gathered. It is None if they do not come from the simulator.
    modes : ndarray, (1 + k, n, n + m), or None
        [A, B], and then the k modes [Aᵢ, Bᵢ]. It is None unless the learner sets `needs_modes`.
    system : System or None
        The true system. It is None unless the learner sets `needs_system`.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> class Cheating(mnlqr.SingleLearner):
    ...     needs_system = True
    ...
    ...     def update(self, state, batch):
    ...         return {"gain": mnlqr.solve(self.problem.system).K}
    >>> mnlqr.run("iterations=1", method=Cheating).suboptimality.round(3).tolist()
    [0.123, 0.0]
    """

    cost: Cost
    K0: Array
    tuning: Tuning
    data: DataSettings | None = None
    modes: Array | None = None
    system: System | None = None


@dataclass(frozen=True, eq=False)
class Learner(ABC):
    """A method that updates all seeds at once. For one seed at a time, see `SingleLearner`.

    A subclass defines `update`, and usually `start`. Its own dataclass fields are its options.
    There are S seeds, n states and m inputs.

    All that changes lives in the *state*, which is a dict of numeric arrays. The runner saves it,
    so a checkpoint needs no code of yours. In `update`, each array has a first axis of seeds, and
    no seed may depend on another. Three entries have a fixed meaning:

    - `gain`, (S, m, n), is K for u = Kx. It is the only entry that is required.
    - `status`, (S,), holds a `Status`. It keeps its value until an update returns another.
    - `exploration`, (S, m, m), is the covariance of the Gaussian exploration in the next epoch.
      It counts only with online data, where it replaces the schedule.

    Attributes
    ----------
    problem : Problem
        The cost, K0, and all else that the method knows.
    needs_modes : bool
        Set it in a subclass to get `problem.modes`. The method is then not ranked.
    needs_system : bool
        Set it in a subclass to get `problem.system`. The method is then not ranked, and by
        default it gets no data.
    can_observe : bool
        Whether the method can learn from data that another method's gain has made.
    metrics : tuple of str
        Entries of the state, with one number for each seed, that become columns of the results.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> class Halving(mnlqr.Learner):
    ...     def update(self, state, batch):
    ...         return {"gain": state["gain"] / 2}
    >>> rows = mnlqr.run("iterations=1", "seed=range(3)", method=Halving)
    >>> rows.gain.iloc[-1]
    array([ 0.25 , -0.375])
    """

    problem: Problem

    needs_modes: ClassVar[bool] = False
    needs_system: ClassVar[bool] = False
    can_observe: ClassVar[bool] = True
    metrics: ClassVar[tuple[str, ...]] = ()
    _ignores_discount: ClassVar[bool] = False  # If so, a run with a discount is refused.

    @property
    def is_thread_safe(self) -> bool:
        """Whether several threads may call `update` at once. Only built-in methods say so."""
        return is_built_in(type(self).__module__)

    def start(self) -> State:
        """Return the state before any data. It is for one seed, and has no axis of seeds.

        Returns
        -------
        dict
            Numbers or arrays by name. By default that is `gain` alone, with the value K0.
        """
        return {"gain": self.problem.K0}

    @abstractmethod
    def update(self, state: State, batch: Batch) -> State:
        """Return the entries of the state that change with one more batch.

        Parameters
        ----------
        state : dict
            The state so far, with a first axis of seeds. Do not change its arrays in place.
        batch : Batch
            The new transitions of all seeds. With `data=fixed`, each update gets the same ones,
            and `batch.is_new` is true only in the first.

        Returns
        -------
        dict
            Arrays by name. An entry that is left out keeps its value. A gain that is not finite
            ends its seed.
        """

    def estimated_dynamics(self, state: State) -> Array | None:
        """Return the method's estimate of the mean dynamics, for the metric `model_error`.

        Parameters
        ----------
        state : dict
            The present state.

        Returns
        -------
        ndarray, (S, n, n + m), or None
            [Â, B̂] of each seed. By default it is None, for a method with no such model.
        """
        return None

    def estimated_operator(self, state: State) -> Array | None:
        """Return the method's estimate of the second moments' dynamics, for `moment_error`.

        Parameters
        ----------
        state : dict
            The present state.

        Returns
        -------
        ndarray, (S, svec_size(n), svec_size(n + m)), or None
            The matrix from svec(zzᵀ) to svec E[x₊x₊ᵀ], with z = (x, u). With None, the metric
            takes `estimated_dynamics` as a model with no multiplicative noise.
        """
        return None

    def initial_state(self, seeds: int) -> State:
        """Return the state that `start` gives, with a `status` and a first axis of seeds.

        Parameters
        ----------
        seeds : int
            The number of seeds.
        """
        state = {"status": np.array(Status.OK, dtype=np.int8)} | self.start()
        return {key: np.repeat(np.asarray(v)[None], seeds, axis=0) for key, v in state.items()}

    def _from_checkpoint(self, stored: State, first: State) -> State:
        """Return a stored state in today's form. `first` is the state before any data."""
        return stored

    def _doubts_of_run(self, system_name: str, iterations: int, is_observer: bool) -> list[str]:
        """Return warnings about a planned run. Each is a sentence whose subject is left out."""
        return []


def accept(state: State, candidate: Array, status: Array) -> State:
    """Return the candidate gain where the status is OK, and the last gain elsewhere."""
    return {"gain": choose(status == Status.OK, candidate, state["gain"]), "status": status}


def check_choice(key: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse an option whose value is none of the choices."""
    if value not in choices:
        raise unknown(f"method.{key}", str(value), choices)
