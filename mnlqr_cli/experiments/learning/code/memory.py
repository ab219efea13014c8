"""Code as it stands in memory, where no file says what it does.

That is so for a class from a notebook's cell. It is also so for a module that the calling program
imported before the file was edited, or whose constants it has set.
"""

import ast
import dataclasses
import dis
import functools
import inspect
import os
import pickle
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from mnlqr_cli.experiments.learning.code.places import is_users_module
from mnlqr_cli.experiments.store.identity import digest

_SCALARS = (type(None), bool, int, float, complex, str, bytes)
# Python compiles a call in two ways, by whether the same text holds the import of its module.
_SAME_AS = {"LOAD_METHOD": "LOAD_ATTR"}
_NO_EFFECT = {"PUSH_NULL", "EXTENDED_ARG", "NOP"}
_MADE_BY_DATACLASS = {"__init__", "__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__"}


def fingerprint(found: object) -> str:
    """Return a checksum of a class or a function, and of the user's values that it refers to."""
    return digest(_Traits().of(found))


def differs_from_text(module: ModuleType, text: bytes) -> bool:
    """Return whether a function, a default or a constant of the module differs from that text."""
    try:
        tree = ast.parse(text)
        compiled = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return True
    codes: set[str] | None = {digest(_instructions(code)) for code in _nested(compiled)}
    # An import hook, such as pytest's or a type checker's, compiles other code from the same text.
    compiler = getattr(type(module.__loader__), "source_to_code", None)
    if compiler is not SourceFileLoader.source_to_code:
        codes = None
    set_later = {n for node in ast.walk(tree) if isinstance(node, ast.Global) for n in node.names}
    return _differs(tree.body, vars(module), codes, set_later)


