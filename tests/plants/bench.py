"""A simulator on a test bench with one flaw: logging it, and running a controller on it.

States and inputs are measured from the equilibrium. Nothing here uses the package's equations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space, solve_discrete_are, solve_discrete_lyapunov

from mnlqr_cli import Controller

DISTURBANCE = 0.1  # of the exploration: an unlogged force beside each input
START = 0.3  # of the log's spread: how far from rest a run starts
WEAKENED = 0.7  # what is left of a drifting drive at the end of the log, and afterwards
INTEGRAL_GAIN = 0.01


@dataclass(frozen=True)
class Flaw:
    """Sizes at the sensors are shares of the log's spread, and at the drive of the exploration."""

    is_disturbed: bool = True  # while it is logged
    sensor_noise: float = 0.0
    sensor_offset: float = 0.0
    encoder: bool = False  # counts, and rates that are their differences
    positions_only: bool = False
    odd_units: bool = False  # and the user keeps the default weights
    saturation: bool = False
    deadzone: float = 0.0
    stiction: float = 0.0
    drift: bool = False
    jitter: float = 0.0
    period: float = 1.0
    setpoints: bool = False
    pid: bool = False  # an integrating controller, with hardly any exploration


FLAWS = {
    "base": Flaw(),
    "clean": Flaw(is_disturbed=False),
    "sensor": Flaw(sensor_noise=0.05),
    "offset": Flaw(sensor_offset=0.1, pid=True),
    "encoder": Flaw(encoder=True),
    "positions": Flaw(positions_only=True, sensor_noise=0.005),
    "units": Flaw(odd_units=True),
    "saturation": Flaw(saturation=True),
    "deadzone": Flaw(deadzone=0.5),
    "stiction": Flaw(stiction=0.7),
    "drift": Flaw(drift=True),
    "jitter": Flaw(jitter=0.3),
    "fast": Flaw(period=0.05, sensor_noise=0.01),
    "setpoint": Flaw(setpoints=True),
    "pid": Flaw(pid=True),
}


def lqr(A, B, Q, R):
    P = solve_discrete_are(A, B, Q, R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)


def least_squares(x, u, x_next, Q, R):
    """What a user would write: a regression with an intercept, and its Riccati gain."""
    F = np.linalg.lstsq(np.column_stack([x, u, np.ones(len(x))]), x_next)[0].T
    return Controller.static(lqr(F[:, : len(Q)], F[:, len(Q) : -1], Q, R))


