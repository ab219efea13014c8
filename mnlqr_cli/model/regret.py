"""What a stretch of one trajectory cost, and its regret, from Σ zzᵀ.

With Θ⋆ the optimal Q-function's matrix, each step has

    E[zᵀHz + x₊ᵀP⋆x₊ | z] = xᵀP⋆x + J⋆ + (u − K⋆x)ᵀ Θ⋆ᵤᵤ (u − K⋆x).

So the sum of the last term has the mean of cost − steps × J⋆, up to end terms, and far less noise.
"""

import numpy as np

from mnlqr_cli.model.linalg import Array, inner
from mnlqr_cli.model.lyapunov import adjoint
from mnlqr_cli.model.riccati import Solution
from mnlqr_cli.model.system import System


class Ledger:
    def __init__(self, system: System, optimum: Solution) -> None:
        n = system.n
        curvature = system.cost.R + adjoint(system.factors, optimum.P)[n:, n:]
        departure = np.hstack([-optimum.K, np.eye(system.m)])
        self._forms = np.stack([system.cost.H, departure.T @ curvature @ departure])

    def entries(self, zz: Array) -> Array:
        """The cost and the regret, (S, 2), of Σ zzᵀ (S, d, d)."""
        return inner(zz[:, None], self._forms).clip(min=0)
