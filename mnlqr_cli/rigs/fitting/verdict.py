"""Stage 4: the count of sampled plants that a controller stabilizes, and what to record next."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.estimation.check import Stability, check
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.estimation.plausible import PlausiblePlants, Stream
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.errors import counted
from mnlqr_cli.rigs.fitting.plants.models import Models
from mnlqr_cli.rigs.fitting.structures.structure import Structure

DRAWS = 400  # the worst of them lies about three standard errors out
SPREAD = 1.1  # standard errors: least squares makes slow modes look faster than they are
PLENTY = 5000  # transitions, beyond which more of the same is poor advice
UPPER_END = 0.95  # the share of the plants that lie below the end of a 90% interval
LARGEST_RADIUS = 16.0  # that is looked for: the states then grow fourfold in a step
BISECTIONS = 14  # enough to find a radius to three decimals

ASSUMPTIONS = (
    "No log can show that its inputs are the commanded ones and not measurements, or that the "
    "plant is linear beyond the range logged. The verdict assumes both."
)
LATE_INPUTS = (
    "Each state seems to follow from the input in its own row. If an input stands beside the state "
    "that it produced, read the log so with --delay -1. If it is feedback from that state, record "
    "again with stronger exploration."
)


class Count(NamedTuple):
    """On how many sampled plants a loop is mean-square stable.

    Attributes
    ----------
    stable : int
        The plants on which it is stable.
    plants : int
        All that were sampled from those that the data allow.
    """

    stable: int
    plants: int


@dataclass(frozen=True, eq=False)
class Verdict:
    """On which sampled plants a loop is stable, and why its stability is not shown."""

    stable: Array  # for each of the `check_plants`
    reasons: list[str]  # why stability is not shown; none if it is

    @property
    def count(self) -> Count:
        return Count(int(self.stable.sum()), len(self.stable))


def check_plants(models: Models) -> list[PlausiblePlants]:
    """Return the sampled plants of the check. They are the same in every call."""
    return models.draw(DRAWS, Stream.CHECK, SPREAD)


def judge(controller: Controller, models: Models) -> Verdict:
    """Return a controller's verdict.

    Stability is shown if the loop is stable on the best fit and on every sampled plant.
    """
    plausible = check_plants(models)
    on_best, *on_others = results = [check(plants, controller) for plants in plausible]
    stable = np.hstack([result.mean_square[0] for result in results])

    failed = [m for m, r in zip(models.others, on_others, strict=True) if not r.mean_square.all()]
    reasons = [_fails_on_other(failed[0].weighted.structure)] if failed else []
    if not Loops(*plausible[0].best_fit.closed(controller)).stable.all():
        reasons.append(
            "It does not stabilize the model that fits the log best. If no controller does "
            "either, the inputs hardly reach an unstable motion, or the noise is too strong: "
            "record with stronger exploration, and log more of the state."
        )
    elif not on_best.mean_square.all():
        reasons.append(_fails_on_best(models.best.estimate, on_best))
    return Verdict(stable, reasons)


def agreeing(
    interval: tuple[float, float], radius: float, gain: Controller, verdict: Verdict, models: Models
) -> tuple[float, float]:
    """Return the interval of a gain's spectral radius, so that it agrees with the verdict.

    The interval rests on the best model alone, and its upper end is extrapolated. The verdict has
    counted more plants. So if the end lies on the wrong side of 1, it moves to the check's own.
    """
    low, high = interval
    if not verdict.reasons and high >= 1:
        return low, _radius_of_share(1.0, radius, 1.0, gain, models)
    if verdict.stable.mean() < UPPER_END and high < 1:
        return low, _radius_of_share(UPPER_END, 1.0, LARGEST_RADIUS, gain, models)
    return interval


def _radius_of_share(
    share: float, low: float, high: float, gain: Controller, models: Models
) -> float:
    """Return the radius that this share of the check's plants stay below, by bisection."""
    plausible = check_plants(models)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        below = np.hstack([check(plants, gain, middle).mean_square[0] for plants in plausible])
        low, high = (low, middle) if below.mean() >= share else (middle, high)
    return (low + high) / 2


def _fails_on_other(structure: Structure) -> str:
    """Return the reason for a loop that fails on a structure other than the best."""
    if structure.is_late:
        return LATE_INPUTS
    return (
        f"The residuals do not rule out a model with {_in_words(structure)}, and the loop may be "
        "unstable on it. Friction or saturation can look like that too. Record with random "
        "exploration at every step, near the operating point, and log more of the state if you can."
    )


def _fails_on_best(estimate: Estimate, result: Stability) -> str:
    """Return the reason for a loop that fails on sampled plants of the best structure."""
    more = "more, or " if estimate.dynamics.count < PLENTY else ""
    # The mean dynamics are named if they cause a third of the failures.
    if (~result.of_mean).sum() >= (~result.mean_square).sum() / 3:
        if estimate.ranges:
            return (
                "The fit changes along the log more than noise explains, as with drift, friction "
                "or a wide range. Record nearer to the operating point, or use a part of the log."
            )
        return (
            f"A and B are too uncertain. Record {more}with stronger random exploration on every "
            "input."
        )
    if not estimate.variance.is_separable[0]:
        return (
            "With so few levels of excitation, noise that grows with the input looks like additive "
            "noise. Record again with exploration of random size."
        )
    return (
        "The data leave open how much the noise grows with the states and inputs. "
        f"Record {more}with larger exploration of random size."
    )


def _in_words(structure: Structure) -> str:
    parts = []
    if any(structure.delays):
        parts.append(f"a delay of {counted(max(structure.delays), 'step')}")
    if structure.C is not None:
        parts.append(f"sensor noise and {counted(structure.hidden, 'hidden state')}")
    elif structure.order:
        parts.append(f"a memory of {counted(structure.warm_up, 'step')}")
    return " and ".join(parts) or "no delay"
