"""Naming curves by what differs among them."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product, takewhile
from pathlib import Path, PurePath
from typing import Any

from mnlqr_cli.experiments.report.curves import Curve

_SHORT = {"tuning.beta0": "β₀", "tuning.theta0": "θ₀", "tuning.eta": "η", "data.mode": "data"}


def labels(curves: Sequence[Curve]) -> list[str]:
    settings = [settings_of(curve) for curve in curves]
    values: dict[tuple[str, Any], set[str]] = defaultdict(set)
    keys = {key for own in settings for key in own}
    for own, key in product(settings, keys):
        values[key, _context(key, own)].add(repr(own.get(key)))
    names = []
    for curve, own in zip(curves, settings, strict=True):
        steered = f" on {curve.point.method}'s data" if _rides_along(curve) else ""
        differing = [key for key in own if len(values[key, _context(key, own)]) > 1]
        shown = [f"{short_name(key)}={spell(own[key])}" for key in differing]
        names.append(", ".join([curve.method + steered, *shown]))
    return _told_apart(names, curves)


def by_system(curves: Sequence[Curve]) -> dict[str, dict[str, Curve]]:
    """For each system, its curves by their labels within it."""
    groups: dict[str, list[Curve]] = defaultdict(list)
    for curve in curves:
        groups[curve.point.system_name].append(curve)
    short = [Path(name).name for name in groups]
    return {
        name if short.count(brief) > 1 else brief: _by_label(group)
        for brief, (name, group) in zip(short, groups.items(), strict=True)
    }


def _by_label(curves: Sequence[Curve]) -> dict[str, Curve]:
    """No curve is lost, even if nothing tells two apart."""
    named: dict[str, Curve] = {}
    for label, curve in zip(labels(curves), curves, strict=True):
        named[f"{label} #{len(named) + 1}" if label in named else label] = curve
    return named


def short_name(key: str) -> str:
    return _SHORT.get(key) or key.partition(".")[2] or key


def settings_of(curve: Curve) -> dict[str, Any]:
    point = curve.point
    groups = {
        "system": point.system_changes,
        "data": point.data,
        "tuning": point.tuning | {"theta0": point.swept.get("tuning.theta0")},
        "method": point.methods[curve.method],
    }
    flat = {f"{group}.{key}": v for group, values in groups.items() for key, v in values.items()}
    flat = {key: value for key, value in flat.items() if key not in curve.tuned_keys}
    return {"system": Path(point.system_name).name} | flat


def _context(key: str, settings: dict[str, Any]) -> Any:
    """A difference in `key` is news only within this; beyond, it follows from method or mode."""
    if key.startswith(("method.", "tuning.")):
        return settings["method._target_"]
    if key == "data.mode":
        return settings["method._target_"].endswith(".PolicyGradient")  # It has but one mode.
    return settings["data.mode"] if key.startswith("data.") else None


def _rides_along(curve: Curve) -> bool:
    """Off-policy data are the same whoever steers; others are not."""
    return curve.method != curve.point.method and curve.point.settings.on_policy


def _told_apart(names: list[str], curves: Sequence[Curve]) -> list[str]:
    """Where the settings agree, add the swept values, and then the folder."""
    for details in (
        [
            [
                f"{key}={spell(value)}"
                for key, value in c.point.swept.items()
                if key not in ("method", *c.tuned_keys)
            ]
            for c in curves
        ],
        [[name] for name in own_parts([c.folder.resolve() for c in curves])],
    ):
        groups: dict[str, list[list[str]]] = {}
        for name, detail in zip(names, details, strict=True):
            groups.setdefault(name, []).append(detail)
        names = [
            ", ".join(
                [name, *(item for item in detail if any(item not in d for d in groups[name]))]
            )
            for name, detail in zip(names, details, strict=True)
        ]
    return names


def own_parts(folders: Sequence[PurePath]) -> list[str]:
    """Each without what all of them start with. On different drives, that is nothing."""
    levels = zip(*(folder.parts for folder in folders), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    return [str(type(folder)(*folder.parts[shared:])) for folder in folders]


def spell(value: Any) -> str:
    text = f"{value:.12g}" if isinstance(value, float) else str(value)
    return text.lower() if isinstance(value, bool) else text
