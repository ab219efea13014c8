"""Stored runs, joined, pooled and tuned as the flags ask. Tables and figures start from here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypedDict

import pandas as pd

from mnlqr_cli.errors import InputError, quote, shell_word, unknown
from mnlqr_cli.experiments.report.frames import stored_in
from mnlqr_cli.experiments.report.joining import join_runs, pool
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.origins import Stored, find_stored
from mnlqr_cli.experiments.report.reading import (
    NO_METRICS,
    SHARES,
    column_of,
    stored_name,
    tidy_table,
)
from mnlqr_cli.experiments.report.results import Result, Tidy, tunable_keys
from mnlqr_cli.experiments.report.selection import Where, narrowed
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS, SHARE, Statistic
from mnlqr_cli.experiments.report.steps import at_end, complete
from mnlqr_cli.experiments.report.tuning import Criterion, tune

SCORES = ("suboptimality", "gain_error")
AXES = ("samples", "steps", "iterations")  # along a run

# A folder, or the rows that `run` or `load` has returned.
Shown: TypeAlias = str | PathLike[str] | pd.DataFrame | Stored


class Flags(TypedDict, total=False):
    """The flags that `summary` and `plot` share."""

    metric: str | None
    statistic: str
    pool: str | Sequence[str] | None
    tune_by: str | None
    label: str | Sequence[str] | Mapping[str, str] | None
    where: Where
    iteration: int | None


@dataclass(frozen=True)
class Study:
    """The results that a table or a figure shows, with the choices that the flags have made."""

    tidy: Tidy
    stored: Stored
    metric: str
    metrics: list[str]  # all columns that hold one
    in_conflict: list[str]  # those of them whose code differs among the runs of a result
    statistic: Statistic
    pooled: list[str]
    criterion: Criterion
    words: Words
    iteration: int | None  # the one that was asked for

    @property
    def rows(self) -> pd.DataFrame:
        return self.tidy.rows

    @property
    def results(self) -> dict[int, Result]:
        return self.tidy.results

    def statistic_of(self, metric: str) -> Statistic:
        """Return the statistic for a metric: a share for a flag, or else the chosen one."""
        return SHARE if metric in SHARES else self.statistic

    def has(self, metric: str) -> bool:
        """Return whether any row has a value of the metric."""
        return metric in self.rows and bool(self.rows[metric].notna().any())

    def name_of(self, metric: str) -> str:
        """Return a metric's name as it reads in a sentence."""
        return self.words.of(metric, stored_name(metric).replace("_", " "))

    def shortfall(self, cells: pd.DataFrame, metric: str) -> list[str]:
        """Return a note if there are too few seeds for the statistic, or else an empty list."""
        statistic = self.statistic_of(metric)
        cells = cells[cells.has_interval.astype(bool)]
        if not (cells.units < statistic.least_units).any():
            if len(cells) and self.pooled and self.rows.seed.nunique() == 1:
                return ["No interval allows for the noise of the one seed that all of them share."]
            return []
        kind = "pooled values or seeds" if self.pooled else "seeds"
        if statistic.level in (None, 0.5):
            return [f"With under {LEAST_SEEDS} {kind}, the interval is less sure."]
        return [
            f"The {statistic.title} needs {statistic.least_units} {kind} at least, and has "
            f"{cells.units.min()}: it may lie beyond all of them, so its interval is open."
        ]

    def partial_notes(self) -> list[str]:
        """Return a note for each unfinished run, with the command that finishes it."""
        return [
            f"These results are partial: {state}. Finish them with: mnlqr resume {shell_word(path)}"
            for path, state in self.stored.unfinished.items()
        ]


