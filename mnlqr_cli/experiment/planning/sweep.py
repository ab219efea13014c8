"""From overrides to a plan. Every point of a sweep is checked here, before the first one runs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiment.config.compose import GRIDS, Composed, Composer, spell_value
from mnlqr_cli.experiment.config.overrides import Axes, parse_overrides
from mnlqr_cli.experiment.config.presets import (
    built_in_presets,
    case_axes,
    case_values,
    preset_axes,
)
from mnlqr_cli.experiment.config.schema import check_seeds
from mnlqr_cli.experiment.learning.learners import sources_of
from mnlqr_cli.experiment.planning.points import PointBuilder, Variant
from mnlqr_cli.experiment.planning.tuning import has_enough_seeds, tuned_keys
from mnlqr_cli.model.system import System
from mnlqr_cli.store.manifest import current_versions
from mnlqr_cli.store.plan import Plan, Point

MAX_POINTS = 10_000
MAX_JOBS = 100_000
_OF_THE_WHOLE_RUN = ("output_dir", "threads", "seeds_per_job", "hydra", "tune")


class Sweep:
    """The overrides' grid, crossed with the preset's own sweeps over the keys that it leaves."""

    def __init__(
        self, overrides: Sequence[str], config_dir: Path | None = None, system: System | None = None
    ) -> None:
        self.overrides, self.composer = list(overrides), Composer(config_dir)
        self._builder = PointBuilder(self.composer, system)
        self._axes = parse_overrides(overrides, self.composer.loader)
        self._options: dict[str, dict[str, Any]] = {}  # of each method
        self._unused: dict[str, dict[str, Any]] = {}  # options that no method has taken so far
        self._used: set[str] = set()
        self.variants = list(itertools.islice(self._variants(), MAX_POINTS + 1))
        _check_count(len(self.variants))
        for key in self._unused.keys() - self._used:
            self._compose(self._unused[key], strictly=True)  # It names the method's own options.
        self._check_whole_run()

    @property
    def output_dir(self) -> Path | None:
        typed = self._axes.get("output_dir", [None])[0]
        name = typed if _is_literal("output_dir", typed) else self._first.config["output_dir"]
        return Path(name).expanduser() if name else None

    def plan(self) -> Plan:
        points: dict[str, Point] = {}
        for variant, swept in zip(self.variants, self._swept_values(), strict=True):
            point = self._builder.point(variant, swept)
            points.setdefault(repr((swept, point.methods)), point)  # No row may stand twice.
        if sum(math.ceil(len(p.seeds) / p.seeds_per_job) for p in points.values()) > MAX_JOBS:
            raise InputError(f"this makes more than {MAX_JOBS:,} jobs: raise seeds_per_job")
        config_dir = self.composer.config_dir
        return Plan(
            overrides=self.overrides,
            points=list(points.values()),
            threads=self._first.config["threads"],
            launcher=launcher_of(self._first),
            config_dir=str(config_dir) if config_dir else None,
            tune=tuned_keys(self._first.config["tune"], list(points.values()), self._is_tune_typed),
            versions=current_versions() | sources_of(points.values(), config_dir),
        )

    def resolved(self, variant: Variant) -> dict[str, Any]:
        """The variant's config with its seeds and system, which Hydra never sees in full."""
        config, seeds = variant.composed.config, variant.seeds
        return config | {
            "system": self._builder.truth(variant)[2].description,
            "seed": seeds if len(seeds) > 1 else seeds[0],
            "output_dir": self.output_dir and str(self.output_dir),
        }

    @property
    def _is_tune_typed(self) -> bool:
        """Whether the user asked for it, and not a preset that ships with mnlqr."""
        return "tune" in self._axes or self._first.choices["experiment"] not in built_in_presets()

    @property
    def _first(self) -> Composed:
        return self.variants[0].composed

    def _check_whole_run(self) -> None:
        for variant in self.variants:
            composed, first = variant.composed, self._first
            differing = [k for k in ("threads", "output_dir", "tune") if k not in self._axes]
            differing = [key for key in differing if composed.config[key] != first.config[key]]
            if launcher_of(composed) != launcher_of(first):
                differing.append("hydra/launcher")
            if differing:
                raise InputError(
                    f"{differing[0]} holds for the whole run, but the presets differ in it: run "
                    "them apart, or set it on the command line"
                )

    def _variants(self) -> Iterator[Variant]:
        typed = {key.lstrip("+") for key in self._axes}
        typed_seeds = _seeds(self._axes)
        for assignment in _grid(self._axes):
            base = self._compose(assignment)
            for preset in preset_axes(base, self.composer):
                axes = {key: values for key, values in preset.items() if key not in typed}
                swept_seeds = typed_seeds or _seeds(axes)
                for more in _grid(axes):
                    cases = case_values(base, more | assignment)
                    more |= {key: value for key, value in cases.items() if key not in typed}
                    seeds = swept_seeds or check_seeds(base.config["seed"])
                    # A preset's own grids are there to be tuned, which needs seeds.
                    is_open = has_enough_seeds(seeds) or not base.config["tune"]
                    own = case_axes(base, more | assignment) if is_open else {}
                    for last in _grid({k: v for k, v in own.items() if k not in typed}):
                        yield self._variant(more | last | assignment, swept_seeds, base)

    def _variant(
        self, assignment: dict[str, Any], seeds: list[int] | None, base: Composed
    ) -> Variant:
        foreign = self._foreign_options(assignment)
        self._used |= assignment.keys() - foreign
        for key in foreign:
            self._unused.setdefault(key, assignment)
        composed = self._compose(assignment, with_grids=False)
        composed.config.update({key: base.config[key] for key in GRIDS})
        plain = {key.lstrip("+"): value for key, value in assignment.items() if key not in foreign}
        return Variant(plain, composed, seeds or check_seeds(composed.config["seed"]))

    def _foreign_options(self, assignment: dict[str, Any]) -> set[str]:
        """An option applies to the methods that have it. These are the ones that this one lacks."""
        asked = {key for key in assignment if key.startswith("method.")}
        if not asked:
            return set()
        groups = {
            key: value for key, value in assignment.items() if key in ("method", "experiment")
        }
        if repr(groups) not in self._options:
            self._options[repr(groups)] = self.composer.compose(groups).config["method"]
        return {key for key in asked if key.split(".")[1] not in self._options[repr(groups)]}

    def _compose(
        self, assignment: dict[str, Any], strictly: bool = False, with_grids: bool = True
    ) -> Composed:
        """Paths and a system's entries bypass Hydra, which would read ${...} in them."""
        built_in = self.composer.options("system") if "system" in assignment else []
        foreign = set() if strictly else self._foreign_options(assignment)
        return self.composer.compose(
            {
                key: value
                for key, value in assignment.items()
                if key not in foreign
                and not _is_literal(key, value)
                and (key != "system" or value in built_in)
            },
            with_grids,
        )

    def _swept_values(self) -> list[dict[str, Any]]:
        """For each variant, its value of every key that is not the same in all."""
        columns = {}
        for key in dict.fromkeys(key for variant in self.variants for key in variant.assignment):
            typed = {repr(variant.assignment.get(key, ...)) for variant in self.variants}
            if len(typed) > 1:
                columns[key] = _one_type([variant.value(key) for variant in self.variants])
        return [
            {key: values[index] for key, values in columns.items()}
            for index in range(len(self.variants))
        ]


