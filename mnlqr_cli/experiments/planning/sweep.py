"""From overrides to a plan. Every point of a sweep is checked here, before the first one runs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.config.compose import Composed, Composer
from mnlqr_cli.experiments.config.overrides import parse_overrides
from mnlqr_cli.experiments.learning.code.loading import Copy, forget_edited, using
from mnlqr_cli.experiments.learning.code.snapshot import snapshot
from mnlqr_cli.experiments.planning.given import GivenCode
from mnlqr_cli.experiments.planning.points import PointBuilder
from mnlqr_cli.experiments.planning.tuning import tuned_keys
from mnlqr_cli.experiments.planning.variants import Variant, is_literal, swept_values, variants_of
from mnlqr_cli.experiments.store.identity import identified
from mnlqr_cli.experiments.store.manifest import current_versions
from mnlqr_cli.experiments.store.plan import Plan, Point

MAX_JOBS = 100_000


class Sweep:
    """The config points that some overrides describe, before they are checked and planned."""

    def __init__(
        self,
        overrides: Sequence[str],
        config_dir: Path | None = None,
        system: System | None = None,
        given: GivenCode | None = None,
    ) -> None:
        """Compose the points. `system` and `given` stand in for names and files."""
        given = given or GivenCode()
        self.overrides = given.after(overrides)
        self.composer = Composer(config_dir, given.configs)
        self._given = Copy(objects=given.objects)
        self._builder = PointBuilder(self.composer, system)
        self._axes = parse_overrides(self.overrides, self.composer.loader)
        forget_edited()
        with using(self._given):
            self.variants = variants_of(self._axes, self.composer)
        self._whole = _of_the_whole_run(self.variants[0])
        for variant in self.variants:
            for key, value in _of_the_whole_run(variant).items():
                if value != self._whole[key]:
                    raise InputError(f"{key} holds for the whole run, but {self._variation(key)}")

    def _variation(self, key: str) -> str:
        if key in self._axes:
            return "its value refers to a swept key: give it a plain value, or run the points apart"
        return "the presets differ in it: run them apart, or set it on the command line"

    @property
    def output_dir(self) -> Path | None:
        """The folder that the config names for the run, or None."""
        name = self._whole["output_dir"]
        return Path(name).expanduser() if name else None

    def plan(self) -> Plan:
        """Check every point, and return the plan of the run."""
        forget_edited()
        pairs = zip(self.variants, swept_values(self.variants), strict=True)
        config_dir = self.composer.config_dir
        launcher = self._whole["hydra/launcher"]
        with using(self._given):
            points = _each_once(self._builder.point(variant, swept) for variant, swept in pairs)
            check_job_count(points)
            code = snapshot(points, config_dir, self._users_files(), runs_here=launcher is None)
        is_users_tune = "tune" in self._axes or not self.variants[0].is_of_built_in_preset
        return Plan(
            overrides=self.overrides,
            points=[identified(point, [code]) for point in points],
            threads=self._whole["threads"],
            launcher=launcher,
            config_dir=str(config_dir) if config_dir else None,
            tune=tuned_keys(self._whole["tune"], points, is_users_tune),
            versions=current_versions(),
            code=[code],
        )

    def _users_files(self) -> list[tuple[str, Path]]:
        """Return the configs and system files that were read, with their names in the copy."""
        systems = [(f"systems/{path.name}", path) for path in self._builder.system_files]
        return [*self.composer.loader.users_files().items(), *systems]

    def resolved(self, variant: Variant) -> dict[str, Any]:
        """Return a variant's whole config, including the seeds and the system that bypass Hydra."""
        config = variant.composed.config
        seeds = variant.seeds
        return config | {
            "system": self._builder.truth(variant)[2].description,
            "seed": seeds if len(seeds) > 1 else seeds[0],
            "output_dir": self.output_dir and str(self.output_dir),
        }


def check_job_count(points: Sequence[Point], advice: str = "raise seeds_per_job") -> None:
    """Refuse points that make more than `MAX_JOBS` jobs."""
    if sum(math.ceil(len(point.seeds) / point.seeds_per_job) for point in points) > MAX_JOBS:
        raise InputError(f"this makes more than {MAX_JOBS:,} jobs: {advice}")


def launcher_of(composed: Composed) -> dict[str, Any] | None:
    """Return the settings of the config's Hydra launcher, or None to run in this process."""
    if composed.hydra["runtime"]["choices"]["hydra/launcher"] == "basic":
        return None
    return dict(composed.hydra["launcher"])


def _of_the_whole_run(variant: Variant) -> dict[str, Any]:
    """Return a variant's values of the keys that all points of a run must share."""
    values = {key: variant.composed.config[key] for key in ("threads", "output_dir", "tune")}
    if is_literal("output_dir", variant.assignment.get("output_dir")):
        values["output_dir"] = variant.assignment["output_dir"]
    return values | {"hydra/launcher": launcher_of(variant.composed)}


def _each_once(points: Iterable[Point]) -> list[Point]:
    """Return the points with each repeated one merged into one that has all of its seeds.

    Otherwise a row would be stored twice.
    """
    found: dict[str, Point] = {}
    for point in points:
        first = found.setdefault(repr(point.swept), point)
        as_first = replace(point, seeds=first.seeds, seeds_per_job=first.seeds_per_job)
        if as_first != first:
            raise InputError(
                f"two points differ, yet both would be stored as {quote(point.swept)}: "
                "run them apart"
            )
        if point.seeds != first.seeds:
            found[repr(point.swept)] = first.with_seeds(sorted({*first.seeds, *point.seeds}))
    return list(found.values())
