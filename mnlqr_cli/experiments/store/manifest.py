"""run.yaml: a run's plan on disk."""

import dataclasses
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar, get_origin

import yaml

from mnlqr_cli import __version__
from mnlqr_cli.errors import InputError, about, first_line
from mnlqr_cli.experiments.store import FORMAT_VERSION, check_version
from mnlqr_cli.experiments.store.code import (
    CodeVersion,
    SourceFile,
    Target,
    check_file_name,
    write_copy,
)
from mnlqr_cli.experiments.store.older import with_identities
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.support.files.atomic import replacing

MANIFEST = "run.yaml"
_NOT_STORED = ("contents", "objects")
_STORED_EVEN_IF_EMPTY = ("threads", "launcher", "config_dir")
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cvxpy", "pyarrow", "hydra-core")

Record = TypeVar("Record", CodeVersion, SourceFile, Target)


def current_versions() -> dict[str, str]:
    """Return the version of each package that can change a row, if it is installed."""
    versions = {"mnlqr": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def write_plan(folder: Path, plan: Plan) -> None:
    """Store a plan in a run's folder.

    The copy of the code is written first, so that a stored plan always has it.
    """
    for version in plan.code:
        write_copy(folder, version)
    document = {"format_version": FORMAT_VERSION} | _fields(plan)
    document["points"] = list(map(_fields, plan.points))
    document["code"] = list(map(_version_fields, plan.code))
    write_document(folder / MANIFEST, document)


def read_plan(folder: Path) -> Plan:
    """Return the stored plan of a run of any format, with the identities of its points."""
    document = read_document(folder / MANIFEST)
    try:
        document["points"] = [Point(**point) for point in document["points"]]
        document["code"] = list(map(_version_from, document.get("code", ())))
        plan = Plan(**document)
        for point in plan.points:
            counts = [*point.seeds, point.iterations - 1]
            if not (point.seeds and all(type(n) is int and 0 <= n < 2**63 for n in counts)):
                raise ValueError("its seeds or iterations are not whole numbers")
            if not (point.method and point.settings.M and point.solution().K.ndim == 2):
                raise ValueError("a point is incomplete")
        if not plan.jobs:
            raise ValueError("it has no jobs")
        plan = plan if plan.code else with_identities(plan)
        _check_identities(plan)
    except (TypeError, LookupError, ValueError, AttributeError, StopIteration) as error:
        raise InputError(
            f"{folder / MANIFEST}: the file is damaged ({first_line(error)})"
        ) from None
    return plan


def write_document(path: Path, document: dict[str, Any]) -> None:
    """Write a YAML file, replacing an earlier one in a single step."""
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(document, Dumper=dumper, sort_keys=False, default_flow_style=None, width=100)
    with replacing(path) as file:
        file.write(text.encode())


def read_document(path: Path) -> dict[str, Any]:
    """Return the contents of one of the run's YAML files, after checking its format version."""
    with about(path):
        try:
            document = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except yaml.YAMLError as error:
            raise InputError(f"the file is damaged ({first_line(error)})") from None
        check_version(document.pop("format_version", None) if isinstance(document, dict) else None)
    return dict(document)


def _check_identities(plan: Plan) -> None:
    """Refuse a plan that lacks an identity, or the record of a class."""
    for point in plan.points:
        expected = {"methods": set(point.methods), "metrics": set(point.metric_columns)}
        names = [{kind: _with_text(own) for kind, own in each.items()} for each in point.identities]
        if names != [expected] * len(plan.code):
            raise ValueError("a point lacks its identities")
        if not all(set(point.targets) <= version.targets.keys() for version in plan.code):
            raise ValueError("it lacks the record of a class")


def _with_text(identities: dict[str, Any]) -> set[str]:
    return {name for name, identity in identities.items() if isinstance(identity, str)}


def _checked(record: Record) -> Record:
    """Return a record, after checking that each field has the type that its class declares."""
    for field in dataclasses.fields(record):
        kind: Any = get_origin(field.type) or field.type
        if not isinstance(getattr(record, field.name), kind):
            raise ValueError(f"its {field.name} must be a {kind.__name__}")
    return record


def _version_from(stored: dict[str, Any]) -> CodeVersion:
    """Return a version of the code from its entry in run.yaml, after checking it."""
    targets = {name: _checked(Target(**own)) for name, own in stored.get("targets", {}).items()}
    files = {name: _checked(SourceFile(**own)) for name, own in stored.get("files", {}).items()}
    version = dataclasses.replace(_checked(CodeVersion(**stored)), targets=targets, files=files)
    for name in (*files, version.folder) if files else ():
        check_file_name(name)
    if version.contents or version.objects:
        raise ValueError("its code has unknown keys")
    if not all(set(target.files) <= files.keys() for target in targets.values()):
        raise ValueError("it lacks the record of a file")
    for first, last in (span for spans in version.rows.values() for span in spans):
        if not (type(first) is int and first >= 0 and (last is None or type(last) is int)):
            raise ValueError("a version of its code lists iterations that are not valid")
    return version


def _version_fields(version: CodeVersion) -> dict[str, Any]:
    fields = _fields(version)
    for key in fields.keys() & {"targets", "files"}:
        fields[key] = {name: _fields(each) for name, each in fields[key].items()}
    return fields


def _fields(instance: Any) -> dict[str, Any]:
    """Return the fields of a dataclass that differ from their defaults.

    `asdict` would copy them, and points that share a system should share it in the file.
    """
    values = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        has_factory = field.default_factory is not dataclasses.MISSING
        is_default = not value if has_factory else value == field.default
        if field.name in _STORED_EVEN_IF_EMPTY or not (is_default or field.name in _NOT_STORED):
            values[field.name] = value
    return values
