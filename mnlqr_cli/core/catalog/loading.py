"""Systems by name or path: the built-in ones in conf/system, and users' files."""

from __future__ import annotations  # It keeps the signatures short in `help`.

import copy
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mnlqr_cli.core.catalog.files import SUFFIXES, read_description
from mnlqr_cli.core.catalog.generators import GENERATORS
from mnlqr_cli.core.systems.description import KEYS, build_system
from mnlqr_cli.core.systems.matrices import scalar
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError, about, quote, unknown

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).resolve().parents[2]
# A wheel carries conf/ inside the package; a checkout keeps it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def builtin_names() -> list[str]:
    """Return the names of the built-in systems."""
    return sorted(path.stem for path in (CONF / "system").glob("*.yaml"))


def is_system_file(name: str | Path) -> bool:
    """Return whether a file of this name describes a system. A file of notes would not."""
    try:
        return bool({"A", "generator"} & read_description(Path(name)).keys())
    except (InputError, OSError):
        return False


def load_system(source: str | Path, /, **changes: Any) -> System:
    """Return a built-in system, or the one that a file describes.

    Parameters
    ----------
    source : str or Path
        A built-in name, such as "satellite", or a YAML, JSON, .npz or .mat file.
    **changes
        New values for its keys, which are the keywords of `make_system`. A key may reach into a
        list, as "modes.0.variance" does. The system "random" also has `seed`, `states` and
        `inputs`, and "network" has `size`.

    Returns
    -------
    System
        The checked matrices.

    Raises
    ------
    InputError
        If there is no such system, or a key or a matrix is wrong.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.load_system("satellite", R=10).cost.R
    array([[10.]])
    """
    path = Path(source).expanduser()
    if source in builtin_names() and is_system_file(path):
        log.info(f"Using the file {source} in place of the built-in system.")
    elif source in builtin_names():
        path = CONF / "system" / f"{source}.yaml"
    elif not os.path.lexists(path) and len(path.parts) <= 1 and path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{unknown('system', str(source), builtin_names())} (or give a file)")
    with about(source):
        return expand(read_description(path, (*KEYS, "generator", "size")), changes)


def expand(description: Mapping[str, Any], changes: Mapping[str, Any]) -> System:
    """Return the system of a description, in which a `generator` may stand for the matrices.

    A key of `changes` may reach into a list, as `modes.0.variance` does.
    """
    description = copy.deepcopy(dict(description))
    if any(key.startswith("additive_") for key in changes):
        description |= {"additive_std": None, "additive_covariance": None}
    for key, value in changes.items():
        _assign(description, key, value)
    keys = {key: value for key, value in description.items() if value is not None}
    name = keys.pop("generator", None)
    if name is None:
        return build_system(keys)
    if str(name) not in GENERATORS:
        raise unknown("generator", str(name), GENERATORS)
    function, ranges = GENERATORS[name]
    for key in keys:
        if key not in (*KEYS, *ranges):
            raise unknown("key", str(key), (*ranges, *KEYS))
    numbers = {key: scalar(keys.pop(key, None), key) for key in ranges}
    for key, allowed in ranges.items():
        if not numbers[key].is_integer() or int(numbers[key]) not in allowed:
            raise InputError(f"{key} must be a whole number from {allowed[0]} to {allowed[-1]}")
    return build_system(function(**{key: int(value) for key, value in numbers.items()}) | keys)


def _assign(description: dict[str, Any], key: str, value: Any) -> None:
    """Set the entry of the description that a dotted key names."""
    *path, last = [int(part) if part.isdecimal() else part for part in key.split(".")]
    node: Any = description
    try:
        for part in path:
            node = node[part]
        node[last] = value
    except (LookupError, TypeError, ValueError):
        raise InputError(f"there is no entry {quote(key)} to change") from None
