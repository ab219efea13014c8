"""A table for a document."""

import logging
import re

from mnlqr_cli.experiments.report.tables import text
from mnlqr_cli.experiments.report.tables.cells import SummaryTable
from mnlqr_cli.experiments.report.tables.escaping import (
    for_latex,
    for_markdown,
    latex_needs,
    one_line,
)

log = logging.getLogger(__name__)

_AS_MATH = {  # in this order
    r"(\d\.\d)e(-?\d+)": r"\1 \\cdot 10^{\2}",
    r"<1e(-\d+)": r"<10^{\1}",
    r" (of \d+ infinite)": r"\\mbox{ \1}",
    text.NO_INTERVAL: rf"\\mbox{{{text.NO_INTERVAL}}}",
    r"inf\b": r"\\infty",
    re.escape(text.UNBEATEN): "{}^{*}",
    text.UNMOVED: r"{}^{\\dagger}",
    text.TOLD: r"{}^{\\ddagger}",
    "%": r"\\%",
    r" (?=\(|N=)": r"\\ ",
    ", partial": r"\\ \\mbox{partial}",
}


def as_markdown(table: SummaryTable) -> str:
    """Return the table in Markdown, with its notes below it."""
    grid = text.grid_of(table).replace({"\n": " ", "([*<])": r"\\\1"}, regex=True)
    rows = [list(map(for_markdown, [grid.index.name, *grid])), ["---"] + ["---:"] * grid.shape[1]]
    rows += [[for_markdown(name), *cells] for name, *cells in grid.itertuples()]
    notes = (
        f"\n{for_markdown(one_line(note))}" for note in (text.caption(table), *text.choices(table))
    )
    return "\n".join([*(f"| {' | '.join(row)} |" for row in rows), *notes])


def as_latex(table: SummaryTable) -> str:
    """Return the table as a LaTeX tabular, with its notes as comments.

    It needs no package unless a name is in another alphabet, and its first line then says so.
    """
    grid = text.grid_of(table)
    head = " & ".join(map(for_latex, [grid.index.name, *grid]))
    lines = [rf"\begin{{tabular}}{{l{'r' * grid.shape[1]}}}", r"\hline", head + r" \\", r"\hline"]
    for name, *cells in grid.itertuples():
        upper, lower = zip(*(cell.partition("\n")[::2] for cell in cells), strict=True)
        small = [cell and rf"{{\scriptsize {_as_math(cell)}}}" for cell in lower]
        lines.append(" & ".join([for_latex(name), *map(_as_math, upper)]) + r" \\")
        lines.append(" & ".join(["", *small]) + r" \\")
    if needs := latex_needs("".join(lines)):
        log.warning(needs)
    notes = filter(None, (needs, text.caption(table), *text.choices(table)))
    return "\n".join(
        [*(f"% {one_line(note)}" for note in notes), *lines, r"\hline", r"\end{tabular}"]
    )


def _as_math(cell: str) -> str:
    for pattern, replacement in _AS_MATH.items():
        cell = re.sub(pattern, replacement, cell)
    return cell and f"${cell}$"
