"""One panel of a figure: a metric along a run, or its final value against a key."""

import textwrap
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.figures import scales
from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.experiments.report.figures.styles import Style
from mnlqr_cli.experiments.report.figures.titles import title_of
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.tables.standings import ROUNDING
from mnlqr_cli.support.output.canvas import GREY, literal

START_STYLE: Any = {"color": GREY, "linestyle": ":", "linewidth": 1}
KEPT_STYLE: Any = {
    "color": GREY,
    "linestyle": "",
    "marker": "o",
    "markersize": 10,
    "fillstyle": "none",
}
NEAR_SLOPE = 0.3  # a curve whose slope is off by a larger share does not follow the guide
MAX_ROWS = 6  # of marks for infinite values; further curves share them
TICKS_INCHES = 0.7  # of a panel's width, for the vertical axis's labels
SIDE_BY_SIDE = 4.5 / 72  # inches between the markers of two curves at one value, if there is room
COINCIDING = 0.012  # of a panel's height: two lines that are closer hide one another
LEAST_COVERED = 0.2  # of a curve's length. Where less is hidden, the curves only cross.
MAX_LAYERS = 3  # of wider lines beneath coinciding curves
MARKERS = 5  # on a curve along a run

_WHOLE: Any = {"clip_on": False}  # so that a marker on the floor of a panel is not cut in half
_GUIDES = {
    "suboptimality": (-1.0, "1/N"),
    "gain_error": (-0.5, "1/√N"),
    "moment_error": (-0.5, "1/√N"),
}


class _Line(NamedTuple):
    """The points of one curve, from left to right."""

    label: str
    x: Array
    value: Array
    shown: Array  # the value, within the limits of the axis; NaN where it is infinite
    low: Array
    high: Array
    keeps_K0: Array
    style: Style
    shift: Any  # a transform that moves it a little to the side


def draw_panel(
    axes: Axes,
    points: pd.DataFrame,
    styles: dict[str, Style],
    layout: FigureLayout,
    words: Words,
    inches: tuple[float, float],
) -> bool:
    """Draw the points of one metric and setting. Return whether lines join them."""
    metric = points.metric.iloc[0]
    for axis, name, room in zip(
        (axes.xaxis, axes.yaxis), (layout.axis(metric), metric), inches, strict=True
    ):
        title = literal(title_of(name, words))
        axis.set_label_text(textwrap.fill(title, max(int(scales.CHARACTERS_PER_INCH * room), 8)))
    is_joined, step = True, 0.0
    if layout.is_along:
        axes.set_xscale(layout.xscale or "log")
        points = points[(points.iteration > 0) | (layout.xscale == "linear")]
    else:
        points, is_joined, gap = scales.set_key_axis(axes, points, layout, words, inches[0])
        room = 0.75 * gap * max(inches[0] - TICKS_INCHES, 0) / points.label.nunique()
        step = min(room, SIDE_BY_SIDE * (0.7 if is_joined else 1.5))
    if points.empty:
        axes.set_xlim(1, 10)
        return is_joined

    limits = scales.set_y_axis(axes, points, layout.yscale)
    lines = _lines(axes, points, styles, limits, step)
    if layout.is_along:
        _draw_along(axes, lines, metric)
    else:
        _draw_against_key(axes, lines, is_joined)
    if is_joined:
        _uncover(axes, lines)
    _draw_start(axes, points, layout, is_joined)
    if layout.is_along and metric in _GUIDES and axes.get_xscale() == axes.get_yscale() == "log":
        counting = set(points.label[points.counts_samples.astype(bool)])
        _draw_guide(
            axes, [(each.x, each.value) for each in lines if each.label in counting], metric
        )
    scales.label_few_decades(axes.yaxis)
    _draw_infinite(axes, lines, layout.is_along)
    scales.label_few_decades(axes.xaxis)
    if metric in SHARES:
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")
    return is_joined


