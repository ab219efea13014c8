"""The identity of a result: a checksum of all that the rows of a seed depend on.

It covers the plant, the simulator, the data, the tuning, and the method with its options and its
code. On-policy data also depend on the method that steers them. It leaves out what changes no row:
the seeds, the number of iterations, threads, the launcher, paths and names.

A metric has an identity of its own, so runs that differ only in their metrics can be joined.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.scores.gains import START_SUBOPTIMALITY
from mnlqr_cli.experiments.store.code import CodeVersion, Target
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.revisions import ADDED_OPTIONS

# The entries of `inputs_of` that are no config keys. No option has a space in its name.
PLANT = "the plant"
METHOD_CODE = "the method's code"
SIMULATOR_CODE = "the simulator's code"
STEERING_CODE = "the steering method's code"
EXPLORATION_CODE = "the exploration's code"
CODE_KEYS = (METHOD_CODE, SIMULATOR_CODE, STEERING_CODE, EXPLORATION_CODE)


def as_text(value: Any) -> str:
    """Return plain values as a text that changes with any number, but is the same for 1 and 1.0."""
    return json.dumps(_canonical(value), sort_keys=True)


def digest(value: Any) -> str:
    """Return a checksum of plain values."""
    return hashlib.sha256(as_text(value).encode()).hexdigest()[:16]


def plant_identity(
    description: Mapping[str, Any], is_K0_derived: bool, continuous: Array | None = None
) -> str:
    """Return the checksum of a system, as `describe` gives it.

    What the package derives may differ in its last digits between machines. So it counts by what it
    was derived from: a default K0 by its rule, and a sampled [A, B] by the `continuous` one.
    """
    given = {key: value for key, value in description.items() if key != "theta0"}
    if is_K0_derived and any(map(any, given["K0"])):  # A K0 of zero is exact.
        given["K0"] = f"the optimal gain, shrunk to a suboptimality of {START_SUBOPTIMALITY}"
    if continuous is not None:
        given |= {"A": "sampled", "B": "sampled", "continuous": continuous.tolist()}
    return digest(given)


def inputs_of(point: Point, method: str, code: CodeVersion) -> dict[str, Any]:
    """Return all that a method's rows depend on at a point, by config key where there is one."""
    inputs: dict[str, Any] = {PLANT: point.plant}
    inputs |= dotted("data", point.data) | dotted("tuning", point.tuning)
    inputs |= _of_class("method", METHOD_CODE, point.methods[method], code)
    if point.simulator:
        inputs |= _of_class("simulator", SIMULATOR_CODE, point.simulator, code)
    if function := point.settings.exploration_function:
        inputs[EXPLORATION_CODE] = _of_code(function, code)
    if method != point.method and point.settings.on_policy:
        inputs |= _of_class("steering", STEERING_CODE, point.methods[point.method], code)
    return inputs


def identified(point: Point, versions: Sequence[CodeVersion]) -> Point:
    """Return the point with its methods' and metrics' identities, for each version of the code."""
    columns = dict(zip(point.metric_columns, point.metrics, strict=True))
    identities = [
        {
            "methods": {name: digest(inputs_of(point, name, code)) for name in point.methods},
            "metrics": {column: _of_code(name, code) for column, name in columns.items()},
        }
        for code in versions
    ]
    return replace(point, identities=identities)


def _of_class(
    group: str, code_key: str, config: Mapping[str, Any], code: CodeVersion
) -> dict[str, Any]:
    """Return the options and the code of a method or a simulator, by config key."""
    target = str(config["_target_"])
    neutral = ADDED_OPTIONS.get(target, {})
    options = {
        key: value
        for key, value in config.items()
        if key != "_target_" and not (key in neutral and value == neutral[key])
    }
    return dotted(group, options) | {code_key: _of_code(target, code)}


def _of_code(target: str, code: CodeVersion) -> str:
    return digest([target, code.targets.get(target, Target()).mark])


def dotted(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return nested values as one mapping with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        name = f"{prefix}.{key}"
        flat |= dotted(name, value) if isinstance(value, Mapping) and value else {name: value}
    return flat


def _canonical(value: Any) -> Any:
    """Return a value in plain types, with each whole float as an integer."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, list | tuple):
        return list(map(_canonical, value))
    if isinstance(value, Mapping):
        return {str(key): _canonical(entry) for key, entry in value.items()}
    return value if value is None or isinstance(value, str | int) else str(value)
