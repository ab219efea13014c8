"""The 90% intervals of a fit: for each entry of the optimal gain, and for a gain's radius.

They are for the plant as it was logged, so the draws have no imperfections. There is one seed.
"""

from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, inner, solve
from mnlqr_cli.core.algebra.svec import svec_size, unsvec
from mnlqr_cli.core.estimation.check import check, critical_noise
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.estimation.plausible import PlausiblePlants, Stream, draw
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.riccati.feedback import Gains, Regulation, best_gains
from mnlqr_cli.core.systems.controller import Controller

DRAWS, DRAWS_IF_LARGE = 200, 60  # even the fewer give a deviation to within a tenth
LARGE = 12  # states of the whole plant
TOLERANCE = 1e-4  # of a draw's cost, in the search for its optimal gain
REACH = 1.75  # standard errors: 1.645, and a little for errors that are themselves estimated
MOST_SKEW = 0.15  # the share by which an interval widens if it is wide beside the gain itself
LOG_DISTANCES = (-16.0, 4.0)  # an end of the radius's interval lies e⁻¹⁶ to e⁴ from the radius
BISECTIONS = 11  # that end is then known to 1% of its distance
OPTIMISM = 0.6  # of the width of the radius's interval, at most
LEAST_NEARNESS = 0.12  # and the least share of that. Both are set by the benchmark's coverage
LEVELS = (0.05, 0.95)  # of the two ends


def gain_interval(estimate: Estimate, problem: Regulation, optimum: Gains) -> tuple[Array, Array]:
    """Return both ends of each entry's interval.

    They come from the scatter of the sampled plants' optimal gains, and from the error of the
    noise.
    """
    K = optimum.K
    if not optimum.stable[0]:
        return np.full(K[0].shape, -np.inf), np.full(K[0].shape, np.inf)
    is_riccati = problem.seen == K.shape[-1]
    plants = replace(problem.plants, F=_draws(estimate, is_costly=not is_riccati).plants.F).singly()
    copies = np.zeros(len(plants.F), int)
    changes = best_gains(replace(problem[copies], plants=plants), K[copies], TOLERANCE).K - K

    loops = Loops(problem.plants, K[:, None])
    bias, error = _effect_of_noise(estimate, problem, loops) if is_riccati else (0.0, 0.0)
    reach = REACH * np.sqrt((changes**2).mean(axis=0) + error**2)

    # Errors that are large beside the gain are also skewed. X and R make that free of units.
    X = loops.covariance(problem.X0)[0, 0]
    R = problem.H[0, 0, K.shape[-1] :, K.shape[-1] :]
    relative = np.sqrt(inner(R @ changes @ X, changes).mean() / inner(R @ K @ X, K)[0])
    reach *= 1 + np.fmin(MOST_SKEW, 2 * relative)
    return K[0] + bias - reach, K[0] + bias + reach


def _effect_of_noise(estimate: Estimate, problem: Regulation, loops: Loops) -> tuple[Array, Array]:
    """Return the bias and standard error of each entry of K.

    To first order, only E[rᵀPr | z] matters.
    """
    select, n, N = problem.plants.select, problem.plants.n, problem.plants.N
    P = loops.value(loops.stage(problem.H))
    curvature = (problem.H + loops.next_value(P))[..., N:, N:]

    # For each coefficient of that regression: the change of the Q-function, and then of K.
    direct = (select.T @ unsvec(np.eye(svec_size(len(select)))) @ select)[:, None, None]
    changes = direct + loops.next_value(loops.value(loops.stage(direct)))
    slopes = -solve(curvature, changes[..., N:, :] @ loops.inputs).reshape(len(changes), -1)

    bias, error = estimate.variance.predict(
        estimate.excess(P[:, 0, :n, :n]), unsvec(slopes.T)[None]
    )
    return bias.reshape(-1, N), error.reshape(-1, N)


def radius_interval(estimate: Estimate, gain: Controller, radius: float) -> tuple[float, float]:
    """Return the interval of a gain's spectral radius, around its `radius` on the best fit.

    A gain that was chosen on these data looks better on them than it is. That error is of second
    order, so the upper end moves out by as much as the interval is wide beside the margin.
    """
    plausible = _draws(estimate)
    low, high = (_radius_quantile(plausible, gain, radius, level) for level in LEVELS)
    low = min(low, radius)
    high = max(high, radius)
    nearness = np.clip(2 * (high - low) / max(1 - radius, 1e-12), LEAST_NEARNESS, 1)
    return low, float(high + OPTIMISM * nearness * (high - low))


def _radius_quantile(
    plausible: PlausiblePlants, gain: Controller, radius: float, level: float
) -> float:
    """Return that quantile of the sampled plants' radii.

    It is found by bisection on the logarithm of the distance from `radius`.
    """
    critical = critical_noise(plausible, gain, 1.01 * radius + 0.01)  # where it is just stable
    side = 1 if level > 0.5 else -1
    wanted = level * len(plausible)
    below = 0
    near, far = LOG_DISTANCES
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        scale = radius + side * np.exp(middle)
        stable = np.zeros(len(plausible), bool)
        if scale > 0:
            stable = check(plausible, gain, scale, critical).mean_square[0]
        is_above = below + stable.sum() >= wanted
        near, far = (near, middle) if is_above == (side > 0) else (middle, far)
        below += 0 if is_above else stable.sum()
        plausible = plausible[stable == is_above]
    return max(0.0, float(radius + side * np.exp(far)))


def _draws(estimate: Estimate, is_costly: bool = False) -> PlausiblePlants:
    """Return the sampled plants for an interval. There are fewer where each one is costly."""
    is_large = is_costly or estimate.plants.N > LARGE
    return draw(estimate, DRAWS_IF_LARGE if is_large else DRAWS, Stream.INTERVALS)