def _lines(
    axes: Axes,
    points: pd.DataFrame,
    styles: dict[str, Style],
    limits: tuple[float, float],
    step: float,
) -> list[_Line]:
    """Return the curves of a panel, clipped to its limits.

    Each curve is shifted sideways by `step` inches from the one before.
    """
    ordered = points.sort_values("x", kind="stable")
    places = ordered.groupby("label", sort=False).indices
    columns = ordered[["x", "value", "low", "high", "keeps_K0"]].to_numpy(float)
    labels = [label for label in styles if label in places]
    lines = []
    for index, label in enumerate(labels):
        x, value, low, high, keeps_K0 = columns[places[label]].T
        shown = np.where(np.isinf(value), np.nan, value.clip(*limits))
        inches = (index - (len(labels) - 1) / 2) * step
        shift = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
        band = low.clip(*limits), high.clip(*limits)
        lines.append(_Line(label, x, value, shown, *band, keeps_K0 > 0, styles[label], shift))
    return lines


def _draw_along(axes: Axes, lines: list[_Line], metric: str) -> None:
    """Draw each curve along the run, with its band."""
    shade = min(0.15, (0.2 if metric in SHARES else 0.45) / len(lines))
    for index, line in enumerate(lines):
        colour = line.style["color"]
        axes.fill_between(line.x, line.low, line.high, color=colour, alpha=shade, linewidth=0)
        marked = _marked(index, axes.xaxis.get_transform().transform(line.x))
        axes.plot(
            line.x, line.shown, label=literal(line.label), markevery=marked, **line.style | _WHOLE
        )


def _draw_against_key(axes: Axes, lines: list[_Line], is_joined: bool) -> None:
    """Draw each curve's final values against a key, with a bar for each interval."""
    for line in lines:
        place: Any = {"transform": axes.transData + line.shift, "color": line.style["color"]}
        style = line.style | place | ({} if is_joined else {"linestyle": ""})
        axes.plot(line.x, line.shown, label=literal(line.label), **style | _WHOLE)
        is_finite = np.isfinite(line.value)
        bars = line.x[is_finite], line.low[is_finite], line.high[is_finite]
        axes.vlines(*bars, linewidth=1, alpha=0.6, **place)
        if line.keeps_K0.any():
            axes.plot(line.x[line.keeps_K0], line.shown[line.keeps_K0], **KEPT_STYLE | place)
    if not is_joined:  # A line of the grid would run through some markers, and not others.
        axes.xaxis.grid(False)
        for x in np.unique(np.concatenate([line.x for line in lines]))[1::2]:
            axes.axvspan(x - 0.5, x + 0.5, color=GREY, alpha=0.06, linewidth=0)


def _uncover(axes: Axes, lines: list[_Line]) -> None:
    """Where later curves hide a curve, draw it wider beneath them, with its markers on top."""
    across = axes.xaxis.get_transform().transform
    up = axes.yaxis.get_transform().transform
    height = np.ptp(up(np.array(axes.get_ylim())))
    spots = [(across(line.x), up(line.shown) / height) for line in lines]
    for index, line in enumerate(lines):
        x, y = spots[index]
        layers = np.zeros(len(x), int)
        for other in spots[index + 1 :]:
            is_hidden = np.abs(np.interp(x, *other, left=np.nan, right=np.nan) - y) < COINCIDING
            hidden = np.diff(x)[is_hidden[1:] & is_hidden[:-1]].sum()
            if hidden > LEAST_COVERED * np.ptp(x):
                layers += is_hidden
        if not layers.any():
            continue
        usual = matplotlib.rcParams["lines.linewidth"]
        place: Any = {"transform": axes.transData + line.shift, "solid_capstyle": "butt"}
        for layer in range(1, min(layers.max(), MAX_LAYERS) + 1):
            y = np.where(layers >= layer, line.shown, np.nan)
            width = usual * (1 + 2 * layer)
            depth = 2 - 0.01 * layer
            axes.plot(line.x, y, color=line.style["color"], linewidth=width, zorder=depth, **place)
            # A white gap sets it off from the line above it, in grey print too.
            axes.plot(line.x, y, "white", linewidth=width - 1.2 * usual, zorder=depth, **place)
        drawn = next(each for each in axes.lines if each.get_label() == literal(line.label))
        markers = line.style | place | {"linestyle": "", "markevery": drawn.get_markevery()}
        axes.plot(line.x, line.shown, zorder=3, **markers | _WHOLE)


