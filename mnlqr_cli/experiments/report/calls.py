"""`load`, `summary` and `plot`, as they are exported. The keywords are the commands' flags."""

import logging
from json import loads
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.experiments.report.cautions import warn_of
from mnlqr_cli.experiments.report.loading import stored_rows
from mnlqr_cli.experiments.report.origins import find_stored
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.study import Flags, study_of
from mnlqr_cli.experiments.report.tables import data, printed
from mnlqr_cli.experiments.report.tables.cells import table_of
from mnlqr_cli.support.output.formats import to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

FORMATS = {"markdown": printed.as_markdown, "latex": printed.as_latex, "csv": data.as_csv}


def load(*paths: str | PathLike[str]) -> pd.DataFrame:
    """The stored rows of the runs at or under `paths`, with a column for each key that differs."""
    return stored_rows(find_stored(list(map(Path, paths))))


def summary(
    *paths: str | PathLike[str],
    rows: str | None = None,
    columns: str | None = None,
    against: str | None = None,
    format: str | None = None,
    json: bool = False,
    **flags: Unpack[Flags],
) -> Any:
    """A DataFrame with a row for each cell. With `format`, that text. With `json`, a dict."""
    if format not in (None, *FORMATS):
        raise unknown("format", str(format), FORMATS)
    study = study_of(paths, flags, axes=(rows, columns))
    table = table_of(study, rows, columns, against)
    shortfall = study.shortfall(table.cells, study.metric) if table.statistic != MEDIAN else []
    for note in study.partial_notes() + shortfall:
        log.warning(note)
    warn_of(table.cautions, is_captioned=format in ("markdown", "latex") and not json)
    for metric in study.in_conflict if json else ():
        log.warning(f"The code of {metric} differs between the runs: ask for it with --metric.")
    if json:
        return loads(to_json(data.as_document(table)))
    if format and table.cells.empty:
        raise InputError("no rows are stored yet")
    return FORMATS[format](table) if format else data.as_frame(table)


def plot(
    *paths: str | PathLike[str],
    x: str = "samples",
    xscale: str | None = None,
    yscale: str | None = None,
    width: str | float | None = None,
    style: str | Path | None = None,
    **flags: Unpack[Flags],
) -> "Figure":
    """The figure of one metric. It writes no file: use its `savefig`."""
    from mnlqr_cli.experiments.report.figures.figure import Layout, Look, draw, study_for

    layout, look = Layout.of(x, xscale, yscale), Look.of(width, style)
    study = study_for(layout, paths, flags)
    return draw(study, [study.metric], layout, look)
