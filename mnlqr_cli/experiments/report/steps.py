"""From the tidy table to samples and estimates. reading.py lists its columns."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import unknown
from mnlqr_cli.experiments.report.results import Result, Tidy
from mnlqr_cli.experiments.report.statistics import (
    MEDIAN,
    Sample,
    Statistic,
    quantiles,
    seeds_dominate,
)

BAND = (0.1, 0.9)  # the quantiles that show how the seeds spread


class ResultSeries(NamedTuple):
    """A result's values of one metric."""

    number: int  # of the result
    iterations: Array
    sample: Sample  # its values are (iterations, N)
    points: Array  # (N,): the pooled values that each belongs to


def complete(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the iterations that all seeds of a result have reached."""
    counts = rows.groupby(["result", "iteration"]).seed.transform("size")
    return rows[counts == counts.groupby(rows.result).transform("max")]


def at_end(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of each result's last iteration."""
    return rows[rows.iteration == rows.groupby("result").iteration.transform("max")]


def estimates(tidy: Tidy, metric: str, statistic: Statistic, band: bool = False) -> pd.DataFrame:
    """Return a row for each result and iteration, with the statistic and its interval.

    With `band`, a median gets the spread of the seeds in the place of its interval.
    """
    pieces = []
    for number, iterations, sample, _ in series_of(tidy.rows, metric):
        result = tidy.results[number]
        is_band = band and statistic == MEDIAN
        if is_band:
            value, low, high = quantiles(sample.values, (0.5, *BAND))
        else:
            value, low, high = statistic.estimate(sample)
        samples = [result.point.settings.samples(int(each)) for each in iterations]
        seeds = len(sample.seeds)
        infinite = np.isinf(sample.values).sum(axis=-1)
        is_partial = seeds < result.planned_seeds or iterations[-1] < result.point.iterations
        is_partial = is_partial or result.is_provisional
        whole = number, seeds, sample.unit_count, is_partial, is_band or sample.has_interval
        each = zip(iterations, samples, value, low, high, infinite, strict=True)
        pieces += [(*whole, *own) for own in each]
    names = ["result", "seeds", "units", "partial", "has_interval", "iteration", "samples"]
    return pd.DataFrame(pieces, columns=[*names, "value", "low", "high", "infinite"])


def shares(rows: pd.DataFrame) -> pd.DataFrame:
    """Return, for each result, the shares of seeds that are unstable, ever were, or never moved."""
    return rows.groupby("result")[["unstable", "ever_unstable", "never_moved"]].mean()


def series_of(rows: pd.DataFrame, metric: str) -> Iterator[ResultSeries]:
    """Yield the series of each result that has the metric.

    A series holds the iterations at which all of its seeds have a value.
    """
    rows = rows[["result", "iteration", "point", "plant", "is_one_plant", "seed", metric]]
    if rows[metric].isna().any():
        rows = complete(rows[rows[metric].notna()])
    columns = [rows[name].to_numpy() for name in rows.columns[1:]]
    for number, places in rows.groupby("result").indices.items():
        iteration, point, plant, is_one_plant, seed, values = (own[places] for own in columns)
        iterations = np.unique(iteration)
        order = np.lexsort((seed, point, iteration)).reshape(len(iterations), -1)
        sample = Sample(values[order] * 1.0, plant[order[0]], seed[order[0]], bool(is_one_plant[0]))
        if sample.is_pooled and not sample.is_one_plant:
            is_alike = seeds_dominate(sample.values[-1], sample.plants, sample.seeds)
            sample = sample._replace(is_one_plant=is_alike)
        yield ResultSeries(int(number), iterations, sample, point[order[0]])


def check_key(key: str, results: Collection[Result]) -> None:
    """Refuse a key that none of the results has."""
    if not any(key in result.keys for result in results):
        swept = [key for result in results for key in result.point.swept if key in result.keys]
        raise unknown("key", key, dict.fromkeys(["system", "method", *swept]))
