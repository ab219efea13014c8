"""Jobs on Slurm: submitted in arrays that it accepts, and watched until they leave its queue.

Hydra's launcher sends one array of any size, and waits on `sacct`, which many clusters lack. So
this takes its settings, and goes to submitit itself.
"""

import dataclasses
import io
import os
import re
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stderr
from typing import Any

from mnlqr_cli.errors import InputError, MnlqrError, first_line

MAX_ARRAY = 1000  # Slurm's default MaxArraySize is 1001
POLL_SECONDS = 1.0  # between the first looks at the queue
LONGEST_POLL_SECONDS = 30.0  # between later looks, which spares the scheduler


@dataclasses.dataclass(frozen=True)
class _Requeued:
    """submitit requeues a task that has `checkpoint`. Ours keep their state in their folders."""

    task: Callable[[int], object]

    def __call__(self, number: int) -> object:
        return self.task(number)

    def checkpoint(self, number: int) -> Any:
        """Return the same task, for submitit to queue again after a timeout or a preemption."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, number)


def submit(
    task: Callable[[int], object], numbers: Sequence[int], settings: Mapping[str, Any]
) -> list[str]:
    """Queue `task(number)` for each number, and return the ids of the arrays."""
    executor = _executor(settings)
    size = _array_size()
    arrays: list[str] = []
    for first in range(0, len(numbers), size):
        try:
            with redirect_stderr(io.StringIO()):  # submitit prints the reason as well
                jobs = executor.map_array(_Requeued(task), numbers[first : first + size])
        except (RuntimeError, OSError, ValueError) as error:
            reason = " ".join(str(error).split())[:500].rstrip(".")
            send = "Send"
            if first:
                send = f"The first {first:,} jobs are queued; once they have ended, send"
            raise MnlqrError(
                f"Slurm refused the submission: {reason}. {send} the jobs again with "
                "`mnlqr resume`, which takes hydra/launcher and its settings"
            ) from None
        arrays.append(jobs[0].job_id.partition("_")[0])
    return arrays


def wait(arrays: Sequence[str], is_done: Callable[[], bool]) -> None:
    """Wait until the work is done, or the arrays have twice in a row been out of the queue."""
    pause, absences = POLL_SECONDS, 0
    while not is_done() and absences < 2:
        time.sleep(pause)
        pause = min(1.2 * pause, LONGEST_POLL_SECONDS)
        absences = 0 if _may_be_queued(arrays) else absences + 1


def _executor(settings: Mapping[str, Any]) -> Any:
    """Return submitit's executor for Slurm, with the settings of Hydra's launcher."""
    try:
        import submitit
        from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf

        own = {key: value for key, value in settings.items() if key != "_target_"}
        folder = own.pop("submitit_folder")
        executor = submitit.AutoExecutor(
            folder, cluster="slurm", slurm_max_num_timeout=own.pop("max_num_timeout")
        )
        common = {field.name for field in dataclasses.fields(BaseQueueConf)}
        executor.update_parameters(**{k if k in common else f"slurm_{k}": own[k] for k in own})
    except (ImportError, RuntimeError, NameError, ValueError, AssertionError) as error:
        raise cannot_start(error) from None
    return executor


def cannot_start(error: Exception) -> InputError:
    """Return the error for a launcher that cannot be started."""
    return InputError(
        f"cannot start the launcher ({first_line(error)}): install it, or resume with "
        "hydra/launcher=basic"
    )


def _array_size() -> int:
    """Return the most jobs that this cluster takes in one array."""
    config = _ask("scontrol", "show", "config")
    limits = re.findall(r"(?:MaxArraySize\s*=\s*|max_array_tasks=)(\d+)", config.stdout)
    return max(1, min([MAX_ARRAY, *map(int, limits)]))


def _may_be_queued(arrays: Sequence[str]) -> bool:
    """Return False only if Slurm answers that none of the arrays is in its queue.

    A query may fail, as when the controller is busy.
    """
    queue = _ask("squeue", "--noheader", "--format=%i", f"--jobs={','.join(arrays)}")
    if queue.returncode:
        return "invalid job id" not in queue.stderr.lower()
    return bool(set(re.findall(r"(?m)^\s*(\d+)", queue.stdout)) & set(arrays))


def _ask(*command: str) -> "subprocess.CompletedProcess[str]":
    """Return the result of one of Slurm's commands. One that cannot run has the status 1."""
    # The user's own defaults, such as SQUEUE_STATES=RUNNING, would hide jobs.
    env = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=60, env=env
        )
    except (OSError, subprocess.TimeoutExpired):
        return subprocess.CompletedProcess(command, 1, "", "")
