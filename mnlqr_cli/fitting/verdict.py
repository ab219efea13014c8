"""Whether a controller is shown stable: on all that the data allow, and on the model's rivals."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.estimation.intervals import affordable_draws
from mnlqr_cli.estimation.stability import Scrutiny
from mnlqr_cli.fitting.rivals import Rival
from mnlqr_cli.model.controller import Controller

DRAWS = 400
ALLOWED = 0.005  # the share of the draws that may be unstable
PLENTY = 5000  # transitions, beyond which more of the same is poor advice
CAUTION = 1.25  # they are spread this many times wider than the errors

ASSUMPTIONS = (
    "No log can show that its inputs are the commanded ones and not measurements, or that the "
    "plant is linear beyond the range logged. The verdict assumes both."
)


@dataclass(frozen=True, eq=False)
class Judge:
    estimate: Estimate
    rivals: list[Rival]
    drift: float  # see `rivals.drift`
    is_feedback_alone: bool  # see `Lags.is_feedback_alone`

    def scrutiny(self, controller: Controller) -> Scrutiny:
        frame, K = self.estimate.frame.under(controller)
        return Scrutiny(self.estimate, frame, K[None])

    def is_plausible(self, controller: Controller) -> bool:
        """Whether it is stable on the best fit and on its rivals, however uncertain the fit is."""
        holds = all(rival.holds(controller) for rival in self.rivals)
        return holds and bool(self.scrutiny(controller).is_stable[0])

    def reasons(self, controller: Controller) -> list[str]:
        """Why its stability is not shown, and what to record next. Empty if it is shown."""
        if self.is_feedback_alone:
            return [
                "The inputs follow from the states and their past, as under a controller with no "
                "exploration, so the log hardly shows what other inputs would do. Record again "
                "with random exploration added to every input."
            ]
        doubts = (rival.reason for rival in self.rivals if not rival.holds(controller))
        return [*islice(doubts, 1), *self._doubts_on_the_model(self.scrutiny(controller))]

    def _doubts_on_the_model(self, scrutiny: Scrutiny) -> list[str]:
        if not scrutiny.is_stable[0]:
            return [
                "It does not stabilize the model that fits the log best. If no controller does "
                "either, the inputs hardly reach an unstable motion, or their noise is too strong: "
                "record with stronger exploration, and log more of the state."
            ]
        count, spread = affordable_draws(scrutiny.frame.N, DRAWS), CAUTION * self.drift

        def unstable(of_mean: float, of_noise: float) -> float:
            return float(scrutiny.unstable_share(scrutiny.draws(count, of_mean, of_noise))[0])

        share = unstable(spread, spread)
        if share <= ALLOWED + 1e-9:
            return []
        fails = f"It fails on {np.ceil(100 * share):.0f}% of the plants that the data allow"
        more = "more, or " if self.estimate.regression.count < PLENTY else ""
        if self.drift > 1 and unstable(CAUTION, CAUTION) <= ALLOWED:
            return [
                f"{fails}, because the fit changes along the log {self.drift:.1f} times more than "
                "noise explains, as with friction, saturation or a wide range. Record nearer to "
                "the operating point."
            ]
        if unstable(spread, 0) > max(ALLOWED, share / 3):
            return [
                f"{fails}: A and B are too uncertain. Record {more}with stronger random "
                "exploration on every input."
            ]
        if not self.estimate.squares.is_separable[0]:
            return [
                f"{fails}: with so few levels of excitation, noise that grows with the input looks "
                "like additive noise. Record again with exploration of random size."
            ]
        return [
            f"{fails}: they leave open how much the noise grows with the states and inputs. "
            f"Record {more}with larger exploration of random size."
        ]
