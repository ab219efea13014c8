"""Systems by methods: the final median suboptimality, and the share of seeds ever unstable."""

import re
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from mnlqr_cli.report.curves import Curve
from mnlqr_cli.report.escaping import for_csv, for_latex, for_markdown, one_line
from mnlqr_cli.report.formats import percent, scientific
from mnlqr_cli.report.labels import by_system

CAPTION = "Median suboptimality at the end, and in brackets the share of seeds ever unstable."


def terminal_tables(curves: Sequence[Curve], width: int) -> list[Table | str]:
    """As many tables as it takes to keep each cell whole."""
    first, *columns = zip(*_cells(curves), strict=True)
    groups, left = [], 0
    for column in columns:
        if (needed := _width(column)) > left:
            groups.append([first])
            left = width - _width(first)
        groups[-1].append(column)
        left -= needed
    tables: list[Table | str] = []
    for group in groups:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for column in group:
            table.add_column(Text(column[0]), justify="left" if column is first else "right")
        for row in list(zip(*group, strict=True))[1:]:
            table.add_row(*map(Text, row))
        tables += [table, ""]
    return tables[:-1]


def as_markdown(curves: Sequence[Curve]) -> str:
    head, *rows = (f"| {' | '.join(map(for_markdown, row))} |" for row in _cells(curves))
    return "\n".join([head, "| --- |" + " ---: |" * len(_columns(curves)), *rows])


def as_latex(curves: Sequence[Curve]) -> str:
    def number(cell: str) -> str:
        cell = re.sub(r"^(\d\.\d)e(-?\d+)", r"$\1 \\cdot 10^{\2}$", cell.replace("%", r"\%"))
        return cell.replace("inf", r"$\infty$")

    head, *rows = _cells(curves)
    lines = [map(for_latex, head), *([for_latex(row[0]), *map(number, row[1:])] for row in rows)]
    title, *body = (" & ".join(line) + r" \\" for line in lines)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}"
    return "\n".join(
        [f"% {CAPTION}", begin, r"\hline", title, r"\hline", *body, r"\hline", r"\end{tabular}"]
    )


def as_csv(curves: Sequence[Curve]) -> str:
    """With every digit, and two columns for each method."""
    columns, kinds = _columns(curves), ("suboptimality", "ever unstable")
    rows = [["system", *(for_csv(f"{label} {kind}") for label in columns for kind in kinds)]]
    for system, own in by_system(curves).items():
        pairs = (_figures(own[label]) if label in own else ("", "") for label in columns)
        rows.append([for_csv(system), *(str(value) for pair in pairs for value in pair)])
    return "\n".join(map(",".join, rows))


FORMATS = {"markdown": as_markdown, "latex": as_latex, "csv": as_csv}


def _columns(curves: Sequence[Curve]) -> list[str]:
    return list(dict.fromkeys(label for own in by_system(curves).values() for label in own))


def _figures(curve: Curve) -> tuple[float, float]:
    return float(curve.suboptimality[1, -1]), curve.ever_unstable


def _cells(curves: Sequence[Curve]) -> list[list[str]]:
    def cell(curve: Curve | None) -> str:
        if curve is None:
            return ""
        median, unstable = _figures(curve)
        return f"{scientific(median)} ({percent(unstable)}){', partial' * curve.is_partial}"

    columns = _columns(curves)
    rows = [
        [one_line(name), *(cell(own.get(c)) for c in columns)]
        for name, own in by_system(curves).items()
    ]
    return [["system", *map(one_line, columns)], *rows]


def _width(column: Sequence[str]) -> int:
    return max(map(cell_len, column)) + 2
