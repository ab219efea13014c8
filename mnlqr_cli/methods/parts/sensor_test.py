"""The test for white sensor noise, and the bias that it cannot rule out.

With y = x + e, least squares gives Â = A(I − ΣY⁻¹), where Σ and Y are the covariances of e and y.
B̂ has no bias. The residual r then depends on the residual r₋ of the step before, with the
coefficient −(A − Â)YW⁻¹, where W is the residuals' covariance. Without a sensor it does not.
That is Durbin's test.

The test is weak where the step before predicts little of y, and the bias can be large just there.
So beside its verdict, it gives the largest bias that the data still allow.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    choose,
    diagonal,
    eigh,
    inner,
    inverse,
    solve_gram,
)
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.methods.parts import constants


class SensorTest(NamedTuple):
    """The outcome for each seed."""

    shows_noise: Array  # (S,)
    bias: Array  # (S, n, d): F − F̂, under the most sensor noise that the data allow


def sensor_test(regression: Regression, lagged: Array, level: float) -> SensorTest:
    """Return the result of the test for sensor noise at that level.

    `lagged` holds the sums of `LaggedMoments`.

    A seed whose data determine no model shows no noise, and gets no bias.
    """
    known = regression.is_determined
    test = SensorTest(np.zeros(len(known), bool), np.zeros(regression.sums.cross.shape))
    if known.any():
        n = test.bias.shape[1]
        shows_noise, bias = _tested(regression[known], lagged[known], level)
        test.shows_noise[known] = shows_noise
        test.bias[known, :, :n] = bias
    return test


def largest_bias(A: Array, Y: Array, W: Array) -> Array:
    """Return A's bias under the largest independent sensor noises that the covariances allow.

    This is Frisch's bound: the covariance of (y, y₊ − Bu), less that of (e, e₊), stays positive.
    The sensors' variances are in the proportions of the largest that each could have alone.
    `A` is the fit of least squares, and `Y` and `W` are as above. All are (S, n, n).
    """
    n = A.shape[-1]
    to_residual = np.concatenate([-A, np.broadcast_to(np.eye(n), A.shape)], axis=-1)
    precision = to_residual.mT @ solve_gram(W, to_residual)
    precision[:, :n, :n] += inverse(Y)

    alone = 1 / (diagonal(precision)[:, :n] + diagonal(precision)[:, n:])
    root = np.sqrt(np.tile(alone, 2))
    excess = eigh(root[:, :, None] * precision * root[:, None])[0][:, -1:]
    Sigma = (alone / excess)[:, None] * np.eye(n)
    return solve_gram(Y - Sigma, Sigma @ A.mT).mT


def _tested(regression: Regression, lagged: Array, level: float) -> tuple[Array, Array]:
    """Return the verdict and the bias of A, for seeds whose data determine a model."""
    noise = regression.variance
    n, d, white = noise.n, noise.d, noise.r_white

    # The whitened sums of r₋r₋ᵀ and r₋x₊ᵀ. What z explains of r₋ is in the fit, and left out.
    with_z = lagged[:, :d, d:]
    rest = lagged[:, d:, d:] - with_z[..., :n].mT @ solve_gram(lagged[:, :d, :d], with_z)
    earlier, with_next = (white @ each @ white.mT for each in np.split(rest, 2, axis=-1))
    earlier = earlier + np.eye(n)

    # One statistic sees any dependence on r₋. The other sees that of the largest bias, and sooner.
    of_any = inner(with_next, solve_gram(earlier, with_next))
    Y = regression.Z[:, :n, :n] / regression.count
    largest = largest_bias(regression.mean[..., :n], Y, noise.W)
    expected = -(white @ largest @ Y @ white.mT).mT
    standard_error = inner(expected, earlier @ expected) ** -0.5  # as a share of the largest bias
    of_largest = inner(expected, with_next) * standard_error

    # One pair of large residuals adds about their excess kurtosis to either statistic.
    kurtosis = (diagonal(noise.scatter).sum(axis=-1) - n * (n + 1)).clip(min=0)
    widening = constants.CAUTION**2
    shows_noise = of_any > widening * chdtri(n**2, level / 2) + kurtosis
    shows_noise |= of_largest > np.sqrt(widening * chdtri(1, level) + kurtosis)

    share = ((of_largest + constants.SENSOR_REACH) * standard_error).clip(0, 1)
    bias = share[:, None, None] * largest
    # Single steps have no r₋, and give NaN. They can show nothing, and are taken to be exact.
    return shows_noise & ~noise.is_exact, choose(all_finite(bias) & ~noise.is_exact, bias, 0.0)
