"""White sensor noise: the test for it, and instrumental variables against its bias.

With y = x + e, the residual r = y₊ − Fz holds e₊ − Ae. So it is correlated with z, which biases
least squares, and with the residual before it, which shows. It is not correlated with the step
before, z₋, nor with the exploration. The instrument ẑ is made of those two.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    cholesky,
    choose,
    diagonal,
    eigh,
    inner,
    inverse,
    least_squares,
    solve_gram,
)
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.data.batch import InstrumentedMoments, Instruments, WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression

FALSE_ALARM = 1e-5  # the test's nominal level at one review
UNEVEN = 1.5  # times the nominal threshold, since no weights make all residuals equally large
ROWS_PER_REGRESSOR = 8  # that count: with fewer, the statistic is far from its χ² distribution
LEAST_STRENGTH = 10.0  # Staiger and Stock's rule: weaker instruments understate their own error
POWER = 2.0  # times the threshold: a statistic with that mean is almost sure to pass it
WHITE = 0.25  # the share of y that the step before predicts, below which y counts as white
LINKED = 0.25  # the share of the rows with a step before, below which data count as single steps
OTHER_POLICY = 1e-3  # the level of the test for inputs that the learner's gain did not make
RIDGE = 1e-9  # of the diagonal: for instruments that repeat each other, as under two-level inputs


class LagTest(NamedTuple):
    """For each seed."""

    shows_noise: Array
    is_blind: Array  # y is so nearly white that a sensor's noise could be most of it, unseen


def lag_test(regression: Regression, lagged: Array) -> LagTest:
    """Durbin's: whether the last residual r₋ helps z to predict x₊. Without a sensor it cannot."""
    known = regression.is_determined
    test = LagTest(np.zeros(len(known), bool), ~known)
    if not known.any():
        return test
    noise, lagged = regression[known].variance, lagged[known]
    n, d, white = noise.n, noise.d, noise.r_white
    # What z explains of r₋ goes into the fit, and can show nothing.
    rest = lagged[:, d:, d:] - lagged[:, :d, d : d + n].mT @ solve_gram(
        lagged[:, :d, :d], lagged[:, :d, d:]
    )
    earlier, with_next = (white @ each @ white.mT for each in np.split(rest, 2, axis=-1))
    statistic = inner(with_next, solve_gram(earlier + np.eye(n), with_next))
    unevenness = _unevenness(regression[known])
    has_rows = regression.count / unevenness >= ROWS_PER_REGRESSOR * (d + n)
    uneven = UNEVEN * unevenness
    threshold = uneven * chdtri(n**2, FALSE_ALARM)
    # Noise on all sensors gives r₋ a coefficient like −A. A test of that one number sees it sooner.
    expected = -(white @ regression[known].mean[..., :n] @ noise.r_root).mT
    along = inner(expected, with_next) / np.sqrt(inner(expected, (earlier + np.eye(n)) @ expected))
    shows = (statistic > threshold) | (along > np.sqrt(uneven * chdtri(1, FALSE_ALARM)))
    test.shows_noise[known] = shows & has_rows & ~noise.is_exact

    rows = diagonal(white @ lagged[:, d:, d : d + n] @ white.mT).mean(axis=-1)
    power = eigh(earlier)[0][:, -1]  # the statistic's mean, if a pole at 1 were hidden
    by_chance = (np.sqrt(d) + np.sqrt(n) + 1) ** 2  # beyond the largest eigenvalue of white noise
    is_weak = power < np.minimum(POWER * threshold, WHITE * rows + by_chance)
    is_testable = rows > LINKED * regression.count  # Single steps will never show more.
    test.is_blind[known] = is_weak & is_testable & ~noise.is_exact
    return test


