"""What a user may say about a fit, checked."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.systems.description import build_cost
from mnlqr_cli.core.systems.matrices import matrix, vector
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError, counted, quote, unknown
from mnlqr_cli.rigs.fitting.structures.candidates import MAX_HIDDEN

METHODS = ("robust_si", "ce", "weighted_si", "weighted_pi", "si", "pi")
MAX_GIVEN_DELAY = 200  # steps, each of which is a state of the model
STIFFEST = 1000.0  # by then the observer takes a single step, as a rule


@dataclass(frozen=True, eq=False)
class FitOptions:
    """The design flags of `fit`. The docstring of `mnlqr_cli.fit` describes each."""

    method: str = METHODS[0]
    Q: Any = 1  # or `auto`, as R may be
    R: Any = 1
    N: Any = None
    operating_point: Any = None  # None for zero, `auto`, or the states and then the inputs
    memory: int | str = "auto"  # or `none`, or the number of states that are not in the log
    delay: int | str = "auto"  # or steps; −1 if each input stands beside the state it produced
    track: Any = None  # the indices of the states that follow a setpoint
    limits: Any = None  # (low, high), each a number or one for each input
    stiffness: float = 1.0  # a factor on how fast the servo expects loads to drift

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise unknown("method", str(self.method), METHODS)
        object.__setattr__(self, "memory", _count("memory", self.memory, 0, MAX_HIDDEN, "none"))
        object.__setattr__(self, "delay", _count("delay", self.delay, -1, MAX_GIVEN_DELAY))
        if not (isinstance(self.stiffness, Real) and 1 / STIFFEST <= self.stiffness <= STIFFEST):
            raise InputError(
                f"--stiffness must be a number from {1 / STIFFEST:g} to {STIFFEST:g}, but is "
                f"{quote(self.stiffness)}"
            )

    @property
    def has_default_weights(self) -> bool:
        return all(np.isscalar(weight) and str(weight) == "1" for weight in (self.Q, self.R))

    def cost(self, x: Array, u: Array) -> Cost:
        """Return the cost.

        With `auto`, each signal is weighted by one over its variance in these rows.
        """
        Q = 1 / x.var(axis=0) if _is_auto(self.Q) else self.Q
        R = 1 / u.var(axis=0) if _is_auto(self.R) else self.R
        return build_cost(Q, R, x.shape[1], u.shape[1], self.N)

    def origin(self, signals: int) -> Array | None:
        """Return the operating point that was given, zero by default, or None for `auto`."""
        if _is_auto(self.operating_point):
            return None
        given = 0 if self.operating_point is None else self.operating_point
        return matrix(given, "the operating point (states, then inputs)", 1, signals)[0]

    def tracked(self, states: list[str], inputs: list[str]) -> list[int]:
        """Return the indices of the tracked states, or raise an `InputError`."""
        track = [] if self.track is None else np.array(self.track, object, ndmin=1).tolist()
        for index in track:
            is_index = isinstance(index, int | np.integer) and not isinstance(index, bool)
            if not (is_index and 0 <= index < len(states)):
                raise InputError(
                    f"track must list indices of states, from 0 to {len(states) - 1}, but has "
                    f"{quote(index)}"
                )
            if track.count(index) > 1:
                raise InputError(f"--track names {quote(states[index])} twice: name it once")
        if len(track) > len(inputs):
            raise InputError(
                f"--track names {len(track)} states, but {counted(len(inputs), 'input')} can hold "
                f"at most {len(inputs)} at a setpoint: track fewer"
            )
        if self.stiffness != 1 and not track:
            raise InputError("--stiffness is for states that follow a setpoint: give --track")
        return list(map(int, track))

    def input_limits(self, inputs: list[str]) -> tuple[Array, Array]:
        """Return the low and the high limit of each input. They are infinite by default."""
        try:
            low, high = (-np.inf, np.inf) if self.limits is None else self.limits
        except (TypeError, ValueError):
            raise InputError(f"limits must be (low, high), but is {quote(self.limits)}") from None
        low = vector(low, "the low limit", len(inputs), may_be_infinite=True)
        high = vector(high, "the high limit", len(inputs), may_be_infinite=True)
        for name, least, most in zip(inputs, low, high, strict=True):
            if not least < most:
                raise InputError(
                    f"--limits of {quote(name)} are {least:g} to {most:g}: give the low one first, "
                    "and a high one above it"
                )
        return low, high

    def servo_origin(self, equilibrium: Array, inputs: list[str]) -> Array:
        """Return the operating point that was given, or else the model's equilibrium.

        An `InputError` is raised if the limits exclude it.
        """
        origin = None if self.operating_point is None else self.origin(len(equilibrium))
        origin = equilibrium if origin is None else origin

        u0 = origin[-len(inputs) :]
        lows, highs = self.input_limits(inputs)
        for name, rest, low, high in zip(inputs, u0, lows, highs, strict=True):
            if not low <= rest <= high:
                other = "auto" if self.operating_point is None else "with other values"
                raise InputError(
                    f"--limits keep {quote(name)} within {low:g} to {high:g}, but the operating "
                    f"point has it at {rest:.6g}. Give limits in the log's units, or give "
                    f"--operating-point {other}"
                )
        return origin


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value.strip() == "auto"


def _count(name: str, value: Any, least: int, most: int, *words: str) -> int | str:
    """Return an option as a whole number in that range, or as "auto" or one of the `words`."""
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
