"""From stored runs to the tidy table, in bounded memory. Its columns are

result, seed, iteration     see results.py
plant                       a number for each value of the pooled keys
a float for each metric     a failed seed's is infinite; NaN if the method has no such metric
stable, unstable, ever_unstable, never_moved, status
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.results import Origin, Plant, Result
from mnlqr_cli.experiments.store.folders import Run, failure_of, find_runs
from mnlqr_cli.experiments.store.metrics import (
    Part,
    float_columns,
    read_frame,
    read_part,
    stored_parts,
)
from mnlqr_cli.experiments.store.plan import Job

SHARES = ("unstable", "ever_unstable", "stable")
MAX_ROWS = 1_000_000  # of the table, which keeps fewer iterations where there are many seeds
LEAST_ITERATIONS = 8  # that still make a curve
SAME_GAIN = 1e-9  # relative: `pi` starts from K0 only up to rounding
NEVER = np.iinfo(np.int64).max

NO_METRICS = (
    "result",
    "seed",
    "iteration",
    "plant",
    "status",
    "never_moved",
    "method",
    "gain",
    *SHARES,
)
OWN = "own "  # before a user's metric that has one of those names

Files = list[tuple[Job, list[Part]]]  # of the jobs of one point that have begun


class Stored(NamedTuple):
    runs: list[Run]
    points: list[tuple[Origin, Files]]
    failures: dict[str, str]  # the reason, by job
    unfinished: dict[Path, str]  # how far each unfinished run has come

    def column_of(self, metric: str) -> str:
        for origin, files in self.points if metric in NO_METRICS else ():
            is_users = not all(target.startswith("mnlqr_cli.") for target in origin.point.targets)
            if is_users and metric in float_columns(files[0][1][0]):
                return OWN + metric
        return metric


def find_stored(paths: Sequence[Path]) -> Stored:
    if not paths:
        raise InputError("give a folder that `mnlqr run` wrote")
    stored, plants = Stored(find_runs(paths), [], {}, {}), {}
    for run in stored.runs:
        files = [
            (job, stored_parts(run.folder / job.name, job.point.iterations)) for job in run.jobs
        ]
        behind = [job for job, parts in files if not parts or parts[-1].last < job.point.iterations]
        for job in behind:
            stored.unfinished[run.folder] = f"{len(behind)} of {len(files)} jobs are not finished"
            if reason := failure_of(run.folder / job.name):
                stored.failures[str(run.folder / job.name) + job.details] = reason
        waiting = list({id(job.point): job.point for job in behind}.values())
        for _, group in groupby((f for f in files if f[1]), key=lambda each: id(each[0].point)):
            point = (own := list(group))[0][0].point
            if id(point.system) not in plants:  # Points share their system.
                plants[id(point.system)] = Plant.of(point)
            stored.points.append((Origin(run, point, plants[id(point.system)], waiting), own))
    return stored


def tidy_table(stored: Stored, metrics: Sequence[str], resolution: int = 1) -> pd.DataFrame:
    """It keeps about `resolution` iterations of each result: the last, and even on a log scale."""
    series = sum(len(job.seeds) * len(job.point.methods) for _, f in stored.points for job, _ in f)
    count = min(resolution, max(MAX_ROWS // max(series, 1), LEAST_ITERATIONS))
    lasts = [min(parts[-1].last for _, parts in files) for _, files in stored.points]
    # Whatever is joined with an unfinished point must have the iteration at which that ends.
    stops = [at for at, (o, _) in zip(lasts, stored.points, strict=True) if at < o.point.iterations]
    pieces = defaultdict(list)
    for last, (origin, files) in zip(lasts, stored.points, strict=True):
        kept = np.append(_log_spaced(origin.point.iterations, count), stops)
        for columns in _of_point(origin, files, metrics, kept[kept <= last]):
            for name, values in columns.items():
                pieces[name].append(values)
    if not pieces:
        return pd.DataFrame(columns=[*NO_METRICS, *metrics])
    rows = pd.DataFrame({name: np.concatenate(pieces.pop(name)) for name in [*pieces]}, copy=False)
    return rows.assign(stable=~rows.unstable, plant=np.int32(0))


def stored_rows(stored: Stored) -> pd.DataFrame:
    """Every row as stored. Several runs get columns that tell them apart, and no row twice."""
    keys = pd.DataFrame([Result.of(o, o.point.method).keys for o, _ in stored.points], dtype=object)
    varied = [key for key in keys if "." in key or key in ("system", "simulator")]
    varied = [key for key in varied if keys[key].map(repr).nunique() > 1 and len(stored.runs) > 1]
    frames = []
    for index, (origin, files) in enumerate(stored.points):
        rows = pd.concat([read_frame(part) for _, parts in files for part in parts])
        if len(stored.runs) > 1:
            own = {key: [keys[key][index]] * len(rows) for key in varied if key not in rows}
            configs = {method: hash(origin.config(method)) for method in origin.point.methods}
            rows = rows.assign(
                **own, folder=str(origin.run.folder), _config=rows.method.map(configs)
            )
        frames.append(rows)
    rows = pd.concat(frames or [pd.DataFrame()], ignore_index=True)
    if "_config" in rows:
        same = rows.groupby(["_config", "seed", "iteration", "suboptimality"], sort=False)
        rows = rows[rows.folder == same.folder.transform("first")].drop(columns="_config")
    return rows.reset_index(drop=True)


def stored_gain(result: Result, seed: int, iteration: int) -> Array:
    for origin in result.origins:
        for job in (job for job in origin.run.jobs if job.point is origin.point):
            parts = stored_parts(origin.run.folder / job.name, job.point.iterations)
            parts = [p for p in parts if p.first <= iteration <= p.last and seed in job.seeds]
            for rows in _batches([(job, parts)], ()):
                is_it = (rows["seed"] == seed) & (rows["iteration"] == iteration)
                for gain in rows["gain"][is_it & (rows["method"] == result.method)]:
                    return np.array(gain).reshape(origin.plant.K0.shape)
    raise InputError(f"{result.folder} has changed meanwhile: try again")


def _of_point(
    origin: Origin, files: Files, metrics: Sequence[str], kept: Array
) -> Iterator[dict[str, Array]]:
    """The columns of each of its methods."""
    point, K0 = origin.point, origin.plant.K0.ravel()
    seeds = np.concatenate([job.seeds for job, _ in files])
    # For each method and seed, the first iteration that left K0, chose an unstable gain, diverged.
    firsts = {method: np.full((3, len(seeds)), NEVER) for method in point.methods}
    pieces = defaultdict(list)
    has: set[tuple[str, str]] = set()
    for rows in _batches(files, metrics):
        iteration, place = rows["iteration"], np.searchsorted(seeds, rows["seed"])
        rows["unstable"] = ~(rows["spectral_radius"] < 1)
        distance = np.abs(rows["gain"] - K0).max(axis=1)
        is_chosen = distance > SAME_GAIN * (np.abs(K0).max() or 1.0)
        is_chosen &= (iteration > 0) | bool(point.settings.totals)
        events = is_chosen, is_chosen & rows["unstable"], np.isnan(distance)
        is_kept = np.isin(iteration, kept)
        for method in point.methods:
            is_own = rows["method"] == method
            for first, happens in zip(firsts[method], events, strict=True):
                np.minimum.at(first, place[is_own & happens], iteration[is_own & happens])
            known = [m for m in metrics if m in rows and not np.isnan(rows[m][is_own]).all()]
            has.update((method, metric) for metric in known)
            for name in {"seed", "iteration", "status", "unstable", *metrics} & rows.keys():
                pieces[method, name].append(rows[name][is_own & is_kept])

    for method, (moved, chose_unstable, diverged) in firsts.items():
        own = {name: np.concatenate(each) for (m, name), each in pieces.items() if m == method}
        iteration, place = own["iteration"], np.searchsorted(seeds, own["seed"])
        for metric in metrics:
            absent = np.full(len(place), np.nan)
            own[metric] = _worst(own[metric]) if (method, metric) in has else absent
        if origin.plant.start["unstable"]:  # A seed that K0 blew up is no fault of the learner.
            diverged[moved == NEVER] = NEVER
        yield own | {
            "result": np.full(len(place), Result.of(origin, method)),
            "never_moved": moved[place] > iteration,
            "ever_unstable": np.minimum(chose_unstable, diverged)[place] <= iteration,
        }


def _batches(files: Files, metrics: Sequence[str]) -> Iterator[dict[str, Any]]:
    stored = [metric.removeprefix(OWN) for metric in metrics]
    for job, parts in files:
        for part in parts:
            for rows in read_part(part, len(job.seeds) * len(job.point.methods), stored):
                is_known = set(rows["method"].names) <= job.point.methods.keys()
                if not (is_known and np.isin(rows["seed"], job.seeds).all()):
                    raise InputError(f"{part.path} holds the rows of another run: move it away")
                names = {name: rows[name].decoded() for name in ("method", "status")}
                yield (
                    rows
                    | names
                    | {
                        OWN + name: rows[name]
                        for name in NO_METRICS
                        if name in stored and name in rows
                    }
                )


def _worst(values: Array) -> Array:
    return np.where(np.isnan(values), np.inf, values)


def _log_spaced(last: int, count: int) -> Array:
    if count <= 1:
        return np.array([last])
    return np.arange(last + 1) if last < count else np.geomspace(1, last, count).round().astype(int)
