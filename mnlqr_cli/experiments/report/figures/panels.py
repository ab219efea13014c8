"""One panel of a figure: a metric along a run, or its final value against a key."""

import re
import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.experiments.report.figures.styles import Style
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.study import AXES
from mnlqr_cli.experiments.report.tables.standings import ROUNDING
from mnlqr_cli.experiments.report.tuning import LESS_IS_BETTER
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
WIDE_RANGE = 10  # the least ratio for a logarithmic axis of a key, and for a slope to show
FEW_DECADES = 2.5  # in fewer, the powers of ten alone are too few to label an axis
FEW_VALUES = 7  # of a key, each of which then has its tick
CHARACTERS_PER_INCH = 12  # of an axis's label

_TITLES = {"samples": "samples N", "suboptimality": "relative suboptimality"}
_TITLES |= {"gain_error": "relative gain error", "ever_unstable": "ever unstable"}
_TITLES |= {"moment_error": "relative error of the second moments"}
_GUIDES = {"suboptimality": (-1.0, "1/N"), "gain_error": (-0.5, "1/√N")}
_GUIDES |= {"moment_error": (-0.5, "1/√N")}


class Layout(NamedTuple):
    x: str = "samples"
    xscale: str | None = None
    yscale: str | None = None

    @classmethod
    def of(cls, x: str, xscale: str | None, yscale: str | None) -> "Layout":
        for scale in {xscale, yscale} - {None, "log", "linear"}:
            raise unknown("scale", str(scale), ("log", "linear"))
        return cls(x, xscale, yscale)

    @property
    def is_along(self) -> bool:
        return self.x in AXES

    def axis(self, metric: str) -> str:
        """What all steps have cost is drawn against the steps, which leave out the priming."""
        return "steps" if self.x == "samples" and metric in ("regret", "cost") else self.x


def draw_panel(
    axes: Axes,
    points: pd.DataFrame,
    styles: dict[str, Style],
    layout: Layout,
    words: Words,
    inches: tuple[float, float],
) -> None:
    metric, is_along = points.metric.iloc[0], layout.is_along
    for axis, name, room in zip(
        (axes.xaxis, axes.yaxis), (layout.axis(metric), metric), inches, strict=True
    ):
        title = literal(words.of(name, _TITLES.get(name)))
        axis.set_label_text(textwrap.fill(title, int(CHARACTERS_PER_INCH * room)))
    if is_along:
        axes.set_xscale(layout.xscale or "log")
        points = points[(points.iteration > 0) | (layout.xscale == "linear")]
    else:
        points = _along_a_key(axes, points, layout, words, inches[0])
    if points.empty:
        axes.set_xlim(1, 10)
        return
    bottom, top = _set_y_axis(axes, points, layout.yscale)

    curves = points.sort_values("x", kind="stable").groupby("label", sort=False).indices
    columns = points.sort_values("x", kind="stable")[
        ["x", "value", "low", "high", "keeps_K0"]
    ].to_numpy(float)
    guided = []
    for index, label in enumerate(points.label.unique()):
        (x, value, low, high, keeps_K0), style = columns[curves[label]].T, styles[label]
        low, high, is_infinite = low.clip(bottom, top), high.clip(bottom, top), np.isinf(value)
        if is_along:
            shade = min(0.15, (0.2 if metric in SHARES else 0.45) / len(curves))
            axes.fill_between(x, low, high, color=style["color"], alpha=shade, linewidth=0)
            style = style | {
                "markevery": _marked(index, x if layout.xscale == "linear" else np.log(x))
            }
        else:
            bars = x[~is_infinite], low[~is_infinite], high[~is_infinite]
            axes.vlines(*bars, color=style["color"], linewidth=1, alpha=0.6)
            # Later markers are smaller, so that curves which coincide both show.
            style = style | {"markersize": 3 + min(3, len(curves) - 1 - index) * 1.2}
        shown = np.where(is_infinite, np.nan, value.clip(bottom, top))
        axes.plot(x, shown, label=literal(label), **style)
        if keeps_K0.any():
            axes.plot(
                x[keeps_K0 > 0], shown[keeps_K0 > 0], **KEPT_STYLE | {"color": style["color"]}
            )
        if is_infinite.any():  # a triangle at the top edge
            heights = np.full(is_infinite.sum(), 1 - 0.025 * (index % 6))
            where: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(x[is_infinite], heights, "^", color=style["color"], markersize=4, **where)
        if points.counts_samples[points.label == label].iloc[0]:
            guided.append((x, value))

    starts = points[points.start.between(max(bottom, 1e-300), top)]
    starts = starts.drop_duplicates("start" if is_along else ["start", "x"])
    if is_along:
        for start in starts.start:
            axes.axhline(start, **START_STYLE)
    elif len(starts) == points.x.nunique():
        axes.plot(*starts.sort_values("x")[["x", "start"]].to_numpy(float).T, **START_STYLE)
    if is_along and metric in _GUIDES and axes.get_xscale() == axes.get_yscale() == "log":
        _draw_guide(axes, guided, metric)
    for axis in (axes.xaxis, axes.yaxis):
        _label_few_decades(axis)
    if metric in SHARES:
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.4g}%")


