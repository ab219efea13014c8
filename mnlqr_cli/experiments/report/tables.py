"""A comparison as a table for the terminal, Markdown, LaTeX or a spreadsheet."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from mnlqr_cli.experiments.report.comparison import ROUNDING, Cell, Comparison
from mnlqr_cli.experiments.report.curves import Curve
from mnlqr_cli.experiments.report.escaping import for_csv, for_latex, for_markdown, one_line
from mnlqr_cli.experiments.report.layout import phrase
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS, Median
from mnlqr_cli.support.output.formats import percent, scientific

UNBEATEN, UNMOVED, TOLD = "*", "†", "‡"


def caption(table: Comparison) -> str:
    metric, against = table.request.metric.replace("_", " "), table.request.against
    subject = (
        f"Median ratio of the {metric} to {against}'s, seed by seed,"
        if against
        else f"Median {metric}"
    )
    first = f"{subject} at the end [95% interval] (share of seeds ever unstable)."
    return " ".join([first, *footnotes(table)])


def footnotes(table: Comparison) -> list[str]:
    cells, parts = table.results, []
    if any(cell.is_unbeaten for cell in cells):
        parts.append(f"{UNBEATEN} Best, or level with the best.")
    if table.has_unequal_budgets:
        parts.append("N is the number of samples. Only cells with the same N are ranked.")
    if any(is_unmoved(cell.curve) for cell in cells):
        parts.append(f"{UNMOVED} Most seeds never moved from K0.")
    if any(cell.entry.is_told_modes for cell in cells):
        parts.append(f"{TOLD} It is given a part of the true system, and is not ranked.")
    if any(cell.curve.tuned_keys for cell in cells):
        parts.append("Tuned on the even seeds; these are the odd ones.")
    if any(cell.curve.seeds < LEAST_SEEDS for cell in cells):
        parts.append(f"With under {LEAST_SEEDS} seeds, the interval is their range, and less sure.")
    return parts


def choices(table: Comparison) -> list[str]:
    """For each row, the values that tuning chose."""
    lines = []
    for row in table.rows:
        cells = {column: table.cells.get((row, column)) for column in table.columns}
        chosen = [
            f"{column}: {tuned_values(cell.curve)}"
            for column, cell in cells.items()
            if isinstance(cell, Cell) and cell.curve.tuned
        ]
        if chosen:
            lines.append(one_line(f"Chosen for {row}: {'; '.join(chosen)}."))
    return lines


def tuned_values(curve: Curve) -> str:
    return ", ".join(
        phrase(key, value) + (" (at the edge of those tried)" if key in curve.at_edge else "")
        for key, value in curve.tuned.items()
    )


def is_unmoved(curve: Curve) -> bool:
    return curve.unmoved > 0.5


def number(value: float, metric: str) -> str:
    if metric in ROUNDING and value < ROUNDING[metric]:
        return f"<{ROUNDING[metric]:.0e}".replace("e-0", "e-")
    if metric not in ROUNDING and 0.01 <= abs(value) < 1e5:
        return f"{float(f'{value:.3g}'):g}"
    return scientific(value)


def interval(median: Median, metric: str) -> str:
    return f"[{number(median.low, metric)}, {number(median.high, metric)}]"


def terminal_tables(table: Comparison, width: int) -> list[Table | str]:
    """As many tables as it takes to keep each cell whole."""
    first, *columns = zip(*_texts(table, separator="\n"), strict=True)
    groups, left = [], 0
    for column in columns:
        if (needed := _width(column)) > left:
            groups.append([first])
            left = width - _width(first)
        groups[-1].append(column)
        left -= needed
    tables: list[Table | str] = []
    for group in groups:
        shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in group:
            shown.add_column(Text(column[0]), justify="left" if column is first else "right")
        for row in list(zip(*group, strict=True))[1:]:
            shown.add_row(*map(Text, row))
        tables += [shown, ""]
    return tables[:-1]


def as_markdown(table: Comparison) -> str:
    head, *body = _texts(table)
    rows = [list(map(for_markdown, head)), ["---"] + ["---:"] * len(table.columns)]
    for name, *cells in body:
        rows.append([for_markdown(name), *(re.sub(r"([*<])", r"\\\1", cell) for cell in cells)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_latex(table: Comparison) -> str:
    """It needs no package. Each cell has two lines."""

    def as_math(cell: str) -> str:
        cell = re.sub(r"(\d\.\d)e(-?\d+)", r"\1 \\cdot 10^{\2}", cell).replace("<1e", "<10^{")
        cell = re.sub(r"(<10\^\{-\d+)", r"\1}", cell).replace("inf", r"\infty")
        for mark, command in ((UNBEATEN, "*"), (UNMOVED, r"\dagger"), (TOLD, r"\ddagger")):
            cell = cell.replace(mark, f"{{}}^{{{command}}}")
        cell = (
            cell.replace("%", r"\%").replace(" (", r"\ (").replace(", partial", r"\ \mbox{partial}")
        )
        cell = cell.replace(" N=", r"\ N=")
        return f"${cell}$" if cell else ""

    head, *body = _texts(table, separator="\n")
    lines = [r"\hline", " & ".join(map(for_latex, head)) + r" \\", r"\hline"]
    for name, *cells in body:
        upper, lower = zip(*((cell.partition("\n")[::2]) for cell in cells), strict=True)
        lines.append(" & ".join([for_latex(name), *map(as_math, upper)]) + r" \\")
        small = [rf"{{\scriptsize {as_math(cell)}}}" if cell else "" for cell in lower]
        lines.append(" & ".join(["", *small]) + r" \\")
    comments = [f"% {one_line(line)}" for line in (caption(table), *choices(table))]
    begin = rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}"
    return "\n".join([*comments, begin, *lines, r"\hline", r"\end{tabular}"])


def as_csv(table: Comparison) -> str:
    """With every digit. First come two columns for each method, and then all the others."""
    metric, results = table.request.metric, table.results
    first: dict[str, Callable[[Cell], Any]] = {
        metric: lambda cell: cell.median.value,
        "ever unstable": lambda cell: cell.curve.ever_unstable,
    }
    more: dict[str, Callable[[Cell], Any]] = {
        "low": lambda cell: cell.median.low,
        "high": lambda cell: cell.median.high,
        "unbeaten": lambda cell: cell.is_unbeaten,
        "never moved": lambda cell: cell.curve.unmoved,
    }
    if table.has_unequal_budgets:
        more["samples"] = lambda cell: cell.curve.budget
    if table.request.against:
        more["ratio"] = lambda cell: cell.ratio and cell.ratio.value
        more["ratio low"] = lambda cell: cell.ratio and cell.ratio.low
        more["ratio high"] = lambda cell: cell.ratio and cell.ratio.high
    if any(cell.curve.tuned for cell in results):
        more["tuned"] = lambda cell: for_csv(tuned_values(cell.curve))
    if any(cell.curve.is_partial for cell in results):
        more["partial"] = lambda cell: cell.curve.is_partial

    with_results = {place[1] for place, cell in table.cells.items() if isinstance(cell, Cell)}
    methods = [column for column in table.columns if column in with_results]
    fields = [(column, kind) for column in methods for kind in first]
    fields += [(column, metric) for column in table.columns if column not in with_results]
    fields += [(column, kind) for column in methods for kind in more]

    def text(row: str, column: str, kind: str) -> str:
        cell = table.cells.get((row, column))
        value = (
            (first | more)[kind](cell)
            if isinstance(cell, Cell)
            else cell
            if kind == metric
            else None
        )
        return "" if value is None else str(value)

    rows = [[for_csv(table.corner), *(for_csv(f"{column} {kind}") for column, kind in fields)]]
    rows += [[for_csv(row), *(text(row, *field) for field in fields)] for row in table.rows]
    return "\n".join(map(",".join, rows))


FORMATS = {"markdown": as_markdown, "latex": as_latex, "csv": as_csv}


def marks(cell: Cell) -> str:
    shown = {
        UNBEATEN: cell.is_unbeaten,
        UNMOVED: is_unmoved(cell.curve),
        TOLD: cell.entry.is_told_modes,
    }
    return "".join(mark for mark, holds in shown.items() if holds)


def _texts(table: Comparison, separator: str = " ") -> list[list[str]]:
    metric, against = table.request.metric, table.request.against

    def text(cell: Cell | float | None) -> str:
        if not isinstance(cell, Cell):
            return "" if cell is None else number(cell, metric)
        median, kind = (cell.ratio, "ratio") if against else (cell.median, metric)
        if median is None:
            return ""
        unstable = f"({percent(cell.curve.ever_unstable)})" + (
            ", partial" if cell.curve.is_partial else ""
        )
        unstable += f" N={cell.curve.budget}" * table.has_unequal_budgets
        value = number(median.value, kind) + marks(cell)
        return f"{value}{separator}{interval(median, kind)} {unstable}"

    rows = [
        [one_line(row), *(text(table.cells.get((row, column))) for column in table.columns)]
        for row in table.rows
    ]
    return [[table.corner, *map(one_line, table.columns)], *rows]


def _width(column: Sequence[str]) -> int:
    return max(cell_len(line) for cell in column for line in cell.split("\n")) + 2
