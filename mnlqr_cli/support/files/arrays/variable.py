"""A variable of a file, known by its header until it is loaded."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mnlqr_cli.errors import InputError, first_line

NUMBERS, SPARSE, TEXT, RECORDS = "numbers", "sparse", "text", "struct"


@dataclass(frozen=True)
class Variable:
    """A variable's kind, shape and size in bytes, and a function that loads it."""

    kind: str  # one of those above; or else a class that cannot be read
    shape: tuple[int, ...]
    size: int  # in bytes, once it is loaded
    load: Callable[[], Any]

    @property
    def is_readable(self) -> bool:
        return self.kind in (NUMBERS, SPARSE, TEXT, RECORDS)


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn any failure in this block into an `InputError` that calls the file unreadable.

    The libraries raise a dozen kinds of error on a bad file.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"not a readable {kind} ({first_line(error)})") from None


def check_unpacked(size: float, limit: float) -> None:
    """Refuse data that unpack to more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"it unpacks to more than the limit of {limit / 1e6:,.0f} MB: {size / 1e6:,.0f} MB"
        )


def check_archive(path: Path, limit: int) -> None:
    """Refuse a zip archive that unpacks to more than `limit` bytes."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), limit)
