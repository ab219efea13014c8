"""Going back to a safe gain when a real loop shows a delay or a change."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import counted
from mnlqr_cli.rigs.online.watch import Watch

CHANGE_EVERY = 5  # transitions between two tests for a change
DELAY_EVERY = 25  # and for a delay, which is slower; at first, and after a change, it is 5 too
PROOF = 50  # A gain has worked once it has run for this many transitions in a row without a fault.
KEPT_GAINS = 100  # of those, beside K0


class Fault(NamedTuple):
    """An alarm: its status and reason, the gain to go back to, and whether that is shown stable."""

    status: str  # `delayed` or `changed`
    reason: str
    gain: Array  # to go back to
    is_safe: bool  # whether the latest transitions show that gain to be stable


class Supervisor:
    """The gains that have worked, and the choice among them when the watch raises an alarm."""

    def __init__(self, cost: Cost, K0: Array) -> None:
        self._watch = Watch(cost)
        self._d = len(cost.H)
        self._K0 = self._on_trial = K0
        self._worked: list[Array] = []  # oldest first
        self._delay = 0
        # Transitions since the last test for each fault, the last change, and the trial's start:
        self._since = dict.fromkeys(("change test", "delay test", "change", "trial"), 0)

    @property
    def is_delayed(self) -> bool:
        return self._delay > 0

    def review(self, rows: Array, gain: Array) -> Fault | None:
        """Take in transitions (z, x₊) made under `gain`, and return the fault they show, if any."""
        self._watch.add(*np.hsplit(rows, [self._d]))
        if not np.array_equal(gain, self._on_trial):
            self._on_trial, self._since["trial"] = gain, 0
        for event in self._since:
            self._since[event] += len(rows)
        fault = self._test() if self._is_due("change test", CHANGE_EVERY) else None
        if fault is None and self._since["trial"] >= PROOF and not self._has_worked(gain):
            self._worked = [*self._worked[-KEPT_GAINS:], gain]
        return fault

    def _test(self) -> Fault | None:
        """Run the tests that are due, and return the fault that they find, or None."""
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
                    "leaves out: `mnlqr fit` designs for a delay."
                )
                return self._fault("delayed", reason)
        if change:
            reason = (
                f"The plant has changed: the last {change.rows} steps do not follow the model, and "
                f"cost {change.cost_ratio:.2g} times as much. Learning starts over."
            )
            return self._fault("changed", reason)

        return None

    def _has_worked(self, gain: Array) -> bool:
        return any(np.array_equal(gain, K) for K in self._worked)

    def _is_due(self, event: str, period: int) -> bool:
        if self._since[event] < period:
            return False
        self._since[event] = 0
        return True

    def _fault(self, status: str, cause: str) -> Fault:
        """Return an alarm, with the gain to go back to.

        That is the last gain that has worked and that the latest steps show to be stable. K0 is the
        last resort. If the steps show no gain to be stable, the least unstable one is chosen.
        """
        gains = [self._K0, *self._worked]
        radii = self._watch.radii(gains, self._delay)
        chosen = -1
        if radii is not None:
            # Halfway to the most stable one, since the fit to a few transitions is rough.
            chosen = np.flatnonzero(radii <= max(radii.min(), (1 + radii.min()) / 2))[-1]
        is_safe = radii is not None and bool(radii[chosen] < 1)
        if not is_safe:
            fate = "No earlier gain is shown to be stable now, so the loop may be unstable."
        elif self._has_worked(gains[chosen]):
            fate = "It is back at a gain that has worked."
        else:
            fate = "It is back at K0, which the latest steps show to be stable."
        self._since["trial"] = 0
        return Fault(status, f"{cause} {fate}", gains[chosen], is_safe)
