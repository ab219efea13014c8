"""The best gain for each of a stack of plants, on the whole state or on the logged states alone.

It minimizes tr(P X₀). Each step solves the condition for a minimum with P and the covariance X held
fixed (Anderson and Moore, 1971). For a gain on the whole state, that is Newton's method on the
Riccati equation.

The start need not be stable. The future is discounted until it is, and the discount is taken back
as the gain improves. Where that stalls, the result is as near to stabilizing as the search came.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, inner, solve
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.riccati.doubling import NUDGE, riccati_gains
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.core.systems.system import Cost

MAX_STEPS = 100  # a gain on some of the states converges only linearly
MAX_DISCOUNT_STEPS = 40  # of the search for a stable gain
MAX_HALVINGS = 8  # of a step that does not lower the cost
LEAST_STRIDE = 2e-3  # a step that takes back a smaller share of the discount has stalled
ROUNDING = 1e-9  # a step that promises a smaller share of the cost is too small to test
ARMIJO = 0.1  # a step is taken if it saves this share of what it promises, by Armijo's rule


@dataclass(frozen=True, eq=False)
class Regulation:
    """S problems, each with one plant."""

    plants: Plants
    H: Array  # (S, 1, N + m, N + m): a step costs (s, u)ᵀ H (s, u), which must see every state
    X0: Array  # (S, 1, N, N): the covariance that drives the loop
    seen: int  # the gain uses this many of the states

    def __getitem__(self, some: Array) -> "Regulation":
        return replace(self, plants=self.plants[some], H=self.H[some], X0=self.X0[some])

    def cost(self, K: Array, scale: Array | float = 1.0) -> Array:
        """Return the cost of each gain K (S, m, N). It is infinite where the loop is not stable."""
        loops = Loops(self.plants, K[:, None], scale)
        costs = inner(loops.value(loops.stage(self.H)), self.X0)
        return np.where(loops.stable & (costs > 0), costs, np.inf)[:, 0]


class Gains(NamedTuple):
    """The best gain that was found for each plant, and the `scale` below which its radius lies."""

    K: Array  # (S, m, N)
    scale: Array  # (S,): 1 where K is stable, and else a bound on its spectral radius

    @property
    def stable(self) -> Array:
        return np.asarray(self.scale == 1)


def best_gains(problem: Regulation, start: Array, tolerance: float = 1e-10) -> Gains:
    """Return the best gains, searched from `start`.

    The search ends where a step saves less than the share `tolerance` of the cost.
    """
    gains = _stabilizing(problem, choose(all_finite(start), start, 0.0))
    active = np.flatnonzero(gains.stable)
    for _ in range(MAX_STEPS):
        if not len(active):
            break
        gains.K[active], saved = _improved(problem[active], gains.K[active], np.ones(len(active)))
        active = active[saved > tolerance]
    return gains


def gains_of_models(
    F: Array, cost: Cost, noise: Array | None = None, penalty: Array | float = 0.0
) -> Array:
    """Return the optimal gain of each F (S, n, d) with its noise (S, q, p), under H + penalty.

    It is NaN where none is stable.
    """
    S, n, d = F.shape
    known = choose(all_finite(F), F, 0.0)[:, None]
    plants = Plants(known, np.zeros((0, d)), np.eye(d), None if noise is None else noise[:, None])
    H = np.broadcast_to(cost.H + NUDGE * np.pad(cost.probe, (0, d - n)) + penalty, (S, d, d))
    problem = Regulation(plants, H[:, None], np.tile(np.eye(n), (S, 1, 1, 1)), n)
    gains = best_gains(problem, riccati_gains(F, cost))
    return choose(gains.stable & all_finite(F), gains.K, np.nan)


def _stabilizing(problem: Regulation, K: Array) -> Gains:
    """Return gains that stabilize, or as nearly as the search came. K is changed in place."""

    def is_stable(some: Array, scale: Array) -> Array:
        return Loops(problem.plants[some], K[some, None], scale).stable[:, 0]

    scale, unstable = np.ones(len(K)), np.arange(len(K))
    for excess in 4.0 ** np.arange(-4, 40):
        unstable = unstable[~is_stable(unstable, scale[unstable])]
        if not len(unstable):
            break
        scale[unstable] = 1 + excess

    stride = np.ones(len(K))  # the share of the discount that the next try takes back
    for _ in range(MAX_DISCOUNT_STEPS):
        trying = np.flatnonzero((scale > 1) & (stride > LEAST_STRIDE))
        if not len(trying):
            break
        K[trying], _ = _improved(problem[trying], K[trying], scale[trying])
        while len(trying):
            lower = scale[trying] - stride[trying] * (scale[trying] - 1)
            lower[stride[trying] == 1] = 1
            holds = is_stable(trying, lower)
            scale[trying[holds]] = lower[holds]
            stride[trying] = np.minimum(stride[trying] * np.where(holds, 2, 0.5), 1)
            trying = trying[~holds & (stride[trying] > LEAST_STRIDE)]
    return Gains(K, scale)


def _improved(problem: Regulation, K: Array, scale: Array) -> tuple[Array, Array]:
    """Return K after one step, and the share of the cost that the step saved."""
    cost, step, promise = _step(problem, K, scale)
    is_tiny = promise < ROUNDING
    K = choose(is_tiny, K + step, K)
    saved = np.zeros(len(K))
    trying = np.flatnonzero(promise >= ROUNDING)
    for length in 0.5 ** np.arange(MAX_HALVINGS):
        if not len(trying):
            break
        trial = K[trying] + length * step[trying]
        gain = np.log(cost[trying] / problem[trying].cost(trial, scale[trying]))
        is_enough = gain > ARMIJO * length * np.minimum(promise[trying], 1)
        K[trying[is_enough]], saved[trying[is_enough]] = trial[is_enough], gain[is_enough]
        trying = trying[~is_enough]
    return K, saved


def _step(problem: Regulation, K: Array, scale: Array) -> tuple[Array, Array, Array]:
    """Return the cost, the step, and the share of the cost that the step promises to save."""
    loops = Loops(problem.plants, K[:, None], scale)
    N = K.shape[-1]
    seen = problem.seen
    P = loops.value(loops.stage(problem.H))
    X = loops.covariance(problem.X0)
    cost = inner(P, problem.X0)
    Theta_u = (problem.H + loops.next_value(P))[..., N:, :]
    slope = Theta_u @ loops.inputs
    step = -solve(Theta_u[..., N:], slope)
    if seen < N:  # The seen states stand in for the others, by regression.
        step = step @ solve(X[..., :seen, :seen], X[..., :seen, :]).mT
        step = np.pad(step, [(0, 0)] * 3 + [(0, N - seen)])
    promise = -inner(step, slope @ X) / cost
    return cost[:, 0], step[:, 0], promise[:, 0]
