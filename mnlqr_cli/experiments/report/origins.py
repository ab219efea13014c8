"""The points of stored runs, each with its files and with the identities that its plan stores."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.batches import FileRows, Files, HeldRows
from mnlqr_cli.experiments.store.faults import Verdicts, read_verdicts
from mnlqr_cli.experiments.store.folders import Run, failure_of, find_runs
from mnlqr_cli.experiments.store.identity import CODE_KEYS, as_text, digest, inputs_of
from mnlqr_cli.experiments.store.metrics import Part, stored_parts
from mnlqr_cli.experiments.store.plan import Job, Point
from mnlqr_cli.methods.revisions import is_built_in


class Start(NamedTuple):
    """The gain that the learners start from."""

    K0: Array
    scores: dict[str, float]

    @classmethod
    def of(cls, point: Point) -> "Start":
        """Return a point's K0 with its scores on the true system."""
        system = point.true_system()
        assert system.K0 is not None
        scores = score_gain(system, point.solution(), system.K0)._asdict()
        values = {name: float(value) for name, value in scores.items()}
        return cls(system.K0, values | {"unstable": values["spectral_radius"] >= 1})


@dataclass(frozen=True, eq=False)
class Origin:
    """The jobs of one point of a run whose rows were made by the same versions of the code."""

    run: Run
    point: Point
    versions: tuple[int, ...]  # indices in the plan's `code`: several, if the code changed midway
    methods: list[str]  # those of the point that are asked for
    seeds: list[int]  # as planned, as far as they are asked for
    files: Files  # of the jobs that have begun
    rows: FileRows | HeldRows
    start: Start
    versions_of_run: list[int]  # all that have made any of the run's rows
    unfinished: list[Point]  # of its run
    verdicts: Verdicts  # of its run

    def identity(self, method: str) -> str:
        """Return the identity of a method's rows."""
        return self._through_versions(
            [self._identities(v)["methods"][method] for v in self.versions]
        )

    def metric_identity(self, column: str) -> str:
        """Return the identity of a column, or "" if it is none of the point's `metrics`."""
        own = [self._identities(version)["metrics"].get(column, "") for version in self.versions]
        return self._through_versions(own)

    def inputs(self, method: str) -> dict[str, str]:
        """Return the settings of which the identity is a checksum, by config key, as texts."""
        each = [inputs_of(self.point, method, self.run.plan.code[v]) for v in self.versions]
        return {
            key: self._through_versions([own[key] for own in each])
            if key in CODE_KEYS
            else as_text(value)
            for key, value in each[0].items()
        }

    def faults(self, method: str) -> set[str]:
        """Return the faults that a trial found in the method, or in the one that steers it."""
        found = self.verdicts
        identities = (self._identities(version)["methods"] for version in self.versions)
        return {f for own in identities for m in self.makers(method) for f in found.get(own[m], ())}

    def is_untried(self, method: str) -> bool:
        """Return whether a user's method has finished, and yet its trial has not run."""
        code = self.run.plan.code[self.versions[-1]]
        target = code.targets[str(self.point.methods[method]["_target_"])]
        identity = self._identities(self.versions[-1])["methods"][method]
        return bool(target.checksum) and not self.unfinished and identity not in self.verdicts

    def revisions(self, method: str) -> tuple[int, ...]:
        """Return the revisions of a built-in method.

        A user's method has none.
        """
        target = str(self.point.methods[method]["_target_"])
        records = (self.run.plan.code[version].targets[target] for version in self.versions)
        return tuple(dict.fromkeys(own.revisions[target] for own in records if is_built_in(target)))

    def makers(self, method: str) -> list[str]:
        """Return the methods on which a method's rows depend."""
        return [method, self.point.method] if self.point.settings.on_policy else [method]

    def targets(self, method: str, metrics: Collection[str]) -> list[str]:
        """Return the classes and functions on which those columns of a method's rows depend."""
        point = self.point
        configs = [*(point.methods[name] for name in self.makers(method)), point.simulator]
        functions = [n for n in point.metrics if "." in n and n.rpartition(".")[2] in metrics]
        functions += filter(None, [point.settings.exploration_function])
        return list(dict.fromkeys([*(str(own["_target_"]) for own in configs if own), *functions]))

    def changed_targets(self, method: str, metrics: Collection[str]) -> list[str]:
        """Return those of `targets` whose code differs among the rows of the run."""
        codes = [self.run.plan.code[version] for version in self.versions_of_run]
        return [
            name
            for name in self.targets(method, metrics)
            if any(code.targets[name].mark != codes[0].targets[name].mark for code in codes)
        ]

    def version_numbers(self, targets: Collection[str]) -> tuple[int, ...]:
        """Return the numbers of the code's versions, counted from 1.

        A version in which the targets equal those of an earlier one gets the earlier number.
        """
        marks = [[code.targets[name].mark for name in targets] for code in self.run.plan.code]
        return tuple(dict.fromkeys(marks.index(marks[version]) + 1 for version in self.versions))

    def awaits(self, keys: Collection[str]) -> bool:
        """Return whether a point is unfinished that differs from this one in those keys alone."""
        own = without(self.point.swept, keys)
        return any(without(point.swept, keys) == own for point in self.unfinished)

    def _identities(self, version: int) -> dict[str, dict[str, str]]:
        return self.point.identities[version]

    def _through_versions(self, identities: list[str]) -> str:
        """Return one identity for rows that several versions of the code have made.

        Rows whose code changed midway match no others, not even those of a second such run.
        """
        if len(set(identities)) == 1:
            return identities[0]
        return digest([identities, [(code.date, code.rows) for code in self.run.plan.code[1:]]])


