"""From a composed config to a point that is ready to run: its system solved, its learners built."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.catalog.loading import expand, is_system_file, load_system
from mnlqr_cli.core.systems.description import describe
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.core.systems.unmarked import continuous_hint, hinting_at_continuous
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.experiments.config.compose import Composed, Composer
from mnlqr_cli.experiments.config.schema import names_in
from mnlqr_cli.experiments.learning import hooks
from mnlqr_cli.experiments.learning.building import (
    exploration_of,
    learners_of,
    simulator_of,
    told_methods,
)
from mnlqr_cli.experiments.learning.code.snapshot import file_checksum
from mnlqr_cli.experiments.learning.metrics import find_metric
from mnlqr_cli.experiments.learning.simulators import misspelt_members
from mnlqr_cli.experiments.planning.conflicts import check_conflicts, doubts
from mnlqr_cli.experiments.planning.systems import Truth
from mnlqr_cli.experiments.planning.variants import Variant
from mnlqr_cli.experiments.store.identity import digest
from mnlqr_cli.experiments.store.metrics import COLUMNS
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.support.process.blame import blaming

log = logging.getLogger(__name__)

# ${simulator}, ${system} or an entry of either, unless that is among what every learner knows.
_READS_THE_TRUTH = re.compile(
    r"\$\{[^}]*\b(simulator\b|system\b(?![.\[](Q|R|N|K0|theta0|dt|name|discount)\b))"
)
# A run on an unmarked continuous-time model may only fail later, by seeds that diverge. So a pole
# of this modulus gets the hint beforehand. No built-in or random plant has one.
WILD_POLE = 1.5
_LINEAR = {"_target_": "mnlqr_cli.Simulator"}


class PointBuilder:
    """Builds the points of a sweep, solving each system once and giving each warning once."""

    def __init__(self, composer: Composer, system: System | None) -> None:
        self.composer = composer
        self._system = system
        self._truths: dict[str, tuple[dict[str, Any], Truth]] = {}
        self._warnings: set[str] = set()
        self.system_files: list[Path] = []  # the user's, which Hydra does not read

    def point(self, variant: Variant, swept: dict[str, Any]) -> Point:
        """Return the checked point of a variant, whose `swept` values become columns."""
        config = variant.composed.config
        methods = self._methods(variant.composed)
        name, changes, truth = self.truth(variant)
        point = Point(
            swept=swept,
            seeds=variant.seeds,
            seeds_per_job=config["seeds_per_job"] or len(variant.seeds),
            iterations=config["iterations"],
            methods={name: each.config["method"] for name, each in methods.items()},
            data=config["data"],
            tuning=config["tuning"] | {"theta0": truth.theta0(config["tuning"]["theta0"])},
            system_name=name,
            system_changes=changes,
            system=truth.description,
            optimum=truth.optimum,
            metrics=names_in("metrics", config["metrics"]),
            plant=truth.identity,
            plant_source=truth.source,
        )
        if config["simulator"] != _LINEAR:
            chosen = variant.composed.choices["simulator"]
            point = replace(point, simulator_name=chosen, simulator=config["simulator"])
        for metric in point.metrics:
            find_metric(metric, self.composer.config_dir)
        learners = learners_of(point, truth.system, self.composer.config_dir)
        check_conflicts(point, truth.system, learners)
        exploration_of(point, self.composer.config_dir)  # It raises if the function does not load.
        for name, learner in learners.items():
            with blaming(f"starting {type(learner).__name__}", InputError):
                if name != point.method and not hooks.flag(learner, "can_observe"):
                    raise InputError(
                        f"{name} must steer its own data, so it cannot be an observer: give it as "
                        "the method"
                    )
                hooks.first_state(learner, 1)
                _check_metrics(name, learner, point)
        for warning in (
            *_of_data(point, truth, learners[point.method]),
            *_of_learners(point, learners),
            *doubts(point, truth.system, learners),
            *misspelt_members(simulator_of(point, self.composer.config_dir)),
        ):
            if warning not in self._warnings:
                log.warning(warning)
            self._warnings.add(warning)
        reading = [
            n for n, each in methods.items() if _READS_THE_TRUTH.search(str(each.raw_method))
        ]
        return replace(point, told=sorted({*reading, *told_methods(learners)}))

    def truth(self, variant: Variant) -> tuple[str, dict[str, Any], Truth]:
        """Return the name of a variant's system, the changes to it, and the solved system."""
        name = "custom" if self._system else variant.value("system")
        entries = {k: v for k, v in variant.assignment.items() if k.startswith("system.")}
        changes = {key.removeprefix("system."): value for key, value in entries.items()}
        described = variant.composed.config["system"]
        key = repr((name, changes, described))
        if key not in self._truths:
            is_config = name == variant.composed.choices["system"] and not is_system_file(name)
            is_config = is_config or "system" not in variant.assignment
            if self._system or not is_config:
                changes = self._presets_changes(variant.composed) | changes
            system = None if self._system or is_config else load_system(name, **changes)
            with about(f"system {name}"):
                described = describe(self._system) if self._system else described
                source = digest(described)
                if system and (path := Path(name).expanduser()).is_file():
                    self.system_files.append(path)
                    source = file_checksum(path)
                system = system or expand(described, changes)
                with hinting_at_continuous(system):
                    self._truths[key] = changes, Truth(name, system, source)
        return name, *self._truths[key]

    def _presets_changes(self, composed: Composed) -> dict[str, Any]:
        """Return a preset's entries under `system`, to apply to a plant from a file or from Python.

        Entries that give A or B are a whole system, which that plant replaces. The result is then
        empty.
        """
        if composed.choices["experiment"] is None:
            return {}
        plain = self.composer.compose({"system": composed.choices["system"]}).config["system"]
        changes = {k: v for k, v in composed.config["system"].items() if v != plain.get(k)}
        return {} if changes.keys() & {"A", "B"} else changes

    def _methods(self, composed: Composed) -> dict[str, Composed]:
        """Return the config of the steering method and of each observer, by name."""
        observers = composed.config["observers"] or []
        methods = {str(composed.choices["method"]): composed}
        for name in observers if isinstance(observers, list) else [observers]:
            with about("observers"):
                observer = self.composer.compose({"method": str(name)})
            methods.setdefault(name, observer)  # A method that steers already sees these data.
        return methods


