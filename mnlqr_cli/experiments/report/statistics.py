"""Statistics over seeds, in which an infinite value takes part like any other."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array

QUANTILES = (0.1, 0.5, 0.9)
LEAST_SEEDS = 6  # with fewer, not even their whole range holds the median 95 times in 100


class Median(NamedTuple):
    value: float
    low: float  # of its 95% interval
    high: float


def quantiles(values: Array, probabilities: Sequence[float] = QUANTILES) -> Array:
    """Over the last axis, interpolated as NumPy and pandas do."""
    ordered = np.sort(values, axis=-1)
    result = []
    for probability in probabilities:
        index, fraction = divmod(round(probability * (values.shape[-1] - 1), 9), 1)
        low = ordered[..., int(index)]
        high = ordered[..., int(index) + 1] if fraction else low
        result.append((1 - fraction) * low + fraction * high if fraction else low)
    return np.array(result)


def median(values: Array) -> float:
    return float(quantiles(values, [0.5])[0])


def with_interval(values: Array) -> Median:
    """The percentile bootstrap's interval, or a rank wider where that would fall short of 95%.

    With endless resamples, the bootstrap's ends are two of the ordered values, so nothing need be
    random. How many values lie below the true median is binomial, which gives their coverage.
    """
    ordered, skipped = np.sort(values), _skipped(len(values))
    return Median(median(values), float(ordered[skipped]), float(ordered[-1 - skipped]))


@cache
def _skipped(count: int) -> int:
    """The most values that can be left out at each end."""
    below = np.arange(1, count + 1)
    log_ways = np.append(0.0, np.cumsum(np.log((count + 1 - below) / below)))
    at_most = np.cumsum(np.exp(log_ways - count * np.log(2)))
    return max(0, int((at_most <= 0.025).sum()) - 1)


def ratios(values: Array, reference: Array) -> Array:
    """Seed by seed. Two infinities, or two zeros, are equally good."""
    with np.errstate(all="ignore"):
        return np.where(values == reference, 1.0, values / reference)
