"""From a method's YAML to a learner."""

import dataclasses
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from mnlqr_cli.errors import InputError, first_line, quote, unknown
from mnlqr_cli.experiment.config.schema import KINDS, typed
from mnlqr_cli.methods.base import Learner, Problem, Tuning
from mnlqr_cli.model.system import System
from mnlqr_cli.process import shared
from mnlqr_cli.store.plan import Point

_added_folders: list[str] = []


@shared
def users_code() -> Iterator[None]:
    """Within this block, the folders of users' methods stay on `sys.path`."""
    yield
    sys.path[:] = [folder for folder in sys.path if folder not in _added_folders]
    _added_folders.clear()


def learner_class(options: Mapping[str, Any], config_dir: Path | None = None) -> type[Learner]:
    """The class that `_target_` names, also from the config folder or the current one."""
    target = str(options.get("_target_"))
    module, _, name = target.rpartition(".")
    folders = [] if module.startswith("mnlqr_cli.") else [config_dir, Path.cwd()]
    try:
        with users_code():
            new = [str(folder) for folder in folders if folder and str(folder) not in sys.path]
            _added_folders.extend(new)
            sys.path.extend(new)
            found = getattr(import_module(module), name)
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
            known = modes if kind.needs_modes else None
            problem = Problem(system.cost, system.K0, tuning, point.settings, known)
            learners[name] = build_learner(kind, options, problem)
    return learners


def sources_of(points: Iterable[Point], config_dir: Path | None) -> dict[str, str]:
    """A checksum of each method that is not built in, under the name "source of TARGET"."""
    targets = {str(options["_target_"]) for point in points for options in point.methods.values()}
    digests = {}
    for target in sorted(targets):
        if not target.startswith("mnlqr_cli."):
            files = _source_files(learner_class({"_target_": target}, config_dir))
            text = b"".join(path.read_bytes() for path in files).replace(b"\r\n", b"\n")
            digests[f"source of {target}"] = hashlib.sha256(text).hexdigest()[:16]
    return digests


def _source_files(kind: type[Learner]) -> list[Path]:
    """Its module, and those in the same folder or below that it imports."""
    files: list[Path] = []
    waiting: list[object] = [kind]
    while waiting:
        module = inspect.getmodule(waiting.pop())
        path = Path(getattr(module, "__file__", None) or "")
        is_near = not files or files[0].parent in path.parents
        is_installed = bool(files) and {"site-packages", "mnlqr_cli"} & set(path.parts)
        if path.is_file() and path not in files and is_near and not is_installed:
            files.append(path)
            waiting += vars(module).values()
    return files
