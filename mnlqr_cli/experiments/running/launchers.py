"""Handing jobs to one of Hydra's launchers.

A launcher gets only the number of each job. The worker reads the rest from the run's folder, so a
job that is started again, after preemption or by `resume`, goes on from its checkpoint.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.config.compose import spell_value
from mnlqr_cli.experiments.config.sources import Loader, borrowed_hydra
from mnlqr_cli.experiments.learning.code.loading import forget_edited
from mnlqr_cli.experiments.running import slurm
from mnlqr_cli.experiments.running.job import attempt_job, gaps_of
from mnlqr_cli.experiments.running.trials import try_methods
from mnlqr_cli.experiments.store.folders import failure_of
from mnlqr_cli.experiments.store.manifest import read_plan
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.support.process.machine import available_threads


@dataclass(frozen=True)
class Task:
    """What a worker runs."""

    folder: Path
    threads: int | None
    parent: int | None  # the process without which a worker on this machine should stop

    def __call__(self, config: DictConfig) -> str | None:
        return self.run(config.job)

    def run(self, number: int) -> str | None:
        """Run the job of that number, and return the reason why it failed, or None."""
        forget_edited()  # A worker can outlive its run.
        plan = read_plan(self.folder)
        threads = self.threads or available_threads()
        job = plan.jobs[number]
        reason = attempt_job(self.folder, plan, job, threads, self._check_parent)
        try_methods(self.folder, replace(plan, threads=threads), only=job)
        return reason

    def _check_parent(self, iteration: int) -> None:
        if self.parent not in (None, os.getpid()) and not _is_parent_alive(self.parent):
            os._exit(1)


def _is_parent_alive(parent: int) -> bool:
    """Return whether the process that launched this one still runs.

    An orphan gets a new parent, except on Windows, where it keeps the old one's number.
    """
    if os.name != "nt":
        return os.getppid() == parent
    import psutil

    return bool(psutil.pid_exists(parent))


def launch(folder: Path, plan: Plan, jobs: Sequence[Job]) -> list[str | None]:
    """Run the jobs, and return the reason why each failed, or None."""
    if os.name == "nt" and outlives_us(plan):
        raise InputError(
            "submitit does not run on Windows: resume with hydra/launcher=joblib or "
            "hydra/launcher=basic"
        )
    parent = os.getpid() if _kind(plan) == "joblib" else None
    task = Task(folder.resolve(), plan.threads or _threads_per_worker(plan, len(jobs)), parent)
    index = {job.name: number for number, job in enumerate(plan.jobs)}
    numbers = [index[job.name] for job in jobs]
    with borrowed_hydra():
        loader = Loader(None)
        config = _launcher_config(loader, folder, plan, len(jobs))
        if _kind(plan) != "slurm":
            return _launch_by_hydra(loader, config, task, numbers)
        settings: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    unfinished = list(jobs)

    def is_done() -> bool:
        while unfinished and fate(folder, unfinished[-1], "") != "":
            unfinished.pop()
        return not unfinished

    slurm.wait(slurm.submit(task.run, numbers, settings), is_done)
    lost = f"it left Slurm's queue unfinished: see the logs in {folder / 'launcher'}"
    return [fate(folder, job, lost) for job in jobs]


def fate(folder: Path, job: Job, otherwise: str) -> str | None:
    """Return None for a finished job, and else the reason that it recorded, or `otherwise`."""
    return (failure_of(folder / job.name) or otherwise) if gaps_of(folder, job) else None


def _launcher_config(loader: Loader, folder: Path, plan: Plan, jobs: int) -> DictConfig:
    """Return the config with which Hydra launches that many jobs, with its logs in the run."""
    logs = str(folder.resolve() / "launcher").replace("${", r"\${")
    overrides = [f"hydra.sweep.dir={spell_value(logs)}", "hydra.output_subdir=null"]
    overrides += ["hydra/hydra_logging=none", "hydra/job_logging=none"]
    config = loader.load_configuration(None, overrides, RunMode.MULTIRUN)
    settings = dict(plan.launcher or {})
    if _kind(plan) == "joblib":
        # Told of one worker, joblib would run the job in this process, and a crash would end both.
        workers = min(workers_at_once(plan), jobs) if jobs > 1 else 2
        settings |= {"n_jobs": workers, "batch_size": 1}
    config.hydra.launcher = settings
    return config


def _launch_by_hydra(
    loader: Loader, config: DictConfig, task: Task, numbers: list[int]
) -> list[str | None]:
    """Run the jobs of those numbers, and return the reason why each failed, or None."""
    try:
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=loader.context(), task_function=task, config=config
        )
    except (ImportError, RuntimeError) as error:
        raise slurm.cannot_start(error) from None
    results = launcher.launch([[f"+job={number}"] for number in numbers], initial_job_idx=0)
    return [result.return_value for result in results]


def workers_at_once(plan: Plan) -> int:
    """Return how many jobs share a machine."""
    if _kind(plan) == "submitit_local":
        return len(plan.jobs)
    if _kind(plan) != "joblib":
        return 1
    assert plan.launcher is not None
    asked = int(plan.launcher["n_jobs"])
    cores = available_threads()
    if asked < 0:  # joblib's way to say all cores, or all but a few
        asked = (cores + 1 + asked) // (plan.threads or 1)
    return max(1, min(asked, len(plan.jobs)))


def memory_limit(plan: Plan, free_here: float) -> float:
    """Return the bytes of memory that the jobs may use: what is free here, or Slurm's `mem_gb`."""
    if _kind(plan) != "slurm":
        return free_here
    return 2**30 * float((plan.launcher or {}).get("mem_gb") or math.inf)


def outlives_us(plan: Plan) -> bool:
    """Return whether jobs go on when the process that launched them stops."""
    return _kind(plan) in ("slurm", "submitit_local")


def _threads_per_worker(plan: Plan, jobs: int) -> int:
    if _kind(plan) == "slurm":
        return int((plan.launcher or {}).get("cpus_per_task") or 1)
    return max(1, available_threads() // min(jobs, workers_at_once(plan)))


def _kind(plan: Plan) -> str:
    """Return the kind of the plan's launcher: joblib, slurm, submitit_local or other."""
    name = str((plan.launcher or {}).get("_target_")).rpartition(".")[2]
    kinds = {
        "JoblibLauncher": "joblib",
        "SlurmLauncher": "slurm",
        "LocalLauncher": "submitit_local",
    }
    return kinds.get(name, "other")
