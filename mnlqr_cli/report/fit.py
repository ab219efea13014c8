"""A fit as text and as a document."""

from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import printable
from mnlqr_cli.fitting.fit import Fit
from mnlqr_cli.fitting.verdict import ASSUMPTIONS
from mnlqr_cli.model.description import describe
from mnlqr_cli.report.formats import CONVENTION, counted, matrix_text, radius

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
        *verdict("this gain", fit.reasons),
    ]
    if fit.controller.order:
        lines += ["", *_controller(fit), *verdict("this controller", fit.controller_reasons)]
    elif has_memory:
        lines.append("A controller with a memory would do no better, so K is the controller.")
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
    """What the model is like, in the user's terms."""
    found = []
    for name, delay in zip(fit.inputs, fit.delays, strict=True):
        if delay:
            seconds = f" ({delay * fit.controller.dt:.3g} s)" if fit.controller.dt else ""
            subject = "the input" if len(fit.inputs) == 1 else f"the input {name}"
            found.append(f"{subject} acts {counted(delay, 'step')}{seconds} late")
    if fit.hidden_states:
        verb = "is" if fit.hidden_states == 1 else "are"
        found.append(f"{counted(fit.hidden_states, 'state')} {verb} not in the log")
    elif fit.sensor_noise:
        found.append("the sensors are noisy, so that past rows help to tell the state")
    elif fit.slight_memory:
        found.append("the past tells a little more, which only the verdict needs to allow for")
    if not found and fit.looked_back:
        found = [f"no delay and no hidden state, looking back {counted(fit.looked_back, 'step')}"]
    elif not found:
        found = ["the trajectories are too short to show a delay or a hidden state"]
    modes = len(fit.system.modes)
    noise = f"multiplicative, in {counted(modes, 'mode')}" if modes else "none but additive is seen"
    return [f"Found: {'; '.join(found)}.", f"Noise: {noise}."]


def verdict(subject: str, reasons: list[str]) -> list[str]:
    if reasons:
        return [f"The data do NOT show that {subject} is stable.", *(f"- {r}" for r in reasons)]
    return [f"The data show, with 99% confidence, that {subject} is mean-square stable."]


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
        "controller": {name: getattr(controller, name) for name in "ABCD"}
        | {"stability_shown": controller.stability_shown, "reasons": fit.controller_reasons},
        "static_cost": fit.static_cost,
        "delays": fit.delays,
        "hidden_states": fit.hidden_states,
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
    states = ", ".join([*fit.states, *[f"and {more} of memory"] * bool(more)])
    text = f"Fitted to a log. States: {states}. Inputs: {', '.join(fit.inputs)}."
    keys = {key: value for key, value in keys.items() if value is not None and key != "covariance"}
    return {"description": text} | keys
