"""The ordinary Riccati gains of a stack of noise-free systems, by structured doubling.

Step k holds the value of the horizon 2ᵏ, so no stabilizing start is needed (Anderson, 1978).
"""

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    choose,
    diagonal,
    solve,
    spectral_radius,
)
from mnlqr_cli.core.lyapunov.policy import augment, greedy
from mnlqr_cli.core.systems.system import Cost

MAX_DOUBLINGS = 50  # which cover a horizon of 2⁵⁰ steps
NUDGE = 1e-12  # of the weights: it makes a mode that costs nothing worth stabilizing
ROUNDING = 1e-15  # a step that adds a smaller share to P's diagonal is the last


def riccati_gains(F: Array, cost: Cost) -> Array:
    """Return the Riccati gain of each F = [A, B], (S, n, d).

    It is NaN where no gain stabilizes F.
    """
    n = cost.n
    with np.errstate(all="ignore"):
        A = F @ augment(cost.offset)
        B = F[..., n:]
        G = B @ np.linalg.solve(cost.R, B.mT)
        P = np.repeat((cost.least_Q + NUDGE * cost.probe)[None], len(F), axis=0)
        going = all_finite(F)
        for _ in range(MAX_DOUBLINGS):
            both = solve(np.eye(n) + G @ P, np.concatenate([A, G], axis=-1))
            step = A.mT @ P @ both[..., :n]
            G = G + A @ both[..., n:] @ A.mT
            A = A @ both[..., :n]
            P = choose(going, P + (step + step.mT) / 2, P)
            going &= (np.abs(diagonal(step)) > ROUNDING * diagonal(P)).any(axis=-1)
            if not going.any():
                break
        K = greedy(cost.H + F.mT @ P @ F, n)
        return choose(spectral_radius(F @ augment(K)) < 1, K, np.nan)
