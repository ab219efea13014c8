"""Stage 4: the count of plausible plants that a controller stabilizes, and what to record next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.estimation.check import Stability, check
from mnlqr_cli.estimation.plausible import PlausiblePlants
from mnlqr_cli.fitting.model import Model
from mnlqr_cli.fitting.structures.structure import Structure
from mnlqr_cli.model.controller import Controller

DRAWS = 400
SPREAD = 1.1  # standard errors: least squares makes slow modes look faster than they are
PLENTY = 5000  # transitions, beyond which more of the same is poor advice

ASSUMPTIONS = (
    "No log can show that its inputs are the commanded ones and not measurements, or that the "
    "plant is linear beyond the range logged. The verdict assumes both."
)


class Count(NamedTuple):
    stable: int
    plants: int  # that the data allow


@dataclass(frozen=True)
class Verdict:
    count: Count
    reasons: list[str]  # why stability is not shown; none if it is


def judge(
    controller: Controller, models: Sequence[Model], plausible: Sequence[PlausiblePlants]
) -> Verdict:
    """Stability is shown if the loop is stable on every plant."""
    results = [check(plants, controller) for plants in plausible]
    stable = np.hstack([result.mean_square[0] for result in results])
    reasons = [
        _fails_on_other(model)
        for model, result in zip(models[1:], results[1:], strict=True)
        if not result.mean_square.all()
    ][:1]
    if not results[0].mean_square.all():
        reasons.append(_fails_on_best(controller, models[0], plausible[0], results[0]))
    return Verdict(Count(int(stable.sum()), len(stable)), reasons)


def _fails_on_other(model: Model) -> str:
    if model.objection:
        return model.objection
    return (
        f"The residuals do not rule out a model with {in_words(model.weighted.structure)}, and the "
        "loop may be unstable on it. Friction or saturation can look like that too. Record with "
        "random exploration at every step, near the operating point, and log more of the state if "
        "you can."
    )


def _fails_on_best(
    controller: Controller, model: Model, plausible: PlausiblePlants, result: Stability
) -> str:
    estimate = model.estimate
    more = "more, or " if estimate.dynamics.count < PLENTY else ""
    if not check(plausible.best_fit, controller).mean_square.all():
        return (
            "It does not stabilize the model that fits the log best. If no controller does "
            "either, the inputs hardly reach an unstable motion, or the noise is too strong: "
            "record with stronger exploration, and log more of the state."
        )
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


def in_words(structure: Structure) -> str:
    parts = []
    if any(structure.delays):
        parts.append(f"a delay of {max(structure.delays)} steps")
    if structure.C is not None:
        parts.append(f"sensor noise and {structure.hidden} hidden states")
    elif structure.order:
        parts.append(f"a memory of {structure.warm_up} steps")
    return " and ".join(parts) or "no delay"
