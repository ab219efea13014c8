"""Making, locking and finding the folders of runs."""

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from mnlqr_cli.errors import InputError, about
from mnlqr_cli.experiments.store.manifest import MANIFEST, read_plan
from mnlqr_cli.experiments.store.older import with_shared_plants
from mnlqr_cli.experiments.store.plan import Job, Plan

OUTPUTS = Path("outputs")
REPRODUCTION = "reproduce.yaml"
FAILURE = "failure.txt"


@dataclass(frozen=True)
class Run:
    """A stored run: its folder, its plan, and the jobs that were asked for."""

    folder: Path
    plan: Plan
    jobs: list[Job]  # those that were asked for: all of them, unless a job's own folder was

    def with_plan(self, plan: Plan) -> "Run":
        """Return the same run and jobs under another plan."""
        names = {job.name for job in self.jobs}
        return Run(self.folder, plan, [job for job in plan.jobs if job.name in names])


@contextmanager
def new_folder(requested: Path | None) -> Iterator[Path]:
    """Yield a locked folder without results: the one requested, or a new dated one."""
    with about(f"cannot write to {requested or OUTPUTS}"):
        folder = requested or _dated_folder()
        for parent in folder.resolve().parents:
            if (parent / MANIFEST).is_file() and _is_ours(parent):
                raise InputError(f"it lies inside the run {parent}: choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    if requested:
        _refuse_results(folder)
    with locked(folder):
        _refuse_results(folder)  # Another process may have come and gone meanwhile.
        yield folder


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """Hold the lock of a run's folder within this block.

    The operating system frees the lock when its process dies, so it never goes stale.
    """
    lock = FileLock(folder / ".lock", timeout=-1 if wait else 0)
    with about(folder):
        try:
            lock.acquire()
        except Timeout:
            raise InputError("another process is writing here: wait for it, or stop it") from None
    try:
        yield
    finally:
        lock.release()


def find_runs(paths: Sequence[Path]) -> list[Run]:
    """Return the runs at or under `paths`, each once, in the order of their full paths."""
    runs: dict[Path, Run] = {}
    for path in paths:
        if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
            raise InputError(f"{path}: no such folder. Give a folder that `mnlqr run` wrote")
        found = list(_runs_at(path))
        if not found:
            raise InputError(f"{path}: no results here. Give a folder that `mnlqr run` wrote")
        for run in found:
            earlier = runs.get(run.folder.resolve(), run)
            names = {job.name for job in (*earlier.jobs, *run.jobs)}
            jobs = [job for job in earlier.plan.jobs if job.name in names]
            runs[run.folder.resolve()] = Run(earlier.folder, earlier.plan, jobs)
    ordered = [runs[folder] for folder in sorted(runs)]
    plans = with_shared_plants([run.plan for run in ordered])
    return [run.with_plan(plan) for run, plan in zip(ordered, plans, strict=True)]


def readable_runs(path: Path) -> tuple[list[Run], dict[Path, str]]:
    """Return the runs at or under `path`, and by folder why each other one is unreadable.

    A damaged run does not hide the rest, as it does in `find_runs`.
    """
    if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises on a name that is too long
        raise InputError(f"{path}: no such folder. Give a folder that `mnlqr run` wrote")
    damaged: dict[Path, str] = {}
    return list(_runs_at(path, damaged)), damaged


def failure_of(job_folder: Path) -> str | None:
    """Return the first line of the failure that a job has recorded, or None."""
    try:
        return (job_folder / FAILURE).read_text("utf-8", "replace").partition("\n")[0]
    except OSError:
        return None


def _runs_at(folder: Path, damaged: dict[Path, str] | None = None) -> Iterator[Run]:
    """Yield the runs. One that cannot be read raises, unless it can be noted in `damaged`."""
    inside = folder.resolve()
    if inside.name.startswith("job-") and (inside.parent / MANIFEST).is_file():
        plan = read_plan(inside.parent)
        yield Run(inside.parent, plan, [job for job in plan.jobs if job.name == inside.name])
        return
    for root, children, files in os.walk(folder):
        children[:] = sorted(child for child in children if not child.startswith("."))
        try:
            run = _run_in(Path(root), files)
        except InputError as error:
            if damaged is None:
                raise
            place = Path(root) if MANIFEST in files else Path(root).parent
            damaged.setdefault(place, str(error))
            continue
        if run:
            yield run
            own = {job.name for job in run.jobs} | {version.folder for version in run.plan.code}
            children[:] = sorted(set(children) - own)


def _run_in(folder: Path, files: Sequence[str]) -> Run | None:
    if MANIFEST in files and _is_ours(folder):
        plan = read_plan(folder)
        return Run(folder, plan, plan.jobs)
    if folder.name.startswith("job-") and any(map(_is_metrics, files)):
        raise InputError(f"{folder} holds results, but the {MANIFEST} above it is missing")
    return None


def _is_ours(folder: Path) -> bool:
    """Return whether a folder's run.yaml is that of an mnlqr run.

    Other tools write files of that name too. A damaged one is recognised by the jobs beside it.
    """
    if any(folder.glob("job-*/metrics*.parquet")):
        return True
    with about(folder / MANIFEST), (folder / MANIFEST).open("rb") as file:
        return bool(re.match(rb"format_version: \d+\r?\noverrides:", file.read(100)))


def _is_metrics(name: str) -> bool:
    return name.startswith("metrics") and name.endswith(".parquet")


def _refuse_results(folder: Path) -> None:
    """Refuse a folder that holds results, at any depth."""
    for root, _, files in os.walk(folder):
        has_plan = MANIFEST in files and (Path(root) == folder or _is_ours(Path(root)))
        if has_plan or REPRODUCTION in files or any(map(_is_metrics, files)):
            raise InputError(
                f"{folder} already holds results: choose another folder, "
                "or finish these with `mnlqr resume`"
            )


def _dated_folder() -> Path:
    """Make a new folder under outputs/ that is named by the time, and return it."""
    OUTPUTS.mkdir(exist_ok=True)
    stamp = datetime.now().strftime("%Y-%m-%d_%H-%M-%S")
    for attempt in itertools.count(1):
        folder = OUTPUTS / (stamp if attempt == 1 else f"{stamp}_{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
