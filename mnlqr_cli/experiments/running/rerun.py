"""Computing a stored run again from its folder alone, and comparing the rows."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, counted
from mnlqr_cli.experiments.learning.code.loading import forget_edited
from mnlqr_cli.experiments.learning.code.stored import recovered
from mnlqr_cli.experiments.learning.timing import SECONDS
from mnlqr_cli.experiments.running.resume import with_hardware
from mnlqr_cli.experiments.running.runner import Failures, OnProgress, execute, new_run
from mnlqr_cli.experiments.running.trials import faulty_methods
from mnlqr_cli.experiments.running.versions import changed_targets, present_code
from mnlqr_cli.experiments.store.code import CodeVersion, now
from mnlqr_cli.experiments.store.faults import DOES_NOT_REPEAT, FAULTS, FIXES
from mnlqr_cli.experiments.store.folders import Run, find_runs
from mnlqr_cli.experiments.store.identity import identified
from mnlqr_cli.experiments.store.manifest import MANIFEST, current_versions
from mnlqr_cli.experiments.store.metrics import Part, read_frame, stored_parts
from mnlqr_cli.experiments.store.plan import Job, Plan

log = logging.getLogger(__name__)

SAME_VALUE = 1e-6  # relative: another processor changes the last digits
# Absolute. The scores are relative to the optimum, so below this they are rounding error.
FLOORS = {"suboptimality": 1e-12, "stationary_suboptimality": 1e-12, "gain_error": 1e-9}

_KEYS = ["iteration", "method", "seed"]


@dataclass(frozen=True)
class Difference:
    """The first value of a rerun that is not the stored one.

    Attributes
    ----------
    job : str
        The job's folder, with the swept values that set it apart.
    method : str
        The row's method.
    seed, iteration : int
        The row's seed and iteration.
    column : str
        The column. If several differ, it is the gain, from which the scores follow.
    stored, new : object
        The two values.
    """

    job: str
    method: str
    seed: int
    iteration: int
    column: str
    stored: Any
    new: Any

    def __str__(self) -> str:
        return (
            f"{self.job}, method {self.method}, seed {self.seed}, iteration {self.iteration}: "
            f"{self.column} was {self.stored}, and is now {self.new}"
        )


@dataclass(frozen=True)
class Rerun:
    """What `rerun` has found. It is true if the rows agree, and it prints as a verdict.

    Attributes
    ----------
    rows : int
        The number of stored rows that were compared.
    largest : float
        The largest relative difference among the rows that agree.
    difference : Difference or None
        The first row that differs by more than one part in a million.
    failures : dict
        The reason for each job that failed in the rerun.
    causes : list of str
        What is known that can explain a difference.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> rows = mnlqr.run("iterations=3", "output_dir=first")
    >>> result = mnlqr.rerun("first")
    >>> result.rows, result.difference
    (4, None)
    """

    rows: int
    largest: float
    difference: Difference | None
    failures: Failures
    causes: list[str]

    @property
    def agrees(self) -> bool:
        """Whether every job ran, and gave the stored rows."""
        return self.difference is None and not self.failures

    def __bool__(self) -> bool:
        return self.agrees

    def __str__(self) -> str:
        if self.agrees:
            how = f"to a relative {self.largest:.1e}" if self.largest else "bit for bit"
            return f"The rows agree: all {counted(self.rows, 'stored row')}, {how}."
        lines = [f"Failed: {job}: {reason}" for job, reason in self.failures.items()]
        if self.difference is None:
            return "\n".join([*lines, "Not all rows could be computed again."])
        return "\n".join([*lines, f"The rows differ, first in {self.difference}.", *self.causes])


def rerun(
    folder: Path,
    out: Path | None,
    overrides: Sequence[str] = (),
    on_progress: OnProgress = lambda _: None,
) -> Rerun:
    """Run the stored plan and code in a new folder, and return how the rows compare.

    The old folder is only read.
    """
    run = _one_run(folder)
    if out and out.resolve().is_relative_to(run.folder.resolve()):
        raise InputError(
            f"{out} lies inside the run, which a rerun does not change: choose a new folder"
        )
    stored = [stored_parts(folder / job.name, job.point.iterations) for job in run.jobs]
    if not any(stored):
        raise InputError(f"{folder} has no rows yet, so there is nothing to compare")
    plan, causes = _plan_again(run, overrides)
    with new_run(plan, out, is_new=False) as (new, plan):
        log.info(f"Writing to {new}")
        failures = execute(new, plan, on_progress)
        faults = {*faulty_methods(folder, run.plan), *faulty_methods(new, plan)}
        causes += [
            f"{method} {FAULTS[fault]}. {FIXES[fault]}."
            for method, fault in sorted(faults)
            if fault == DOES_NOT_REPEAT
        ]
        comparison = _Comparison()
        for job, parts in zip(run.jobs, stored, strict=True):
            comparison.add(job, parts, stored_parts(new / job.name, job.point.iterations))
    return Rerun(comparison.rows, comparison.largest, comparison.first, failures, causes)


def _one_run(folder: Path) -> Run:
    runs = find_runs([folder])
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not the folder of one run: give one such as {runs[-1].folder}"
        )
    return runs[0]


def _plan_again(run: Run, overrides: Sequence[str]) -> tuple[Plan, list[str]]:
    """Return the plan of the rerun, and a sentence for each thing that has changed since.

    The rerun takes place in this process, whichever launcher made the rows.
    """
    forget_edited()
    plan = with_hardware(replace(run.plan, launcher=None, threads=None), overrides)
    versions = [_code_again(run, version) for version in plan.code]
    changed = [n for pair in zip(plan.code, versions, strict=True) for n in changed_targets(*pair)]
    causes = [f"{name} has changed since the rows were made." for name in dict.fromkeys(changed)]
    for cause in causes:
        log.warning(cause)
    present = current_versions()
    if others := [name for name in present if plan.versions.get(name) != present[name]]:
        causes.append(f"The rows were made with another {', '.join(others)}.")
    points = [identified(point, versions) for point in plan.points]
    return replace(plan, points=points, code=versions, versions=present), causes


def _code_again(run: Run, version: CodeVersion) -> CodeVersion:
    """Return a stored version of the code as the rerun will use it."""
    if not any(own.inherited and not own.module for own in version.targets.values()):
        return replace(recovered(run.folder, version), date=now())
    log.warning(
        f"{run.folder} is of an older format, with no copy of the code, so the rerun uses your "
        "present files."
    )
    with present_code(run.folder, replace(run.plan, code=[version])) as code:
        return replace(code, rows=version.rows)


class _Comparison:
    """Compares stored rows with new ones, in order, and keeps the first difference."""

    def __init__(self) -> None:
        self.rows = 0
        self.largest = 0.0
        self.first: Difference | None = None

    def add(self, job: Job, stored: list[Part], new: list[Part]) -> None:
        """Compare the files of one job, unless a difference has been found already."""
        for old, fresh in _overlaps(stored, new) if self.first is None else ():
            timed = {SECONDS} & set(job.point.metrics)  # No two runs take the same time.
            columns = sorted(set(old) - set(_KEYS) - timed, key=lambda name: (name != "gain", name))
            errors = np.array([_errors(old[n], fresh.get(n), FLOORS.get(n, 0)) for n in columns])
            if (differs := errors > SAME_VALUE).any():
                row = int(differs.any(axis=0).argmax())
                column = columns[int(differs[:, row].argmax())]
                values = [
                    np.asarray(f[column].iloc[row]).tolist() if column in f else None
                    for f in (old, fresh)
                ]
                iteration, method, seed = old[_KEYS].iloc[row]
                where = f"{job.name}{job.details}", method, int(seed), int(iteration)
                self.first = Difference(*where, column, *values)
                return
            self.rows += len(old)
            self.largest = max(self.largest, float(errors.max()))


def _overlaps(stored: list[Part], new: list[Part]) -> Iterator[tuple[Any, Any]]:
    """Yield pairs of frames with the same rows, one stored and one new.

    The two runs may have cut their files at different iterations.
    """
    for old in stored:
        for fresh in new:
            first = max(old.first, fresh.first)
            last = min(old.last, fresh.last)
            if first <= last:
                frames = [read_frame(part) for part in (old, fresh)]
                frames = [each[each.iteration.between(first, last)] for each in frames]
                left, right = (each.sort_values(_KEYS, ignore_index=True) for each in frames)
                if not left[_KEYS].equals(right[_KEYS]):
                    raise InputError(f"{old.path} holds the rows of another run: move it away")
                yield left, right


def _errors(stored: Any, new: Any, floor: float) -> Array:
    """Return the relative difference of each row.

    That of a gain is relative to its largest entry.
    """
    if new is None:
        return np.full(len(stored), np.inf)
    if stored.name != "gain" and stored.dtype.kind != "f":
        return np.where(stored.to_numpy() == new.to_numpy(), 0.0, np.inf)
    is_gain = stored.name == "gain"
    a, b = (np.stack(c.to_numpy()) if is_gain else c.to_numpy()[:, None] for c in (stored, new))
    with np.errstate(all="ignore"):
        size = np.maximum(np.abs(a), np.abs(b)).max(axis=1, keepdims=True)
        errors = np.abs(a - b) / np.maximum(size, floor / SAME_VALUE)
    is_equal = (a == b) | (np.isnan(a) & np.isnan(b))
    return np.asarray(np.where(is_equal, 0.0, np.nan_to_num(errors, nan=np.inf)).max(axis=1))
