"""From transitions to a gain, its intervals, and a verdict on its stability."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnlqr_cli.data.batch import ArrayBatch, WeightedMoments, Weighting
from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.weights import calibrate
from mnlqr_cli.fitting.checks import check_amount, check_excitation
from mnlqr_cli.fitting.diagnostics import Residuals, residuals, warnings_of
from mnlqr_cli.fitting.jackknife import Blocks, margin
from mnlqr_cli.model.description import build_cost
from mnlqr_cli.model.linalg import Array, solve_gram, spectral_radius
from mnlqr_cli.model.matrices import matrix
from mnlqr_cli.model.policy import optimal_gains, policy_matrix
from mnlqr_cli.model.system import Cost

METHODS = ("weighted_si", "weighted_pi", "si", "pi")
SAMPLE_FLOATS = 20_000_000
SAMPLE_RUN = 50  # consecutive transitions, so that the sample shows correlations in time
CALIBRATION_PASSES = 8


@dataclass(frozen=True, eq=False)
class Fit:
    """A gain for u = Kx, or for u − ū = K(x − x̄) around an operating point. Intervals are 90%."""

    method: str
    K: Array
    K_interval: tuple[Array, Array]
    spectral_radius: float  # of the second moments under K
    spectral_radius_interval: tuple[float, float]
    stability_shown: bool  # whether the radius is below 1 with 99% confidence
    transitions: int
    dropped: dict[str, int]  # by cause
    operating_point: Array | None  # (x̄, ū)
    states: list[str]
    inputs: list[str]
    warnings: list[str]
    residuals: Residuals = field(repr=False)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)


def fit_transitions(data: Transitions, method: str, Q: Any, R: Any, operating_point: Any) -> Fit:
    check_method(method)
    n, m = len(data.states), len(data.inputs)
    check_dimension(n, m)
    cost = build_cost(Q, R, n, m)
    check_amount(data)
    origin, sampled = _origin(data, operating_point), _sample(data)
    sample, blocks = data.batch(sampled, origin), Blocks(data, origin)
    check_excitation(data.batch(sampled, 0 * origin).z[0], data)

    with np.errstate(all="ignore"):
        best, weighting = _weighted_regression(blocks, sample, cost, two_stage=True)
        gains = _gains(method, best, blocks, sample, cost)
        K = gains[0]
        found = residuals(sample, weighting.variance[0], best)
        warnings = warnings_of(found, offset_declared=operating_point is not None)
        if not np.isfinite(K).all():
            raise InputError(
                f"the data do not show that any gain is stable: {method} finds none for the system "
                "that they describe. Record more, with stronger exploration. " + " ".join(warnings)
            )
        # Whichever method chose the gain, the best estimate of the system judges it.
        radii = spectral_radius(best.two_stage_operator @ policy_matrix(K))
        radius, reach, K_reach = float(radii[0]), float(margin(radii, 0.95)), margin(gains, 0.95)
        # Squares are skewed: on short logs it takes a nominal 99.9% to be right 99% of the time.
        shown = bool(radius + margin(radii, 0.999) < 1 and np.isfinite(K_reach).all())
    if method in ("pi", "si") and found.additive_share > 0.1 and not found.is_noise_free:
        warnings.append(
            f"The data have additive noise, which biases {method}; the intervals leave that bias "
            "out. Use weighted_si."
        )
    return Fit(
        method=method,
        K=K,
        K_interval=(K - K_reach, K + K_reach),
        spectral_radius=radius,
        spectral_radius_interval=(max(radius - reach, 0.0), radius + reach),
        stability_shown=shown,
        transitions=len(data),
        dropped=data.dropped,
        operating_point=None if operating_point is None else origin,
        states=data.states,
        inputs=data.inputs,
        warnings=warnings,
        residuals=found,
    )


def _origin(data: Transitions, operating_point: Any) -> Array:
    d = data.table.shape[1]
    if operating_point is None:
        return np.zeros(d)
    if isinstance(operating_point, str) and operating_point == "auto":
        return np.array([data.table[data.first, index].mean() for index in range(d)])
    return matrix(operating_point, "the operating point (states, then inputs)", 1, d)[0]


def _sample(data: Transitions) -> Array:
    """Runs of transitions from all over the log: enough to choose weights and to diagnose."""
    size = min(200_000, SAMPLE_FLOATS // data.table.shape[1] ** 2 * 4)
    if len(data) <= size:
        return np.arange(len(data))
    starts = np.linspace(0, len(data) - SAMPLE_RUN, size // SAMPLE_RUN).astype(int)
    return (starts[:, None] + np.arange(SAMPLE_RUN)).ravel()


def _weighted_regression(
    blocks: Blocks, sample: ArrayBatch, cost: Cost, two_stage: bool
) -> tuple[Regression, Weighting]:
    weighting, _ = calibrate(sample, cost, 1, two_stage, CALIBRATION_PASSES)
    sums = blocks.sums(lambda batch: batch.weighted_moments(weighting))
    return Regression(WeightedMoments(*sums), len(blocks.data)), weighting


def _gains(method: str, best: Regression, blocks: Blocks, sample: ArrayBatch, cost: Cost) -> Array:
    """The method's gain for each replicate.

    With the whole log as every iteration's batch and no prior, policy iteration on Q-functions is
    Newton's method on G⁻¹C (see `methods/weighted_pi.py`). So `pi` ends where `si` does.
    """
    E = best.two_stage_operator
    start = optimal_gains(E[:1], cost, np.zeros((1, cost.m, cost.n)))
    if method == "weighted_pi":
        E = _weighted_regression(blocks, sample, cost, two_stage=False)[0].operator
    elif method in ("pi", "si"):
        E = solve_gram(*blocks.sums(ArrayBatch.moments)).mT
    return optimal_gains(E, cost, np.repeat(start, len(E), axis=0))
