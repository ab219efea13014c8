"""Running one job to its end, from wherever it stands."""

import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from mnlqr_cli.core.scores.regret import Ledger
from mnlqr_cli.errors import MnlqrError, first_line
from mnlqr_cli.experiments.learning.building import learners_of, source_of
from mnlqr_cli.experiments.learning.code.stored import running
from mnlqr_cli.experiments.learning.loop import advance, begin, prime, resumed
from mnlqr_cli.experiments.learning.metrics import metrics_of
from mnlqr_cli.experiments.learning.simulators import check_independence
from mnlqr_cli.experiments.learning.timing import SECONDS
from mnlqr_cli.experiments.running.copying import copy_rows, joined_snapshot, supplies_of
from mnlqr_cli.experiments.running.recorder import Recorder, Row
from mnlqr_cli.experiments.store.checkpoint import (
    Snapshot,
    save_checkpoint,
    saved_iteration,
)
from mnlqr_cli.experiments.store.folders import FAILURE, locked
from mnlqr_cli.experiments.store.metrics import list_parts, missing_iterations
from mnlqr_cli.experiments.store.pieces import read_pieces, remove_pieces
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.support.files.atomic import DRAFTS, replacing
from mnlqr_cli.support.process import stops
from mnlqr_cli.support.process.blame import described, is_interruption
from mnlqr_cli.support.process.shared import one_blas_thread

FIRST_CHECKPOINT_SECONDS = 1.0  # so that a run shows its first rows soon
CHECKPOINT_SECONDS = 5.0  # about the most work that a crash can lose

OnIteration = Callable[[int], None]


def attempt_job(
    run_folder: Path, plan: Plan, job: Job, threads: int, on_iteration: OnIteration
) -> str | None:
    """Run the job; if it fails, leave a record and return the reason in one line."""
    folder = run_folder / job.name
    try:
        folder.mkdir(exist_ok=True)
        with locked(folder, wait=True), one_blas_thread():
            for leftover in (*folder.glob(DRAFTS), folder / FAILURE):
                leftover.unlink(missing_ok=True)
            _run_pieces(run_folder, plan, job, threads, on_iteration)
            _run(run_folder, plan, job, threads, on_iteration)
    except BaseException as error:  # However it has ended, sys.exit included, the others go on.
        if is_interruption(error):
            raise
        reason = first_line(error) if isinstance(error, MnlqrError | OSError) else described(error)
        with suppress(OSError), replacing(folder / FAILURE) as file:
            file.write(f"{reason}\n\n{traceback.format_exc()}".encode(errors="replace"))
        return reason
    return None


def gaps_of(run_folder: Path, job: Job) -> list[range]:
    """Return the iterations that the job has yet to store."""
    return missing_iterations(list_parts(run_folder / job.name), job.point.iterations)


def _run_pieces(
    run_folder: Path, plan: Plan, job: Job, threads: int, on_iteration: OnIteration
) -> None:
    """Finish the job's pieces, if it has any, and join them.

    The first version of the code has begun them. If another has taken the job over, they are void.
    """
    is_of_first_version = all(index == 0 for _, index in plan.stretches(job))
    pieces = read_pieces(run_folder, job) if is_of_first_version else []
    for piece in pieces:
        (run_folder / piece.name).mkdir(exist_ok=True)
        _run(run_folder, plan, piece, threads, on_iteration)
    if pieces:
        point = job.point
        supplies = supplies_of(run_folder, pieces)
        with running(run_folder, plan.code[0], point.targets):
            learners = learners_of(point, point.true_system(), plan.code_folder)
            if snapshot := joined_snapshot(job, learners, supplies, point.iterations):
                save_checkpoint(run_folder / job.name, snapshot)
            for gap in gaps_of(run_folder, job):
                copy_rows(run_folder / job.name, job, learners, supplies, gap)
    with stops.held():
        remove_pieces(run_folder, job)


