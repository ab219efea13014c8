"""What a number in the tidy table's column `result` stands for: one method under one config."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.origins import Origin
from mnlqr_cli.experiments.store.faults import MIXES_SEEDS
from mnlqr_cli.experiments.store.identity import dotted
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.methods.revisions import ADDED_OPTIONS


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """One method under one config, with the stored rows that belong to it."""

    method: str
    keys: dict[str, Any]  # every setting by its config key, for names and axes
    origins: list[Origin]  # more than one, where runs were joined or a key was pooled
    tunable: tuple[str, ...] = ()  # the keys that its run tunes, as far as they bear on it
    metrics: Collection[str] = ()  # the columns in use, whose code counts as a part of it
    joined_over: tuple[str, ...] = ()  # the pooled and the tuned keys
    pooled_values: frozenset[str] = frozenset()  # each as a text
    has_odd_seeds_only: bool = False
    tuned: dict[str, Any] = field(default_factory=dict)  # the values that the even seeds chose
    tuned_by: str = ""  # the metric that chose them
    at_edge: Sequence[str] = ()  # the keys whose value is the least or the largest that was tried

    @classmethod
    def of(cls, origin: Origin, method: str) -> "Result":
        """Return the result of one method of an origin."""
        plan = origin.run.plan
        point = origin.point
        return cls(
            method, keys_of(plan, point, method), [origin], tunable_keys(plan, point, method)
        )

    @property
    def point(self) -> Point:
        return self.origins[0].point

    @property
    def folder(self) -> Path:
        return self.origins[0].run.folder

    @property
    def is_observer(self) -> bool:
        return self.method != self.point.method

    @property
    def is_told(self) -> bool:
        """Whether the method was given the true system, or its modes."""
        return any(self.method in origin.point.told for origin in self.origins)

    @property
    def is_tuned(self) -> bool:
        """Whether the result is shown as a part of a run that tunes."""
        return self.has_odd_seeds_only and any(origin.run.plan.tune for origin in self.origins)

    @property
    def faults(self) -> set[str]:
        return {fault for origin in self.origins for fault in origin.faults(self.method)}

    @property
    def is_ranked(self) -> bool:
        """Whether the result competes: it was told nothing, and its seeds are independent."""
        return not self.is_told and MIXES_SEEDS not in self.faults

    @property
    def revisions(self) -> tuple[int, ...]:
        return self.origins[0].revisions(self.method)

    @property
    def versions(self) -> tuple[int, ...]:
        """The versions of the code that made the result, counted from 1.

        This is empty unless the code changed during its run.
        """
        for origin in self.origins:
            if changed := origin.changed_targets(self.method, self.metrics):
                return origin.version_numbers(changed)
        return ()

    @property
    def planned_seeds(self) -> int:
        """How many seeds the result has when its runs are finished."""
        seeds = defaultdict(set)
        for origin in self.origins:
            seeds[origin.identity(self.method)].update(origin.seeds)
        is_odd_only = self.has_odd_seeds_only
        return sum(seed % 2 or not is_odd_only for own in seeds.values() for seed in own)

    @property
    def is_provisional(self) -> bool:
        """Whether the result was pooled or tuned over points that are not all finished."""
        return bool(self.joined_over) and any(o.awaits(self.joined_over) for o in self.origins)

    def metric_identity(self, column: str) -> str:
        """Return the identity of a column, or "" if it is no metric of the result's runs."""
        return max(origin.metric_identity(column) for origin in self.origins)

    def swept_value(self, key: str) -> Any:
        """Return the value that a sweep of that key has set.

        For an observer, `method.*` means the option of the method that steers.
        """
        if self.is_observer and key.startswith("method."):
            key = key.replace("method.", "method.steering.", 1)
        return self.keys.get(key)

    def start(self, metric: str) -> Array:
        """Return K0's score on each plant, or NaN for a metric that K0 does not have."""
        starts = {origin.identity(self.method): origin.start for origin in self.origins}
        return np.sort([start.scores.get(metric, np.nan) * 1.0 for start in starts.values()])


class Tidy(NamedTuple):
    """The tidy table, whose columns reading.py lists, and the result that each number means."""

    rows: pd.DataFrame
    results: dict[int, Result]

    def renumbered(self, numbers: dict[int, int], results: dict[int, Result]) -> "Tidy":
        """Return the table with new numbers for its results, without those that get none."""
        rows = self.rows[self.rows.result.isin(numbers)]
        rows = rows.assign(result=rows.result.map(numbers))
        return Tidy(
            rows, {number: results[number] for number in sorted(rows.result.unique().tolist())}
        )


def shared_keys(results: Sequence[Result], but: Collection[str]) -> dict[str, Any]:
    """Return the settings on which all results that have them agree."""
    firsts = {key: value for result in reversed(results) for key, value in result.keys.items()}
    order = dict.fromkeys(key for result in results for key in result.keys)
    return {
        key: firsts[key]
        for key in order
        if key not in but
        and all(each.keys.get(key, firsts[key]) == firsts[key] for each in results)
    }


def tunable_keys(plan: Plan, point: Point, method: str) -> tuple[str, ...]:
    """Return the keys that the plan tunes, as far as they bear on that method at that point."""
    return tuple(sorted(key for key in plan.tune if _bears_on(key, point, method)))


def keys_of(plan: Plan, point: Point, method: str) -> dict[str, Any]:
    """Return every setting of that method at that point, by its config key."""
    config = point.methods[method]
    added = ADDED_OPTIONS.get(str(config["_target_"]), {})
    groups = {
        "system": point.system_changes,
        "simulator": point.simulator,
        "data": point.data,
        "tuning": {key: value for key, value in point.tuning.items() if key != "theta0"},
        "method": config | {key: value for key, value in added.items() if key not in config},
    }
    flat = {f"{group}.{key}": v for group, own in groups.items() for key, v in own.items()}
    swept = {key: None if value != value else value for key, value in point.swept.items()}  # NaN
    name = method
    for key in swept:
        # The swept options are those of the method that steers, and only if its class has them.
        is_of_another = key.startswith("method.") and method != point.method
        is_lacking = key.startswith(("method.", "simulator.")) and _option(key) not in flat
        if is_of_another or is_lacking:
            swept[key] = flat.get(key)
    if method != point.method and point.settings.on_policy:
        name += f" on {point.method}'s data"
        flat |= dotted("method.steering", point.methods[point.method])
    keys = _in_typed_order(flat | swept, list(swept), plan.overrides)
    keys |= {"system": point.system_name, "simulator": point.simulator_name or "linear"}
    keys |= {"method": name, "iterations": point.iterations}
    return {key: value for key, value in keys.items() if "._target_" not in key}


def _in_typed_order(
    values: dict[str, Any], swept: list[str], overrides: list[str]
) -> dict[str, Any]:
    """Return the values with their keys in the order in which they were typed.

    A sweep that is split over several runs then has the same order as the whole sweep.
    """
    typed = [text.partition("=")[0].lstrip("+") for text in overrides]
    is_reordered = [key for key in typed if key in swept] != [key for key in swept if key in typed]
    first = swept if is_reordered else [*(key for key in swept if key not in typed), *typed]
    return {key: values[key] for key in first if key in values} | values


def _option(key: str) -> str:
    """Return the option to which a key belongs, as method.steps for method.steps.0."""
    return ".".join(key.split(".")[:2])


def _bears_on(key: str, point: Point, method: str) -> bool:
    """Return whether a key can change the rows of that method at that point."""
    if not key.startswith("method."):
        return True
    has_option = key.split(".")[1] in point.methods[point.method]
    return has_option and (method == point.method or point.settings.on_policy)
