"""Statistics over seeds, in which an infinite value takes part like any other."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mnlqr_cli.model.linalg import Array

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
    """The percentile bootstrap, in the limit of endless resamples, so that nothing is random.

    A resample's median is the value whose rank is the median of n uniform numbers, times n. That
    median of uniform numbers has a beta distribution. Where the interval would hold the true median
    less than 95 times in 100, as it can with few seeds, it is widened.
    """
    from scipy.special import bdtr, betaincinv

    count, ordered = len(values), np.sort(values)
    share = betaincinv((count + 1) / 2, (count + 1) / 2, 0.025)
    skipped = math.ceil(count * share) - 1
    while skipped and 2 * bdtr(skipped, count, 0.5) > 0.05:
        skipped -= 1
    return Median(median(values), float(ordered[skipped]), float(ordered[-1 - skipped]))


def ratios(values: Array, reference: Array) -> Array:
    """Seed by seed. Two infinities, or two zeros, are equally good."""
    with np.errstate(all="ignore"):
        return np.where(values == reference, 1.0, values / reference)
