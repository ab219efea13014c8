"""Stage 2: a structure's estimate, and the plausible plants of all structures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mnlqr_cli.data.batch import CHUNK, Sums, WeightedMoments, total
from mnlqr_cli.errors import InputError
from mnlqr_cli.estimation.estimate import Dynamics, Estimate, Layout
from mnlqr_cli.estimation.modes import strong_modes
from mnlqr_cli.estimation.plausible import Imperfections, PlausiblePlants, Stream, draw
from mnlqr_cli.estimation.variance import VarianceRegression
from mnlqr_cli.fitting.log.series import Series
from mnlqr_cli.fitting.structures.weighting import Weighted, whitening
from mnlqr_cli.fitting.variation import Variation, variation
from mnlqr_cli.model.description import MAX_MODES
from mnlqr_cli.model.linalg import Array, all_finite, apply, positive_part, solve_gram
from mnlqr_cli.model.svec import svec, unsvec
from mnlqr_cli.model.system import Cost, System

# What every rig has, whatever its log shows. The first two are shares of the log's deviations.
SENSOR_NOISE = 0.001  # about the rounding of a 10-bit converter that spans the signal's range
START = 0.005  # at each step; over a thousand steps, that adds up to a tenth
SCALE_ERROR = 0.01  # a usual tolerance of a sensor's gain

OTHER_STRUCTURE = 0.1  # the share of the draws that each structure but the best one gets


@dataclass(frozen=True, eq=False)
class Model:
    weighted: Weighted  # the log, or a sample of it
    estimate: Estimate
    imperfections: Imperfections
    variation: Variation
    objection: str = (
        ""  # what to say if a controller fails on it, where its structure does not tell
    )


def fit_model(weighted: Weighted, pieces: Iterable[tuple[Series, int]] | None = None) -> Model:
    """From the weighted series; or from the `pieces` of the whole log, of which it is a sample."""
    fitted, structure = weighted.fitted, weighted.structure
    white = whitening(
        fitted.z * np.sqrt(fitted.weights / len(fitted.z))[:, None], len(weighted.origin)
    )
    dynamics, variance = _regressions(weighted, white, [(weighted.series, 0)])
    if not (
        all_finite(dynamics.F) & all_finite(dynamics.score_root) & all_finite(variance.inverse)
    ):
        raise InputError(
            "the data do not determine A and B: the inputs hardly vary once the start of each "
            "trajectory is set aside, or a few rows are so much larger than the rest that only "
            "they count. Record more exploration, or cut the log where it blows up"
        )
    changes = variation(weighted, white)
    if pieces is not None:
        moved = ((series.around(weighted.origin), skipped) for series, skipped in pieces)
        dynamics, variance = _regressions(weighted, white, moved)

    M, regressors, noise_regressors = structure.layout()
    layout = Layout(M, white @ regressors, weighted.weights.white @ noise_regressors)
    estimate = Estimate(layout, dynamics, variance, strong_modes(variance), changes.ranges)
    return Model(weighted, estimate, _imperfections(weighted), changes)


def plausible_plants(
    models: Sequence[Model], count: int, stream: Stream, spread: float = 1.0
) -> list[PlausiblePlants]:
    """`count` in all, of which the first model gets most."""
    each = 2 * round(OTHER_STRUCTURE * count / 2)
    counts = [count - each * (len(models) - 1)] + [each] * (len(models) - 1)
    return [
        draw(model.estimate, size, stream, model.imperfections, spread)
        for model, size in zip(models, counts, strict=True)
    ]


def _regressions(
    weighted: Weighted, white: Array, pieces: Iterable[tuple[Series, int]]
) -> tuple[Dynamics, VarianceRegression]:
    sums = total(_sums(weighted, white, *piece) for piece in pieces)
    count, weight, z_sum, x_sum, Z, cross, residuals, scores, *noise = sums
    Z, cross = Z - np.outer(z_sum, z_sum) / weight, cross - np.outer(x_sum, z_sum) / weight
    dynamics = Dynamics(
        Z[None], cross[None], residuals[None], scores[None], int(count), max(1, count - len(Z) - 1)
    )
    signal = (weighted.series.x_next**2).mean(axis=0)[None]
    spread = None
    if not weighted.weights.is_growing:
        regressors = weighted.structure.noise_regressors(weighted.series, weighted.z)[weighted.rows]
        spread = weighted.weights.noise_spread(regressors)[None] * count / len(regressors)
    return dynamics, VarianceRegression(WeightedMoments(*noise), int(count), signal, spread)


def _sums(weighted: Weighted, white: Array, series: Series, skipped: int) -> Sums:
    """Over a piece of the log. Measuring z and x₊ from their means takes out the intercept."""
    structure, fitted = weighted.structure, weighted.fitted
    rows = np.flatnonzero(series.past[skipped:] >= structure.needed) + skipped
    if not len(rows):
        return (np.array(0),) * (8 + len(WeightedMoments._fields))
    z = structure.regressors(series)
    regressors, z = structure.noise_regressors(series, z)[rows], z[rows]
    weights = weighted.weights.for_mean(regressors)[:, None]

    r = series.x_next[rows] - z @ fitted.F.T - fitted.intercept
    z = z - fitted.centre
    x_next, z = z @ fitted.F.T + r, z @ white.T
    blocks = (
        _scores(r[a : a + CHUNK], (weights * z)[a : a + CHUNK]) for a in range(0, len(r), CHUNK)
    )
    scores = sum(block.T @ block for block in blocks)
    of_mean = (weights * z).T @ z, (weights * x_next).T @ z, (weights * r).T @ r, scores
    totals = np.array(len(rows)), weights.sum(), weights[:, 0] @ z, weights[:, 0] @ x_next
    return *totals, *of_mean, *weighted.weights.noise_sums(regressors, r)


def _scores(r: Array, z: Array) -> Array:
    """vec(rzᵀ) for each row."""
    return (r[:, :, None] * z[:, None, :]).reshape(len(r), -1)


def _imperfections(weighted: Weighted) -> Imperfections:
    rows = weighted.rows[:: len(weighted.rows) // CHUNK + 1]
    states = weighted.structure.whole_states(weighted.series, weighted.z, rows)
    covariance = np.atleast_2d(np.cov(states.T))
    sensors = SENSOR_NOISE**2 * np.diag(covariance)[: weighted.structure.n]
    return Imperfections(sensors, SCALE_ERROR, START**2 * covariance)


def as_system(estimate: Estimate, cost: Cost) -> System:
    """The best fit, with the states of its memory last."""
    variance, plants = estimate.variance, estimate.plants
    n, N, r_root = plants.n, plants.N, variance.r_root[0]
    values, vectors = np.linalg.eigh(estimate.choi[0])
    kept = np.flatnonzero(values > max(1e-6 * values[-1], 0))[::-1][:MAX_MODES]
    modes = (
        r_root @ vectors.T[kept].reshape(-1, n, variance.d) @ variance.z_white[0] @ plants.select
    )

    # What the modes leave of the residuals is additive.
    left = np.eye(n)
    if plants.noise is not None:
        explained = unsvec(
            apply(plants.noise[0, 0], svec(variance.z_root[0] @ variance.z_root[0].T))
        )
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
