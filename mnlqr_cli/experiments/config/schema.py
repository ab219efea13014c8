"""The type and the range of every config key, whatever its source. conf/ has the defaults."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from mnlqr_cli.core.data.exploration import BUILT_IN as EXPLORATIONS
from mnlqr_cli.core.data.settings import DISTRIBUTIONS, GROWTHS, MODES, OPTIONAL_KEYS, DataSettings
from mnlqr_cli.errors import InputError, quote, unknown

MAX_SEEDS = 1_000_000
GROUPS = ("system", "simulator", "data", "method", "tuning", "experiment")
OPEN_GROUPS = ("method", "simulator")  # Their keys are the options of a class.
GRIDS = ("sweep", "cases")
KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "a mapping of keys to values",
}


class Key(NamedTuple):
    """The type of a config key, its range, and whether it may be null."""

    kind: type  # `object` for a key that its own reader checks
    low: float = -math.inf
    high: float = math.inf
    optional: bool = False


KEYS = {
    "system": Key(dict),
    "simulator": Key(dict),
    "data": Key(dict),
    "data.mode": Key(str),
    "data.M": Key(int, 1, 10**9),
    "data.T": Key(int, 1, 10**9),
    "data.r_x": Key(float, 0, 1e15),
    "data.r_nu": Key(float, 0, 1e15),
    "data.r_U": Key(float, 0, 1e15),
    "data.distribution": Key(str, optional=True),
    "data.exploration": Key(str, optional=True),
    "data.priming": Key(int, 0, 10**9),
    "data.priming_std": Key(float, 0, 1e15),
    "data.growth": Key(str),
    "data.explore_std": Key(float, 0, 1e15),
    "data.decay": Key(float, 0, 100),
    "tuning": Key(dict),
    "tuning.beta0": Key(float, 1e-100, 1e100),
    "tuning.theta0": Key(object, optional=True),
    "tuning.eta": Key(float, 1e-100, 1e100),
    "method": Key(dict),
    "observers": Key(object, optional=True),
    "metrics": Key(object, optional=True),
    "iterations": Key(int, 1, 10**8),
    "seed": Key(object),
    "output_dir": Key(str, optional=True),
    "threads": Key(int, 1, 1024, optional=True),
    "seeds_per_job": Key(int, 1, MAX_SEEDS, optional=True),
    "tune": Key(object, optional=True),
    "sweep": Key(list, optional=True),
    "cases": Key(list, optional=True),
}


def typed(key: str, value: Any, kind: type) -> Any:
    """Return `value` as the type `kind`, and refuse it if the conversion would lose anything.

    For example, 1e4 is a whole number, but 1.5 and true are not.
    """
    converted = value
    with suppress(ValueError, OverflowError):
        if kind in (int, float) and isinstance(value, str):  # as from ${oc.env:...}
            converted = int(value) if value.isdecimal() else float(value)
        if kind is float and (type(converted) is int or isinstance(converted, float)):
            converted = float(converted)
        if kind is int and isinstance(converted, float) and converted.is_integer():
            converted = int(converted)
        if kind is str and type(value) in (int, float):
            converted = str(value)
    if kind is not object and type(converted) is not kind:
        raise InputError(f"{key} must be {KINDS[kind]}, but is {quote(value)}")
    return converted


def checked(key: str, value: Any) -> Any:
    """Return the value of a key in its proper type, and refuse one outside the key's range."""
    kind, low, high, optional = KEYS[key]
    if value is None and optional:
        return None
    value = typed(key, value, kind)
    if kind in (int, float) and not low <= value <= high:
        allowed = "above 0 and finite" if 0 < low < 1 else f"from {low} to {high:,.0f}"
        raise InputError(f"{key} must be {allowed}, but is {quote(value)}")
    return value


def check_names(config: Mapping[str, Any]) -> None:
    """Refuse a config that holds an unknown key."""
    names = [str(name) for name in config]
    for group in ("data", "tuning"):
        names += [f"{group}.{name}" for name in checked(group, config[group])]
    for name in names:
        if name not in KEYS:
            raise unknown("key", name, KEYS)


def checked_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return a config with every value checked and converted to its type."""
    check_names(config)
    mode = checked("data.mode", config["data"].get("mode"))
    if mode not in MODES:
        raise unknown("data.mode", mode, MODES)
    own = [f"data.{key}" for key in ("mode", *MODES[mode].keys)]
    foreign = [key for key in KEYS if key.startswith("data.") and key not in own]
    for key in foreign:
        if key.removeprefix("data.") in config["data"]:
            raise InputError(
                f"{key} is not a key of data.mode={mode}: leave it out. If it comes from the file "
                f"of another mode, write data={mode} in place of data.mode={mode}"
            )

    result: dict[str, Any] = {}
    for key in (key for key in KEYS if key not in foreign):
        group, _, name = key.rpartition(".")
        source, target = (config[group], result[group]) if group else (config, result)
        target[name] = checked(key, source.get(name))
    for key, default in OPTIONAL_KEYS.items():  # Older files do not have these keys.
        if result["data"].get(key) in (None, default):
            result["data"].pop(key, None)
    data = DataSettings(**result["data"])
    if data.distribution not in DISTRIBUTIONS:
        raise unknown("data.distribution", data.distribution, DISTRIBUTIONS)
    if data.exploration not in (None, *EXPLORATIONS) and not data.exploration_function:
        wrong = unknown("data.exploration", str(data.exploration), EXPLORATIONS)
        raise InputError(f"{wrong} (or give MODULE.FUNCTION)")
    if data.growth not in GROWTHS:
        raise unknown("data.growth", data.growth, GROWTHS)
    data.check_size(result["iterations"])
    return result


def names_in(key: str, value: Any) -> list[str]:
    """Return a key's value, one name or several, as a list without repeats."""
    names = [value] if isinstance(value, str) else value or []
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError(f'{key} must be a list of names, as in "{key}=[A,B]", not {quote(value)}')
    return list(dict.fromkeys(names))


def check_seeds(seeds: Any) -> list[int]:
    """Return one seed or several as a sorted list without repeats."""
    seeds = seeds if isinstance(seeds, list) else [seeds]
    if not seeds or not all(type(seed) is int and 0 <= seed < 2**63 for seed in seeds):
        raise InputError('seed must be whole numbers from 0 up, such as seed=3 or "seed=range(25)"')
    return sorted(set(seeds))
