"""Running a plan's jobs, here or through a launcher."""

import functools
import logging
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mnlqr_cli.errors import MnlqrError, first_line
from mnlqr_cli.experiments.running.job import attempt_job, gaps_of
from mnlqr_cli.experiments.running.launchers import fate, launch, outlives_us
from mnlqr_cli.experiments.running.resources import check_resources
from mnlqr_cli.experiments.running.trials import try_methods
from mnlqr_cli.experiments.store.code import CodeVersion, placed
from mnlqr_cli.experiments.store.folders import FAILURE, OUTPUTS, failure_of, locked, new_folder
from mnlqr_cli.experiments.store.manifest import write_plan
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.support.process import stops
from mnlqr_cli.support.process.machine import available_threads

log = logging.getLogger(__name__)

OnProgress = Callable[[float], None]  # gets the share of the work that is done
Failures = dict[str, str]  # the reason, by job


@contextmanager
def new_run(
    plan: Plan, output_dir: Path | None, is_new: bool = True
) -> Iterator[tuple[Path, Plan]]:
    """Make and lock a folder, store the plan and its code there, and yield the folder and plan."""
    check_resources(plan, output_dir or OUTPUTS, is_new=is_new)
    with new_folder(output_dir) as folder:
        versions: list[CodeVersion] = []
        for version in plan.code:
            versions.append(placed(version, versions, folder))
        plan = replace(plan, code=versions)
        write_plan(folder, plan)
        yield folder, plan


def execute(folder: Path, plan: Plan, on_progress: OnProgress = lambda _: None) -> Failures:
    """Run each unfinished job, try the user's methods, and return the jobs that failed.

    The caller holds the lock.
    """
    jobs = [job for job in plan.jobs if gaps_of(folder, job)]
    tally = _Tally(folder, jobs, on_progress)
    if plan.launcher and jobs:
        _launch_and_watch(folder, plan, jobs, tally)
    else:
        threads = plan.threads or available_threads()
        for job in jobs:
            reason = attempt_job(folder, plan, job, threads, functools.partial(tally.reached, job))
            tally.ended(job, reason)
    try_methods(folder, plan)
    return tally.failures


class _Tally:
    """How far the jobs have come, and which have failed."""

    def __init__(self, folder: Path, jobs: list[Job], on_progress: OnProgress) -> None:
        self.failures: Failures = {}
        self._folder = folder
        self._on_progress = on_progress
        self._reached = {job.name: gaps_of(folder, job)[0].start for job in jobs}
        self._total = sum(self._work(job, job.point.iterations + 1) for job in jobs)
        self._done = 0

    def reached(self, job: Job, iteration: int) -> None:
        """Report the progress of a job that has reached an iteration."""
        if iteration > self._reached[job.name]:
            self._done += self._work(job, iteration)
            self._reached[job.name] = iteration
            self._on_progress(self._done / self._total)

    def ended(self, job: Job, reason: str | None) -> None:
        """Count a job as done, and log the reason if it has failed."""
        title = f"{self._folder / job.name}{job.details}"
        if reason and title not in self.failures:
            self.failures[title] = reason
            log.error(f"{title} failed: {reason}")
        self.reached(job, job.point.iterations + 1)

    def _work(self, job: Job, iteration: int) -> int:
        return _effort(job, iteration) - _effort(job, self._reached[job.name])


def _effort(job: Job, iterations: int) -> int:
    """Return the rough cost of a job's first iterations, in transitions.

    A learner's update costs about as much as a thousand transitions.
    """
    return len(job.seeds) * (job.point.settings.samples(iterations) + 1000 * iterations)


def _launch_and_watch(folder: Path, plan: Plan, jobs: list[Job], tally: _Tally) -> None:
    """Run the jobs through the launcher, while a thread reads their progress from their folders.

    A launcher itself reports only at its end.
    """
    for job in jobs:
        (folder / job.name / FAILURE).unlink(missing_ok=True)
    over = threading.Event()

    def watch() -> None:
        """Report each job's progress from its files, until the launcher has ended."""
        watched = list(jobs)
        while not over.wait(0.3 + len(watched) / 100):
            for job in watched.copy():
                gaps = gaps_of(folder, job)
                reason = failure_of(folder / job.name)
                if gaps and not reason:
                    tally.reached(job, gaps[0].start)
                else:
                    tally.ended(job, reason)
                    watched.remove(job)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    others = set(multiprocessing.active_children())

    def leave() -> None:
        if outlives_us(plan):
            log.warning("Jobs that were submitted go on: cancel them in the scheduler if need be.")
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()

    try:
        with stops.on_stop(leave):
            reasons = _launch_to_the_end(folder, plan, jobs)
    finally:
        over.set()
        watcher.join()
    for job, reason in zip(jobs, reasons, strict=True):
        tally.ended(job, reason or fate(folder, job, "its process ended before the last iteration"))


def _launch_to_the_end(folder: Path, plan: Plan, jobs: list[Job]) -> list[str | None]:
    """Launch the jobs, and return each one's reason of failure, or None.

    A worker that is killed takes the launcher down. The jobs are then launched again in halves,
    until the one at fault is alone.
    """
    try:
        return launch(folder, plan, jobs)
    except MnlqrError:
        raise
    except Exception as error:
        with stops.held():  # If a stop killed the workers, this is as far as it goes.
            cause = f"{type(error).__name__}: {first_line(error)}"
    if outlives_us(plan) or len(jobs) == 1:
        for job in jobs:
            if (folder / job.name).exists():
                with locked(folder / job.name, wait=True):
                    pass
        return [fate(folder, job, f"its process was lost ({cause})") for job in jobs]
    half = len(jobs) // 2
    return [
        r for part in (jobs[:half], jobs[half:]) for r in _launch_to_the_end(folder, plan, part)
    ]
