"""The record of the code that made a run's rows, and its copy in `source/`.

Nothing here executes that code.
"""

import hashlib
import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from mnlqr_cli.support.files.atomic import replacing

SOURCE = "source"
UNRECORDED = "unrecorded"  # the checksum of a user's code in a run that stored none

Span = list[Any]  # [first iteration, last iteration], where a last one of None means all the rest


@dataclass(frozen=True)
class SourceFile:
    """One of the user's files, as it was when the jobs were launched."""

    checksum: str
    origin: str = ""  # its absolute path; empty for the text of a notebook's cells
    module: str = ""  # the name under which it is imported; empty for YAML and data
    is_copied: bool = True  # false if it lay beyond the limit
    is_beside_module: bool = False  # whether it is data that a module finds from its `__file__`


@dataclass(frozen=True)
class Target:
    """A class or a function that a config names."""

    revisions: dict[str, int] = field(default_factory=dict)  # of the built-in classes in it
    checksum: str = ""  # of `files`
    # The target's module, and then all files that this module imports or reads.
    files: list[str] = field(default_factory=list)
    module: str = ""  # the copied module that defines it; empty if there is none
    in_memory: str = ""  # a checksum of the object itself, if no file says what it does
    inherited: str = ""  # the checksum that a run of an older format stored for it

    @property
    def mark(self) -> list[Any]:
        """What the target adds to the identity of a result."""
        return [self.revisions, self.inherited or self.checksum, self.in_memory]


@dataclass(frozen=True)
class CodeVersion:
    """The code of one launch. `resume` adds a version when it finds that the code has changed."""

    date: str = field(default="", compare=False)  # empty for a run of an older format
    folder: str = ""  # of the copy, within the run's; empty if the run has no files of the user's
    targets: dict[str, Target] = field(default_factory=dict)  # by import path
    files: dict[str, SourceFile] = field(default_factory=dict)  # by path within the copy
    rows: dict[str, list[Span]] = field(default_factory=dict)  # by job: what it takes over
    packages: dict[str, str] = field(default_factory=dict)  # the first version's are the plan's

    # These two are not stored. They last from the planning to the end of the command.
    contents: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)
    objects: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def makes(self, job: str, iteration: int) -> bool:
        """Return whether this version has taken that row over from those before it."""
        return any(
            first <= iteration and (last is None or iteration <= last)
            for first, last in self.rows.get(job, ())
        )


def now() -> str:
    """Return the date and the time with its zone, in ISO format."""
    return datetime.now().astimezone().isoformat(timespec="seconds")


def checksum_of(*contents: bytes) -> str:
    """Return the checksum of the contents of some files, taken one after the other.

    The line ends of Windows count as those of other systems.
    """
    return hashlib.sha256(b"".join(contents).replace(b"\r\n", b"\n")).hexdigest()[:16]


def placed(version: CodeVersion, earlier: Sequence[CodeVersion], run_folder: Path) -> CodeVersion:
    """Return the version with a folder for its copy: `source`, unless that name is taken."""
    if version.folder or not version.files:
        return version
    first = next((each.folder for each in earlier if each.folder), None)
    name = f"{first}/version-{len(earlier) + 1}" if first else SOURCE
    names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
    return replace(version, folder=next(n for n in names if not os.path.lexists(run_folder / n)))


def write_copy(run_folder: Path, version: CodeVersion) -> None:
    """Write the files that the version still holds in memory."""
    for name, content in version.contents.items():
        path = run_folder / version.folder / name
        if not (path.is_file() and path.read_bytes() == content):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(content)


def check_file_name(name: str) -> None:
    """Refuse a stored file name that leads out of the run's folder.

    A run may come from a stranger.
    """
    for path in (PurePosixPath(name), PureWindowsPath(name)):
        if path.anchor or ".." in path.parts or not path.parts:
            raise ValueError(f"the file {name!r} lies outside of the run's folder")