def _of_data(point: Point, truth: Truth, steering: Learner) -> Iterator[str]:
    """Yield the warnings about a point's system and data settings."""
    data = point.settings
    if hint := continuous_hint(truth.system, WILD_POLE):
        yield f"{point.system_name}: {hint}"
    if truth.K0_radius >= 1 and data.has_data:
        advice = "seeds diverge unless a learner soon finds a gain that does"
        if not data.on_policy:
            advice = "all rollouts run under it, so keep data.T short"
        yield (
            f"K0 does not stabilize {point.system_name} (spectral radius "
            f"{truth.K0_radius:.4g}): {advice}."
        )
    uses_r_nu = data.has_data and not (data.learner_explores or data.exploration_function)
    if uses_r_nu and data.r_nu == data.r_U == 0:
        yield (
            "With data.r_nu=0 and data.r_U=0 there is no exploration, so the methods can learn "
            "little."
        )
    has_wish = hooks.exploration_in(hooks.first_state(steering, 1)) is not None
    if has_wish and not data.learner_explores:
        yield f"{point.method} sets its own exploration only with data=online."
    if truth.system.sensor_std is not None and data.length(point.iterations) == 1:
        yield (
            "In rollouts of one step, a transition has no step before it, so no method can allow "
            "for the sensor's noise."
        )
    has_additive = truth.system.additive_covariance.any()
    if "stationary_suboptimality" in point.metrics and not has_additive:
        yield (
            f"{point.system_name} has no additive noise, so its stationary_suboptimality is NaN: "
            "give system.additive_std."
        )
    if data.totals and not has_additive and not point.simulator:
        yield (
            f"{point.system_name} has no additive noise, so only the exploration moves its "
            "state: regret is usually measured with system.additive_std=1."
        )


def _of_learners(point: Point, learners: dict[str, Learner]) -> Iterator[str]:
    """Yield the warnings about a point's learners."""
    for name, learner in learners.items():
        logged = hooks.logged_metrics(learner)
        for metric in hooks.declared_metrics(learner):
            if isinstance(metric, str) and metric not in logged:
                yield f"{name}'s metric {quote(metric)} is not logged: start() does not give it."


def _check_metrics(method: str, learner: Learner, point: Point) -> None:
    """Refuse a metric whose name is a column already, or that is not one number."""
    logged = hooks.logged_metrics(learner)
    taken = {*COLUMNS, "steered_by", *point.swept}
    for name in (*logged, *point.metric_columns):
        if name in taken:
            owner = "the" if name in point.metric_columns else f"{method}'s"
            raise InputError(f"{owner} metric {quote(name)} is a column already: rename it")
        taken.add(name)
    for name in logged:
        if np.shape(learner.start()[name]) != ():
            raise InputError(f"{method}'s start() must give its metric {quote(name)} one number")
