"""Writing a file so that, whatever happens meanwhile, it is either whole or as it was."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from mnlqr_cli.errors import InputError, about
from mnlqr_cli.support.process import stops

DRAFTS = ".writing-*"
PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0, 2.0)  # seconds, between attempts to replace a file


class Draft:
    """An open file under a hidden name, in the folder in which it will get its real one."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / DRAFTS.replace("*", os.urandom(6).hex())
        self.file = self._path.open("xb")

    def publish(self, path: Path) -> None:
        """Write the file to the disk, close it, and give it its real name."""
        self.file.flush()
        os.fsync(self.file.fileno())
        self.file.close()
        for pause in PAUSES:
            # Windows replaces no file that a reader, or a virus scanner, has open.
            with suppress(PermissionError):
                self._path.replace(path)
                return
            time.sleep(pause)
        self._path.replace(path)

    def discard(self) -> None:
        """Close the file and remove it, unless it has been published."""
        with suppress(OSError):  # On a full disk, even closing fails.
            self.file.close()
        self.forget()

    def forget(self) -> None:
        """Remove the name. Where the system allows it, whoever is writing can go on."""
        with suppress(OSError):
            try:
                self._path.unlink()
            except PermissionError:  # Windows removes no open file.
                self.file.close()
                self._path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield an open file that takes the place of `path` once all of it is on the disk."""
    draft = Draft(path.parent)
    try:
        with stops.on_stop(draft.forget):
            yield draft.file
            with stops.held():
                draft.publish(path)
    finally:
        draft.discard()


@contextmanager
def creating(path: Path) -> Iterator[BinaryIO]:
    """Yield an open file as `replacing` does, but raise `FileExistsError` if `path` exists."""
    path.touch(exist_ok=False)
    try:
        with stops.on_stop(path.unlink), replacing(path) as file:
            yield file
    except BaseException:
        path.unlink(missing_ok=True)
        raise


def check_new_file(path: Path, suffixes: Sequence[str]) -> None:
    """Refuse a name for `--out` that has none of those suffixes, or that a file has already."""
    with about(f"--out {path}"):
        if path.suffix.lower() not in suffixes:
            raise InputError(f"the name must end in one of {', '.join(suffixes)}")
        if path.exists():
            raise InputError("the file exists: choose another name, or delete it")
