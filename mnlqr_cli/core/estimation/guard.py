"""The test that a gain must pass before a weighted learner takes it. It is no proof.

A gain's cost J grows without bound towards the edge of stability, so 1/J is positive inside and
zero on it. The gain passes if the estimate of 1/J is several standard errors above zero: if the
relative standard error of J, by the delta method, is small. See docs/weighted.md.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import (
    Array,
    apply,
    inner,
    is_positive_definite,
    leading_modulus,
    solve_gram,
)
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.lyapunov.policy import evaluate, policy_matrix, q_function, summed_over_time
from mnlqr_cli.core.systems.system import Cost

StandardError = Callable[[Array, Array], Array]  # of the estimate of tr(P 𝓔(Z)), given P and Z


def supports(E: Array, cost: Cost, K: Array, standard_error: StandardError, risk: float) -> Array:
    """Return whether the estimate E shows, beyond its own error, that K is stabilizing."""
    value = evaluate(E, cost, K)
    P = value.witness
    Pi = policy_matrix(K)
    loop = E @ Pi
    # Start where the loop lingers: it is its slowest mode that would turn unstable.
    start = summed_over_time(loop, svec(solve_gram(P, np.eye(cost.n)))[..., None])
    visits = summed_over_time(loop, start)[..., 0]
    J = inner(P, unsvec(start[..., 0]))
    error = standard_error(P, unsvec(apply(Pi, visits)))
    # K was chosen to look good on these very data, in as many directions as it has entries.
    threshold = np.sqrt(chdtri(cost.n * cost.m, risk))
    curvature = q_function(E, cost, P)[:, cost.n :, cost.n :]
    # An estimate that is not completely positive can have a positive P and yet be unstable.
    passes = value.stable & is_positive_definite(curvature) & (threshold * error < J)
    passes[passes] = leading_modulus(loop[passes]) < 1
    return np.asarray(passes)
