"""What a stretch of one trajectory cost, and its regret, from Σ zzᵀ.

With Θ⋆ the optimal Q-function's matrix, each step has

    E[zᵀHz + x₊ᵀP⋆x₊ | z] = xᵀP⋆x + J⋆ + (u − K⋆x)ᵀ Θ⋆ᵤᵤ (u − K⋆x).

So the sum of the last term has the mean of cost − steps × J⋆, up to end terms, and far less noise.
This holds however u was chosen, and so also under sensor noise, if z has the true x.
"""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, inner
from mnlqr_cli.core.lyapunov.single import adjoint
from mnlqr_cli.core.riccati.single import Solution
from mnlqr_cli.core.systems.system import System


class Ledger:
    """The two quadratic forms that turn Σ zzᵀ into a cost and a regret."""

    def __init__(self, system: System, optimum: Solution) -> None:
        n = system.n
        curvature = system.cost.R + adjoint(system.factors, optimum.P)[n:, n:]
        departure = np.hstack([-optimum.K, np.eye(system.m)])
        self._forms = np.stack([system.cost.H, departure.T @ curvature @ departure])

    def entries(self, zz: Array) -> Array:
        """Return the cost and the regret, (S, 2), of the sums Σ zzᵀ, (S, d, d)."""
        return inner(zz[:, None], self._forms).clip(min=0)
