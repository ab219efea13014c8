"""The gains of a servo around the chosen controller. `rigs/servo.py` has its equations.

A constant that is added to the controller's output moves the loop's equilibrium. The feedforward N
is the constant that moves it to a setpoint, and a load observer keeps it there. That observer is
slowed until the loop is as safe on the plausible plants as the controller's.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.design import Design
from mnlqr_cli.core.estimation.plausible import Imperfections, PlausiblePlants
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.fitting.design.controllers import UNSHOWN, Controllers, design_plants
from mnlqr_cli.rigs.fitting.design.loads import LoadObservers
from mnlqr_cli.rigs.fitting.design.loop import Loop, step_response
from mnlqr_cli.rigs.fitting.design.observer import Observer, bounded_at_limits
from mnlqr_cli.rigs.fitting.plants.models import Models
from mnlqr_cli.rigs.servo import Servo, ServoGains

CAUTION = 3.0  # the drift is divided by this, each time that too many plausible plants fail
TEXTBOOK_TRIES = 3  # after which the observer is put around the chosen controller as it is
DISTRUST = 10.0  # times the residuals' variance: the noise that the filter expects of the sensors
CALM = 1e-4  # the share of the starts' covariance that keeps the filter's equation solvable
FADING_STEPS = 20  # the time constant in which a start's offset fades

# A state counts as one that the inputs cannot hold, if either of these is passed.
LEAST_REACH = 0.01  # of its deviation: how far it moves at rest, as the other signals move theirs
MOST_DOUBT = 0.01  # the share of the plausible plants on which the inputs move it the other way


class Goal(NamedTuple):
    """What the user asks of the servo."""

    track: list[int]
    origin: Array  # (n + m,): the operating point
    low: Array  # (m,)
    high: Array  # (m,)
    stiffness: float


class Designed(NamedTuple):
    servo: Servo
    linear: Observer  # the same within its limits and at a constant setpoint
    stiffness: float  # that the plausible plants allow


def design_servo(
    chosen: Controllers, models: Models, cost: Cost, goal: Goal, names: list[str]
) -> Designed:
    if not goal.track:
        linear, none = bounded_at_limits(chosen.controller), np.zeros((cost.m, 0))
        servo = Servo(_gains(linear, goal, none, none.T, np.zeros(0)), [], none)
        return Designed(servo, linear, goal.stiffness)

    plausible, sizes = design_plants(models), models.best.weighted.series.sizes
    plant, H = plausible[0].best_fit, plausible[0].estimate.regulation(cost).H
    K = chosen.K if chosen.controller.order else chosen.controller.D
    own = _observers(plant, K, not chosen.controller.order, sizes, cost, goal.track)
    if own is None or _doubt(plausible[0], own) > MOST_DOUBT:
        raise _cannot_hold(plant, K, [names[index] for index in goal.track])

    textbook = _observers(_for_loads(plant), chosen.K, False, sizes, cost, goal.track)

    design, tried = Design(plausible, cost, UNSHOWN), []
    allowed = design.failures(chosen.controller)[0]
    for observers, full, stiffness in chain(
        islice(_ever_slower(textbook, goal.stiffness), TEXTBOOK_TRIES) if textbook else (),
        _ever_slower(own, goal.stiffness),
    ):
        loop = observers.reduced(full, H)
        tried.append((design.failures(loop.servo)[0], observers, loop, stiffness))
        if tried[-1][0] <= allowed:
            break
    if not tried:
        raise _cannot_hold(plant, K, [names[index] for index in goal.track])

    _, observers, loop, stiffness = min(tried, key=lambda each: each[0])
    gains = _gains(loop.servo, goal, observers.N, observers.S, observers.shaped(loop)[0])
    holding = loop.signals[cost.n :] @ loop.rest(loop.asks @ gains.N) + gains.N
    return Designed(Servo(gains, goal.track, holding), loop.servo, stiffness)


def _for_loads(plant: PlausiblePlants) -> PlausiblePlants:
    """With noise under which the loads' drift sets the filter's speed, and little else does.

    A filter that is fast for another reason adds jitter, and takes nothing off the load error.
    """
    sensors, scale_error, start = plant.imperfections
    sensors = sensors + DISTRUST * np.diag(plant.estimate.W[0, 0])[: len(sensors)]
    return replace(plant, imperfections=Imperfections(sensors, scale_error, CALM * start))


def _ever_slower(
    observers: LoadObservers, stiffness: float
) -> Iterator[tuple[LoadObservers, Loop, float]]:
    usual = observers.best_drift()
    while True:
        if loop := observers.loop(stiffness * usual):
            yield observers, loop, stiffness
        if stiffness * usual <= observers.least_drift:
            return
        stiffness /= CAUTION


def _gains(linear: Observer, goal: Goal, N: Array, S: Array, a: Array) -> ServoGains:
    (m, n), G = linear.D.shape, linear.G
    A, B = linear.own_dynamics - np.eye(linear.order), linear.B - G @ linear.D
    return ServoGains(
        x0=goal.origin[:n],
        u0=goal.origin[n:],
        low=goal.low,
        high=goal.high,
        A=A,
        B=B,
        G=G,
        C=linear.C,
        D=linear.D,
        N=N,
        S=S,
        Ki=0 * N,
        Kg=0 * N,
        L=np.eye(m) / FADING_STEPS,
        a=a,
        b=a,
        Rx=-np.linalg.solve(A, B),
        Ru=-np.linalg.solve(A, G),
    )


def _observers(
    plant: PlausiblePlants, K: Array, is_static: bool, sizes: Array, cost: Cost, track: list[int]
) -> LoadObservers | None:
    """From the equilibria of the loop u = Ks + w. None if it cannot be brought to a setpoint."""
    n, K, (A, B) = cost.n, _on_whole_state(plant, K), _closed(plant, K)
    if not spectral_radius(A[0]) < 1:
        return None
    A, B = A[0], B[0]
    summed = np.linalg.inv(np.eye(len(A)) - A)
    rest = summed @ B
    N = _feedforward(np.vstack([rest[:n], K @ rest + np.eye(cost.m)]), sizes, track, cost)
    if N is None:
        return None

    # The area between a step and the response to it is the mean delay.
    y = step_response(A, B @ N, np.eye(len(A))[track])
    delays = np.abs(1 - np.diagonal(y, axis1=1, axis2=2)).sum(axis=0)
    S, effect = rest[track], summed[track, :n]
    return LoadObservers(plant, K, is_static, track, sizes, N, S, effect, delays)


def _on_whole_state(plausible: PlausiblePlants, K: Array) -> Array:
    return np.pad(K, ((0, 0), (0, plausible.estimate.plants.N - K.shape[1])))


def _closed(plausible: PlausiblePlants, K: Array) -> tuple[Array, Array]:
    """Each plant's A + BK and B."""
    mean = plausible.plants.mean[0]
    return mean @ augment(_on_whole_state(plausible, K)), mean[..., -len(K) :]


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


def _doubt(plausible: PlausiblePlants, observers: LoadObservers) -> float:
    """The share of the plants whose steady-state gain has the other sign: no servo suits both.

    The determinant of [I − A, −BN; C, 0] has that sign, whether or not a plant's loop is stable.
    """
    (A, B), track = _closed(plausible, observers.K), observers.track
    count, size = A.shape[:2]
    top = np.concatenate([np.eye(size) - A, -B @ observers.N], axis=-1)
    bottom = np.tile(np.eye(size, size + len(track))[track], (count, 1, 1))
    return float(np.mean(np.linalg.slogdet(np.concatenate([top, bottom], axis=1)).sign <= 0))


def _cannot_hold(plant: PlausiblePlants, K: Array, names: list[str]) -> InputError:
    if not spectral_radius(_closed(plant, K)[0][0]) < 1:
        return InputError(
            "no setpoint can be tracked, since the controller does not stabilize the fitted model. "
            "Fit without --track to see why"
        )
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
