"""A fit as text and as a document."""

from typing import Any

import numpy as np
from rich import box
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import printable
from mnlqr_cli.fitting.fit import Fit
from mnlqr_cli.report.formats import CONVENTION, matrix_text


def convention(fit: Fit) -> str:
    return CONVENTION if fit.operating_point is None else "u - u0 = K(x - x0)"


def fit_report(fit: Fit) -> list[str | Table]:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in ("input", "state", "K", "90% interval"):
        table.add_column(title, justify="left" if title in ("input", "state") else "right")
    for (row, column), value in np.ndenumerate(fit.K):
        low, high = (bound[row, column] for bound in fit.K_interval)
        cells = fit.inputs[row], fit.states[column], f"{value:.5g}", f"{low:.5g} to {high:.5g}"
        table.add_row(*(Text(printable(cell)) for cell in cells))
    causes = ", ".join(f"{count:,} for a {why}" for why, count in fit.dropped.items() if count)
    least, most = fit.spectral_radius_interval
    lines: list[str | Table] = [
        f"Gain by {fit.method}, for {convention(fit)}:",
        matrix_text(fit.K, 6),
    ]
    if fit.operating_point is not None:
        x0, u0 = (
            matrix_text(part[None], 6) for part in np.split(fit.operating_point, [len(fit.states)])
        )
        lines.append(f"Operating point: x0 = {x0}, u0 = {u0}")
    return [
        *lines,
        "",
        table,
        "",
        f"Closed-loop spectral radius: {fit.spectral_radius:.4g} "
        f"(90% interval {least:.4g} to {most:.4g})",
        verdict(fit),
        f"Transitions: {fit.transitions:,} used, {sum(fit.dropped.values()):,} dropped"
        + (f" ({causes})" if causes else ""),
    ]


def verdict(fit: Fit) -> str:
    if not fit.stability_shown:
        return "The data do NOT show that this gain is stable. Record more before you use it."
    if fit.warnings:
        return "If the model holds, this gain is mean-square stable; but see the warnings."
    return "The data show, with 99% confidence, that this gain is mean-square stable."


def fit_document(fit: Fit) -> dict[str, Any]:
    return {
        "method": fit.method,
        "convention": convention(fit),
        "K": fit.K,
        "K_interval": {"low": fit.K_interval[0], "high": fit.K_interval[1]},
        "spectral_radius": fit.spectral_radius,
        "spectral_radius_interval": fit.spectral_radius_interval,
        "stability_shown": fit.stability_shown,
        "transitions": fit.transitions,
        "dropped": sum(fit.dropped.values()),
        "dropped_by_cause": fit.dropped,
        "operating_point": fit.operating_point,
        "states": fit.states,
        "inputs": fit.inputs,
        "warnings": fit.warnings,
    }
