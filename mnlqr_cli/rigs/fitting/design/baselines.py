"""The gains of the methods other than `robust_si`, on a whole log. None of them has a memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, solve_gram
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.batch import WeightedMoments, total
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.weights import calibrate, fitted_weights, unweighted
from mnlqr_cli.core.riccati.doubling import riccati_gains
from mnlqr_cli.core.riccati.operators import optimal_gains
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.fitting.log.excitation import check_squares
from mnlqr_cli.rigs.fitting.log.series import CHUNK, sample_rows

MAX_SAMPLE = 200_000  # transitions on which the weights are chosen
SAMPLE_FLOATS = 20_000_000  # and a bound on their squares, for large systems
SAMPLE_RUN = 50  # consecutive ones
CALIBRATION_PASSES = 8  # of the weights, which by then have settled


def baseline_gain(method: str, data: Transitions, origin: Array, cost: Cost) -> Array:
    """Return the static gain of a baseline method. These methods treat disturbances as noise."""
    data = replace(data, table=data.table[:, : len(origin)], inputs=data.commanded, disturbances=0)
    if method == "ce":
        K = _least_squares_gain(data, origin, cost)
    else:
        K = _second_moment_gain(method, data, origin, cost)
    if not np.isfinite(K).all():
        raise InputError(
            f"the data do not show that any gain is stable: {method} finds none for the system "
            "that they describe. The default method, robust_si, gives the most nearly stable "
            "gain, and says why"
        )
    return np.asarray(K[0])


def _least_squares_gain(data: Transitions, origin: Array, cost: Cost) -> Array:
    zz, zx = _summed(data, origin, lambda batch: (batch.z.mT @ batch.z, batch.z.mT @ batch.x_next))
    return riccati_gains(solve_gram(zz, zx).mT, cost)


def _second_moment_gain(method: str, data: Transitions, origin: Array, cost: Cost) -> Array:
    """Return the gain of a method that regresses on the second moments.

    With the whole log as every batch and no prior, policy iteration on Q-functions is Newton's
    method on G⁻¹C, as `methods/weighted_pi.py` shows. So `pi` ends where `si` does.
    """
    rows = _sample(data)
    check_squares(method, data.batch(rows, 0 * origin).z[0], len(data))

    def weighted(two_stage: bool) -> Regression:
        first = unweighted((1, cost.n, len(origin)), two_stage)
        rule = partial(fitted_weights, cost=cost, two_stage=two_stage)
        weighting, _ = calibrate(data.batch(rows, origin), first, rule, CALIBRATION_PASSES)
        sums = _summed(data, origin, lambda batch: batch.weighted_moments(weighting))
        return Regression(WeightedMoments(*sums), len(data))

    K = optimal_gains(weighted(True).two_stage_operator, cost, np.zeros((1, cost.m, cost.n)))
    if method == "weighted_pi":
        return optimal_gains(weighted(False).operator, cost, K)
    if method in ("pi", "si"):
        return optimal_gains(solve_gram(*_summed(data, origin, ArrayBatch.moments)).mT, cost, K)
    return K


def _summed(
    data: Transitions, origin: Array, sums: Callable[[ArrayBatch], tuple[Array, ...]]
) -> tuple[Array, ...]:
    starts = range(0, len(data), CHUNK)
    return total(sums(data.batch(slice(start, start + CHUNK), origin)) for start in starts)


def _sample(data: Transitions) -> Array:
    """Return the indices of runs of transitions from all over the log, enough to choose weights."""
    size = min(MAX_SAMPLE, SAMPLE_FLOATS // data.table.shape[1] ** 2 * 4)
    return sample_rows(len(data), size, SAMPLE_RUN)
