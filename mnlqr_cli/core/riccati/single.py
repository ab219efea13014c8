"""The generalized Riccati equation of a known system.

    P = Q + 𝓔*(P)_xx − 𝓔*(P)_uxᵀ (R + 𝓔*(P)_uu)⁻¹ 𝓔*(P)_ux

Newton's method (exact policy iteration) converges to its stabilizing solution from any stabilizing
gain. A little value iteration usually finds one. Otherwise it comes from the noise-free problem,
with the noise turned up by degrees.
"""

from __future__ import annotations  # It keeps the signatures short in `help`.

import logging
import warnings
from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra import linalg
from mnlqr_cli.core.algebra.linalg import Array, is_positive_definite
from mnlqr_cli.core.lyapunov.policy import augment, greedy
from mnlqr_cli.core.lyapunov.single import KnownLoop, adjoint, units
from mnlqr_cli.core.riccati.availability import require_sdp_solver
from mnlqr_cli.core.riccati.marginal import has_free_marginal_mode
from mnlqr_cli.core.systems.system import Cost, System
from mnlqr_cli.core.systems.unmarked import continuous_hint, hinting_at_continuous
from mnlqr_cli.errors import InputError, NotConvergedError, NotStabilizableError, unknown

log = logging.getLogger(__name__)

ACCURATE = 1e-4  # the relative error up to which an answer counts as the optimum
SOLVERS = ("newton", "sdp")
MAX_STEPS = 200  # of Newton's method, and of the search for a stabilizing gain
VALUE_ITERATIONS = 20  # are tried before that search
NUDGE = 1e-6  # of the weights: it makes a mode that costs nothing worth stabilizing

# Newton's method ends where a step changes P by less than one of these shares.
TOLERANCE = 1e-12  # for the answer
SEARCH_TOLERANCE = 1e-4  # for a gain that only has to stabilize
STALLED = 1e-6  # if the steps have also stopped shrinking, since rounding then drives them
VANISHED = 1e-40  # With Q = 0 and a stable plant, P tends to zero. Below this, it is zero.

