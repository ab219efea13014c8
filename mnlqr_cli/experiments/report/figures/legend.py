"""A figure's legend, whose title is its caption."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.experiments.report.figures.panels import KEPT_STYLE, START_STYLE
from mnlqr_cli.experiments.report.figures.styles import Style
from mnlqr_cli.experiments.report.names import listed
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.study import SCORES, Study
from mnlqr_cli.support.output.canvas import GREY, literal

CHARACTER = 0.066  # inches: its mean width in a legend
LINE = 0.19  # inches: the height of a line of it
MAX_COLUMNS = 4
MAX_CHARACTERS = 75  # in one line of an entry


class Legend(NamedTuple):
    """A legend's entries and caption, wrapped to the figure's width."""

    entries: list[str]
    styles: list[Style]
    caption: str
    columns: int
    handle: int  # its length, in units of the font's size

    @property
    def inches(self) -> float:
        """The legend's height in inches."""
        lines = sum(entry.count("\n") + 1 for entry in self.entries)
        return LINE * (math.ceil(lines / self.columns) + self.caption.count("\n") + 1)

    def draw(self, owner: Figure | Axes, is_joined: bool, **keywords: Any) -> None:
        """Draw the legend. If no line joins the markers in the panels, none does here."""
        handles = [Line2D([], [], **style) for style in self.styles]
        for handle, style in zip(handles, self.styles, strict=True):
            if not is_joined and style is not START_STYLE:
                handle.set_linestyle("")
        drawn = owner.legend(
            handles,
            self.entries,
            ncols=self.columns,
            columnspacing=1.2,
            handlelength=self.handle,
            title=self.caption,
            **keywords,
        )
        drawn.get_title().set(color=GREY, fontsize="small", multialignment="center")


def legend_of(
    study: Study,
    points: pd.DataFrame,
    styles: dict[str, Style],
    layout: FigureLayout,
    statements: Sequence[str],
    inches: float,
) -> Legend:
    """Return the legend for that width. The `statements` follow the caption."""
    named = _entries(study, points, styles)
    has_dashes = any(isinstance(style["linestyle"], tuple) for style in styles.values())
    handle = 4 if has_dashes else 2  # It must be long enough to show its dashes.
    characters = int((inches - 0.3 - handle / 8) / CHARACTER)
    entries = [
        textwrap.fill(literal(name), max(min(MAX_CHARACTERS, characters), 8)) for name in named
    ]
    longest = max(len(line) for name in entries for line in name.split("\n"))
    columns = max(1, min(MAX_COLUMNS, int(inches / (0.25 + handle / 8 + CHARACTER * longest))))
    sentences = [_caption(study, points, layout), *statements]
    if infinite := list(points.label[np.isinf(points.value)]):
        sentences.insert(1, f"∞ marks an infinite {study.statistic.title} of {listed(infinite)}")
    caption = "\n".join(
        textwrap.fill(literal(each), max(int(16 * inches), 8)) for each in sentences
    )
    return Legend(entries, list(named.values()), caption, columns, handle)


def _entries(study: Study, points: pd.DataFrame, styles: dict[str, Style]) -> dict[str, Style]:
    """Return the style of each entry by its text: the curves, and then the marks for K0."""
    legend = {}
    for label, style in styles.items():
        tuned = set(points.tuned[points.label == label])
        values = " (tuned)" if len(tuned) > 1 else f", {tuned.pop()}".removesuffix(", ")
        legend[f"{label}{values}"] = style
    if points.start.between(0, np.inf, inclusive="neither").any():
        legend[study.words.of("K0")] = START_STYLE
    if points.keeps_K0.any():
        legend[f"most seeds keep {study.words.of('K0')}"] = KEPT_STYLE
    return legend


def _caption(study: Study, points: pd.DataFrame, layout: FigureLayout) -> str:
    """Return the sentence that says which statistic of how many seeds the figure shows."""
    least = points.seeds.min()
    most = points.seeds.max()
    statistic = study.statistic_of(points.metric[0])
    kind = "odd " if points.is_odd.all() else ""
    count = f"{least} to {most}" if most > least else f"{least}"
    caption = f"{count} {kind}{'seeds' if most > 1 else 'seed'}"
    if most > 1 and not points.has_interval.any():
        caption = f"{statistic.title} of {caption}"
    elif most > 1:
        spread = "10–90% band" if layout.is_along and statistic == MEDIAN else "95% interval"
        caption = f"{statistic.title} and {spread} of {caption}"
    if study.iteration is not None and not layout.is_along:
        caption += f" at iteration {study.iteration}"
    if study.pooled:
        caption += f", pooled over {' and '.join(map(study.words.of, study.pooled))}"
    if points.infinite.any():
        kind = "unstable" if points.metric[points.infinite > 0].isin(SCORES).all() else "failed"
        caption += f"; {kind} ones count as infinite"
        if statistic.name == "mean":
            caption += f" (up to {points.infinite.max()} of them)"
    return caption
