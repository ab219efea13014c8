"""The gains of a servo around the chosen controller. `rigs/servo.py` has its equations.

A constant that is added to the controller's output moves the loop's equilibrium. The feedforward N
is the constant that moves it to a setpoint, and a load observer keeps it there. That observer is
slowed until the loop is as safe on the sampled plants as the controller's.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.design import Design
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.rigs.fitting.design.controllers import UNSHOWN, Controllers, design_plants
from mnlqr_cli.rigs.fitting.design.loads import LoadObservers, load_observers, on_whole_state
from mnlqr_cli.rigs.fitting.design.loop import Loop
from mnlqr_cli.rigs.fitting.design.observer import Observer, bounded_at_limits
from mnlqr_cli.rigs.fitting.design.tuning import best_drift, least_drift, reduced, shaped
from mnlqr_cli.rigs.fitting.plants.models import Models
from mnlqr_cli.rigs.servo import Servo, ServoGains

CAUTION = 3.0  # the drift is divided by this, each time that too many sampled plants fail
TEXTBOOK_TRIES = 3  # down to a ninth of the drift; a slower one is no better than the fallback
DISTRUST = 10.0  # times the residuals' variance: the noise that the filter expects of the sensors
CALM = 1e-4  # the share of the starts' covariance that keeps the filter's equation solvable
FADING_STEPS = 20  # the time constant in which a start's offset fades
MOST_DOUBT = 0.01  # of the sampled plants: if more move a state the other way, it cannot be held


class Goal(NamedTuple):
    """What the user asks of the servo."""

    track: list[int]
    origin: Array  # (n + m,): the operating point
    low: Array  # (m,)
    high: Array  # (m,)
    stiffness: float


class Designed(NamedTuple):
    """A servo, its linear part, and the stiffness that it has got."""

    servo: Servo
    linear: Observer  # the same within its limits and at a constant setpoint
    stiffness: float  # that the sampled plants allow


class _Candidate(NamedTuple):
    """A servo's loop, with the observers and the stiffness that it comes from."""

    observers: LoadObservers
    loop: Loop
    stiffness: float


def design_servo(
    chosen: Controllers, models: Models, cost: Cost, goal: Goal, names: list[str]
) -> Designed:
    """Return the fastest servo around the chosen controller that is as safe as that controller."""
    if not goal.track:
        linear = bounded_at_limits(chosen.controller)
        none = np.zeros((cost.m, 0))
        servo = Servo(_gains(linear, goal, none, none.T, np.zeros(0)), [], none)
        return Designed(servo, linear, goal.stiffness)

    plausible = design_plants(models)
    sizes = models.best.weighted.series.sizes
    plant = plausible[0].best_fit
    H = plausible[0].estimate.regulation(cost).H
    is_static = not chosen.controller.order
    tracked = [names[index] for index in goal.track]
    K = on_whole_state(chosen.controller.D if is_static else chosen.K, plant)
    if not spectral_radius(plant.plants.mean[0, 0] @ augment(K)) < 1:
        raise InputError(
            "no setpoint can be tracked, since the controller does not stabilize the fitted model. "
            "Fit without --track to see why"
        )
    own = load_observers(plant, K, is_static, sizes, cost, goal.track)
    if own is None or _doubt(plausible[0], own) > MOST_DOUBT:
        raise _cannot_hold(tracked)

    # First comes the textbook's design. The controller's own gain and filter are the fallback.
    candidates = _ever_slower(own, goal.stiffness, H)
    if textbook := load_observers(_for_loads(plant), chosen.K, False, sizes, cost, goal.track):
        first = islice(_ever_slower(textbook, goal.stiffness, H), TEXTBOOK_TRIES)
        candidates = chain(first, candidates)

    design = Design(plausible, cost, UNSHOWN)
    failures = {}
    allowed = design.failures(chosen.controller)[0]
    for candidate in candidates:
        failures[candidate] = design.failures(candidate.loop.servo)[0]
        if failures[candidate] <= allowed:
            break
    if not failures:
        raise _cannot_hold(tracked)

    observers, loop, stiffness = min(failures, key=failures.__getitem__)
    gains = _gains(loop.servo, goal, observers.N, observers.S, shaped(observers, loop)[0])
    holding = loop.signals[cost.n :] @ loop.rest(loop.asks @ gains.N) + gains.N
    return Designed(Servo(gains, goal.track, holding), loop.servo, stiffness)


def _for_loads(plant: PlausiblePlants) -> PlausiblePlants:
    """Return the plant with noise under which the loads' drift alone sets the filter's speed.

    A filter that is fast for another reason adds jitter, and takes nothing off the load error.
    """
    usual = plant.imperfections
    residuals = np.diag(plant.estimate.W[0, 0])[: len(usual.sensor_variances)]
    sensors = usual.sensor_variances + DISTRUST * residuals
    calm = usual._replace(sensor_variances=sensors, start=CALM * usual.start)
    return replace(plant, imperfections=calm)


def _ever_slower(observers: LoadObservers, stiffness: float, H: Array) -> Iterator[_Candidate]:
    """Yield servos from that stiffness down, each with a slower observer than the last."""
    usual = best_drift(observers)
    while True:
        if full := observers.loop(stiffness * usual):
            yield _Candidate(observers, reduced(observers, full, H), stiffness)
        if stiffness * usual <= least_drift(observers):
            return
        stiffness /= CAUTION


def _gains(linear: Observer, goal: Goal, N: Array, S: Array, a: Array) -> ServoGains:
    """Return the gains of the servo with that linear part, in the form that runs on a rig."""
    m, n = linear.D.shape
    G = linear.G
    A = linear.own_dynamics - np.eye(linear.order)
    B = linear.B - G @ linear.D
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


def _doubt(plausible: PlausiblePlants, observers: LoadObservers) -> float:
    """Return the share of the plants whose steady-state gain has the other sign.

    No servo suits both signs.

    The determinant of [I − A, −BN; C, 0] has that sign, whether or not a plant's loop is stable.
    """
    mean = plausible.plants.mean[0]
    track = observers.track
    count, size = mean.shape[:2]
    A = mean @ augment(observers.K)
    B = mean[..., size:]
    top = np.concatenate([np.eye(size) - A, -B @ observers.N], axis=-1)
    bottom = np.tile(np.eye(size, size + len(track))[track], (count, 1, 1))
    return float(np.mean(np.linalg.slogdet(np.concatenate([top, bottom], axis=1)).sign <= 0))


def _cannot_hold(names: list[str]) -> InputError:
    """Return the error for states that no constant inputs can hold at a setpoint."""
    if len(names) == 1:
        return InputError(
            f"--track: the data do not show that constant inputs can hold {quote(names[0])} at a "
            "setpoint. For example, a velocity must rest at zero: track its position instead. "
            "Otherwise record more"
        )
    listed = ", ".join(map(quote, names))
    return InputError(
        f"--track: the data do not show that constant inputs can hold {listed} each at a setpoint "
        "of its own. Track fewer states or other ones, or record more"
    )
