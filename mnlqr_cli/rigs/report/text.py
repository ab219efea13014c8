"""A fit as text: first the controller to use, its verdict and its margins, and then the rest."""

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import counted, printable
from mnlqr_cli.rigs.fitting.assessment.margins import Margins
from mnlqr_cli.rigs.fitting.result import Fit
from mnlqr_cli.rigs.fitting.verdict import ASSUMPTIONS, Count
from mnlqr_cli.support.output.formats import CONVENTION, matrix_text, radius

CONTROLLER_DIGITS = 9  # all that single precision holds
LEAST_FACTOR = 1e-6  # a lower gain margin below this is zero, but for rounding
FAR = 100.0  # deviations of the log: the model cannot tell where so distant a setpoint is limited


def convention(fit: Fit) -> str:
    """Return the feedback law as it is printed beside K."""
    return CONVENTION if fit.operating_point is None else "u - u0 = K(x - x0)"


def fit_report(fit: Fit) -> list[str | Table]:
    """Return the lines and the table that `fit` prints."""
    causes = ", ".join(f"{count:,} for a {why}" for why, count in fit.dropped.items() if count)
    return [
        *_answer(fit),
        "",
        *_parts(fit),
        "",
        *findings(fit),
        *_prediction(fit),
        f"Transitions: {fit.transitions:,} used, {sum(fit.dropped.values()):,} dropped"
        + (f" ({causes})" if causes else ""),
        ASSUMPTIONS,
    ]


def subject(fit: Fit) -> str:
    """Return the simplest word for what the user is to run."""
    if fit.servo.track or fit.servo.gains.is_limited.any():
        return "servo"
    return "controller" if fit.controller.order else "gain"


def judgement(fit: Fit) -> list[str]:
    """Return the verdict and the margins of what the user is to run."""
    lines = verdict(f"this {subject(fit)}", fit.servo_count, fit.servo_reasons)
    if fit.servo.gains.is_limited.any():
        lines.append("The check assumes that the inputs stay within their limits.")
    return lines + _margins(fit.servo_margins, fit)


def behaviour(fit: Fit) -> list[str]:
    """Return the lines on the servo's response to a setpoint, to a load and to noise."""
    if (found := fit.servo_response) is None:
        return []
    loads = " or ".join(f"{load:g} on {u}" for load, u in zip(found.load, fit.inputs, strict=True))
    lines = [f"Response on the fitted model, to a step of the setpoint and to a load of {loads}:"]
    for i, index in enumerate(fit.servo.track):
        settling, recovery = (
            _steps(int(steps[i]), int(steps[i]), fit.servo.dt)
            for steps in (found.settling_steps, found.load_steps)
        )
        name, overshoot, error = fit.states[index], found.overshoot[i], found.load_error[i]
        lines.append(f"- {name}: overshoot {overshoot:.0%}, settled after {settling}")
        lines.append(f"- {name}: load error up to {error:.3g}, gone after {recovery}")
    for name, jitter in zip(fit.inputs, found.jitter, strict=True):
        lines.append(f"- {name}: jitter {jitter:.2g} from step to step, under the log's noise")
    return lines


def _answer(fit: Fit) -> list[str]:
    described = {"servo": _servo, "controller": _controller, "gain": _gain}[subject(fit)]
    lines = [*described(fit), *_operating_point(fit), "", *judgement(fit), *behaviour(fit)]
    return [*lines, "", "--export NAME.h writes the whole loop as C; --json gives every number."]