def study_of(
    sources: Sequence[Shown],
    flags: Flags,
    resolution: int = 1,
    axes: Collection[str | None] = (),
    shown: str | None = None,
) -> Study:
    """Return the study of some runs or rows, with about `resolution` iterations of each result.

    With a `resolution` of 1, it holds the last iteration alone.

    A key among the `axes` is shown with all of its values, even if a run tunes it. The metric
    `shown` takes the place of the flags' one, and has no say in the tuning.
    """
    statistic = Statistic.of(flags.get("statistic") or "median")
    iteration = flags.get("iteration")
    stored = narrowed(_stored_of(sources), flags.get("where"), iteration)
    points = [point for run in stored.runs for point in run.plan.points]
    if stored.is_narrowed:
        points = [origin.point for origin in stored.origins]
    asked = {column_of(stored, name): None for point in points for name in point.metric_columns}
    metric = column_of(stored, flags.get("metric") or "")
    tune_by = flags.get("tune_by") or ""
    chooser = column_of(stored, tune_by.partition(":")[0]) or (metric if metric in asked else "")
    criterion = Criterion.of(tune_by, chooser, statistic)
    totals = [name for point in points for name in point.settings.totals]
    named = [name for name in (shown or metric, chooser) if name not in ("", *NO_METRICS)]
    metrics = list(dict.fromkeys([*SCORES, *totals, *asked, *named]))

    tidy = tidy_table(stored, metrics, resolution, [chooser] if criterion.is_maximized else [])
    has = [name for name in (*metrics, *SHARES) if tidy.rows.empty or tidy.rows[name].notna().any()]
    for flag, name in (("--metric", metric), ("--metric", shown), ("--tune-by", chooser)):
        if name and name not in has:
            raise InputError(
                f"{flag} {quote(name)}: these results do not have it. Choose "
                f"{', '.join(map(stored_name, has))}, or one of a method's own metrics"
            )
    is_online = all(point.settings.totals for point in points) and "regret" in has
    metric = shown or metric or ("regret" if is_online else SCORES[0])
    words = _words(flags.get("label"), list(tidy.results.values()), has)
    pooled = _listed(flags.get("pool"))
    in_conflict: list[str] = []
    if not tidy.rows.empty:
        tidy, in_conflict = join_runs(_untuned_in(tidy, axes), metrics, named)
        tidy = _with_metric(tidy, metric)
        tidy = pool(tidy, pooled) if pooled else tidy
        tidy = tune(tidy._replace(rows=complete(tidy.rows)), criterion, _is_tuned(stored, axes))
        if tidy.rows.empty and stored.is_narrowed:
            raise InputError(
                "tuning chooses on the even seeds and shows the odd ones: keep some of each"
            )
        tidy = tidy if resolution > 1 else tidy._replace(rows=at_end(tidy.rows))
    return Study(
        tidy, stored, metric, metrics, in_conflict, statistic, pooled, criterion, words, iteration
    )


def _stored_of(sources: Sequence[Shown]) -> Stored:
    """Return the stored runs of some folders and DataFrames, as one."""
    paths = [Path(each) for each in sources if isinstance(each, str | PathLike)]
    stored = find_stored(paths) if paths or not sources else Stored([], [])
    for source in sources:
        if isinstance(source, pd.DataFrame | Stored):
            stored += stored_in(source) if isinstance(source, pd.DataFrame) else source
        elif not isinstance(source, str | PathLike):
            raise InputError(
                f"give folders, or the rows of `run` or `load`, and no {type(source).__name__}"
            )
    return stored


def _is_tuned(stored: Stored, axes: Collection[str | None]) -> bool:
    """Return whether a part of a run is shown whose whole table would have the odd seeds alone."""
    return stored.is_narrowed and any(
        key not in axes
        for run in stored.runs
        for job in run.jobs
        for method in job.point.methods
        for key in tunable_keys(run.plan, job.point, method)
    )


def _untuned_in(tidy: Tidy, keys: Collection[str | None]) -> Tidy:
    """Return the table with those keys no longer tunable, so that all of their values show."""
    results = {
        number: replace(result, tunable=tuple(key for key in result.tunable if key not in keys))
        for number, result in tidy.results.items()
    }
    return tidy._replace(results=results)


def _with_metric(tidy: Tidy, metric: str) -> Tidy:
    """Return the table without the runs of a result that lack a metric which its others have."""
    has_it = tidy.rows[metric].notna()
    return tidy._replace(
        rows=tidy.rows[has_it | ~has_it.groupby(tidy.rows.result).transform("any")]
    )


def _listed(values: str | Sequence[str] | None) -> list[str]:
    return [values] if isinstance(values, str) else list(dict.fromkeys(values or ()))


def _words(
    given: str | Sequence[str] | Mapping[str, str] | None,
    results: Sequence[Result],
    metrics: list[str],
) -> Words:
    """Return the user's labels. Refuse one for a name that the results do not have."""
    if not isinstance(given, Mapping):
        if wrong := [pair for pair in _listed(given) if "=" not in pair]:
            raise InputError(f'--label {quote(wrong[0])} must be OLD=NEW, as in "ce=least squares"')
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
