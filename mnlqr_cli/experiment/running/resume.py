"""Making a stored run ready to go on: with more iterations, or on other hardware."""

import dataclasses
import logging
from collections.abc import Sequence
from pathlib import Path

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiment.config.compose import Composer
from mnlqr_cli.experiment.config.overrides import parse_overrides
from mnlqr_cli.experiment.learning.learners import learners_of, sources_of
from mnlqr_cli.experiment.learning.loop import begin
from mnlqr_cli.experiment.planning.sweep import launcher_of
from mnlqr_cli.experiment.running.job import gaps_of
from mnlqr_cli.experiment.running.resources import check_resources
from mnlqr_cli.store.checkpoint import load_checkpoint
from mnlqr_cli.store.folders import locked
from mnlqr_cli.store.manifest import current_versions, read_plan, write_plan
from mnlqr_cli.store.plan import Job, Plan

log = logging.getLogger(__name__)


def prepare_resume(folder: Path, overrides: Sequence[str]) -> Plan:
    """The stored plan with the overrides applied, checked and stored again."""
    stored = read_plan(folder)
    plan = _with_overrides(stored, overrides) if overrides else stored
    for job in plan.jobs:
        if gaps_of(folder, job):
            _check_job(folder / job.name, plan, job)
    used = sum(path.stat().st_size for path in folder.glob("job-*/*"))
    if any(gaps_of(folder, job) for job in plan.jobs):
        check_resources(plan, folder, used)
        changed = [name for name, v in current_versions().items() if plan.versions.get(name) != v]
        for name, digest in sources_of(plan.points, plan.code_folder).items():
            if plan.versions.get(name, digest) != digest:
                log.warning(
                    f"The {name} has changed since this run began: its rows will come from two "
                    "versions of the method. To publish them, start a new run."
                )
        if changed:
            log.warning(
                f"This run began with another {', '.join(changed)}: last digits may differ."
            )
    if plan != stored:
        write_plan(folder, plan)
    return plan


def _check_job(folder: Path, plan: Plan, job: Job) -> None:
    learners = learners_of(job.point, job.point.true_system(), plan.code_folder)
    if folder.exists():
        with locked(folder):  # A launcher's worker may still be at it.
            load_checkpoint(folder, begin(learners, len(job.seeds)))


def _with_overrides(plan: Plan, overrides: Sequence[str]) -> Plan:
    composer, typed = Composer(), {}
    for key, values in parse_overrides(overrides, composer.loader).items():
        is_launcher = key.lstrip("+").startswith(("hydra/launcher", "hydra.launcher"))
        if len(values) > 1 or not (is_launcher or key in ("iterations", "threads")):
            raise InputError(
                f"resume cannot change {quote(key)}: it takes one value each for iterations, "
                "threads and hydra/launcher"
            )
        typed[key] = values[0]
    composed = composer.compose(typed)
    if "hydra/launcher" in typed:
        plan = dataclasses.replace(plan, launcher=launcher_of(composed))
    if "threads" in typed:
        plan = dataclasses.replace(plan, threads=composed.config["threads"])
    return _extended(plan, composed.config["iterations"]) if "iterations" in typed else plan


def _extended(plan: Plan, iterations: int) -> Plan:
    planned = max(point.iterations for point in plan.points)
    if iterations < planned:
        raise InputError(f"iterations={iterations} is below the run's {planned}: it can only grow")
    if "iterations" in plan.points[0].swept:
        raise InputError("this run sweeps iterations, so it cannot be extended: start a new one")
    for point in plan.points:
        point.settings.check_size(iterations)
    points = [dataclasses.replace(point, iterations=iterations) for point in plan.points]
    return dataclasses.replace(plan, points=points)
