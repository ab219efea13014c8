"""For a plant with memory: the best static gain, and the smallest controller that does the job."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mnlqr_cli.estimation.design import Nominal, optimum
from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array, inner, of_eigenvalues, solve
from mnlqr_cli.model.loops import Loops, radius_quantile
from mnlqr_cli.model.system import Cost

SLACK = 1.005  # a smaller controller may cost this many times as much
STATIC_SLACK = 1.001  # and one without any memory, this many
ALERT_GAIN = 1.1  # a filter that expects disturbances is worth its states if it gains this much
FILTER_STEPS = 2000


def best_static(best: Nominal) -> Nominal:
    """The gain on the logged states alone. That problem has local optima, so it starts twice."""
    estimate, n, twice = best.estimate, best.estimate.frame.n, np.zeros(2, int)
    objective, plants = replace(best.objective, seen=n), estimate.plants[twice]
    starts = np.zeros((2, *best.K.shape[1:]))
    starts[1, :, :n] = best.K[0, :, :n]
    K, stabilizes = optimum(objective[twice], plants, starts, tolerance=1e-8)
    if stabilizes.any():
        chosen = [int(np.argmin(objective[twice](plants, K)))]
    else:
        chosen = [int(np.argmin([radius_quantile(estimate.plants, k[None], 1.0) for k in K]))]
    return Nominal(estimate, objective, K[chosen], stabilizes[chosen])


def cost_of(controller: Controller, estimate: Estimate, cost: Cost) -> float:
    """The mean cost of a step on the best fit, up to a factor; inf if it is not stable."""
    frame, K = estimate.frame.under(controller)
    loops = Loops(replace(estimate.plants, frame=frame), K[None])
    P = loops.value(loops.stage(cost.padded(frame.N).H))
    value = inner(P, estimate.disturbance(frame, little=0))
    return float(value[0, 0]) if loops.stable.all() else np.inf


def with_alert_filter(full: Controller, estimate: Estimate) -> Controller | None:
    """The same gain behind a Kalman filter that also expects the inputs to be disturbed.

    On a log with sensor noise and a calm plant, the best predictor hardly heeds the sensors. A
    controller built on that alone would reject no disturbance.
    """
    frame, mean = estimate.frame, estimate.plants.mean[0, 0]
    n, N, K = frame.n, frame.N, np.hstack([full.D, full.C])
    A, noise = mean[:, :N], estimate.disturbance(frame)[0, 0]
    X, sizes = noise, np.sqrt(np.diag(noise))
    for _ in range(FILTER_STEPS):
        L = solve(X[:n, :n], X[:n]).T
        last, X = X, A @ (X - L @ X[:n]) @ A.T + noise
        X = (X + X.T) / 2
        if not np.abs((X - last) / np.outer(sizes, sizes)).max() > 1e-6:
            break
    loop, kept = A + mean[:, N:] @ K, np.eye(N) - L @ np.eye(n, N)
    return Controller(loop @ kept, loop @ L, K @ kept, K @ L) if np.isfinite(L).all() else None


def as_good_but_smaller(full: Controller, estimate: Estimate, cost: Cost) -> Iterator[Controller]:
    """Smallest first: its states by balanced truncation within the closed loop.

    A state counts by how much the noise moves it, and by what an error in it would cost. Unlike
    the controller's own Gramians, these exist also if the controller alone is unstable.
    """
    allowed, (frame, K) = SLACK * cost_of(full, estimate, cost), estimate.frame.under(full)
    if not np.isfinite(allowed):
        return
    loops, own = Loops(replace(estimate.plants, frame=frame), K[None]), slice(-full.order, None)
    X = loops.covariance(estimate.disturbance(frame))[0, 0, own, own]
    P = loops.value(loops.stage(cost.padded(frame.N).H))[0, 0, own, own]
    moved, costly = _root(X), _root(P)
    left, values, right = np.linalg.svd(costly.T @ moved)
    for order in range(1, min(full.order - 1, (values > 1e-9 * values[0]).sum()) + 1):
        into = (left[:, :order] / values[:order]).T @ costly.T
        back = moved @ right[:order].T
        smaller = Controller(into @ full.A @ back, into @ full.B, full.C @ back, full.D)
        if cost_of(smaller, estimate, cost) <= allowed:
            yield smaller


def _root(M: Array) -> Array:
    scale = np.sqrt(np.abs(np.diag(M))) + 1e-300
    unit = M / np.outer(scale, scale)
    return scale[:, None] * of_eigenvalues(lambda values: np.sqrt(values.clip(min=0)), unit)
