"""A table for the terminal. No word is split, however narrow that is."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import compress

from rich import box
from rich.cells import cell_len
from rich.table import Table as Rich
from rich.text import Text

from mnlqr_cli.errors import printable
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.steps import estimates
from mnlqr_cli.experiments.report.tables import text
from mnlqr_cli.experiments.report.tables.advice import run_notes
from mnlqr_cli.experiments.report.tables.cells import SummaryTable
from mnlqr_cli.experiments.report.tables.data import median_gains
from mnlqr_cli.support.output.formats import CONVENTION, matrix_text, percent

GAP = 2  # between columns


def for_terminal(table: SummaryTable, width: int, is_plain: bool = True) -> Iterator[Rich | str]:
    """Yield the table and its notes, for a terminal of that width.

    If no layout was asked for and all results share one setting, each method gets a line.
    """
    notes = []
    is_tuned = any(result.has_odd_seeds_only for result in table.results)
    if is_plain and table.cells.row.nunique() == 1 and not is_tuned:
        yield from _by_method(table, width)
        notes = text.footnotes(table)
    elif len(table.cells):
        yield from (*_wrapped(text.caption(table), width), "", *_grids(table, width))
        notes = text.choices(table)
    for note in (*notes, *run_notes(table)):  # Paths and commands stay whole, to be pasted.
        yield from [note] if "mnlqr resume" in note or "/" in note else _wrapped(note, width)


def _grids(table: SummaryTable, width: int) -> Iterator[Rich | str]:
    """Yield the table in as many parts as it takes to keep each cell whole."""
    grid = text.grid_of(table)
    first = [grid.index.name, *grid.index]
    groups = []
    left = 0
    for column in ([name, *cells] for name, cells in grid.items()):
        if _width(column) + GAP > left:
            groups.append([first])
            left = width - _width(first) - GAP
        groups[-1].append(column)
        left -= _width(column) + GAP
    for group in groups:
        # The line of a setting is left out where none of these columns has a cell for it.
        has_cells = [any(cells) for _, *cells in zip(*group, strict=True)]
        yield from (_rich([list(compress(column, has_cells)) for column in group]), "")


def _by_method(table: SummaryTable, width: int) -> Iterator[Rich | str]:
    """Yield a table with a line for each method, or a few lines each in a narrow terminal."""
    metric = table.study.metric
    cells = list(table.cells.itertuples())
    gains = median_gains(table.study)
    results = table.study.results
    bands = estimates(table.study.tidy, metric, MEDIAN, band=True).itertuples()
    budgets = table.has_unequal_budgets
    gain = f"median seed's gain\n{CONVENTION}"
    columns = {
        "method": [printable(table.label(c.result)) for c in cells],
        "seeds": [_out_of(c.seeds, results[c.result].planned_seeds) for c in cells],
        "iteration" + "\n(N)" * budgets: [
            _out_of(c.iteration, results[c.result].point.iterations) + f" ({c.samples})" * budgets
            for c in cells
        ],
        text.subject(table).replace(" ", "\n", 1): [
            text.number(c.value, metric) + text.marks(table, c) for c in cells
        ],
        "95% interval": [text.interval(table, c, "{}–{}") for c in cells],
        "10–90%": [f"{text.number(b.low, metric)}–{text.number(b.high, metric)}" for b in bands],
        "unstable": [percent(c.unstable) for c in cells],
        "ever\nunstable": [percent(c.ever_unstable) for c in cells],
        gain: [
            "unstable"
            if (K := gains.get(c.result)) is None
            else matrix_text(K, 3, see="summary --json")
            for c in cells
        ],
    }
    is_left_out = {"10–90%": metric in SHARES, gain: bool(table.study.pooled)}
    names, *others = ([title, *own] for title, own in columns.items() if not is_left_out.get(title))
    spare = width - sum(_width(column) + GAP for column in others)
    if spare >= _width(" ".join(names).split()):  # Only the names may wrap.
        shown = _rich([names, *others])
        shown.columns[0].max_width = spare
        shown.columns[0].no_wrap = False
        shown.columns[-1].justify = "right" if table.study.pooled else "left"
        yield from (shown, "")
        return
    for row, name in enumerate(names[1:], start=1):
        facts = [f"{' '.join(own[0].split())}: {own[row]}" for own in others if own[0] != gain]
        lines = [
            *_wrapped(", ".join(facts[:2]), width - 2),
            *_wrapped(", ".join(facts[2:]), width - 2),
        ]
        if not is_left_out[gain]:
            lines += [gain.replace("\n", ", ") + ":", *columns[gain][row - 1].splitlines()]
        yield from (*_wrapped(name, width), *(f"  {line}" for line in lines), "")


def _rich(columns: Sequence[Sequence[str]]) -> Rich:
    table = Rich(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index, (title, *_) in enumerate(columns):
        table.add_column(Text(title), justify="right" if index else "left", no_wrap=index > 0)
    for row in list(zip(*columns, strict=True))[1:]:
        table.add_row(*map(Text, row))
    return table


def _wrapped(line: str, width: int) -> list[str]:
    return textwrap.wrap(line, width, break_long_words=False, break_on_hyphens=False)


def _width(column: Sequence[str]) -> int:
    return max(cell_len(line) for cell in column for line in cell.split("\n"))


def _out_of(count: int, planned: int) -> str:
    return str(count) if count == planned else f"{count} of {planned}"
