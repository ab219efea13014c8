"""Figures of stored results: errors on log-log axes, and the share of unstable gains."""

import math
import textwrap
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mnlqr_cli.errors import InputError
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.report.canvas import COLOURS, GREY, figure_at, literal
from mnlqr_cli.report.curves import Curve
from mnlqr_cli.report.labels import by_system

RESOLUTION = 400
PANELS = ("suboptimality", "gain_error", "unstable")

_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
_MARKERS = "osDvPXh<"
MAX_CURVES = len(COLOURS) * len(_DASHES) * 4
MAX_SYSTEMS = 36

_X_LABELS = {"samples": "samples N", "iterations": "iterations"}

# For each metric: the axis label, and the exponent and name of its guide.
_METRICS = {
    "suboptimality": ("relative suboptimality", -1.0, "1/N"),
    "gain_error": ("relative gain error", -0.5, "1/√N"),
}


Styled = list[tuple[int, Curve]]  # each with the number of its style


def draw(
    curves: Sequence[Curve], path: Path, panels: Sequence[str], x: str, title: str = ""
) -> None:
    """One figure against `samples` or `iterations`, with the `panels` of each system."""
    systems = {
        system: {label + " (partial)" * c.is_partial: c for label, c in own.items()}
        for system, own in by_system(curves).items()
    }
    legend = list(dict.fromkeys(label for own in systems.values() for label in own))
    if len(legend) > MAX_CURVES or len(systems) > MAX_SYSTEMS:
        raise InputError(
            f"{len(curves)} curves do not fit one figure (the limits are {MAX_CURVES} for each of "
            f"{MAX_SYSTEMS} systems): give fewer runs, or the folders of single jobs"
        )
    names = ["\n".join(textwrap.wrap(literal(label), 75)) for label in legend]
    cells, is_grid = list(product(systems, panels)), len(systems) > 1
    across = min(len(cells), max(3, math.ceil(len(cells) ** 0.5)))
    down, is_crowded = math.ceil(len(cells) / across), len(names) > len(COLOURS)
    width = 1.6 + 2 * (len(names) > 12) + (2.9 if is_grid else 3.8) * across
    columns = max(1, min(4, int(width / (0.6 + 0.4 * is_crowded + 0.07 * max(map(len, names))))))
    lines = sum(name.count("\n") + 1 for name in names) + 1
    height = (0.8 + 2.6 * down if is_grid else 3.5) + 0.19 * math.ceil(lines / columns)
    with figure_at(path, width, height) as figure:
        for number, (system, panel) in enumerate(cells, start=1):
            axes = figure.add_subplot(down, across, number, title=literal(system)[-40:] * is_grid)
            styled = [(legend.index(label), curve) for label, curve in systems[system].items()]
            if panel == "unstable":
                _draw_unstable(axes, styled)
            else:
                _draw_errors(axes, styled, panel, x)
        _add_legend(figure, curves, names, columns, has_errors=list(panels) != ["unstable"])
        if title:
            figure.suptitle(title, fontsize=10)


