"""A known system's optimal controller, and how other gains fare, as a document and as text."""

import math
from typing import Any

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.lyapunov.single import KnownLoop
from mnlqr_cli.core.riccati.single import ACCURATE, Solution, noise_free_gain
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.support.output.formats import CONVENTION, matrix_text, radius


def solution_document(system: System, optimum: Solution, gain: Array | None) -> dict[str, Any]:
    """Return what `solve --json` prints: the optimum, and the scores of other gains."""

    def scored(K: Array | None) -> dict[str, Any] | None:
        if K is None:
            return None
        scores = score_gain(system, optimum, K)
        return {"K": K, "stable": bool(scores.spectral_radius < 1)} | scores._asdict()

    document: dict[str, Any] = {
        "convention": CONVENTION,
        "time": "discrete",
        "dt": system.dt,
        "discount": system.discount,
        "K": optimum.K,
        "P": optimum.P,
        "relative_error": optimum.error,
        "spectral_radius": optimum.spectral_radius,
        "stability_margin": 1 - optimum.spectral_radius,
        "noise_margin": KnownLoop(system.factors, optimum.K).noise_margin,
        "ignoring_noise": scored(noise_free_gain(system.undiscounted.mean, system.cost)),
    }
    if system.sensor_std is not None:
        document["ignored"] = ["sensor_std"]
    return document if gain is None else document | {"gain": scored(gain)}


def solution_report(document: dict[str, Any]) -> list[str]:
    """Return the lines that `solve` prints of that document."""
    error = document["relative_error"]
    digits = min(6, _digits(error))
    title = (
        "Optimal gain K" if error <= ACCURATE else "Rough gain K (stabilizing, but see the warning)"
    )
    step = f", with steps of {document['dt']:g}" if document["dt"] else ""
    discount = f" and the discount {document['discount']:g}" if document["discount"] < 1 else ""
    lines = [
        f"Discrete time{step}{discount}: x[t+1] = A x[t] + B u[t] + noise.",
        "",
        f"{title}, for {CONVENTION}:",
        _sure_digits(document["K"], error),
        "",
        "Value matrix P:",
        _sure_digits(document["P"], error),
        "",
        f"Spectral radius of the second moments: {radius(document['spectral_radius'], digits)}",
        f"Stability margin (1 - radius): {document['stability_margin']:.{digits}g}",
    ]
    if document["spectral_radius"] >= 1:
        lines.append("K is NOT mean-square stable: under this discount, that does not pay.")
    elif document["noise_margin"] < float("inf"):
        lines.append(
            f"K stays stable up to {radius(document['noise_margin'], digits)} times the variances."
        )
    if "ignored" in document:
        lines.append("The sensor's noise is ignored: all of this is for a gain on the exact state.")
    for key, name in (("ignoring_noise", "The gain that ignores the noise"), ("gain", "Your gain")):
        if scores := document.get(key):
            verdict = "stable" if scores["stable"] else "NOT mean-square stable"
            lines.append(
                f"{name} is {verdict}: spectral radius {radius(float(scores['spectral_radius']))}, "
                f"suboptimality {float(scores['suboptimality']):.6g}."
            )
    return lines


def _digits(error: float) -> int:
    return min(10, max(1, math.floor(-math.log10(3 * error + 1e-20))))


def _sure_digits(matrix: Array, error: float) -> str:
    """Return a matrix as text, with only the digits that hold.

    The error is a share of the largest entry, so the smaller entries get fewer digits.
    """
    doubt = 3 * error * float(abs(matrix).max())
    if 0 < doubt < 0.1 * abs(matrix).max():
        matrix = matrix.round(math.floor(-math.log10(doubt)))
    return matrix_text(matrix, _digits(error))
