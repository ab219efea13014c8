"""Figures of stored results: a grid of panels, with one legend."""

import math
import textwrap
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.curves import Curve
from mnlqr_cli.experiments.report.labels import by_system
from mnlqr_cli.experiments.report.layout import entries_of
from mnlqr_cli.experiments.report.panels import (
    START_STYLE,
    Series,
    draw_course,
    draw_finals,
    draw_unstable,
)
from mnlqr_cli.experiments.report.styles import Style, styles_of
from mnlqr_cli.experiments.report.tables import tuned_values
from mnlqr_cli.support.output.canvas import GREY, Look, figure_at, literal

RESOLUTION = 400
PANELS = ("suboptimality", "gain_error", "unstable")
ALONG_THE_RUN = ("samples", "iterations")
MAX_CURVES = 120
MAX_SETTINGS = 48
NARROWEST_PANEL = 2.3  # inches

# By setting and then by label: each curve, with its value of the horizontal key.
Groups = dict[str, dict[str, list[tuple[Curve, object]]]]


def draw(
    curves: Sequence[Curve],
    path: Path,
    panels: Sequence[str],
    x: str,
    title: str = "",
    look: Look = Look(),  # noqa: B008 (it is immutable)
) -> None:
    """One figure, with the `panels` of each setting: metrics, or `unstable`."""
    curves = [c for c in curves if all(p == "unstable" or p in c.bands for p in panels)]
    groups = _groups(curves, x)
    methods = {label: own[0][0].method for group in groups.values() for label, own in group.items()}
    if len(methods) > MAX_CURVES or len(groups) > MAX_SETTINGS:
        raise InputError(
            f"{len(curves)} curves do not fit one figure (the limits are {MAX_CURVES} in each of "
            f"{MAX_SETTINGS} panels): give fewer runs, or the folders of single jobs"
        )
    styles, cells, is_grid = styles_of(methods), list(product(groups, panels)), len(groups) > 1

    across = min(len(cells), max(3, math.ceil(len(cells) ** 0.5)))
    width = look.width or 1.6 + 2 * (len(styles) > 12) + (2.9 if is_grid else 3.8) * across
    across = max(1, min(across, int(width / NARROWEST_PANEL)))
    down = math.ceil(len(cells) / across)
    legend = _legend(curves, groups, styles, panels, x)
    names = [textwrap.fill(literal(name), min(75, int(14 * width) - 10)) for name in legend]
    longest = max(len(line) for name in names for line in name.split("\n"))
    has_dashes = any(isinstance(style["linestyle"], tuple) for style in styles.values())
    handle, character = (0.8 if has_dashes else 0.5), 0.06  # inches, in the legend
    columns = max(1, min(4, int(width / (handle + character * longest))))
    caption = textwrap.fill(_caption(curves, panels, x), int(16 * width))
    lines = (
        math.ceil(sum(name.count("\n") + 1 for name in names) / columns) + caption.count("\n") + 1
    )
    panel_height = min(2.6 if is_grid else 3.3, 0.7 * width / across)

    with figure_at(path, width, 0.2 + panel_height * down + 0.19 * lines, look) as figure:
        for number, (setting, panel) in enumerate(cells, start=1):
            name = textwrap.fill(literal(setting)[-80:], int(11 * width / across))
            axes = figure.add_subplot(down, across, number, title=name if is_grid else "")
            series = [
                Series(styles[label], [curve for curve, _ in own], [value for _, value in own])
                for label, own in groups[setting].items()
            ]
            if panel == "unstable":
                draw_unstable(axes, series)
            else:
                (draw_course if x in ALONG_THE_RUN else draw_finals)(axes, series, panel, x)
        _add_legend(figure, list(legend.values()), names, columns, caption)
        if title:
            figure.suptitle(title)


def _groups(curves: Sequence[Curve], x: str) -> Groups:
    groups: Groups = {}
    if x in ALONG_THE_RUN and not any(curve.tuned_keys for curve in curves):
        for system, own in by_system(curves).items():
            groups[system] = {_partial(label, c): [(c, None)] for label, c in own.items()}
        return groups
    for entry in entries_of(curves, [] if x in ALONG_THE_RUN else [x]):
        setting = ", ".join(text for key, text in entry.setting.items() if key != x and text)
        label = _partial(entry.method, entry.curve) if x != "method" else entry.method
        value = entry.values.get(x)
        value = str(value) if isinstance(value, list | dict) else value
        groups.setdefault(setting, {}).setdefault(label, []).append((entry.curve, value))
    return groups


def _partial(label: str, curve: Curve) -> str:
    return f"{label} (partial)" if curve.is_partial else label


def _legend(
    curves: Sequence[Curve], groups: Groups, styles: dict[str, Style], panels: Sequence[str], x: str
) -> dict[str, Style]:
    legend = {}
    for label, style in styles.items():
        tuned = {tuned_values(c) for group in groups.values() for c, _ in group.get(label, ())}
        if len(tuned) > 1:
            label += " (tuned)"
        elif "" not in tuned:
            label += f", {tuned.pop().replace(' (at the edge of those tried)', '')}"
        legend[label] = style
    metrics = [panel for panel in panels if panel != "unstable"]
    if any(0 < curve.start.get(metric, 0) < np.inf for curve in curves for metric in metrics):
        legend["K0"] = START_STYLE
    shown = slice(None) if x in ALONG_THE_RUN else -1
    if any(np.isinf(curve.bands[metric][1, shown]).any() for curve in curves for metric in metrics):
        legend["infinite median"] = {"color": GREY, "marker": "^", "markersize": 4, "linestyle": ""}
    return legend


def _caption(curves: Sequence[Curve], panels: Sequence[str], x: str) -> str:
    least, most = (extreme(curve.seeds for curve in curves) for extreme in (min, max))
    kind = "odd " if any(curve.tuned_keys for curve in curves) else ""
    caption = f"{least}{f' to {most}' if most > least else ''} {kind}seed{'s' if most > 1 else ''}"
    metrics = [panel for panel in panels if panel != "unstable"]
    if metrics and most > 1:
        caption = (
            f"median and {'10–90% band' if x in ALONG_THE_RUN else '95% interval'} of {caption}"
        )
        if any(np.isinf(curve.bands[metric][2]).any() for curve in curves for metric in metrics):
            caption += "; unstable ones count as infinite"
    return caption


def _add_legend(
    figure: Figure, styles: list[Style], names: list[str], columns: int, caption: str
) -> None:
    has_dashes = any(isinstance(style["linestyle"], tuple) for style in styles)
    legend = figure.legend(
        [Line2D([], [], **style) for style in styles],
        names,
        loc="outside lower center",
        ncols=columns,
        title=caption,
        columnspacing=1.2,
        handlelength=4 if has_dashes else 2,  # long enough to show the dashes
    )
    legend.get_title().set(color=GREY, fontsize="small", multialignment="center")
