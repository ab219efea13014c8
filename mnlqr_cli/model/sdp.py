"""The generalized Riccati equation as a semidefinite program, as the paper solves it.

maximize tr P   subject to   H + 𝓔*(P) − diag(P, 0) ⪰ 0,   P ⪰ 0
"""

import warnings

import cvxpy as cp
import numpy as np

from mnlqr_cli.errors import InputError
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import svec, svec_size, unsvec
from mnlqr_cli.model.system import Cost

MAX_STATES = 60


def solve_factors(factors: Array, cost: Cost) -> Array | None:
    """P for a known system, or None if the program has no solution."""
    if cost.n > MAX_STATES:
        raise InputError(f"the SDP takes at most {MAX_STATES} states: use the newton solver")
    P = cp.Variable((cost.n, cost.n), symmetric=True)
    return _solve(_program(P, sum(factor.T @ P @ factor for factor in factors), cost), P)


class OperatorProgram:
    """The program for operators given as matrices; CVXPY compiles it once for all of them."""

    def __init__(self, cost: Cost) -> None:
        n, d = cost.n, cost.n + cost.m
        self._P = cp.Variable((n, n), symmetric=True)
        self._adjoint = cp.Parameter((d * d, n * n))
        self._unpack = unsvec(np.eye(svec_size(d))).reshape(-1, d * d).T
        basis = np.eye(n * n).reshape(-1, n, n)
        self._pack = svec((basis + basis.mT) / 2).T
        image = cp.reshape(self._adjoint @ cp.vec(self._P, order="C"), (d, d), order="C")
        self._problem = _program(self._P, image, cost)

    def solve(self, E: Array) -> Array:
        """P, or NaN if the program has no solution."""
        P = None
        if np.isfinite(E).all():
            self._adjoint.value = self._unpack @ E.T @ self._pack
            P = _solve(self._problem, self._P)
        return np.full(self._P.shape, np.nan) if P is None else P


def _program(P: cp.Variable, adjoint_of_P: cp.Expression, cost: Cost) -> cp.Problem:
    states = np.eye(cost.n, cost.n + cost.m)
    slack = cost.H + adjoint_of_P - states.T @ P @ states
    return cp.Problem(cp.Maximize(cp.trace(P)), [(slack + slack.T) / 2 >> 0, P >> 0])


def _solve(problem: cp.Problem, P: cp.Variable) -> Array | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            # Without a warm start, a seed's result cannot depend on the seed solved before it.
            problem.solve(solver=cp.CLARABEL, warm_start=False)
    except cp.SolverError:
        return None
    return np.array(P.value) if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None
