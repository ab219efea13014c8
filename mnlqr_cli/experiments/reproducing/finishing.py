"""Bringing a folder to its end: one run with its report, or the five runs of the paper."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path

from mnlqr_cli.errors import InputError, MnlqrError
from mnlqr_cli.experiments.planning import reproduction
from mnlqr_cli.experiments.reproducing.entries import stored_entries, write_entry
from mnlqr_cli.experiments.running.resume import prepare_resume
from mnlqr_cli.experiments.running.runner import Failures, OnProgress, execute
from mnlqr_cli.experiments.store.folders import REPRODUCTION, find_runs, locked
from mnlqr_cli.experiments.store.manifest import MANIFEST

Progress = Callable[[str], AbstractContextManager[OnProgress]]  # takes a title


def is_paper(folder: Path, overrides: Sequence[str]) -> bool:
    """Return whether the folder to resume holds the paper's runs, or else one run.

    Refuse a folder that holds neither, and overrides that would change the paper's sizes.
    """
    if (folder / REPRODUCTION).is_file():
        if any(override.startswith(("iterations", "seed")) for override in overrides):
            raise InputError("a reproduction keeps the paper's sizes: extend one of its subfolders")
        return True
    if not (folder / MANIFEST).is_file():
        nearest = find_runs([folder])[-1].folder
        raise InputError(f"{folder} is not the folder of one run: give one such as {nearest}")
    return False


def run_paper(folder: Path, overrides: Sequence[str], progress: Progress) -> Failures:
    """Run what is left of the paper's experiments, and return the jobs that failed.

    The caller holds the folder's lock.
    """
    failures: Failures = {}
    runs = reproduction.ensure_runs(folder)
    with ExitStack() as locks:
        for run in runs:
            locks.enter_context(locked(run))
        plans = [prepare_resume(run, overrides) for run in runs]
        for number, (run, plan) in enumerate(zip(runs, plans, strict=True), start=1):
            with progress(f"{number}/{len(runs)} {run.name}") as report:
                failures |= execute(run, plan, report)
    return failures


def write_report(folder: Path, on_written: Callable[[Path], object]) -> None:
    """Make the files of a finished run's report, if it has one. One that fails stops no other."""
    problems = []
    for entry in stored_entries(folder):
        try:
            on_written(write_entry(entry, folder, folder))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise MnlqrError(
            f"{'; '.join(problems)}. The rows are stored, and `mnlqr reproduce --reuse` takes them"
        )