def launcher_of(composed: Composed) -> dict[str, Any] | None:
    if composed.hydra["runtime"]["choices"]["hydra/launcher"] == "basic":
        return None
    return dict(composed.hydra["launcher"])


def _is_literal(key: str, value: Any) -> bool:
    if key == "output_dir":
        return isinstance(value, str) and "${" not in value
    return key.startswith("system.")


def _seeds(axes: Axes) -> list[int] | None:
    seeds = axes.get("seed")
    return seeds and check_seeds(seeds[0] if len(seeds) == 1 else seeds)


def _grid(axes: Axes) -> Iterator[dict[str, Any]]:
    """Every combination of the values. Seeds are no part of it: a job runs them side by side."""
    axes = {key: values for key, values in axes.items() if key != "seed"}
    for key, values in axes.items():
        if len(values) > 1 and key.lstrip("+").startswith(_OF_THE_WHOLE_RUN):
            raise InputError(f"{key} holds for the whole run and cannot be swept")
    _check_count(math.prod(map(len, axes.values())))
    for combination in itertools.product(*axes.values()):
        yield dict(zip(axes, combination, strict=True))


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(f"the sweep has {points:,} config points; the limit is {MAX_POINTS:,}")


def _one_type(values: list[Any]) -> list[Any]:
    """Values that fit one Parquet column, so that the files of a sweep concatenate."""
    kinds = {type(value) for value in values}
    if kinds in ({bool}, {int}):
        return values
    if kinds <= {int, float, type(None)}:
        return [math.nan if value is None else float(value) for value in values]
    return [
        value if isinstance(value, str) else spell_value(value).replace("'", "") for value in values
    ]
