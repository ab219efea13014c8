"""A table's cells and notes as plain text, which the terminal, Markdown and LaTeX then dress."""

from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.experiments.report.cautions import tuning_note
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.tables.cells import SummaryTable
from mnlqr_cli.experiments.report.tables.escaping import one_line
from mnlqr_cli.experiments.report.tables.standings import ROUNDING
from mnlqr_cli.support.output.formats import percent, scientific

UNBEATEN, UNMOVED, TOLD = "*", "†", "‡"
NO_INTERVAL = "no interval"
PLAIN_NUMBERS = (0.01, 1e5)  # Between these, a number is printed without an exponent.


def number(value: float, metric: str) -> str:
    """Return a value of a metric as it is printed, with no digit that is only rounding."""
    if metric in SHARES:
        return percent(value)
    if metric in ROUNDING and value < ROUNDING[metric]:
        return f"<{ROUNDING[metric]:.0e}".replace("e-0", "e-")
    if metric not in ROUNDING and PLAIN_NUMBERS[0] <= abs(value) < PLAIN_NUMBERS[1]:
        return f"{float(f'{value:.3g}'):g}"
    return scientific(value)


def marks(table: SummaryTable, cell: Any) -> str:
    """Return the footnote marks of a cell."""
    is_told = table.study.results[cell.result].is_told
    shown = {UNBEATEN: cell.unbeaten, UNMOVED: cell.never_moved > 0.5, TOLD: is_told}
    return "".join(mark for mark, holds in shown.items() if holds)


def interval(table: SummaryTable, cell: Any, form: str = "[{}, {}]") -> str:
    """Return a cell's interval as text.

    An infinite mean has none, and gets the number of its infinite seeds.
    """
    if table.statistic.name == "mean" and cell.infinite:
        return f"{cell.infinite} of {cell.seeds} infinite"
    if np.isnan(cell.ratio_low if table.against else cell.low):
        return NO_INTERVAL
    if table.against:
        return form.format(number(cell.ratio_low, "ratio"), number(cell.ratio_high, "ratio"))
    return form.format(number(cell.low, table.study.metric), number(cell.high, table.study.metric))


def grid_of(table: SummaryTable) -> pd.DataFrame:
    """Return the cells as texts of two lines each, laid out in rows and columns."""
    metric = table.study.metric
    has_budgets = table.has_unequal_budgets

    def text(cell: Any) -> str:
        if table.against and np.isnan(cell.ratio):
            return ""
        value = number(cell.ratio, "ratio") if table.against else number(cell.value, metric)
        lower = interval(table, cell)
        lower += "" if metric in SHARES else f" ({percent(cell.ever_unstable)})"
        lower += ", partial" if cell.partial else ""
        lower += f" N={cell.samples}" if has_budgets else ""
        return f"{value}{marks(table, cell)}\n{lower}"

    starts = [number(value, metric) for value in table.starts.values()]
    grid = table.grid(list(map(text, table.cells.itertuples())), starts).fillna("")
    return grid.rename(index=one_line, columns=one_line).rename_axis(one_line(table.corner))


def subject(table: SummaryTable) -> str:
    """Return what the cells show, such as "median suboptimality"."""
    return f"{table.statistic.title} {table.study.name_of(table.study.metric)}"


def caption(table: SummaryTable) -> str:
    """Return the table's caption, with its footnotes."""
    what = subject(table)
    against = table.study.words.of(table.against or "")
    if against and table.statistic == MEDIAN:
        what = f"median ratio of the {what.removeprefix('median ')} to {against}'s, seed by seed,"
    elif against:
        what = f"ratio of the {what} to {against}'s"
    unstable = "" if table.study.metric in SHARES else " (share of seeds ever unstable)"
    when = "the end" if table.study.iteration is None else f"iteration {table.study.iteration}"
    return " ".join(
        [f"{what[0].upper()}{what[1:]} at {when} [95% interval]{unstable}.", *footnotes(table)]
    )


def footnotes(table: SummaryTable) -> list[str]:
    """Return the sentences that explain the marks in use, the tuning and the cautions."""
    study, cells = table.study, table.cells
    used = "".join(marks(table, cell) for cell in cells.itertuples())
    has_budgets = table.has_unequal_budgets
    notes = {
        f"{UNBEATEN} Best, or level with the best.": UNBEATEN in used,
        "N is the number of samples. Only cells with the same N are ranked.": has_budgets,
        f"{UNMOVED} Most seeds never moved from K0.": UNMOVED in used,
        f"{TOLD} It is given a part of the true system, and is not ranked.": TOLD in used,
        f"Pooled over {' and '.join(map(study.words.of, study.pooled))}.": study.pooled,
    }
    return [
        *(note for note, holds in notes.items() if holds),
        *filter(None, [tuning_note(study, table.results)]),
        *(one_line(caution.statement) for caution in table.cautions),
        *study.shortfall(cells, study.metric),
    ]


def choices(table: SummaryTable) -> list[str]:
    """Return a sentence for each row, with the values that tuning chose."""
    chosen: dict[str, list[str]] = {}
    for cell, result in zip(table.cells.itertuples(), table.results, strict=True):
        if result.tuned:
            values = table.study.words.tuned(result, with_edges=True)
            chosen.setdefault(cell.row, []).append(f"{cell.column}: {values}")
    return [one_line(f"Chosen for {row}: {'; '.join(own)}.") for row, own in chosen.items()]
