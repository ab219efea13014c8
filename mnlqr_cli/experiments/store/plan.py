"""A run, fully resolved: its config points and the jobs that they fall into.

A plan holds plain values only, and is all that `resume` needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.riccati.single import Solution
from mnlqr_cli.core.systems.description import build_system
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.experiments.store.code import CodeVersion


@dataclass(frozen=True)
class Point:
    """One combination of the swept values, with all of its seeds."""

    swept: dict[str, Any]
    seeds: list[int]
    seeds_per_job: int
    iterations: int
    methods: dict[str, dict[str, Any]]  # `_target_` and options by name; the first one steers
    data: dict[str, Any]
    tuning: dict[str, Any]
    system_name: str
    system_changes: dict[str, Any]  # the overrides of system.*
    system: dict[str, Any]  # as in a system file
    optimum: dict[str, Any]
    told: list[str] = field(default_factory=list)  # the methods that get a part of the truth
    simulator_name: str = ""  # These two are empty for the simulator that is the system itself.
    simulator: dict[str, Any] = field(default_factory=dict)  # `_target_` and options
    metrics: list[str] = field(default_factory=list)  # built-in names, and MODULE.FUNCTION
    plant: str = ""  # the identity of `system`
    plant_source: str = ""  # a checksum of the system before `system_changes`, where that is known
    # For each version of the code: under `methods` and `metrics`, the identity of each by its name.
    identities: list[dict[str, dict[str, str]]] = field(default_factory=list)

    @property
    def method(self) -> str:
        return next(iter(self.methods))

    @property
    def settings(self) -> DataSettings:
        return DataSettings(**self.data)

    @property
    def budget(self) -> int:
        """The samples that each seed has in the end."""
        return self.settings.samples(self.iterations)

    @property
    def metric_columns(self) -> list[str]:
        return [name.rpartition(".")[2] for name in self.metrics]

    @property
    def targets(self) -> list[str]:
        """The import paths of its classes and functions."""
        classes = [
            str(each["_target_"]) for each in (*self.methods.values(), self.simulator) if each
        ]
        functions = [*self.metrics, self.settings.exploration or ""]
        return classes + [name for name in functions if "." in name]

    def with_seeds(self, seeds: list[int]) -> "Point":
        """Return the point with other seeds.

        A point that was a single job remains one.
        """
        is_split = self.seeds_per_job < len(self.seeds)
        return replace(
            self, seeds=seeds, seeds_per_job=self.seeds_per_job if is_split else len(seeds)
        )

    def true_system(self) -> System:
        """Return a new copy of the point's system."""
        return build_system(self.system)

    def solution(self) -> Solution:
        """Return the stored optimum of the point's system."""
        K, P = np.array(self.optimum["K"]), np.array(self.optimum["P"])
        return Solution(K, P, self.optimum["spectral_radius"])


@dataclass(frozen=True)
class Job:
    """A block of one point's seeds, with a folder of its own."""

    name: str
    point: Point
    seeds: list[int]

    @property
    def details(self) -> str:
        """What sets the job apart from others, to follow its folder in a message."""
        shown = {"method": self.point.method} | self.point.swept
        if len(self.seeds) < len(self.point.seeds):
            shown["seed"] = f"{self.seeds[0]}..{self.seeds[-1]}"
        return f" ({' '.join(f'{key}={value}' for key, value in shown.items())})"


@dataclass(frozen=True)
class Plan:
    """All that a run computes: its points, the hardware to use, and the versions of the code."""

    overrides: list[str]  # as they were typed, for the record
    points: list[Point]
    threads: int | None = None
    launcher: dict[str, Any] | None = None  # Hydra's config of it; None runs the jobs in turn
    config_dir: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    tune: list[str] = field(default_factory=list)  # swept keys, chosen on the even seeds
    code: list[CodeVersion] = field(default_factory=list)  # the oldest first

    @cached_property
    def jobs(self) -> list[Job]:
        """The jobs of all points, in the order of their folders."""
        blocks = [
            (point, point.seeds[first : first + point.seeds_per_job])
            for point in self.points
            for first in range(0, len(point.seeds), point.seeds_per_job)
        ]
        return [Job(f"job-{index:04d}", *block) for index, block in enumerate(blocks)]

    @property
    def code_folder(self) -> Path | None:
        return Path(self.config_dir) if self.config_dir else None

    def stretches(self, job: Job) -> list[tuple[range, int]]:
        """Return the job's iterations in stretches, each with the index of its code's version."""
        end = job.point.iterations + 1
        spans = [span for version in self.code for span in version.rows.get(job.name, ())]
        cuts = {0, *(first for first, _ in spans)}
        cuts |= {last + 1 for _, last in spans if last is not None}
        stretches: list[tuple[range, int]] = []
        for start, stop in pairwise([*sorted(cut for cut in cuts if cut < end), end]):
            makers = [i for i, version in enumerate(self.code) if version.makes(job.name, start)]
            index = max(makers, default=0)
            if stretches and stretches[-1][1] == index:
                start = stretches.pop()[0].start
            stretches.append((range(start, stop), index))
        return stretches


def unequal_trials(points: Sequence[Point], tuned: Sequence[str]) -> str | None:
    """Return a phrase that names two trials of a tuning whose budgets differ, or None."""
    firsts: dict[str, Point] = {}
    for point in points if tuned else ():
        others = {key: value for key, value in point.swept.items() if key not in tuned}
        first = firsts.setdefault(repr(others), point)
        if point.budget != first.budget:
            key = next(key for key in tuned if repr(point.swept[key]) != repr(first.swept[key]))
            both = (f"{key}={p.swept[key]} has {p.budget:,} samples" for p in (first, point))
            return " and ".join(both)
    return None
