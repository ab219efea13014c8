"""A table's cells and notes as plain text, which the terminal, Markdown and LaTeX then dress."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.steps import estimates
from mnlqr_cli.experiments.report.study import SHARES, Study
from mnlqr_cli.experiments.report.tables.cells import ROUNDING, Table
from mnlqr_cli.experiments.report.tables.escaping import one_line
from mnlqr_cli.support.output.formats import percent, scientific

UNBEATEN, UNMOVED, TOLD = "*", "†", "‡"
MAX_NOTES = 4  # on one status; more than that are listed in one
MAX_LISTED = 12
WEAK_EXPLORATION = 0.2  # of the radius at which it moves the state as much as the noise does

_STATUSES = {
    "held": "kept an earlier gain, since their data do not yet support a new one. Try more "
    "iterations, or stronger exploration (data.r_nu)",
    "no_solution": "kept an earlier gain, since no gain stabilizes the model that they estimated. "
    "Try more iterations, or a larger data.M",
    "diverged": "blew up, and count as infinitely bad. Try a smaller step (tuning.eta for pg, "
    "method.eta for deepo), and else data=off_policy or a method that tests its gains, such as "
    "robust_si",
}


def number(value: float, metric: str) -> str:
    if metric in SHARES:
        return percent(value)
    if metric in ROUNDING and value < ROUNDING[metric]:
        return f"<{ROUNDING[metric]:.0e}".replace("e-0", "e-")
    if metric not in ROUNDING and 0.01 <= abs(value) < 1e5:
        return f"{float(f'{value:.3g}'):g}"
    return scientific(value)


def marks(cell: Any) -> str:
    shown = {UNBEATEN: cell.unbeaten, UNMOVED: cell.never_moved > 0.5, TOLD: cell.result.is_told}
    return "".join(mark for mark, holds in shown.items() if holds)


def interval(table: Table, cell: Any, form: str = "[{}, {}]") -> str:
    """An infinite mean has none. It says how many seeds made it so."""
    if table.statistic.name == "mean" and cell.infinite:
        return f"{cell.infinite} of {cell.seeds} infinite"
    if table.against:
        return form.format(number(cell.ratio_low, "ratio"), number(cell.ratio_high, "ratio"))
    return form.format(number(cell.low, table.study.metric), number(cell.high, table.study.metric))


def grid_of(table: Table) -> pd.DataFrame:
    """Each cell has two lines."""
    metric, has_budgets = table.study.metric, table.has_unequal_budgets

    def text(cell: Any) -> str:
        if table.against and np.isnan(cell.ratio):
            return ""
        value = number(cell.ratio, "ratio") if table.against else number(cell.value, metric)
        lower = interval(table, cell)
        lower += "" if metric in SHARES else f" ({percent(cell.ever_unstable)})"
        lower += ", partial" if cell.partial else ""
        lower += f" N={cell.samples}" if has_budgets else ""
        return f"{value}{marks(cell)}\n{lower}"

    starts = [number(value, metric) for value in table.starts.values()]
    grid = table.grid(list(map(text, table.cells.itertuples())), starts).fillna("")
    return grid.rename(index=one_line, columns=one_line).rename_axis(one_line(table.corner))


def subject(table: Table) -> str:
    study = table.study
    return f"{table.statistic.title} {study.words.of(study.metric, study.metric.replace('_', ' '))}"


def caption(table: Table) -> str:
    what, against = subject(table), table.study.words.of(table.against or "")
    if against and table.statistic == MEDIAN:
        what = f"median ratio of the {what.removeprefix('median ')} to {against}'s, seed by seed,"
    elif against:
        what = f"ratio of the {what} to {against}'s"
    unstable = "" if table.study.metric in SHARES else " (share of seeds ever unstable)"
    return " ".join(
        [f"{what[0].upper()}{what[1:]} at the end [95% interval]{unstable}.", *footnotes(table)]
    )


def footnotes(table: Table) -> list[str]:
    study, cells = table.study, table.cells
    used, has_budgets = "".join(map(marks, cells.itertuples())), table.has_unequal_budgets
    notes = {
        f"{UNBEATEN} Best, or level with the best.": UNBEATEN in used,
        "N is the number of samples. Only cells with the same N are ranked.": has_budgets,
        f"{UNMOVED} Most seeds never moved from K0.": UNMOVED in used,
        f"{TOLD} It is given a part of the true system, and is not ranked.": TOLD in used,
        f"Pooled over {' and '.join(map(study.words.of, study.pooled))}.": study.pooled,
        f"Tuned by {study.tuned_by} on the even seeds; these are the odd ones.": any(
            result.is_tuned for result in cells.result
        ),
    }
    return [note for note, holds in notes.items() if holds] + study.shortfall(cells, study.metric)


def choices(table: Table) -> list[str]:
    """For each row, the values that tuning chose."""
    chosen: dict[str, list[str]] = {}
    for cell in table.cells.itertuples():
        if cell.result.tuned:
            values = table.study.words.tuned(cell.result, with_edges=True)
            chosen.setdefault(cell.row, []).append(f"{cell.column}: {values}")
    return [one_line(f"Chosen for {row}: {'; '.join(own)}.") for row, own in chosen.items()]


def statuses(study: Study) -> dict[Result, dict[str, int]]:
    counts: dict[Result, dict[str, int]] = {}
    for (result, status), count in (
        study.rows.groupby(["result", "status"], sort=False).size().items()
    ):
        counts.setdefault(result, {})[status] = count
    return counts


def run_notes(table: Table) -> Iterator[str]:
    """What became of the seeds and the jobs."""
    study, counts = table.study, statuses(table.study)
    for status, fate in _STATUSES.items():
        hit = [(result, own) for result, own in counts.items() if status in own]
        if len(hit) > MAX_LISTED:
            yield f"In {len(hit)} cells, some seeds {fate}. --json counts them."
        elif len(hit) > MAX_NOTES:
            listed = "; ".join(f"{table.label(result)} ({own[status]})" for result, own in hit)
            yield f"Some seeds {fate}: {listed}."
        else:
            yield from (
                f"{table.label(r)}: {own[status]} of {sum(own.values())} seeds {fate}."
                for r, own in hit
            )
    if any("held" in own and "sensor_std" in result.point.system for result, own in counts.items()):
        yield (
            "Under sensor noise, robust_si and adaptive_si hold their gain while the steps before "
            "predict too little of the state. Stronger exploration helps most."
        )
    finals = estimates(study.rows, "suboptimality", MEDIAN, band=True).query("iteration > 0")
    stuck = [
        r
        for r, value in zip(finals.result, finals.value, strict=True)
        if value > r.start("suboptimality").max() / 2
    ]
    yield from dict.fromkeys(filter(None, map(_lost_exploration, stuck)))
    if len({result.keys.get("system.seed") for result in counts}) > 1:
        yield "For one result over the plants, give summary or plot --pool system.seed."
    yield from (f"Failed: {job}: {reason}" for job, reason in study.stored.failures.items())
    yield from study.partial_notes()
    yield from (f"Results: {run.folder}" for run in study.stored.runs)


def _lost_exploration(result: Result) -> str | None:
    """If the exploration moves the state far less than the noise does."""
    data, system = result.point.settings, result.point.true_system()
    noise, effect = np.trace(system.additive_covariance), (system.mean[:, system.n :] ** 2).sum()
    if data.learner_explores or data.r_U or not effect:
        return None
    even = math.sqrt((1 if data.is_gaussian else system.m + 2) * noise / effect)
    if not data.r_nu < WEAK_EXPLORATION * even:
        return None
    return (
        f"On {Path(result.point.system_name).name}, learners barely improve on K0: the exploration "
        f"data.r_nu={data.r_nu:g} is lost under the additive noise. Try "
        f"data.r_nu={float(f'{even:.1g}'):g}."
    )
