"""The load observer, as in offset-free LQG (Pannocchia and Rawlings, 2003), and how fast it is.

The model gets a further state d for each logged one: x₊ = Fv + d. Whatever keeps the plant at rest
somewhere else than the model says, a load or a wrong gain, looks like some constant d. A Kalman
filter estimates d, on the assumption that loads on the inputs drift at random. The inputs then
cancel d's lasting effect on the tracked states.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.rigs.fitting.design.loop import Loop
from mnlqr_cli.rigs.fitting.design.observer import (
    kalman_gain,
    truncations,
    with_observer,
)

SLOWEST = 24.0  # times the loop's mean delay: an observer that takes longer would hardly track
OFFSETS = 3.0  # the same for what no load explains, such as the offset of another sensor
FASTER, MOST_DRIFTS = 1.5, 40  # from one drift that is tried to the next, and their number
LEAST_GAIN = 1.05  # they end where the error falls by less than this factor
WASTE = 1.15  # times the least product of load error and jitter: a faster observer is not worth it
SLUGGISH = 2.0  # times the loop's mean delay: unless a slower one would leave the load for longer
SENSITIVITY = 2.0  # the usual bound on its peak: a gain margin of 2, and a phase margin of 29°
OVER_OWN = 1.5  # or, if that is more, this many times the peak with a slow observer
SLACK = 1.1  # a servo with fewer states may be this many times worse in each of its scores

SMOOTHING = 0.75  # of the mean delay: the setpoint's least time constant, for a soft first move
OVERSHOOT = 0.02  # on the model; an error of the model adds to it
LONGER, MOST_LENGTHENINGS = 1.2, 40  # of that time constant, while it overshoots more


class Scores(NamedTuple):
    """Lower is better. Each signal counts in its deviations in the log."""

    load_error: float  # integrated over time
    jitter: float
    sensitivity: float


@dataclass(frozen=True, eq=False)
class LoadObservers:
    """Around one gain. They differ in their drift, which is a rate per step."""

    plant: PlausiblePlants  # the best fit
    K: Array  # (m, ·): the gain on its whole state
    is_static: bool  # whether K acts on the measurement, and not on the filter's estimate
    track: list[int]
    sizes: Array  # (n + m,): the signals' deviations in the log
    N: Array  # (m, p): what must be added to the inputs to move y by 1
    S: Array  # (p, m): the lasting effect on y of such an addition
    effect: Array  # (p, n): and that of d
    delays: Array  # (p,): the mean delay from such an addition to y, in steps

    @property
    def least_drift(self) -> float:
        return float(1 / (SLOWEST * self.delays.max()))

    @property
    def _noise(self) -> Array:
        """The covariance of what the model does not predict of x."""
        sensors = self.plant.imperfections.sensor_variances
        return self.plant.disturbance[0, 0, : len(sensors), : len(sensors)] + np.diag(sensors)

    def loop(self, drift: float) -> Loop | None:
        """With the whole filter. None if there is no such filter."""
        plants, sensors = self.plant.plants, self.plant.imperfections.sensor_variances
        n, size, (A, B) = plants.n, plants.N, np.split(plants.mean[0, 0], [plants.N], axis=1)

        # A lasting load shifts the model's memory. Measured from there, it is a constant d.
        at_rest = np.linalg.inv(np.eye(size - n) - A[n:, n:])
        lasting = np.hstack([np.eye(n), A[:n, n:] @ at_rest])  # the effect of a push on s, as a d
        load = np.vstack([0 * B[:n], -at_rest @ B[n:], lasting @ B]) * self.sizes[n:]
        load /= np.linalg.norm(np.linalg.solve(np.linalg.cholesky(self._noise), load[size:]), 2)

        # The rest of d drifts by a share of the noise that hides it, which sets its rate.
        W, of_sensors = self.plant.disturbance[0, 0], np.eye(n) - lasting @ A[:, :n]
        hiding = lasting @ W @ lasting.T + of_sensors * sensors @ of_sensors.T
        offsets = min(drift, 1 / (OFFSETS * self.delays.max())) ** 2 * hiding

        W = scipy.linalg.block_diag(W, offsets) + drift**2 * load @ load.T
        A = np.block([[A, np.eye(size, n)], [np.zeros((n, size)), np.eye(n)]])
        B = np.pad(B, ((0, n), (0, 0)))
        L = kalman_gain(A, W, sensors)
        if L is None:
            return None

        D = self.K[:, :n] if self.is_static else 0 * self.K[:, :n]
        K = np.hstack([self.K - D @ np.eye(n, size), -self.N @ self.effect])
        servo = with_observer(A, B, K, L)
        loop = Loop(self.plant, replace(servo, B=servo.B + B @ D, D=servo.D + D))
        return loop if loop.is_stable else None

    def scores(self, loop: Loop) -> Scores:
        n = self.plant.plants.n
        errors = loop.under_loads[:, self.track] * self.sizes[n:] / self.sizes[self.track, None]
        jitter = loop.jitter(self._noise) / self.sizes[n:]
        return Scores(np.abs(errors).sum(), float(np.linalg.norm(jitter)), loop.sensitivity)

    def best_drift(self) -> float:
        """The largest that is robust, and at which the error still falls as the jitter rises."""
        tried: dict[float, Scores] = {}
        last_error = np.inf
        for drift in self.least_drift * FASTER ** np.arange(MOST_DRIFTS):
            if loop := self.loop(drift):
                scores = self.scores(loop)
                if LEAST_GAIN * scores.load_error > last_error:
                    break
                tried[drift], last_error = scores, scores.load_error
        if not tried:
            return self.least_drift

        errors, jitters, peaks = np.transpose(list(tried.values()))
        is_robust = peaks <= max(SENSITIVITY, OVER_OWN * peaks.min())
        products = np.where(is_robust, errors * jitters, np.inf)
        is_efficient = products <= WASTE * products.min()

        # With no observer, the error would stay at this size for good.
        uncancelled = np.abs(self.S) * self.sizes[-len(self.N) :] / self.sizes[self.track, None]
        is_sluggish = errors > SLUGGISH * (self.delays @ uncancelled).sum()
        follows_sluggish = np.append(True, is_sluggish[:-1])
        return float(np.array(list(tried))[is_efficient | (is_robust & follows_sluggish)].max())

    def shaped(self, loop: Loop) -> tuple[Array, float]:
        """The fastest a of the setpoints' lags with no overshoot, and the error that it integrates.

        What the other setpoints add counts too, since they may all move at once.
        """
        sizes, own = self.sizes[self.track], np.eye(len(self.track))
        lags = np.maximum(SMOOTHING * self.delays, 1)
        for _ in range(MOST_LENGTHENINGS):
            y = loop.after_setpoints(self.N, 1 / lags)[:, self.track] * sizes / sizes[:, None]
            peaks = np.where(own, y, np.abs(y)).sum(axis=2).max(axis=0)
            if peaks.max() <= 1 + OVERSHOOT:
                break
            lags = np.maximum(lags, LONGER * lags.min())
        return 1 / lags, float(np.abs(y - own).sum())

    def reduced(self, full: Loop, H: Array) -> Loop:
        """To the least order that answers loads, noise and setpoints about as well.

        It keeps the p combinations of c that sum the tracked errors, so no steady error is left.
        """
        servo, driven = full.servo, self.plant.driven(full.servo, H)
        sums = self.S @ servo.C @ np.linalg.inv(np.eye(servo.order) - servo.own_dynamics)

        # A step is a start from where the loop will end. Noise and steps count alike.
        n, P = self.plant.plants.n, driven.P[0, 0]
        steps = full.pushes * self.sizes[n:], full.asks @ self.N * self.sizes[self.track]
        starts = [driven.X0[0, 0], *(end @ end.T for end in map(full.rest, steps))]
        X = driven.loops.covariance(np.sum([X0 / np.vdot(P, X0) for X0 in starts], axis=0))[0, 0]

        allowed, path_error = SLACK * np.array(self.scores(full)), self.shaped(full)[1]
        for smaller in truncations(servo, X, P, sums) if driven.loops.stable.all() else ():
            loop = Loop(self.plant, smaller)
            if (
                spectral_radius(smaller.own_dynamics) < 1
                and loop.is_stable
                and self.plant.driven(smaller, H).costs[0, 0] <= SLACK * driven.costs[0, 0]
                and (self.scores(loop) <= allowed).all()
                and self.shaped(loop)[1] <= SLACK * path_error
            ):
                return loop
        return full
