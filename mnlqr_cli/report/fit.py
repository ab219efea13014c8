"""A fit as text and as a document."""

from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import counted, printable
from mnlqr_cli.fitting.result import Fit
from mnlqr_cli.fitting.verdict import ASSUMPTIONS, Count
from mnlqr_cli.model.description import describe
from mnlqr_cli.report.formats import CONVENTION, matrix_text, radius

CONTROLLER_DIGITS = 9  # all that single precision holds


def convention(fit: Fit) -> str:
    return CONVENTION if fit.operating_point is None else "u - u0 = K(x - x0)"


def fit_report(fit: Fit) -> list[str | Table]:
    lines: list[str | Table] = [*findings(fit), ""]
    if fit.operating_point is not None:
        parts = np.split(fit.operating_point, [len(fit.states)])
        x0, u0 = (matrix_text(part[None], 6, whole=True) for part in parts)
        lines.append(f"Operating point: x0 = {x0}, u0 = {u0}")
    least, most = fit.spectral_radius_interval
    has_memory = fit.system.n > len(fit.states) and fit.method == "robust_si"
    lines += [
        f"{'Best static gain' if has_memory else 'Gain'} by {fit.method}, for {convention(fit)}:",
        matrix_text(fit.K, 6),
        "",
        _gain_table(fit),
        "",
        f"Closed-loop spectral radius: {radius(fit.spectral_radius, 4)} "
        f"(90% interval {radius(least, 4)} to {radius(most, 4)})",
        *verdict("this gain", fit.count, fit.reasons),
    ]
    if fit.controller.order:
        lines += ["", *_controller(fit)]
        lines += verdict("this controller", fit.controller_count, fit.controller_reasons)
    elif has_memory:
        lines.append(
            "A controller with a memory would not do clearly better, so K is the controller."
        )
    lines += _margins(fit)
    causes = ", ".join(f"{count:,} for a {why}" for why, count in fit.dropped.items() if count)
    return [
        *lines,
        "",
        *_prediction(fit),
        f"Transitions: {fit.transitions:,} used, {sum(fit.dropped.values()):,} dropped"
        + (f" ({causes})" if causes else ""),
        ASSUMPTIONS,
    ]


def findings(fit: Fit) -> list[str]:
    """What the model is like. Only what every plausible structure has counts as found."""
    found, possible = [], []
    for name, delay, (least, most) in zip(fit.inputs, fit.delays, fit.delay_range, strict=True):
        subject = "the input" if len(fit.inputs) == 1 else f"the input {name}"
        if least:
            found.append(f"{subject} acts {_steps(least, most, fit.controller.dt)} late")
        elif delay:
            possible.append(f"a delay of {subject}")
    if fit.least_hidden_states:
        least = fit.least_hidden_states
        at_least = "at least " if least < fit.hidden_states else ""
        verb = "is" if least == 1 else "are"
        found.append(f"{at_least}{counted(least, 'state')} {verb} not in the log")
    elif fit.hidden_states or fit.slight_memory:
        possible.append("states that are not in the log")
    elif fit.sensor_noise:
        found.append("past rows help to tell the state, as with noisy sensors")

    lines = [f"Found: {'; '.join(found)}."] if found else []
    if possible:
        lines.append(f"Possible, but not shown by the data: {'; '.join(possible)}.")
    if not lines and fit.looked_back:
        span = counted(fit.looked_back, "step")
        lines = [f"Found: no delay and no hidden state, looking back {span}."]
    elif not lines:
        lines = ["The trajectories are too short to show a delay or a hidden state."]
    modes = len(fit.system.modes)
    noise = f"multiplicative, in {counted(modes, 'mode')}" if modes else "none but additive is seen"
    return [*lines, f"Noise: {noise}."]


def _steps(least: int, most: int, dt: float | None) -> str:
    if least == most:
        return counted(least, "step") + (f" ({least * dt:.3g} s)" if dt else "")
    return f"{least} to {most} steps" + (f" ({least * dt:.3g} to {most * dt:.3g} s)" if dt else "")


