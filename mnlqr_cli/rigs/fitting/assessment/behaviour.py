"""The figures by which an engineer judges a loop, and warnings where they are poor."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import quote
from mnlqr_cli.rigs.fitting.assessment.margins import Margins
from mnlqr_cli.rigs.fitting.assessment.response import SETTLED, ClosedLoop
from mnlqr_cli.rigs.fitting.design.loop import Loop
from mnlqr_cli.rigs.fitting.design.observer import Observer

LARGE_OVERSHOOT = 0.1  # of the step
SAMPLED = 40  # plants that are tried for a large overshoot
RARE = 0.1  # the share of them that may have one
THIN_GAIN = 1.5  # a gain margin below this factor, up or down; 2 is the usual aim
THIN_DELAY = 0.3  # steps: computing the output may take that long


class ServoResponse(NamedTuple):
    """How a servo with p tracked states and m inputs behaves on the model, within its limits.

    Attributes
    ----------
    overshoot : ndarray, (p,)
        After a step of each setpoint, as a share of that step.
    settling_steps : ndarray, (p,)
        The steps until each state stays within 2% of that step.
    load : ndarray, (m,)
        The constant that is added to one input at a time, for the next two figures.
    load_error : ndarray, (p,)
        Each state's largest error under any of those loads, in its own unit.
    load_steps : ndarray, (p,)
        The steps until the error stays within 2% of that largest one.
    jitter : ndarray, (m,)
        The standard deviation of each input's change in a step, under the log's noise.
    """

    overshoot: Array
    settling_steps: Array
    load: Array
    load_error: Array
    load_steps: Array
    jitter: Array


def servo_response(closed: ClosedLoop, linear: Observer) -> ServoResponse:
    """Return the servo's overshoot, settling time, load error and jitter on the best fit."""
    plant = closed.plausible[0].best_fit
    servo = closed.servo
    loop = Loop(plant, linear)
    n = plant.plants.n
    y = own_steps(loop, closed)
    errors = np.abs(loop.under_loads[:, servo.track] * closed.load).max(axis=2)
    return ServoResponse(
        overshoot=(y.max(axis=0) - 1).clip(min=0),
        settling_steps=steps_until(np.abs(y - 1) <= SETTLED),
        load=closed.load,
        load_error=errors.max(axis=0),
        load_steps=steps_until(errors <= SETTLED * errors.max(axis=0)),
        jitter=loop.jitter(plant.estimate.W[0, 0, :n, :n]),
    )


def own_steps(loop: Loop, closed: ClosedLoop) -> Array:
    """Return each tracked state, as it is measured, after a unit step of its setpoint: (T, p)."""
    gains, track = closed.servo.gains, closed.servo.track
    x = loop.after_setpoints(gains.N, gains.a) * loop.plant.sensor_scales.T
    return x[:, track, np.arange(len(track))]


def steps_until(holds: Array) -> Array:
    """Return for each column the first row from which it is true to the end."""
    return np.asarray((~holds * np.arange(1, len(holds) + 1)[:, None]).max(axis=0))


def warnings_of_loop(
    closed: ClosedLoop, linear: Observer, margins: Margins | None, inputs: list[str]
) -> Iterator[str]:
    """Yield warnings of thin margins, of overshoot, and of a loop that sticks at its limits."""
    if margins is None:  # The verdict says enough.
        return
    gentler = "a larger --R" + (" or a lower --stiffness" if closed.servo.track else "")
    is_thin = (margins.gain_high < THIN_GAIN) | (margins.gain_low > 1 / THIN_GAIN)
    is_thin |= margins.delay < THIN_DELAY
    if is_thin.any():
        yield (
            f"The margins at {quote(inputs[is_thin.argmax()])} are thin, so a small change of the "
            f"rig can make the loop unstable. Try {gentler}."
        )
    if closed.servo.track and (overshoot := _likely_overshoot(closed, linear)) > LARGE_OVERSHOOT:
        yield (
            f"On {RARE:.0%} of the plants that the data allow, a step of the setpoint overshoots "
            f"by {overshoot:.0%} or more. Try a larger --R, or record more."
        )
    if held := _stuck_inputs(closed):
        names = " and ".join(quote(inputs[index]) for index in held)
        yield (
            f"With {names} at a limit, the loop of the other inputs is unstable on the fitted "
            "model, so the servo may stay at its limits. Keep the setpoint well within reach, "
            f"or try {gentler}."
        )


def _likely_overshoot(closed: ClosedLoop, linear: Observer) -> float:
    """Return the overshoot that only the share `RARE` of the stable sampled plants exceeds."""
    peaks = [
        own_steps(Loop(plants[i : i + 1], linear), closed).max()
        for plants in closed.among(closed.is_stable, SAMPLED)
        for i in range(len(plants))
    ]
    return float(np.quantile(peaks or [1], 1 - RARE) - 1)


def _stuck_inputs(closed: ClosedLoop) -> list[int]:
    """Return inputs that make the rest of the loop unstable while they stay at a limit.

    On a stable plant, that happens only if the inputs are coupled.
    """
    is_limited = closed.servo.gains.is_limited
    if not (is_limited.any() and closed.is_stable_with(np.ones_like(is_limited))):
        return []
    one_held = np.eye(len(is_limited), dtype=bool)
    for held in np.vstack([one_held, ~one_held]) & is_limited:
        if not closed.is_stable_with(held):
            return list(np.flatnonzero(held))
    return []
