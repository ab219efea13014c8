"""A static gain for every plant within bounds of an estimate, as a semidefinite program.

It is the common Lyapunov relaxation of Dean, Mania, Matni, Recht and Tu, *On the sample complexity
of the linear quadratic regulator* (2020). With K = ZX⁻¹ and V = [X; Z],

    minimize tr(HW)   subject to   W ⪰ V X⁻¹ Vᵀ,

    ⎡ X − I   FV        0       0         ⎤
    ⎢ ·       X         ε_A X   ε_B Zᵀ    ⎥ ⪰ 0.
    ⎢ ·       ·         αγ² I   0         ⎥
    ⎣ ·       ·         ·       (1−α)γ² I ⎦

If it is feasible with γ < 1, K stabilizes every plant with ‖A − Â‖ ≤ ε_A and ‖B − B̂‖ ≤ ε_B.
"""

import cvxpy as cp
import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, solve
from mnlqr_cli.core.riccati.sdp import solved_status
from mnlqr_cli.core.systems.system import Cost


class RobustProgram:
    """The program for one cost and one γ. CVXPY compiles it once for all estimates."""

    def __init__(self, cost: Cost, gamma: float) -> None:
        n, m = cost.n, cost.m
        self._F = cp.Parameter((n, n + m))
        self._bounds = cp.Parameter(n + m, nonneg=True)  # ε_A for each state, ε_B for each input
        self._X = cp.Variable((n, n), symmetric=True)
        self._Z = cp.Variable((m, n))
        X = self._X
        W = cp.Variable((n + m, n + m), symmetric=True)
        alpha = cp.Variable()

        V = cp.vstack([X, self._Z])
        errors = cp.diag(self._bounds) @ V
        is_state = np.arange(n + m) < n
        shares = gamma**2 * (alpha * np.diag(is_state) + (1 - alpha) * np.diag(~is_state))
        zeros = np.zeros((n, n + m))
        of_cost = cp.bmat([[X, V.T], [V, W]])
        of_robustness = cp.bmat(
            [
                [X - np.eye(n), self._F @ V, zeros],
                [(self._F @ V).T, X, errors.T],
                [zeros.T, errors, shares],
            ]
        )
        objective = cp.Minimize(cp.trace(cost.H @ W) / np.abs(cost.H).max())
        self._problem = cp.Problem(objective, [of_cost >> 0, of_robustness >> 0])

    def gain(self, F: Array, bound_A: float, bound_B: float) -> Array:
        """Return K (m, n) for F = [Â, B̂]. It is NaN unless the solver has found the optimum."""
        m, n = self._Z.shape
        none = np.full((m, n), np.nan)
        if not np.isfinite([*F.ravel(), bound_A, bound_B]).all():
            return none
        self._F.value = F
        self._bounds.value = np.repeat([bound_A, bound_B], [n, m])
        if solved_status(self._problem) != cp.OPTIMAL:
            return none
        return solve(np.array(self._X.value), np.array(self._Z.value).T).T
