"""The failures that mnlqr explains to its user, and the helpers that word them."""

from collections.abc import Iterable
from difflib import get_close_matches


class MnlqrError(Exception):
    """A failure whose message says it all: no traceback is needed."""


class InputError(MnlqrError, ValueError):
    """Bad input. The message names the key, file or line, and the fix."""


class NotStabilizableError(InputError):
    """No gain makes the system mean-square stable."""


class NotConvergedError(MnlqrError):
    """A solver gave up on a problem that may well have a solution."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one or else all of them."""
    by_case = {option.lower(): option for option in known}
    close = get_close_matches(name.lower(), by_case, n=1)
    hint = f"did you mean '{by_case[close[0]]}'?" if close else None
    hint = hint or f"choose from {', '.join(by_case.values())}"
    return InputError(f"unknown {kind} {quote(name)}: {hint}")


def quote(value: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def first_line(error: BaseException) -> str:
    """The gist of a library's error."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0][:200]
