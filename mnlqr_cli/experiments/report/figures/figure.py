"""A figure: a grid of panels with one legend, or the same panels in the caller's axes."""

import logging
import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mnlqr_cli.errors import InputError, counted
from mnlqr_cli.experiments.report.cautions import cautions_of, warn_of
from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.experiments.report.figures.legend import Legend, legend_of
from mnlqr_cli.experiments.report.figures.panels import draw_panel
from mnlqr_cli.experiments.report.figures.points import curves_of, points_of
from mnlqr_cli.experiments.report.figures.styles import CurveKey, Style, styles_of
from mnlqr_cli.experiments.report.names import Words, listed, names_of
from mnlqr_cli.experiments.report.steps import check_key
from mnlqr_cli.experiments.report.study import Flags, Shown, Study, study_of
from mnlqr_cli.support.output.canvas import ON_SCREEN, Look, StyledFigure, literal, new_figure

log = logging.getLogger(__name__)

RESOLUTION = 400  # iterations of a curve
MAX_CURVES = 120  # With more, no reader can tell them apart.
MAX_SETTINGS = 48  # each of which has a panel
MANY_CURVES = 12  # With more, the figure is widened for its legend.
NARROWEST_PANEL = 2.3  # inches


def study_for(
    layout: FigureLayout, sources: Sequence[Shown], flags: Flags, shown: str | None = None
) -> Study:
    """Return the study that such a figure needs. `shown` is as in `study_of`."""
    study = study_of(sources, flags, RESOLUTION if layout.is_along else 1, [layout.x], shown)
    if study.rows.empty:
        raise InputError(" ".join(["no rows are stored yet.", *study.partial_notes()]))
    for note in study.partial_notes():
        log.warning(note)
    return study


class _Content(NamedTuple):
    """All that a figure shows."""

    study: Study
    layout: FigureLayout
    words: Words
    points: pd.DataFrame
    styles: dict[str, Style]
    statements: list[str]  # for the caption

    @property
    def settings(self) -> list[str]:
        return list(self.points.setting.unique())

    def panels(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield the name and the points of each panel: a setting's metrics stand side by side."""
        for setting, own in self.points.groupby("setting", sort=False):
            for _, points in own.groupby("metric", sort=False):
                yield (literal(str(setting))[-80:] if len(self.settings) > 1 else ""), points

    def legend(self, inches: float) -> Legend:
        """Return the legend for a figure of that width."""
        return legend_of(self.study, self.points, self.styles, self.layout, self.statements, inches)

    def draw(
        self, axes: Axes, name: str, points: pd.DataFrame, inches: tuple[float, float]
    ) -> bool:
        """Draw one panel, and return whether lines join its points."""
        if name:
            axes.set_title(textwrap.fill(name, max(int(11 * inches[0]), 8)))
        return draw_panel(axes, points, self.styles, self.layout, self.words, inches)


def draw(
    studies: Sequence[Study], layout: FigureLayout, look: Look = ON_SCREEN, title: str = ""
) -> StyledFigure:
    """Return a figure with a panel for each setting and study. The studies differ in the metric."""
    content = _content(studies, layout)
    panels = list(content.panels())
    is_grid = len(content.settings) > 1
    across = min(len(panels), max(3, math.ceil(len(panels) ** 0.5)))
    panel_width = 2.9 if is_grid else 3.8
    width = look.width or 1.6 + 2 * (len(content.styles) > MANY_CURVES) + panel_width * across
    across = max(1, min(across, int(width / NARROWEST_PANEL)))
    down = math.ceil(len(panels) / across)
    inches = width / across, min(2.6 if is_grid else 3.3, 0.7 * width / across)
    legend = content.legend(width)

    with new_figure(width, 0.2 + inches[1] * down + legend.inches, look) as figure:
        are_joined = [
            content.draw(figure.add_subplot(down, across, number), name, points, inches)
            for number, (name, points) in enumerate(panels, start=1)
        ]
        legend.draw(figure, any(are_joined), loc="outside lower center")
        if title:
            figure.suptitle(literal(title))
    return figure


def draw_into(
    given: Any, studies: Sequence[Study], layout: FigureLayout, title: str = ""
) -> Figure:
    """Draw into the caller's axes, one for each panel, and return their figure.

    The legend stands in the last panel. The caller's own settings of Matplotlib hold.
    """
    all_axes = list(np.ravel(np.array(given, dtype=object)))
    if not all_axes or not all(isinstance(axes, Axes) for axes in all_axes):
        raise InputError("ax must be Matplotlib's axes, or a list of them, as from plt.subplots()")
    content = _content(studies, layout)
    panels = list(content.panels())
    if len(panels) != len(all_axes):
        names = listed(name or points.metric.iloc[0] for name, points in panels)
        raise InputError(
            f"this figure has {counted(len(panels), 'panel')} ({names}), and ax has "
            f"{len(all_axes)}: give axes for each, or choose the panels with where="
        )
    are_joined = []
    for axes, (name, points) in zip(all_axes, panels, strict=True):
        width, height = axes.get_window_extent().size / axes.figure.dpi
        are_joined.append(content.draw(axes, name, points, (width + 0.7, height + 0.5)))
    content.legend(0.8 * width).draw(all_axes[-1], any(are_joined), fontsize="small")
    if title:
        all_axes[0].set_title(literal(title))
    figure: Figure = all_axes[0].figure.figure  # A subfigure has its whole figure under that name.
    return figure


def _content(studies: Sequence[Study], layout: FigureLayout) -> _Content:
    """Return all that a figure of these studies shows. Refuse more than fits."""
    layout = _suited(layout, studies[0])
    pieces = []
    cautions = []
    curves: dict[str, CurveKey] = {}
    for study in studies:
        if not layout.is_along:
            check_key(layout.x, study.results.values())
        words = study.words.rounding(study.results.values())
        names = names_of(study.results, words, [] if layout.is_along else [layout.x])
        pieces.append(points_of(study, names, words, layout))
        curves |= curves_of(study, pieces[-1], names)
        cautions += cautions_of(study, study.metric, names, pieces[-1])
    cautions = list(dict.fromkeys(cautions))
    warn_of(cautions)
    points = pd.concat(pieces, ignore_index=True)
    if len(curves) > MAX_CURVES or points.setting.nunique() > MAX_SETTINGS:
        raise InputError(
            f"{points.result.nunique()} curves do not fit one figure (the limits are {MAX_CURVES} "
            f"in each of {MAX_SETTINGS} panels): give --where KEY=VALUE or --pool KEY"
        )
    statements = [caution.statement for caution in cautions]
    return _Content(studies[0], layout, words, points, styles_of(curves), statements)


def _suited(layout: FigureLayout, study: Study) -> FigureLayout:
    """Return the layout with iterations in the place of samples, where those do not grow.

    A short run of such iterations gets a linear axis, on which a linear rate is a straight line.
    """
    points = [result.point for result in study.results.values()]
    if all(point.settings.keeps_growing for point in points) or not layout.is_along:
        return layout
    is_short = max(point.iterations for point in points) <= RESOLUTION
    return layout._replace(x="iterations", xscale=layout.xscale or ("linear" if is_short else None))
