"""The Riccati gains of a stack of operators, which as estimates need not be completely positive."""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, diagonal, is_positive_definite
from mnlqr_cli.core.lyapunov.policy import evaluate, greedy, q_function
from mnlqr_cli.core.systems.system import Cost

NEWTON_STEPS = 40  # at most
QUICK_STEPS = 3  # a good start is done after so many, so stability is not checked sooner
TOLERANCE = 1e-10  # a step that saves a smaller share of the cost is the last
VALUE_ITERATIONS = 100  # in the search for a stabilizing start
NUDGE = 1e-6  # of the weights: it makes a mode that costs nothing worth stabilizing


def optimal_gains(E: Array, cost: Cost, start: Array) -> Array:
    """Return the Riccati gain of each of a stack of operators, and NaN where none is found.

    Newton's method runs from `start`. Where that gain does not stabilize the operator, value
    iteration looks for one that does.
    """
    with np.errstate(all="ignore"):
        K = _newton(E, cost, start)
        retry = np.isnan(K[:, 0, 0]) & np.isfinite(E[:, 0, 0])
        if retry.any():
            K[retry] = _newton(E[retry], cost, _value_iteration(E[retry], cost))
    return K


def _newton(E: Array, cost: Cost, K: Array) -> Array:
    """Return the gains at which Newton's method ends from K, and NaN where it fails."""
    n = cost.n
    result = np.full(K.shape, np.nan)
    active = np.arange(len(K))
    for number in range(NEWTON_STEPS):
        value = evaluate(E, cost, K)
        Theta = q_function(E, cost, value.P)
        improved = greedy(Theta, n)
        step = improved - K
        curvature = Theta[:, n:, n:]
        # The decrease is the square of the step, and so of the order of the error that is left.
        decrease = diagonal(step.mT @ curvature @ step)
        done = (decrease <= TOLERANCE * diagonal(value.witness)).all(axis=-1)
        K = improved
        is_slow = number >= QUICK_STEPS
        if not (is_slow or done.any()):
            continue
        valid = value.stable & is_positive_definite(curvature)
        result[active[done & valid]] = K[done & valid]
        going = ~done & (valid | (not is_slow))
        if not going.any():
            break
        active, E, K = active[going], E[going], K[going]
    return result


def _value_iteration(E: Array, cost: Cost) -> Array:
    """Return the greedy gains after `VALUE_ITERATIONS` steps of the Riccati recursion."""
    n = cost.n
    P = np.broadcast_to(cost.probe, (len(E), n, n))
    for _ in range(VALUE_ITERATIONS):
        Theta = q_function(E, cost, P)
        K = greedy(Theta, n)
        P = Theta[:, :n, :n] + Theta[:, :n, n:] @ K + NUDGE * cost.probe
    return K
