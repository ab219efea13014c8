"""From the YAML of a method or a simulator to an instance of the class that it names."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import numpy as np

from mnlqr_cli.core.data.exploration import Exploration, of_function
from mnlqr_cli.core.data.simulator import Simulator
from mnlqr_cli.core.data.source import Source
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.experiments.config.schema import KINDS, typed
from mnlqr_cli.experiments.learning.code.loading import load, users_code
from mnlqr_cli.experiments.learning.hooks import flag, needs_system
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.base import Learner, Problem, Tuning
from mnlqr_cli.support.process.blame import blaming

Built = TypeVar("Built", Learner, Simulator)


def learner_class(options: Mapping[str, Any], config_dir: Path | None = None) -> type[Learner]:
    """Return the `Learner` subclass that a method's `_target_` names."""
    return _subclass(Learner, "method", options, config_dir)


def build_learner(kind: type[Learner], options: Mapping[str, Any], problem: Problem) -> Learner:
    """Return an instance of a learner class, with its options checked."""
    return _instance(kind, "method", options, problem)


def learners_of(point: Point, system: System, config_dir: Path | None) -> dict[str, Learner]:
    """Return the learner of each method of a point, by the method's name."""
    assert system.K0 is not None
    theta0 = point.tuning["theta0"]
    theta0 = None if theta0 is None else np.array(theta0)
    tuning = Tuning(point.tuning["beta0"], point.tuning["eta"], theta0)
    nominal = np.hstack([system.A, system.B])[None]
    modes = np.concatenate([nominal, system.modes, system.switches])
    learners = {}
    with users_code():
        for name, options in point.methods.items():
            kind = learner_class(options, config_dir)
            known = modes if flag(kind, "needs_modes") else None
            # The learner gets a copy of the system, so that it cannot change the scores.
            truth = point.true_system() if needs_system(kind) else None
            problem = Problem(system.cost, system.K0, tuning, point.settings, known, truth)
            learners[name] = build_learner(kind, options, problem)
    return learners


def simulator_of(point: Point, config_dir: Path | None) -> Simulator:
    """Return the point's simulator.

    It gets a copy of the system, so that it cannot change the system that scores the gains.
    """
    if not point.simulator:
        return Simulator(point.true_system())
    with users_code():
        kind = _subclass(Simulator, "simulator", point.simulator, config_dir)
        return _instance(kind, "simulator", point.simulator, point.true_system())


def exploration_of(point: Point, config_dir: Path | None) -> Exploration | None:
    """Return the user's function that `data.exploration` names, if it names one."""
    name = point.settings.exploration_function
    if name is None:
        return None
    with users_code():
        function = load("data.exploration ", name, config_dir)
    if not callable(function):
        raise InputError(f"data.exploration {quote(name)} must be a function(step, random)")
    return of_function(name, function)


def source_of(point: Point, config_dir: Path | None, seeds: Sequence[int], threads: int) -> Source:
    """Return what makes the point's batches for those seeds."""
    simulator = simulator_of(point, config_dir)
    exploration = exploration_of(point, config_dir)
    return Source(simulator, point.settings, seeds, threads, exploration)


def told_methods(learners: Mapping[str, Learner]) -> list[str]:
    """Return the names of the methods that were given the modes, or the whole system."""
    return [
        name
        for name, learner in learners.items()
        if learner.problem.modes is not None or learner.problem.system is not None
    ]


def _subclass(base: type, group: str, options: Mapping[str, Any], config_dir: Path | None) -> Any:
    """Return the class that `_target_` names, and refuse one that does not extend `base`."""
    target = str(options.get("_target_"))
    found = load(f"{group}._target_ ", target, config_dir)
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(
            f"{group}._target_ {quote(target)} must be a subclass of mnlqr_cli.{base.__name__}"
        )
    return found


def _instance(kind: type[Built], group: str, options: Mapping[str, Any], first: Any) -> Built:
    """Return an instance of `kind`, built from checked options.

    `first` is the value of the base class's only field. The subclass's own fields are the options.
    """
    given = {key: value for key, value in options.items() if key != "_target_"}
    fields = [field.name for field in dataclasses.fields(kind)[1:]]
    with blaming(f"building {kind.__name__}", InputError):
        types = get_type_hints(kind)
        for key, value in given.items():
            if key in types and key not in fields and "__dataclass_fields__" not in vars(kind):
                raise InputError(f"{kind.__name__} needs @dataclass(frozen=True) to take {key}")
            if key not in fields:
                raise unknown(f"option of {kind.__name__}", key, fields or ["no options"])
            if types[key] in KINDS:
                given[key] = typed(f"{group}.{key}", value, types[key])
        return kind(first, **given)
