"""Systems by name or path: the built-in ones in conf/system, and users' files."""

import copy
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.errors import InputError, about, quote, unknown
from mnlqr_cli.model.description import KEYS, build_system
from mnlqr_cli.model.files import SUFFIXES, read_description
from mnlqr_cli.model.matrices import scalar
from mnlqr_cli.model.system import System

log = logging.getLogger(__name__)

MAX_NETWORK = 200

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries conf/ inside the package; a checkout keeps it beside the package.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"


def builtin_names() -> list[str]:
    return sorted(path.stem for path in (CONF / "system").glob("*.yaml"))


def is_system_file(name: str | Path) -> bool:
    """Whether a file has this name and describes a system, as one of notes on it would not."""
    try:
        return bool({"A", "generator"} & read_description(Path(name)).keys())
    except (InputError, OSError):
        return False


def load_system(source: str | Path, /, **changes: Any) -> System:
    """A built-in system or a system file, with `changes` to its keys, such as `R=10`."""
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
    """Build a system, which `generator: network` describes by its `size` alone.

    A key of `changes` may reach into a list, as `modes.0.variance` does.
    """
    description = copy.deepcopy(dict(description))
    if any(key.startswith("additive_") for key in changes):
        description |= {"additive_std": None, "additive_covariance": None}
    for key, value in changes.items():
        _assign(description, key, value)
    keys = {key: value for key, value in description.items() if value is not None}
    generator = keys.pop("generator", None)
    if generator is None:
        return build_system(keys)
    if generator != "network":
        raise unknown("generator", str(generator), ["network"])
    size = scalar(keys.pop("size", None), "size")
    if size not in range(2, MAX_NETWORK + 1):
        raise InputError(f"size must be a whole number from 2 to {MAX_NETWORK}")
    return build_system(_network(int(size)) | keys)


def _assign(description: dict[str, Any], key: str, value: Any) -> None:
    *path, last = [int(part) if part.isdecimal() else part for part in key.split(".")]
    node: Any = description
    try:
        for part in path:
            node = node[part]
        node[last] = value
    except (LookupError, TypeError, ValueError):
        raise InputError(f"there is no entry {quote(key)} to change") from None


def _network(size: int) -> dict[str, Any]:
    """Diffusion along a line of leaky nodes, with an input at every other one.

    The links fall into four groups, each of which has a noisy conductance.
    """
    links = np.diff(np.eye(size), axis=0)
    groups = [links[first::4].T @ links[first::4] for first in range(min(4, size - 1))]
    B = np.eye(size)[:, ::2]
    return {
        "A": 0.9 * np.eye(size) - 0.25 * links.T @ links,
        "B": B,
        "modes": [{"A": -group, "variance": 0.01} for group in groups]
        + [{"B": B, "variance": 0.1}],
    }
