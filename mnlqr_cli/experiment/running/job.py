"""Running one job to its end, from wherever it stands."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mnlqr_cli import stops
from mnlqr_cli.atomic import DRAFTS, replacing
from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError, first_line
from mnlqr_cli.experiment.learning.hooks import logged_metrics
from mnlqr_cli.experiment.learning.learners import learners_of
from mnlqr_cli.experiment.learning.loop import advance, begin, prime
from mnlqr_cli.experiment.learning.user_code import users_code
from mnlqr_cli.experiment.running.recorder import Recorder
from mnlqr_cli.model.regret import Ledger
from mnlqr_cli.process import one_blas_thread
from mnlqr_cli.store.checkpoint import Snapshot, load_checkpoint, save_checkpoint
from mnlqr_cli.store.folders import FAILURE, locked
from mnlqr_cli.store.metrics import list_parts, missing_iterations
from mnlqr_cli.store.plan import Job, Plan

FIRST_CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SECONDS = 5.0

OnIteration = Callable[[int], None]


def attempt_job(
    run_folder: Path, plan: Plan, job: Job, threads: int, on_iteration: OnIteration
) -> str | None:
    """Run the job; if it fails, leave a record and return the reason in one line."""
    folder = run_folder / job.name
    try:
        folder.mkdir(exist_ok=True)
        with locked(folder, wait=True), one_blas_thread(), users_code():
            for leftover in (*folder.glob(DRAFTS), folder / FAILURE):
                leftover.unlink(missing_ok=True)
            _run(folder, plan, job, threads, on_iteration)
    except Exception as error:  # Whatever went wrong, the other jobs go on.
        reason = first_line(error)
        if not isinstance(error, MnlqrError | OSError):
            reason = f"{type(error).__name__}: {reason}"
        with suppress(OSError), replacing(folder / FAILURE) as file:
            file.write(f"{reason}\n\n{traceback.format_exc()}".encode(errors="replace"))
        return reason
    return None


def gaps_of(run_folder: Path, job: Job) -> list[range]:
    """The iterations that the job has yet to store."""
    return missing_iterations(list_parts(run_folder / job.name), job.point.iterations)


def _run(folder: Path, plan: Plan, job: Job, threads: int, on_iteration: OnIteration) -> None:
    gaps = gaps_of(folder.parent, job)
    if not gaps:
        return
    system = job.point.true_system()
    learners = learners_of(job.point, system, plan.code_folder)
    first = begin(learners, len(job.seeds))
    snapshot = load_checkpoint(folder, first)
    if snapshot.iteration > gaps[0].start:
        snapshot = first
    simulator = Simulator(system, job.point.settings, job.seeds, threads)
    ledger = Ledger(system, job.point.solution()) if simulator.data.is_online else None
    if ledger and snapshot is first:
        snapshot = prime(first, learners, simulator)
    metrics = {name: logged_metrics(learner) for name, learner in learners.items()}
    journal = _Journal(folder, Recorder(folder, job, system, threads, metrics), snapshot)
    now = time.monotonic()
    due = now + FIRST_CHECKPOINT_SECONDS
    with closing(simulator), closing(journal), stops.on_stop(journal.save):
        for gap in gaps:
            journal.note(snapshot, gap)
            while snapshot.iteration < gap[-1]:
                try:
                    on_iteration(snapshot.iteration)
                    snapshot = advance(snapshot, learners, simulator, ledger)
                except Exception:
                    journal.save()  # The iterations before a failure are good.
                    raise
                journal.note(snapshot, gap)
                last, now = now, time.monotonic()
                if now + (now - last) > due:  # The next iteration would end too late.
                    journal.save()
                    now = time.monotonic()
                    due = now + CHECKPOINT_SECONDS
            journal.save()


class _Journal:
    """A job's rows and its latest snapshot, which a stop finds in step with one another."""

    def __init__(self, folder: Path, recorder: Recorder, snapshot: Snapshot) -> None:
        self._folder, self._recorder, self._snapshot = folder, recorder, snapshot
        self._is_whole = True

    def note(self, snapshot: Snapshot, wanted: range) -> None:
        with self._changing():
            self._snapshot = snapshot
            if snapshot.iteration in wanted:
                self._recorder.add(snapshot)
            if self._recorder.is_full:
                self._recorder.write()

    def save(self) -> None:
        # A host's KeyboardInterrupt can cut a write short. What was saved before it then stands.
        if self._is_whole:
            with self._changing():
                # Rows go first. If the checkpoint fails, the next run replays them without writing.
                self._recorder.publish()
                save_checkpoint(self._folder, self._snapshot)

    def close(self) -> None:
        self._recorder.discard()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with stops.held():
            self._is_whole = False
            yield
            self._is_whole = True
