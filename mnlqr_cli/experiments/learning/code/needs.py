"""What a module needs, as its text says: the modules that it imports, and the files that it names.

The text is read, and not the running module. So an import inside a function is found, and so is a
constant that was taken with `from ... import`.
"""

import ast
import glob
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

# Calls that write a file. A module that has one may name its outputs as well as its inputs.
_WRITES = re.compile(
    r"save\w*|dump|write_(text|bytes|table)|to_(csv|parquet|pickle|json)|tofile|touch"
)
_LOGS = {"FileHandler", "basicConfig"}
_WRITING_MODE = re.compile(r"[bt]?([wax][bt+]*|r[bt]?\+[bt]?)")
_IMPORTS_BY_NAME = {"import_module", "__import__"}
MAX_NAME = 255  # characters: a longer text is no name of a file


class Needs(NamedTuple):
    """The modules that a module imports, the texts that may name files, and how it uses files."""

    modules: list[str]  # full names; `from a import b` gives a.b, which may be no module
    names: list[str]  # its texts that may name a file or a folder, as glob patterns
    uses_own_path: bool  # whether it has `__file__`, and so may find files beside itself
    imports_by_name: bool  # whether it imports a module whose name is computed
    writes_files: bool


def needs_of(text: bytes, package: str) -> Needs:
    """Return what a module needs, as read from its text.

    `package` is the package from which its relative imports start.
    """
    try:
        statements = filter(_runs_on_import, ast.parse(text).body)
        nodes = [node for statement in statements for node in ast.walk(statement)]
    except (SyntaxError, ValueError):  # The import of such a module fails, and says why.
        nodes = []
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    modules = [name for node in nodes for name in _imported(node, package)]
    by_name = [call.args[0] for call in calls if _name(call) in _IMPORTS_BY_NAME and call.args]
    modules += [_pattern(node).partition("*")[0].rstrip(".") for node in by_name]
    patterns = [_pattern(node) for node in nodes]
    patterns += [
        str(call.args[0].value)
        for call in calls
        if _name(call) == "glob" and call.args and isinstance(call.args[0], ast.Constant)
    ]
    return Needs(
        modules=[name for name in dict.fromkeys(modules) if name and not name.startswith(".")],
        names=list(dict.fromkeys(filter(_may_name_a_file, patterns))),
        uses_own_path=any(isinstance(node, ast.Name) and node.id == "__file__" for node in nodes),
        imports_by_name=any(not re.fullmatch(r"\w[\w.]*", _pattern(node)) for node in by_name),
        writes_files=any(map(_writes, calls)),
    )


def named_files(folder: Path, patterns: Iterable[str]) -> list[Path]:
    """Return the files that the patterns name in `folder`, or in a folder that they name."""
    patterns = [pattern for pattern in patterns if _may_name_a_file(pattern)]
    folders = [folder, *(path for path in _matches(folder, patterns) if path.is_dir())]
    files = (path for each in folders for path in _matches(each, patterns) if _is_data(path))
    return sorted(set(files))


def _runs_on_import(statement: ast.stmt) -> bool:
    is_for_scripts = isinstance(statement, ast.If) and not statement.orelse
    return not (is_for_scripts and ast.unparse(statement).startswith("if __name__ == '__main__':"))


def _is_data(path: Path) -> bool:
    """Return whether a file may be stored as data of the user's code.

    A hidden file such as .env may hold passwords, and the operating system's own files keep
    changing, so neither counts.
    """
    is_systems = path.resolve().parts[1:2] in (("proc",), ("sys",))
    return path.is_file() and not path.name.startswith(".") and not is_systems


def _matches(folder: Path, patterns: list[str]) -> Iterator[Path]:
    for pattern in patterns:
        with suppress(OSError, ValueError):
            yield from (folder / name for name in glob.glob(pattern, root_dir=folder))  # noqa: PTH207


def _imported(node: ast.AST, package: str) -> list[str]:
    """Return the full names that an import statement may import. Other nodes have none."""
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    parts = package.split(".")
    start = parts[: len(parts) + 1 - node.level] if node.level else []
    module = ".".join(filter(None, [*start, node.module]))
    return [module, *(f"{module}.{alias.name}" for alias in node.names if alias.name != "*")]


def _pattern(node: ast.AST) -> str:
    """Return a string literal as a glob pattern.

    In an f-string, each field stands for any characters.
    """
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return glob.escape(node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(_pattern(part) or "*" for part in node.values)
    return ""


def _may_name_a_file(pattern: str) -> bool:
    """Return whether a pattern could be meant as the name of a file.

    One with a wildcard needs a suffix, since f"{a}_{b}" would otherwise match nearly every file.
    """
    if "*" in pattern:
        return bool(re.search(r"\.\w+$", pattern)) and not pattern.startswith(("/", "*/"))
    is_one_line = pattern.isprintable() and len(pattern) <= MAX_NAME
    return is_one_line and bool(pattern.strip("./\\ "))


def _name(call: ast.Call) -> str:
    return str(getattr(call.func, "attr", None) or getattr(call.func, "id", ""))


def _writes(call: ast.Call) -> bool:
    if _name(call) != "open":
        return bool(_WRITES.fullmatch(_name(call))) or _name(call) in _LOGS
    arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
    return any(_WRITING_MODE.fullmatch(_pattern(argument)) for argument in arguments)
