"""The generalized Riccati equation as a semidefinite program, as the paper solves it.

maximize tr P   subject to   H + 𝓔*(P) − diag(P, 0) ⪰ 0,   P ⪰ 0
"""

import warnings

import cvxpy as cp
import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec, svec_size, unsvec
from mnlqr_cli.core.lyapunov.policy import greedy
from mnlqr_cli.core.lyapunov.single import adjoint
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError

MAX_STATES = 60  # the solver's time grows with about the sixth power of the states
SCALING_STEPS = 50  # of value iteration, for a first guess of P's size
MOST_SOLVES = 3  # each in the units of the answer before it
WELL_SCALED = 30  # an answer within this factor of its units is accurate, and is the last
NUDGE = 1e-6  # keeps each entry of P's diagonal above zero, so that it can be a unit


def solve_factors(factors: Array, cost: Cost) -> Array | None:
    """Return P for a known system, or None if the program has no solution."""
    if cost.n > MAX_STATES:
        raise InputError(f"the SDP takes at most {MAX_STATES} states: use the newton solver")
    n, P = cost.n, cost.probe
    for _ in range(SCALING_STEPS):  # Value iteration finds the size of P, which sets the units.
        Theta = cost.H + adjoint(factors, P)
        P = Theta[:n, :n] + Theta[:n, n:] @ greedy(Theta, n) + NUDGE * cost.probe
    found = None
    for _ in range(MOST_SOLVES):
        sizes = np.append(np.diag(P), np.diag(cost.H + adjoint(factors, P))[n:])
        solved = _solve_in_units(factors, cost, np.sqrt(sizes)) if (sizes > 0).all() else None
        if solved is None:
            break
        found = solved
        P = solved + NUDGE * np.diag(sizes[:n])
        if np.abs(np.log(np.abs(np.diag(P)) / sizes[:n])).max() < np.log(WELL_SCALED):
            break
    return found


def _solve_in_units(factors: Array, cost: Cost, units: Array) -> Array | None:
    """Return the program's P, or None, solved in units of z in which P is near 1.

    The solver's tolerances are absolute, so the units matter.
    """
    n = cost.n
    scaled = factors * units[:n, None] / units
    H = cost.H / np.outer(units, units)
    if not (np.isfinite(scaled).all() and np.isfinite(H).all()):
        return None
    P = cp.Variable((n, n), symmetric=True)
    solved = _solve(_program(P, sum(factor.T @ P @ factor for factor in scaled), H), P)
    return None if solved is None else solved * np.outer(units[:n], units[:n])


class OperatorProgram:
    """The program for operators given as matrices; CVXPY compiles it once for all of them."""

    def __init__(self, cost: Cost) -> None:
        n = cost.n
        d = cost.n + cost.m
        self._P = cp.Variable((n, n), symmetric=True)
        self._adjoint = cp.Parameter((d * d, n * n))
        self._unpack = unsvec(np.eye(svec_size(d))).reshape(-1, d * d).T
        basis = np.eye(n * n).reshape(-1, n, n)
        self._pack = svec((basis + basis.mT) / 2).T
        image = cp.reshape(self._adjoint @ cp.vec(self._P, order="C"), (d, d), order="C")
        self._unit = np.diag(cost.probe).max()
        self._problem = _program(self._P, image, cost.H / self._unit)

    def solve(self, E: Array) -> Array:
        """Return P for the operator E, or a matrix of NaN if the program has no solution."""
        P = None
        if np.isfinite(E).all():
            self._adjoint.value = self._unpack @ E.T @ self._pack
            P = _solve(self._problem, self._P)
        return np.full(self._P.shape, np.nan) if P is None else self._unit * P


def _program(P: cp.Variable, adjoint_of_P: cp.Expression, H: Array) -> cp.Problem:
    """Return the program at the top of this file."""
    states = np.eye(P.shape[0], len(H))
    slack = H + adjoint_of_P - states.T @ P @ states
    return cp.Problem(cp.Maximize(cp.trace(P)), [(slack + slack.T) / 2 >> 0, P >> 0])


def solved_status(problem: cp.Problem) -> str:
    """Solve a program, and return CVXPY's status. A failure of the solver is a status too."""
    try:
        with warnings.catch_warnings(action="ignore"):
            # Without a warm start, a seed's result cannot depend on the seed solved before it.
            problem.solve(solver=cp.CLARABEL, warm_start=False)
    except cp.SolverError:
        return str(cp.SOLVER_ERROR)
    return str(problem.status)


def _solve(problem: cp.Problem, P: cp.Variable) -> Array | None:
    """Return the optimal P, or None if the program has no solution."""
    is_solved = solved_status(problem) in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return np.array(P.value) if is_solved else None
