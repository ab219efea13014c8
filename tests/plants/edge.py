"""Plants near the limit of what any controller can stabilize: their logs, and exact radii.

    s₊ = (F + v N)(s, u) + w,      and the log holds the first few entries of s.

The noise v has mean 0 and variance 1. Whatever is not logged follows from the log's past, so a
gain on all of s is as good as any controller can be. Nothing here uses the package's equations.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

ADDITIVE = 0.1  # the deviation of w, beside an exploration of 1


def gaussian(rng, size):
    return rng.normal(size=size)


def student(freedom):
    return lambda rng, size: rng.standard_t(freedom, size) * np.sqrt((freedom - 2) / freedom)


def rare(chance):
    return lambda rng, size: (chance - (rng.random(size) < chance)) / np.sqrt(chance - chance**2)


@dataclass(frozen=True)
class Plant:
    F: np.ndarray
    N: np.ndarray
    logged: int
    noise: Callable

    def best(self):
        """The least radius of the second moments, and its gain: value iteration with no cost."""
        size = len(self.F)
        P = np.eye(size)
        for _ in range(300):
            Theta = self.F.T @ P @ self.F + self.N.T @ P @ self.N
            K = -np.linalg.solve(Theta[size:, size:], Theta[size:, :size])
            P = Theta[:size, :size] + Theta[:size, size:] @ K
            radius = np.trace(P)
            P = (P + P.T) / (2 * radius) + 1e-9 * np.eye(size)
        return radius, K

    def log(self, rng, rows):
        """Under the best gain, with exploration. It stays finite even where its variance grows."""
        size, K = len(self.F), self.best()[1]
        v, u = self.noise(rng, rows), rng.normal(size=(rows, len(K)))
        s = np.zeros((rows + 1, size))
        s[1:, : self.logged] = ADDITIVE * rng.normal(size=(rows, self.logged))
        for t in range(rows):
            u[t] += K @ s[t]
            s[t + 1] += (self.F + v[t] * self.N) @ np.append(s[t], u[t])
        return s[:, : self.logged], u

    def radius(self, controller):
        """Of the second moments, under a controller that sees the logged states."""
        size, order = len(self.F), controller.order
        state = np.eye(size + order)
        y, c = state[: self.logged], state[size:]
        z = np.vstack([state[:size], controller.C @ c + controller.D @ y])
        mean = np.vstack([self.F @ z, controller.A @ c + controller.B @ y])
        noise = np.vstack([self.N @ z, 0 * c])
        if len(mean) <= 20:
            return np.abs(np.linalg.eigvals(np.kron(mean, mean) + np.kron(noise, noise))).max()
        X, growth = state, []
        for _ in range(4000):
            X = mean @ X @ mean.T + noise @ X @ noise.T
            growth.append(np.trace(X))
            X = X / growth[-1]
        return np.exp(np.log(growth[2000:]).mean())


@dataclass(frozen=True)
class Family:
    matrices: Callable  # F and N, of a number with which the best radius rises
    logged: int
    noise: Callable
    largest: float = 3.0  # of that number

    def at(self, radius):
        def plant(number):
            F, N = (np.array(M, float) for M in self.matrices(number))
            return Plant(F, N, self.logged, self.noise)

        return plant(brentq(lambda x: plant(x).best()[0] - radius, 0.01, self.largest, xtol=1e-5))


def on_A(deviation):
    return [[0.5, 1]], [[deviation, 0]]


def on_B(deviation):
    return [[1.5, 1]], [[0, deviation]]


def on_A_hidden(deviation):
    """x₊ = (0.1 + σv)x + h and h₊ = 0.6h + u."""
    return [[0.1, 1, 0], [0, 0.6, 1]], [[deviation, 0, 0], [0, 0, 0]]


def on_B_hidden(deviation):
    """x₊ = 1.3x + h and h₊ = 0.4h + (1 + σv)u, as a recursion on x and the last x and u."""
    F = [[1.7, -0.52, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1]]
    return F, [[0, 0, deviation, 0], [0] * 4, [0] * 4]


def on_B_delayed(deviation):
    F = [[1.3, 0, 1, 0], [0, 0, 0, 1], [0, 1, 0, 0]]
    return F, [[0, 0, deviation, 0], [0] * 4, [0] * 4]


def on_A_coupled(deviation):
    F = [[0.6, 0.3, 0, 1, 0], [0, 0.9, 0.4, 0, 0], [0.2, 0, 0.7, 0, 1]]
    return F, deviation * np.outer([1, 0.3, -0.5], [1, 0.2, 0, 0, 0])


def lost(chance, delay=False):
    """The input is lost with this chance. The pole sets the radius."""
    mean, deviation = 1 - chance, np.sqrt(chance - chance**2)
    if delay:
        return lambda pole: ([[pole, mean, 0], [0, 0, 1]], [[0, deviation, 0], [0, 0, 0]])
    return lambda pole: ([[pole, mean]], [[0, deviation]])


def lost_beside_a_calm_state(pole):
    """One of two inputs is lost now and then, and the other state has most of the variance."""
    return [[pole, 0, 0.95, 0], [0.1, 0.98, 0, 5]], [[0, 0, np.sqrt(0.05 * 0.95), 0], [0] * 4]


FAMILIES = {
    "Gaussian on A": Family(on_A, 1, gaussian),
    "Gaussian on B": Family(on_B, 1, gaussian),
    "Gaussian on A, hidden state": Family(on_A_hidden, 1, gaussian),
    "Gaussian on B, hidden state": Family(on_B_hidden, 1, gaussian),
    "Student(3) on A": Family(on_A, 1, student(3)),
    "Student(4) on B, delay": Family(on_B_delayed, 1, student(4)),
    "Student(5) on A, 3 states": Family(on_A_coupled, 3, student(5)),
    "rare (5%) on A": Family(on_A, 1, rare(0.05)),
    "3% of inputs lost": Family(lost(0.03), 1, rare(0.03), 10),
    "12% of inputs lost": Family(lost(0.12), 1, rare(0.12), 10),
    "10% lost, delay": Family(lost(0.1, delay=True), 1, rare(0.1), 10),
    "5% lost, 2 states": Family(lost_beside_a_calm_state, 2, rare(0.05), 10),
}
