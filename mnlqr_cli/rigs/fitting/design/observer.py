"""A controller with memory: a gain on the whole state behind a Kalman filter, with few states."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius, square_root
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.systems.controller import Controller

SLACK = 1.005  # a controller with fewer states may cost this many times as much
LEAST_NOISE = 1e-9  # keeps a Riccati equation solvable, and moves no stable pole
NEGLIGIBLE = 1e-9  # of the largest Hankel singular value: such a state is only rounding


@dataclass(eq=False)
class Observer(Controller):
    """A controller that can be told which input the plant really got.

    If that is another than Cc + Dx, then c₊ should move by G times the difference.
    """

    G: Array = field(kw_only=True)  # (k, m)
    K: Array = field(kw_only=True)  # (m, N): the gain on the estimate of the whole state

    @property
    def own_dynamics(self) -> Array:
        """The matrix by which c moves while the plant's input does not follow the controller's."""
        return np.asarray(self.A - self.G @ self.C)


def kalman_gain(A: Array, W: Array, sensor_variances: Array) -> Array | None:
    """Return the Kalman gain L, (N, n), for a sensor of the first n states, or None."""
    n = len(sensor_variances)
    sizes = np.sqrt(np.diag(W)) + 1e-150
    A = A * sizes / sizes[:, None]
    W = W / np.outer(sizes, sizes)
    V = np.diag(sensor_variances / sizes[:n] ** 2)
    try:
        X = scipy.linalg.solve_discrete_are(A.T, np.eye(len(A), n), (W + W.T) / 2, V)
        L = np.linalg.solve(X[:n, :n] + V, X[:n]).T
    except ValueError:
        return None
    return np.asarray(L * sizes[:, None] / sizes[:n])


def with_observer(A: Array, B: Array, K: Array, L: Array) -> Observer:
    """Return the controller u = Kŝ, with the estimate ŝ = c + L(x − c's first n entries).

    The memory c is the predicted state.
    """
    loop = A + B @ K
    kept = np.eye(len(A)) - L @ np.eye(*L.T.shape)
    return Observer(loop @ kept, loop @ L, K @ kept, K @ L, G=B, K=K)


def reduced(plant: PlausiblePlants, full: Observer, H: Array) -> Observer:
    """Return the controller of the least order that costs about as little as the full one."""
    driven = plant.driven(full, H)
    none = np.zeros((0, full.order))
    allowed = SLACK * driven.costs[0, 0]
    X = driven.loops.covariance(driven.X0)
    smaller = truncations(full, X[0, 0], driven.P[0, 0], none) if np.isfinite(allowed) else ()
    return next((each for each in smaller if plant.driven(each, H).costs[0, 0] <= allowed), full)


def truncations(full: Observer, X: Array, P: Array, kept: Array) -> Iterator[Observer]:
    """Yield controllers of rising order, by balanced truncation within the closed loop.

    The first states of each are `kept` · c.

    X is the loop's covariance and P its value, both with c last. So a state counts by how much it
    moves, and by what an error in it would cost. Unlike the controller's own Gramians, these exist
    also if the controller alone is unstable.
    """
    X, P = (M[-full.order :, -full.order :] for M in (X, P))
    if not ((np.diag(X) >= 0).all() and (np.diag(P) >= 0).all()):
        return
    moved, costly = square_root(X), square_root(P)
    known = np.linalg.qr((kept @ moved).T).Q
    left, values, right = np.linalg.svd(costly.T @ (moved - moved @ known @ known.T))
    most = min(full.order - len(kept) - 1, (values > NEGLIGIBLE * values[0]).sum())
    for more in range(0 if len(kept) else 1, most + 1):
        into = np.vstack([kept, (left[:, :more] / values[:more]).T @ costly.T])
        back = moved @ np.hstack([known, right[:more].T])
        back = back @ np.linalg.inv(into @ back)
        A = into @ full.A @ back
        B = into @ full.B
        C = full.C @ back
        yield replace(full, A=A, B=B, C=C, G=into @ full.G)


def bounded_at_limits(controller: Controller) -> Observer:
    """Return the controller with a G under which its memory stays bounded while inputs are clipped.

    A Kalman filter has that. Where truncation lost it, the least correction restores it.
    """
    if not isinstance(controller, Observer):
        A, B, C, D = controller.A, controller.B, controller.C, controller.D
        return Observer(A, B, C, D, G=C.T, K=D)
    A, C = controller.own_dynamics, controller.C
    if spectral_radius(A) < 1:
        return controller
    V = np.diag((C**2).sum(axis=1) + 1e-300)
    X = scipy.linalg.solve_discrete_are(A.T, C.T, LEAST_NOISE * np.eye(len(A)), V)
    return replace(controller, G=controller.G + np.linalg.solve(C @ X @ C.T + V, C @ X @ A.T).T)
