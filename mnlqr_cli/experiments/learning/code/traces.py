"""Undoing what a trial has done to the user's own variables, such as a list of the batches seen."""

import copy
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mnlqr_cli.experiments.learning.code.memory import contents_of, is_users, used_globals

MAX_OBJECTS = 100_000  # Looking at so many takes a tenth of a second.
MAX_ARRAY_BYTES = 10_000_000  # A larger array is taken for a table that is only read.

Undo = Callable[[], object]


@contextmanager
def without_traces(definitions: Iterable[object]) -> Iterator[None]:
    """Put back the global generators, and the variables that the definitions can reach."""
    undos: list[Undo] = [
        partial(np.random.set_state, np.random.get_state()),
        partial(random.setstate, random.getstate()),
    ]
    waiting = deque(definitions)
    seen: dict[int, object] = {}
    while waiting and len(seen) < MAX_OBJECTS:
        value = waiting.popleft()
        if id(value) not in seen:
            seen[id(value)] = value  # It is kept, so that no id is used twice.
            undos += _undos(value)
            waiting += _parts(value)
    try:
        yield
    finally:
        for undo in undos:
            undo()


def _parts(value: Any) -> Iterable[Any]:
    """Return the objects that the user's code can reach through this one."""
    if isinstance(value, FunctionType) and is_users(value):
        own = [*used_globals(value).values(), *(value.__closure__ or ())]
        return [*own, value.__defaults__, vars(value)]
    if isinstance(value, CellType):
        return [contents_of(value)]
    if isinstance(value, type):
        own = [m for name, m in vars(value).items() if callable(m) or not name.startswith("__")]
        return [*own, *value.__bases__] if is_users(value) else []
    if isinstance(value, dict | list | tuple | deque):
        return islice(value.values() if isinstance(value, dict) else value, MAX_OBJECTS)
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    is_own_object = not isinstance(value, ModuleType) and is_users(type(value))
    return [vars(value)] if is_own_object and hasattr(value, "__dict__") else []


def _undos(value: Any) -> list[Undo]:
    """Return the calls that put this object back as it is now."""
    if isinstance(value, FunctionType) and is_users(value):
        names = used_globals(value).keys() & value.__globals__.keys()
        return [
            partial(value.__globals__.update, {name: value.__globals__[name] for name in names})
        ]
    if isinstance(value, CellType):
        return [partial(setattr, value, "cell_contents", contents_of(value))]
    if isinstance(value, type) and is_users(value):
        numbers = {name: own for name, own in vars(value).items() if type(own) in (int, float)}
        return [partial(_set_attribute, value, *item) for item in numbers.items()]
    if type(value) in (list, deque):
        return [value.clear, partial(value.extend, list(value))]
    if type(value) in (dict, defaultdict, Counter, OrderedDict, set):
        return [value.clear, partial(value.update, copy.copy(value))]
    if isinstance(value, np.ndarray) and value.flags.writeable and value.nbytes <= MAX_ARRAY_BYTES:
        return [partial(np.copyto, value, value.copy())]
    if isinstance(value, np.random.Generator):
        return [partial(setattr, value.bit_generator, "state", value.bit_generator.state)]
    if isinstance(value, np.random.RandomState):
        return [partial(value.set_state, value.get_state())]
    return [partial(value.setstate, value.getstate())] if type(value) is random.Random else []


def _set_attribute(kind: type, name: str, value: object) -> None:
    if vars(kind).get(name) is not value:
        setattr(kind, name, value)