def _run(run_folder: Path, plan: Plan, job: Job, threads: int, on_iteration: OnIteration) -> None:
    """Run the missing iterations of a job, each stretch under its own version of the code."""
    folder = run_folder / job.name
    gaps = gaps_of(run_folder, job)
    if not gaps:
        return
    saved = saved_iteration(folder)
    is_from_start = saved is None or saved > gaps[0].start
    # The first iteration to compute or to store. A checkpoint may lag behind the stored rows.
    begins = 0 if saved is None or is_from_start else min(saved + 1, gaps[0].start)
    for stretch, index in plan.stretches(job):
        work = range(max(stretch.start, begins), min(stretch.stop, gaps[-1].stop))
        if work:
            own = [range(max(gap.start, work.start), min(gap.stop, work.stop)) for gap in gaps]
            # An empty gap at the end takes the checkpoint there, for the next stretch.
            own = [gap for gap in own if gap]
            if not own or own[-1].stop < work.stop:
                own.append(range(work.stop, work.stop))
            with running(run_folder, plan.code[index], job.point.targets):
                _fill(own, is_from_start, folder, plan, job, threads, on_iteration)
            is_from_start = False


def _fill(
    gaps: list[range],
    is_from_start: bool,
    folder: Path,
    plan: Plan,
    job: Job,
    threads: int,
    on_iteration: OnIteration,
) -> None:
    """Store the rows of those iterations. The ones between them are computed, and not stored."""
    point = job.point
    code = plan.code_folder
    system = job.point.true_system()
    learners = learners_of(point, system, code)
    first = begin(learners, len(job.seeds))
    snapshot = first if is_from_start else resumed(folder, first, learners)
    source = source_of(point, code, job.seeds, threads)
    check_independence(source)
    ledger = Ledger(system, point.solution()) if source.data.totals else None
    is_timed = SECONDS in point.metrics
    if snapshot is first:
        snapshot = prime(first, learners, source, is_timed)
    metrics = {name: metrics_of(point, learner, source, code) for name, learner in learners.items()}
    recorder = Recorder(folder, job, system, threads, metrics)
    journal = _Journal(folder, recorder, snapshot)

    def row_of(snapshot: Snapshot, gap: range) -> Row | None:
        return recorder.row(snapshot) if snapshot.iteration in gap else None

    now = time.monotonic()
    due = now + FIRST_CHECKPOINT_SECONDS
    with closing(source), closing(journal), stops.on_stop(journal.save):
        for gap in gaps:
            journal.note(snapshot, row_of(snapshot, gap))
            while snapshot.iteration < gap.stop - 1:
                try:
                    on_iteration(snapshot.iteration)
                    snapshot = advance(snapshot, learners, source, ledger, is_timed)
                    row = row_of(snapshot, gap)
                except (Exception, SystemExit):
                    journal.save()  # The iterations before a failure are good.
                    raise
                journal.note(snapshot, row)
                last = now
                now = time.monotonic()
                if now + (now - last) > due:  # The next iteration would end too late.
                    journal.save()
                    now = time.monotonic()
                    due = now + CHECKPOINT_SECONDS
            journal.save()


class _Journal:
    """A job's rows and its latest snapshot, which a stop finds in step with one another."""

    def __init__(self, folder: Path, recorder: Recorder, snapshot: Snapshot) -> None:
        self._folder = folder
        self._recorder = recorder
        self._snapshot = snapshot
        self._is_whole = True

    def note(self, snapshot: Snapshot, row: Row | None) -> None:
        """Take an iteration's snapshot and row, and write the rows when enough are held."""
        with self._changing():
            self._snapshot = snapshot
            if row is not None:
                self._recorder.add(snapshot.iteration, row)
            if self._recorder.is_full:
                self._recorder.write()

    def save(self) -> None:
        """Store the rows and then the checkpoint, unless an interrupt has left them at odds."""
        # A host's KeyboardInterrupt can cut a write short. What was saved before it then stands.
        if self._is_whole:
            with self._changing():
                # Rows go first. If the checkpoint fails, the next run replays them without writing.
                self._recorder.publish()
                save_checkpoint(self._folder, self._snapshot)

    def close(self) -> None:
        """Discard any rows that were not saved."""
        self._recorder.discard()

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Hold back stops in this block, and remember if an interrupt cuts it short."""
        with stops.held():
            self._is_whole = False
            yield
            self._is_whole = True
