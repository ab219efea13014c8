"""The check: on which of the sampled plants a controller is mean-square stable.

By the small-gain theorem for multiplicative noise, a loop is mean-square stable just if its mean
loop is stable and its noise gain is below 1. That gain is the factor by which a covariance Σ of
residuals grows on one round trip: Σ drives the mean loop, z gets the covariance Z(Σ), and that
causes new residuals. With Σ and P the right and left eigenvectors of the round trip,

    gain = E[rᵀPr | zzᵀ = Z(Σ)] / tr(PΣ),     without the additive part.

The variance regression estimates the numerator, with a standard error. So each plant has its own
gain: by its own mean loop, and its own error of the noise. Σ and P are the best fit's.

For the estimate ĝ with the standard error σ, a draw ξ of the noise's error, and a rate ε of lost
inputs, the gain is ĝ + √(σ² + c²(1 − ĝ²)) · (exp(cξ) − 1)/c + ε · (the gain of a lost input).
c is the relative standard error of the mean of rᵀPr, which is large under heavy tails.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, apply, eigh, inner, of_eigenvalues
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.estimation.estimate import Estimate
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.core.estimation.variance import Excess
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.systems.controller import Controller

POWER_STEPS = 4  # the gain's error is the product of those of Σ and P, so a few will do
PESSIMISM = 3.0  # standard errors that are added to the noise, where a bound on it is needed
HIGH_GAIN = 0.5  # a lower one is not worth the work of bounding it
FLOATS_AT_ONCE = 500_000  # of closed-loop matrices, for one seed
LEAST_SCATTER = 1e-6  # of the whitened squares: it keeps the uncertain part definite


class Stability(NamedTuple):
    """Whether the loop is stable on each sampled plant, (S, D)."""

    of_mean: Array  # whether its mean loop is stable
    mean_square: Array


class CriticalNoise(NamedTuple):
    """The direction in which noise grows fastest around the best fit's loop. tr(PΣ) = 1."""

    Sigma: Array  # (S, 1, n, n)
    P: Array  # (S, 1, n, n)
    excess: Excess  # of rᵀPr over the fitted noise