def _parts(fit: Fit) -> list[str | Table]:
    """Return the simpler answers, down to the static gain."""
    lines: list[str | Table] = []
    if fit.controller.order and subject(fit) == "servo":
        lines += _controller(fit, "With no setpoint and no limits, it would be a controller")
        lines += [verdict("this controller", fit.controller_count, fit.controller_reasons)[0], ""]
    if subject(fit) != "gain":
        lines += [*_gain(fit), verdict("this gain", fit.count, fit.reasons)[0]]

    if fit.controller.order and np.isfinite(fit.static_cost):
        lines.append(
            f"On the fitted model, K costs {fit.static_cost:.3g} times as much as the controller."
        )
    elif fit.controller.order:
        lines.append("K does not stabilize the fitted model: that takes the controller's memory.")
    elif _has_memory(fit):
        lines.append("A controller with a memory would not do clearly better than K.")

    least, most = fit.spectral_radius_interval
    lines.append(
        f"Closed-loop spectral radius under K: {radius(fit.spectral_radius, 4)} "
        f"(90% interval {radius(least, 4)} to {radius(most, 4)})"
    )
    if fit.reasons and most < 1:
        cause = "leaves out the worst 5% of the plants, and the verdict does not"
        if fit.count.stable == fit.count.plants:
            cause = "assumes that the log fixes a model, which this log does not"
        lines.append(f"That interval does not show stability: it {cause}.")
    return [*lines, "", _gain_table(fit)]


def _has_memory(fit: Fit) -> bool:
    return fit.system.n > len(fit.states) and fit.method == "robust_si"


def _gain(fit: Fit) -> list[str]:
    kind = "Best static gain" if _has_memory(fit) else "Gain"
    return [f"{kind} by {fit.method}, for {convention(fit)}:", matrix_text(fit.K, 6)]


def _servo(fit: Fit) -> list[str]:
    """Return the lines that say what the servo tracks, and within which limits."""
    servo = fit.servo
    gains = fit.servo.gains
    inner = f"with {counted(len(gains.A), 'state')}" if len(gains.A) else "around the gain K"
    every = f", to run every {servo.dt:.4g} s" if servo.dt else ""
    lines = [f"Servo {inner}{every}:"]

    for i, index in enumerate(servo.track):
        state = fit.states[index]
        lines.append(f"- {state} follows its setpoint, with no steady error{reach(fit, i)}")
    for name, low, high in zip(fit.inputs, gains.low, gains.high, strict=True):
        if limits := span(low, high, 6):
            lines.append(f"- {name} stays {limits}")
    return lines


def reach(fit: Fit, i: int) -> str:
    """Return a clause on how far the limits let the ith setpoint go, if the model can tell."""
    index = fit.servo.track[i]
    ends = np.array(fit.servo.setpoint_range)[:, i]
    is_near = np.abs(ends - fit.servo.gains.x0[index]) < FAR * fit.closed_loop.sizes[index]
    low, high = np.where(is_near, ends, np.nan)
    return f"; by the model, it can be held {span(low, high, 4)}" if is_near.any() else ""


def span(low: float, high: float, digits: int) -> str:
    """Return a range in words. An end that is not finite is left out."""
    if np.isfinite([low, high]).all():
        return f"between {low:.{digits}g} and {high:.{digits}g}"
    if np.isfinite(low):
        return f"at or above {low:.{digits}g}"
    return f"at or below {high:.{digits}g}" if np.isfinite(high) else ""


def _operating_point(fit: Fit) -> list[str]:
    point = fit.servo.gains.x0, fit.servo.gains.u0
    if fit.operating_point is None and (subject(fit) != "servo" or not np.hstack(point).any()):
        return []
    x0, u0 = (matrix_text(part[None], 6, whole=True) for part in point)
    return [f"Operating point: x0 = {x0}, u0 = {u0}"]


