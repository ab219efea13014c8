"""The gains of a servo around the chosen controller. `model/servo.py` has its equations.

The controller's loop stays as it is. A constant that is added to its inputs moves its equilibrium,
and the feedforward N is the constant that moves it to a setpoint. The integrator then sees a stable
plant with a steady-state gain of 1. Let E be the area between a unit step and that plant's
response. By the small-gain theorem, an integral gain below 1/E keeps it stable. We take a share of
that, and halve it until the loop is as safe on the plausible plants as the controller's.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.design import Design
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.fitting.design.controllers import UNSHOWN, design_plants
from mnlqr_cli.rigs.fitting.design.observer import input_matrix
from mnlqr_cli.rigs.fitting.plants.models import Models
from mnlqr_cli.rigs.servo import Servo, ServoGains

INTEGRAL_SHARE = 0.35  # behind a pure delay, 1/e gives the fastest response with no overshoot
BLOCK, MAX_BLOCKS = 1024, 1000  # steps of a response that are summed at once, and how often
TAIL = 1e-3  # of that sum: a block that adds less is the last
CAUTIONS = (1, 2, 4, 8)  # it is slowed by these for the plausible plants; more would hardly track
SMOOTHING = 0.5  # of the mean delay: the setpoint's time constant, which softens the inputs' jump
FADING_STEPS = 20  # the time constant in which a start's offset fades, unless it is the integrator

# A state counts as one that the inputs cannot hold, if either of these is passed.
LEAST_REACH = 0.01  # of its deviation: how far it moves at rest, as the other signals move theirs
MOST_DOUBT = 0.01  # the share of the plausible plants on which the inputs move it the other way


class Goal(NamedTuple):
    """What the user asks of the servo."""

    track: list[int]
    origin: Array  # (n + m,): the operating point
    low: Array  # (m,)
    high: Array  # (m,)


class _Loop(NamedTuple):
    """The controller's loop on D plants, with w added to the inputs: s₊ = As + Bw."""

    A: Array  # (D, ·, ·)
    B: Array  # (D, ·, m)
    K: Array  # (D, m, ·): u = Ks + w

    @classmethod
    def of(cls, plausible: PlausiblePlants, controller: Controller, G: Array) -> "_Loop":
        (plants, K), m = plausible.closed(controller), G.shape[1]
        B = plants.mean[..., plants.N :] @ np.vstack([np.eye(m), G])
        return cls((plants.mean @ augment(K))[0], B[0], K[0, :, :m])


class _Tracking(NamedTuple):
    N: Array  # (m, p)
    S: Array  # (p, m)
    holding_inputs: Array  # (m, p)
    delays: Array  # (p, p): the mean delay from each setpoint to each state, in steps
    rates: Array  # (p,): the integrator's gains, with Ki = N diag(rates)


def design_servo(
    controller: Controller, models: Models, cost: Cost, goal: Goal, names: list[str]
) -> Servo:
    (m, n), k, G = controller.D.shape, controller.order, input_matrix(controller)
    none = np.zeros((m, 0))
    tracking = _Tracking(none, none.T, none, np.zeros((0, 0)), np.zeros(0))
    if goal.track:
        tracking = _tracking(controller, G, models, cost, goal.track, names)
    N, S, holding_inputs, delays, rates = tracking
    lags = np.diag(delays).clip(min=1)

    A, B = controller.A - G @ controller.C - np.eye(k), controller.B - G @ controller.D
    gains = ServoGains(
        x0=goal.origin[:n],
        u0=goal.origin[n:],
        low=goal.low,
        high=goal.high,
        A=A,
        B=B,
        G=G,
        C=controller.C,
        D=controller.D,
        N=N,
        S=S,
        Ki=N * rates,
        Kg=(N * rates) @ (np.diag(lags) - delays),
        L=(np.eye(m) - N @ S) / FADING_STEPS if len(goal.track) < m else np.zeros((m, m)),
        a=1 / np.maximum(SMOOTHING * lags, 1),
        b=1 / lags,
        Rx=-np.linalg.solve(A, B),
        Ru=-np.linalg.solve(A, G),
    )
    return Servo(gains, goal.track, holding_inputs)


def as_controller(servo: Servo, controller: Controller) -> Controller:
    """The servo within its limits and at a constant setpoint, where it is linear."""
    gains = servo.gains
    return _with_integrator(controller, gains.G, servo.track, gains.N, np.diag(gains.S @ gains.Ki))