class _Traits:
    """Objects as plain values, which are equal where the objects behave alike."""

    def __init__(self) -> None:
        # It keeps the objects, so that no id is used twice.
        self._seen: dict[int, tuple[int, object]] = {}

    def of(self, value: Any) -> Any:
        """Return plain data that describe a value, and that are equal for equal values."""
        if isinstance(value, _SCALARS):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return [str(value.dtype), value.shape, digest(value.tobytes().hex())]
        if isinstance(value, list | tuple | set | frozenset | dict) and self._is_new(value):
            traits = self._of_collection(value)
            del self._seen[id(value)]  # Only a cycle matters, and not whether two are one object.
            return traits
        if isinstance(value, ModuleType):
            return value.__name__
        is_definition = isinstance(value, type | FunctionType | BuiltinFunctionType)
        if is_definition and not is_users(value):
            return f"{value.__module__}.{value.__qualname__}"
        if not self._is_new(value):
            return f"the same as number {self._seen[id(value)][0]}"
        if isinstance(value, FunctionType):
            return self._of_function(value)
        return self._of_class(value) if isinstance(value, type) else self._of_object(value)

    def _is_new(self, value: object) -> bool:
        if id(value) in self._seen:
            return False
        self._seen[id(value)] = len(self._seen), value
        return True

    def _of_collection(self, value: Any) -> Any:
        entries = value.items() if isinstance(value, dict) else value
        if isinstance(value, set | frozenset):
            entries = sorted(value, key=repr)
        return [type(value).__name__, *map(self.of, entries)]

    def _of_function(self, function: FunctionType) -> Any:
        cells = [contents_of(cell) for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return [
            _instructions(function.__code__),
            self.of([used_globals(function), cells, defaults]),
        ]

    def _of_class(self, kind: type) -> Any:
        """Return the traits of a class: its name, its bases and the members that the user wrote."""
        is_dataclass = "__dataclass_fields__" in vars(kind)
        members = {
            name: member
            for name, member in sorted(vars(kind).items())
            if name != "_abc_impl"
            and (isinstance(member, FunctionType) or not name.startswith("__"))
            and not (is_dataclass and name in _MADE_BY_DATACLASS and _is_generated(member))
        }
        fields = dataclasses.fields(kind) if is_dataclass else ()
        factories = [(field.name, field.default_factory) for field in fields]
        return self.of([kind.__name__, kind.__bases__, members, factories])

    def _of_object(self, value: Any) -> Any:
        """Return the traits of an object that is no number, collection, function or class."""
        if isinstance(value, property):
            return self.of(value.fget)
        if isinstance(value, functools.cached_property):
            return self.of(value.func)
        if isinstance(value, functools.partial):
            return self.of([value.func, value.args, value.keywords])
        if inspect.ismethod(value):
            return self.of([value.__func__, value.__self__])
        if hasattr(value, "__wrapped__"):  # as a static method has, and a cached or compiled one
            return self.of([type(value), value.__wrapped__])
        if is_users(type(value)) and hasattr(value, "__dict__"):
            return self.of([type(value), vars(value)])
        if value is dataclasses.MISSING or inspect.isdatadescriptor(value):
            return type(value).__name__
        try:
            return digest(pickle.dumps(value).hex())
        except Exception:  # Nothing is known of it, so it equals nothing else.
            return os.urandom(16).hex()


def used_globals(function: FunctionType) -> dict[str, Any]:
    """Return the global variables that a function names, also those of the user's modules."""
    names = sorted({name for code in _nested(function.__code__) for name in code.co_names})
    names = [name for name in names if not name.startswith("__")]
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for module in [each for each in used.values() if _is_users_module(each)]:
        own = vars(module)
        used |= {f"{module.__name__}.{name}": own[name] for name in names if name in own}
    return used


def is_users(definition: Any) -> bool:
    """Return whether a class or a function was defined in a cell, or in a module of the user's."""
    module = sys.modules.get(getattr(definition, "__module__", None) or "builtins")
    return module is None or module.__name__ == "__main__" or _is_users_module(module)


def _is_users_module(value: object) -> bool:
    if not isinstance(value, ModuleType):
        return False
    if file := getattr(value, "__file__", None):
        return is_users_module(value.__name__, Path(file))
    return value.__spec__ is None and value.__name__ not in sys.stdlib_module_names


def _is_generated(function: Any) -> bool:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code is None or "__create_fn__" in code.co_qualname


def contents_of(cell: Any) -> Any:
    """Return the value in a cell of a closure, or None if the cell is empty."""
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> list[Any]:
    """Return what a function does, without its file and its line numbers."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _NO_EFFECT]
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel:
            return sum(offset < step.argval for offset in offsets)
        if isinstance(step.argval, CodeType):
            return _instructions(step.argval)
        if step.opname == "KW_NAMES" and step.arg is not None:
            return repr(code.co_consts[step.arg])
        is_set = isinstance(step.argval, frozenset)
        return sorted(map(repr, step.argval)) if is_set else repr(step.argval)

    body = [[_SAME_AS.get(step.opname, step.opname), argument(step)] for step in steps]
    return [code.co_varnames, body]


def _differs(
    body: Sequence[ast.stmt],
    members: Mapping[str, Any],
    codes: set[str] | None,
    set_later: set[str],
) -> bool:
    """Return whether the statements of a module or a class differ from its members in memory.

    A name that is set twice is not compared.
    """
    stores = Counter(
        node.id
        for statement in body
        if not isinstance(statement, ast.FunctionDef | ast.ClassDef)
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    )
    stores.update(each.name for each in body if isinstance(each, ast.FunctionDef | ast.ClassDef))
    for statement in body:
        for name, node in _bindings(statement):
            if stores[name] > 1 or name in set_later or name.startswith("__"):
                continue
            if name not in members:
                return True
            live = members[name]
            if isinstance(node, ast.ClassDef):
                if isinstance(live, type) and _differs(node.body, vars(live), codes, set()):
                    return True
            elif isinstance(node, ast.FunctionDef):
                if _function_differs(node, live, codes):
                    return True
            elif _constant_differs(node, live):
                return True
    return False


def _bindings(statement: ast.stmt) -> list[tuple[str, ast.AST]]:
    """Return the names that a statement defines or sets to a constant, each with its node."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return [(statement.name, statement)]
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return []
    if not isinstance(statement.value, ast.Constant | ast.UnaryOp):
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return [(target.id, statement.value) for target in targets if isinstance(target, ast.Name)]


def _function_differs(node: ast.FunctionDef, live: Any, codes: set[str] | None) -> bool:
    """Return whether a function in memory has other code or defaults than its statement."""
    function = inspect.unwrap(live.fget if isinstance(live, property) and live.fget else live)
    if not isinstance(function, FunctionType):
        return False
    if node.decorator_list and function.__code__.co_name != node.name:
        return False  # A decorator hides it.
    defaults = zip(node.args.defaults, function.__defaults__ or (), strict=False)
    is_same_code = codes is None or digest(_instructions(function.__code__)) in codes
    return not is_same_code or any(_constant_differs(*pair) for pair in defaults)


def _constant_differs(node: ast.AST, live: object) -> bool:
    try:
        written = ast.literal_eval(node)  # type: ignore[arg-type]
    except ValueError:
        return False
    return isinstance(written, _SCALARS) and isinstance(live, _SCALARS) and written != live
