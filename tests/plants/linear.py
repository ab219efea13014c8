"""Linear plants with loads: their logs, what a servo does on them, and the textbook's best.

s₊ = As + B(u + load) is measured as x = Cs + e. Nothing here uses the package's own equations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov
from scipy.signal import cont2discrete

from tests.plants.bench import lqr


class Loop(NamedTuple):
    """c₊ = Ac + Bx + Gu and u = Cc + Dx."""

    A: np.ndarray
    B: np.ndarray
    G: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def of(cls, servo):
        """By the manual's equations, at a constant setpoint, with w as further states."""
        gains, (m, n) = servo.gains, servo.gains.D.shape
        A = block_diag(np.eye(len(gains.A)) + gains.A, np.eye(len(servo.track)))
        B = np.vstack([gains.B, -np.eye(n)[servo.track]])
        G, C = np.pad(gains.G, ((0, len(servo.track)), (0, 0))), np.hstack([gains.C, gains.Ki])
        k = len(A) if gains.Ki.any() else len(gains.A)
        return cls(A[:k, :k], B[:k], G[:k], C[:, :k], gains.D.reshape(m, n))


@dataclass(frozen=True)
class Plant:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    track: list
    sensor: float = 0.01  # of each measured state's deviation in the log
    process: float = 0.02  # of the exploration, as a force beside each input
    hold: int = 5  # steps for which the exploration is held
    steps: int = 3000  # of a response

    def log(self, seed, rows=3000):
        """x and u. An unstable plant runs under a mild gain on its true state."""
        (n, m), rng = self.B.shape, np.random.default_rng(seed)
        K = np.zeros((m, n))
        if np.abs(np.linalg.eigvals(self.A)).max() > 0.9999:
            K = lqr(self.A, self.B, self.C.T @ self.C, np.eye(m))
        u, s, x = np.repeat(rng.normal(size=(rows, m)), self.hold, axis=0)[:rows], np.zeros(n), []
        for row in u:
            row += K @ s
            x.append(self.C @ s)
            s = self.A @ s + self.B @ (row + self.process * rng.normal(size=m))
        x = np.array(x)
        return x + self.sensor * x.std(axis=0) * rng.normal(size=x.shape), u

    @cached_property
    def sizes(self):
        return [signals.std(axis=0) for signals in self.log(0)]

    def run(self, servo, setpoint, load=0.0):
        """The tracked states, from rest."""
        s, path = np.zeros(len(self.A)), []
        servo.reset(self.C @ s, np.zeros(self.B.shape[1]))
        for _ in range(self.steps):
            path.append(self.C[self.track] @ s)
            s = self.A @ s + self.B @ (servo.step(self.C @ s, setpoint) + load)
        return np.array(path)

    def overshoots(self, servo):
        """Of each tracked state, after a step of its own setpoint."""
        steps = np.diag(self.sizes[0][self.track])
        peaks = [(self.run(servo, step)[:, i] / step[i]).max() for i, step in enumerate(steps)]
        return np.nan_to_num(np.array(peaks) - 1, nan=np.inf).clip(min=0)

    def closed(self, loop):
        """The matrices of (s, c)₊ from (s, c), the load and e, and that of u from (s, c)."""
        K, into = np.hstack([loop.D @ self.C, loop.C]), np.vstack([self.B, loop.G])
        A = np.block([[self.A, 0 * self.C.T @ loop.B.T], [loop.B @ self.C, loop.A]]) + into @ K
        return (
            A,
            np.vstack([self.B, 0 * loop.G]),
            into @ loop.D + np.vstack([0 * self.C.T, loop.B]),
            K,
        )

    def load_errors(self, loop):
        """Of the tracked states after a unit load on each input: (T, p, m)."""
        A, load, _, _ = self.closed(loop)
        states, power = -np.linalg.solve(np.eye(len(A)) - A, load)[None], A
        while len(states) < 4 * self.steps and np.abs(power).max() > 1e-6:
            states, power = np.concatenate([states, power @ states]), power @ power
        return self.C[self.track] @ (states - states[0])[:, : len(self.A)]

    def trade(self, loop):
        """The integrated error under loads, and the jitter under the sensors' noise."""
        (A, _, noise, K), (x_sizes, u_sizes) = self.closed(loop), self.sizes
        if np.abs(np.linalg.eigvals(A)).max() >= 1:
            return np.inf, np.inf
        area = (np.abs(self.load_errors(loop)) * u_sizes / x_sizes[self.track, None]).sum()
        noise, direct = noise * x_sizes, loop.D * x_sizes
        X, change = solve_discrete_lyapunov(A, noise @ noise.T), K @ (A - np.eye(len(A)))
        variance = np.diag(change @ X @ change.T) + ((K @ noise - direct) ** 2 + direct**2).sum(
            axis=1
        )
        return area, np.sqrt((variance / u_sizes**2).sum())

    def textbook(self, R, drift):
        """LQG with a load observer on the true model. Weights and noise go by the log's sizes."""
        (n, m), (x_sizes, u_sizes) = self.B.shape, self.sizes
        Q = self.C.T / x_sizes**2 @ self.C
        K = np.hstack([lqr(self.A, self.B, Q, np.diag(R / u_sizes**2)), -np.eye(m)])
        A = np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]])
        B, C = np.pad(self.B, ((0, m), (0, 0))), np.pad(self.C, ((0, 0), (0, m)))
        W, V = block_diag(1e-12 * np.eye(n), np.diag(drift * u_sizes) ** 2), np.diag(x_sizes**2)
        X = solve_discrete_are(A.T, C.T, W, V)
        L = X @ C.T @ np.linalg.inv(C @ X @ C.T + V)
        kept = np.eye(n + m) - L @ C
        return Loop(A @ kept, A @ L, B, K @ kept, K @ L)

    @cached_property
    def frontier(self):
        """The textbook's jitters, over all R and all drifts, with the least error up to each."""
        grid = [(R, drift) for R in np.logspace(-5, 3, 17) for drift in np.logspace(-3, 3, 19)]
        areas, jitters = np.transpose([self.trade(self.textbook(*each)) for each in grid])
        order = np.argsort(jitters)
        areas, jitters = areas[order], jitters[order]
        is_best = np.isfinite(areas) & (areas == np.minimum.accumulate(areas))
        return jitters[is_best], areas[is_best]

    def error_over_textbook(self, loop):
        area, jitter = self.trade(loop)
        return area / np.exp(np.interp(np.log(jitter), *np.log(self.frontier)))


