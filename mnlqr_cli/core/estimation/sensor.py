"""Instrumental variables, against the bias that white sensor noise gives least squares.

With y = x + e, the residual r = y₊ − Fz holds e₊ − Ae. So it is correlated with z, which biases
least squares, and with the residual before it, which shows. It is not correlated with the step
before, z₋, nor with the exploration. The instrument ẑ is made of those two.
"""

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

OTHER_POLICY = 1e-3  # the level of the test for inputs that the learner's gain did not make
RIDGE = 1e-9  # of the diagonal: for instruments that repeat each other, as under two-level inputs


def two_stage(moments: InstrumentedMoments, count: int) -> Regression:
    """Return the regressions on what the instruments predict of z and of zzᵀ."""
    (G, C, Y, regressors, residuals, cross), squares, linear = moments
    d = linear.shape[1]
    first_stage = least_squares(unsvec(regressors[:, :-1]), linear[..., :d])
    Z = first_stage @ linear[..., :d].mT
    squares = np.concatenate([squares, G[..., -1:]], axis=-1)
    projection = solve_gram(G + RIDGE * diagonal(G)[..., None] * np.eye(G.shape[-1]), squares).mT
    regressors = np.concatenate([svec(Z), regressors[:, -1:]], axis=-1)
    sums = projection @ squares, projection @ C, Y, regressors, residuals, cross @ first_stage.mT
    return Regression(WeightedMoments(*sums), count, congruence(first_stage) @ C[:, :-1])


def strength(moments: InstrumentedMoments, regression: Regression) -> Array:
    """Return Cragg and Donald's F statistic: of the direction of z that is predicted least."""
    d = regression.Z.shape[-1]
    white = inverse(cholesky(moments.linear[..., d : 2 * d]))
    share = eigh(white @ regression.Z @ white.mT)[0][:, 0]
    return np.asarray(regression.count * share / (1 - share).clip(min=0))


def next_instruments(
    moments: InstrumentedMoments, regression: Regression, weighting: Weighting, last: Instruments
) -> Instruments:
    """Return the next batch's instruments, from the sums so far.

    A seed whose sums determine none keeps the `last`.
    """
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
    """Return the gain that made the inputs.

    That is the learner's, unless a fixed gain fits them clearly better.

    `zz` is Σ zzᵀ of `count` transitions, and `own_error` is Σ ‖u − Ky‖² under the learner's gains.
    """
    n = gain.shape[-1]
    fixed = least_squares(zz[:, :n, :n], zz[:, n:, :n])
    error = input_error(zz, fixed)
    is_fixed = (count - n) * (own_error - error) > chdtri(n, OTHER_POLICY) * error
    return choose(is_fixed & (count > 2 * n), fixed, gain)


def input_error(zz: Array, K: Array) -> Array:
    """Return Σ ‖u − Ky‖²."""
    n = K.shape[-1]
    return diagonal(zz[:, n:, n:]).sum(axis=-1) + inner(K, K @ zz[:, :n, :n] - 2 * zz[:, n:, :n])
