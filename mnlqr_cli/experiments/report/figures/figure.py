"""A grid of panels, with one legend."""

import logging
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.cautions import cautions_of, warn_of
from mnlqr_cli.experiments.report.figures.panels import KEPT_STYLE, START_STYLE, Layout, draw_panel
from mnlqr_cli.experiments.report.figures.styles import Style, styles_of
from mnlqr_cli.experiments.report.names import Name, names_of
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.steps import check_key, estimates, shares
from mnlqr_cli.experiments.report.study import SCORES, Flags, Paths, Study, study_of
from mnlqr_cli.support.output.canvas import GREY, ON_SCREEN, Look, StyledFigure, literal, new_figure

log = logging.getLogger(__name__)

RESOLUTION = 400  # iterations of a curve
MAX_CURVES = 120
MAX_SETTINGS = 48
NARROWEST_PANEL = 2.3  # inches
CHARACTER = 0.066  # inches: its mean width in a legend


def study_for(layout: Layout, paths: Paths, flags: Flags, shown: str | None = None) -> Study:
    study = study_of(paths, flags, RESOLUTION if layout.is_along else 1, [layout.x], shown)
    if study.rows.empty:
        raise InputError(" ".join(["no rows are stored yet.", *study.partial_notes()]))
    for note in study.partial_notes():
        log.warning(note)
    return study


def draw(
    study: Study, metrics: Sequence[str], layout: Layout, look: Look = ON_SCREEN, title: str = ""
) -> StyledFigure:
    """A panel for each setting and metric."""
    layout = _suited(layout, study)
    if not layout.is_along:
        check_key(layout.x, study.results.values())
    names = names_of(study.results, study.words, [] if layout.is_along else [layout.x])
    of_metrics = {metric: _points(study, metric, names, layout) for metric in metrics}
    points = pd.concat(of_metrics.values(), ignore_index=True)
    cautions = [
        caution
        for metric, own in of_metrics.items()
        for caution in cautions_of(study, metric, names, own)
    ]
    warn_of(cautions := list(dict.fromkeys(cautions)))
    methods = (study.results[number].method for number in points.result)
    styles = styles_of(dict(zip(points.label, methods, strict=True)))
    settings = list(points.setting.unique())
    if len(styles) > MAX_CURVES or len(settings) > MAX_SETTINGS:
        raise InputError(
            f"{points.result.nunique()} curves do not fit one figure (the limits are {MAX_CURVES} "
            f"in each of {MAX_SETTINGS} panels): give --pool KEY, or fewer runs"
        )
    count, is_grid = len(settings) * len(metrics), len(settings) > 1
    across = min(count, max(3, math.ceil(count**0.5)))
    width = look.width or 1.6 + 2 * (len(styles) > 12) + (2.9 if is_grid else 3.8) * across
    across = max(1, min(across, int(width / NARROWEST_PANEL)))
    down, panel_height = (
        math.ceil(count / across),
        min(2.6 if is_grid else 3.3, 0.7 * width / across),
    )

    legend = _legend(study, points, styles)
    handle = 4 if any(isinstance(style["linestyle"], tuple) for style in styles.values()) else 2
    room = width - 0.3 - handle / 8  # A handle must be long enough to show its dashes.
    entries = [textwrap.fill(literal(name), min(75, int(room / CHARACTER))) for name in legend]
    longest = max(len(line) for name in entries for line in name.split("\n"))
    columns = max(1, min(4, int(width / (0.25 + handle / 8 + CHARACTER * longest))))
    sentences = [_caption(study, points, layout), *(each.statement for each in cautions)]
    caption = "\n".join(textwrap.fill(literal(each), int(16 * width)) for each in sentences)
    lines = (
        math.ceil(sum(name.count("\n") + 1 for name in entries) / columns) + caption.count("\n") + 1
    )

    with new_figure(width, 0.2 + panel_height * down + 0.19 * lines, look) as figure:
        for (setting, metric), own in points.groupby(["setting", "metric"], sort=False):
            number = settings.index(setting) * len(metrics) + metrics.index(metric) + 1
            name = (
                textwrap.fill(literal(setting)[-80:], int(11 * width / across)) if is_grid else ""
            )
            axes = figure.add_subplot(down, across, number, title=name)
            draw_panel(axes, own, styles, layout, study.words, (width / across, panel_height))
        handles = [Line2D([], [], **style) for style in legend.values()]
        keys: Any = {
            "ncols": columns,
            "columnspacing": 1.2,
            "handlelength": handle,
            "title": caption,
        }
        drawn = figure.legend(handles, entries, loc="outside lower center", **keys)
        drawn.get_title().set(color=GREY, fontsize="small", multialignment="center")
        if title:
            figure.suptitle(title)
    return figure


