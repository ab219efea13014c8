"""Putting the user's methods to their trial.

A trial follows the last iteration, so that it cannot change a row. Under a launcher, the worker
that ran the job does it. Otherwise it waits until all jobs have ended.
"""

import logging
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiments.learning.code.stored import running
from mnlqr_cli.experiments.learning.trial import Trial
from mnlqr_cli.experiments.running.job import gaps_of
from mnlqr_cli.experiments.store.faults import FAULTS, FIXES, Verdicts, add_verdicts, read_verdicts
from mnlqr_cli.experiments.store.identity import digest
from mnlqr_cli.experiments.store.metrics import list_parts, read_part
from mnlqr_cli.experiments.store.plan import Job, Plan
from mnlqr_cli.support.process.blame import blaming
from mnlqr_cli.support.process.machine import available_threads
from mnlqr_cli.support.process.shared import one_blas_thread

log = logging.getLogger(__name__)

TRIAL_SECONDS = 0.5  # for all trials of a run: half of the second that a user is promised


def try_methods(folder: Path, plan: Plan, only: Job | None = None) -> None:
    """Try each of the user's results that has no verdict yet, and store the verdicts.

    A worker gives its job as `only`, and tries just the results for which that job comes first.
    Each kind of a method gets a trial. Its further points get one while there is time, and else
    take the verdict of their kind.
    """
    candidates = _candidates(plan)
    if not candidates:
        return
    verdicts = read_verdicts(folder)
    untried = {}
    for identity, places in candidates.items():
        for job, method in () if identity in verdicts else places[:1] if only else places:
            if (only is None or job.name == only.name) and not gaps_of(folder, job):
                untried[identity] = job, method
                break

    by_kind: dict[str, tuple[Job, list[str]]] = {}  # the last job that was tried, and all faults
    inherited: dict[str, Verdicts] = defaultdict(dict)  # by the name of that job
    deadline = time.monotonic() + TRIAL_SECONDS * len(untried) / len(candidates)
    for number, (identity, (job, method)) in enumerate(untried.items()):
        kind = _kind(job, method)
        left = deadline - time.monotonic()
        tried, known = by_kind.get(kind, (None, []))
        if tried and left <= 0:
            verdicts[identity] = inherited[tried.name][identity] = list(known)
            continue
        verdicts[identity] = []
        if not _has_faulty_data(plan, job, method, verdicts):
            verdicts[identity] = _try(folder, plan, job, method, left / (len(untried) - number))
            by_kind[kind] = job, sorted({*known, *verdicts[identity]})
        add_verdicts(folder / job.name, {identity: verdicts[identity]})
    for name, own in inherited.items():
        add_verdicts(folder / name, own)


def faulty_methods(folder: Path, plan: Plan) -> list[tuple[str, str]]:
    """Return each method in which a trial has found a fault, with that fault."""
    verdicts = read_verdicts(folder)
    found = (
        (method, fault)
        for point in plan.points
        for identities in point.identities
        for method, identity in identities["methods"].items()
        for fault in verdicts.get(identity, ())
    )
    return list(dict.fromkeys(found))


def warn_of_faults(folder: Path, plan: Plan) -> None:
    """Log a warning for each fault that a trial has found.

    This is for a caller that shows no table, since a table has the same warnings.
    """
    for method, fault in faulty_methods(folder, plan):
        log.warning(f"{method} {FAULTS[fault]}. {FIXES[fault]}.")


def _candidates(plan: Plan) -> dict[str, list[tuple[Job, str]]]:
    """Return, by identity, the jobs in which each user's method could be tried, with its name.

    Jobs whose rows come from a single version of the code are listed first.
    """
    candidates: dict[str, list[tuple[Job, str]]] = {}
    if not any(own.checksum for version in plan.code for own in version.targets.values()):
        return candidates
    for job in sorted(plan.jobs, key=lambda job: len(plan.stretches(job))):
        index = plan.stretches(job)[-1][1]
        for method, identity in job.point.identities[index]["methods"].items():
            if plan.code[index].targets[str(job.point.methods[method]["_target_"])].checksum:
                candidates.setdefault(identity, []).append((job, method))
    return candidates


def _kind(job: Job, method: str) -> str:
    """Return a checksum that is equal for a method's configs that differ only in numbers.

    Numbers seldom change what a method does with its seeds, unless one of them is zero.
    """

    def rough(value: Any) -> Any:
        return value != 0 if isinstance(value, int | float) else value

    return digest({key: rough(value) for key, value in job.point.methods[method].items()})


def _has_faulty_data(plan: Plan, job: Job, method: str, verdicts: Verdicts) -> bool:
    """Return whether a method only observes data that a faulty method steers."""
    point = job.point
    steering = point.identities[plan.stretches(job)[-1][1]]["methods"][point.method]
    return method != point.method and point.settings.on_policy and bool(verdicts.get(steering))


def _try(folder: Path, plan: Plan, job: Job, method: str, seconds: float) -> list[str]:
    """Return the faults that a trial of about that many seconds finds in the method."""
    stretches = plan.stretches(job)
    version = plan.code[stretches[-1][1]]
    trial = Trial(job, method, plan.code_folder, plan.threads or available_threads())
    is_comparable = len(stretches) == 1 and bool(version.date)
    stored = _stored_gains(folder, job, method, trial) if is_comparable else None
    try:
        with blaming(method), one_blas_thread(), running(folder, version, job.point.targets):
            return trial.faults(stored, seconds)
    except MnlqrError as error:
        log.warning(
            f"{method} could not be checked, since its trial with other seeds failed: {error}"
        )
        return []


def _stored_gains(folder: Path, job: Job, method: str, trial: Trial) -> list[Array]:
    """Return the stored gains of the trial's seed, as far as the trial goes."""
    gains: list[Array] = []
    for part in list_parts(folder / job.name):
        for rows in read_part(part, len(job.seeds) * len(job.point.methods)):
            is_own = (rows["seed"] == trial.seed) & (rows["method"].decoded() == method)
            gains += list(rows["gain"][is_own])
            if len(gains) > trial.iterations:
                return gains
    return gains