def _style(index: int) -> dict[str, Any]:
    """Colour, marker and dashes all tell curves apart, so that they also work in grey print."""
    lap, place = divmod(index, len(COLOURS))
    return {
        "color": COLOURS[place],
        "linestyle": _DASHES[lap % len(_DASHES)],
        "marker": _MARKERS[(place + lap + lap // len(_DASHES)) % len(_MARKERS)],
        "markersize": 4,
    }


def _marked(index: int, positions: Array) -> list[int]:
    """A few points to mark: other ones on each curve, so that curves which coincide both show."""
    if len(positions) < 5:
        return list(range(len(positions)))
    shares = (np.arange(5) + (index * 0.38 + 0.2) % 1) / 5
    return list(np.searchsorted(positions, positions[0] + shares * np.ptp(positions)))


def _draw_errors(axes: Axes, styled: Styled, metric: str, x: str) -> None:
    numbers, curves = zip(*styled, strict=True)
    label, exponent, guide = _METRICS[metric]
    series = [
        (getattr(curve, x)[curve.iterations > 0], curve.bands[metric][:, curve.iterations > 0])
        for curve in curves
    ]
    bottom, top = _limits([bands for _, bands in series])
    axes.set(xscale="log", yscale="log", ylim=(bottom, top), xlabel=_X_LABELS[x], ylabel=label)
    if not any(len(at) for at, _ in series):
        axes.set_xlim(1, 10)
    shade = min(0.15, 0.45 / len(series))
    for index, (at, bands) in zip(numbers, series, strict=True):
        low, median, high = bands.clip(bottom, top)
        style, infinite = _style(index), np.isinf(bands[1])
        axes.fill_between(at, low, high, color=style["color"], alpha=shade, linewidth=0)
        axes.plot(
            at, np.where(infinite, np.nan, median), markevery=_marked(index, np.log(at)), **style
        )
        if infinite.any():
            height = top * (bottom / top) ** (0.02 * (index % len(COLOURS)))
            axes.plot(
                at[infinite],
                np.full(infinite.sum(), height),
                "^",
                color=style["color"],
                markersize=4,
                clip_on=False,
            )
    if x == "samples" or any(curve.method != "pg" for curve in curves):  # pg's steps have no rate
        _draw_guide(axes, series, exponent, guide)


def _limits(bands: list[Array]) -> tuple[float, float]:
    """Room for every finite median, and for the bands as far as they do not dwarf those."""
    values = np.concatenate(bands, axis=1)
    usable = np.isfinite(values) & (values > 0)
    if not usable.any():
        return 1e-3, 1e1
    anchors = values[1][usable[1]] if usable[1].any() else values[usable]
    bottom = max(values[usable].min(), anchors.min() / 100)
    top = min(values[usable].max(), anchors.max() * 30, 1e100)
    return min(bottom, top) / 2, top * (5 if np.isinf(values[1]).any() else 2)


def _draw_guide(axes: Axes, series: list[tuple[Array, Array]], exponent: float, name: str) -> None:
    """A line of the theory's slope, a little below the lowest curve."""
    ends = [
        (bands[1, -1] / float(at[-1]) ** exponent, at)
        for at, bands in series
        if len(at) > 1 and 0 < bands[1, -1] < np.inf
    ]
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


def _draw_unstable(axes: Axes, styled: Styled) -> None:
    for index, curve in styled:
        every = _marked(index, curve.unstable_at)
        axes.plot(curve.unstable_at, 100 * curve.unstable, markevery=every, **_style(index))
    top = max(1.0, 105 * max(curve.unstable.max() for _, curve in styled))
    axes.set(xlabel="iteration", ylabel="unstable policies (%)", ylim=(-0.03 * top, top))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _add_legend(
    figure: Figure, curves: Sequence[Curve], names: list[str], columns: int, has_errors: bool
) -> None:
    handles = [Line2D([], [], **_style(index)) for index in range(len(names))]
    if has_errors and any(np.isinf(curve.suboptimality[1]).any() for curve in curves):
        handles.append(Line2D([], [], color=GREY, marker="^", markersize=4, linestyle=""))
        names = [*names, "infinite median"]
    counts = sorted({curve.seeds for curve in curves})
    seeds = (
        f"{counts[0]}" + f" to {counts[-1]}" * (len(counts) > 1) + " seed" + "s" * (counts[-1] > 1)
    )
    caption = seeds
    if has_errors and counts[-1] > 1:
        caption = f"median and 10–90% band of {seeds}"
        if any(np.isinf(curve.suboptimality[2]).any() for curve in curves):
            caption += "; unstable ones count as infinite"
    legend = figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=columns,
        title=caption,
        handlelength=5 if len(names) > len(COLOURS) else 2,  # long enough to show the dashes
    )
    legend.get_title().set(color=GREY, fontsize=8)
