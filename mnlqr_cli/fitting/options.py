"""What a user may say about a fit, checked."""

from dataclasses import dataclass
from typing import Any

from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.fitting.candidates import MAX_HIDDEN
from mnlqr_cli.fitting.lags import MAX_DELAY

METHODS = ("robust_si", "ce", "weighted_si", "weighted_pi", "si", "pi")


@dataclass(frozen=True, eq=False)
class FitOptions:
    method: str = METHODS[0]
    Q: Any = 1
    R: Any = 1
    N: Any = None
    operating_point: Any = None  # None for zero, `auto`, or the states and then the inputs
    memory: int | str = "auto"  # or `none`, or the number of states that are not in the log
    delay: int | str = "auto"  # or steps; −1 if each input stands beside the state it produced

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise unknown("method", str(self.method), METHODS)
        object.__setattr__(self, "memory", _count("memory", self.memory, 0, MAX_HIDDEN, "none"))
        object.__setattr__(self, "delay", _count("delay", self.delay, -1, MAX_DELAY))


def _count(name: str, value: Any, least: int, most: int, *words: str) -> int | str:
    text = str(value).strip()
    if text in ("auto", *words):
        return text
    if text not in map(str, range(least, most + 1)):
        choices = ", ".join(("auto", *words))
        raise InputError(
            f"--{name} must be {choices} or a whole number from {least} to {most}, "
            f"but is {quote(value)}"
        )
    return int(text)