def _with_integrator(
    controller: Controller, G: Array, track: list[int], N: Array, rates: Array
) -> Controller:
    """The further states are q, with w = Nq and q₊ = q − rates · y."""
    k, p, n = controller.order, len(track), controller.D.shape[1]
    A = np.block([[controller.A, G @ N], [np.zeros((p, k)), np.eye(p)]])
    B = np.vstack([controller.B, -rates[:, None] * np.eye(n)[track]])
    return Controller(A, B, np.hstack([controller.C, N]), controller.D)


def _tracking(
    controller: Controller, G: Array, models: Models, cost: Cost, track: list[int], names: list[str]
) -> _Tracking:
    plausible = design_plants(models)
    A, B, K = (stack[0] for stack in _Loop.of(plausible[0].best_fit, controller, G))
    if not spectral_radius(A) < 1:
        raise InputError(
            "no setpoint can be tracked, since the controller does not stabilize the fitted model. "
            "Fit without --track to see why"
        )

    # Where the loop comes to rest under each constant w: the whole state, and (x, u).
    rest = np.linalg.solve(np.eye(len(A)) - A, B)
    signals = np.vstack([rest[: cost.n], K @ rest + np.eye(cost.m)])
    sizes = models.best.weighted.series.v.std(axis=0)
    N = _feedforward(signals, sizes, track, cost)
    if N is None or _doubt(_Loop.of(plausible[0], controller, G), track, N) > MOST_DOUBT:
        raise _cannot_hold([names[index] for index in track])

    # The signed area between a step of the setpoint and the response to it is its mean delay.
    delays = np.linalg.solve(np.eye(len(A)) - A, rest @ N)[track]
    areas = _error_areas(A, rest @ N, track)
    rates = 1 / np.diag(areas)
    rates *= INTEGRAL_SHARE / spectral_radius(areas * rates)

    design = Design(plausible, cost, UNSHOWN)
    allowed, failures = design.failures(controller)[0], []
    for caution in CAUTIONS:
        candidate = _with_integrator(controller, G, track, N, rates / caution)
        failures.append(design.failures(candidate)[0])
        if failures[-1] <= allowed:
            break
    rates = rates / CAUTIONS[int(np.argmin(failures))]
    return _Tracking(N, signals[track], signals[cost.n :] @ N, delays, rates)


def _feedforward(signals: Array, sizes: Array, track: list[int], cost: Cost) -> Array | None:
    """N for the cheapest equilibrium at each setpoint. None if there is no equilibrium in reach."""
    equilibria, to_basis = np.linalg.qr(signals / sizes[:, None])
    if not np.linalg.svd(equilibria[track], compute_uv=False)[-1] > LEAST_REACH:
        return None
    chosen = np.linalg.pinv(equilibria[track]) / sizes[track]

    # Spare inputs move along the equilibria that leave the tracked states alone.
    spare = scipy.linalg.null_space(equilibria[track])
    H = equilibria.T @ (cost.H * np.outer(sizes, sizes)) @ equilibria
    if spare.size:
        chosen -= spare @ np.linalg.lstsq(spare.T @ H @ spare, spare.T @ H @ chosen)[0]
    return np.linalg.solve(to_basis, chosen)


def _doubt(loops: _Loop, track: list[int], N: Array) -> float:
    """The share of the plants whose steady-state gain has the other sign: no integrator suits both.

    The determinant of [I − A, −BN; C, 0] has that sign, whether or not a plant's loop is stable.
    """
    count, size = loops.A.shape[:2]
    top = np.concatenate([np.eye(size) - loops.A, -loops.B @ N], axis=-1)
    bottom = np.tile(np.eye(size, size + len(track))[track], (count, 1, 1))
    return float(np.mean(np.linalg.slogdet(np.concatenate([top, bottom], axis=1)).sign <= 0))


def _error_areas(A: Array, start: Array, track: list[int]) -> Array:
    """Σₜ |C Aᵗ start|, (p, p): of each tracked state's error, after a step of each setpoint."""
    rows, power = np.eye(len(A))[None, track], A
    while len(rows) < BLOCK:  # C, CA, CA², ...
        rows, power = np.concatenate([rows, rows @ power]), power @ power

    areas = np.zeros((len(track), len(track)))
    for _ in range(MAX_BLOCKS):
        more = np.abs(rows @ start).sum(axis=0)
        areas, start = areas + more, power @ start
        if (np.diag(more) < TAIL * np.diag(areas)).all():
            break
    return areas


def _cannot_hold(names: list[str]) -> InputError:
    if len(names) == 1:
        return InputError(
            f"--track: the data do not show that constant inputs can hold {quote(names[0])} at a "
            "setpoint. A rate rests at zero, for one: track its position. Or record more"
        )
    listed = ", ".join(map(quote, names))
    return InputError(
        f"--track: the data do not show that constant inputs can hold {listed} each at a setpoint "
        "of its own. Track fewer states or other ones, or record more"
    )
