"""Choosing the weights w = 1 / s(z), where s(z) = zᵀDz + c predicts the size of the residual.

s is fitted to the sums so far, and then padded so that no transition gets a weight which those
sums cannot vouch for. Only its shape is used: it is scaled to average 1 over the first batch, or
else a batch that happened to show no noise would outweigh all later ones. Every step commutes with
a change of units. See docs/weighted.md.
"""

from collections.abc import Callable

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    apply,
    choose,
    diagonal,
    inner,
    solve,
)
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.data.batch import Batch, WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.systems.system import Cost

LEAST_VARIANCE = 1e-40  # s is of order 1; this keeps the weight of z = 0 finite

# The square of a residual scatters in proportion to s. That of x₊ does so only loosely, so one
# stage leans more on the plain size of z.
PADDING, PADDING_OF_ONE_STAGE = 0.02, 0.5


Rule = Callable[[Regression, Array], Weighting]  # the next weights, given the reference φ
Summing = Callable[[Weighting], WeightedMoments]


def calibrate(
    batch: Batch, first: Weighting, rule: Rule, passes: int = 4, sums: Summing | None = None
) -> tuple[Weighting, Array]:
    """Return weights for a first batch, and its mean φ.

    The batch is weighted and fitted again and again.
    """
    weighting = first
    for index in range(passes):
        regression = Regression((sums or batch.weighted_moments)(weighting), batch.count)
        if index == 0:
            reference = regression.sums.regressors / batch.count
        weighting = rule(regression, reference)
    return weighting, reference


def unweighted(shape: tuple[int, ...], two_stage: bool) -> Weighting:
    """Return the weighting in which each transition has the weight 1. `shape` is (seeds, n, d)."""
    return Weighting.uniform(shape[0], shape[2])._replace(
        mean=np.zeros(shape) if two_stage else None
    )


def fitted_weights(
    regression: Regression, reference: Array, cost: Cost, two_stage: bool
) -> Weighting:
    """Return the weights of the weighted methods: s is whatever the regression predicts."""

    def fit(Z: Array) -> Array:
        return apply(regression.coefficients, svec(_metric(Z[:, : cost.n, : cost.n], cost.Q)))

    return _weighting(regression, reference, fit, two_stage)


def tested_weights(regression: Regression, reference: Array, Q: Array) -> Weighting:
    """Return the weights of `robust_si`.

    They are equal until the data show that the noise grows with z.
    """
    fit = np.zeros(reference.shape)
    grows = np.zeros(len(reference), bool)
    known = regression.is_determined
    if known.any():
        noise = regression[known].variance
        fit[known], grows[known] = noise.size_fit(_metric(noise.W, Q))
    variance, mean = _weighting(regression, reference, lambda _: fit, two_stage=True)
    assert mean is not None
    if known.any():
        mean[known] = regression[known].mean
    equal = Weighting.uniform(len(reference), mean.shape[-1]).variance
    return Weighting(choose(grows, variance, equal), mean)


def _weighting(
    regression: Regression, reference: Array, fit: Callable[[Array], Array], two_stage: bool
) -> Weighting:
    """Return the next weights, scaled so that s = 1 at the `reference` φ."""
    sums, count = regression.sums, regression.count
    Z = unsvec(sums.regressors[:, :-1]) / count
    d = Z.shape[-1]
    ridge = _ridge(Z, reference)
    # Where most of the data lie in a subspace, as when a state dies out, whitening by Z alone would
    # stretch the other directions without end, and discard the few transitions that explore them.
    shrunk = choose(all_finite(Z + ridge), Z + ridge, np.eye(d)[None])
    padding = PADDING if two_stage else PADDING_OF_ONE_STAGE
    variance = _padded_fit(regression, shrunk, fit(shrunk), padding)
    variance /= (variance * reference).sum(axis=-1, keepdims=True)
    variance[:, -1] += LEAST_VARIANCE
    if not two_stage:
        return Weighting(variance)
    # Here the ridge matters only while there are hardly more transitions than entries of z.
    mean = solve(Z + ridge * (np.exp(-count / d) + 1e-14), sums.cross.mT / count).mT
    return Weighting(variance, mean)


def _padded_fit(regression: Regression, Z: Array, fit: Array, padding: float) -> Array:
    """Return (svec D, c). With z whitened by Z and the constant as one more axis, s is diagonal."""
    count = regression.count
    d = Z.shape[-1]
    mean_weight = regression.sums.regressors[:, -1:] / count
    root = np.linalg.cholesky(Z)
    white_D = root.mT @ unsvec(fit[:, :-1]) @ root
    fitted = all_finite(white_D)
    values, vectors = np.linalg.eigh(choose(fitted, white_D, 0.0))
    values = np.append(values, choose(fitted, fit[:, -1:] * mean_weight, 0.0), axis=-1).clip(min=0)

    fit_error = np.sqrt(fit.shape[-1] / count)
    paddings = np.append(np.full(d, padding), PADDING) + fit_error
    values = values + paddings * _positive(values.mean(axis=-1, keepdims=True))
    axes = solve(root.mT, vectors)
    D = (axes * values[:, None, :-1]) @ axes.mT
    return np.concatenate([svec(D), values[:, -1:] / mean_weight], axis=-1)


def _ridge(Z: Array, reference: Array) -> Array:
    """Return a diagonal matrix as large as Z, in the proportions of the signals' own scales."""
    scales = _positive(diagonal(unsvec(reference[:, :-1])))
    size = _positive((diagonal(Z) / scales).mean(axis=-1, keepdims=True))
    return np.eye(Z.shape[-1]) * (size * scales)[:, None]


def _metric(X: Array, Q: Array) -> Array:
    """Return Λ for the residual's size rᵀΛr.

    It combines Q with the states' own scales, so that no state is left out.
    """
    own = np.eye(len(Q)) / (len(Q) * diagonal(X))[:, None]
    return own + Q / _positive(inner(X, Q)[:, None])[..., None]


def _positive(values: Array) -> Array:
    """Return the values with each zero replaced by something small.

    A signal that has not moved yet gives such a zero.
    """
    largest = values.max(axis=-1, keepdims=True)
    return np.where(values > 0, values, np.where(largest > 0, 1e-12 * largest, 1.0))
