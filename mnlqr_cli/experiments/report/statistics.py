"""Statistics over seeds, with 95% intervals. An infinite value takes part like any other.

The *units* are what is independent: the seeds, or the plants where those are pooled. Each interval
is that of resampling the units endlessly, in closed form, so nothing here is random.

Pooled values of one plant, such as its levels of noise, run on the same random numbers. They then
tell little more than their seeds do. Their interval spans both that of the values as units and that
of the seeds as units, and with too few seeds there is none.
"""

import math
import re
from bisect import bisect_left
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote

TAIL = 0.025  # on each side of an interval
LEAST_SEEDS = 6  # with fewer, not even their whole range holds the median 95 times in 100


# If the seeds' own variance is this many times what is left, the plants behave as one. Plants that
# were drawn at random stay far below it.
SEEDS_DOMINATE = 4


class Sample(NamedTuple):
    """The values of one result, along their last axis, each with its plant and its seed."""

    values: Array  # (..., N)
    plants: Array  # (N,): where each value comes from
    seeds: Array
    is_one_plant: bool = False  # whether the pooled values are so alike that seeds are the units

    @property
    def unit_count(self) -> int:
        """The number of independent units: the seeds, or the plants of a pool."""
        if not self.is_pooled:
            return len(self.seeds)
        plants = len(np.unique(self.plants))
        return min(plants, len(np.unique(self.seeds))) if self.is_one_plant else plants

    @property
    def has_interval(self) -> bool:
        return (
            not (self.is_one_plant and self.is_pooled) or len(np.unique(self.seeds)) >= LEAST_SEEDS
        )

    def of(self, places: Array) -> "Sample":
        """Return the sample of the values at those places."""
        return self._replace(
            values=self.values[..., places], plants=self.plants[places], seeds=self.seeds[places]
        )

    def by_seed(self) -> "Sample":
        """Return the same values with the seeds as their units."""
        return Sample(self.values, self.seeds, np.zeros_like(self.seeds))

    @property
    def is_pooled(self) -> bool:
        return bool(np.ptp(self.plants))

    def units(self) -> tuple[Array, Array | float]:
        """Return each unit's mean, and the variance that the seeds add to the mean of all.

        That variance comes from the noise of a seed, which the plants of a pool share.
        """
        if not self.is_pooled:
            return self.values, 0.0
        by_seed = _means(self.values, self.seeds)
        shared = by_seed.var(axis=-1) / max(by_seed.shape[-1] - 1, 1)
        return _means(self.values, self.plants), shared


class Statistic(NamedTuple):
    """The median, the mean, a quantile or a share, with its 95% interval."""

    name: str  # median, mean, share or qNN

    @classmethod
    def of(cls, name: str) -> "Statistic":
        """Return the statistic of a name such as "median", "mean" or "q90"."""
        if not re.fullmatch(r"median|mean|q(?!0*\.?0*$)\d\d?(\.\d+)?", str(name)):
            raise InputError(
                f"unknown statistic {quote(name)}: choose median, mean, or a quantile such as q90 "
                "or q99.9"
            )
        return cls("median" if name == "q50" else name)

    @property
    def level(self) -> float | None:
        """The level of a quantile, from 0 to 1, or None for a mean or a share."""
        if self.name in ("mean", "share"):
            return None
        return 0.5 if self.name == "median" else float(self.name[1:]) / 100

    @property
    def title(self) -> str:
        return f"{self.name[1:]}% quantile" if self.name[0] == "q" else self.name

    @property
    def least_units(self) -> int:
        """The least number of units for an interval.

        With fewer, a quantile lies beyond all of them more often than its interval allows.
        """
        if self.level is None or self.level == 0.5:
            return 1 if self.name == "share" else LEAST_SEEDS
        return math.ceil(math.log(TAIL) / math.log(max(self.level, 1 - self.level)))

    def value(self, values: Array) -> Array:
        """Return the statistic over the last axis."""
        with np.errstate(invalid="ignore"):
            return (
                values.mean(axis=-1) if self.level is None else quantiles(values, [self.level])[0]
            )

    def estimate(self, sample: Sample) -> Array:
        """Return the value and the two ends of its interval, stacked as (3, ...).

        The ends are NaN if the sample has no interval.
        """
        value = self.value(sample.values)
        if not sample.has_interval:
            return np.array([value, value * np.nan, value * np.nan])
        low, high = self._interval(sample)
        if sample.is_one_plant and sample.is_pooled:
            of_seeds = self._interval(sample.by_seed())
            low, high = np.minimum(low, of_seeds[0]), np.maximum(high, of_seeds[1])
        return np.array([value, np.minimum(low, value), np.maximum(high, value)])

    def ratio(self, sample: Sample, reference: Array) -> Array:
        """Return the ratio to other values of the same seeds, and the ends of its interval.

        For the median, this is the median of the ratios, seed by seed.
        """
        if self.name == "median" or np.array_equal(sample.values, reference):
            return MEDIAN.estimate(sample._replace(values=ratios(sample.values, reference)))
        pair = sample._replace(values=np.array([sample.values, reference]))
        value, low, high = self.estimate(pair)
        if not sample.has_interval:
            return np.array([ratios(*value), np.nan, np.nan])
        scores = pair.values if self.level is None else 1.0 * (pair.values > value[:, None])
        independent = pair.by_seed() if pair.is_one_plant and pair.is_pooled else pair
        units = independent._replace(values=scores)
        with np.errstate(all="ignore"):
            correlation = np.nan_to_num(np.corrcoef(units.units()[0])[0, 1])
        if (high < 0).all():  # Two negative numbers have the ratio of their magnitudes.
            value, low, high = -value, -high, -low
        if (low < 0).any():
            return np.array([ratios(*value), *_of_signed_ratio(low, high)])
        return np.array([ratios(*value), *_of_ratio(value, low, high, correlation)])

    def _interval(self, sample: Sample) -> Array:
        with np.errstate(all="ignore"):
            if self.level is not None:
                return _of_quantile(sample, self.level)
            return (_of_share if self.name == "share" else _of_mean)(sample)


