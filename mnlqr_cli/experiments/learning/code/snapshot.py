"""The version of the code that a run stores: the user's files as they are now, with checksums."""

import glob
import hashlib
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, NamedTuple

from mnlqr_cli.experiments.learning.code import cells
from mnlqr_cli.experiments.learning.code.loading import (
    ALIAS,
    imported_text,
    is_fresh,
    load,
    module_name,
    note_data,
    users_code,
)
from mnlqr_cli.experiments.learning.code.memory import differs_from_text, fingerprint
from mnlqr_cli.experiments.learning.code.needs import Needs, named_files, needs_of
from mnlqr_cli.experiments.learning.code.places import is_package, is_users_module, path_in_copy
from mnlqr_cli.experiments.store.code import CodeVersion, SourceFile, Target, checksum_of, now
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.revisions import is_built_in, revised_bases, revision_of

log = logging.getLogger(__name__)

# A run's folder should stay small enough to mail, whatever lies in the user's folders.
MAX_FILES = 1000
MAX_BYTES = 20_000_000
MAX_NAMED = 5  # files, in a warning

CELLS = "notebook"  # the folder in the copy for the text of cells
OF_CELLS = "cells_"  # after ALIAS, it begins the name of a module that is made of such text
ELSEWHERE = "files"  # the folder in the copy for data that does not lie below its module


class _File(NamedTuple):
    """A file to store: its record, its content if that was read, and its size."""

    record: SourceFile
    content: bytes  # empty if the file alone is over the limit
    size: int


class _Module(NamedTuple):
    """One of the user's modules, with its file and its text."""

    name: str
    path: Path | None  # None for the text of cells
    text: bytes


def snapshot(
    points: Sequence[Point],
    config_dir: Path | None,
    configs: Iterable[tuple[str, Path]],
    runs_here: bool,
) -> CodeVersion:
    """Return the version of the code that the points name.

    `configs` are the YAML and system files, each with its name in the copy. With `runs_here`, the
    jobs take the classes that this process has loaded. Otherwise they import the copy.
    """
    collector = _Collector(config_dir, runs_here)
    options: dict[str, set[str]] = {name: set() for point in points for name in point.targets}
    for config in (own for point in points for own in (*point.methods.values(), point.simulator)):
        if config and not is_built_in(str(config["_target_"])):
            options[str(config["_target_"])].update(_texts(config))
    targets = {name: collector.target(name, sorted(texts)) for name, texts in options.items()}
    for name, path in configs:
        collector.add_file(name, path)
    files, contents = _within_limits(collector.files)
    return CodeVersion(now(), "", targets, files, contents=contents, objects=collector.objects)


def file_checksum(path: Path) -> str:
    """Return the checksum of a file.

    A small file gets `checksum_of` its content. A file over the limit is hashed in pieces, byte for
    byte.
    """
    if path.stat().st_size <= MAX_BYTES:
        return checksum_of(path.read_bytes())
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


