"""A run, fully resolved: its config points and the jobs that they fall into.

A plan holds plain values only, and is all that `resume` needs.
"""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.data.settings import DataSettings
from mnlqr_cli.model.description import build_system
from mnlqr_cli.model.riccati import Solution
from mnlqr_cli.model.system import System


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

    @property
    def method(self) -> str:
        return next(iter(self.methods))

    @property
    def settings(self) -> DataSettings:
        return DataSettings(**self.data)

    def true_system(self) -> System:
        return build_system(self.system)

    def solution(self) -> Solution:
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
        """What sets it apart, to follow its folder in a message."""
        shown = {"method": self.point.method} | self.point.swept
        if len(self.seeds) < len(self.point.seeds):
            shown["seed"] = f"{self.seeds[0]}..{self.seeds[-1]}"
        return f" ({' '.join(f'{key}={value}' for key, value in shown.items())})"


@dataclass(frozen=True)
class Plan:
    overrides: list[str]  # as they were typed, for the record
    points: list[Point]
    threads: int | None = None
    launcher: dict[str, Any] | None = None  # Hydra's config of it; None runs the jobs in turn
    config_dir: str | None = None
    versions: dict[str, str] = field(default_factory=dict)
    tune: list[str] = field(default_factory=list)  # swept keys, chosen on the even seeds

    @cached_property
    def jobs(self) -> list[Job]:
        blocks = [
            (point, point.seeds[first : first + point.seeds_per_job])
            for point in self.points
            for first in range(0, len(point.seeds), point.seeds_per_job)
        ]
        return [Job(f"job-{index:04d}", *block) for index, block in enumerate(blocks)]

    @property
    def code_folder(self) -> Path | None:
        return Path(self.config_dir) if self.config_dir else None
