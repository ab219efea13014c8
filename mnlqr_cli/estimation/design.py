"""A gain that does well on all that the data allow. With much data, it is the Riccati gain."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.estimation.descent import Objective, descend, follow
from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.model.doubling import riccati_gains
from mnlqr_cli.model.linalg import Array, all_finite, choose, inner, is_positive_definite
from mnlqr_cli.model.loops import Loops
from mnlqr_cli.model.plants import Plants
from mnlqr_cli.model.system import Cost

DRAWS = 48
STREAM, RATING_STREAM = 1, 4
SHARES = (0.65, 1.0, 1.35)  # of the errors, that the candidate gains guard against
AFFORDABLE = 2.5  # times the rating of the gain that it replaces


class Nominal(NamedTuple):
    """An estimate, and the best gain for its best fit."""

    estimate: Estimate
    objective: Objective
    K: Array  # (S, m, N); where none stabilizes the best fit, the nearest to doing so
    stabilizes: Array  # (S,)


def nominal(estimate: Estimate, cost: Cost, match: bool = True) -> Nominal:
    """The Riccati gain, on the estimate with its noise matched to that gain's value."""
    frame, plants = estimate.frame, estimate.plants
    objective = Objective(cost.padded(frame.N), estimate.disturbance(frame), frame.N)
    K, stabilizes = optimum(objective, plants, riccati_gains(plants.mean[:, 0], objective.cost))
    P = objective.values(Loops(plants, K))[:, 0, : frame.n, : frame.n]
    plain = estimate.squares.r_white.mT @ estimate.squares.r_white
    P = choose(stabilizes, P + 1e-3 * choose(stabilizes, _like(plain, P, estimate), 0.0), plain)
    sharper = estimate.matched(P) if match else estimate
    changed = np.flatnonzero((sharper.W != estimate.W).any(axis=(1, 2)))
    if len(changed):
        again = optimum(objective[changed], sharper.plants[changed], K[changed])
        K[changed], stabilizes[changed] = again
    return Nominal(sharper, objective, K, stabilizes)


def optimum(
    objective: Objective, plants: Plants, guess: Array, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """The best gains for groups of one, and whether they stabilize. The guess need not."""
    K = choose(all_finite(guess), guess, 0.0)
    reached = np.ones(len(K))
    if not (is_stable := Loops(plants, K).stable[:, 0]).all():
        # Discount the future until the guess is stable, and then take the discount back.
        failing = np.flatnonzero(~is_stable)
        hard = easy = plants[failing]
        for doubling in range(60):
            if (is_stable := Loops(easy, K[failing]).stable).all():
                break
            easy = replace(easy, scale=np.where(is_stable, easy.scale, 1 + 2.0**doubling / 64))
        K[failing], reached[failing] = follow(objective[failing], easy, hard, K[failing])
    if len(stable := np.flatnonzero(reached == 1)):
        steps = 30 if objective.seen == K.shape[-1] else 100
        K[stable] = descend(objective[stable], plants[stable], K[stable], steps, tolerance)
    return K, reached == 1


def design(best: Nominal, spread: float = 1.0) -> Array:
    """The most wary of a few gains that, over fresh draws, is about as good as any of them.

    Guarding against rare plants costs something on the likely ones. So a gain is rated by its
    median regret, and by the share of the draws that it does not stabilize.
    """
    estimate, objective, K, stabilizes = best
    draws, loops = estimate.draws(DRAWS, STREAM, spread), Loops(estimate.plants, K)
    # Where no draw could cost half as much again, there is next to nothing to gain.
    P = objective.values(loops)
    is_sure = is_positive_definite(Loops(draws, K).decrease(P) - loops.decrease(P) / 1.5)
    unsure = np.flatnonzero(stabilizes & ~is_sure.all(axis=-1))
    if not len(unsure):
        return K.copy()
    objective, fitted, draws = objective[unsure], estimate.plants[unsure], draws[unsure]
    gains = [K[unsure]]
    for share in SHARES:
        hard = fitted.towards(draws, np.full(len(unsure), share))
        gains.append(common_gain(objective, fitted, hard, gains[-1]))
    fresh = estimate.draws(DRAWS, RATING_STREAM, spread)[unsure]
    ratings, unstable = _ratings(objective, fresh, gains)
    tolerance = 1 + np.minimum(0.4, 5 * unstable[0])  # the more that is at stake, the warier
    is_good = (ratings <= tolerance * ratings.min(axis=0)) & np.isfinite(ratings)
    chosen = len(gains) - 1 - is_good[::-1].argmax(axis=0)
    K = K.copy()
    K[unsure] = np.array(gains)[chosen, np.arange(len(unsure))]
    return K


def warier(best: Nominal, K: Array, groups: Array, spread: float) -> Array:
    """K, with the gains of those groups designed anew, for draws of this spread."""
    estimate, objective, K = best.estimate, best.objective[groups], K.copy()
    draws = estimate.draws(2 * DRAWS, STREAM, spread)[groups]
    K[groups] = common_gain(objective, estimate.plants[groups], draws, K[groups])
    return K


def is_affordable(best: Nominal, K: Array, instead: Array, spread: float) -> Array:
    """Whether K is rated nearly as well as the gain that it would replace."""
    draws = best.estimate.draws(DRAWS, RATING_STREAM, spread)
    (own, other), _ = _ratings(best.objective, draws, [K, instead])
    return np.asarray(own <= AFFORDABLE * other)


def common_gain(objective: Objective, fitted: Plants, draws: Plants, K: Array) -> Array:
    """The least mean cost over the draws, which spread out by degrees so that all stay stable."""
    K, reached = follow(objective, fitted, draws, K, stalled=0.02)
    # At the limit of what one gain can hold, it serves the worst draw alone. So step back.
    allowed = fitted.towards(draws, np.where(reached == 1, 1, 0.7 * reached))
    return descend(objective, allowed, K, steps=8, tolerance=2e-3)


def _ratings(objective: Objective, draws: Plants, gains: list[Array]) -> tuple[Array, Array]:
    """Of each gain in the list (·, S), where lower is better; and its share of unstable draws."""
    groups = np.repeat(np.arange(len(gains[0])), DRAWS)
    each, objective = draws.singly(), objective[groups]
    levels = np.array([objective(each, K[groups]) for K in gains])
    least, starts = levels.min(axis=0), np.array(gains)[levels.argmin(axis=0), groups]
    if len(held := np.flatnonzero(np.isfinite(least))):
        own = descend(objective[held], each[held], starts[held], steps=2)
        least[held] = objective[held](each[held], own)
    regrets = np.where(np.isfinite(levels), np.expm1(levels - least), np.inf)
    regrets = regrets.reshape(len(gains), -1, DRAWS)
    unstable = np.isinf(regrets).mean(axis=-1)
    return np.median(regrets, axis=-1) * (1 + 10 * unstable), unstable


def _like(M: Array, P: Array, estimate: Estimate) -> Array:
    """M, scaled to weigh the residuals as much as P does."""
    covariance = estimate.residual_covariance
    return M * (inner(P, covariance) / inner(M, covariance))[:, None, None]
