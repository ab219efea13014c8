"""Warnings of a servo that is slow beside its plant, or beside a well-tuned PI loop."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.errors import counted, quote
from mnlqr_cli.rigs.fitting.assessment.behaviour import own_steps, steps_until
from mnlqr_cli.rigs.fitting.assessment.response import MOST_STEPS, SETTLED, ClosedLoop
from mnlqr_cli.rigs.fitting.design.loop import Loop, step_response
from mnlqr_cli.rigs.fitting.design.observer import Observer

FAR_SLOWER = 3.0  # times another settling time
HARDLY_FASTER = 0.75  # times the plant's settling time: the feedback then does little
QUICK = 30  # steps: a loop that settles sooner is never called slow
DEAD_TIMES = 8.0  # in which a PI loop with Skogestad's tuning has settled
LEAST_GAIN = 0.5  # of the mean gain. Where a gain is lower still, its own warning says so.


def warnings_of_speed(
    closed: ClosedLoop, linear: Observer, states: list[str], has_default_weights: bool
) -> Iterator[str]:
    """Yield a warning for each tracked state that follows its setpoint slowly.

    Only a stable plant has a speed of its own. A user who has chosen the weights is told of a loop
    that is far slower than the plant, and not of one that could merely be faster.
    """
    plant = closed.plausible[0].best_fit
    servo = closed.servo
    A, B = np.split(plant.plants.mean[0, 0], [plant.plants.N], axis=1)
    if not spectral_radius(A) ** MOST_STEPS < SETTLED:
        return
    responses = step_response(A, B @ servo.holding_inputs, np.eye(len(A))[servo.track])
    alone = np.diagonal(responses, axis1=1, axis2=2)

    usual = slowest = _settling(own_steps(Loop(plant, linear), closed))
    where = ""
    if (gains := plant.imperfections.gain_range) is not None:
        loop = Loop(replace(plant, input_scales=gains[0].clip(min=LEAST_GAIN)[None]), linear)
        if loop.is_stable:
            slowest = _settling(own_steps(loop, closed))
            where = " where the gain is low"

    for i, of_plant in enumerate(_settling(alone)):
        opening = f"The servo is slow: {quote(states[servo.track[i]])} settles after"
        dead_time = _dead_time(alone[:, i])
        allowed = max(QUICK, HARDLY_FASTER * of_plant, FAR_SLOWER * DEAD_TIMES * dead_time)
        if usual[i] > max(QUICK, FAR_SLOWER * of_plant):
            yield (
                f"{opening} {usual[i]:,} steps, and the plant alone after {of_plant:,}. Try a "
                "smaller --R. If that does not help, the model is too uncertain: record more."
            )
        elif has_default_weights and slowest[i] > allowed:
            yield (
                f"{opening} {slowest[i]:,} steps{where}, and the plant alone after {of_plant:,}. "
                f"Its dead time of about {counted(round(dead_time), 'step')} allows a far faster "
                "loop, but the default weights spare the input. Try a smaller --R."
            )


def _settling(steps: Array) -> Array:
    """Return when each response (T, p) to a unit step stays within 2% of it."""
    return steps_until(np.abs(steps - 1) <= SETTLED)


def _dead_time(step: Array) -> float:
    """Return a step response's dead time, as that of a first-order lag that is fitted to it.

    The two pass 28% and 63% of the step at the same times.
    """
    early, late = (np.argmax(step >= share) for share in (1 - np.exp(-1 / 3), 1 - np.exp(-1)))
    return max(1.0, float(late - 1.5 * (late - early)))
