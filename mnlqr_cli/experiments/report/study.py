"""Stored runs, joined, pooled and tuned as the flags ask. Tables and figures start from here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypedDict

import pandas as pd

from mnlqr_cli.errors import InputError, quote, shell_word, unknown
from mnlqr_cli.experiments.report import steps
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.reading import NO_METRICS, SHARES, Stored, find_stored, tidy_table
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import SHARE, Statistic
from mnlqr_cli.experiments.report.tuning import tune

SCORES = ("suboptimality", "gain_error")
AXES = ("samples", "steps", "iterations")  # along a run

Paths = Sequence[str | PathLike[str]]


class Flags(TypedDict, total=False):
    """Those that `summary` and `plot` share."""

    metric: str | None
    statistic: str
    pool: str | Sequence[str] | None
    tune_by: str | None
    label: str | Sequence[str] | Mapping[str, str] | None


@dataclass(frozen=True)
class Study:
    rows: pd.DataFrame
    stored: Stored
    metric: str
    metrics: list[str]  # all columns that hold one
    statistic: Statistic
    pooled: list[str]
    tuned_by: str  # in words
    words: Words

    @property
    def results(self) -> list[Result]:
        return list(self.rows.result.unique())

    def statistic_of(self, metric: str) -> Statistic:
        return SHARE if metric in SHARES else self.statistic

    def has(self, metric: str) -> bool:
        return metric in self.rows and bool(self.rows[metric].notna().any())

    def shortfall(self, cells: pd.DataFrame, metric: str) -> list[str]:
        """A note, if there are too few seeds for the statistic."""
        statistic, kind = self.statistic_of(metric), "pooled values" if self.pooled else "seeds"
        if not (cells.units < statistic.least_units).any():
            if self.pooled and self.rows.seed.nunique() == 1:
                return ["No interval allows for the noise of one seed, shared by all."]
            return []
        if statistic.level in (None, 0.5):
            return [f"With under {statistic.least_units} {kind}, the interval is less sure."]
        return [
            f"The {statistic.title} needs {statistic.least_units} {kind} at least, and has "
            f"{cells.units.min()}: it may lie beyond all of them, so its interval is open."
        ]

    def partial_notes(self) -> list[str]:
        return [
            f"These results are partial: {state}. Finish them with: mnlqr resume {shell_word(path)}"
            for path, state in self.stored.unfinished.items()
        ]


def study_of(paths: Paths, flags: Flags, resolution: int = 1) -> Study:
    """With a `resolution` of 1, it has the last iteration alone."""
    for name in flags.keys() - Flags.__optional_keys__:
        raise unknown("keyword", name, sorted(Flags.__optional_keys__))
    statistic = Statistic.of(flags.get("statistic") or "median")
    stored = find_stored(list(map(Path, paths)))
    points = [point for run in stored.runs for point in run.plan.points]
    tune_by, _, tune_statistic = (flags.get("tune_by") or "").partition(":")
    metric, tune_by = (stored.column_of(name) for name in (flags.get("metric") or "", tune_by))
    asked = {stored.column_of(name): None for point in points for name in point.metric_columns}
    tune_by = tune_by or (metric if metric in asked else "")
    criterion = SHARE if tune_by in SHARES else Statistic.of(tune_statistic or statistic.name)
    totals = [name for point in points for name in point.settings.totals]
    named = [name for name in (metric, tune_by) if name not in ("", *NO_METRICS)]
    metrics = list(dict.fromkeys([*SCORES, *totals, *asked, *named]))

    rows, pooled = tidy_table(stored, metrics, resolution), _listed(flags.get("pool"))
    usual = "regret" if all(point.settings.totals for point in points) else SCORES[0]
    has = [name for name in (*metrics, *SHARES) if rows.empty or rows[name].notna().any()]
    for flag, name in (("--metric", metric), ("--tune-by", tune_by)):
        if name and name not in has:
            raise InputError(
                f"{flag} {quote(name)}: these results do not have it. Choose {', '.join(has)}, or "
                "one of a method's own metrics"
            )
    words = _words(flags.get("label"), rows.result.unique(), has)
    if not rows.empty:
        rows = steps.join_runs(rows)
        rows = steps.complete(steps.pool(rows, pooled) if pooled else rows)
        rows = tune(rows, tune_by or None, criterion)
    tuned_by = f"the {criterion.title} {words.of(tune_by or usual).replace('_', ' ')}"
    usual = usual if usual in has else SCORES[0]
    rows = rows if resolution > 1 else steps.at_end(rows)
    return Study(rows, stored, metric or usual, metrics, statistic, pooled, tuned_by, words)


def _listed(values: str | Sequence[str] | None) -> list[str]:
    return [values] if isinstance(values, str) else list(dict.fromkeys(values or ()))


def _words(
    given: str | Sequence[str] | Mapping[str, str] | None,
    results: Sequence[Result],
    metrics: list[str],
) -> Words:
    if not isinstance(given, Mapping):
        if wrong := [pair for pair in _listed(given) if "=" not in pair]:
            raise InputError(f"--label {quote(wrong[0])} must be OLD=NEW, as in 'ce=least squares'")
        given = dict(pair.split("=", 1) for pair in _listed(given))
    known = [*metrics, *AXES, "K0", *(result.method for result in results)]
    for result in results if given else ():
        known += [*result.keys, *map(Words({}).value, result.keys.values())]
        known.append(Path(result.point.system_name).name)
    for old in given:
        if old not in known and len(results):
            choices = [*(r.method for r in results), *results[0].point.swept, *metrics]
            raise unknown("name for --label", str(old), dict.fromkeys(choices))
    return Words({old: str(new) for old, new in given.items()})
