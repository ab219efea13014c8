"""Running one job to its end, from wherever it stands."""

import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from mnlqr_cli.atomic import DRAFTS, replacing
from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.errors import MnlqrError, first_line
from mnlqr_cli.experiment.loop import Snapshot, advance, begin
from mnlqr_cli.experiment.plan import Job, Plan
from mnlqr_cli.experiment.recorder import Recorder
from mnlqr_cli.experiment.store.checkpoint import load_checkpoint, save_checkpoint
from mnlqr_cli.experiment.store.folders import FAILURE, locked
from mnlqr_cli.experiment.store.metrics import list_parts, missing_iterations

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
        # One BLAS thread keeps results the same for any `threads`, and suits these small matrices.
        with locked(folder, wait=True), threadpool_limits(limits=1):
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
    learners = job.point.learners(system, plan.code_folder)
    first = begin(learners, len(job.seeds))
    snapshot = load_checkpoint(folder, first)
    if snapshot.iteration > gaps[0].start:
        snapshot = first
    recorder = Recorder(folder, job, system)
    simulator = Simulator(system, job.point.settings, job.seeds, threads)

    def save(snapshot: Snapshot) -> None:
        # Rows go first. If the checkpoint then fails, the next run replays them without writing.
        with _signals_deferred():
            recorder.publish()
            save_checkpoint(folder, snapshot)

    now = time.monotonic()
    due = now + FIRST_CHECKPOINT_SECONDS
    try:
        for gap in gaps:
            if snapshot.iteration in gap:
                recorder.add(snapshot)
            while snapshot.iteration < gap[-1]:
                try:
                    on_iteration(snapshot.iteration)
                    snapshot = advance(snapshot, learners, simulator)
                except Exception:
                    save(snapshot)  # The iterations before a failure are good.
                    raise
                if snapshot.iteration in gap:
                    recorder.add(snapshot)
                if recorder.is_full:
                    with _signals_deferred():
                        recorder.write()
                last, now = now, time.monotonic()
                if now + (now - last) > due:  # The next iteration would end too late.
                    save(snapshot)
                    now = time.monotonic()
                    due = now + CHECKPOINT_SECONDS
            save(snapshot)
    except KeyboardInterrupt:
        save(snapshot)
        raise
    finally:
        simulator.close()
        recorder.discard()


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
