"""The stored rows that a new run may take, found by their identities."""

import logging
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store.checkpoint import saved_iteration
from mnlqr_cli.experiments.store.faults import FAULTS, Verdicts, read_verdicts
from mnlqr_cli.experiments.store.folders import OUTPUTS, Run, readable_runs
from mnlqr_cli.experiments.store.metrics import list_parts, missing_iterations
from mnlqr_cli.experiments.store.plan import Job, Point
from mnlqr_cli.methods.revisions import is_built_in

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Offer:
    """The rows that one method of a stored job has, from iteration 0 on without a gap."""

    run: Run
    job: Job
    method: str
    last: int  # the last iteration of those rows
    checkpoint: int | None  # the iteration from which the method can go on

    @property
    def folder(self) -> Path:
        return self.run.folder / self.job.name


class Stock:
    """The runs under some folders. Their rows are not read here.

    Attributes
    ----------
    refused
        For each method that has stored rows which cannot be trusted, the reason.
    """

    def __init__(self, folders: Sequence[Path], output_dir: Path | None) -> None:
        """Read the runs' plans. A folder may be missing if it will hold `output_dir`."""
        self.folders = list(folders)
        self.refused: dict[str, str] = {}
        self._by_identity: dict[str, list[tuple[Run, Job, str]]] = defaultdict(list)
        self._verdicts: dict[Path, Verdicts] = {}
        self._damaged: set[Path] = set()
        above = (output_dir or OUTPUTS / "new").resolve().parents
        for folder in folders:
            if folder.resolve() in above and not folder.exists():
                continue
            runs, damaged = readable_runs(folder)
            for place, reason in damaged.items():
                self.discard(place, reason)
            for run in runs:
                self._add(run)

    def offers(self, point: Point, method: str, seeds: Collection[int]) -> list[Offer]:
        """Return the sound offers of that method at that point that have any of the seeds."""
        identities = point.identities[0]
        identity = identities["methods"][method]
        offers = []
        for run, job, name in self._by_identity.get(identity, ()):
            folder = run.folder / job.name
            if self._damaged & {folder, run.folder} or not any(s in seeds for s in job.seeds):
                continue
            try:
                offer = _offer(run, job, name, identity, identities["metrics"])
                doubt = offer and self._doubt(run, job, name)
            except (InputError, OSError) as error:
                self.discard(folder, str(error))
                continue
            if doubt:
                self.refused.setdefault(method, doubt)
            elif offer:
                offers.append(offer)
        return offers

    def discard(self, folder: Path, reason: str) -> None:
        """Take nothing from the damaged job or run in that folder, and warn of it."""
        self._damaged.add(folder)
        log.warning(f"Nothing is taken from {folder}. {reason}")

    def _add(self, run: Run) -> None:
        for job in run.jobs:
            _, first_version = run.plan.stretches(job)[0]
            for method, identity in job.point.identities[first_version]["methods"].items():
                self._by_identity[identity].append((run, job, method))

    def _doubt(self, run: Run, job: Job, method: str) -> str | None:
        """Return why the rows may not repeat. A user's method must have passed its trial."""
        point = job.point
        _, first_version = run.plan.stretches(job)[0]
        for maker in {method, point.method} if point.settings.on_policy else {method}:
            if is_built_in(str(point.methods[maker]["_target_"])):
                continue
            if run.folder not in self._verdicts:
                self._verdicts[run.folder] = read_verdicts(run.folder)
            identity = point.identities[first_version]["methods"][maker]
            faults = self._verdicts[run.folder].get(identity)
            if faults is None:
                return f"in {run.folder}, {maker} has not been checked for results that repeat"
            if faults:
                return f"in {run.folder}, {maker} {FAULTS[faults[0]]}"
        return None


def _offer(run: Run, job: Job, method: str, identity: str, metrics: dict[str, str]) -> Offer | None:
    """Return the job's rows for as long as the method and those metrics have their identities."""
    folder = run.folder / job.name
    gaps = missing_iterations(list_parts(folder), job.point.iterations)
    end = gaps[0].start if gaps else job.point.iterations + 1
    for stretch, version in run.plan.stretches(job):
        own = job.point.identities[version]
        if own["methods"][method] != identity or not metrics.items() <= own["metrics"].items():
            end = min(end, stretch.start)
    if end == 0:
        return None
    saved = saved_iteration(folder)
    return Offer(run, job, method, end - 1, saved if saved is not None and saved < end else None)
