"""Stored rows, boiled down to one curve per config point and method, in bounded memory."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.report.collector import Collector
from mnlqr_cli.experiments.report.statistics import quantiles
from mnlqr_cli.experiments.report.tuning import Trial, choose_trial
from mnlqr_cli.experiments.store.folders import Run, failure_of, find_runs
from mnlqr_cli.experiments.store.metrics import (
    COLUMNS,
    ONLINE_METRICS,
    Part,
    read_part,
    stored_parts,
)
from mnlqr_cli.experiments.store.plan import Job, Point, unequal_trials

log = logging.getLogger(__name__)

SCORES = ("suboptimality", "gain_error")
MAX_VALUES = 8_000_000  # of one metric and one config point in memory
MAX_BINS = 5000


@dataclass(frozen=True, eq=False)
class Curve:
    folder: Path
    point: Point
    method: str
    seed_numbers: Array  # of those that have rows
    is_partial: bool
    iterations: Array  # (I,): all, or a choice that is even on a log scale; ends with the last
    bands: dict[str, Array]  # by metric, (3, I): its 10%, 50% and 90% points over the seeds
    finals: dict[str, Array]  # by metric, (seeds,): at the last iteration
    unstable_at: Array  # (B,): iterations; in a long run, the first of each bin of them
    unstable: Array  # (B,): the share of seeds, at its highest within the bin
    final_unstable: float
    ever_unstable: float  # the share of seeds in which the learner ever chose an unstable gain
    unmoved: float  # the share of seeds that never left K0
    start: dict[str, float]  # K0's scores
    final_statuses: dict[str, int]
    final_gain: Array  # (m, n): that of the seed with the median suboptimality
    by_seed: dict[str, Array]  # (I, seeds) of each metric, if it was asked for
    tuned: dict[str, Any] = field(default_factory=dict)  # the values that the even seeds chose
    tuned_keys: tuple[str, ...] = ()  # of its run
    at_edge: tuple[str, ...] = ()  # those whose value is the least or the largest that was tried

    @property
    def seeds(self) -> int:
        return len(self.seed_numbers)

    @property
    def planned_seeds(self) -> int:
        return (
            sum(seed % 2 for seed in self.point.seeds) if self.tuned_keys else len(self.point.seeds)
        )

    @property
    def samples(self) -> Array:
        return np.array([self.point.settings.samples(int(each)) for each in self.iterations])

    @property
    def budget(self) -> int:
        return int(self.samples[-1])

    @property
    def steps(self) -> Array:
        """Of an online run, without the priming."""
        return self.samples - self.point.settings.priming

    @property
    def suboptimality(self) -> Array:
        return self.bands["suboptimality"]

    @property
    def gain_error(self) -> Array:
        return self.bands["gain_error"]


@dataclass(frozen=True)
class Results:
    curves: list[Curve]
    folders: list[Path]
    failures: dict[str, str]  # the reason, by job
    unfinished: dict[Path, str]  # how far each unfinished run has come

    @property
    def usual_metric(self) -> str:
        is_online = bool(self.curves) and all(c.point.settings.totals for c in self.curves)
        return (
            "regret" if is_online and all("regret" in c.finals for c in self.curves) else SCORES[0]
        )


@dataclass(frozen=True)
class _Wanted:
    resolution: int
    by_seed: bool
    metrics: tuple[str, ...]
    parity: int | None = None  # of the seeds that count


def load_results(
    paths: Sequence[Path], resolution: int = 1, by_seed: bool = False, metric: str | None = None
) -> Results:
    """Read every row under `paths`, and keep about `resolution` iterations of each curve.

    `metric` names one more column to read, which some curve must have.
    """
    runs = find_runs(paths)
    metrics = [*SCORES, *ONLINE_METRICS]
    if metric and (metric not in COLUMNS or metric == "spectral_radius"):
        metrics.append(metric)
    wanted = _Wanted(resolution, by_seed, tuple(metrics))
    results = Results([], [run.folder for run in runs], {}, {})
    for run in runs:
        parts = {
            job.name: stored_parts(run.folder / job.name, job.point.iterations) for job in run.jobs
        }
        behind = [job for job in run.jobs if _reached(parts[job.name]) < job.point.iterations]
        for job in behind:
            if reason := failure_of(run.folder / job.name):
                results.failures[str(run.folder / job.name) + job.details] = reason
        if behind:
            results.unfinished[run.folder] = (
                f"{len(behind)} of {len(run.jobs)} jobs are not finished"
            )
        groups = groupby(run.jobs, key=lambda job: id(job.point))
        points = [[job for job in group if parts[job.name]] for _, group in groups]
        points = list(filter(None, points))
        if unequal := unequal_trials(run.plan.points, run.plan.tune):
            log.warning(f"{run.folder} is shown untuned, since {unequal}.")
        if run.plan.tune and not unequal:
            results.curves.extend(_tuned_curves(run, points, parts, wanted))
        else:
            results.curves.extend(c for jobs in points for c in _curves(run, jobs, parts, wanted))
    if metric and results.curves and not any(metric in curve.finals for curve in results.curves):
        raise InputError(
            f"--metric {quote(metric)}: these results do not have it. Choose suboptimality, "
            "gain_error, regret or cost (with data=online), or one of a method's own metrics"
        )
    return results


def _reached(parts: list[Part]) -> int:
    return parts[-1].last if parts else -1


def _tuned_curves(
    run: Run, points: list[list[Job]], parts: dict[str, list[Part]], wanted: _Wanted
) -> Iterator[Curve]:
    """The odd seeds, at the values that do best on the even ones."""
    keys = tuple(run.plan.tune)
    trials_of: dict[str, list[tuple[Curve, list[Job]]]] = {}
    for jobs in points:
        for curve in _curves(run, jobs, parts, _Wanted(1, False, (*SCORES, "regret"), parity=0)):
            others = {key: value for key, value in curve.point.swept.items() if key not in keys}
            trials_of.setdefault(repr((others, curve.method)), []).append((curve, jobs))

    for group in trials_of.values():
        metric = "regret" if all("regret" in curve.finals for curve, _ in group) else SCORES[0]
        trials = [Trial(curve.point.swept, curve.finals[metric]) for curve, _ in group]
        choice = choose_trial(trials, keys)
        best, jobs = group[choice.number]
        is_partial = any(curve.is_partial for curve, _ in group)
        for curve in _curves(run, jobs, parts, replace(wanted, parity=1)):
            if curve.method == best.method:
                yield replace(
                    curve,
                    is_partial=is_partial,
                    tuned=choice.values,
                    tuned_keys=keys,
                    at_edge=choice.at_edge,
                )


def _curves(
    run: Run, jobs: list[Job], parts: dict[str, list[Part]], wanted: _Wanted
) -> Iterator[Curve]:
    """The curves of one point, up to the last iteration that all of its started jobs have."""
    point, last = jobs[0].point, min(_reached(parts[job.name]) for job in jobs)
    seeds = np.concatenate([job.seeds for job in jobs])
    is_partial = last < point.iterations or len(seeds) < len(point.seeds)
    if wanted.parity is not None:
        seeds = seeds[seeds % 2 == wanted.parity]
    if not len(seeds):
        return
    most = MAX_VALUES // (len(seeds) * len(point.methods))
    kept = _log_spaced(last, min(wanted.resolution, most))
    collectors = {method: Collector(point, seeds, kept, wanted.metrics) for method in point.methods}
    for job in jobs:
        for part in parts[job.name]:
            for rows in read_part(part, len(job.seeds) * len(point.methods), wanted.metrics):
                for code, method in enumerate(rows["method"].names):
                    mine = (rows["method"].codes == code) & (rows["iteration"] <= last)
                    if method not in collectors or not np.isin(rows["seed"][mine], job.seeds).all():
                        raise InputError(f"{part.path} holds the rows of another run: move it away")
                    if wanted.parity is not None:
                        mine &= rows["seed"] % 2 == wanted.parity
                    collectors[method].add(rows, np.flatnonzero(mine))

    bins = np.arange(0, last + 1, -(-(last + 1) // MAX_BINS))
    for method, collected in collectors.items():
        metrics = collected.metrics
        ranked = np.argsort(metrics["suboptimality"][-1], kind="stable")
        yield Curve(
            folder=run.folder,
            point=point,
            method=method,
            seed_numbers=seeds,
            is_partial=is_partial,
            iterations=kept,
            bands={name: quantiles(values) for name, values in metrics.items()},
            finals={name: values[-1].copy() for name, values in metrics.items()},
            unstable_at=bins,
            unstable=np.maximum.reduceat(collected.unstable, bins) / len(seeds),
            final_unstable=float(collected.unstable[-1] / len(seeds)),
            ever_unstable=float(collected.ever_unstable.mean()),
            unmoved=float(1 - collected.has_moved.mean()),
            start=collected.start,
            final_statuses=dict(+collected.statuses),
            final_gain=collected.gains[ranked[(len(seeds) - 1) // 2]],
            by_seed=metrics if wanted.by_seed else {},
        )


def _log_spaced(last: int, count: int) -> Array:
    if count <= 1 or last == 0:
        return np.array([last])
    if last < count:
        return np.arange(last + 1)
    return np.unique(np.geomspace(1, last, count).round().astype(int))
