"""Systems by methods: the final median suboptimality, and the share of seeds ever unstable."""

import csv
import io
import re
from collections.abc import Sequence

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import printable
from mnlqr_cli.report.curves import Curve
from mnlqr_cli.report.formats import percent, scientific
from mnlqr_cli.report.labels import by_system

CAPTION = "Median suboptimality at the end, and in brackets the share of seeds ever unstable."

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"β": r"$\beta$", "θ": r"$\theta$", "η": r"$\eta$", "₀": "$_0$", "*": "{*}"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}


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
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*|<>\[\]$&~#]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", text)

    head, *rows = (f"| {' | '.join(map(escaped, row))} |" for row in _cells(curves))
    return "\n".join([head, "| --- |" + " ---: |" * len(_columns(curves)), *rows])


def as_latex(curves: Sequence[Curve]) -> str:
    def number(cell: str) -> str:
        cell = re.sub(r"^(\d\.\d)e(-?\d+)", r"$\1 \\cdot 10^{\2}$", cell.replace("%", r"\%"))
        return cell.replace("inf", r"$\infty$")

    def escaped(text: str) -> str:
        return "".join(_LATEX.get(character, character) for character in text)

    head, *rows = _cells(curves)
    lines = [map(escaped, head), *([escaped(row[0]), *map(number, row[1:])] for row in rows)]
    title, *body = (" & ".join(line) + r" \\" for line in lines)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(head) - 1)}}}"
    return "\n".join(
        [f"% {CAPTION}", begin, r"\hline", title, r"\hline", *body, r"\hline", r"\end{tabular}"]
    )


def as_csv(curves: Sequence[Curve]) -> str:
    """With every digit, and two columns for each method."""

    def escaped(text: str) -> str:
        return "'" * text.startswith(("=", "+", "-", "@")) + _one_line(text)  # no formulas

    columns, out = _columns(curves), io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    kinds = "suboptimality", "ever unstable"
    writer.writerow(
        ["system", *(escaped(f"{label} {kind}") for label in columns for kind in kinds)]
    )
    for system, own in by_system(curves).items():
        pairs = (_figures(own[label]) if label in own else ("", "") for label in columns)
        writer.writerow([escaped(system), *(value for pair in pairs for value in pair)])
    return out.getvalue().rstrip("\n")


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
        [_one_line(name), *(cell(own.get(c)) for c in columns)]
        for name, own in by_system(curves).items()
    ]
    return [["system", *map(_one_line, columns)], *rows]


def _one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def _width(column: Sequence[str]) -> int:
    return max(map(cell_len, column)) + 2
