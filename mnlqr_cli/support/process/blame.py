"""Calling users' code, so that a mistake in it gets a message of one line."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mnlqr_cli.errors import MnlqrError, first_line, quote

_PACKAGE = str(Path(__file__).parents[2])


@contextmanager
def blaming(call: str, kind: type[MnlqrError] = MnlqrError) -> Iterator[None]:
    """Name the call, and the user's own line, for any exception in this block."""
    try:
        yield
    except MnlqrError:
        raise
    except Exception as error:  # A user's code can fail in any way.
        raise kind(f"{call} raised {described(error)}") from error


def described(error: Exception) -> str:
    """The error, with the innermost line that is neither ours nor a library's."""
    libraries = ("<frozen", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    own = [frame for frame in foreign if not frame.filename.startswith(libraries)]
    text = f"{type(error).__name__}: {first_line(error)}"
    if not own:
        return text
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno}: {own[-1].line})"


def returned_array(call: str, result: Any) -> NDArray[Any]:
    """What a user's function returned, as real numbers."""
    try:
        return np.asarray(result).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        gist = " ".join(quote(result).split())
        raise MnlqrError(
            f"{call} returned {gist}. It must return an array of real numbers"
        ) from None
