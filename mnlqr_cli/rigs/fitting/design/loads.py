"""The load observer, as in offset-free LQG.

The model gets a further state d for each logged one: x₊ = Fv + d. Whatever keeps the plant at rest
somewhere else than the model says, a load or a wrong gain, looks like some constant d. A Kalman
filter estimates d, on the assumption that loads on the inputs drift at random. The inputs then
cancel d's lasting effect on the tracked states.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.rigs.fitting.design.loop import Loop, step_response
from mnlqr_cli.rigs.fitting.design.observer import kalman_gain, with_observer

OFFSETS = 3.0  # times the loop's mean delay: the time to find what no load explains
LEAST_REACH = 0.01  # of a tracked state's deviation: it must move so far as the others move theirs


@dataclass(frozen=True, eq=False)
class LoadObservers:
    """The load observers around one gain. They differ in their drift, a rate per step."""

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
    def noise(self) -> Array:
        """The covariance of what the model does not predict of x."""
        sensors = self.plant.imperfections.sensor_variances
        return self.plant.disturbance[0, 0, : len(sensors), : len(sensors)] + np.diag(sensors)

    def loop(self, drift: float) -> Loop | None:
        """Return the loop with the full observer for that drift, or None if it is unstable."""
        plants = self.plant.plants
        sensors = self.plant.imperfections.sensor_variances
        n = plants.n
        size = plants.N
        A, B = np.split(plants.mean[0, 0], [plants.N], axis=1)

        # A lasting load shifts the model's memory. Measured from there, it is a constant d.
        at_rest = np.linalg.inv(np.eye(size - n) - A[n:, n:])
        lasting = np.hstack([np.eye(n), A[:n, n:] @ at_rest])  # the effect of a push on s, as a d
        load = np.vstack([0 * B[:n], -at_rest @ B[n:], lasting @ B]) * self.sizes[n:]
        load /= np.linalg.norm(np.linalg.solve(np.linalg.cholesky(self.noise), load[size:]), 2)

        # The rest of d drifts by a share of the noise that hides it, which sets its rate.
        W = self.plant.disturbance[0, 0]
        of_sensors = np.eye(n) - lasting @ A[:, :n]
        hiding = lasting @ W @ lasting.T + of_sensors * sensors @ of_sensors.T
        offsets = min(drift, 1 / (OFFSETS * self.delays.max())) ** 2 * hiding

        W = scipy.linalg.block_diag(W, offsets) + drift**2 * load @ load.T
        A = np.block([[A, np.eye(size, n)], [np.zeros((n, size)), np.eye(n)]])
        B = np.pad(B, ((0, n), (0, 0)))
        L = kalman_gain(A, W, sensors)
        if L is None:
            return None

        D = self.K[:, :n] if self.is_static else 0 * self.K[:, :n]  # on the measurement
        K = np.hstack([self.K - D @ np.eye(n, size), -self.N @ self.effect])  # on the estimate
        servo = with_observer(A, B, K, L)
        loop = Loop(self.plant, replace(servo, B=servo.B + B @ D, D=servo.D + D))
        return loop if loop.is_stable else None


def load_observers(
    plant: PlausiblePlants, K: Array, is_static: bool, sizes: Array, cost: Cost, track: list[int]
) -> LoadObservers | None:
    """Return the observers around the loop u = Ks + w, or None if no w brings it to a setpoint."""
    n = cost.n
    mean = plant.plants.mean[0, 0]
    K = on_whole_state(K, plant)
    A = mean @ augment(K)
    B = mean[:, -cost.m :]
    if not spectral_radius(A) < 1:
        return None
    summed = np.linalg.inv(np.eye(len(A)) - A)
    rest = summed @ B
    N = _feedforward(np.vstack([rest[:n], K @ rest + np.eye(cost.m)]), sizes, track, cost)
    if N is None:
        return None

    # The area between a step and the response to it is the mean delay.
    y = step_response(A, B @ N, np.eye(len(A))[track])
    delays = np.abs(1 - np.diagonal(y, axis1=1, axis2=2)).sum(axis=0)
    S = rest[track]
    effect = summed[track, :n]
    return LoadObservers(plant, K, is_static, track, sizes, N, S, effect, delays)


def on_whole_state(K: Array, plant: PlausiblePlants) -> Array:
    """Return K with zeros for the states of the model's memory that it does not read."""
    return np.pad(K, ((0, 0), (0, plant.estimate.plants.N - K.shape[1])))


def _feedforward(signals: Array, sizes: Array, track: list[int], cost: Cost) -> Array | None:
    """Return the N that leads to the cheapest equilibrium at each setpoint, or None."""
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
