"""A controller with memory: a gain on the whole state behind a Kalman filter, with few states."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius, square_root
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.systems.controller import Controller

SLACK = 1.005  # a controller with fewer states may cost this many times as much
LEAST_NOISE = 1e-9  # keeps a Riccati equation solvable, and moves no stable pole


@dataclass(eq=False)
class Observer(Controller):
    """If the plant gets another input than Cc + Dx, c₊ should move by G times the difference."""

    G: Array = field(kw_only=True)  # (k, m)


def kalman_gain(plant: PlausiblePlants) -> Array | None:
    """L (N, n), which corrects the predicted state by the logged ones. None if there is none."""
    n, N = plant.estimate.plants.n, plant.estimate.plants.N
    W, V = plant.disturbance[0, 0], plant.imperfections.sensor_variances
    sizes = np.sqrt(np.diag(W)) + 1e-150
    A = plant.plants.mean[0, 0, :, :N] * sizes / sizes[:, None]
    W, V = W / np.outer(sizes, sizes), np.diag(V / sizes[:n] ** 2)
    try:
        X = scipy.linalg.solve_discrete_are(A.T, np.eye(N, n), (W + W.T) / 2, V)
        L = np.linalg.solve(X[:n, :n] + V, X[:n]).T
    except ValueError:
        return None
    return np.asarray(L * sizes[:, None] / sizes[:n])


def with_observer(plant: PlausiblePlants, K: Array, L: Array) -> Observer:
    """u = K ŝ, where ŝ = c + L(x − c's first n entries), and c is the predicted state."""
    (N, n), mean = L.shape, plant.plants.mean[0, 0]
    loop, kept = mean[:, :N] + mean[:, N:] @ K, np.eye(N) - L @ np.eye(n, N)
    return Observer(loop @ kept, loop @ L, K @ kept, K @ L, G=mean[:, N:])


def reduced(plant: PlausiblePlants, full: Observer, H: Array) -> Observer:
    """By balanced truncation within the closed loop, to the least order that costs no more.

    A state counts by how much the noise moves it, and by what an error in it would cost. Unlike
    the controller's own Gramians, these exist also if the controller alone is unstable.
    """
    driven, own = plant.driven(full, H), slice(-full.order, None)
    allowed = SLACK * driven.costs[0, 0]
    X, P = driven.loops.covariance(driven.X0)[0, 0, own, own], driven.P[0, 0, own, own]
    if not (np.isfinite(allowed) and (np.diag(X) >= 0).all() and (np.diag(P) >= 0).all()):
        return full
    moved, costly = square_root(X), square_root(P)
    left, values, right = np.linalg.svd(costly.T @ moved)
    for order in range(1, min(full.order - 1, (values > 1e-9 * values[0]).sum()) + 1):
        into = (left[:, :order] / values[:order]).T @ costly.T
        back = moved @ right[:order].T
        A, B, C = into @ full.A @ back, into @ full.B, full.C @ back
        smaller = Observer(A, B, C, full.D, G=into @ full.G)
        if plant.driven(smaller, H).costs[0, 0] <= allowed:
            return smaller
    return full


def input_matrix(controller: Controller) -> Array:
    """G, such that A − GC is stable: the memory then stays bounded while the inputs are clipped.

    A Kalman filter has that. Where truncation lost it, the least correction restores it.
    """
    if not isinstance(controller, Observer):
        return np.zeros((0, len(controller.D)))
    A, C = controller.A - controller.G @ controller.C, controller.C
    if spectral_radius(A) < 1:
        return controller.G
    V = np.diag((C**2).sum(axis=1) + 1e-300)
    X = scipy.linalg.solve_discrete_are(A.T, C.T, LEAST_NOISE * np.eye(len(A)), V)
    return np.asarray(controller.G + np.linalg.solve(C @ X @ C.T + V, C @ X @ A.T).T)
