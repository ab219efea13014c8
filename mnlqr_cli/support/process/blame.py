"""Calling users' code, so that a mistake in it gets a message of one line."""

import os
import signal
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mnlqr_cli.errors import MnlqrError, first_line, quote
from mnlqr_cli.support.process.shared import shared

_PACKAGE = str(Path(__file__).parents[2])


@contextmanager
def blaming(call: str, kind: type[MnlqrError] = MnlqrError) -> Iterator[None]:
    """Name the call, and the user's own line, however this block fails. An interruption passes."""
    try:
        yield
    except BaseException as error:  # A user's code can fail in any way, and can call sys.exit.
        if isinstance(error, MnlqrError) or is_interruption(error):
            raise
        raise kind(f"{call} raised {described(error)}") from error


def is_interruption(error: BaseException) -> bool:
    """Return whether an error is Ctrl-C, or an exit from a signal's handler.

    Slurm causes the second when it preempts a job.
    """
    if not isinstance(error, SystemExit):
        return isinstance(error, KeyboardInterrupt)
    handlers = map(signal.getsignal, signal.valid_signals())
    codes = {getattr(handler, "__code__", None) for handler in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(error.__traceback__))


@shared
def exits_as_errors() -> Iterator[None]:
    """Make a user's `os._exit` raise SystemExit within this block, as `sys.exit` does.

    Otherwise it would end the whole command with no message, and perhaps with status 0.
    """
    real_exit = os._exit
    process = os.getpid()

    def exit_or_raise(status: int) -> NoReturn:
        is_ours = sys._getframe(1).f_code.co_filename.startswith(_PACKAGE)
        if is_ours or os.getpid() != process:  # A forked child must be able to end.
            real_exit(status)
        raise SystemExit(status)

    os._exit = exit_or_raise
    yield
    os._exit = real_exit


def described(error: BaseException) -> str:
    """Return the error, with the innermost line that is neither ours nor a library's."""
    libraries = ("<frozen", sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    frames = traceback.extract_tb(error.__traceback__)
    foreign = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
    own = [frame for frame in foreign if not frame.filename.startswith(libraries)]
    text = f"{type(error).__name__}: {first_line(error)}"
    if isinstance(error, SystemExit):
        text = f"SystemExit({'' if error.code is None else quote(error.code)})"
    if not own:
        return text
    return f"{text} ({Path(own[-1].filename).name}, line {own[-1].lineno}: {own[-1].line})"


def returned_array(call: str, result: Any) -> NDArray[Any]:
    """Return what a user's function returned, as real numbers."""
    try:
        return np.asarray(result).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        gist = " ".join(quote(result).split())
        raise MnlqrError(
            f"{call} returned {gist}. It must return an array of real numbers"
        ) from None