def _unevenness(regression: Regression) -> Array:
    """How far a few rows hold all of the weighted residuals, as those before a blow-up do.

    It takes both uneven weights and heavy tails. Either alone leaves the test as it is.
    """
    noise, sums = regression.variance, regression.sums
    of_weights = regression.count * sums.G[:, -1, -1] / sums.regressors[:, -1] ** 2
    of_tails = diagonal(noise.scatter).sum(axis=-1) / (noise.n * (noise.n + 1))  # 1 if Gaussian
    return np.asarray(np.minimum(of_weights, of_tails).clip(min=1))


def two_stage(moments: InstrumentedMoments, count: int) -> Regression:
    """The regressions on z and on zzᵀ, each replaced by what the instruments predict of it."""
    (G, C, Y, regressors, residuals, cross), squares, linear = moments
    d = linear.shape[1]
    first_stage = least_squares(unsvec(regressors[:, :-1]), linear[..., :d])
    Z = first_stage @ linear[..., :d].mT
    squares = np.concatenate([squares, G[..., -1:]], axis=-1)
    projection = solve_gram(G + RIDGE * diagonal(G)[..., None] * np.eye(G.shape[-1]), squares).mT
    regressors = np.concatenate([svec(Z), regressors[:, -1:]], axis=-1)
    sums = projection @ squares, projection @ C, Y, regressors, residuals, cross @ first_stage.mT
    return Regression(WeightedMoments(*sums), count, congruence(first_stage) @ C[:, :-1])


def is_weak(moments: InstrumentedMoments, regression: Regression) -> Array:
    """By Cragg and Donald's statistic, in the direction of z that the instruments predict least."""
    d = regression.Z.shape[-1]
    white = inverse(cholesky(moments.linear[..., d : 2 * d]))
    share = eigh(white @ regression.Z @ white.mT)[0][:, 0]
    return np.asarray(regression.count * share < LEAST_STRENGTH * (1 - share))


def next_instruments(
    moments: InstrumentedMoments, regression: Regression, weighting: Weighting, last: Instruments
) -> Instruments:
    """From the sums so far, and the weights that their regression calls for."""
    d = regression.Z.shape[-1]
    with_instrument, zz, with_next = np.split(moments.linear, [d, 2 * d], axis=-1)
    # Fuller's estimate leans on least squares by a few rows, and so is never wild.
    lean = d / regression.count
    mean = least_squares(regression.Z + lean * zz, regression.sums.cross + lean * with_next.mT)
    # What ẑ misses of z is the last residual, whose size follows z₋.
    missed = zz - 2 * with_instrument + unsvec(moments.sums.regressors[:, :-1])
    carry = (inner(unsvec(weighting.variance[:, :-1]), missed) / regression.count).clip(0, 1)
    variance = weighting.variance / (1 + carry[:, None])
    new = Instruments(variance, mean, least_squares(zz, with_next.mT), last.policy, carry)
    is_known = regression.is_determined & all_finite(mean) & np.isfinite(variance).all(axis=-1)
    return Instruments(*(choose(is_known, *pair) for pair in zip(new, last, strict=True)))


def policy_of(zz: Array, own_error: Array, gain: Array, count: Array) -> Array:
    """The gain that made the inputs: the learner's, unless a fixed one fits them clearly better.

    `zz` is Σ zzᵀ of `count` transitions, and `own_error` is Σ ‖u − Ky‖² under the learner's gains.
    """
    n = gain.shape[-1]
    fixed = least_squares(zz[:, :n, :n], zz[:, n:, :n])
    error = input_error(zz, fixed)
    is_fixed = (count - n) * (own_error - error) > chdtri(n, OTHER_POLICY) * error
    return choose(is_fixed & (count > 2 * n), fixed, gain)


def input_error(zz: Array, K: Array) -> Array:
    """Σ ‖u − Ky‖²."""
    n = K.shape[-1]
    return diagonal(zz[:, n:, n:]).sum(axis=-1) + inner(K, K @ zz[:, :n, :n] - 2 * zz[:, n:, :n])
