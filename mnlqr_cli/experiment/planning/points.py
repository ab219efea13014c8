"""From a composed config to a point that is ready to run: its system solved, its learners built."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.experiment.config.compose import GROUPS, Composed, Composer, flatten
from mnlqr_cli.experiment.learning.learners import learners_of
from mnlqr_cli.experiment.planning.systems import Truth
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.model.catalog import expand, load_system
from mnlqr_cli.model.description import describe
from mnlqr_cli.model.system import System
from mnlqr_cli.store.metrics import COLUMNS
from mnlqr_cli.store.plan import Point

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Variant:
    """A config point as Hydra composed it, not yet checked."""

    assignment: dict[str, Any]  # the overrides that made it
    composed: Composed
    seeds: list[int]

    def value(self, key: str) -> Any:
        if key.partition(".")[0] == "system" and key in self.assignment:
            return self.assignment[key]
        return (
            self.composed.choices[key] if key in GROUPS else flatten(self.composed.config).get(key)
        )


class PointBuilder:
    """It solves each system once, and gives each warning once."""

    def __init__(self, composer: Composer, system: System | None) -> None:
        self.composer, self._system = composer, system
        self._truths: dict[str, Truth] = {}
        self._warnings: set[str] = set()

    def point(self, variant: Variant, swept: dict[str, Any]) -> Point:
        config, choices = variant.composed.config, variant.composed.choices
        name, changes, truth = self.truth(variant)
        point = Point(
            swept=swept,
            seeds=variant.seeds,
            seeds_per_job=config["seeds_per_job"] or len(variant.seeds),
            iterations=config["iterations"],
            methods=self._methods(str(choices["method"]), config),
            data=config["data"],
            tuning=config["tuning"] | {"theta0": truth.theta0(config["tuning"]["theta0"])},
            system_name=name,
            system_changes=changes,
            system=truth.description,
            optimum=truth.optimum,
        )
        learners = learners_of(point, truth.system, self.composer.config_dir)
        for name, learner in learners.items():
            if name != point.method and not learner.can_observe:
                raise InputError(f"{name} must steer its own data: make it the method")
            _check_metrics(name, learner, point)
        self._warn_of_data(point, truth, learners[point.method])
        return point

    def truth(self, variant: Variant) -> tuple[str, dict[str, Any], Truth]:
        name = "custom" if self._system else variant.value("system")
        entries = {k: v for k, v in variant.assignment.items() if k.startswith("system.")}
        changes = {key.removeprefix("system."): value for key, value in entries.items()}
        described = variant.composed.config["system"]
        key = repr((name, changes, described))
        if key not in self._truths:
            from_file = not self._system and name != variant.composed.choices["system"]
            system = load_system(name, **changes) if from_file else None
            with about(f"system {name}"):
                described = describe(self._system) if self._system else described
                self._truths[key] = Truth(name, system or expand(described, changes))
        return name, changes, self._truths[key]

    def _methods(self, method: str, config: dict[str, Any]) -> dict[str, dict[str, Any]]:
        observers = config["observers"] or []
        methods = {method: config["method"]}
        for name in observers if isinstance(observers, list) else [observers]:
            with about("observers"):
                options = self.composer.method(str(name))
            methods.setdefault(name, options)  # A method that steers already sees these data.
        return methods

    def _warn_of_data(self, point: Point, truth: Truth, steering: Learner) -> None:
        data, warnings = point.settings, []
        if truth.K0_radius >= 1:
            advice = "seeds diverge unless a learner soon finds a gain that does"
            if not data.on_policy:
                advice = "all rollouts run under it, so keep data.T short"
            warnings.append(
                f"K0 does not stabilize {point.system_name} (spectral radius "
                f"{truth.K0_radius:.4g}): {advice}."
            )
        if not data.is_online and data.r_nu == data.r_U == 0:
            warnings.append("With data.r_nu=0 and data.r_U=0 nothing explores: little is learnt.")
        if not data.is_online and "exploration" in steering.start():
            warnings.append(f"{point.method} sets its own exploration only with data=online.")
        if data.is_online and not truth.system.additive_covariance.any():
            warnings.append(
                f"{point.system_name} has no additive noise, so only the exploration moves its "
                "state: regret is usually measured with system.additive_std=1."
            )
        for warning in warnings:
            if warning not in self._warnings:
                log.warning(warning)
        self._warnings.update(warnings)


def _check_metrics(method: str, learner: Learner, point: Point) -> None:
    if isinstance(learner.metrics, str):
        raise InputError(f"{method}'s metrics must be a tuple of names, as in ('loss',)")
    for name in learner.metrics:
        if name in (*COLUMNS, "steered_by", *point.swept):
            raise InputError(f"{method}'s metric {quote(name)} is a column already: rename it")
        if np.shape(learner.start().get(name, [])) != ():
            raise InputError(f"{method}'s start() must give its metric {quote(name)} one number")