class _Collector:
    """Gathers the user's files that some targets depend on."""

    def __init__(self, config_dir: Path | None, runs_here: bool) -> None:
        self.files: dict[str, _File] = {}  # by name in the copy
        self.objects: dict[str, Any] = {}
        self._config_dir = config_dir
        self._runs_here = runs_here
        self._modules: dict[str, _Module | None] = {}
        self._needs: dict[str, Needs] = {}

    def target(self, name: str, options: Sequence[str]) -> Target:
        """Return the record of one target, and collect its files.

        `options` are the strings among its options, some of which may name files.
        """
        if is_built_in(name):
            return Target({name: revision_of(name)})
        with users_code():
            found = load("", name, self._config_dir)
            home = sys.modules[module_name(name, self._config_dir)]
            first = self._module(home.__name__) if home.__name__ != "__main__" else None
            attribute = name.rpartition(".")[2]
            if first is None or (not imported_text(first.name) and not _has(first, attribute)):
                origin = sys.modules.get(getattr(found, "__module__", ""), home)
                text = cells.text_of(attribute, found, origin)
                first = _Module(f"{ALIAS}{OF_CELLS}{attribute}", None, text) if text else None
            modules = self._with_imports(first) if first else []
        files = [self._add_module(module) for module in modules]
        files += sorted(
            {file for each in modules for file in self._add_data(each, options)} - {*files}
        )
        in_memory = ""
        if first is None or (self._runs_here and any(map(_is_stale, modules))):
            in_memory = fingerprint(found)
            log.warning(_of_memory(name, is_in_file=first is not None))
        is_of_the_caller = not all(imported_text(m.name) for m in modules if m.name in sys.modules)
        if first is None or (self._runs_here and (is_of_the_caller or first.path is None)):
            self.objects[name] = found
        contents = (self.files[f].content or self._stand_in(f) for f in files)
        checksum = checksum_of(*contents)
        return Target(revised_bases(found), checksum, files, first.name if first else "", in_memory)

    def add_file(self, name: str, path: Path, is_beside_module: bool = False) -> str:
        """Collect a file, and return its name in the copy.

        That is `name`, unless another file has that name already.
        """
        origin = str(path.resolve())
        while name in self.files and self.files[name].record.origin != origin:
            name = f"{ELSEWHERE}/{name}"
        if name not in self.files:
            size = path.stat().st_size
            content = path.read_bytes() if size <= MAX_BYTES else b""
            checksum = checksum_of(content) if size <= MAX_BYTES else file_checksum(path)
            record = SourceFile(checksum, origin, is_beside_module=is_beside_module)
            self.files[name] = _File(record, content, size)
        return name

    def _stand_in(self, name: str) -> bytes:
        """Return the bytes that stand for a file which is too large to hold in memory."""
        return self.files[name].record.checksum.encode() if self.files[name].size else b""

    def _add_module(self, module: _Module) -> str:
        """Collect a module, and return its name in the copy."""
        plain = module.name.removeprefix(ALIAS)
        name = f"{CELLS}/{plain.removeprefix(OF_CELLS)}.py"
        name = path_in_copy(plain, module.path) if module.path else name
        while name in self.files and self.files[name].record.module != module.name:
            name = f"{ELSEWHERE}/{name}"
        origin = str(module.path.resolve()) if module.path else ""
        record = SourceFile(checksum_of(module.text), origin, module.name)
        self.files[name] = _File(record, module.text, len(module.text))
        return name

    def _add_data(self, module: _Module, options: Sequence[str]) -> list[str]:
        """Collect the files that a module names, and return those known to be its input."""
        needs = self._needs_of(module)
        names = []
        patterns = [*needs.names, *map(glob.escape, options)]
        beside: list[Path] = []
        if module.path and needs.uses_own_path:
            beside = named_files(module.path.parent, patterns)
            folder = Path(self._add_module(module)).parent
            for path in beside:
                if path.resolve().is_relative_to(module.path.parent.resolve()):
                    below = path.resolve().relative_to(module.path.parent.resolve())
                    names.append(self.add_file((folder / below).as_posix(), path, True))
                else:
                    names.append(self.add_file(f"{ELSEWHERE}/{path.name}", path))
        # A word such as "gain" is seldom meant as the name of a file in the current folder.
        exact = [pattern for pattern in patterns if "." in pattern and "*" not in pattern]
        for path in named_files(Path.cwd(), exact):
            if not any(path.name == other.name for other in beside):
                names.append(self.add_file(f"{ELSEWHERE}/{path.name}", path))
        if names:
            note_data(module.name)
        return [] if needs.writes_files else names

    def _with_imports(self, first: _Module) -> list[_Module]:
        """Return a module, and then all of the user's modules that it imports, directly or not."""
        found = {first.name: first}
        waiting = [first]
        package = first.name.partition(".")[0]
        while waiting:
            for name in self._imports_of(waiting.pop()):
                is_of_package = name.partition(".")[0] == package
                if name in found or not (is_of_package or self._is_users(name)):
                    continue
                if module := self._module(name):
                    found[name] = module
                    waiting.append(module)
        return [first, *(found[name] for name in sorted(found) if name != first.name)]

    def _imports_of(self, module: _Module) -> Iterator[str]:
        """Yield the name of each module that this one may import, and of its packages."""
        needs = self._needs_of(module)
        names = [module.name, *needs.modules]
        if needs.imports_by_name and module.path:  # It may be any module nearby.
            names += _modules_in(module.path.parent, _package_of(module))
            for name in needs.modules:
                for folder in locate(name)[1] if self._is_users(name) else ():
                    names += _modules_in(Path(folder), name)
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[:count]) for count in range(1, len(parts) + 1))

    def _needs_of(self, module: _Module) -> Needs:
        if module.name not in self._needs:
            self._needs[module.name] = needs_of(module.text, _package_of(module))
        return self._needs[module.name]

    def _is_users(self, name: str) -> bool:
        """Return whether a module is the user's own.

        A package without an __init__.py is judged by where its folder lies.
        """
        top = name.partition(".")[0]
        path, folders = locate(top)
        path = path or (Path(folders[0], "__init__.py") if folders else None)
        return top != "__main__" and path is not None and is_users_module(top, path)

    def _module(self, name: str) -> _Module | None:
        """Return the module of that name, or None if it has no Python text, as when compiled."""
        if name not in self._modules:
            path = locate(name)[0]
            loaded = imported_text(name)
            self._modules[name] = None
            if loaded:
                is_of_cells = name.startswith(ALIAS + OF_CELLS)
                self._modules[name] = _Module(
                    name, None if is_of_cells else loaded.file, loaded.text
                )
            elif path and path.suffix == ".py" and path.is_file():
                self._modules[name] = _Module(name, path, path.read_bytes())
        return self._modules[name]


