"""How much to explore: the input noise whose information is worth what it costs.

Under u = Kx + ν, the data tell the closed loop A + BK for free. Only ν tells B apart from it. With
the information I on B, which is about Σ ννᵀ, the error of the gain costs about

    κ tr(Θ⁻¹ I⁻¹)   a step,    κ = tr(W P C X Cᵀ P),

where C = A + BK, P and X are the loop's value and covariance, W is that of the residuals, and Θ is
the Q-function's block for the inputs. More information ΔI costs tr(Θ ΔI), once. Over H more steps,
the sum of the two is least at I + ΔI = √(Hκ) Θ⁻¹.
"""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, cholesky, inner, inverse, positive_part
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.systems.system import Cost


def missing_information(estimate: Estimate, cost: Cost, K: Array, horizon: float) -> Array:
    """Return the information ΔI, (S, m, m), that exploration should add.

    K holds the best fit's optimal gains.
    """
    problem = estimate.regulation(cost)
    n = cost.n
    loops = Loops(problem.plants, K[:, None])
    P = loops.value(loops.stage(problem.H))
    X = loops.covariance(problem.X0)
    W = estimate.W
    Theta = (problem.H + loops.next_value(P))[:, 0, n:, n:]
    PC = P @ problem.plants.mean @ loops.inputs
    kappa = inner(W, PC @ X @ PC.mT)[:, 0]
    # Multiplicative noise enters the gain too. Its error is that of a regression of rᵀPr on xνᵀ.
    kappa += np.where(estimate.is_noisy, n * inner(P @ W, W @ P)[:, 0] / 2, 0.0)

    root = cholesky(Theta)
    known = root.mT @ input_information(estimate) @ root
    wanted = np.sqrt(horizon * kappa)[:, None, None] * np.eye(cost.m)
    back = inverse(root)
    return back.mT @ positive_part(wanted - known) @ back


def input_information(estimate: Estimate) -> Array:
    """Return Σ uuᵀ, less what the states explain of it."""
    n = estimate.plants.n
    return inverse(estimate.uncertainty[:, 0, n:, n:])
