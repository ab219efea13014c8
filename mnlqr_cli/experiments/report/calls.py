"""`load`, `summary` and `plot`, as they are exported. The keywords are the commands' flags."""

from __future__ import annotations  # It keeps the signatures short in `help`.

import logging
from collections.abc import Callable, Mapping, Sequence
from inspect import signature
from json import loads
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never

import pandas as pd

from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.experiments.report.cautions import warn_of
from mnlqr_cli.experiments.report.frames import tagged_rows
from mnlqr_cli.experiments.report.origins import find_stored
from mnlqr_cli.experiments.report.selection import Where
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.study import Flags, Shown, study_of
from mnlqr_cli.experiments.report.tables import data, printed
from mnlqr_cli.experiments.report.tables.cells import table_of
from mnlqr_cli.support.output.formats import to_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

FORMATS = {"markdown": printed.as_markdown, "latex": printed.as_latex, "csv": data.as_csv}


def load(*paths: str | PathLike[str]) -> pd.DataFrame:
    """Return the stored rows of some runs. None of their code is executed.

    Parameters
    ----------
    *paths : str or Path
        The folders of runs, or folders above them.

    Returns
    -------
    pandas.DataFrame
        A row for each method, seed and iteration, with a column for each key that differs.
        `summary` and `plot` take it, whole or with rows filtered out.

    Raises
    ------
    InputError
        If a path holds no results, or a file is damaged.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=2", "output_dir=first")
    >>> mnlqr.load("first").samples.tolist()
    [0, 3000, 6000]
    """
    return tagged_rows(find_stored(list(map(Path, paths))))


def summary(
    *paths: Shown,
    rows: str | None = None,
    columns: str | None = None,
    against: str | None = None,
    format: str | None = None,
    json: bool = False,
    metric: str | None = None,
    statistic: str = "median",
    pool: str | Sequence[str] | None = None,
    tune_by: str | None = None,
    label: str | Sequence[str] | Mapping[str, str] | None = None,
    where: Where = None,
    iteration: int | None = None,
    **unknown_keywords: Never,
) -> Any:
    """Return the table that compares stored results, with a 95% interval for each.

    Parameters
    ----------
    *paths : str, Path or pandas.DataFrame
        Folders of runs or above them, or the rows that `run` or `load` has returned.
    rows, columns : str, optional
        The config keys along the table. By default the conditions are the rows, and the methods
        the columns.
    against : str, optional
        A method. Each cell is then its ratio to that method, paired by seed.
    format : {"markdown", "latex", "csv"}, optional
        Return the table as such a text.
    json : bool
        Return what `mnlqr summary --json` prints, as a dict.
    metric : str, optional
        A column, or "unstable", "stable" or "ever_unstable". By default it is the suboptimality,
        or for online runs the regret.
    statistic : str
        What is taken over the seeds: "median", "mean", or a quantile such as "q90".
    pool : str or list of str, optional
        Keys whose values count as further samples, such as "system.seed".
    tune_by : str, optional
        `METRIC[:STATISTIC][:max]`, by which a tuned run's values are chosen.
    label : dict, optional
        Your own names for methods, keys, metrics and values, as in {"ce": "least squares"}.
    where : dict, optional
        Take only the results with these values, as in {"method": ["pi", "si"], "data.M": 30}.
    iteration : int, optional
        The iteration to report, in place of the last.

    Returns
    -------
    pandas.DataFrame, str or dict
        A row for each cell, in which `value`, `low` and `high` are the statistic and its interval.
        With `format` it is a text, and with `json` a dict.

    Raises
    ------
    InputError
        If a keyword names something that the results do not have.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "seed=range(6)", method=["pi", "si"])
    >>> mnlqr.summary(rows, metric="gain_error").method.tolist()
    ['pi', 'si']
    """
    _refuse(unknown_keywords, summary)
    flags = Flags(
        metric=metric,
        statistic=statistic,
        pool=pool,
        tune_by=tune_by,
        label=label,
        where=where,
        iteration=iteration,
    )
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
    *paths: Shown,
    x: str = "samples",
    xscale: str | None = None,
    yscale: str | None = None,
    width: str | float | None = None,
    style: str | Path | None = None,
    title: str = "",
    ax: Axes | Sequence[Axes] | None = None,
    metric: str | Sequence[str] | None = None,
    statistic: str = "median",
    pool: str | Sequence[str] | None = None,
    tune_by: str | None = None,
    label: str | Sequence[str] | Mapping[str, str] | None = None,
    where: Where = None,
    iteration: int | None = None,
    **unknown_keywords: Never,
) -> Figure:
    """Return the figure of stored results. It writes no file: use the figure's `savefig`.

    Parameters
    ----------
    *paths : str, Path or pandas.DataFrame
        Folders of runs or above them, or the rows that `run` or `load` has returned.
    x : str
        "samples" or "iterations", for curves along the run. Or a config key, for the final values
        against it.
    xscale, yscale : {"log", "linear"}, optional
        By default the values decide.
    width : float, "column" or "page", optional
        In inches. A column has 3.5, and a page 7.16. The text then has 8 points.
    style : str or Path, optional
        A Matplotlib style, by its name or its file.
    title : str
        A text above the figure.
    ax : matplotlib.axes.Axes or a list of them, optional
        Your own axes to draw into, one for each panel. They keep their size and style.
    metric : str or list of str, optional
        As in `summary`. A list gives a panel for each.
    statistic, pool, tune_by, label, where : optional
        As in `summary`.
    iteration : int, optional
        The iteration to report against a key, or at which the curves end.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. With `ax`, it is the one that holds those axes.

    Raises
    ------
    InputError
        If a keyword names something that the results do not have.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "seed=range(6)", method=["pi", "si"])
    >>> mnlqr.plot(rows, width="column").savefig("error.pdf")
    """
    from mnlqr_cli.experiments.report.figures.figure import draw, draw_into, study_for
    from mnlqr_cli.experiments.report.figures.layout import FigureLayout
    from mnlqr_cli.support.output.canvas import Look

    if ax is not None and (width or style):
        raise InputError("with ax, your own figure sets the width and the style: leave those out")
    layout = FigureLayout.of(x, xscale, yscale)
    look = Look.of(width, style)
    first, *others = [metric] if isinstance(metric, str) else list(metric or [""])
    _refuse(unknown_keywords, plot)
    flags = Flags(
        metric=first or None,
        statistic=statistic,
        pool=pool,
        tune_by=tune_by,
        label=label,
        where=where,
        iteration=iteration,
    )
    # The first metric alone has a say in the tuning, so that all panels show the same results.
    studies = [study_for(layout, paths, flags, shown) for shown in (None, *others)]
    return (
        draw(studies, layout, look, title) if ax is None else draw_into(ax, studies, layout, title)
    )


def keywords_of(call: Callable[..., Any]) -> list[str]:
    """Return the keywords that `summary` or `plot` takes."""
    parameters = signature(call).parameters.values()
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]


def _refuse(keywords: Mapping[str, object], call: Callable[..., Any]) -> None:
    """Refuse an unknown keyword, and name the closest known one, which Python would not."""
    for name in keywords:
        raise unknown("keyword", name, keywords_of(call))