MEDIAN, SHARE = Statistic("median"), Statistic("share")


def quantiles(values: Array, levels: Sequence[float]) -> Array:
    """Return the quantiles over the last axis, interpolated as NumPy does.

    NumPy's own function returns NaN beside an infinite value.
    """
    ordered = np.sort(values, axis=-1)
    result = []
    for level in levels:
        index, fraction = divmod(round(level * (values.shape[-1] - 1), 9), 1)
        low = ordered[..., int(index)]
        high = ordered[..., math.ceil(index + fraction)]
        result.append((1 - fraction) * low + fraction * high if fraction else low)
    return np.array(result)


def ratios(values: Array, reference: Array) -> Array:
    """Return values / reference, where two infinities or two zeros give 1."""
    with np.errstate(all="ignore"):
        return np.where(values == reference, 1.0, values / reference)


def seeds_dominate(values: Array, plants: Array, seeds: Array) -> bool:
    """Return whether pooled plants are so alike that a seed is lucky on all of them, or on none.

    It is a two-way analysis of variance of the ranks, which are finite where the values are not.
    """
    plant, seed = (np.unique(each, return_inverse=True)[1] for each in (plants, seeds))
    shape = plant.max() + 1, seed.max() + 1
    if shape[0] < LEAST_SEEDS or shape[1] < 2 or len(values) != shape[0] * shape[1]:
        return False
    ranks = np.zeros(shape)
    ranks[plant, seed] = np.unique(values, return_inverse=True)[1]
    of_plants, of_seeds = ranks.mean(axis=1), ranks.mean(axis=0)
    residuals = ranks - of_plants[:, None] - of_seeds
    left = residuals.var() * ranks.size / (shape[0] - 1) / (shape[1] - 1)
    is_the_larger_error = of_seeds.var(ddof=1) / shape[1] > of_plants.var(ddof=1) / shape[0]
    return bool(is_the_larger_error and of_seeds.var(ddof=1) > SEEDS_DOMINATE * left)


def _of_ratio(value: Array, low: Array, high: Array, correlation: float) -> Array:
    """Return Zou and Donner's interval of a ratio, from the intervals of its two parts.

    Both of those must lie at or above zero.
    """
    with np.errstate(all="ignore"):
        below, above = np.log(value / low), np.log(high / value)
        a, b = np.array([below[0], above[0]]), np.array([above[1], below[1]])
        reach = np.sqrt(a * a + b * b - 2 * correlation * a * b)
        ends = value[0] / value[1] * np.exp([-1, 1] * reach)
    widest = ratios(np.array([low[0], high[0]]), np.array([high[1], low[1]]))
    return np.where(np.isfinite(a + b + ends), ends, widest)


