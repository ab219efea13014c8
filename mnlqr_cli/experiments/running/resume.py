"""Making a stored run ready to go on: with more iterations or seeds, or on other hardware."""

import dataclasses
import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.config.compose import Composer, flatten
from mnlqr_cli.experiments.config.overrides import parse_override
from mnlqr_cli.experiments.config.schema import check_seeds
from mnlqr_cli.experiments.learning.building import learners_of
from mnlqr_cli.experiments.learning.code.loading import forget_edited
from mnlqr_cli.experiments.learning.loop import begin, resumed
from mnlqr_cli.experiments.planning.sweep import check_job_count, launcher_of
from mnlqr_cli.experiments.running.job import gaps_of
from mnlqr_cli.experiments.running.resources import check_resources
from mnlqr_cli.experiments.running.versions import present_code, with_code
from mnlqr_cli.experiments.store.folders import locked
from mnlqr_cli.experiments.store.identity import digest
from mnlqr_cli.experiments.store.manifest import current_versions, read_plan, write_plan
from mnlqr_cli.experiments.store.plan import Job, Plan, Point
from mnlqr_cli.support.process.blame import blaming

log = logging.getLogger(__name__)

_RESUME_REFUSES = (
    "resume cannot change {}: it takes one value each for iterations, threads, hydra/launcher and "
    "its settings, and more seeds"
)
_RERUN_REFUSES = (
    "rerun cannot change {}: it takes one value each for threads, hydra/launcher and its settings"
)


def prepare_resume(folder: Path, overrides: Sequence[str]) -> Plan:
    """Apply the overrides to the stored plan, check it, store it again, and return it."""
    forget_edited()
    stored = read_plan(folder)
    plan = stored
    if overrides:
        plan = _with_overrides(plan, overrides, ("iterations", "threads", "seed"), _RESUME_REFUSES)
    if unfinished := [job for job in plan.jobs if gaps_of(folder, job)]:
        with present_code(folder, plan) as code:
            for job in unfinished:
                _check_job(folder / job.name, plan, job)
        used = sum(path.stat().st_size for path in folder.glob("job-*/*"))
        check_resources(plan, folder, used, is_new=False)
        plan = with_code(folder, plan, code)
        packages = plan.code[-1].packages or plan.versions
        if changed := [name for name, v in current_versions().items() if packages.get(name) != v]:
            log.warning(
                f"This run began with another {', '.join(changed)}: last digits may differ."
            )
    if plan != stored:
        write_plan(folder, plan)
    return plan


def with_hardware(plan: Plan, overrides: Sequence[str]) -> Plan:
    """Return the plan with overrides of the threads and the launcher, which change no row."""
    return _with_overrides(plan, overrides, ("threads",), _RERUN_REFUSES) if overrides else plan


def _check_job(folder: Path, plan: Plan, job: Job) -> None:
    """Refuse a job whose checkpoint does not fit its learners as they are now."""
    learners = learners_of(job.point, job.point.true_system(), plan.code_folder)
    if folder.exists():
        # A launcher's worker may still be at it.
        with locked(folder), blaming(f"starting {job.point.method}", InputError):
            resumed(folder, begin(learners, len(job.seeds)), learners)


def _with_overrides(
    plan: Plan, overrides: Sequence[str], allowed: Sequence[str], refusal: str
) -> Plan:
    """Return the plan with overrides of the `allowed` keys and of the launcher.

    Any other key is refused with the message `refusal`, which has a place for the key.
    """
    folder = plan.code_folder
    composer = Composer(folder if folder and folder.is_dir() else None)
    typed: dict[str, Any] = {}
    launcher: dict[str, Any] = {}
    for key, values in (parse_override(text, composer.loader) for text in overrides):
        if key == "seed":
            values = [check_seeds(values[0] if len(values) == 1 else values)]
        is_launcher = key.lstrip("+").startswith(("hydra/launcher", "hydra.launcher"))
        if len(values) > 1 or not (is_launcher or key in allowed):
            raise InputError(refusal.format(quote(key)))
        (launcher if is_launcher else typed)[key] = values[0]
    if "seed" in typed:
        plan = _with_more_seeds(plan, typed.pop("seed"))
    config = Composer().compose(typed).config
    if launcher:
        plan = dataclasses.replace(plan, launcher=_merged(plan.launcher, launcher, composer))
    if "threads" in typed:
        plan = dataclasses.replace(plan, threads=config["threads"])
    return _extended(plan, config["iterations"]) if "iterations" in typed else plan


def _merged(
    stored: dict[str, Any] | None, typed: dict[str, Any], composer: Composer
) -> dict[str, Any] | None:
    """Return the launcher's stored settings, updated by the typed ones.

    If the launcher itself is changed, the new one takes the stored settings that it knows.
    """

    def defaults(name: str) -> dict[str, Any]:
        return launcher_of(composer.compose({"hydra/launcher": name})) or {}

    stored = stored or {}
    name = typed.get("hydra/launcher")
    if name is None:
        names = ["basic", *composer.options("hydra/launcher")]
        name = next((n for n in names if defaults(n).get("_target_") == stored.get("_target_")), "")
        if not name:
            raise InputError("this run's launcher is not installed: give hydra/launcher=basic")
    if composer.loader.users_file("hydra/launcher", name) and "hydra/launcher" in typed:
        stored = {}  # That file's settings were asked for.
    kept = {
        key: value for key, value in stored.items() if key in defaults(name).keys() - {"_target_"}
    }
    settings = flatten(kept, "++hydra.launcher.") | typed
    return launcher_of(composer.compose({"hydra/launcher": name} | settings))


def _with_more_seeds(plan: Plan, seeds: list[int]) -> Plan:
    """Return the plan with the missing seeds as further points at its end.

    So every job keeps its folder.
    """
    firsts: dict[str, Point] = {}
    stored = defaultdict(set)
    for point in plan.points:
        firsts.setdefault(digest(point.swept), point)
        stored[digest(point.swept)].update(point.seeds)
    missing = {name: [seed for seed in seeds if seed not in own] for name, own in stored.items()}
    points = plan.points + [firsts[name].with_seeds(own) for name, own in missing.items() if own]
    check_job_count(points, "add fewer seeds")
    return dataclasses.replace(plan, points=points)


def _extended(plan: Plan, iterations: int) -> Plan:
    """Return the plan with more iterations."""
    planned = max(point.iterations for point in plan.points)
    if iterations < planned:
        raise InputError(f"iterations={iterations} is below the run's {planned}: it can only grow")
    if "iterations" in plan.points[0].swept:
        raise InputError("this run sweeps iterations, so it cannot be extended: start a new one")
    for point in plan.points:
        point.settings.check_size(iterations, "lower iterations")
    points = [dataclasses.replace(point, iterations=iterations) for point in plan.points]
    return dataclasses.replace(plan, points=points)
