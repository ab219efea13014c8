"""Importing the class or the function that a config names.

A user's module is read once, and compiled from that text. So it is known which text runs, and no
stale bytecode can hide an edit. While a job runs, its modules come from the run's copy.
"""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import CodeType
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.learning.code.places import is_package, is_users_module
from mnlqr_cli.methods.revisions import is_built_in
from mnlqr_cli.support.process.blame import described, exits_as_errors, is_interruption
from mnlqr_cli.support.process.shared import shared

ALIAS = "_mnlqr_user_"  # begins the name of a user's module whose own name is taken


@dataclass(frozen=True)
class ModuleText:
    """The text of a user's module."""

    text: bytes
    file: Path  # its `__file__`, beside which it looks for data
    shown: Path = field(compare=False)  # the file that holds this very text, for tracebacks


@dataclass(frozen=True, eq=False)
class Copy:
    """Code that takes the place of the user's present files."""

    modules: Mapping[str, ModuleText] = field(default_factory=dict)  # by name
    homes: Mapping[str, str] = field(default_factory=dict)  # the module that defines each target
    objects: Mapping[str, Any] = field(default_factory=dict)  # targets that are loaded already


_added_folders: list[str] = []  # to sys.path
_searched: list[Path] = []  # the folders of the last search
_imported: dict[str, ModuleText] = {}  # the user's modules that were imported here, by name
_of_earlier_runs: set[str] = set()  # imported ones that the calling program may have changed since
_with_data: set[str] = set()  # imported ones that may hold what they have read from a file
_copies: list[Copy] = []  # the last one is in use


class _Loader(SourceFileLoader):
    """An import loader that compiles a given text, and neither reads nor writes bytecode."""

    def __init__(self, name: str, module: ModuleText) -> None:
        super().__init__(name, str(module.file))
        self._module = module

    def get_code(self, fullname: str) -> CodeType:
        """Return the compiled text, and record which text the module was made from."""
        _imported[fullname] = self._module
        return compile(self._module.text, self._module.shown, "exec", dont_inherit=True)


class _Finder:
    """An import finder for the user's modules.

    It stands in `sys.meta_path` just before Python's own search of `sys.path`.
    """

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        """Return the spec of a user's module or of its stored copy, or None for other modules."""
        copied = _copies[-1].modules if _copies else {}
        if name in copied:
            return _spec(name, copied[name])
        if name.startswith(ALIAS) and "." not in name:
            found = PathFinder.find_spec(name.removeprefix(ALIAS), [str(_searched[0])])
        else:
            found = PathFinder.find_spec(name, path)
        if found is None and any(other.startswith(f"{name}.") for other in copied):
            return ModuleSpec(name, None, is_package=True)  # a folder without an __init__.py
        file = Path(getattr(found, "origin", None) or "")
        if file.suffix == ".py" and (name.startswith(ALIAS) or is_users_module(name, file)):
            return _spec(name, ModuleText(file.read_bytes(), file, file))
        return found


@shared
def users_code() -> Iterator[None]:
    """Within this block, the user's folders stay on `sys.path`, and their modules are read here."""
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _Finder)  # type: ignore[arg-type]
    with exits_as_errors():
        yield
    sys.meta_path.remove(_Finder)  # type: ignore[arg-type]
    sys.path[:] = [folder for folder in sys.path if folder not in _added_folders]
    _added_folders.clear()


@contextmanager
def using(copy: Copy) -> Iterator[None]:
    """Within this block, the copy's modules take the place of any others of their names."""
    if any(_imported.get(name, text) != text for name, text in copy.modules.items()):
        forget_imported()
    # The modules that the calling program has imported stay, if they are what was planned.
    names = [] if copy.objects else list(copy.modules)
    displaced = {n: sys.modules.pop(n) for n in names if n in sys.modules and n not in _imported}
    if displaced:
        forget_imported()  # The user's other modules may refer to the displaced ones.
    _copies.append(copy)
    try:
        with users_code():
            yield
    finally:
        _copies.remove(copy)
        if displaced or any(each.file == each.shown for each in copy.modules.values()):
            forget_imported()  # No later run may take the copy for the user's own files.
        sys.modules.update(displaced)


