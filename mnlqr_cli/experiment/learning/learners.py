"""From a method's YAML to a learner."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from mnlqr_cli.errors import InputError, first_line, quote, unknown
from mnlqr_cli.experiment.config.schema import KINDS, typed
from mnlqr_cli.experiment.learning.hooks import flag
from mnlqr_cli.experiment.learning.user_code import checksum, find, is_ours, users_code
from mnlqr_cli.methods.base import Learner, Problem, Tuning
from mnlqr_cli.model.system import System
from mnlqr_cli.store.plan import Point


def learner_class(options: Mapping[str, Any], config_dir: Path | None = None) -> type[Learner]:
    """The class that `_target_` names, also from the config folder or the current one."""
    target = str(options.get("_target_"))
    try:
        found = find(target, config_dir)
    except Exception as error:  # A user's module can fail in any way.
        raise InputError(
            f"cannot load method._target_ {quote(target)} ({first_line(error)}): it must be "
            "MODULE.CLASS, with MODULE.py in the --config-dir folder or on PYTHONPATH"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise InputError(f"method._target_ {quote(target)} must be a subclass of mnlqr_cli.Learner")
    return found


def build_learner(kind: type[Learner], options: Mapping[str, Any], problem: Problem) -> Learner:
    given = {key: value for key, value in options.items() if key != "_target_"}
    fields = [field.name for field in dataclasses.fields(kind) if field.name != "problem"]
    types = get_type_hints(kind)
    for key, value in given.items():
        if key not in fields:
            raise unknown(f"option of {kind.__name__}", key, fields or ["no options"])
        if types[key] in KINDS:
            given[key] = typed(f"method.{key}", value, types[key])
    try:
        return kind(problem, **given)
    except TypeError as error:
        raise InputError(f"cannot build {kind.__name__}: {first_line(error)}") from None


def learners_of(point: Point, system: System, config_dir: Path | None) -> dict[str, Learner]:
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
            problem = Problem(system.cost, system.K0, tuning, point.settings, known)
            learners[name] = build_learner(kind, options, problem)
    return learners


def told_methods(point: Point, learners: Mapping[str, Learner]) -> list[str]:
    """Those of the user's own that were given the modes."""
    told = [name for name, learner in learners.items() if learner.problem.modes is not None]
    return [name for name in told if not is_ours(str(point.methods[name]["_target_"]))]


def sources_of(points: Iterable[Point], config_dir: Path | None) -> dict[str, str]:
    """A checksum of each method that is not built in, under the name "source of TARGET"."""
    targets = {str(options["_target_"]) for point in points for options in point.methods.values()}
    return {
        f"source of {target}": checksum(learner_class({"_target_": target}, config_dir))
        for target in sorted(targets)
        if not is_ours(target)
    }
