"""Finding the class or function that a config names, and noticing when its source changes."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.support.process.blame import described
from mnlqr_cli.support.process.shared import shared

_ALIAS = "_mnlqr_user_"  # begins the name of a user's module whose own name is taken

_added_folders: list[str] = []  # to sys.path
_searched: list[Path] = []  # the folders of the last search
_imported: dict[str, tuple[Path, bytes]] = {}  # from those, by name: each module's file and text


@shared
def users_code() -> Iterator[None]:
    """Within this block, users' folders stay on `sys.path`."""
    yield
    sys.path[:] = [folder for folder in sys.path if folder not in _added_folders]
    _added_folders.clear()


def is_ours(target: str) -> bool:
    return target.startswith("mnlqr_cli.")


def load(role: str, target: str, config_dir: Path | None) -> Any:
    """MODULE.NAME: from the config folder, the installed packages or the current folder."""
    try:
        return _find(target, config_dir)
    except Exception as error:  # A user's module can fail in any way.
        raise InputError(
            f"cannot load {role}{quote(target)}: {described(error)}. It must be MODULE.NAME, "
            "with MODULE.py in the --config-dir folder or on PYTHONPATH"
        ) from None


def _find(target: str, config_dir: Path | None) -> Any:
    module, _, name = target.rpartition(".")
    if is_ours(target):
        return getattr(import_module(module), name)
    folders = [folder.resolve() for folder in (config_dir, Path.cwd()) if folder]
    with users_code():
        if folders != _searched:  # Another folder may have modules of the same names.
            _forget()
            _searched[:] = folders
        new = [str(folder) for folder in folders if str(folder) not in sys.path]
        _added_folders.extend(new)
        sys.path.extend(new)
        before, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
        sys.dont_write_bytecode = True  # It would hide an edit that is made within the same second.
        try:
            return getattr(_import(module, config_dir), name)
        finally:
            sys.dont_write_bytecode = wrote_bytecode
            _remember(set(sys.modules) - before)


def forget_edited() -> None:
    """Call this as a run begins, so that in a notebook it gets the files as they are now."""
    if any(not path.is_file() or path.read_bytes() != text for path, text in _imported.values()):
        _forget()


def checksum(found: object) -> str:
    """Of its module, and of those in the same folder or below that it imports."""
    files: list[Path] = []
    waiting = [found]
    while waiting:
        module = inspect.getmodule(waiting.pop())
        path = Path(getattr(module, "__file__", None) or "")
        is_near = not files or files[0].parent in path.parents
        is_installed = bool(files) and {"site-packages", "mnlqr_cli"} & set(path.parts)
        if path.is_file() and path not in files and is_near and not is_installed:
            files.append(path)
            waiting += vars(module).values()
    text = b"".join(path.read_bytes() for path in files).replace(b"\r\n", b"\n")
    return hashlib.sha256(text).hexdigest()[:16]


def _import(module: str, config_dir: Path | None) -> ModuleType:
    """A file such as control.py or random.py wins, and yet displaces no library."""
    top = module.partition(".")[0]
    invalidate_caches()
    own = PathFinder.find_spec(top, [str(config_dir.resolve())]) if config_dir else None
    if own is None or own.origin is None or top == "__main__":
        return import_module(module)
    if getattr(find_spec(top), "origin", None) == own.origin:
        return import_module(module)
    if _ALIAS + top not in sys.modules:
        spec = spec_from_file_location(_ALIAS + top, own.origin)
        assert spec and spec.loader
        sys.modules[spec.name] = module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[spec.name])
        except BaseException:
            del sys.modules[spec.name]
            raise
    return import_module(_ALIAS + module)


def _remember(names: set[str]) -> None:
    for name in names:
        path = Path(getattr(sys.modules.get(name), "__file__", None) or "")
        homes = [folder / name.removeprefix(_ALIAS).partition(".")[0] for folder in _searched]
        is_there = any(
            home in (path.with_name(path.stem), *path.parents) for home in homes if path.name
        )
        if is_there and not is_ours(name):
            _imported[name] = path, path.read_bytes()


def _forget() -> None:
    for name in _imported:
        sys.modules.pop(name, None)
    _imported.clear()