def verdict(subject: str, count: Count, reasons: list[str]) -> list[str]:
    tally = f"stable on {count.stable} of {count.plants} plants that the data allow"
    if not reasons:
        return [f"The data show that {subject} is mean-square stable: it is {tally}."]
    # Where the log itself is to blame, a full count would only mislead.
    ending = f": it is {tally}." if count.stable < count.plants else "."
    return [f"The data do NOT show that {subject} is stable{ending}", *(f"- {r}" for r in reasons)]


def _margins(fit: Fit) -> list[str]:
    if fit.margins is None:
        return []
    lines = ["Margins of the fitted model's mean loop, one input at a time:"]
    for name, low, high, delay in zip(fit.inputs, *fit.margins, strict=True):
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


def _controller(fit: Fit) -> list[str]:
    controller, around = (
        fit.controller,
        " (x and u less x0 and u0)" * (fit.operating_point is not None),
    )
    lines = [
        f"Controller with {counted(controller.order, 'state')}. Start from c = 0, and at each "
        f"step{around}:",
        "u = Cc + Dx, and then c = Ac + Bx",
    ]
    for name in "ABCD":
        rows = matrix_text(getattr(controller, name), CONTROLLER_DIGITS, whole=True)
        lines.append(f"{name} = " + rows.replace("\n", "\n    "))
    if np.isfinite(fit.static_cost):
        return [
            *lines,
            f"On the fitted model, K costs {fit.static_cost:.3g} times as much as this.",
        ]
    return [*lines, "K does not stabilize the fitted model: it takes this controller's memory."]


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


def fit_document(fit: Fit) -> dict[str, Any]:
    controller, found = fit.controller, fit.prediction
    return {
        "method": fit.method,
        "convention": convention(fit),
        "K": fit.K,
        "K_interval": {"low": fit.K_interval[0], "high": fit.K_interval[1]},
        "spectral_radius": fit.spectral_radius,
        "spectral_radius_interval": fit.spectral_radius_interval,
        "stability_shown": fit.stability_shown,
        "reasons": fit.reasons,
        "count": fit.count._asdict(),
        "controller": {name: getattr(controller, name) for name in "ABCD"}
        | {"stability_shown": controller.stability_shown, "reasons": fit.controller_reasons}
        | {
            "count": fit.controller_count._asdict(),
            "margins": fit.margins and fit.margins._asdict(),
        },
        "static_cost": fit.static_cost,
        "delays": fit.delays,
        "delay_range": fit.delay_range,
        "hidden_states": fit.hidden_states,
        "least_hidden_states": fit.least_hidden_states,
        "sensor_noise": fit.sensor_noise,
        "prediction": found
        and {"source": found.source, "horizon": found.horizon, "fit": found.fit},
        "system": system_document(fit),
        "transitions": fit.transitions,
        "dropped": sum(fit.dropped.values()),
        "dropped_by_cause": fit.dropped,
        "operating_point": fit.operating_point,
        "states": fit.states,
        "inputs": fit.inputs,
        "warnings": fit.warnings,
        "assumptions": ASSUMPTIONS,
    }


def system_document(fit: Fit) -> dict[str, Any]:
    """The fitted model with the keys of a system file. Its noises are independent."""
    keys, more = describe(fit.system), fit.system.n - len(fit.states)
    variances = np.diag(fit.system.covariance).tolist()
    keys["modes"] = [
        mode | {"variance": v} for mode, v in zip(keys["modes"], variances, strict=True)
    ]
    states = ", ".join(fit.states) + (f", and {more} of memory" if more else "")
    text = f"Fitted to a log. States: {states}. Inputs: {', '.join(fit.inputs)}."
    keys = {key: value for key, value in keys.items() if value is not None and key != "covariance"}
    return {"description": text} | keys
