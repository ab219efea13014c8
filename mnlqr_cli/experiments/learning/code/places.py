"""Which files are the user's own, and which belong to Python, to a library or to this package."""

import sysconfig
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[3]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_INSTALLED = {"site-packages", "dist-packages"}


def is_users_module(name: str, path: Path) -> bool:
    """Return whether the module of that name, at `path`, is the user's own Python text."""
    if path.suffix != ".py" or _INSTALLED & set(path.parts):
        return False
    path = path.resolve()
    if path.is_relative_to(_PACKAGE) or path.is_relative_to(_STANDARD_LIBRARY):
        return False
    depth = name.count(".") + is_package(path)
    return depth >= len(path.parents) or not _holds_libraries(path.parents[depth])


def path_in_copy(name: str, path: Path) -> str:
    """Return a module's path in the stored copy, which mirrors its dotted name."""
    *packages, last = name.split(".")
    return "/".join([*packages, f"{last}/__init__.py" if is_package(path) else f"{last}.py"])


def is_package(path: Path) -> bool:
    """Return whether a module's file is that of a package."""
    return path.name == "__init__.py"


@cache
def _holds_libraries(folder: Path) -> bool:
    """Return whether a folder holds installed libraries, as after `pip install --target`."""
    return folder != Path.cwd() and any(folder.glob("*.dist-info"))