def load(role: str, target: str, config_dir: Path | None) -> Any:
    """Return the object that MODULE.NAME names.

    The module is sought in the config folder, the installed packages and the current folder.
    """
    try:
        return _find(target, config_dir)
    except BaseException as error:  # A user's module can fail in any way, and can call sys.exit.
        if is_interruption(error):
            raise
        advice = ""
        if isinstance(error, ImportError | AttributeError | ValueError):
            advice = (
                ". It must be MODULE.NAME, with MODULE.py in the config folder or on PYTHONPATH"
            )
        raise InputError(f"cannot load {role}{quote(target)}: {described(error)}{advice}") from None


def search_in(config_dir: Path | None) -> None:
    """Have imports look in the config folder and the current one. Call this within `users_code`."""
    folders = [folder.resolve() for folder in (config_dir, Path.cwd()) if folder]
    if folders != _searched:  # Another folder may have modules of the same names.
        forget_imported()
        _searched[:] = folders
    new = [str(folder) for folder in folders if str(folder) not in sys.path]
    _added_folders.extend(new)
    sys.path.extend(new)
    invalidate_caches()


def module_name(target: str, config_dir: Path | None) -> str:
    """Return the name under which a target's module is imported.

    Call this within `users_code`.

    A file such as control.py or random.py in the config folder gets an alias. So it is the one that
    the config means, and yet it displaces no library.
    """
    search_in(config_dir)
    if _copies and target in _copies[-1].homes:
        return _copies[-1].homes[target]
    module = target.rpartition(".")[0]
    top = module.partition(".")[0]
    own = PathFinder.find_spec(top, [str(_searched[0])]) if config_dir else None
    if own is None or own.origin is None or top == "__main__":
        return module
    return module if getattr(find_spec(top), "origin", None) == own.origin else ALIAS + module


def imported_text(name: str) -> ModuleText | None:
    """Return the text that a module was made from, or None if it was not imported here."""
    return _imported.get(name) if name in sys.modules else None


def is_fresh(name: str) -> bool:
    """Return whether a module was imported here, and for this very run."""
    return imported_text(name) is not None and name not in _of_earlier_runs


def note_data(name: str) -> None:
    """Record that a module names data files, so that the next run imports it anew."""
    _with_data.add(name)


def forget_edited() -> None:
    """Forget the user's modules if a file was edited. Call this as a run begins.

    In a notebook, the run then gets the files as they are now.
    """
    is_edited = (not m.file.is_file() or m.file.read_bytes() != m.text for m in _imported.values())
    if _with_data or any(is_edited):
        forget_imported()
    _of_earlier_runs.update(_imported)


def _find(target: str, config_dir: Path | None) -> Any:
    module, _, name = target.rpartition(".")
    if is_built_in(target):
        return getattr(import_module(module), name)
    with users_code():
        module = module_name(target, config_dir)
        if _copies and target in _copies[-1].objects:
            return _copies[-1].objects[target]
        return getattr(import_module(module), name)


def _spec(name: str, text: ModuleText) -> ModuleSpec | None:
    folders = [str(text.file.parent)] if is_package(text.file) else None
    loader = _Loader(name, text)
    return spec_from_file_location(
        name, text.file, loader=loader, submodule_search_locations=folders
    )


def forget_imported() -> None:
    """Have the user's modules imported anew when they are next needed."""
    for name in _imported:
        sys.modules.pop(name, None)
        package, _, last = name.rpartition(".")
        # `from package import module` would find the old one as an attribute of its package.
        attributes = vars(sys.modules[package]) if package in sys.modules else {}
        if getattr(attributes.get(last), "__name__", None) == name:
            del attributes[last]
    for names in (_imported, _of_earlier_runs, _with_data):
        names.clear()
