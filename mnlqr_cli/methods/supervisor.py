"""Going back to a gain that has worked, when a real loop shows a delay or a change."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.errors import counted
from mnlqr_cli.methods.watch import Watch
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.system import Cost

CHANGE_EVERY = 5  # transitions between two tests for a change
DELAY_EVERY = 25  # and for a delay, which is slower; at first, and after a change, it is 5 too
PROOF = 50  # transitions without a fault, after which the gain that began them has worked
KEPT_GAINS = 100  # of those, beside K0


class Fault(NamedTuple):
    status: str  # `delayed` or `changed`
    reason: str
    gain: Array  # to go back to


class Supervisor:
    def __init__(self, cost: Cost, K0: Array) -> None:
        self._watch, self._d = Watch(cost), len(cost.H)
        self._worked = [K0]  # oldest first
        self._on_trial = K0
        self._delay = 0
        # Transitions since the last test for each fault, the last change, and the trial's start:
        self._since = dict.fromkeys(("change test", "delay test", "change", "trial"), 0)

    @property
    def is_delayed(self) -> bool:
        return self._delay > 0

    def review(self, rows: Array, gain: Array) -> Fault | None:
        """Take in transitions (z, x₊) that were made while `gain` was the learner's."""
        self._watch.add(*np.hsplit(rows, [self._d]))
        for event in self._since:
            self._since[event] += len(rows)
        if not self._is_due("change test", CHANGE_EVERY):
            return None

        change = self._watch.change()
        if change:
            self._watch.keep_last(change.rows)
            self._since["change"] = 0
        is_early = self._since["change"] < 2 * DELAY_EVERY
        if self._is_due("delay test", CHANGE_EVERY if is_early else DELAY_EVERY):
            self._delay = self._watch.delay()
            if self._delay:
                reason = (
                    f"The inputs act {counted(self._delay, 'step')} late, which the method's model "
                    "leaves out. A gain that has worked is held. `mnlqr fit` designs for a delay."
                )
                return self._fault("delayed", reason)
        if change:
            reason = (
                f"The plant has changed: the last {change.rows} steps do not follow the model, and "
                f"cost {change.cost_ratio:.2g} times as much. Learning starts over from a gain "
                "that has worked."
            )
            return self._fault("changed", reason)

        if self._is_due("trial", PROOF):
            if not any(np.array_equal(self._on_trial, K) for K in self._worked):
                self._worked = [self._worked[0], *self._worked[1:][-KEPT_GAINS:], self._on_trial]
            self._on_trial = gain
        return None

    def _is_due(self, event: str, period: int) -> bool:
        if self._since[event] < period:
            return False
        self._since[event] = 0
        return True

    def _fault(self, status: str, reason: str) -> Fault:
        """With the last gain that has worked, and that the latest transitions show to be stable.

        If they show none to be, it is the least unstable. If they show nothing, it is the last.
        """
        radii, chosen = self._watch.radii(self._worked, self._delay), -1
        if radii is not None:
            # Halfway to the most stable one, since the fit to a few transitions is rough.
            chosen = np.flatnonzero(radii <= max(radii.min(), (1 + radii.min()) / 2))[-1]
        self._on_trial, self._since["trial"] = self._worked[chosen], 0
        return Fault(status, reason, self._worked[chosen])