def findings(fit: Fit) -> list[str]:
    """Return the lines that describe the model.

    Only what every plausible structure has counts as found.
    """
    found, possible = [], []
    for name, delay, (least, most) in zip(fit.inputs, fit.delays, fit.delay_range, strict=True):
        which = "the input" if len(fit.inputs) == 1 else f"the input {name}"
        if least:
            found.append(f"{which} acts {_steps(least, most, fit.controller.dt)} late")
        elif delay:
            possible.append(f"a delay of {which}")
    if fit.least_hidden_states:
        least = fit.least_hidden_states
        at_least = "at least " if least < fit.hidden_states else ""
        verb = "is" if least == 1 else "are"
        found.append(f"{at_least}{counted(least, 'state')} {verb} not in the log")
    elif fit.hidden_states or fit.slight_memory:
        possible.append("states that are not in the log")
    elif fit.sensor_noise and not fit.coloured_noise:
        found.append("past rows help to tell the state, as with noisy sensors")
    if fit.coloured_noise:
        found.append("the noise has dynamics of its own, such as ripple or a slow readout")

    lines = [f"Found: {'; '.join(found)}."] if found else []
    if possible:
        lines.append(f"Possible, but not shown by the data: {'; '.join(possible)}.")
    if not lines and fit.looked_back:
        looked_back = counted(fit.looked_back, "step")
        lines = [f"Found: no delay and no hidden state, looking back {looked_back}."]
    elif not lines:
        lines = ["The trajectories are too short to show a delay or a hidden state."]
    modes = len(fit.system.modes)
    noise = f"multiplicative, in {counted(modes, 'mode')}" if modes else "none but additive is seen"
    lines.append(f"Noise: {noise}.")
    if fit.disturbances:
        names, rest = fit.disturbances.names, fit.disturbances.rest
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, rest, strict=True))
        lines.append(
            f"Disturbances, which the loop does not read, at the operating point: {listed}."
        )
    return lines


def _steps(least: int, most: int, dt: float | None) -> str:
    if least == most:
        return counted(least, "step") + (f" ({least * dt:.3g} s)" if dt else "")
    return f"{least} to {most} steps" + (f" ({least * dt:.3g} to {most * dt:.3g} s)" if dt else "")


def verdict(subject: str, count: Count, reasons: list[str]) -> list[str]:
    """Return the sentence that gives a verdict, and a line for each reason."""
    tally = f"stable on {count.stable} of {count.plants} plants that the data allow"
    if not reasons:
        return [f"The data show that {subject} is mean-square stable: it is {tally}."]
    # Where the log itself is to blame, a full count would only mislead.
    ending = f": it is {tally}." if count.stable < count.plants else "."
    return [f"The data do NOT show that {subject} is stable{ending}", *(f"- {r}" for r in reasons)]


def _margins(margins: Margins | None, fit: Fit) -> list[str]:
    if margins is None:
        return []
    lines = ["Margins on the fitted model without its noise, one input at a time:"]
    for name, low, high, delay in zip(fit.inputs, *margins, strict=True):
        low = low if low > LEAST_FACTOR else 0
        gain = f"{low:.3g} to {high:.3g} times" if high < np.inf else f"from {low:.3g} times up"
        seconds = f" ({delay * fit.controller.dt:.3g} s)" if fit.controller.dt else ""
        late = f"{delay:.3g} steps{seconds}" if delay < np.inf else "unlimited"
        lines.append(f"- {name}: gain margin {gain}; delay margin {late}")
    return lines


def _gain_table(fit: Fit) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in ("input", "state", "K", "90% interval"):
        table.add_column(title, justify="left" if title in ("input", "state") else "right")
    for (row, column), value in np.ndenumerate(fit.K):
        low, high = (bound[row, column] for bound in fit.K_interval)
        interval = f"{low:.5g} to {high:.5g}" if np.isfinite(high - low) else "none"
        cells = fit.inputs[row], fit.states[column], f"{value:.5g}", interval
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table


def _controller(fit: Fit, opening: str = "Controller") -> list[str]:
    around = "" if fit.operating_point is None else " (x and u less x0 and u0)"
    lines = [
        f"{opening} with {counted(fit.controller.order, 'state')}. Start from c = 0, and at each "
        f"step{around}:",
        "u = Cc + Dx, and then c = Ac + Bx",
    ]
    for name in "ABCD":
        rows = matrix_text(getattr(fit.controller, name), CONTROLLER_DIGITS, whole=True)
        lines.append(f"{name} = " + rows.replace("\n", "\n    "))
    return lines


def _prediction(fit: Fit) -> list[str]:
    if (found := fit.prediction) is None:
        return []
    scores = [
        f"{name} {own:.0%} ({held:.0%})"
        for name, own, held in zip(fit.states, found.fit, found.fit_of_holding, strict=True)
    ]
    return [
        f"Fit {counted(found.horizon, 'step')} ahead on {found.source} data (and of holding the "
        f"last value): {', '.join(scores)}"
    ]
