"""A learner that is fed by the user's own simulator or rig."""

from __future__ import annotations  # It keeps the signatures short in `help`.

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.settings import check_dimension
from mnlqr_cli.core.data.transitions import as_rows
from mnlqr_cli.core.systems.description import build_cost
from mnlqr_cli.core.systems.matrices import numbers
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.config.defaults import method_defaults, tuning_defaults
from mnlqr_cli.experiments.config.schema import check_seeds, checked, typed
from mnlqr_cli.experiments.learning import hooks
from mnlqr_cli.experiments.learning.building import build_learner, learner_class
from mnlqr_cli.experiments.learning.code.loading import forget_edited
from mnlqr_cli.experiments.learning.loop import settle
from mnlqr_cli.experiments.planning.systems import checked_theta0
from mnlqr_cli.methods.base import Learner, Problem, Status, Tuning
from mnlqr_cli.methods.parts import waiting
from mnlqr_cli.methods.parts.constants import ROWS_PER_SIGNAL
from mnlqr_cli.methods.reviewing import ReviewingLearner
from mnlqr_cli.methods.revisions import is_built_in
from mnlqr_cli.methods.sensing import SensingLearner
from mnlqr_cli.methods.single import update_seeds
from mnlqr_cli.rigs.online.supervisor import Fault, Supervisor

log = logging.getLogger(__name__)

_REASONS = {
    "ok": "the gain is the method's latest",
    "held": "the data do not support a new gain yet",
    "no_solution": "no gain stabilizes the estimated model, so the last gain stays",
    "diverged": "the method's gain is not finite",
}


