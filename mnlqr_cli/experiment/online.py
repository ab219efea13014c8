"""A learner that is fed by the user's own simulator or rig."""

from typing import Any

import numpy as np

from mnlqr_cli.data.batch import ArrayBatch
from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import as_rows
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiment.compose import Composer
from mnlqr_cli.experiment.learners import build_learner, learner_class
from mnlqr_cli.experiment.loop import settle
from mnlqr_cli.methods.base import Problem, Status, Tuning
from mnlqr_cli.methods.reviewing import ReviewingLearner, least_transitions
from mnlqr_cli.model.description import build_cost
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.matrices import numbers


class OnlineLearner:
    """Learns a gain for u = Kx from transitions as they come, starting from the stabilizing K0.

    `options` are the method's own, such as `risk=1e-3`.
    """

    def __init__(
        self,
        K0: Any,
        method: str = "weighted_si",
        *,
        Q: Any = 1,
        R: Any = 1,
        N: Any = None,
        beta0: float | None = None,
        **options: Any,
    ) -> None:
        K0 = np.atleast_2d(numbers(K0, "K0"))
        m, n = K0.shape
        check_dimension(n, m)
        tuned = {} if beta0 is None else {"tuning.beta0": beta0}
        config = Composer().compose({"method": method} | tuned).config
        problem = Problem(build_cost(Q, R, n, m, N), K0, Tuning(**config["tuning"]))
        self._method = method
        self._learner = build_learner(
            learner_class(config["method"]), config["method"] | options, problem
        )
        self._state = self._learner.initial_state(1)
        # Weights are calibrated on the first batch, so single transitions are saved up for it.
        self._least = least_transitions(n + m) if isinstance(self._learner, ReviewingLearner) else 1
        self._waiting = np.empty((0, 2 * n + m))

    @property
    def gain(self) -> Array:
        """The current K: (inputs, states)."""
        return np.array(self._state["gain"][0])

    @property
    def status(self) -> str:
        """`ok`, or why the gain is not new: `held`, `no_solution` or `diverged`."""
        return "held" if len(self._waiting) else Status(self._state["status"][0]).name.lower()

    def update(self, x: Any, u: Any, x_next: Any) -> Array:
        """Learn from one transition, or from a batch with one in each row. Returns the gain."""
        m, n = self.gain.shape
        parts = [_rows(x, "x", n), _rows(u, "u", m), _rows(x_next, "x_next", n)]
        if len({len(part) for part in parts}) > 1:
            raise InputError("x, u and x_next must have the same number of rows")
        self._waiting = np.vstack([self._waiting, np.hstack(parts)])
        if len(self._waiting) >= self._least:
            rows, self._waiting, self._least = self._waiting[None], self._waiting[:0], 1
            with np.errstate(all="ignore"):
                update = self._learner.update(self._state, ArrayBatch(*np.split(rows, [n + m], 2)))
            self._state = settle(self._method, self._state, update, np.array([False]))
        return self.gain


def _rows(value: Any, name: str, width: int) -> Array:
    rows = as_rows([value] if np.isscalar(value) else value, name)
    rows = rows.T if np.ndim(value) == 1 and width > 1 else rows
    if rows.shape[1] != width or not np.isfinite(rows).all():
        raise InputError(f"{name} must have {width} finite entries for each transition")
    return rows
