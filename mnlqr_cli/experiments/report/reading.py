"""From stored runs to the tidy table, in bounded memory. Its columns are

result                      the number of a result: see results.py
seed, iteration
point, plant, is_one_plant  for pooled keys: a number for their values, a number for each
                            independent plant, and whether all values are of one plant
a float for each metric     a failed seed's is infinite; NaN where a run has not stored the metric
stable, unstable, ever_unstable, never_moved, status
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.batches import NEVER, Firsts
from mnlqr_cli.experiments.report.origins import Origin, Stored
from mnlqr_cli.experiments.report.results import Result, Tidy
from mnlqr_cli.methods.revisions import is_built_in

SHARES = ("unstable", "ever_unstable", "stable")
MAX_ROWS = 1_000_000  # of the table, which keeps fewer iterations where there are many seeds
LEAST_ITERATIONS = 8  # that still make a curve

ROW_KEYS = ["result", "seed", "iteration"]
POOL_COLUMNS = {"point": np.int32(0), "plant": np.int32(0), "is_one_plant": False}
NO_METRICS = (*ROW_KEYS, *POOL_COLUMNS, "status", "never_moved", "method", "gain", *SHARES)
OWN = "own "  # before a user's metric that has one of those names


def column_of(stored: Stored, metric: str) -> str:
    """Return the name that a metric has in the tidy table."""
    for origin in stored.origins if metric in NO_METRICS else ():
        is_users = not all(map(is_built_in, origin.point.targets))
        if is_users and origin.rows.has_column(metric):
            return OWN + metric
    return metric


def stored_name(column: str) -> str:
    """Return the name that a column of the tidy table has in the files."""
    return column.removeprefix(OWN)


def tidy_table(
    stored: Stored, metrics: Sequence[str], resolution: int = 1, maximized: Collection[str] = ()
) -> Tidy:
    """Return the tidy table of stored runs, with about `resolution` iterations of each result.

    They are the last one, and others that are evenly spaced on a log scale.

    A NaN is a failure, and becomes the worst value: −∞ for the `maximized` metrics, and else ∞.
    """
    origins = stored.origins
    series = sum(len(origin.rows.seeds) * len(origin.methods) for origin in origins)
    count = min(resolution, max(MAX_ROWS // max(series, 1), LEAST_ITERATIONS))
    lasts = [min(origin.rows.last, origin.point.iterations) for origin in origins]
    # Whatever is joined with an unfinished point must have the iteration at which that ends.
    stops = [last for last, o in zip(lasts, origins, strict=True) if last < o.point.iterations]
    pieces = defaultdict(list)
    results: dict[int, Result] = {}
    measured: dict[str, set[tuple[str, str]]] = {metric: set() for metric in metrics}
    for last, origin in zip(lasts, origins, strict=True):
        kept = np.append(_log_spaced(origin.point.iterations, count), stops)
        kept = origin.rows.nearest(kept[kept <= last].astype(int))
        for method, columns, has in _of_point(origin, metrics, kept, maximized):
            for name, values in columns.items():
                pieces[name].append(values)
            pieces["result"].append(np.full(len(columns["seed"]), len(results)))
            results[len(results)] = Result.of(origin, method)
            for metric in has:
                measured[metric].add(_of_metric(origin, method, metric))
    if not pieces:
        return Tidy(pd.DataFrame(columns=[*NO_METRICS, *metrics]), {})
    rows = pd.DataFrame({name: np.concatenate(pieces.pop(name)) for name in [*pieces]}, copy=False)
    # A metric that is NaN throughout, in all runs of an identity, is one that the method has not.
    for metric in metrics:
        has_it = [
            n
            for n, r in results.items()
            if _of_metric(r.origins[0], r.method, metric) in measured[metric]
        ]
        if len(has_it) < len(results):
            rows[metric] = rows[metric].where(rows.result.isin(has_it))
    return Tidy(rows.assign(stable=~rows.unstable, **POOL_COLUMNS), results)


def stored_gain(result: Result, seed: int, iteration: int) -> Array:
    """Return the gain that a result has stored for one seed and iteration."""
    for origin in result.origins:
        if (gain := origin.rows.gain(result.method, seed, iteration)) is not None:
            return gain.reshape(origin.start.K0.shape)
    raise InputError(f"{result.folder} has changed meanwhile: try again")


def _of_metric(origin: Origin, method: str, metric: str) -> tuple[str, str]:
    return origin.identity(method), origin.metric_identity(stored_name(metric))


def _of_point(
    origin: Origin, metrics: Sequence[str], kept: Array, maximized: Collection[str]
) -> Iterator[tuple[str, dict[str, Array], list[str]]]:
    """Yield each method of a point, with its columns and the metrics for which it has numbers."""
    firsts: dict[str, Firsts] = {}
    pieces = defaultdict(list)
    has: set[tuple[str, str]] = set()
    stored = list(map(stored_name, metrics))
    for rows in origin.rows.batches(stored, firsts):
        rows |= {OWN + name: rows[name] for name in NO_METRICS if name in stored and name in rows}
        rows["unstable"] = ~(rows["spectral_radius"] < 1)
        is_kept = np.isin(rows["iteration"], kept) & np.isin(rows["seed"], origin.seeds)
        for method in origin.methods:
            is_own = rows["method"] == method
            known = [m for m in metrics if m in rows and not np.isnan(rows[m][is_own]).all()]
            has.update((method, metric) for metric in known)
            for name in {"seed", "iteration", "status", "unstable", *metrics} & rows.keys():
                pieces[method, name].append(rows[name][is_own & is_kept])

    for method in origin.methods:
        own = {name: np.concatenate(each) for (m, name), each in pieces.items() if m == method}
        first = firsts[method]
        iteration = own["iteration"]
        place = np.searchsorted(first.seeds, own["seed"])
        for metric in metrics:
            if metric not in own:
                own[metric] = np.full(len(place), np.nan)
            elif metric in maximized:
                own[metric] = np.where(np.isnan(own[metric]), -np.inf, own[metric])
            else:
                own[metric] = np.where(np.isnan(own[metric]), np.inf, own[metric])
        diverged = first.diverged
        if origin.start.scores["unstable"]:  # A seed that K0 blew up is no fault of the learner.
            diverged = np.where(first.moved == NEVER, NEVER, diverged)
        own["never_moved"] = first.moved[place] > iteration
        own["ever_unstable"] = np.minimum(first.chose_unstable, diverged)[place] <= iteration
        yield method, own, [metric for metric in metrics if (method, metric) in has]


def _log_spaced(last: int, count: int) -> Array:
    """Return about `count` iterations up to `last`, evenly spaced on a log scale."""
    if count <= 1:
        return np.array([last])
    return np.arange(last + 1) if last < count else np.geomspace(1, last, count).round().astype(int)