def _along_a_key(
    axes: Axes, points: pd.DataFrame, layout: Layout, words: Words, inches: float
) -> pd.DataFrame:
    """With each one's place as `x`. Words, and numbers that suit no scale, stand evenly apart."""
    values = [value for value in dict.fromkeys(points.x) if value is not None] or ["all"]
    scale, positive = layout.xscale, []
    if all(type(value) in (int, float) for value in values):
        values.sort()
        positive = [value for value in values if value > 0]
        is_wide = bool(positive) and positive[-1] >= WIDE_RANGE * positive[0]
        scale = scale or ("linear" if not is_wide else "log" if positive == values else None)
    elif scale:
        raise InputError(f"--xscale needs numbers, and the values of {layout.x} are none")
    if scale == "log" and positive != values:
        raise InputError(f"--xscale log: {layout.x} has the value {values[0]}. Leave the flag out")
    places = dict(zip(values, values if scale else range(len(values)), strict=True))
    names = [literal(words.value(value))[-20:] for value in values]
    axes.set_xscale(scale or "linear")
    if not scale or len(values) <= FEW_VALUES:
        is_crowded = (
            not scale and max(map(len, names)) * len(names) > (CHARACTERS_PER_INCH - 3) * inches
        )
        axes.set_xticks(list(places.values()), names, rotation=90 * is_crowded)
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    ends = [min(places.values()), max(places.values())]  # A method that lacks the option is level.
    return points.assign(x=[ends if at is None else places[at] for at in points.x]).explode("x")


def _set_y_axis(axes: Axes, points: pd.DataFrame, scale: str | None) -> tuple[float, float]:
    """Room for every finite value and K0, and for the bands as far as they do not dwarf those."""
    metric, values = points.metric.iloc[0], points[["value", "low", "high"]].to_numpy(float).T
    levels = [start for start in points.start.unique() if 0 < start < np.inf]
    finite = np.append(values[np.isfinite(values)], levels)
    is_signed = metric not in LESS_IS_BETTER and (values[0] <= 0).any()
    if (scale or ("linear" if metric in SHARES or is_signed else "log")) == "linear":
        least, most = (finite.min(), finite.max()) if len(finite) else (0, 1)
        margin = 0.05 * (most - least) or 0.05 * abs(most) or 1.0
        return axes.set_ylim(
            least - margin, most + margin * (4 if np.isinf(values[0]).any() else 1)
        )

    axes.set_yscale("log")
    values = values.clip(min=ROUNDING.get(metric, 0) / 10)  # Rounding errors lie on the floor.
    usable = np.isfinite(values) & (values > 0)
    if not usable.any():
        return axes.set_ylim(min([1e-3, *levels]) / 2, max([1e1, *levels]) * 2)
    anchors = values[0][usable[0]] if usable[0].any() else values[usable]
    bottom = max(values[usable].min(), anchors.min() / 100)
    top = max([min(values[usable].max(), anchors.max() * 30, 1e100), *levels])
    margin = min(2, max(top / bottom, 1.01) ** 0.2)
    bottom, top = min(bottom, top) / margin, top * margin
    if np.isinf(values[0]).any():  # room for the triangles
        top *= (top / bottom) ** 0.17
    return axes.set_ylim(bottom, top)


def _label_few_decades(axis: Axis) -> None:
    """As 50, 100, 200, where Matplotlib would write 6×10¹ beside 10²."""
    low, high = axis.get_view_interval()
    if isinstance(axis.get_major_locator(), ticker.LogLocator) and high < low * 10**FEW_DECADES:
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if high < 40 * low else (1, 3))
            if high > 5 * low
            else ticker.MaxNLocator(4)
        )
        axis.set_major_formatter(lambda value, _: re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.5g}"))


def _marked(index: int, positions: Array) -> list[int]:
    """A few points to mark: other ones on each curve, so that curves which coincide both show."""
    if len(positions) < 5:
        return list(range(len(positions)))
    shares = (np.arange(5) + (index * 0.38 + 0.2) % 1) / 5
    return list(np.searchsorted(positions, positions[0] + shares * np.ptp(positions)))


def _draw_guide(axes: Axes, lines: list[tuple[Array, Array]], metric: str) -> None:
    """A line of the theory's slope, just below the lowest curve that follows it in the end."""
    (exponent, name), ends = _GUIDES[metric], []
    for x, value in lines:
        late = x >= np.sqrt(x[0] * x[-1])
        is_measured = ((value[late] > ROUNDING[metric]) & (value[late] < np.inf)).all()
        if len(x) > 2 and x[-1] >= WIDE_RANGE * x[0] and late.sum() > 1 and is_measured:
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
