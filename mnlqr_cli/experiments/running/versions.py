"""The code with which a stored run goes on, and the record of it if it has changed."""

import inspect
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mnlqr_cli.experiments.learning.code.loading import load
from mnlqr_cli.experiments.learning.code.snapshot import snapshot
from mnlqr_cli.experiments.learning.code.stored import present_or_copied
from mnlqr_cli.experiments.running.job import gaps_of
from mnlqr_cli.experiments.store.code import (
    UNRECORDED,
    CodeVersion,
    Span,
    Target,
    checksum_of,
    placed,
)
from mnlqr_cli.experiments.store.identity import identified
from mnlqr_cli.experiments.store.manifest import current_versions
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.methods.revisions import is_built_in

log = logging.getLogger(__name__)


@contextmanager
def present_code(folder: Path, plan: Plan) -> Iterator[CodeVersion]:
    """Yield the version of the user's present files, with the copies of those that are gone.

    The block can load them.
    """
    last = plan.code[-1]
    with present_or_copied(folder, last, plan.code_folder):
        code = snapshot(plan.points, plan.code_folder, [], runs_here=False)
        targets = {
            name: replace(own, inherited=_inherited(name, own, last.targets[name], plan))
            for name, own in code.targets.items()
        }
        yield replace(code, targets=targets)


def changed_targets(before: CodeVersion, after: CodeVersion) -> list[str]:
    """Return the classes and functions that differ between two versions."""
    return [name for name, own in after.targets.items() if own.mark != before.targets[name].mark]


def with_code(folder: Path, plan: Plan, code: CodeVersion) -> Plan:
    """Return the plan in which that code makes all rows that are still to come."""
    *earlier, last = plan.code
    changed = changed_targets(last, code)
    for name in changed:
        log.warning(_of_change(name, last.targets[name], code.targets[name], plan))
    if not changed:
        versions = [*earlier, _renewed(folder, last, code, earlier)]
    else:
        # The version that made a lost file computes it again, if the run still has that version.
        is_gone = any(
            not last.targets[name].module or last.targets[name].in_memory for name in changed
        )
        rows = {job.name: _rows_to_come(folder, job, is_gone) for job in plan.jobs}
        new = replace(code, rows=rows, packages=current_versions())
        versions = [*plan.code, placed(new, plan.code, folder)]
    if len(versions) > 1:  # The jobs of further seeds belong to the last version.
        rows = {job.name: [[0, None]] for job in plan.jobs} | versions[-1].rows
        versions[-1] = replace(versions[-1], rows=rows)
    points = [identified(point, versions) for point in plan.points] if changed else plan.points
    return replace(plan, points=points, code=versions)


def _renewed(
    folder: Path, last: CodeVersion, code: CodeVersion, earlier: list[CodeVersion]
) -> CodeVersion:
    """Return the record of unchanged code, with the new places of files that have moved.

    An older run, which has no copy of its code, gets one now.
    """
    if not last.files:
        if not code.files:
            return last
        return placed(replace(code, date=last.date, rows=last.rows), earlier, folder)
    moved = {
        name: replace(last.files[name], origin=file.origin)
        for name, file in code.files.items()
        if name in last.files and not Path(file.origin).is_relative_to(folder.resolve())
    }
    return replace(last, files=last.files | moved)


def _rows_to_come(folder: Path, job: Job, with_lost_ones: bool) -> list[Span]:
    """Return the iterations that a new version of the code takes over from a job."""
    end = job.point.iterations + 1
    gaps = gaps_of(folder, job)
    lost = [[gap.start, gap[-1]] for gap in gaps if with_lost_ones and gap.stop < end]
    return [*lost, [gaps[-1].start if gaps and gaps[-1].stop == end else end, None]]


def _of_change(name: str, before: Target, after: Target, plan: Plan) -> str:
    """Return the warning for a class or a function that has changed during a run."""
    what = f"The source of {name} has changed since this run began"
    if before.revisions != after.revisions:
        methods = (
            m for p in plan.points for m, own in p.methods.items() if own["_target_"] == name
        )
        what = f"The method {next(methods, name)} has changed since this run began"
    if is_built_in(name):
        what += f", from revision {before.revisions[name]} to {after.revisions[name]}"
    return (
        f"{what}. Its rows will come from two versions, and tables and figures will say so. To "
        "publish them, start a new run."
    )


def _inherited(name: str, present: Target, stored: Target, plan: Plan) -> str:
    """Return the checksum by which an older run knows this code, or "" if the code has changed."""
    if stored.checksum or not stored.inherited:
        return stored.inherited if stored.checksum == present.checksum else ""
    if stored.inherited == UNRECORDED:
        return UNRECORDED
    is_same = _older_checksum(load("", name, plan.code_folder)) == stored.inherited
    return stored.inherited if is_same else ""


def _older_checksum(found: object) -> str:
    """Return the checksum of some code as formats 2 and 3 took it.

    It covers the code's module, and the nearby modules from which that one has objects.
    """
    files: list[Path] = []
    waiting = [found]
    while waiting:
        module = inspect.getmodule(waiting.pop())
        path = Path(getattr(module, "__file__", None) or "")
        is_near = not files or files[0].parent in path.parents
        is_installed = bool(files) and {"site-packages", "mnlqr_cli"} & set(path.parts)
        if path.is_file() and path not in files and is_near and not is_installed:
            files.append(path)
            waiting += vars(module).values()
    return checksum_of(*(path.read_bytes() for path in files))
