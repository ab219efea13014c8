"""The whole loop around a controller: setpoints, loads, limits and a smooth start.

With x, u and the setpoint r measured from the operating point,

    v  = C c + D x + N f + w             the controller, the feedforward, and the start's offset
    u  = v, clipped to the limits
    c₊ = c + A c + B x + G u             the observer, which is told the clipped input
    f₊ = f + a (r − f)                   the setpoint, smoothed
    w₊ = w − L w

The memory c estimates the load too. It knows what the plant was given, so it does not wind up.

Gains that were stored or made by hand may instead have an integrator of the tracked states y in w.
`fit` leaves its Ki and Kg at zero:

    g₊ = g + b (f + S (u − v) − g)       the response that is expected
    w₊ = w + Ki (g − y) + Kg (g₊ − g) − L w

For single precision, each state moves by an increment, and f and g are stored less r. They then
decay to exactly zero. `report/c_functions.py` has the same steps in C.
"""

from __future__ import annotations  # It keeps the signatures short in `help`.

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, counted, quote

log = logging.getLogger(__name__)


class ServoGains(NamedTuple):
    """The constants of a servo with n states, m inputs, p tracked states and k states of memory."""

    x0: Array  # (n,): the operating point
    u0: Array  # (m,)
    low: Array  # (m,): the limits, which may be infinite
    high: Array  # (m,)
    A: Array  # (k, k)
    B: Array  # (k, n)
    G: Array  # (k, m)
    C: Array  # (m, k)
    D: Array  # (m, n)
    N: Array  # (m, p): what must be added to the inputs to hold a setpoint
    S: Array  # (p, m): the lasting effect of such an addition on y, so that S N = I
    Ki: Array  # (m, p)
    Kg: Array  # (m, p)
    L: Array  # (m, m)
    a: Array  # (p,)
    b: Array  # (p,)
    Rx: Array  # (k, n): at rest, c = Rx x + Ru u
    Ru: Array  # (k, m)

    @property
    def is_limited(self) -> Array:
        """Whether each input has a finite limit, (m,)."""
        return np.asarray(np.isfinite(self.low) | np.isfinite(self.high))

    @property
    def has_integrator(self) -> bool:
        return bool(self.Ki.any() or self.Kg.any())


class ServoState(NamedTuple):
    """A servo's memory. Each part may be a stack, with a row for each of several loops."""

    c: Array
    r: Array
    f: Array  # less r
    g: Array  # less r
    w: Array
    u: Array  # the last output, in the log's units


def started(gains: ServoGains, track: list[int], x: Array, u: Array) -> ServoState:
    """Return the state whose next output at x is u, whatever the setpoint."""
    x = x - gains.x0
    u = u.clip(gains.low, gains.high)
    y = x[..., track]
    c = x @ gains.Rx.T + (u - gains.u0) @ gains.Ru.T
    w = u - gains.u0 - (c @ gains.C.T + x @ gains.D.T + y @ gains.N.T)
    return ServoState(c, y, 0 * y, 0 * y, w, u)


def advanced(
    gains: ServoGains, track: list[int], state: ServoState, x: Array, setpoint: Array
) -> ServoState:
    """Return the state after one step of the equations above. Its `u` is the output."""
    x = x - gains.x0
    r = setpoint - gains.x0[track]
    f, g = state.f + (state.r - r), state.g + (state.r - r)

    v = gains.u0 + (state.c @ gains.C.T + x @ gains.D.T + (r + f) @ gains.N.T + state.w)
    u = v.clip(gains.low, gains.high)

    c = state.c + (state.c @ gains.A.T + x @ gains.B.T + (u - gains.u0) @ gains.G.T)
    error = r - x[..., track] + g
    rise = gains.b * (f + (u - v) @ gains.S.T - g)
    w = state.w + (error @ gains.Ki.T + rise @ gains.Kg.T - state.w @ gains.L.T)
    return ServoState(c, r, f - gains.a * f, g + rise, w, u)


