"""The estimates that a figure draws, each with its panel and its curve."""

import logging
from typing import Any

import pandas as pd

from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.experiments.report.figures.styles import CurveKey
from mnlqr_cli.experiments.report.names import Name, Words
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.steps import estimates, shares
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.store.identity import as_text

log = logging.getLogger(__name__)

UNORDERED = ("system.seed",)  # keys whose numbers are only names


def points_of(
    study: Study, names: dict[int, Name], words: Words, layout: FigureLayout
) -> pd.DataFrame:
    """Return the estimates, each with its panel (`setting`), curve (`label`), `x` and `start`."""
    metric = study.metric
    x = layout.x
    results = study.results
    statistic = study.statistic_of(metric)
    points = estimates(study.tidy, metric, statistic, band=layout.is_along)
    for note in study.shortfall(points, metric) if statistic != MEDIAN else ():
        log.warning(note)
    # Along a run, a sweep's conditions are curves of one panel, unless they were tuned apart.
    is_by_system = layout.is_along and not any(result.is_tuned for result in results.values())
    partial = set(points.result[points.partial])
    places = []
    for number, name in names.items():
        result = results[number]
        data = results[number].point.settings
        panel = [text for key, text in name.setting.items() if key != x]
        setting = ", ".join(filter(None, panel[:1] if is_by_system else panel))
        label = name.label(but=["system"]) if is_by_system else name.method
        if number in partial and x != "method":
            label += " (partial)"
        start = float(statistic.value(result.start(metric)))
        at = name.values.get(x)
        has_default = x.startswith("system") or (x.startswith("data") and data.has_data)
        at = "default" if at is None and has_default else at
        at = str(at) if isinstance(at, list | dict) else at
        # Iterations stand for samples only where each has as many, and learns from all before it.
        counts_samples = x != "iterations" or not (data.r_U or data.totals)
        counts_samples = counts_samples and data.keeps_growing
        tuned = words.tuned(result)
        is_odd = result.has_odd_seeds_only
        places.append((setting, label, at, start, data.priming, counts_samples, tuned, is_odd))
    columns = ["setting", "label", "x", "start", "priming", "counts_samples", "tuned", "is_odd"]
    points = points.join(pd.DataFrame(places, list(names), columns, object), on="result")
    points = points.assign(metric=metric, keeps_K0=False)
    if layout.is_along:
        priming = points.priming.astype(int) if layout.axis(metric) == "steps" else 0
        steps = points.samples - priming
        return points.assign(x=points.iteration if x == "iterations" else steps)
    # A setting that the key is no part of has no panel.
    has_key = points.result.map(lambda number: results[number].keys.get(x) is not None)
    points = points[has_key.groupby(points.setting).transform("any")]
    return points.assign(keeps_K0=points.result.map(shares(study.rows).never_moved) > 0.5)


def curves_of(study: Study, points: pd.DataFrame, names: dict[int, Name]) -> dict[str, CurveKey]:
    """Return by its label what sets each curve apart from the others of its method."""
    methods: dict[str, str] = {}
    settings: dict[str, dict[str, Any]] = {}  # those that all results of a curve share
    for label, numbers in points.groupby("label", sort=False).result:
        first, *others = (names[number] for number in numbers.unique())
        keys = [*first.setting, *first.options, "method"]
        keys += [key for key in first.values if key.startswith("data.")]
        methods[str(label)] = study.results[numbers.iloc[0]].method
        settings[str(label)] = {
            key: first.values.get(key)
            for key in keys
            if all(other.values.get(key) == first.values.get(key) for other in others)
        }
    curves = {}
    for label, method in methods.items():
        siblings = [settings[other] for other in methods if methods[other] == method]
        varied = [
            key
            for key in dict.fromkeys(key for own in siblings for key in own)
            if len({as_text(own.get(key)) for own in siblings}) > 1
        ]
        own = {key: settings[label].get(key) for key in varied}
        numbers = {key: value for key, value in own.items() if is_ordered(key, value)}
        variant = as_text({key: value for key, value in own.items() if key not in numbers})
        curves[label] = CurveKey(method, variant if numbers else label, tuple(numbers.values()))
    return curves


def is_ordered(key: str, value: Any) -> bool:
    """Return whether that value of a key is a quantity, and no name."""
    return type(value) in (int, float) and key not in UNORDERED