def _suited(layout: Layout, study: Study) -> Layout:
    """Return the layout with iterations in the place of samples, where those do not grow.

    A short run of such iterations gets a linear axis, on which a linear rate is a straight line.
    """
    points = [result.point for result in study.results.values()]
    if all(point.settings.keeps_growing for point in points) or not layout.is_along:
        return layout
    is_short = max(point.iterations for point in points) <= RESOLUTION
    return layout._replace(x="iterations", xscale=layout.xscale or ("linear" if is_short else None))


def _points(study: Study, metric: str, names: dict[int, Name], layout: Layout) -> pd.DataFrame:
    """The estimates, with each one's panel (`setting`), curve (`label`) and `x`, and K0's level."""
    statistic, x, results = study.statistic_of(metric), layout.x, study.results
    points = estimates(study.tidy, metric, statistic, band=layout.is_along)
    for note in study.shortfall(points, metric) if statistic != MEDIAN else ():
        log.warning(note)
    # Along a run, a sweep's conditions are curves of one panel, unless they were tuned apart.
    is_by_system = layout.is_along and not any(result.is_tuned for result in results.values())
    partial, places = set(points.result[points.partial]), []
    for number, name in names.items():
        result, data = results[number], results[number].point.settings
        panel = [text for key, text in name.setting.items() if key != x]
        setting = ", ".join(filter(None, panel[:1] if is_by_system else panel))
        label = name.label(but=["system"]) if is_by_system else name.method
        if number in partial and x != "method":
            label += " (partial)"
        start, at = float(statistic.value(result.start(metric))), name.values.get(x)
        has_default = x.startswith("system") or (x.startswith("data") and data.has_data)
        at = "default" if at is None and has_default else at
        at = str(at) if isinstance(at, list | dict) else at
        # Iterations stand for samples only where each has as many, and learns from all before it.
        counts_samples = x != "iterations" or not (data.r_U or data.totals)
        counts_samples = counts_samples and data.keeps_growing
        places.append((setting, label, at, start, data.priming, counts_samples))
    columns = ["setting", "label", "x", "start", "priming", "counts_samples"]
    points = points.join(pd.DataFrame(places, list(names), columns, object), on="result")
    points = points.assign(metric=metric, keeps_K0=False)
    if layout.is_along:
        steps = points.samples - (
            points.priming.astype(int) if layout.axis(metric) == "steps" else 0
        )
        return points.assign(x=points.iteration if x == "iterations" else steps)
    # A setting that the key is no part of has no panel.
    has_key = points.result.map(lambda number: results[number].keys.get(x) is not None)
    points = points[has_key.groupby(points.setting).transform("any")]
    return points.assign(keeps_K0=points.result.map(shares(study.rows).never_moved) > 0.5)


def _legend(study: Study, points: pd.DataFrame, styles: dict[str, Style]) -> dict[str, Style]:
    legend = {}
    for label, numbers in points.groupby("label", sort=False).result:
        tuned = {study.words.tuned(study.results[number]) for number in numbers.unique()}
        values = " (tuned)" if len(tuned) > 1 else f", {tuned.pop()}".removesuffix(", ")
        legend[f"{label}{values}"] = styles[str(label)]
    if points.start.between(0, np.inf, inclusive="neither").any():
        legend[study.words.of("K0")] = START_STYLE
    if points.keeps_K0.any():
        legend[f"most seeds keep {study.words.of('K0')}"] = KEPT_STYLE
    if np.isinf(points.value).any():
        triangle = {"color": GREY, "marker": "^", "markersize": 4, "linestyle": ""}
        legend[f"infinite {study.statistic.title}"] = triangle
    return legend


def _caption(study: Study, points: pd.DataFrame, layout: Layout) -> str:
    least, most, statistic = (
        points.seeds.min(),
        points.seeds.max(),
        study.statistic_of(points.metric[0]),
    )
    kind = (
        "odd " if all(study.results[n].has_odd_seeds_only for n in points.result.unique()) else ""
    )
    caption = f"{least}{f' to {most}' * int(most > least)} {kind}seed{'s' * int(most > 1)}"
    if most > 1 and not points.has_interval.any():
        caption = f"{statistic.title} of {caption}"
    elif most > 1:
        spread = "10–90% band" if layout.is_along and statistic == MEDIAN else "95% interval"
        caption = f"{statistic.title} and {spread} of {caption}"
    if study.pooled:
        caption += f", pooled over {' and '.join(map(study.words.of, study.pooled))}"
    if points.infinite.any():
        kind = "unstable" if points.metric[points.infinite > 0].isin(SCORES).all() else "failed"
        caption += f"; {kind} ones count as infinite"
        if statistic.name == "mean":
            caption += f" (up to {points.infinite.max()} of them)"
    return caption
