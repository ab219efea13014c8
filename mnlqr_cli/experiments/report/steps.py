"""Steps from a tidy table to a tidy table. reading.py lists its columns."""

import logging
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.experiments.report.results import PLANT, Result, without
from mnlqr_cli.experiments.report.statistics import MEDIAN, Sample, Statistic, quantiles

log = logging.getLogger(__name__)

SAME_ROWS = 1e-6  # relative: another processor changes the last digits
BAND = (0.1, 0.9)  # the quantiles that show how the seeds spread


def join_runs(rows: pd.DataFrame) -> pd.DataFrame:
    """Runs of one config are one result, in which a seed counts once."""
    names: dict[tuple[str, Any], list[str]] = {}

    def config(result: Result) -> list[Hashable]:
        """One run can have a config under two names, as data=weak,off_policy. Those stay two."""
        text = result.origins[0].config(result.method)
        swept = without(result.point.swept, ["method"])
        known = names.setdefault((text, result.folder), [])
        if swept not in known:
            known.append(swept)
        return [(text, known.index(swept))]

    joined: dict[Result, Result] = {}
    for first, *others in groups(rows, config):
        if others and _disagree(rows[rows.result.isin([first, *others])]):
            folders = " and ".join(dict.fromkeys(str(each.folder) for each in (first, *others)))
            log.warning(f"{folders} have other rows for the same config and seed: they stay apart.")
            joined |= {r: replace(r, keys=r.keys | {"folder": r.folder}) for r in (first, *others)}
        elif others:
            joined |= dict.fromkeys([first, *others], first.joined(others))
    if not joined:
        return rows
    return renamed(rows, joined).drop_duplicates(["result", "seed", "iteration"])


def pool(rows: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Results that differ in those keys alone are one, and the column `plant` tells them apart."""
    results = rows.result.unique()
    for key in keys:
        if key in ("method", "seed") or any(key in r.tunable for r in results):
            raise InputError(f"--pool {key}: it is compared or tuned. Pool another key")
        check_key(key, results)
    gone = [*keys, *[PLANT] * any(key.startswith("system") for key in keys)]
    joined: dict[Result, Result] = {}
    for first, *others in groups(rows, lambda result: alike_but_for(result, gone)):
        if len({(r.point.iterations, r.point.budget) for r in (first, *others)}) > 1:
            raise InputError(f"--pool {' '.join(keys)}: these have different numbers of samples")
        joined |= dict.fromkeys([first, *others], first.joined(others, gone))
    values = {result: repr([result.keys.get(key) for key in gone]) for result in results}
    return renamed(rows.assign(plant=rows.result.map(values).factorize()[0]), joined)


def complete(rows: pd.DataFrame) -> pd.DataFrame:
    """Only the iterations that all seeds of a result have reached."""
    counts = rows.groupby(["result", "iteration"], sort=False).seed.transform("size")
    return rows[counts == counts.groupby(rows.result, sort=False).transform("max")]


def at_end(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.iteration == rows.groupby("result", sort=False).iteration.transform("max")]


def estimates(
    rows: pd.DataFrame, metric: str, statistic: Statistic, band: bool = False
) -> pd.DataFrame:
    """A row for each result and iteration. With `band`, a median has the seeds' spread about it."""
    pieces = []
    for result, iterations, sample in samples_of(rows, metric):
        if band and statistic == MEDIAN:
            value, low, high = quantiles(sample.values, (0.5, *BAND))
        else:
            value, low, high = statistic.estimate(sample)
        samples = [result.point.settings.samples(int(each)) for each in iterations]
        seeds, infinite = len(sample.seeds), np.isinf(sample.values).sum(axis=-1)
        is_partial = seeds < result.planned_seeds or iterations[-1] < result.point.iterations
        whole = result, seeds, sample.unit_count, is_partial or result.is_provisional
        each = zip(iterations, samples, value, low, high, infinite, strict=True)
        pieces += [(*whole, *own) for own in each]
    names = ["result", "seeds", "units", "partial", "iteration", "samples"]
    return pd.DataFrame(pieces, columns=[*names, "value", "low", "high", "infinite"])


def shares(rows: pd.DataFrame) -> pd.DataFrame:
    """Of the seeds, by result."""
    return rows.groupby("result", sort=False)[["unstable", "ever_unstable", "never_moved"]].mean()


def samples_of(rows: pd.DataFrame, metric: str) -> Iterator[tuple[Result, Any, Sample]]:
    """Each result that has the metric, its iterations, and its values (iterations, seeds)."""
    names = ("iteration", "plant", "seed", metric)
    columns, has = [rows[name].to_numpy() for name in names], rows[metric].notna().to_numpy()
    for result, places in rows.groupby("result", sort=False).indices.items():
        iteration, plant, seed, values = (column[places[has[places]]] for column in columns)
        if len(iterations := np.unique(iteration)):
            order = np.lexsort((seed, plant, iteration)).reshape(len(iterations), -1)
            yield result, iterations, Sample(values[order] * 1.0, plant[order[0]], seed[order[0]])


def check_key(key: str, results: Collection[Result]) -> None:
    if not any(key in result.keys for result in results):
        swept = [key for result in results for key in result.point.swept if key in result.keys]
        raise unknown("key", key, dict.fromkeys(["system", "method", *swept]))


def alike_but_for(result: Result, keys: Sequence[str]) -> list[Hashable]:
    """Its other settings. Within a run, also what its sweep has made of those keys may differ."""
    gone = [*keys, *result.joined_over]
    sweeps = [(o.run.folder, without(o.point.swept, gone)) for o in result.origins]
    return [(result.method, each) for each in (without(result.keys, keys), *sweeps)]


def groups(rows: pd.DataFrame, marks: Callable[[Result], Iterable[Hashable]]) -> list[list[Result]]:
    """The results, with those together that share a mark."""
    parents: dict[Hashable, Hashable] = {}

    def root(mark: Hashable) -> Hashable:
        while parents.setdefault(mark, mark) != mark:
            mark = parents[mark]
        return mark

    for result in rows.result.unique():
        *others, last = result, *marks(result)
        parents |= dict.fromkeys(map(root, others), root(last))
    groups: dict[Hashable, list[Result]] = {}
    for result in rows.result.unique():
        groups.setdefault(root(result), []).append(result)
    return list(groups.values())


def _disagree(rows: pd.DataFrame) -> bool:
    first = rows.groupby(["seed", "iteration"]).suboptimality.transform("first")
    return not np.allclose(rows.suboptimality, first, rtol=SAME_ROWS, atol=SAME_ROWS**2)


def renamed(rows: pd.DataFrame, results: dict[Result, Result]) -> pd.DataFrame:
    return rows.assign(result=rows.result.map({r: results.get(r, r) for r in rows.result.unique()}))
