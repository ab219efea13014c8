"""The best fit as a system, which can be saved, solved and simulated like any other."""

import numpy as np

from mnlqr_cli.core.algebra.linalg import apply, positive_part
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.systems.description import MAX_MODES
from mnlqr_cli.core.systems.system import Cost, System

WEAKEST_MODE = 1e-6  # of the strongest one's variance; a weaker one is rounding


def as_system(estimate: Estimate, cost: Cost) -> System:
    """Return the best fit as a system, with the states of its memory last."""
    variance, plants = estimate.variance, estimate.plants
    n = plants.n
    N = plants.N
    r_root = variance.r_root[0]
    values, vectors = np.linalg.eigh(estimate.choi[0])
    kept = np.flatnonzero(values > max(WEAKEST_MODE * values[-1], 0))[::-1][:MAX_MODES]
    white_modes = vectors.T[kept].reshape(-1, n, variance.d)
    modes = r_root @ white_modes @ variance.z_white[0] @ plants.select

    # What the modes leave of the residuals is additive.
    left = np.eye(n)
    if plants.noise is not None:
        Z = variance.z_root[0] @ variance.z_root[0].T
        explained = unsvec(apply(plants.noise[0, 0], svec(Z)))
        left = positive_part(left - variance.r_white[0] @ explained @ variance.r_white[0].T)
    additive = r_root @ left @ r_root.T / variance.mean_weight[0]
    additive *= estimate.dynamics.count / estimate.dynamics.freedom

    mean = plants.mean[0, 0]
    return System(
        A=mean[:, :N],
        B=mean[:, N:],
        cost=cost.padded(N),
        modes=np.pad(modes, ((0, 0), (0, N - n), (0, 0))),
        covariance=np.diag(values[kept]),
        noise="gaussian",
        switches=np.zeros((0, *mean.shape)),
        probabilities=np.zeros(0),
        additive_covariance=np.pad((additive + additive.T) / 2, (0, N - n)),
    )