def _draw_start(axes: Axes, points: pd.DataFrame, layout: FigureLayout, is_joined: bool) -> None:
    """Draw K0's level."""
    bottom, top = axes.get_ylim()
    starts = points[points.start.between(max(bottom, 1e-300), top)]
    if layout.is_along:
        for start in starts.start.unique():
            axes.axhline(start, **START_STYLE)
        return
    starts = starts.drop_duplicates(["start", "x"]).sort_values("x")
    x, level = starts[["x", "start"]].to_numpy(float).T
    if not is_joined:
        axes.hlines(level, x - 0.45, x + 0.45, **START_STYLE)
    elif len(starts) == points.x.nunique():
        axes.plot(x, level, **START_STYLE)


def _draw_infinite(axes: Axes, lines: list[_Line], is_along: bool) -> None:
    """Mark infinite values above the scale, each in the style of its own curve."""
    infinite = [line for line in lines if np.isinf(line.value).any()]
    if not infinite:
        return
    heights = scales.add_strip(axes, min(len(infinite), MAX_ROWS) if is_along else 1)
    for index, line in enumerate(infinite):
        is_infinite = np.isinf(line.value)
        height = np.where(is_infinite, heights[index % len(heights)], np.nan)
        style = line.style | {"transform": axes.get_xaxis_transform() + line.shift}
        if is_along:
            places = np.flatnonzero(is_infinite)
            marked = _marked(index, axes.xaxis.get_transform().transform(line.x[places]))
            style["markevery"] = list(places[marked])
        else:
            style["linestyle"] = ""
        axes.plot(line.x, height, scaley=False, **style)


def _marked(index: int, positions: Array) -> list[int]:
    """Return the indices of a few points of a curve that get markers.

    They differ from curve to curve, so that curves which coincide both show.
    """
    if len(positions) < MARKERS:
        return list(range(len(positions)))
    offset = (index * 0.38 + 0.2) % 1  # Steps of the golden section spread the curves evenly.
    shares = (np.arange(MARKERS) + offset) / MARKERS
    return list(np.searchsorted(positions, positions[0] + shares * np.ptp(positions)))


def _draw_guide(axes: Axes, lines: list[tuple[Array, Array]], metric: str) -> None:
    """Draw a line of the theory's slope, just below the lowest curve that ends with that slope."""
    exponent, name = _GUIDES[metric]
    ends = []
    for x, value in lines:
        late = x >= np.sqrt(x[0] * x[-1])
        is_measured = ((value[late] > ROUNDING[metric]) & (value[late] < np.inf)).all()
        if len(x) > 2 and x[-1] >= scales.WIDE_RANGE * x[0] and late.sum() > 1 and is_measured:
            slope = np.polyfit(np.log(x[late]), np.log(value[late]), 1)[0]
            if abs(slope / exponent - 1) < NEAR_SLOPE:
                ends.append((value[-1] / x[-1] ** exponent, x[0], x[-1]))
    if ends:
        level, first, last = min(ends)
        x = np.array([first, last, first**0.2 * last**0.8])  # The name stands at the third.
        y = level * (3 * x) ** exponent
        axes.plot(x[:2], y[:2], "--", color=GREY, linewidth=1)
        axes.set_ylim(bottom=min(axes.get_ylim()[0], y[1] / 2))
        where: Any = {"textcoords": "offset points", "ha": "right", "va": "top", "color": GREY}
        axes.annotate(name, (x[2], y[2]), (-3, -3), **where)
