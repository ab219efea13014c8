"""What the tidy table's column `result` holds: one method under one config."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.experiments.store.folders import Run
from mnlqr_cli.experiments.store.plan import Point

PLANT = "the plant's numbers"  # a key that tells systems of the same name apart
DECIMALS = 9  # of those: a derived K0 differs beyond them from machine to machine


class Plant(NamedTuple):
    digest: str
    K0: Array
    start: dict[str, float]  # K0's scores

    @classmethod
    def of(cls, point: Point) -> "Plant":
        system = point.true_system()
        assert system.K0 is not None
        parts = [system.terms, system.probabilities, system.cost.H, system.K0]
        parts += [system.additive_covariance, point.system.get("sensor_std", 0)]
        numbers = np.concatenate(list(map(np.ravel, parts))).round(DECIMALS) + 0.0
        digest = hashlib.sha256(numbers.tobytes() + f"{system.noise}{system.degrees}".encode())
        scores = score_gain(system, point.solution(), system.K0)._asdict()
        start = {name: float(value) for name, value in scores.items()}
        return cls(
            digest.hexdigest(), system.K0, start | {"unstable": start["spectral_radius"] >= 1}
        )


class Origin(NamedTuple):
    """A point of a run."""

    run: Run
    point: Point
    plant: Plant
    unfinished: list[Point]  # of its run

    def config(self, method: str) -> str:
        """All that a seed's rows depend on, and how they are tuned."""
        point, plan = self.point, self.run.plan
        steering = point.methods[point.method] if point.settings.on_policy else None
        classes = [point.methods[method], steering or {}, point.simulator]
        sources = [plan.versions.get(f"source of {each.get('_target_')}") for each in classes]
        settings = point.settings, point.tuning, point.iterations, plan.tune
        return repr((self.plant.digest, method, classes, sources, settings))

    def awaits(self, keys: Collection[str]) -> bool:
        """Whether a point is unfinished that differs from this one in those keys alone."""
        own = without(self.point.swept, keys)
        return any(without(point.swept, keys) == own for point in self.unfinished)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    method: str
    keys: dict[str, Any]  # every setting, by its config key
    origins: list[Origin]  # more than one, where runs were joined or a key was pooled
    joined_over: tuple[str, ...] = ()  # the pooled and the tuned keys
    is_tuned: bool = False  # If so, it has the odd seeds alone.
    tuned: dict[str, Any] = field(default_factory=dict)  # the values that the even seeds chose
    at_edge: Sequence[str] = ()  # the keys whose value is the least or the largest that was tried

    @classmethod
    def of(cls, origin: Origin, method: str) -> "Result":
        point = origin.point
        swept = {
            key: None if value != value else value for key, value in point.swept.items()
        }  # NaN
        groups = {
            "system": point.system_changes,
            "simulator": point.simulator,
            "data": point.data,
            "tuning": {key: value for key, value in point.tuning.items() if key != "theta0"},
            "method": point.methods[method],
        }
        flat = {f"{group}.{key}": v for group, own in groups.items() for key, v in own.items()}
        name = method
        if method != point.method:  # The swept options are those of the method that steers.
            swept |= {key: flat.get(key) for key in swept if key.startswith("method.")}
            name += f" on {point.method}'s data" if point.settings.on_policy else ""
        keys = swept | {key: value for key, value in flat.items() if key not in swept}
        keys |= {"system": point.system_name, "simulator": point.simulator_name or "linear"}
        keys |= {"method": name, "iterations": point.iterations, PLANT: origin.plant.digest}
        return cls(method, {k: v for k, v in keys.items() if "._target_" not in k}, [origin])

    def joined(self, others: Iterable["Result"], keys: Collection[str] = ()) -> "Result":
        """It keeps the settings on which all agree, less the pooled `keys`."""
        members = [self, *others]
        shared = {
            key: value
            for key, value in self.keys.items()
            if key not in keys and all(each.keys.get(key, value) == value for each in members)
        }
        origins = [origin for each in members for origin in each.origins]
        return replace(self, keys=shared, origins=origins, joined_over=tuple(keys))

    @property
    def point(self) -> Point:
        return self.origins[0].point

    @property
    def folder(self) -> Path:
        return self.origins[0].run.folder

    @property
    def tunable(self) -> list[str]:
        return self.origins[0].run.plan.tune

    @property
    def is_told(self) -> bool:
        return self.point.is_told(self.method)

    @property
    def planned_seeds(self) -> int:
        seeds = defaultdict(set)
        for origin in self.origins:
            seeds[len(self.origins) > 1 and origin.config(self.method)].update(origin.point.seeds)
        return sum(seed % 2 or not self.is_tuned for own in seeds.values() for seed in own)

    @property
    def is_provisional(self) -> bool:
        """Whether it was pooled or tuned over points that are not all finished."""
        return bool(self.joined_over) and any(o.awaits(self.joined_over) for o in self.origins)

    def start(self, metric: str) -> Array:
        """K0's score on each plant. It is NaN for a metric that K0 has not."""
        return np.array([origin.plant.start.get(metric, np.nan) for origin in self.origins], float)


def without(values: dict[str, Any], keys: Collection[str]) -> str:
    """The other entries, as a text that is equal where they are."""
    return repr(sorted((k, repr(v)) for k, v in values.items() if k not in keys and v is not None))
