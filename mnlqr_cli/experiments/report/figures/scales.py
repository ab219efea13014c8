"""The limits and the ticks of a panel's axes."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.experiments.report.figures.points import is_ordered
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.tables.standings import ROUNDING
from mnlqr_cli.experiments.report.tuning import LESS_IS_BETTER
from mnlqr_cli.support.output.canvas import GREY, literal

WIDE_RANGE = 10  # the least ratio for a logarithmic axis of a key, and for a slope to show
FEW_DECADES = 2.5  # in fewer, the powers of ten alone are too few to label an axis
FEW_VALUES = 7  # of a key, each of which then has its tick
CHARACTERS_PER_INCH = 12  # of an axis's label
MARGIN = 0.09  # of a key's range, on each side: room for the markers that stand side by side
ROW_HEIGHT = 0.055  # of a panel, for each row of marks for infinite values
BAND_BELOW, BAND_ABOVE = 100, 30  # A band is cut off at these factors beyond the curves.
# The ratio of a log axis's ends from which 1, 2, 5 would crowd, and 1, 3 is used.
SPARSE_TICKS_FROM = 40
NEARLY_LINEAR = 5  # up to this ratio of its ends, a log axis gets evenly spaced ticks

_SLANTED: Any = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}


class KeyAxis(NamedTuple):
    """A horizontal axis that shows a config key."""

    points: pd.DataFrame  # with each one's place as `x`
    is_ordered: bool  # whether its values are quantities, which a line may join
    gap: float  # the least distance of two values, as a share of the axis


def set_key_axis(
    axes: Axes, points: pd.DataFrame, layout: FigureLayout, words: Words, inches: float
) -> KeyAxis:
    """Set the horizontal axis, and return where the points stand on it.

    Names, and numbers that suit no scale, stand evenly apart.
    """
    values = [value for value in dict.fromkeys(points.x) if value is not None] or ["all"]
    scale = layout.xscale
    are_numbers = all(type(value) in (int, float) for value in values)
    if scale and not are_numbers:
        raise InputError(f"--xscale needs numbers, and the values of {layout.x} are not numbers")
    if are_numbers:
        values.sort()
        positive = [value for value in values if value > 0]
        is_wide = bool(positive) and positive[-1] >= WIDE_RANGE * positive[0]
        if scale == "log" and positive != values:
            raise InputError(
                f"--xscale log: {layout.x} has the value {values[0]}. Leave the flag out"
            )
        if not (is_wide and is_ordered(layout.x, values[0])):
            scale = scale or "linear"
        elif positive == values:
            scale = scale or "log"
    places = dict(zip(values, values if scale else range(len(values)), strict=True))
    names = [literal(words.value(value))[-20:] for value in values]
    axes.set_xscale(scale or "linear")
    if not scale or len(values) <= FEW_VALUES:
        characters = max(map(len, names)) * len(names)
        is_crowded = not scale and characters > (CHARACTERS_PER_INCH - 3) * inches
        axes.set_xticks(list(places.values()), names, **(_SLANTED if is_crowded else {}))
        axes.xaxis.set_minor_locator(ticker.NullLocator())

    transform = axes.xaxis.get_transform()
    spots = transform.transform(np.array(list(places.values()), float))
    margin = MARGIN * np.ptp(spots) if scale and len(spots) > 1 else 0.5
    axes.set_xlim(*transform.inverted().transform(spots[[0, -1]] + [-margin, margin]))
    gap = np.diff(spots).min(initial=2 * margin) / (np.ptp(spots) + 2 * margin)

    ordered = all(is_ordered(layout.x, value) for value in values)
    everywhere = list(places.values())  # A method that lacks the option is level.
    level = [everywhere[0], everywhere[-1]] if ordered else everywhere
    at = [level if value is None else places[value] for value in points.x]
    return KeyAxis(points.assign(x=at).explode("x"), ordered, float(gap))


def set_y_axis(axes: Axes, points: pd.DataFrame, scale: str | None) -> tuple[float, float]:
    """Set the vertical axis, and return its limits.

    It has room for every finite value and K0, and for the bands unless they dwarf those.
    """
    metric = points.metric.iloc[0]
    values = points[["value", "low", "high"]].to_numpy(float).T
    levels = [start for start in points.start.unique() if 0 < start < np.inf]
    finite = np.append(values[np.isfinite(values)], levels)
    is_signed = metric not in LESS_IS_BETTER and (values[0] <= 0).any()
    if (scale or ("linear" if metric in SHARES or is_signed else "log")) == "linear":
        least, most = (finite.min(), finite.max()) if len(finite) else (0, 1)
        margin = 0.05 * (most - least) or 0.05 * abs(most) or 1.0
        return axes.set_ylim(least - margin, most + margin)

    axes.set_yscale("log")
    values = values.clip(min=ROUNDING.get(metric, 0) / 10)  # Rounding errors lie on the floor.
    usable = np.isfinite(values) & (values > 0)
    if not usable.any():
        return axes.set_ylim(min([1e-3, *levels]) / 2, max([1e1, *levels]) * 2)
    anchors = values[0][usable[0]] if usable[0].any() else values[usable]
    bottom = max(values[usable].min(), anchors.min() / BAND_BELOW)
    top = max([min(values[usable].max(), anchors.max() * BAND_ABOVE, 1e100), *levels])
    margin = min(2, max(top / bottom, 1.01) ** 0.2)
    bottom = min(bottom, top) / margin
    top = top * margin
    return axes.set_ylim(bottom, top)


def add_strip(axes: Axes, rows: int) -> Array:
    """Add a strip for infinite values above the scale, and return the heights of its rows.

    The heights are shares of the panel. The scale's ticks end below the strip.
    """
    bottom, top = axes.get_ylim()
    edge = 1 - ROW_HEIGHT * (rows + 0.6)
    for is_minor in (True, False):
        ticks = [at for at in axes.get_yticks(minor=is_minor) if bottom <= at <= top]
        axes.set_yticks(ticks, minor=is_minor)
    transform = axes.yaxis.get_transform()
    low, high = transform.transform(np.array([bottom, top]))
    axes.set_ylim(bottom, transform.inverted().transform([low + (high - low) / edge])[0])
    axes.axhspan(top, axes.get_ylim()[1], color=GREY, alpha=0.08, linewidth=0)
    place: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
    axes.annotate("∞", (0, (1 + edge) / 2), (-7, 0), ha="right", va="center", **place)
    return edge + ROW_HEIGHT * (0.8 + np.arange(rows))


def label_few_decades(axis: Axis) -> None:
    """Label a short log axis as 50, 100, 200, where Matplotlib would write 6×10¹ beside 10²."""
    low, high = axis.get_view_interval()
    if isinstance(axis.get_major_locator(), ticker.LogLocator) and high < low * 10**FEW_DECADES:
        axis.set_minor_formatter(ticker.NullFormatter())
        if high > NEARLY_LINEAR * low:
            digits = (1, 2, 5) if high < SPARSE_TICKS_FROM * low else (1, 3)
            axis.set_major_locator(ticker.LogLocator(subs=digits))
        else:
            axis.set_major_locator(ticker.MaxNLocator(4))
        axis.set_major_formatter(lambda value, _: re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.5g}"))
