"""A fit as a document for JSON, and its model as a system file."""

from typing import Any

import numpy as np

from mnlqr_cli.core.systems.description import describe
from mnlqr_cli.rigs.fitting.assessment.margins import Margins
from mnlqr_cli.rigs.fitting.result import Fit
from mnlqr_cli.rigs.fitting.verdict import ASSUMPTIONS, Count
from mnlqr_cli.rigs.report.text import convention


def fit_document(fit: Fit) -> dict[str, Any]:
    """Return what `fit --json` prints."""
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
        | _judged(fit.controller_reasons, fit.controller_count, fit.margins),
        "servo": _servo(fit),
        "static_cost": fit.static_cost,
        "delays": fit.delays,
        "delay_range": fit.delay_range,
        "hidden_states": fit.hidden_states,
        "least_hidden_states": fit.least_hidden_states,
        "sensor_noise": fit.sensor_noise,
        "coloured_noise": fit.coloured_noise,
        "gain_range": fit.gain_range and {"low": fit.gain_range[0], "high": fit.gain_range[1]},
        "disturbances": fit.disturbances and fit.disturbances._asdict(),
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


def _servo(fit: Fit) -> dict[str, Any]:
    servo = fit.servo
    low, high = fit.servo.setpoint_range
    setpoints = {"track": servo.track, "setpoint_range": {"low": low, "high": high}}
    judged = _judged(fit.servo_reasons, fit.servo_count, fit.servo_margins)
    response = {"response": fit.servo_response and fit.servo_response._asdict()}
    return setpoints | {"dt": servo.dt} | servo.gains._asdict() | judged | response


def _judged(reasons: list[str], count: Count, margins: Margins | None) -> dict[str, Any]:
    return {
        "stability_shown": not reasons,
        "reasons": reasons,
        "count": count._asdict(),
        "margins": margins and margins._asdict(),
    }


def system_document(fit: Fit) -> dict[str, Any]:
    """Return the fitted model with the keys of a system file. Its modes are uncorrelated."""
    keys = describe(fit.system)
    more = fit.system.n - len(fit.states)
    variances = np.diag(fit.system.covariance).tolist()
    keys["modes"] = [
        mode | {"variance": v} for mode, v in zip(keys["modes"], variances, strict=True)
    ]
    states = ", ".join(fit.states) + (f", and {more} of memory" if more else "")
    text = f"Fitted to a log. States: {states}. Inputs: {', '.join(fit.inputs)}."
    keys = {key: value for key, value in keys.items() if value is not None and key != "covariance"}
    return {"description": text} | keys
