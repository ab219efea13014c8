"""The failures that mnlqr explains to its user, and the helpers that word them."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

LONGEST_VALUE = 60  # characters of a user's value in a message
LONGEST_GIST = 200  # characters of a library's error in a message


class MnlqrError(Exception):
    """The base of all failures that mnlqr explains. The message needs no traceback.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> issubclass(mnlqr.NotConvergedError, mnlqr.MnlqrError)
    True
    """


class InputError(MnlqrError, ValueError):
    """Bad input. The message names the key, file or line, and the fix. It is a `ValueError` too.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> try:
    ...     mnlqr.make_system(0.9, 0.5, discount=2)
    ... except mnlqr.InputError as error:
    ...     print(error)
    discount must be above 0 and at most 1, but is 2
    """


class NotStabilizableError(InputError):
    """No gain makes the system mean-square stable.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> try:
    ...     mnlqr.solve(mnlqr.make_system(2, 0))
    ... except mnlqr.NotStabilizableError as error:
    ...     print(error)
    the system cannot be stabilized: no input reaches its pole of modulus 2. Check A and B
    """


class NotConvergedError(MnlqrError):
    """A solver gave up on a problem that may well have a solution.

    That can happen within 1e-10 of the limit of what can be stabilized.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> issubclass(mnlqr.NotConvergedError, mnlqr.InputError)
    False
    """


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Name the file or key that the failures in this block concern."""
    try:
        yield
    except MnlqrError as error:
        raise type(error)(f"{subject}: {error}") from None
    except OSError as error:
        raise InputError(f"{subject}: {error.strerror or error}") from None


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest known one or else all of them."""
    by_case = {option.lower(): option for option in known}
    close = get_close_matches(name.lower(), by_case, n=1)
    hint = f"did you mean '{by_case[close[0]]}'?" if close else None
    hint = hint or f"choose from {', '.join(by_case.values())}"
    return InputError(f"unknown {kind} {quote(name)}: {hint}")


def quote(value: object) -> str:
    """Return a user's value, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 3] + "..."


def shell_word(value: object) -> str:
    """Return a name as it must be typed in a command.

    Double quotes work in bash, zsh, cmd.exe and PowerShell. A few characters are special even
    between them, in ways that differ. A name with one of those is quoted for this system's shell.
    """
    text = str(value)
    is_windows = os.name == "nt"
    separators = r"/\\" if is_windows else "/"
    if re.fullmatch(rf"[\w.{separators}][\w.:=+{separators}-]*", text):
        return text
    if is_windows:
        return '"' + text.replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'[$`"\\!]', text) else f'"{text}"'


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 step" or "2,000 steps"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def first_line(error: BaseException) -> str:
    """Return the gist of a library's error."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:LONGEST_GIST]


def printable(text: object) -> str:
    """Return users' text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in str(text))