def _of_signed_ratio(low: Array, high: Array) -> Array:
    """Return the range of all ratios that two intervals allow.

    It is unbounded if the interval of the denominator holds zero.
    """
    with np.errstate(all="ignore"):
        corners = np.outer([low[0], high[0]], [1 / low[1], 1 / high[1]])
    if low[1] <= 0 <= high[1] or np.isnan(corners).any():
        return np.array([-np.inf, np.inf])
    return np.array([corners.min(), corners.max()])


def _of_quantile(sample: Sample, level: float) -> Array:
    """Return the interval of a quantile, from the order statistics.

    It holds each x for which the share of values up to x is consistent with the level.
    """
    ordered = np.sort(sample.values, axis=-1)
    count = len(sample.seeds)
    if not sample.is_pooled:
        first = _rank(count, level)
        last = count - 1 - _rank(count, 1 - level)
    elif ordered.ndim > 1:
        return np.array([_of_quantile(sample._replace(values=v), level) for v in sample.values]).T
    else:
        limits = np.append(-np.inf, ordered)

        def crossing(end: int) -> int:
            """Return the rank from which that end of the share's interval is above the level."""

            def is_above(limit: float) -> bool:
                return bool(_of_share(sample._replace(values=sample.values <= limit))[end] > level)

            return bisect_left(limits, True, key=is_above) - 1

        first, last = crossing(1), crossing(0)
    beyond = (ordered[..., 0], ordered[..., -1]) if level == 0.5 else (-np.inf, np.inf)
    low = ordered[..., first] if first >= 0 else beyond[0]
    return np.array(np.broadcast_arrays(low, ordered[..., last] if last < count else beyond[1]))


@cache
def _rank(count: int, level: float) -> int:
    """Return how many of the lowest values a quantile's interval can leave out, or −1.

    The number of values below a quantile has a binomial distribution. It is summed here, since
    SciPy's `bdtr` would add the import of `scipy.special`, over 0.1 s, to every `summary`.
    """
    below = np.arange(1, count + 1)
    steps = np.log((count + 1 - below) / below * level / (1 - level))
    at_most = np.cumsum(np.exp(count * np.log(1 - level) + np.append(0.0, np.cumsum(steps))))
    return int((at_most <= TAIL).sum()) - 1


def _of_share(sample: Sample) -> Array:
    """Return the interval of a share, by resampling the units and one more, at 0 or at 1.

    Where the units are seeds, this is Clopper and Pearson's interval.
    """
    from scipy.special import betaincinv

    units, shared = sample.units()
    ends = []
    count = units.shape[-1] + 1
    for extra, level in ((0, TAIL), (1, 1 - TAIL)):
        mean, square = ((each.sum(axis=-1) + extra) / count for each in (units, units**2))
        variance = (square - mean**2) / (count + 1) + shared
        size = np.maximum(mean * (1 - mean) / variance - 1, 1)  # of the beta distribution like it
        end = betaincinv(mean * size, (1 - mean) * size, level)
        ends.append(np.where(np.isnan(end), mean, end))
    return np.array(ends)


def _of_mean(sample: Sample) -> Array:
    """Return Student's interval of a mean, stretched on the side of the long tail.

    The factor is exp(t · skewness / √units).

    To first order that is Johnson's correction, three times over: a small sample shows only a part
    of the true skewness. The benchmark `intervals` measures the coverage.
    """
    from scipy.special import stdtrit

    units, shared = sample.units()
    count = units.shape[-1]
    mean = units.mean(axis=-1)
    deviations = units - mean[..., None]
    variance = (deviations**2).sum(axis=-1) / (count - 1)
    skew = (deviations**3).sum(axis=-1) * count / ((count - 1) * max(count - 2, 1)) / variance**1.5
    t = stdtrit(count - 1, 1 - TAIL)
    lean = np.nan_to_num(t * skew / np.sqrt(count))
    reach = t * np.array([-np.exp(np.maximum(-lean, 0)), np.exp(np.maximum(lean, 0))])
    ends = mean + reach * np.sqrt(variance / count + shared)
    ends = np.where(np.isnan(ends), mean, ends)
    return np.where((sample.values >= 0).all(axis=-1), ends.clip(min=0), ends)


def _means(values: Array, groups: Array) -> Array:
    """Return the mean of each group, weighted so that their mean is that of all values.

    A group with more values counts more, and so lies further from the mean of all.
    """
    order = np.argsort(groups, kind="stable")
    firsts = np.unique(groups[order], return_index=True)[1]
    mean = values.mean(axis=-1, keepdims=True)
    sums = np.add.reduceat((values - mean)[..., order], firsts, axis=-1)
    return np.where(np.isfinite(mean), mean + sums * len(firsts) / len(groups), mean)