# The search for a stabilizing gain.
CLEAR_MARGIN = 1.01  # a gain that survives this factor on the variances ends the search at once
STRIDE = 0.9  # each level of the noise goes this share of the way to the last gain's margin
CHEAP = 1e-6  # the cost of an input, as a share of that of its effect
ROUNDING = 1e-12  # a pole or a margin this near to 1 counts as 1
INSIDE = 1e-14  # a radius must be this far below 1, since a pole on the circle can land inside
UNREACHED = 1e-10  # the singular value below which no input reaches a pole


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimal controller of a known system, as `solve` returns it.

    Attributes
    ----------
    K : ndarray, (m, n)
        The optimal gain, for u = Kx.
    P : ndarray, (n, n)
        The value matrix: the expected cost from the state x is xᵀPx, without additive noise.
    spectral_radius : float
        The factor by which the states' second moments shrink in a step. Below 1 is stable.
    error : float
        An estimate of the error of K and of P, as a share of their largest entries.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> solution = mnlqr.solve(mnlqr.load_system("satellite"))
    >>> print(f"{solution.P.trace():.3f}")
    10.759
    """

    K: Array
    P: Array
    spectral_radius: float
    error: float = 0.0


def solve(system: System, solver: str = "newton") -> Solution:
    """Return the optimal gain of a known system, by its generalized Riccati equation.

    With a semidefinite Q, that is the best stabilizing gain. With a discount, it may be unstable.

    Parameters
    ----------
    system : System
        The plant and the cost, with up to 500 states.
    solver : {"newton", "sdp"}
        Newton's method, or the paper's semidefinite program. That takes up to 60 states.

    Returns
    -------
    Solution
        K, for u = Kx, and its value matrix P. MATLAB and python-control have the opposite sign.

    Raises
    ------
    NotStabilizableError
        If no gain makes the system mean-square stable.
    NotConvergedError
        If the solver gave up without showing that.
    InputError
        If Q puts no cost on a mode at the edge of stability, so that no gain is optimal.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.solve(mnlqr.load_system("satellite")).K.round(4)
    array([[ 0.3315, -0.6046]])
    """
    if solver not in SOLVERS:
        raise unknown("solver", solver, SOLVERS)
    if solver == "sdp":
        require_sdp_solver("the sdp solver", instead="use the newton solver")
    factors = system.undiscounted.factors
    cost = system.cost
    with np.errstate(all="ignore"), hinting_at_continuous(system):
        if has_free_marginal_mode(factors, cost):
            _stabilizing_gain(factors, Cost(cost.Q + cost.probe, cost.R))  # raises if none does
            raise InputError(
                "Q puts no cost on a mode at the edge of stability, so no stabilizing gain is "
                "optimal: add a small weight to the diagonal of Q"
            )
        K, P = (_solve_newton if solver == "newton" else _solve_sdp)(factors, cost)
        loop = KnownLoop(factors, K)
        if not loop.spectral_radius < 1:
            raise NotConvergedError(f"the {solver} solver did not converge to a stabilizing gain")
        residual, rounding = _errors(factors, cost, loop, K, P)
        if not residual <= max(ACCURATE, 10 * rounding):
            advice = ": use the newton solver" if solver == "sdp" else ""
            raise NotConvergedError(
                f"the {solver} solver's answer is off by {residual:.1g}{advice}"
            )
    if rounding > ACCURATE:
        log.warning(
            "The problem is ill-conditioned: rounding alone may change the gain by "
            f"{100 * min(rounding, 1):.3g}%. Look for inputs that act alike, for Q and R that are "
            "far apart, or for noise at the limit of what can be stabilized. "
            f"{continuous_hint(system)}".rstrip()
        )
    return Solution(K, P, loop.spectral_radius / system.discount, max(residual, rounding))


def _errors(factors: Array, cost: Cost, loop: KnownLoop, K: Array, P: Array) -> tuple[float, float]:
    """Return how far one more Newton step moves the answer, and how far rounding could move it."""
    n = cost.n
    better = loop.refine(stage_cost(cost, K), P)
    Theta = cost.H + adjoint(factors, better)
    size = np.abs(K).max() or 1.0
    residual = max(
        np.abs(better - P).max() / (np.abs(better).max() or 1.0),
        np.abs(greedy(Theta, n) - K).max() / size,
    )
    terms = np.abs(cost.H) + adjoint(np.abs(factors), np.abs(better))
    inverse = np.abs(linalg.solve(Theta[n:, n:], np.eye(cost.m)))
    spread = (inverse @ terms[n:] @ np.abs(augment(K))).max() / size * K.any()
    rounding = np.finfo(float).eps * max(spread, 1 / (1 - loop.spectral_radius))
    return float(residual), float(np.nan_to_num(rounding, nan=1.0))


def noise_free_gain(mean: Array, cost: Cost) -> Array | None:
    """Return the classical LQR gain of the mean dynamics, if there is one."""
    import scipy.linalg

    n = cost.n
    try:
        with warnings.catch_warnings(action="ignore"):
            P = scipy.linalg.solve_discrete_are(mean[:, :n], mean[:, n:], cost.Q, cost.R, s=cost.N)
    except (np.linalg.LinAlgError, ValueError):
        return None
    K = greedy(cost.H + mean.T @ P @ mean, n)
    return K if KnownLoop(mean[None], K).mean_radius < 1 else None


def stage_cost(cost: Cost, K: Array) -> Array:
    """Return [I; K]ᵀ H [I; K], the matrix of the cost of one step under u = Kx."""
    return augment(K).T @ cost.H @ augment(K)


def _solve_newton(factors: Array, cost: Cost) -> tuple[Array, Array]:
    """Return the optimal K and P, by Newton's method."""
    start = _value_iteration(factors, cost)
    P = _rough_value(factors, cost, _stabilizing_gain(factors, cost)) if start is None else start
    return _newton(factors, cost, P, tolerance=TOLERANCE)


def _value_iteration(factors: Array, cost: Cost) -> Array | None:
    """Return a P near the optimum whose greedy gain is proven stable, or None.

    Only a few cheap steps of value iteration are tried.
    """
    n = cost.n
    nudge = NUDGE * cost.probe
    P = cost.Q + nudge
    for _ in range(VALUE_ITERATIONS):
        Theta = cost.H + adjoint(factors, P)
        K = greedy(Theta, n)
        last = P
        P = Theta[:n, :n] + Theta[:n, n:] @ K + nudge
        P = (P + P.T) / 2
    decrease = last - adjoint(factors @ augment(K), last)
    return last if is_positive_definite(np.stack([last, decrease - NUDGE * last])).all() else None


def _solve_sdp(factors: Array, cost: Cost) -> tuple[Array, Array]:
    """Return the optimal K and P, by the semidefinite program."""
    from mnlqr_cli.core.riccati.sdp import solve_factors

    P = solve_factors(factors, cost)
    if P is None:
        _stabilizing_gain(factors, cost)  # raises if the system is to blame
        raise NotConvergedError("the SDP did not converge: use the newton solver")
    return greedy(cost.H + adjoint(factors, P), cost.n), P


