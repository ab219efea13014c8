"""The 90% intervals of a fit: for each entry of the optimal gain, and for a gain's radius."""

import numpy as np

from mnlqr_cli.estimation.design import Nominal, optimum
from mnlqr_cli.estimation.stability import Scrutiny
from mnlqr_cli.model.linalg import Array, inner, solve
from mnlqr_cli.model.loops import Loops, radius_quantile
from mnlqr_cli.model.svec import svec_size, unsvec

STREAM = 3
REACH = 1.75  # standard errors: 1.645, and a little for errors that are themselves estimated
MOST_SKEW = 0.15
SELECTION = 0.6  # of the width of the radius's interval, at most


def affordable_draws(states: int, most: int) -> int:
    """An even number, which falls where each draw is costly."""
    return 2 * int(np.clip(most * (12 / states) ** 2, min(60, most), most) // 2)


def gain_interval(best: Nominal, spread: float) -> tuple[Array, Array]:
    """From the optimal gains of plants that the data allow, for the first seed."""
    estimate, objective, K, stabilizes = best
    if not stabilizes[0]:
        return np.full(K[0].shape, -np.inf), np.full(K[0].shape, np.inf)
    is_static = objective.seen < K.shape[-1]
    count = affordable_draws(estimate.frame.N, 60 if is_static else 200)
    draws = estimate.draws(count, STREAM, spread)
    first = np.zeros(count, int)
    gains, _ = optimum(objective[first], draws.singly(), K[first], tolerance=1e-4)
    bias, error = (0.0, 0.0) if is_static else _doubt_from_noise(best)
    reach = REACH * np.sqrt(((gains - K) ** 2).mean(axis=0) + error**2)
    # Errors that are large beside the gain are also skewed, and biased. X makes that unit-free.
    X, R = Loops(estimate.plants, K).covariance(objective.start)[0, 0], objective.cost.R
    moved = inner(R @ (gains - K) @ X, gains - K).mean() / inner(R @ K @ X, K)[0]
    reach *= 1 + np.fmin(MOST_SKEW, 2 * np.sqrt(moved))
    return K[0] + bias - reach, K[0] + bias + reach


def _doubt_from_noise(best: Nominal) -> tuple[Array, Array]:
    """The bias and standard error of each entry. To first order, only noise*(P) matters to it."""
    estimate, objective, K, _ = best
    frame, loops = estimate.frame, Loops(estimate.plants, K)
    N, P = frame.N, objective.values(loops)
    changes = frame.select.T @ unsvec(np.eye(svec_size(len(frame.select)))) @ frame.select
    changes = changes[:, None, None]
    changes = changes + loops.next_value(loops.value(loops.stage(changes)))
    curvature = (objective.cost.H + loops.next_value(P))[..., N:, N:]
    slopes = -solve(curvature, changes[..., N:, :] @ loops.inputs).reshape(len(changes), -1)
    bias, error = estimate.doubt(P[:, 0, : frame.n, : frame.n], unsvec(slopes.T)[None])
    return bias.reshape(K[0].shape), error.reshape(K[0].shape)


def radius_interval(scrutiny: Scrutiny, spread: float) -> tuple[float, float, float]:
    """The radius on the best fit, and the interval's two ends.

    A gain that was chosen on these data looks better on them than it is. That error is of second
    order, so the upper end moves out by as much as the interval is wide beside the margin.
    """
    K, count = scrutiny.K, affordable_draws(scrutiny.frame.N, 200)
    radius = radius_quantile(scrutiny.fitted, K, 1.0, tolerance=1e-9)
    draws = scrutiny.draws(count, spread, spread)
    low, high = (radius_quantile(draws, K, level, tolerance=3e-4) for level in (0.05, 0.95))
    low, high = min(low, radius), max(high, radius)
    nearness = min(1.0, 2 * (high - low) / max(1 - radius, 1e-12))
    return radius, low, high + SELECTION * max(nearness, 0.12) * (high - low)
