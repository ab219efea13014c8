"""Stored rows, boiled down to one curve per config point and method, in bounded memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.errors import InputError
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.store.folders import Run, failure_of, find_runs
from mnlqr_cli.store.metrics import Part, read_part, stored_parts
from mnlqr_cli.store.plan import Job, Point

QUANTILES = (0.1, 0.5, 0.9)
MAX_VALUES = 8_000_000  # of one metric and one config point in memory
MAX_BINS = 5000


@dataclass(frozen=True, eq=False)
class Curve:
    folder: Path
    point: Point
    method: str
    seeds: int  # those that have rows
    is_partial: bool
    iterations: Array  # (I,): all, or a choice that is even on a log scale; ends with the last
    suboptimality: Array  # (3, I): the QUANTILES over the seeds
    gain_error: Array  # (3, I)
    unstable_at: Array  # (B,): iterations; in a long run, the first of each bin of them
    unstable: Array  # (B,): the share of seeds, at its highest within the bin
    final_unstable: float
    ever_unstable: float  # the share of seeds that had an unstable gain at any iteration
    first_suboptimality: float  # the median at iteration 0
    final_statuses: dict[str, int]
    final_gain: Array  # (m, n): that of the seed with the median suboptimality
    by_seed: dict[str, Array]  # (I, seeds) of each metric, if it was asked for

    @property
    def samples(self) -> Array:
        return self.iterations * self.point.data["M"] * self.point.data["T"]


@dataclass(frozen=True)
class Results:
    curves: list[Curve]
    folders: list[Path]
    failures: dict[str, str]  # the reason, by job
    unfinished: dict[Path, str]  # how far each unfinished run has come


def load_results(paths: Sequence[Path], resolution: int = 1, by_seed: bool = False) -> Results:
    """Read every row under `paths`, and keep about `resolution` iterations of each curve."""
    runs = find_runs(paths)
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
        for _, group in groupby(run.jobs, key=lambda job: id(job.point)):
            if started := [job for job in group if parts[job.name]]:
                results.curves.extend(_curves(run, started, parts, resolution, by_seed))
    return results


def quantiles(values: Array, probabilities: Sequence[float] = QUANTILES) -> Array:
    """Over the last axis, interpolated as NumPy and pandas do, but with inf as a value like any."""
    ordered = np.sort(values, axis=-1)
    result = []
    for probability in probabilities:
        index, fraction = divmod(round(probability * (values.shape[-1] - 1), 9), 1)
        low = ordered[..., int(index)]
        high = ordered[..., int(index) + 1] if fraction else low
        result.append((1 - fraction) * low + fraction * high if fraction else low)
    return np.array(result)


def _reached(parts: list[Part]) -> int:
    return parts[-1].last if parts else -1


def _curves(
    run: Run, jobs: list[Job], parts: dict[str, list[Part]], resolution: int, by_seed: bool
) -> Iterator[Curve]:
    """The curves of one point, up to the last iteration that all of its started jobs have."""
    point, last = jobs[0].point, min(_reached(parts[job.name]) for job in jobs)
    seeds = np.concatenate([job.seeds for job in jobs])
    kept = _log_spaced(last, min(resolution, MAX_VALUES // (len(seeds) * len(point.methods))))
    collectors = {method: _Collector(point, seeds, kept) for method in point.methods}
    for job in jobs:
        for part in parts[job.name]:
            for rows in read_part(part, len(job.seeds) * len(point.methods)):
                for code, method in enumerate(rows["method"].names):
                    mine = (rows["method"].codes == code) & (rows["iteration"] <= last)
                    if method not in collectors or not np.isin(rows["seed"][mine], job.seeds).all():
                        raise InputError(f"{part.path} holds the rows of another run: move it away")
                    collectors[method].add(rows, np.flatnonzero(mine))
    for method, collected in collectors.items():
        final = collected.metrics["suboptimality"][-1]
        width = -(-(last + 1) // MAX_BINS)
        bins = np.arange(0, last + 1, width)
        yield Curve(
            folder=run.folder,
            point=point,
            method=method,
            seeds=len(seeds),
            is_partial=last < point.iterations or len(seeds) < len(point.seeds),
            iterations=kept,
            suboptimality=quantiles(collected.metrics["suboptimality"]),
            gain_error=quantiles(collected.metrics["gain_error"]),
            unstable_at=bins,
            unstable=np.maximum.reduceat(collected.unstable, bins) / len(seeds),
            final_unstable=float(collected.unstable[-1] / len(seeds)),
            ever_unstable=float(collected.ever_unstable.mean()),
            first_suboptimality=float(quantiles(collected.first, [0.5])[0]),
            final_statuses=dict(+collected.statuses),
            final_gain=collected.gains[np.argsort(final, kind="stable")[(len(seeds) - 1) // 2]],
            by_seed=collected.metrics if by_seed else {},
        )


def _log_spaced(last: int, count: int) -> Array:
    if count <= 1 or last == 0:
        return np.array([last])
    if last < count:
        return np.arange(last + 1)
    return np.unique(np.geomspace(1, last, count).round().astype(int))


class _Collector:
    """What is kept of one method's rows."""

    def __init__(self, point: Point, seeds: Array, kept: Array) -> None:
        self._seeds, self._kept = seeds, kept
        shape = len(kept), len(seeds)
        self.metrics = {name: np.full(shape, np.nan) for name in ("suboptimality", "gain_error")}
        self.unstable = np.zeros(kept[-1] + 1, dtype=np.int32)
        self.ever_unstable, self.first = np.zeros(len(seeds), bool), np.full(len(seeds), np.nan)
        self.gains = np.empty((len(seeds), *np.shape(point.optimum["K"])))
        self.statuses: Counter[str] = Counter()

    def add(self, rows: dict[str, Any], which: Array) -> None:
        iteration = rows["iteration"][which]
        is_unstable, firsts = ~(rows["spectral_radius"][which] < 1), which[iteration == 0]
        np.add.at(self.unstable, iteration[is_unstable], 1)
        self.ever_unstable[np.searchsorted(self._seeds, rows["seed"][which[is_unstable]])] = True
        self.first[np.searchsorted(self._seeds, rows["seed"][firsts])] = rows["suboptimality"][
            firsts
        ]
        slot = np.searchsorted(self._kept, iteration)
        is_kept = self._kept[slot] == iteration
        which, slot = which[is_kept], slot[is_kept]
        seed = np.searchsorted(self._seeds, rows["seed"][which])
        for name, values in self.metrics.items():
            values[slot, seed] = rows[name][which]
        is_last = slot == len(self._kept) - 1
        self.gains[seed[is_last]] = rows["gain"][which[is_last]].reshape(-1, *self.gains.shape[1:])
        counts = np.bincount(rows["status"].codes[which[is_last]]).tolist()
        self.statuses.update(dict(zip(rows["status"].names, counts, strict=False)))