def _rough_value(factors: Array, cost: Cost, K: Array) -> Array:
    """Return about the value matrix of a stabilizing K, as a start for Newton's method."""
    stage = stage_cost(cost, K)
    return KnownLoop(factors, K).refine(stage, stage + NUDGE * cost.probe)


def _newton(factors: Array, cost: Cost, P: Array, tolerance: float) -> tuple[Array, Array]:
    """Return the K and P at which Newton's method ends, from a P whose greedy gain is stable."""
    change = np.inf
    for _ in range(MAX_STEPS):
        K = greedy(cost.H + adjoint(factors, P), cost.n)
        if not np.isfinite(K).all():
            break
        last_P = P
        P = KnownLoop(factors, K).refine(stage_cost(cost, K), P)
        step = np.abs(P - last_P)
        last_change = change
        change = step.max() / (np.abs(P).max() or 1.0)
        at_rounding_level = last_change <= change < STALLED
        if (step <= tolerance * units(P)).all() or at_rounding_level:
            return greedy(cost.H + adjoint(factors, P), cost.n), P
        if not cost.Q.any() and np.abs(P).max() < VANISHED:
            return np.zeros_like(K), np.zeros_like(P)
    raise NotConvergedError(
        "Newton's method did not converge: the system is very ill-conditioned, or at the very "
        "limit of what can be stabilized"
    )


def _stabilizing_gain(factors: Array, cost: Cost) -> Array:
    """Return a mean-square stabilizing gain, or raise the reason why there is none.

    The noise is raised from nothing to its full level, each time nearly to the gain's margin.

    The optimal cost is finite below the largest level that any gain survives, and only there. So
    the margin closes in on the level just when that limit lies below 1.
    """
    K = _mean_stabilizing_gain(factors[0], cost)
    margin = KnownLoop(factors, K).noise_margin
    if margin > CLEAR_MARGIN:
        return K
    weights = KnownLoop(factors[:1], K).value(stage_cost(cost, K) + cost.probe)
    search = _cheap_control(factors, np.diag(weights))
    level = 0.0
    for _ in range(MAX_STEPS):
        level = min(level + STRIDE * (margin - level), 1.0)
        scaled = np.concatenate([factors[:1], np.sqrt(level) * factors[1:]])
        K, _ = _newton(scaled, search, _rough_value(scaled, search, K), tolerance=SEARCH_TOLERANCE)
        if level == 1:
            return K
        margin = KnownLoop(factors, K).noise_margin
        if _is_the_limit(margin, level):
            raise NotStabilizableError(
                "the system cannot be stabilized: the noise is too strong. A mean-square "
                f"stabilizing gain exists only below {margin:.9g} times its variances"
            )
    raise NotConvergedError("the search for a stabilizing gain did not converge")


def _is_the_limit(margin: float, level: float) -> bool:
    """Return whether the margin has closed in on the noise's level, short of the full noise.

    The two must agree to eight digits, and to four digits of what the margin lacks of 1.
    """
    largest_gap = max(ROUNDING, min(1e-8 * margin, 1e-4 * (1 - margin)))
    return margin < 1 + ROUNDING and margin - level < largest_gap


def _cheap_control(factors: Array, state_weights: Array) -> Cost:
    """Return a cost whose optimum cares for stability alone, whatever the units of the inputs."""
    Q = np.diag(state_weights)
    effect = np.diag(adjoint(factors, Q))[len(Q) :]
    return Cost(Q, np.diag(np.where(effect > 0, CHEAP * effect, 1.0)))


def _mean_stabilizing_gain(mean: Array, cost: Cost) -> Array:
    """Return a gain that stabilizes the mean dynamics, or raise the reason why there is none."""
    n = cost.n
    definite = Cost(cost.Q + cost.probe, cost.R)
    for trial in (cost, definite, _cheap_control(mean[None], np.diag(cost.probe))):
        K = noise_free_gain(mean, trial)
        if K is not None and KnownLoop(mean[None], K).mean_radius < 1 - INSIDE:
            return K
    A = mean[:, :n]
    B = mean[:, n:]
    B = B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    for pole in np.linalg.eigvals(A):  # the Popov-Belevitch-Hautus test
        if abs(pole) >= 1 - ROUNDING:
            singular = np.linalg.svd(np.hstack([A - pole * np.eye(n), B]), compute_uv=False)
            if singular[-1] <= UNREACHED * max(singular[0], 1.0):
                raise NotStabilizableError(
                    "the system cannot be stabilized: no input reaches its pole of modulus "
                    f"{abs(pole):.6g}. Check A and B"
                )
    raise NotConvergedError(
        "the search for a stabilizing gain did not converge: the system is close to "
        "uncontrollable, or its units differ too much"
    )
