"""A structure's estimate: the sums of its two regressions, over all of a log."""

from collections.abc import Iterable

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite
from mnlqr_cli.core.data.arrays import CHUNK
from mnlqr_cli.core.data.batch import Sums, WeightedMoments, total
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.estimation.estimate import Dynamics, Estimate, Layout
from mnlqr_cli.core.estimation.modes import strong_modes
from mnlqr_cli.core.estimation.variance import VarianceRegression
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.fitting.log.series import Series, chunks
from mnlqr_cli.rigs.fitting.plants.variation import variation
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted, whitening

SETTLING = 20  # time constants of the filter, by which the pieces of a long log overlap


def estimate_of(weighted: Weighted, whole: Transitions | None = None) -> Estimate:
    """Return the estimate from the weighted series, or from the `whole` log that it samples."""
    fitted, structure, weights = weighted.fitted, weighted.structure, weighted.weights
    roots = np.sqrt(fitted.weights / len(fitted.z))[:, None]
    fixed = structure.fixed
    white = whitening(fitted.z[:, fixed:] * roots, len(weighted.origin) - fixed)
    white = np.pad(white, ((0, 0), (fixed, 0)))

    pieces: Iterable[tuple[Series, int]] = [(weighted.series, 0)]
    if whole is not None:
        overlap = structure.needed + structure.settling(SETTLING)
        pieces = ((part.around(weighted.origin), lead) for part, lead in chunks(whole, overlap))
    sums = total(block for piece in pieces for block in _sums(weighted, white, *piece))
    rows, weight, z_sum, x_sum, Z, cross, residuals, scores, *of_noise = sums

    count = int(rows)
    Z, cross = Z - np.outer(z_sum, z_sum) / weight, cross - np.outer(x_sum, z_sum) / weight
    freedom = max(1, count - len(Z) - 1)
    dynamics = Dynamics(Z[None], cross[None], residuals[None], scores[None], count, freedom)

    signal = (weighted.series.x_next**2).mean(axis=0)[None]
    spread = None
    if not weights.is_growing:
        spread = count * weights.noise_spread(weighted.noise_regressors[weighted.rows])[None]
    variance = VarianceRegression(WeightedMoments(*of_noise), count, signal, spread)
    if not all(all_finite(M) for M in (dynamics.F, dynamics.score_root, variance.inverse)):
        raise InputError(
            "the data do not determine A and B: a few rows are so much larger than the rest that "
            "only they count. Cut the log where it blows up, or take out codes such as 1e30"
        )

    M, regressors, noise_regressors, known = structure.layout(weighted.series.m)
    layout = Layout(M, white @ regressors, weights.white @ noise_regressors, known)
    return Estimate(layout, dynamics, variance, strong_modes(variance), variation(weighted, white))


def _sums(weighted: Weighted, white: Array, series: Series, skipped: int) -> Iterable[Sums]:
    """Yield the sums of each block of a piece.

    z and x₊ are measured from their means, which takes out the intercept.
    """
    structure, fitted, weights = weighted.structure, weighted.fitted, weighted.weights
    usable = np.flatnonzero(series.past[skipped:] >= structure.needed) + skipped
    regressors = structure.regressors(series)
    noise_regressors = structure.noise_regressors(series, regressors)
    for first in range(0, len(usable), CHUNK):
        rows = usable[first : first + CHUNK]
        w = weights.for_mean(noise_regressors[rows])
        r = series.x_next[rows] - regressors[rows] @ fitted.F.T - fitted.intercept
        centred = regressors[rows] - fitted.centre
        centred[:, : structure.fixed] = 0
        x_next = centred @ fitted.F.T + r
        z = centred @ white.T

        scores = structure.squared_scores(r, w[:, None] * z)
        totals = np.array(len(rows)), w.sum(), w @ z, w @ x_next
        products = (z.T * w) @ z, (x_next.T * w) @ z, (r.T * w) @ r, scores
        yield *totals, *products, *weights.noise_sums(noise_regressors[rows], r)