def locate(name: str) -> tuple[Path | None, list[str]]:
    """Return a module's file and the folders of its submodules, without importing anything."""
    if name in sys.modules:
        own = getattr(sys.modules[name], "__dict__", {})
        file = own.get("__file__")
        return Path(file) if file else None, list(own.get("__path__", ()))
    package, _, last = name.rpartition(".")
    folders = locate(package)[1] if package else None
    spec = None
    if package:
        spec = PathFinder.find_spec(last, folders) if folders else None
    elif name not in sys.builtin_module_names:
        specs = (finder.find_spec(name, None) for finder in sys.meta_path)
        spec = next(filter(None, specs), None)
    if spec is None:
        return None, []
    inner = spec.submodule_search_locations
    return Path(spec.origin) if spec.origin else None, list(getattr(inner, "_path", inner or ()))


def _modules_in(folder: Path, package: str) -> list[str]:
    stems = sorted(path.stem for path in folder.glob("*.py") if not is_package(path))
    return [f"{package}.{stem}" if package else stem for stem in stems if stem.isidentifier()]


def _package_of(module: _Module) -> str:
    return (
        module.name if module.path and is_package(module.path) else module.name.rpartition(".")[0]
    )


def _has(module: _Module, attribute: str) -> bool:
    """Return whether the attribute can come from the module's text, and not from outside."""
    return attribute.encode() in module.text or b"import *" in module.text


def _is_stale(module: _Module) -> bool:
    """Return whether a module in memory differs from its file."""
    may_be_changed = module.name in sys.modules and not is_fresh(module.name)
    return may_be_changed and differs_from_text(sys.modules[module.name], module.text)


def _of_memory(target: str, is_in_file: bool) -> str:
    """Return the warning for a target that no stored file can reproduce."""
    if is_in_file:
        return (
            f"{target} in this Python session differs from its files. The run uses the session's "
            "version, which the stored copy cannot reproduce: reload the modules, or start "
            "Python anew."
        )
    return (
        f"The text of {target}, or of a value that it uses, cannot be found or stored. So the run "
        "has no copy of it, and cannot be resumed or rerun: define it in a .py file."
    )


def _texts(value: Any) -> Iterable[str]:
    if isinstance(value, dict):
        value = [own for key, own in value.items() if key != "_target_"]
    if isinstance(value, list):
        return [text for own in value for text in _texts(own)]
    return [value] if isinstance(value, str) else []


def _within_limits(files: Mapping[str, _File]) -> tuple[dict[str, SourceFile], dict[str, bytes]]:
    """Return the records of all files, and the contents of those that fit the size limit.

    Modules are taken before data.
    """
    contents: dict[str, bytes] = {}
    total = 0
    for name in sorted(files, key=lambda name: (not files[name].record.module, files[name].size)):
        if len(contents) < MAX_FILES and total + files[name].size <= MAX_BYTES:
            contents[name] = files[name].content
            total += files[name].size
    left_out = [file.record.origin or name for name, file in files.items() if name not in contents]
    if left_out:
        more = f" and {len(left_out) - MAX_NAMED} more" if len(left_out) > MAX_NAMED else ""
        log.warning(
            f"A run copies up to {MAX_FILES:,} files and {MAX_BYTES // 10**6} MB, so it holds only "
            f"a checksum of {', '.join(left_out[:MAX_NAMED])}{more}. Keep those as they are, and "
            "hand them over with the run."
        )
    records = {
        n: replace(file.record, is_copied=n in contents) for n, file in sorted(files.items())
    }
    return records, contents
