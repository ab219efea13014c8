"""The summary of stored results at their last iteration, as a table or a document."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import printable, shell_word
from mnlqr_cli.experiments.report.comparison import Cell, Comparison
from mnlqr_cli.experiments.report.curves import Curve, Results
from mnlqr_cli.experiments.report.labels import by_system, labels
from mnlqr_cli.experiments.report.statistics import Median, with_interval
from mnlqr_cli.experiments.report.tables import marks, number
from mnlqr_cli.support.output.formats import CONVENTION, matrix_text, percent

MAX_NOTES = 4  # on one status; more than that are listed in one
MAX_LISTED = 12

_GAIN = f"median seed's gain\n{CONVENTION}"
_STATUSES = {
    "held": "kept an earlier gain, since their data do not yet support a new one. Try more "
    "iterations, or stronger exploration (data.r_nu)",
    "no_solution": "kept an earlier gain, since no gain stabilizes the model that they estimated. "
    "Try more iterations, or a larger data.M",
    "diverged": "blew up, and count as infinitely bad. Try a smaller step (tuning.eta for pg, "
    "method.eta for deepo), and else data=off_policy or a method that tests its gains, such as "
    "robust_si",
}


def summary_table(comparison: Comparison, width: int) -> Sequence[Table | str]:
    """One table, or in a narrow terminal a few lines for each curve. Neither splits a word."""
    metric, cells = comparison.request.metric, comparison.results
    median = f"median\n{metric.replace('_', ' ')}"
    titles = ["method", "seeds", "iteration", median, "95% interval", "10–90%", "unstable", _GAIN]
    names = map(printable, labels([cell.curve for cell in cells]))
    rows = [[name, *_cells(cell, metric)] for name, cell in zip(names, cells, strict=True)]
    if comparison.has_unequal_budgets:
        titles[2] = "iteration\n(N)"
        for row, cell in zip(rows, cells, strict=True):
            row[2] += f" ({cell.curve.budget})"
    least = [  # Only the first column may wrap.
        max(cell_len(piece) for cell in column for piece in cell.split("\n" if index else None))
        for index, column in enumerate(zip(titles, *rows, strict=True))
    ]
    spare = width - sum(least) - 2 * (len(titles) - 1)
    if spare < 0:
        return [line for row in rows for line in _record(row, metric, width)][:-1]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(titles[0], max_width=least[0] + spare)
    for title in titles[1:]:
        table.add_column(title, justify="left" if title == _GAIN else "right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    return [table]


def _record(row: list[str], metric: str, width: int) -> list[str]:
    name, seeds, iteration, median, sure, band, unstable, gain = row
    facts = [
        f"seeds {seeds}, iteration {iteration}, unstable {unstable}",
        f"median {metric.replace('_', ' ')} {median} (95% interval: {sure}, 10–90%: {band})",
        f"median seed's gain, {CONVENTION}:",
        *gain.splitlines(),
    ]
    lines = wrapped(name, width)
    return [*lines, *(f"  {line}" for fact in facts for line in wrapped(fact, width - 2)), ""]


def wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)


def summary_notes(results: Results) -> list[str]:
    systems = by_system(results.curves)
    named = [
        (f"{label} on {system}" if len(systems) > 1 else label, curve)
        for system, own in systems.items()
        for label, curve in own.items()
    ]
    notes = []
    for status, fate in _STATUSES.items():
        counts = [
            (name, c.final_statuses[status], c.seeds)
            for name, c in named
            if status in c.final_statuses
        ]
        if len(counts) > MAX_LISTED:
            notes.append(f"In {len(counts)} cells, some seeds {fate}. --json counts them.")
        elif len(counts) > MAX_NOTES:
            notes.append(
                f"Some seeds {fate}: {'; '.join(f'{name} ({n})' for name, n, _ in counts)}."
            )
        else:
            notes += [f"{name}: {count} of {seeds} seeds {fate}." for name, count, seeds in counts]
    notes += dict.fromkeys(filter(None, (_lost_exploration(curve) for _, curve in named)))
    notes += [f"Failed: {job}: {reason}" for job, reason in results.failures.items()]
    notes += partial_notes(results)
    return notes + [f"Results: {folder}" for folder in results.folders]


def _lost_exploration(curve: Curve) -> str | None:
    """If the learner got nowhere, and the exploration moves the state far less than the noise."""
    point, is_stuck = curve.point, curve.suboptimality[1, -1] > curve.start["suboptimality"] / 2
    if not is_stuck or curve.iterations[-1] == 0 or point.data["mode"] in ("perturbed", "online"):
        return None
    system = point.true_system()
    noise, effect = np.trace(system.additive_covariance), (system.mean[:, system.n :] ** 2).sum()
    even = (
        math.sqrt((system.m + 2) * noise / effect) if effect else 0.0
    )  # the radius that matches it
    if not point.data["r_nu"] < even / 5:
        return None
    return (
        f"On {Path(point.system_name).name}, learners barely improve on K0: the exploration "
        f"data.r_nu={point.data['r_nu']:g} is lost under the additive noise. Try "
        f"data.r_nu={float(f'{even:.1g}'):g}."
    )


def partial_notes(results: Results) -> list[str]:
    return [
        f"These results are partial: {state}. Finish them with: mnlqr resume {shell_word(folder)}"
        for folder, state in results.unfinished.items()
    ]


def summary_document(results: Results, comparison: Comparison) -> dict[str, Any]:
    cells = {id(cell.curve): cell for cell in comparison.results}
    return {
        "partial": bool(results.unfinished),
        "failures": results.failures,
        "convention": CONVENTION,
        "metric": comparison.request.metric,
        "against": comparison.request.against,
        "results": [
            {
                "label": label,
                "method": curve.method,
                "system": curve.point.system_name,
                "swept": curve.point.swept,
                "folder": str(curve.folder),
                "partial": curve.is_partial,
                "seeds": curve.seeds,
                "iteration": curve.iterations[-1],
                "samples": curve.samples[-1],
                "unstable": curve.final_unstable,
                "ever_unstable": curve.ever_unstable,
                "statuses": curve.final_statuses,
                "K": curve.final_gain,
                "never_moved": curve.unmoved,
                "K0_suboptimality": curve.start["suboptimality"],
                "tuned": curve.tuned,
            }
            | _standing(cells.get(id(curve)))
            | {metric: _statistics(curve, metric) for metric in curve.finals}
            for label, curve in zip(labels(results.curves), results.curves, strict=True)
        ],
    }


def _standing(cell: Cell | None) -> dict[str, Any]:
    if cell is None:
        return {}
    return {"unbeaten": cell.is_unbeaten, "ratio": cell.ratio and _with_interval(cell.ratio)}


def _with_interval(median: Median) -> dict[str, Any]:
    return {"median": median.value, "interval": [median.low, median.high]}


def _statistics(curve: Curve, metric: str) -> dict[str, Any]:
    finals = curve.finals[metric]
    with np.errstate(all="ignore"):
        spread = {
            "p10": curve.bands[metric][0, -1],
            "p90": curve.bands[metric][2, -1],
            "mean": finals.mean(),
        }
    return _with_interval(with_interval(finals)) | spread


def _cells(cell: Cell, metric: str) -> list[str]:
    curve = cell.curve
    low, median, high = (number(value, metric) for value in curve.bands[metric][:, -1])
    is_unstable = np.isinf(curve.suboptimality[1, -1])
    return [
        _out_of(curve.seeds, curve.planned_seeds),
        _out_of(int(curve.iterations[-1]), curve.point.iterations),
        median + marks(cell),
        f"{number(cell.median.low, metric)}–{number(cell.median.high, metric)}",
        f"{low}–{high}",
        percent(curve.final_unstable),
        "unstable" if is_unstable else matrix_text(curve.final_gain, digits=3),
    ]


def _out_of(count: int, planned: int) -> str:
    return str(count) if count == planned else f"{count} of {planned}"
