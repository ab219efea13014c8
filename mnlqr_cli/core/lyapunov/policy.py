"""Policy evaluation and improvement on explicit second-moment operators, many at a time.

E is the matrix of an operator, true or estimated (see `System.operator`). An estimate need not be
completely positive, so nothing here assumes it. Leading axes are stacks, usually of seeds.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, apply, is_positive_definite, solve
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.systems.system import Cost

WITNESS_NUDGE = 1e-6  # of the weights: it makes Q definite, so that P shows every unstable mode


class Value(NamedTuple):
    """A gain's value matrix, and a second one that shows whether the gain is stable."""

    P: Array  # (..., n, n): the solution of the Lyapunov equation
    witness: Array  # P for a slightly larger, definite Q: positive definite just if K is stable

    @property
    def stable(self) -> Array:
        return is_positive_definite(self.witness)


def augment(K: Array) -> Array:
    """Return [I; K], which maps x to z: (..., d, n)."""
    *stack, m, n = K.shape
    stacked = np.empty((*stack, n + m, n))
    stacked[..., :n, :] = np.eye(n)
    stacked[..., n:, :] = K
    return stacked


def policy_matrix(K: Array) -> Array:
    """Return Π_K, the matrix of X ↦ [I; K] X [I; K]ᵀ (the paper's π)."""
    return congruence(augment(K))


def greedy(Theta: Array, n: int) -> Array:
    """Return the best gain for the Q-function Θ, which is K = −Θ_uu⁻¹ Θ_ux."""
    return -solve(Theta[..., n:, n:], Theta[..., n:, :n])


def q_function(E: Array, cost: Cost, P: Array) -> Array:
    """Return the Q-function Θ = H + 𝓔*(P) of the value matrix P."""
    return cost.H + unsvec(apply(E.mT, svec(P)))


def evaluate(E: Array, cost: Cost, K: Array) -> Value:
    """Return the value of each gain, which solves P = π*(H + 𝓔*(P))."""
    Pi = policy_matrix(K)
    both = unsvec(summed_over_time((E @ Pi).mT, Pi.mT @ _stage_costs(cost)).mT)
    return Value(both[..., 0, :, :], both[..., 1, :, :])


def summed_over_time(step: Array, first: Array) -> Array:
    """Return Σₜ stepᵗ first, for columns of svecs.

    That is a covariance for the step 𝓛, and a value for the step 𝓛*.
    """
    return solve(np.eye(step.shape[-1]) - step, first)


@lru_cache(maxsize=8)
def _stage_costs(cost: Cost) -> Array:
    """Return svec H, and the same for the witness, as two columns."""
    return np.stack(
        [cost.h, cost.h + WITNESS_NUDGE * svec(np.pad(cost.probe, (0, cost.m)))], axis=-1
    )