@dataclass(eq=False)
class Servo:
    """A whole control loop, which follows setpoints and cancels loads within the inputs' limits.

    `Fit.servo` is one. All signals are in the log's own units. There are n states, m inputs and
    p tracked states. The servo starts at rest at the operating point.

    Attributes
    ----------
    gains : ServoGains
        The matrices of the servo's equations, the operating point and the limits.
    track : list of int
        The indices of the states that follow the setpoint.
    holding_inputs : ndarray, (m, p)
        The change of the inputs that holds the model at a unit change of each setpoint.
    stability_shown : bool
        Whether the loop is mean-square stable on all plants that the data allow.
    dt : float or None
        The sampling time in seconds, if it is known.
    acting_limits : ndarray, (2, m), or None
        If the gain varies with the level: the inputs that have the limits' effect in the model.
    state : ServoState
        The present memory.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> x, u, noise = np.random.default_rng(0).normal(size=(3, 2000))
    >>> servo = mnlqr.fit(x, u, 0.9 * x + 0.5 * u + 0.01 * noise, track=[0], limits=(-1, 1)).servo
    >>> state = np.zeros(1)
    >>> servo.reset(state, [0])
    >>> for _ in range(200):
    ...     state = 0.9 * state + 0.5 * servo.step(state, setpoint=[2])
    >>> state.round(3)
    array([2.])
    """

    gains: ServoGains = field(repr=False)
    track: list[int]
    holding_inputs: Array = field(repr=False)
    stability_shown: bool = False
    dt: float | None = None
    # If the gain varies with the level: the inputs that do in the model what the limits do, (2, m).
    acting_limits: Array | None = field(default=None, repr=False)
    state: ServoState = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.reset(self.gains.x0, self.gains.u0)

    def reset(self, x: ArrayLike, u: ArrayLike) -> None:
        """Take over a running plant, with no jump of its inputs.

        For a value that is not finite, that of the operating point is used.

        Parameters
        ----------
        x : array_like, (n,)
            The plant's present states.
        u : array_like, (m,)
            The plant's present inputs.

        Raises
        ------
        InputError
            If x or u has the wrong size.
        """
        x0, u0 = self.gains.x0, self.gains.u0
        x, u = _signal(x, "x", len(x0)), _signal(u, "u", len(u0))
        x, u = np.where(np.isfinite(x), x, x0), np.where(np.isfinite(u), u, u0)
        self.state = started(self.gains, self.track, x, u)
        self._has_warned = False

    def step(self, x: ArrayLike, setpoint: ArrayLike | None = None) -> Array:
        """Return the inputs for a measurement. Call it once in each sampling period.

        If a value is not finite, the servo repeats its last output and keeps its memory.

        Parameters
        ----------
        x : array_like, (n,)
            The measured states.
        setpoint : array_like, (p,), optional
            A value for each tracked state. By default it is the operating point.

        Returns
        -------
        ndarray, (m,)
            The inputs, within their limits.

        Raises
        ------
        InputError
            If x or the setpoint has the wrong size.
        """
        x = _signal(x, "x", len(self.gains.x0))
        wanted = self._setpoint(setpoint)
        with np.errstate(all="ignore"):
            state = advanced(self.gains, self.track, self.state, x, wanted)
        if np.isfinite(np.concatenate([x, *state])).all():
            self.state = state
            self._warn_if_out_of_reach(wanted)
        return self.state.u.copy()

    @property
    def setpoint_range(self) -> tuple[Array, Array]:
        """The lowest and highest setpoints, (p,) each, that the model can hold within the limits.

        Each range holds while the other tracked states rest at the operating point.
        """
        gains, holding = self.gains, self.holding_inputs
        with np.errstate(all="ignore"):
            ends = (self._limits_in_model - gains.u0)[..., None] / holding
        low = np.where(holding == 0, -np.inf, ends.min(axis=0)).max(axis=0)
        high = np.where(holding == 0, np.inf, ends.max(axis=0)).min(axis=0)
        return gains.x0[self.track] + low, gains.x0[self.track] + high

    @property
    def _limits_in_model(self) -> Array:
        limits = np.array([self.gains.low, self.gains.high])
        return limits if self.acting_limits is None else self.acting_limits

    def _setpoint(self, given: ArrayLike | None) -> Array:
        if given is None:
            return self.gains.x0[self.track]
        if not self.track and np.size(given):
            raise InputError("this servo tracks no state: fit with track=[...] to give a setpoint")
        return _signal(given, "the setpoint", len(self.track))

    def _warn_if_out_of_reach(self, setpoint: Array) -> None:
        """Warn of a setpoint that the limits cannot hold, once after each reset.

        It is no error, since a running loop must go on.
        """
        needed = self.gains.u0 + self.holding_inputs @ self.state.r
        if not self._has_warned and (needed != needed.clip(*self._limits_in_model)).any():
            self._has_warned = True
            amount = f": it takes u = {needed}" if self.acting_limits is None else ""
            log.warning(
                f"By the fitted model, the inputs cannot hold the setpoint {setpoint} within their "
                f"limits{amount}."
            )


def _signal(value: ArrayLike, name: str, size: int) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers, but is {quote(value)}") from None
    if array.size != size:
        raise InputError(f"{name} must have {counted(size, 'value')}, but has {array.size}")
    return array.ravel()