class OnlineLearner:
    """Learns a gain for u = Kx from the transitions of your own simulator or rig.

    Start from a safe gain, and add exploration to the inputs. Each `update` is one iteration of the
    method. Fed the batches of a run, the learner gives that run's gains.

    No method allows for a delay, or for a plant that changes. So a watch looks for both. On an
    alarm, the learner forgets its data and goes back to a gain that has worked.

    Parameters
    ----------
    K0 : array_like, (m, n)
        The gain to start from, for m inputs and n states.
    method : str or subclass of Learner
        Any built-in method but `pg` and `si_modes`, or your own.
    Q, R : float or array_like
        The weights in the cost xᵀQx + uᵀRu + 2xᵀNu: a number, a diagonal or a matrix.
    N : array_like, (n, m), optional
        The cross weight.
    beta0 : float, default 2000
        The β₀ of the method `pi`. A larger one trusts the first Q-function less.
    theta0 : array_like, optional
        The svec of that first Q-function. By default it is derived from K0.
    seed : int
        The seed of the method's own random numbers.
    first_iteration : int, optional
        The number of the first update. By default it is 0, as for a run's priming, if the first
        batch is one trajectory, and else 1.
    watch : bool
        Whether to watch for a delay or a change of the plant.
    config_dir : str or Path, optional
        The folder that holds your own method, if `method` is its name.
    **options
        The method's options, such as `risk=1e-3`.

    Raises
    ------
    InputError
        If the method is unknown or needs the simulator, or an option is wrong.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> learner = mnlqr.OnlineLearner([[0.0]], "ce")
    >>> x, u = np.random.default_rng(0).normal(size=(2, 100, 1))
    >>> learner.update(x, u, 0.9 * x + 0.5 * u).round(2)
    array([[-0.62]])
    """

    def __init__(
        self,
        K0: Any,
        method: str | type[Learner] = "weighted_si",
        *,
        Q: Any = 1,
        R: Any = 1,
        N: Any = None,
        beta0: float | None = None,
        theta0: Any = None,
        seed: int = 0,
        first_iteration: int | None = None,
        watch: bool = True,
        config_dir: str | Path | None = None,
        **options: Any,
    ) -> None:
        K0 = np.atleast_2d(numbers(K0, "K0"))
        m, n = K0.shape
        check_dimension(n, m)
        tuned = {} if beta0 is None else {"beta0": checked("tuning.beta0", beta0)}
        tuned |= {} if theta0 is None else {"theta0": checked_theta0(theta0, n, m)}
        problem = Problem(build_cost(Q, R, n, m, N), K0, Tuning(**tuning_defaults() | tuned))
        if isinstance(method, type) and issubclass(method, Learner):
            kind = method
        else:
            forget_edited()
            folder = Path(config_dir) if config_dir else None
            options = method_defaults(method, folder) | options
            kind = learner_class(options, folder)
        self._learner = build_learner(kind, options, problem)
        self._seed = check_seeds(seed)[0]
        self._iteration = first_iteration
        if first_iteration is not None and typed("first_iteration", first_iteration, int) < 0:
            raise InputError("first_iteration must be 0 or more")
        self._restart(K0)

        self._supervisor = Supervisor(problem.cost, K0) if watch else None
        self._fault: Fault | None = None

    @property
    def gain(self) -> Array:
        """The present gain, (m, n), for u = Kx."""
        return np.array(self._state["gain"][0])

    @property
    def exploration(self) -> Array | None:
        """The covariance, (m, m), of the Gaussian exploration that the method asks for, or None."""
        covariances = hooks.exploration_in(self._state)
        return None if covariances is None else np.array(covariances[0])

    @property
    def status(self) -> str:
        """One of "ok", "held", "no_solution", "diverged", "delayed" and "changed". See `reason`."""
        if self._fault:
            return self._fault.status
        return "held" if len(self._waiting) else Status(self._state["status"][0]).name.lower()

    @property
    def reason(self) -> str:
        """The status, in words."""
        if self._fault:
            return self._fault.reason
        why = None
        if is_built_in(type(self._learner).__module__) and waiting.MISSING in self._state:
            why = waiting.REASONS.get(self._state[waiting.MISSING][0])
        reason = _REASONS[self.status]
        return f"{reason}: {why}" if why and self.status == "held" else reason

    @property
    def has_safe_gain(self) -> bool:
        """False if, after an alarm, no gain has shown itself stable. Then stop the rig."""
        return self._fault is None or self._fault.is_safe

    @property
    def metrics(self) -> dict[str, float]:
        """The latest value of each metric that the method logs, by name."""
        return {name: float(self._state[name][0]) for name in hooks.logged_metrics(self._learner)}

    def update(self, x: Any, u: Any, x_next: Any) -> Array:
        """Learn from one transition, or from a batch with one transition in each row.

        Parameters
        ----------
        x : array_like, (n,) or (T, n)
            The states.
        u : array_like, (m,) or (T, m)
            The inputs that were applied there, with their exploration.
        x_next : array_like, (n,) or (T, n)
            The states that followed.

        Returns
        -------
        ndarray, (m, n)
            The gain to use from now on.

        Raises
        ------
        InputError
            If a shape is wrong, or a value is not finite.
        """
        m, n = self.gain.shape
        parts = [_rows(x, "x", n), _rows(u, "u", m), _rows(x_next, "x_next", n)]
        if len({len(part) for part in parts}) > 1:
            raise InputError("x, u and x_next must have the same number of rows")
        rows = np.hstack(parts)
        with np.errstate(all="ignore"):
            is_alarm = self._supervisor is not None and self._is_alarm(self._supervisor, rows)
            if len(rows) and not is_alarm:
                self._learn(rows, is_single=len(rows) == 1 and np.ndim(x) < 2)
        return self.gain

    def _restart(self, K: Array) -> None:
        """Start the method over from K, with no data."""
        problem = self._learner.problem
        self._learner = replace(self._learner, problem=replace(problem, K0=K))
        self._state = hooks.first_state(self._learner, 1)
        self._waiting = self._latest = np.empty((0, 2 * problem.cost.n + problem.cost.m))
        # Weights are calibrated on the first batch, which must determine a model.
        is_weighted = isinstance(self._learner, ReviewingLearner | SensingLearner)
        self._least = ROWS_PER_SIGNAL * len(problem.cost.H) if is_weighted else 1

    def _learn(self, rows: Array, is_single: bool) -> None:
        """Hand the waiting transitions to the method as one batch, once there are enough."""
        self._waiting = np.vstack([self._waiting, rows])
        if is_single and len(self._waiting) < self._least:
            return
        z, x_next = np.split(self._waiting[None], [len(self._learner.problem.cost.H)], axis=2)
        if self._iteration is None:  # A run's iteration 0 is its priming, which is one trajectory.
            self._iteration = int((z[0, 1:, : x_next.shape[-1]] != x_next[0, :-1]).any())
        before = _earlier(self._waiting, self._latest, x_next.shape[-1])[None]
        batch = ArrayBatch(z, x_next, self._seed, self._iteration, before)
        self._latest = self._waiting
        update = update_seeds(self._learner, self._state, batch)
        self._state = settle(type(self._learner).__name__, self._state, update, np.array([False]))
        self._waiting = self._waiting[:0]
        self._least = 1
        self._iteration += 1
        if self._state["status"][0] in (Status.OK, Status.DIVERGED):
            self._fault = None

    def _is_alarm(self, supervisor: Supervisor, rows: Array) -> bool:
        """Return whether the loop shows a fault.

        If it does, the method starts over from a safe gain.
        """
        fault = supervisor.review(rows, self.gain) if self.status != "diverged" else None
        if fault is not None:
            last = self._fault
            if last is None or last.status != fault.status or last.is_safe != fault.is_safe:
                log.warning(fault.reason)
            self._fault = fault
            self._restart(fault.gain)
        return fault is not None or supervisor.is_delayed


def _earlier(rows: Array, latest: Array, n: int) -> Array:
    """Return for each row (z, x₊) the z of the row that ended at its x, or NaN if none did.

    A batch of trajectories has those itself. For single steps, they are in the `latest` batch.
    """
    before = np.full(rows[:, :-n].shape, np.nan)
    follows = (rows[1:, :n] == rows[:-1, -n:]).all(axis=1)
    if 2 * follows.sum() > len(rows):
        before[1:][follows] = rows[:-1, :-n][follows]
        return before
    for pool in (rows, latest):  # They may come in any order, as from several rigs at once.
        ends = {row[-n:].tobytes(): row[:-n] for row in pool if (row[:n] != row[-n:]).any()}
        for index, row in enumerate(rows):
            before[index] = ends.get(row[:n].tobytes(), np.nan)
        if np.isfinite(before).any():
            break
    return before


def _rows(value: Any, name: str, width: int) -> Array:
    rows = as_rows([value] if np.isscalar(value) else value, name)
    rows = rows.T if np.ndim(value) == 1 and width > 1 else rows
    if rows.shape[1] != width or not np.isfinite(rows).all():
        raise InputError(f"{name} must have {width} finite entries for each transition")
    return rows