def check(
    plausible: PlausiblePlants,
    controller: Controller,
    scale: float = 1.0,
    critical: CriticalNoise | None = None,
) -> Stability:
    """Return on which sampled plants the second moments' spectral radius is below `scale`."""
    critical = critical or critical_noise(plausible, controller, scale)
    at_once = max(1, FLOATS_AT_ONCE // (plausible.estimate.plants.N + controller.order) ** 2)
    of_mean, gains = [], []
    for first in range(0, len(plausible), at_once):
        some = plausible[first : first + at_once]
        loops = _mean_loops(some, controller, scale)
        of_mean.append(loops.stable)
        gains.append(_noise_gains(some, loops, critical, scale))
    return Stability(np.hstack(of_mean), np.hstack(of_mean) & (np.hstack(gains) < 1))


def critical_noise(
    plausible: PlausiblePlants, controller: Controller, scale: float
) -> CriticalNoise:
    """Return the direction in which noise grows fastest, by power iteration.

    The noise is taken as stronger wherever it is uncertain.
    """
    estimate = plausible.estimate
    variance = plausible.estimate.variance
    loops = _mean_loops(plausible.best_fit, controller, scale)
    n = variance.n
    fitted = estimate.plants.noise

    # The uncertain part takes any whitened z to residuals, most of all to those with heavy tails.
    deviation = of_eigenvalues(lambda v: np.sqrt(v.clip(min=LEAST_SCATTER)), variance.scatter)
    deviation *= PESSIMISM / np.sqrt(variance.count * variance.d)
    effect = (variance.r_root @ deviation @ variance.r_root.mT)[:, None]
    cause = (variance.z_white.mT @ variance.z_white)[:, None]
    select = loops.plants.select @ loops.inputs

    Sigma = variance.W[:, None]
    P = (variance.r_white.mT @ variance.r_white)[:, None]
    for _ in range(POWER_STEPS):
        Z = loops.regressors(_covariance(loops, Sigma))
        next_Sigma = inner(cause, Z)[..., None, None] * effect
        form = inner(effect, P)[..., None, None] * cause
        if fitted is not None:
            next_Sigma += unsvec(apply(fitted, svec(Z)))
            form += unsvec(apply(fitted.mT, svec(P)))
        next_P = loops.value(select.mT @ form @ select)[..., :n, :n]
        is_stable = loops.stable[..., None, None]
        Sigma = np.where(is_stable, next_Sigma / inner(P, next_Sigma)[..., None, None], Sigma)
        P = np.where(is_stable, next_P, P)
        P = P / inner(P, Sigma)[..., None, None]
    return CriticalNoise(Sigma, P, estimate.excess(P[:, 0]))


def _noise_gains(
    plausible: PlausiblePlants, loops: Loops, critical: CriticalNoise, scale: float
) -> Array:
    """Return each sampled plant's noise gain, (S, D), by the formula at the top of this file."""
    estimate = plausible.estimate
    Sigma, P, excess = critical
    X = np.where(loops.stable[..., None, None], _covariance(loops, Sigma), 0.0)
    Z = loops.regressors(X)
    fitted = np.zeros(Z.shape[:2])
    if estimate.plants.noise is not None:
        fitted = inner(unsvec(apply(estimate.plants.noise.mT, svec(P))), Z)

    bias, standard_error = estimate.variance.predict(excess, Z)
    estimated = fitted + bias
    if estimate.is_instrumented:
        # Weak instruments can give far less than zero, which shows how wrong they are.
        standard_error = np.maximum(standard_error, -estimated)
        estimated = estimated.clip(min=0)

    # The error of a mean of squares grows with that mean, so a sample that happens to lack large
    # squares also understates it. What counts is the error that a true gain of 1 would have.
    relative = (np.sqrt(excess.variance / estimate.variance.count) / excess.level)[:, None]
    standard_error = np.sqrt(standard_error**2 + relative**2 * (1 - estimated.clip(0, 1) ** 2))
    errors = np.expm1(relative * plausible.noise_errors) / relative  # skewed like a log-normal

    gains = estimated + errors * standard_error

    # At worst, all of the residuals are multiplicative, and grow with the largest part of z.
    white = estimate.variance.z_white[:, None]
    is_high = gains > HIGH_GAIN
    largest = np.full(gains.shape, np.inf)
    largest[is_high] = eigh((white @ Z @ white.mT)[is_high])[0][:, -1]
    gains = np.minimum(gains, largest * excess.level[:, None] * np.exp(PESSIMISM * relative))
    if np.isfinite(estimate.unseen_noise):
        bound = _unseen_bound(estimate, critical, Z, errors)
        gains = np.where(fitted > 0, gains, np.minimum(gains, bound))

    # A lost input takes away Bu.
    m = estimate.plants.m
    N = loops.plants.N
    effect = loops.plants.F[..., N : N + m] @ loops.inputs[..., N : N + m, :]
    return np.asarray(gains + plausible.loss_rates * inner(P @ effect, effect @ X) / scale)


def _unseen_bound(estimate: Estimate, critical: CriticalNoise, Z: Array, errors: Array) -> Array:
    """Return a bound on the noise gain where no noise is seen.

    The data bound it under the gain that they ran with, and `unseen_noise` bounds the rest.
    """
    variance = estimate.variance
    n = estimate.plants.n
    logged = (variance.z_root[..., :n] @ variance.z_white[..., :n, :])[:, None]
    bias, standard_error = variance.predict(critical.excess, logged @ Z @ logged.mT)
    change = estimate.plants.F @ (np.eye(variance.d) - logged)
    rest = estimate.unseen_noise * inner(critical.P @ change, change @ Z)
    return np.asarray(bias + errors * standard_error + rest)


def _mean_loops(plausible: PlausiblePlants, controller: Controller, scale: float) -> Loops:
    """Return the sampled plants' loops under the controller, without multiplicative noise."""
    plants, K = plausible.closed(controller)
    return Loops(replace(plants, noise=None), K, scale)


def _covariance(loops: Loops, Sigma: Array) -> Array:
    """Return the whole state's covariance, under residuals of the covariance Σ."""
    more = loops.plants.N - loops.plants.n
    return loops.covariance(np.pad(Sigma, [(0, 0), (0, 0), (0, more), (0, more)]))
