"""Whether the data show that a gain is unstable or harmless, or that K0 can be bettered.

Each test answers for each of the S seeds of its `Evidence`. `level` is the chance of a false "yes".
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri, ndtri

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    choose,
    diagonal,
    inner,
    solve_gram,
    spectral_radius,
)
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.estimation.check import check
from mnlqr_cli.core.estimation.estimate import Dynamics
from mnlqr_cli.core.estimation.plausible import Stream, draw
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.lyapunov.policy import (
    augment,
    evaluate,
    policy_matrix,
    q_function,
    summed_over_time,
)
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.methods.parts import constants
from mnlqr_cli.methods.parts.evidence import Evidence

SEARCH_STEPS = 30  # of the steepest descent, whose last steps are then 3% of its reach
RIDGE = 1e-10  # of a covariance's diagonal, so that rounding leaves it definite


def shows_unstable(evidence: Evidence, K: Array, level: float) -> Array:
    """Return whether the gain is stable on no plant that the data allow at that level.

    Sampled plants alone cannot show that. Near the edge of stability, the stable plants are a
    sliver that all draws can miss. So a search also looks for the most stable mean loop, and gives
    it the least noise. Up to n poles can lie at the edge at once, and so the search reaches as far
    as an F test of n restrictions.
    """
    is_unstable = np.isinf(evidence.fitted_cost(K))
    if not len(some := np.flatnonzero(is_unstable)):
        return np.asarray(is_unstable)
    estimate = evidence[some].estimate
    K = K[some]
    n = evidence.cost.n
    dynamics = estimate.dynamics
    controller = Controller.static(K)

    # The outermost draw of the noise's error lies at the level.
    spread = evidence.caution * ndtri(level) / ndtri(0.5 / evidence.draws)
    plants = draw(estimate, evidence.draws, Stream.CHECK, spread=spread)
    on_draws = check(plants, controller)

    error = _most_stable(dynamics, K, np.sqrt(n * fdtri(n, dynamics.freedom, 1 - level)))
    fitted, least = (spectral_radius(F @ augment(K)) for F in (dynamics.F, dynamics.F + error))
    by_mean = least > 1 + (fitted - least) / SEARCH_STEPS  # The search is only that exact.

    least_noise = plants.noise_errors.min(keepdims=True)
    kindest = replace(plants.best_fit, errors=error[:, None], noise_errors=least_noise)
    by_noise = ~check(kindest, controller).mean_square[:, 0]
    by_noise &= on_draws.of_mean.mean(axis=-1) > 0.5  # In a sliver, any noise is too much.
    # Instruments predict zzᵀ far worse than z, and their estimate of the noise can be wild.
    by_noise &= not estimate.is_instrumented
    is_unstable[some] = (by_mean | by_noise) & ~on_draws.mean_square.any(axis=-1)
    return np.asarray(is_unstable)


def shows_improvable(evidence: Evidence, K0: Array, level: float) -> Array:
    """Return whether Wald's test rejects that K0 (m, n) is optimal.

    With Θ the Q-function of the optimal gain, K0 is optimal just if G = Θ_ux + Θ_uu K0 is zero.
    The estimate of G errs with the mean and with the noise. The delta method gives its covariance.
    """
    estimate = evidence.estimate
    cost = evidence.cost
    optimum = evidence.optimum.K
    m, n = K0.shape
    E, dynamics, variance = estimate.operator, estimate.dynamics, estimate.variance
    P = evaluate(E, cost, optimum).P
    G = (q_function(E, cost, P)[:, n:] @ augment(K0)).reshape(-1, m * n)

    # An error δ𝓔 changes each entry of G by tr(P δ𝓔(Z)): directly, and by changing P.
    entries = np.eye(n + m)[n:, None, :, None] * augment(K0).T[None, :, None, :]
    direct = svec((entries + entries.mT).reshape(m * n, n + m, n + m) / 2).T
    Pi = policy_matrix(optimum)
    Z = unsvec((direct + Pi @ summed_over_time(E @ Pi, E @ direct)).mT)

    slopes = (2 * (P @ dynamics.F)[:, None] @ Z).reshape(len(Z), -1, n + m)  # of G in F
    root = solve_gram(dynamics.Z, slopes.mT).mT.reshape(len(Z), m * n, -1) @ dynamics.score_root
    of_mean = root @ root.mT

    # Where no multiplicative noise is seen, P has none of it, and so none of its error.
    Z = choose(estimate.is_noisy, Z, unsvec(direct.T)[None])
    excess = estimate.excess(P)
    G = G + variance.predict(excess, Z)[0]  # with what the fitted noise leaves out
    of_noise = variance.covariance(excess, Z)

    covariance = evidence.caution**2 * (of_mean + of_noise)
    covariance += RIDGE * diagonal(covariance)[..., None] * np.eye(m * n)
    statistic = (G * solve_gram(covariance, G[..., None])[..., 0]).sum(axis=-1)
    return np.asarray(statistic > chdtri(m * n, level))


class Costs(NamedTuple):
    """What a gain costs, as tr P. It is infinite where the gain is unstable."""

    fitted: Array  # (S,): on the best fit
    sampled: Array  # (S, draws): on the sampled plants, which all have the fitted noise
    of_noise_error: Array  # (S,): what the error of that noise may add, at the outermost draw


def costs_of(evidence: Evidence, K: Array) -> Costs:
    """Return what a gain costs on the best fit and on the sampled plants.

    On a sampled plant, the noise counts as the stage cost and as the disturbance that it causes on
    the best fit. That is exact to first order, and needs one Lyapunov equation without noise.
    """
    estimate = evidence.estimate
    identity = np.eye(evidence.cost.n)
    loops = Loops(estimate.plants, K[:, None])
    P = loops.value(loops.stage(evidence.problem.H))
    X = loops.covariance(identity)
    fitted = diagonal(P).sum(axis=-1)

    closed = estimate.plants.F @ loops.inputs
    stage = P - closed.mT @ P @ closed
    disturbance = X - closed @ X @ closed.mT
    drawn = Loops(replace(evidence.plants.plants, noise=None), K[:, None])
    sampled = fitted + inner(drawn.value(stage) - P, disturbance)

    left_out, standard_error = estimate.variance.predict(
        estimate.excess(P[:, 0]), loops.regressors(X)
    )
    of_noise = np.abs(left_out) + evidence.plants.noise_errors.max() * standard_error
    return Costs(
        np.where(loops.stable, fitted, np.inf)[:, 0],
        np.where(loops.stable & drawn.stable, sampled, np.inf),
        np.where(estimate.is_noisy, of_noise[:, 0], 0.0),
    )


def shows_harmless(new: Costs, of_K0: Costs) -> Array:
    """Return whether a gain costs at most `HARM` more than K0 on every sampled plant.

    Those plants are centred on the fit that chose the gain, so that comparison means something
    only once the gain's cost is known. The errors of the mean and of the noise must together add
    less to it than the fitted cost itself.
    """
    is_cheap = (new.sampled <= (1 + constants.HARM) * of_K0.sampled).all(axis=-1)
    of_mean_error = np.median(new.sampled, axis=-1) - new.fitted
    return np.asarray(is_cheap & (of_mean_error + new.of_noise_error < new.fitted))


def _most_stable(dynamics: Dynamics, K: Array, reach: float) -> Array:
    """Return the change of F, within `reach` standard errors, that makes A + BK most stable."""
    inputs = augment(K)
    seeds, n, d = dynamics.F.shape
    # An error e, in standard errors, changes the loop by Σ eᵢ changes[i].
    scores = dynamics.score_root.mT.reshape(seeds, n * d, n, d)
    changes = scores @ solve_gram(dynamics.Z, inputs)[:, None]

    error = np.zeros((seeds, n * d))
    best = error
    least = np.full(seeds, np.inf)
    for step in range(1, SEARCH_STEPS + 1):
        loop = dynamics.F @ inputs + (error[..., None, None] * changes).sum(axis=1)
        poles, right = np.linalg.eig(choose(all_finite(loop), loop, 0.0))
        poles, right = poles.astype(complex), right.astype(complex)  # whatever the other seeds have
        largest = np.arange(seeds), np.abs(poles).argmax(axis=-1)
        best = choose(np.abs(poles[largest]) < least, error, best)
        least = np.fmin(least, np.abs(poles[largest]))

        # The largest pole's modulus changes with the loop as its left and right eigenvectors say.
        left = np.linalg.pinv(right)[largest] * poles[largest].conj()[:, None]
        slope = (left[:, :, None] * right.mT[largest][:, None]).real
        descent = -(changes * slope[:, None]).sum(axis=(2, 3))
        error = error + descent * (reach / np.linalg.norm(descent, axis=-1) / (step + 1))[:, None]
        error *= np.minimum(1, reach / np.linalg.norm(error, axis=-1))[:, None]
    return solve_gram(dynamics.Z, (best[..., None, None] * scores).sum(axis=1).mT).mT