def plant(A, B, measured, dt, track=(0,), delay=0, **options):
    """From continuous time. `measured` is C, or the number of the first states that are logged."""
    A, B = np.array(A, float, ndmin=2), np.array(B, float).reshape(len(np.atleast_2d(A)), -1)
    (n, m), C = B.shape, np.eye(measured, len(A)) if np.isscalar(measured) else np.array(measured)
    A, B = cont2discrete((A, B, C, 0), dt)[:2]
    for _ in range(delay):
        A, B = np.pad(np.hstack([A, B]), ((0, m), (0, 0))), np.eye(len(A) + m, m, -len(A))
    return Plant(A, B, np.pad(C, ((0, 0), (0, len(A) - n))), list(track), **options)


def random_plant(seed):
    """Of 2 to 4 states, some of them hidden, with 1 or 2 inputs. One in four is unstable."""
    rng = np.random.default_rng(seed)
    size, m = rng.integers(2, 5), rng.integers(1, 3)
    A, B = rng.normal(size=(size, size)), rng.normal(size=(size, m))
    A -= (np.linalg.eigvals(A).real.max() + rng.choice([-0.2, 0.2, 0.5, 1])) * np.eye(size)
    options = {"delay": rng.choice([0, 0, 3]), "sensor": rng.choice([0.003, 0.03])}
    return plant(A, B, rng.integers(m, size + 1), 0.05, range(m), **options)


CART = [[0, 1, 0, 0], [0, -0.18, 2.67, 0], [0, 0, 0, 1], [0, -0.45, 31.2, 0]], [0, 1.8, 0, 4.5]
HEATERS = [[-1, 0.3, 1, 0], [0.3, -1, 0, 1], [0, 0, -4, 0], [0, 0, 0, -4]], 4 * np.eye(4, 2, -2)
PLANTS = {
    "lag": plant(-1, 1, 1, 0.05),
    "lag, exact sensor": plant(-1, 1, 1, 0.05, sensor=0, process=0.1),
    "lag with delay": plant(-1, 1, 1, 0.05, delay=8),
    "tank": plant(0, 1, 1, 0.05, delay=2),
    "motor": plant([[0, 1], [0, -4]], [0, 20], 2, 0.02),
    "motor, angle only": plant([[0, 1], [0, -4]], [0, 20], 1, 0.02, sensor=0.003),
    "hover": plant([[0, 1, 0], [0, -0.2, 1], [0, 0, -14]], [0, 0, 14], 2, 0.02, process=0),
    "oven": plant([[-1, 1], [0, -3]], [0, 3], 1, 0.04, delay=5, hold=25, sensor=0.02),
    "spring": plant([[0, 1], [-25, -0.5]], [0, 25], 1, 0.02),
    "slow zero": plant([[0, 1], [-6, -5]], [0, 6], [[1, 2]], 0.04),
    "inverse response": plant([[0, 1], [-2, -3]], [0, 2], [[1, -0.4]], 0.05, hold=15),
    "pendulum": plant([[0, 1], [10, 0]], [0, 2], 2, 0.02),
    "cart and pole": plant(*CART, 4, 0.02),
    "two heaters": plant(*HEATERS, 2, 0.05, track=(0, 1), hold=15),
    "column": plant(-np.diag([1, 0.8]), [[1.3, -1.9], [0.6, -1.6]], 2, 0.06, (0, 1), delay=2),
}
