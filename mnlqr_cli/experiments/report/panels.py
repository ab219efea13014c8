"""One panel of a figure: a metric along a run, its final value against a key, or the unstable."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.comparison import RANKED, ROUNDING
from mnlqr_cli.experiments.report.curves import Curve
from mnlqr_cli.experiments.report.labels import spell
from mnlqr_cli.experiments.report.statistics import with_interval
from mnlqr_cli.experiments.report.styles import Style
from mnlqr_cli.support.output.canvas import GREY, literal

START_STYLE: Any = {"color": GREY, "linestyle": ":", "linewidth": 1}
NEAR_SLOPE = 0.3  # a curve whose slope is off by a larger share does not follow the guide
WIDE_RANGE = 10  # the least ratio for a logarithmic axis of a key, and for a slope to show

_X_LABELS = {"samples": "samples N", "iterations": "iterations", "steps": "steps"}
_Y_LABELS = {"suboptimality": "relative suboptimality", "gain_error": "relative gain error"}
_GUIDES = {"suboptimality": (-1.0, "1/N"), "gain_error": (-0.5, "1/√N")}


class Series(NamedTuple):
    style: Style
    curves: list[Curve]  # one; or one for each value of the key
    positions: list[Any]  # those values


def draw_course(axes: Axes, series: Sequence[Series], metric: str, x: str) -> None:
    """The median and the 10–90% band along the run."""
    curves = [each.curves[0] for each in series]
    if x == "samples" and metric in ("regret", "cost"):
        x = "steps"
    lines = [
        (getattr(c, x)[c.iterations > 0], c.bands[metric][:, c.iterations > 0]) for c in curves
    ]
    starts = {curve.start[metric] for curve in curves if metric in curve.start}
    axes.set(xscale="log", xlabel=_X_LABELS[x])
    bottom, top = _set_y_axis(axes, metric, [bands for _, bands in lines], starts)
    if not any(len(at) for at, _ in lines):
        axes.set_xlim(1, 10)
    for index, (each, (at, bands)) in enumerate(zip(series, lines, strict=True)):
        low, _, high = bands.clip(bottom, top)
        shade = min(0.15, 0.45 / len(series))
        axes.fill_between(at, low, high, color=each.style["color"], alpha=shade, linewidth=0)
        _draw_median(axes, at, bands[1], each.style, index, markevery=_marked(index, np.log(at)))
    for start in filter(lambda level: bottom < level < top, starts):
        axes.axhline(start, **START_STYLE)
    # Iterations stand for samples only where each has as many, and learns from all before it.
    has_rate = [x == "samples" or not (c.method == "pg" or c.point.settings.totals) for c in curves]
    if metric in _GUIDES:
        _draw_guide(axes, [line for line, has in zip(lines, has_rate, strict=True) if has], metric)


def draw_finals(axes: Axes, series: Sequence[Series], metric: str, key: str) -> None:
    """The final median and its 95% interval, against a key."""
    values = list(dict.fromkeys(value for each in series for value in each.positions))
    places = _set_x_axis(axes, key, [value for value in values if value is not None])
    bands = [
        np.array([with_interval(curve.finals[metric]) for curve in each.curves]).T[[1, 0, 2]]
        for each in series
    ]
    starts = {
        (places[value], curve.start[metric])
        for each in series
        for value, curve in zip(each.positions, each.curves, strict=True)
        if metric in curve.start and value is not None
    }
    bottom, top = _set_y_axis(axes, metric, bands, {level for _, level in starts})
    for index, (each, band) in enumerate(zip(series, bands, strict=True)):
        if None in each.positions:  # The method has no such option, so it is level.
            at, band = np.array([min(places.values()), max(places.values())]), band[:, [0, 0]]
        else:
            at = np.array([places[value] for value in each.positions])
        at, band = np.sort(at), band[:, np.argsort(at)]
        low, _, high = band.clip(bottom, top)
        is_finite = np.isfinite(band[1])
        bars = at[is_finite], low[is_finite], high[is_finite]
        axes.vlines(*bars, color=each.style["color"], linewidth=1, alpha=0.6)
        # Later markers are smaller, so that curves which coincide both show.
        size = 3 + min(3, len(series) - 1 - index) * 1.2
        _draw_median(axes, at, band[1], each.style | {"markersize": size}, index)
    if len(starts) == len(places):
        axes.plot(*zip(*sorted(starts), strict=True), **START_STYLE)


def draw_unstable(axes: Axes, series: Sequence[Series]) -> None:
    for index, (style, (curve,), _) in enumerate(series):
        every = _marked(index, curve.unstable_at)
        axes.plot(curve.unstable_at, 100 * curve.unstable, markevery=every, **style)
    top = max(1.0, 105 * max(each.curves[0].unstable.max() for each in series))
    axes.set(xlabel="iteration", ylabel="unstable policies (%)", ylim=(-0.03 * top, top))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _draw_median(
    axes: Axes, at: Array, median: Array, style: Style, index: int, **more: Any
) -> None:
    """An infinite one is a triangle at the top edge."""
    (bottom, top), infinite = axes.get_ylim(), np.isinf(median)
    axes.plot(at, np.where(infinite, np.nan, median.clip(bottom, top)), **style, **more)
    if infinite.any():
        heights = np.full(infinite.sum(), 1 - 0.025 * (index % 6))
        where: Any = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(at[infinite], heights, "^", color=style["color"], markersize=4, **where)


def _set_x_axis(axes: Axes, key: str, values: list[Any]) -> dict[Any, float]:
    """The place of each value. Words, and numbers that suit no scale, stand evenly apart."""
    axes.set_xlabel(literal(key))
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        values = sorted(values)
        positive = [value for value in values if value > 0]
        is_wide = bool(positive) and positive[-1] >= WIDE_RANGE * positive[0]
        if not is_wide or len(positive) == len(values):
            axes.set_xscale("log" if is_wide else "linear")
            if is_wide and len(values) <= 7:
                axes.set_xticks(values, list(map(spell, values)))
                axes.xaxis.set_minor_formatter(NullFormatter())
            return {value: value for value in values}
    names = [literal(spell(value))[-20:] for value in values]
    slant: Any = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 35 else {}
    axes.set_xticks(range(len(values)), names, **slant)
    return {value: place for place, value in enumerate(values)}


def _set_y_axis(
    axes: Axes, metric: str, bands: list[Array], starts: set[float]
) -> tuple[float, float]:
    """Room for every finite median and K0, and for the bands as far as they do not dwarf those."""
    values = np.concatenate(bands, axis=1)
    axes.set_ylabel(literal(_Y_LABELS.get(metric, metric)))
    finite = values[np.isfinite(values)]
    if metric not in RANKED and len(finite) and finite.min() <= 0:
        margin = 0.05 * np.ptp(finite) or 1.0
        return axes.set_ylim(finite.min() - margin, finite.max() + margin)

    axes.set_yscale("log")
    values = values.clip(min=ROUNDING.get(metric, 0) / 10)  # Rounding errors lie on the floor.
    usable = np.isfinite(values) & (values > 0)
    levels = [start for start in starts if 0 < start < np.inf]
    if not usable.any():
        return axes.set_ylim(min([1e-3, *levels]) / 2, max([1e1, *levels]) * 2)
    anchors = values[1][usable[1]] if usable[1].any() else values[usable]
    bottom = max(values[usable].min(), anchors.min() / 100)
    top = max([min(values[usable].max(), anchors.max() * 30, 1e100), *levels])
    bottom, top = min(bottom, top) / 2, top * 2
    if np.isinf(values[1]).any():  # room for the triangles
        top *= (top / bottom) ** 0.17
    return axes.set_ylim(bottom, top)


def _marked(index: int, positions: Array) -> list[int]:
    """A few points to mark: other ones on each curve, so that curves which coincide both show."""
    if len(positions) < 5:
        return list(range(len(positions)))
    shares = (np.arange(5) + (index * 0.38 + 0.2) % 1) / 5
    return list(np.searchsorted(positions, positions[0] + shares * np.ptp(positions)))


def _draw_guide(axes: Axes, lines: list[tuple[Array, Array]], metric: str) -> None:
    """A line of the theory's slope, just below the lowest curve that follows it in the end."""
    exponent, name = _GUIDES[metric]
    ends = []
    for at, (_, median, _) in lines:
        if len(at) < 3 or at[-1] < WIDE_RANGE * at[0]:
            continue
        late = at >= np.sqrt(float(at[0]) * float(at[-1]))
        if (
            late.sum() > 1
            and (median[late] > ROUNDING[metric]).all()
            and np.isfinite(median[late]).all()
        ):
            slope = np.polyfit(np.log(at[late].astype(float)), np.log(median[late]), 1)[0]
            if abs(slope / exponent - 1) < NEAR_SLOPE:
                ends.append((median[-1] / float(at[-1]) ** exponent, at))
    if not ends:
        return
    level, at = min(ends, key=lambda end: end[0])
    span = at[[0, -1]].astype(float)
    heights = level * 3**exponent * span**exponent
    axes.plot(span, heights, "--", color=GREY, linewidth=1)
    bottom, top = axes.get_ylim()
    axes.set_ylim(min(bottom, heights[1] / 2), top)
    place = span[0] ** 0.2 * span[1] ** 0.8
    point = place, level * (3 * place) ** exponent
    axes.annotate(
        name, point, (-3, -3), textcoords="offset points", ha="right", va="top", color=GREY
    )