@dataclass(frozen=True)
class Stored:
    """The runs that a table or a figure is made of."""

    runs: list[Run]
    origins: list[Origin]
    behind: list[tuple[Run, Job]] = field(default_factory=list)  # the jobs that are not finished
    failures: dict[str, str] = field(default_factory=dict)  # the reason, by `title_of` the job
    is_narrowed: bool = False  # whether only some of the runs' rows are asked for
    remarks: list[str] = field(default_factory=list)  # on what was left out, for the caption

    @property
    def unfinished(self) -> dict[Path, str]:
        """How far each unfinished run has come."""
        counts = Counter(run.folder for run, _ in self.behind)
        return {
            run.folder: f"{counts[run.folder]} of {len(run.jobs)} jobs are not finished"
            for run in self.runs
            if counts[run.folder]
        }

    def __add__(self, other: "Stored") -> "Stored":
        return Stored(
            self.runs + other.runs,
            self.origins + other.origins,
            self.behind + other.behind,
            self.failures | other.failures,
            self.is_narrowed or other.is_narrowed,
            self.remarks + other.remarks,
        )


def find_stored(paths: Sequence[Path]) -> Stored:
    """Return all that is stored at or under the paths, whatever their order."""
    if not paths:
        raise InputError("give a folder that `mnlqr run` wrote")
    stored = Stored(find_runs(paths), [])
    for run in stored.runs:
        files = [(j, stored_parts(run.folder / j.name, j.point.iterations)) for j in run.jobs]
        behind = [job for job, parts in files if not parts or parts[-1].last < job.point.iterations]
        for job in behind:
            stored.behind.append((run, job))
            if reason := failure_of(run.folder / job.name):
                stored.failures[title_of(run, job)] = reason
        waiting = list({id(job.point): job.point for job in behind}.values())
        stored.origins.extend(_origins(run, {job.name: parts for job, parts in files}, waiting))
    return stored


def title_of(run: Run, job: Job) -> str:
    """Return what a job is called in a message."""
    return f"{run.folder / job.name}{job.details}"


def without(values: dict[str, Any], keys: Collection[str]) -> str:
    """Return the other entries, as a text that is equal where they are."""
    return as_text({key: v for key, v in values.items() if key not in keys and v is not None})


def _origins(run: Run, parts: dict[str, list[Part]], waiting: list[Point]) -> Iterator[Origin]:
    """Yield an origin for each point of a run, and each set of versions of its code."""
    groups: dict[tuple[int, tuple[int, ...]], list[Job]] = defaultdict(list)
    for job in run.plan.jobs:
        versions = tuple(index for _, index in run.plan.stretches(job))
        groups[id(job.point), versions].append(job)
    files = {
        key: own
        for key, jobs in groups.items()
        if (own := [(job, parts[job.name]) for job in jobs if parts.get(job.name)])
    }
    used = sorted({version for _, versions in files for version in versions})
    verdicts = read_verdicts(run.folder)
    starts: dict[int, Start] = {}  # The points of one system share its description.
    for key, own in files.items():
        point = own[0][0].point
        if id(point.system) not in starts:
            starts[id(point.system)] = Start.of(point)
        seeds = [seed for job in groups[key] for seed in job.seeds]
        yield Origin(
            run=run,
            point=point,
            versions=key[1],
            methods=list(point.methods),
            seeds=seeds,
            files=own,
            rows=FileRows(own),
            start=starts[id(point.system)],
            versions_of_run=used,
            unfinished=waiting,
            verdicts=verdicts,
        )
