"""Policy evaluation and improvement on explicit second-moment operators, many at a time.

E is the matrix of an operator, true or estimated (see `System.operator`). An estimate need not be
completely positive, so nothing here assumes it. Leading axes are stacks, usually of seeds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.model.linalg import Array, apply, diagonal, is_positive_definite, solve
from mnlqr_cli.model.svec import congruence, svec, unsvec
from mnlqr_cli.model.system import Cost

NEWTON_STEPS = 40
VALUE_ITERATIONS = 100


class Value(NamedTuple):
    P: Array  # (..., n, n): the solution of the Lyapunov equation
    witness: Array  # P for a slightly larger, definite Q: positive definite just if K is stable

    @property
    def stable(self) -> Array:
        return is_positive_definite(self.witness)


def augment(K: Array) -> Array:
    """[I; K], which maps x to z: (..., d, n)."""
    *stack, m, n = K.shape
    stacked = np.empty((*stack, n + m, n))
    stacked[..., :n, :] = np.eye(n)
    stacked[..., n:, :] = K
    return stacked


def policy_matrix(K: Array) -> Array:
    """Π_K, the matrix of X ↦ [I; K] X [I; K]ᵀ (the paper's π)."""
    return congruence(augment(K))


def greedy(Theta: Array, n: int) -> Array:
    """K = −Θ_uu⁻¹ Θ_ux."""
    return -solve(Theta[..., n:, n:], Theta[..., n:, :n])


def q_function(E: Array, cost: Cost, P: Array) -> Array:
    """Θ = H + 𝓔*(P)."""
    return cost.H + unsvec(apply(E.mT, svec(P)))


def evaluate(E: Array, cost: Cost, K: Array) -> Value:
    """Solve P = π*(H + 𝓔*(P))."""
    Pi = policy_matrix(K)
    both = unsvec(solve(np.eye(Pi.shape[-1]) - (E @ Pi).mT, Pi.mT @ _stage_costs(cost)).mT)
    return Value(both[..., 0, :, :], both[..., 1, :, :])


@lru_cache(maxsize=8)
def _stage_costs(cost: Cost) -> Array:
    """svec H, and the same for the witness, as two columns."""
    return np.stack([cost.h, cost.h + 1e-6 * svec(np.pad(cost.probe, (0, cost.m)))], axis=-1)


def optimal_gains(E: Array, cost: Cost, start: Array) -> Array:
    """The Riccati gain of each of a stack of operators, and NaN where none is found.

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
    n = cost.n
    result = np.full(K.shape, np.nan)
    active = np.arange(len(K))
    for number in range(NEWTON_STEPS):
        value = evaluate(E, cost, K)
        Theta = q_function(E, cost, value.P)
        improved = greedy(Theta, n)
        step, curvature = improved - K, Theta[:, n:, n:]
        # The decrease is the square of the step, and so of the order of the error that is left.
        decrease = diagonal(step.mT @ curvature @ step)
        done = (decrease <= 1e-10 * diagonal(value.witness)).all(axis=-1)
        K, is_slow = improved, number >= 3
        if not (is_slow or done.any()):  # A good start is done by then, so check no sooner.
            continue
        valid = value.stable & is_positive_definite(curvature)
        result[active[done & valid]] = K[done & valid]
        going = ~done & (valid | (not is_slow))
        if not going.any():
            break
        active, E, K = active[going], E[going], K[going]
    return result


def _value_iteration(E: Array, cost: Cost) -> Array:
    n = cost.n
    P = np.broadcast_to(cost.probe, (len(E), n, n))
    for _ in range(VALUE_ITERATIONS):
        Theta = q_function(E, cost, P)
        K = greedy(Theta, n)
        P = Theta[:, :n, :n] + Theta[:, :n, n:] @ K + 1e-6 * cost.probe
    return K
