"""The text of a module that defines a class or a function as a notebook's cells have defined it.

The definitions are the cells' own text. The constants that they use have their present values.
The same goes for a class in the script that calls `run`, whose other statements must not run again.
"""

import ast
import inspect
import linecache
import math
import sys
import textwrap
from collections.abc import Iterator, Mapping
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from mnlqr_cli.experiments.learning.code.memory import fingerprint

_NUMPY = "_numpy"  # its name in the text, which is none of the user's


class _NoTextError(Exception):
    """Something that the definition needs cannot be written down."""


def text_of(name: str, found: Any, home: ModuleType) -> bytes | None:
    """Return the text of a module in which `name` is a faithful copy of `found`.

    Return None if no such text can be written.
    """
    writer = _Writer(vars(home))
    try:
        writer.bind(name, found)
        text = "\n\n".join(writer.statements) + "\n"
        trial: dict[str, Any] = {"__name__": home.__name__}
        exec(compile(text, "<cells>", "exec", dont_inherit=True), trial)
    except Exception:  # It lacks its text, or the text needs more than was found.
        return None
    return text.encode() if fingerprint(trial[name]) == fingerprint(found) else None


class _Writer:
    """Collects the statements that define an object and all that it refers to."""

    def __init__(self, namespace: Mapping[str, Any]) -> None:
        self.statements: list[str] = []  # each after those that it needs
        self._namespace = namespace
        self._bound: set[str] = set()

    def bind(self, name: str, value: Any) -> None:
        """Add the statements that give `name` this value."""
        if name in self._bound:
            return
        self._bound.add(name)
        if isinstance(value, ModuleType):
            self._import_module(name, value)
        elif getattr(value, "__module__", None) == self._namespace["__name__"]:
            self._define(name, value)
        elif home := _home_of(value):
            alias = "" if name == value.__name__ else f" as {name}"
            self.statements.append(f"from {home} import {value.__name__}{alias}")
        else:
            try:
                self.statements.append(f"{name} = {self._literal(value)}")
            except _NoTextError:
                self.statements.append(f"from {self._exporter(name, value)} import {name}")

    def _exporter(self, name: str, value: Any) -> str:
        """Return the name of a module that holds `value` under `name`.

        For example, mnlqr_cli holds the type alias `State`.
        """
        if getattr(sys.modules["mnlqr_cli"], name, self) is value:
            return "mnlqr_cli"
        for home, module in sorted(sys.modules.items(), key=lambda item: (len(item[0]), item[0])):
            own = getattr(module, "__dict__", {})
            if own is not self._namespace and own.get("__file__") and own.get(name, self) is value:
                return home
        raise _NoTextError

    def _import_module(self, name: str, module: ModuleType) -> None:
        alias = "" if name == module.__name__ else f" as {name}"
        self.statements.append(f"import {module.__name__}{alias}")

    def _define(self, name: str, value: Any) -> None:
        """Add the `class` or `def` statement of a value, after all that it refers to."""
        if name != value.__name__:
            self.bind(value.__name__, value)
            self.statements.append(f"{name} = {value.__name__}")
            return
        text = self._definition(value)
        for node in ast.walk(ast.parse(text)):
            used = node.id if isinstance(node, ast.Name) else ""
            if used in self._namespace and not used.startswith("__"):
                self._bind_if_possible(used)
            if isinstance(node, ast.Attribute) and ast.unparse(node) in sys.modules:
                self._import_submodule(ast.unparse(node))
        self.statements.append(text)

    def _bind_if_possible(self, name: str) -> None:
        """Add the statement that defines a name, if one can be written.

        The name may belong to a local variable. If it was needed after all, `text_of` notices when
        it tries the text.
        """
        try:
            self.bind(name, self._namespace[name])
        except (_NoTextError, AttributeError):
            return

    def _import_submodule(self, name: str) -> None:
        """Add the import of a submodule such as scipy.linalg, which `import scipy` may not load."""
        top = name.partition(".")[0]
        if self._namespace.get(top) is sys.modules.get(top) and name not in self._bound:
            self._bound.add(name)
            self.statements.append(f"import {name}")

    def _definition(self, value: Any) -> str:
        """Return the text of the `class` or `def` statement that made `value`.

        That is the statement which holds its code, or else the latest one of its name.
        """
        members = vars(value).values() if isinstance(value, type) else [value]
        functions = [inspect.unwrap(each) for each in members if callable(each)]
        codes = [each.__code__ for each in functions if isinstance(each, FunctionType)]
        for code in codes:
            for first, last, text in _definitions(_file_text(code.co_filename), value.__name__):
                if first <= code.co_firstlineno <= last:
                    return text
        script = _file_text(self._namespace.get("__file__", "<string>"))
        for cell in reversed([script, *self._namespace.get("In", ())]):  # IPython keeps its cells.
            for *_, text in sorted(_definitions(cell, value.__name__), reverse=True):
                return text
        raise _NoTextError

    def _literal(self, value: Any) -> str:
        """Return an expression that has this value."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf":
            self.bind(_NUMPY, np)
            array = f"{_NUMPY}.array({self._literal(value.tolist())}, {str(value.dtype)!r})"
            return array if isinstance(value, np.ndarray) else f"{array}[()]"
        if type(value) is float and not math.isfinite(value):
            return f"float('{value}')"
        if type(value) in (type(None), bool, int, float, complex, str, bytes):
            return repr(value)
        if type(value) is dict:
            pairs = (f"{self._literal(key)}: {self._literal(own)}" for key, own in value.items())
            return f"{{{', '.join(pairs)}}}"
        if type(value) is list:
            return f"[{', '.join(map(self._literal, value))}]"
        if type(value) in (tuple, set, frozenset):
            entries = list(value) if type(value) is tuple else sorted(value, key=repr)
            return f"{type(value).__name__}({self._literal(entries)})"
        raise _NoTextError


def _home_of(value: Any) -> str | None:
    """Return the module from which `value` can be imported under its own name, or None.

    A public module is preferred to a private one.
    """
    name = str(getattr(value, "__name__", ""))
    parts = str(getattr(value, "__module__", "")).split(".")
    homes = (".".join(parts[:count]) for count in range(1, len(parts) + 1))
    return next(
        (home for home in homes if getattr(sys.modules.get(home), name, home) is value), None
    )


def _file_text(file: str) -> str:
    """Return the source text behind the file name of some code.

    Jupyter keeps each cell in `linecache`, and `python -c` has its text as an argument.
    """
    if file == "<string>" and "-c" in sys.orig_argv[:-1]:
        return sys.orig_argv[sys.orig_argv.index("-c") + 1]
    return "".join(linecache.getlines(file))


def _definitions(text: str, name: str) -> Iterator[tuple[int, int, str]]:
    """Yield the first line, the last line and the text of each `class` or `def` of that name."""
    try:
        nodes = list(ast.walk(ast.parse(text)))
    except SyntaxError:
        return
    lines = text.split("\n")
    for node in nodes:
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
            first = min(each.lineno for each in (node, *node.decorator_list))
            last = node.end_lineno or first
            yield first, last, textwrap.dedent("\n".join(lines[first - 1 : last]))