class Bench:
    def __init__(self, plant, flaw):
        self.plant, self.flaw = plant, flaw
        n, m = len(plant.state_sizes), len(plant.input_sizes)
        self.seen = plant.positions if flaw.positions_only else n
        self.Q, self.R = np.diag(plant.state_sizes**-2), np.diag(plant.input_sizes**-2)

        # The log's gain is a mild one, and tells how far the signals will move.
        A, B = self._linearized(1)
        self.mild_gain = lqr(A, B, np.pad(self.Q, (0, len(A) - n)), 10 * self.R)[:, :n]
        self.log_gain = 0 * self.mild_gain if plant.is_stable else self.mild_gain
        closed, driven = A + B @ self.log_gain @ np.eye(n, len(A)), B * plant.exploration
        self.covariance = solve_discrete_lyapunov(closed, driven @ driven.T)
        self.spread = np.sqrt(np.diag(self.covariance))[:n]
        feedback = self.log_gain @ self.covariance[:n, :n] @ self.log_gain.T
        self.input_spread = np.sqrt(np.diag(feedback) + plant.exploration**2)
        self.equilibria = null_space(np.hstack([A - np.eye(len(A)), B]), 1e-7)

        self.resolution = np.full(n, plant.resolution)
        if flaw.encoder:
            coarse = (0.03 if plant.positions else 0.3) * self.spread
            self.resolution = np.maximum(self.resolution, coarse)
        self.units = np.ones(n)
        if flaw.odd_units:
            self.units = np.resize([1e-3, 1e4], n) / self.spread
            self.Q, self.R = np.diag(self.units**2), np.eye(m)
        if flaw.positions_only:
            self.Q[self.seen :] = 0
        self.A, self.B = self._linearized(flaw.period)
        if flaw.drift:
            self.B *= WEAKENED

    def _linearized(self, periods):
        plant, size = self.plant, len(self.plant.rest)
        hidden = np.ones(size - len(plant.state_sizes))
        steps = 1e-3 * np.concatenate([plant.state_sizes, hidden, plant.input_sizes])

        def after(change):
            return plant.advance(
                plant.rest + change[:size], plant.rest_input + change[size:], periods
            )

        F = np.column_stack([after(step) - after(-step) for step in np.diag(steps)]) / (2 * steps)
        return F[:, :size], F[:, size:]

    @property
    def _has_differenced_rates(self):
        return self.flaw.encoder and self.plant.positions > 0

    def reference(self):
        """LQR on the true linearization, behind its Kalman filter if the sensors need one."""
        A, B, n = self.A, self.B, len(self.Q)
        K = lqr(A, B, np.pad(self.Q, (0, len(A) - n)), self.R)
        variances = (self.flaw.sensor_noise * self.spread) ** 2 + self.resolution**2 / 12
        if n == len(A) and not variances.any():
            return Controller.static(K)
        used = self.plant.positions if self._has_differenced_rates else self.seen
        C, V = np.eye(used, len(A)), np.diag(variances[:used])
        driven = B * DISTURBANCE * self.plant.exploration
        W = driven @ driven.T + 1e-10 * np.diag(np.diag(self.covariance))
        X = solve_discrete_are(A.T, C.T, W, V)
        L = np.linalg.solve(C @ X @ C.T + V, C @ X).T
        kept, L, closed = np.eye(len(A)) - L @ C, L @ np.eye(used, self.seen), A + B @ K
        return Controller(closed @ kept, closed @ L, K @ kept, K @ L)

    def is_stable(self, controller):
        """On the true linearization."""
        A, B, C = self.A, self.B, np.eye(self.seen, len(self.A))
        if self._has_differenced_rates:
            k, size = self.plant.positions, len(A)
            now, before = np.eye(k, size + k), np.eye(k, size + k, size)
            A, B = np.vstack([np.pad(A, ((0, 0), (0, k))), now]), np.pad(B, ((0, k), (0, 0)))
            C = np.vstack([now, (now - before) / self.plant.dt])
        loop = np.block(
            [[A + B @ controller.D @ C, B @ controller.C], [controller.B @ C, controller.A]]
        )
        return np.abs(np.linalg.eigvals(loop)).max() < 1

    def log(self, seed, steps):
        """x, u and x₊. A rig that falls over is set up again."""
        plant, flaw, rng = self.plant, self.flaw, np.random.default_rng(seed)
        n, m, k = len(self.Q), len(self.R), plant.positions
        K = self.mild_gain if flaw.pid or flaw.setpoints else self.log_gain
        exploration = plant.exploration * (0.03 if flaw.pid else 1)
        rows, target, run = [], np.zeros(len(self.equilibria)), None
        for step in range(steps):
            if run is None or run.has_fallen():
                run, integral = Run(self, rng), np.zeros(m)
                y = before = run.measure()
            if flaw.setpoints and step % 500 == 499:
                target = self.equilibria @ rng.normal(size=self.equilibria.shape[1])
                reach = np.abs(target[:n] / np.maximum(plant.state_sizes, self.spread)).max()
                target *= rng.uniform(0.5, 1) / reach
            state = y
            if flaw.positions_only:
                state, before = np.append(y[:k], (y[:k] - before[:k]) / plant.dt), y
            if flaw.pid:
                integral += INTEGRAL_GAIN * K[:, :m] @ y[:m]
            u = K @ (state - target[:n]) + target[-m:] + integral + exploration * rng.normal(size=m)
            run.apply(u, step / steps)
            y_next = run.measure()
            if not run.has_fallen():
                rows.append((y[: self.seen], u, y_next[: self.seen]))
            y = y_next
        return [np.array(part) for part in zip(*rows, strict=True)]

    def cost(self, controller, seed):
        """The mean cost of a step on the simulator; inf if it is unstable or falls over."""
        if not self.is_stable(controller):
            return np.inf
        run, costs = Run(self, np.random.default_rng([seed, 1])), []
        controller.reset()
        for _ in range(500 if self.flaw.period == 1 else 2000):
            x, u = run.state, controller.step(run.measure()[: self.seen])
            costs.append(x @ self.Q @ x + u @ self.R @ u)
            if np.abs(u / self.plant.input_sizes).max() > 1e6:
                return np.inf
            run.apply(u)
            if run.has_fallen():
                return np.inf
        return np.mean(costs)


class Run:
    """The moving rig, from a small initial state."""

    def __init__(self, bench, rng):
        self.bench, self.plant, self.flaw, self.rng = bench, bench.plant, bench.flaw, rng
        start = rng.multivariate_normal(0 * self.plant.rest, bench.covariance, method="eigh")
        self.whole_state = self.plant.rest + START * start
        self.stuck_at, self.last_counts = 0 * self.plant.rest_input, None

    @property
    def state(self):
        return (self.whole_state - self.plant.rest)[: len(self.bench.Q)]

    def has_fallen(self):
        limit = np.maximum(5 * self.plant.state_sizes, 8 * self.bench.spread)
        return not (np.abs(self.state) < limit).all()

    def measure(self):
        bench, flaw, k = self.bench, self.flaw, self.plant.positions
        y = self.state + flaw.sensor_noise * bench.spread * self.rng.normal(size=len(bench.Q))
        if self.last_counts is None:
            self.last_counts = y[:k]
        y[max(k - 1, 0)] += flaw.sensor_offset * DISTURBANCE * bench.spread[max(k - 1, 0)]
        if bench.resolution.any():
            y = np.round(y / bench.resolution) * bench.resolution
        if bench._has_differenced_rates:
            y[k:], self.last_counts = (y[:k] - self.last_counts) / self.plant.dt, y[:k].copy()
        return y

    def apply(self, u, progress=None):
        """`progress` runs from 0 to 1 along the log, and is None afterwards."""
        plant, flaw, size = self.plant, self.flaw, self.plant.exploration
        if flaw.saturation:
            limit = self.bench.input_spread * (0.7 if plant.is_stable else 1.3)
            u = u.clip(-limit, limit)
        u = u - u.clip(-flaw.deadzone * size, flaw.deadzone * size)
        u = self.stuck_at = np.where(
            abs(u - self.stuck_at) > flaw.stiction * size, u, self.stuck_at
        )
        if flaw.drift and progress is None:
            u = WEAKENED * u
        elif flaw.drift:
            u = (1 - (1 - WEAKENED) * progress) * u + 0.5 * progress * size
        if flaw.is_disturbed or progress is None:
            u = u + DISTURBANCE * size * self.rng.normal(size=len(u))
        periods = flaw.period * (1 + flaw.jitter * self.rng.uniform(-1, 1))
        self.whole_state = plant.advance(self.whole_state, plant.rest_input + u, periods)
