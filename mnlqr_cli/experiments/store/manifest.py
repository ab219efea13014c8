"""run.yaml: a run's plan on disk."""

import dataclasses
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from mnlqr_cli import __version__
from mnlqr_cli.errors import InputError, about, first_line
from mnlqr_cli.experiments.store import FIRST_VERSION, FORMAT_VERSION, ONLINE_VERSION, check_version
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.support.files.atomic import replacing

MANIFEST = "run.yaml"
# The first version has none of these keys.
_LEFT_OUT_IF_EMPTY = {"tune", "told", "simulator_name", "simulator", "metrics"}
_NEW_ENTRIES = {"sensor_std", "degrees", "distribution"}  # of `system` and `data`, in version 3
_PACKAGES = ("numpy", "scipy", "numba", "llvmlite", "cvxpy", "pyarrow", "hydra-core")


def current_versions() -> dict[str, str]:
    versions = {"mnlqr": __version__, "python": platform.python_version()}
    return versions | {package: metadata.version(package) for package in _PACKAGES}


def write_plan(folder: Path, plan: Plan) -> None:
    points = list(map(_fields, plan.points))
    document = {"format_version": _oldest_version(plan, points)} | _fields(plan)
    document |= {"versions": plan.versions or current_versions(), "points": points}
    write_document(folder / MANIFEST, document)


def read_plan(folder: Path) -> Plan:
    document = read_document(folder / MANIFEST)
    try:
        document["points"] = [Point(**point) for point in document["points"]]
        plan = Plan(**document)
        for point in plan.points:
            counts = [*point.seeds, point.iterations - 1]
            if not (point.seeds and all(type(n) is int and 0 <= n < 2**63 for n in counts)):
                raise ValueError("its seeds or iterations are no whole numbers")
            if not (point.method and point.settings.M and point.solution().K.ndim == 2):
                raise ValueError("a point is incomplete")
        if not plan.jobs:
            raise ValueError("it has no jobs")
    except (TypeError, KeyError, ValueError, StopIteration) as error:
        raise InputError(
            f"{folder / MANIFEST}: the file is damaged ({first_line(error)})"
        ) from None
    return plan


def write_document(path: Path, document: dict[str, Any]) -> None:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    text = yaml.dump(document, Dumper=dumper, sort_keys=False, default_flow_style=None, width=100)
    with replacing(path) as file:
        file.write(text.encode())


def read_document(path: Path) -> dict[str, Any]:
    """A YAML file of ours, less its format version."""
    with about(path):
        try:
            document = yaml.load(path.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        except yaml.YAMLError as error:
            raise InputError(f"the file is damaged ({first_line(error)})") from None
        check_version(document.pop("format_version", None) if isinstance(document, dict) else None)
    return dict(document)


def _oldest_version(plan: Plan, points: list[dict[str, Any]]) -> int:
    keys = {key for point in points for key in (*point, *point["system"], *point["data"])}
    if keys & (_LEFT_OUT_IF_EMPTY | _NEW_ENTRIES):
        return FORMAT_VERSION
    return ONLINE_VERSION if "priming" in keys or plan.tune else FIRST_VERSION


def _fields(instance: Any) -> dict[str, Any]:
    """Not `asdict`, which copies: points that share a system should share it in the file."""
    values = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    return {key: v for key, v in values.items() if v or key not in _LEFT_OUT_IF_EMPTY}
