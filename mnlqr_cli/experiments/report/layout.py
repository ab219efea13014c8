"""Where each curve stands in a table or a figure, and with which others it is compared."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mnlqr_cli.errors import unknown
from mnlqr_cli.experiments.report.curves import Curve
from mnlqr_cli.experiments.report.labels import by_system, own_parts, settings_of, short_name, spell

_GROUPS = ("system", "data", "iterations")  # which name a setting more briefly than other keys do


@dataclass(frozen=True, eq=False)
class Entry:
    curve: Curve
    method: str  # with the options in which it differs from itself elsewhere
    setting: dict[str, str]  # what it met, as far as that differs: its competitors have the same
    values: dict[str, Any]  # of every key

    @property
    def is_told_modes(self) -> bool:
        return self.curve.point.is_told(self.curve.method)


def entries_of(curves: Sequence[Curve], axes: Sequence[str] = ()) -> list[Entry]:
    """`axes` are keys that the layout shows by themselves, and that no method's name repeats."""
    systems = {id(c): name for name, own in by_system(curves).items() for c in own.values()}
    folders = own_parts([curve.folder.resolve() for curve in curves])
    values = [_values(c, systems[id(c)], f) for c, f in zip(curves, folders, strict=True)]
    keys = list(dict.fromkeys(key for own in values for key in own))
    for key in axes:
        if key not in keys:
            swept = [key for curve in curves for key in curve.point.swept if key in keys]
            raise unknown("key", key, dict.fromkeys(["system", "method", *swept]))

    # Take keys for as long as they tell curves apart that the earlier ones do not.
    chosen = list(dict.fromkeys(["method", "system", *axes]))
    for key in sorted(keys, key=lambda key: (key not in _GROUPS, key == "folder")):
        if _count(values, [*chosen, key]) > _count(values, chosen):
            chosen.append(key)
    options = [key for key in chosen if _is_option(key) and key not in axes]
    setting = [key for key in chosen if key not in ("method", "folder", *options)]
    options += ["folder"] if "folder" in chosen else []

    entries: list[Entry] = []
    seen = set()
    for curve, own in zip(curves, values, strict=True):
        alike = [other for other in values if other["method"] == own["method"]]
        named = [phrase(key, own.get(key)) for key in options if _count(alike, [key]) > 1]
        method, met = (
            ", ".join([own["method"], *named]),
            {k: phrase(k, own.get(k)) for k in setting},
        )
        if (method, repr(met)) in seen:  # No curve is lost, even if nothing tells two apart.
            method += f" #{len(entries) + 1}"
        seen.add((method, repr(met)))
        entries.append(Entry(curve, method, met, own))
    return entries


def rivals_of(entry: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """Those that met the same setting. A method that lacks an option meets all its values."""

    def is_alike(other: Entry) -> bool:
        return all(
            text == other.setting[key] or (_is_option(key) and "" in (text, other.setting[key]))
            for key, text in entry.setting.items()
        )

    return list(filter(is_alike, entries))


def phrase(key: str, value: Any) -> str:
    if value is None:
        return ""
    return (
        spell(value)
        if key in ("system", "method", "data", "folder")
        else f"{short_name(key)}={spell(value)}"
    )


def _is_option(key: str) -> bool:
    return key.startswith(("method.", "tuning"))


def _values(curve: Curve, system: str, folder: str) -> dict[str, Any]:
    point = curve.point
    swept = {
        key: None if isinstance(value, float) and math.isnan(value) else value
        for key, value in point.swept.items()
        if key not in curve.tuned_keys
    }
    settings = {
        k: v for k, v in settings_of(curve).items() if k not in swept and k != "method._target_"
    }
    method = curve.method
    if method != point.method:  # The swept options are those of the method that steers.
        own = point.methods[method]
        swept |= {k: own.get(k.partition(".")[2]) for k in swept if k.startswith("method.")}
        method += f" on {point.method}'s data" if point.settings.on_policy else ""
    fixed = {"system": system, "method": method, "iterations": point.iterations}
    return swept | settings | fixed | {"folder": folder}


def _count(values: Sequence[dict[str, Any]], keys: Sequence[str]) -> int:
    return len({repr([own.get(key) for key in keys]) for own in values})
