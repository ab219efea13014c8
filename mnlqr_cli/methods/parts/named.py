"""The state of one part: a named tuple of arrays, kept in the learner's state under a prefix."""

from typing import Any, TypeVar

from mnlqr_cli.core.algebra.linalg import Array, choose
from mnlqr_cli.methods.base import State

Part = TypeVar("Part", bound=tuple[Any, ...])


def packed(prefix: str, part: Any) -> State:
    """Return the part as entries of a learner's state."""
    return {f"{prefix}/{name}": value for name, value in part._asdict().items()}


def unpacked(prefix: str, kind: Any, state: State) -> Any:
    """Return the named tuple of that kind which `packed` has stored."""
    return kind(*(state[f"{prefix}/{name}"] for name in kind._fields))


def of_seeds(part: Part, seeds: Array) -> Part:
    """Return the part with the rows of those seeds alone, which are indices in order."""
    if len(seeds) == len(part[0]):
        return part
    return type(part)(*(value[seeds] for value in part))


def with_seeds(part: Part, seeds: Array, new: Part) -> Part:
    """Return the part with `new` as the rows of those seeds. Its own arrays stay as they are."""
    if len(seeds) == len(part[0]):
        return new
    copies = [value.copy() for value in part]
    for copy, value in zip(copies, new, strict=True):
        copy[seeds] = value
    return type(part)(*copies)


def merged(is_new: Array, new: Part, old: Part) -> Part:
    """Return the new values for the seeds in the mask `is_new`, and the old ones for the others."""
    if is_new.all():
        return new
    return type(new)(*(choose(is_new, *pair) for pair in zip(new, old, strict=True)))
