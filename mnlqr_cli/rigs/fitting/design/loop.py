"""A servo's linear loop on the best fit, and how it answers steps and noise."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.rigs.fitting.design.observer import Observer
from mnlqr_cli.support.process.lazy import cached_property

BLOCK = 128  # steps of a response that are computed at once
MAX_BLOCKS = 1024  # in one response, which bounds the work
TAIL = 1e-4  # of a signal's largest distance from its end: a block that stays nearer is the last


@dataclass(frozen=True, eq=False)
class Loop:
    """A servo's linear loop on one plant: s₊ = A s + pushes · load + asks · v.

    The state s holds the plant's whole state, and then the servo's.

    The servo knows of a v that is added to its output, and not of a load on the plant's inputs.
    """

    plant: PlausiblePlants  # one
    servo: Observer

    @cached_property
    def _closed(self) -> tuple[Plants, Array]:
        plants, K = self.plant.closed(self.servo)
        return replace(plants, noise=None), K

    @cached_property
    def A(self) -> Array:
        """The closed loop's matrix."""
        plants, K = self._closed
        return np.asarray((plants.mean @ augment(K))[0, 0])

    @cached_property
    def signals(self) -> Array:
        """The matrix that gives x and u from s, (n + m, ·)."""
        m, n = self.servo.D.shape
        return np.vstack([np.eye(n, len(self.A)), self._closed[1][0, 0, :m]])

    @property
    def pushes(self) -> Array:
        """The matrix through which a load on the plant's inputs enters s₊."""
        plants = self.plant.plants
        B = self.plant.acting(plants.mean[0, 0, :, plants.N :])
        return np.vstack([B, 0 * self.servo.G])

    @property
    def asks(self) -> Array:
        """The matrix through which a v that the servo adds to its output enters s₊."""
        return np.vstack([self.pushes[: -self.servo.order], self.servo.G])

    @property
    def is_stable(self) -> bool:
        return bool(spectral_radius(self.A) < 1)

    def rest(self, into: Array) -> Array:
        """Return where s ends after a unit step through each column of `into`."""
        return np.linalg.solve(np.eye(len(self.A)) - self.A, into)

    @cached_property
    def under_loads(self) -> Array:
        """The paths of x and u after a unit step of the load on each input, (T, n + m, m)."""
        return step_response(self.A, self.pushes, self.signals)

    def after_setpoints(self, N: Array, a: Array) -> Array:
        """Return x, (T, n, p), after a unit step of each setpoint r.

        The servo adds v = Nf to its output, with f₊ = f + a(r − f).
        """
        size = len(self.A)
        n = self.servo.D.shape[1]
        A = np.block([[self.A, self.asks @ N], [np.zeros((len(a), size)), np.diag(1 - a)]])
        return step_response(A, np.pad(np.diag(a), ((size, 0), (0, 0))), np.eye(n, len(A)))

    @property
    def sensitivity(self) -> float:
        """The peak over all frequencies of |1 + u / load|, at the input where it is largest."""
        m, n = self.servo.D.shape
        acting = 1 + self.under_loads[:, n + np.arange(m), np.arange(m)]
        return float(np.abs(np.fft.rfft(np.diff(acting, axis=0, prepend=0), axis=0)).max())

    def jitter(self, W: Array) -> Array:
        """Return the deviation of each input's change in a step, under noise of covariance W."""
        K = self.signals[len(W) :]
        noise = np.pad(W, (0, len(self.A) - len(W)))
        X = Loops(*self._closed).covariance(noise[None, None])[0, 0]
        change = K @ self.A - K
        return np.sqrt(np.diag(change @ X @ change.T + K @ noise @ K.T))


def step_response(A: Array, B: Array, C: Array) -> Array:
    """Return the response of Cs to a step through each column of B, until it has settled.

    The system s₊ = As + B must be stable, and time is the first axis.
    """
    rows = C[None]
    power = A
    while len(rows) < BLOCK:  # C, CA, CA², ...
        rows = np.concatenate([rows, rows @ power])
        power = power @ power

    end = np.linalg.solve(np.eye(len(A)) - A, B)
    blocks = []
    left = end
    largest = np.zeros(len(C))
    for _ in range(MAX_BLOCKS):
        blocks.append(rows @ left)
        distance = np.abs(blocks[-1]).max(axis=(0, 2))
        left = power @ left
        largest = np.maximum(largest, distance)
        # A delay must pass first.
        if (distance <= TAIL * largest).all() and len(blocks) * BLOCK > 2 * len(A):
            break
    return np.asarray(C @ end - np.concatenate(blocks))
