"""One gain for a group of plants: the one that minimizes the mean of tr(P X₀) over them.

Each step solves the optimality condition with every P and X held fixed (Anderson and Moore). For
one plant and a gain on the whole state, that is Newton's method on the Riccati equation.
"""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.model.linalg import Array, inner, solve
from mnlqr_cli.model.loops import Loops
from mnlqr_cli.model.plants import Plants
from mnlqr_cli.model.system import Cost

HALVINGS = 8
STAGES = 40
BARRIER = (
    0.4  # the share of the edge's curvature which is counted: all of it would make steps timid
)


@dataclass(frozen=True, eq=False)
class Objective:
    cost: Cost  # on the whole state
    start: Array  # (S, 1, N, N): X₀
    seen: int  # the gain uses this many of the states

    def __getitem__(self, groups: Array) -> "Objective":
        return replace(self, start=self.start[groups])

    def values(self, loops: Loops) -> Array:
        """Each P. The nudge keeps it definite where Q is not."""
        stage = loops.stage(self.cost.H)
        n = loops.plants.frame.n
        stage[..., :n, :n] += 1e-12 * self.cost.probe[:n, :n]
        return loops.value(stage)

    def __call__(self, plants: Plants, K: Array) -> Array:
        """The logarithm of each group's mean cost: inf unless all of its loops are stable."""
        loops = Loops(plants, K)
        costs = inner(self.values(loops), self.start)
        return np.log(np.where(loops.stable & (costs > 0), costs, np.inf).mean(axis=-1))


def descend(
    objective: Objective, plants: Plants, K: Array, steps: int, tolerance: float = 1e-10
) -> Array:
    """From gains that stabilize their groups. It stops where a step gains less than `tolerance`."""
    K, active = K.copy(), np.arange(len(K))
    for _ in range(steps):
        level, step, promise = _step(objective[active], plants[active], K[active])
        is_last = promise < 1e-9  # so small that rounding would decide the search
        K[active[is_last]] += step[is_last]
        gained, searching = np.zeros(len(active)), np.flatnonzero(promise >= 1e-9)
        for halving in range(HALVINGS):
            if not len(searching):
                break
            groups = active[searching]
            trial = K[groups] + step[searching] / 2**halving
            gained[searching] = level[searching] - objective[groups](plants[groups], trial)
            is_better = gained[searching] > 0.1 * promise[searching] / 2**halving
            K[groups[is_better]], searching = trial[is_better], searching[~is_better]
        gained[searching] = 0
        active = active[gained > tolerance]
        if not len(active):
            break
    return K


def follow(
    objective: Objective, easy: Plants, hard: Plants, K: Array, stalled: float = 2e-3
) -> tuple[Array, Array]:
    """Carry gains that stabilize the easy plants towards the hard ones. Also says how far they got.

    Each stage goes as far as the gain stays stable, and then improves the gain there. It gives
    up where a stage covers less than the share `stalled` of what is left.
    """
    K, done, stride = K.copy(), np.zeros(len(K)), np.ones(len(K))
    active = np.arange(len(K))
    for _ in range(STAGES):
        searching = active
        while len(searching):
            share = np.minimum(done + stride, 1)[searching]
            trial = easy[searching].towards(hard[searching], share)
            is_stable = Loops(trial, K[searching]).stable.all(axis=-1)
            done[searching[is_stable]] = share[is_stable]
            stride[searching] *= np.where(is_stable, 1.5, 0.5)
            searching = searching[
                ~is_stable & (stride[searching] > stalled * (1 - done[searching]))
            ]
        active = active[(done[active] < 1) & (stride[active] > stalled * (1 - done[active]))]
        if not len(active):
            break
        reached = easy[active].towards(hard[active], done[active])
        K[active] = descend(objective[active], reached, K[active], steps=1)
    return K, done


def _step(objective: Objective, plants: Plants, K: Array) -> tuple[Array, Array, Array]:
    """The objective, the step, and what the step promises to gain."""
    loops, seen = Loops(plants, K), objective.seen
    (S, m, N), P = K.shape, objective.values(loops)
    own_costs = inner(P, objective.start)
    costs = own_costs.mean(axis=-1)
    X = (loops.covariance(objective.start) / costs[:, None, None, None])[..., :seen]
    Theta = (objective.cost.H + loops.next_value(P))[..., N:, :]
    slopes = (Theta @ loops.inputs @ X).reshape(S, -1, m * seen)
    slope, curvatures, visits = slopes.mean(axis=1)[..., None], Theta[..., N:], X[..., :seen, :]
    if X.shape[1] == 1:  # The Kronecker product below would be solved factor by factor.
        step = solve(visits[:, 0], solve(curvatures[:, 0], slope.reshape(S, m, seen)).mT).mT
    else:
        products = curvatures.reshape(S, -1, m * m).mT @ visits.reshape(S, -1, seen * seen)
        hessian = products.reshape(S, m, m, seen, seen).swapaxes(2, 3).reshape(S, m * seen, -1)
        # A cost near the edge of stability is like 1 / margin, and curves as its slope squared.
        hessian += BARRIER * slopes.mT @ (slopes * (costs[:, None] / own_costs)[..., None])
        step = solve(hessian / X.shape[1], slope).reshape(S, m, seen)
    promise = inner(step, slope.reshape(step.shape))
    return np.log(costs), -np.pad(step, ((0, 0), (0, 0), (0, N - seen))), promise
