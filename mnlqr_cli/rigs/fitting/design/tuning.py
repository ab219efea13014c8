"""Tuning a servo on the best fit: its observer's speed, the setpoint's path, and its order."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.rigs.fitting.design.loads import LoadObservers
from mnlqr_cli.rigs.fitting.design.loop import Loop
from mnlqr_cli.rigs.fitting.design.observer import truncations

SLOWEST = 24.0  # times the loop's mean delay: an observer that takes longer would hardly track
SLUGGISH = 2.0  # the same: one that takes longer is sped up, whatever its jitter
FASTER = 1.5  # the factor from one drift that is tried to the next
MOST_DRIFTS = 40  # that are tried
LEAST_GAIN = 1.05  # they end where the error falls by less than this factor
WASTE = 1.05  # times the least product of load error and jitter: a faster observer is not worth it
SENSITIVITY = 2.0  # the usual bound on its peak: a gain margin of 2, and a phase margin of 29°
OVER_OWN = 1.5  # or, if that is more, this many times the peak with a slow observer
SLACK = 1.1  # a servo with fewer states may be this many times worse in each of its scores

SMOOTHING = 0.75  # of the mean delay: the setpoint's least time constant, for a soft first move
OVERSHOOT = 0.02  # on the model; an error of the model adds to it
LONGER = 1.2  # the factor on that time constant, while the response overshoots more
MOST_LENGTHENINGS = 40  # by that factor, which bounds the search


class ServoScores(NamedTuple):
    """A servo's scores, of which lower is better. Each signal counts in its deviations."""

    load_error: float  # integrated over time
    jitter: float
    sensitivity: float


def least_drift(observers: LoadObservers) -> float:
    """Return the lowest rate of drift that is tried. A slower observer would hardly track."""
    return float(1 / (SLOWEST * observers.delays.max()))


def best_drift(observers: LoadObservers) -> float:
    """Return the highest drift that is robust and efficient.

    It is efficient while the load error falls as fast as the jitter rises.
    """
    tried: dict[float, ServoScores] = {}
    last_error = np.inf
    for drift in least_drift(observers) * FASTER ** np.arange(MOST_DRIFTS):
        if loop := observers.loop(drift):
            scores = _scores(observers, loop)
            if LEAST_GAIN * scores.load_error > last_error:
                break
            tried[drift] = scores
            last_error = scores.load_error
    if not tried:
        return least_drift(observers)

    errors, jitters, peaks = np.transpose(list(tried.values()))
    is_robust = peaks <= max(SENSITIVITY, OVER_OWN * peaks.min())
    products = np.where(is_robust, errors * jitters, np.inf)
    is_efficient = products <= WASTE * products.min()

    # With no observer, a load would leave the error S for good.
    in_one_delay = _load_error(observers, observers.delays[:, None] * observers.S)
    is_needed = np.append(True, errors[:-1] > SLUGGISH * in_one_delay)
    return float(np.array(list(tried))[is_efficient | (is_robust & is_needed)].max())


def shaped(observers: LoadObservers, loop: Loop) -> tuple[Array, float]:
    """Return the fastest smoothing a of the setpoints with no overshoot, and its summed error.

    What the other setpoints add counts too, since they may all move at once.
    """
    track = observers.track
    sizes = observers.sizes[track]
    is_own = np.eye(len(track))
    lags = np.maximum(SMOOTHING * observers.delays, 1)
    for _ in range(MOST_LENGTHENINGS):
        y = loop.after_setpoints(observers.N, 1 / lags)[:, track] * sizes / sizes[:, None]
        if np.where(is_own, y, np.abs(y)).sum(axis=2).max() <= 1 + OVERSHOOT:
            break
        lags = np.maximum(lags, LONGER * lags.min())
    return 1 / lags, float(np.abs(y - is_own).sum())


def reduced(observers: LoadObservers, full: Loop, H: Array) -> Loop:
    """Return the servo of the least order that answers loads, noise and setpoints about as well.

    It keeps the p combinations of c that sum the tracked errors, so no steady error is left.
    """
    plant = observers.plant
    servo = full.servo
    sizes = observers.sizes
    driven = plant.driven(servo, H)
    if not driven.loops.stable.all():
        return full
    sums = observers.S @ servo.C @ np.linalg.inv(np.eye(servo.order) - servo.own_dynamics)

    # A step is like a start away from rest. Noise, loads and setpoints count alike.
    loads = full.rest(full.pushes * sizes[plant.plants.n :])
    setpoints = full.rest(full.asks @ observers.N * sizes[observers.track])
    P = driven.P[0, 0]
    starts = (driven.X0[0, 0], loads @ loads.T, setpoints @ setpoints.T)
    X = driven.loops.covariance(np.sum([X0 / np.vdot(P, X0) for X0 in starts], axis=0))[0, 0]

    scores = np.array(_scores(observers, full))
    path_error = shaped(observers, full)[1]
    for smaller in truncations(servo, X, P, sums):
        loop = Loop(plant, smaller)
        if (
            spectral_radius(smaller.own_dynamics) < 1
            and loop.is_stable
            and plant.driven(smaller, H).costs[0, 0] <= SLACK * driven.costs[0, 0]
            and (_scores(observers, loop) <= SLACK * scores).all()
            and shaped(observers, loop)[1] <= SLACK * path_error
        ):
            return loop
    return full


def _scores(observers: LoadObservers, loop: Loop) -> ServoScores:
    load_error = _load_error(observers, loop.under_loads[:, observers.track])
    jitter = loop.jitter(observers.noise) / observers.sizes[len(observers.noise) :]
    return ServoScores(load_error, float(np.linalg.norm(jitter)), loop.sensitivity)


def _load_error(observers: LoadObservers, errors: Array) -> float:
    """Return the sum of the tracked errors (..., p, m), for loads of the inputs' deviations."""
    sizes = observers.sizes
    return float(
        np.abs(errors * sizes[len(observers.noise) :] / sizes[observers.track, None]).sum()
    )
