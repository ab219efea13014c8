"""Statistics over seeds, with 95% intervals. An infinite value takes part like any other.

The *units* are what is independent: the seeds, or the plants where a key is pooled. Each interval
is that of resampling the units endlessly, in closed form, so nothing here is random.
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


class Sample(NamedTuple):
    values: Array  # (..., N)
    plants: Array  # (N,): where each value comes from
    seeds: Array

    @property
    def unit_count(self) -> int:
        return len(np.unique(self.plants)) if self.is_pooled else len(self.seeds)

    @property
    def is_pooled(self) -> bool:
        return bool(np.ptp(self.plants))

    def units(self) -> tuple[Array, Array | float]:
        """Each unit's mean, and the variance that a seed's noise, shared by plants, adds to all."""
        if not self.is_pooled:
            return self.values, 0.0
        by_seed = _means(self.values, self.seeds)
        return _means(self.values, self.plants), by_seed.var(axis=-1) / max(
            by_seed.shape[-1] - 1, 1
        )


class Statistic(NamedTuple):
    name: str  # median, mean, share or qNN

    @classmethod
    def of(cls, name: str) -> "Statistic":
        if not re.fullmatch(r"median|mean|q(?!0*\.?0*$)\d\d?(\.\d+)?", str(name)):
            raise InputError(
                f"unknown statistic {quote(name)}: choose median, mean, or a quantile such as q90 "
                "or q99.9"
            )
        return cls("median" if name == "q50" else name)

    @property
    def level(self) -> float | None:
        if self.name in ("mean", "share"):
            return None
        return 0.5 if self.name == "median" else float(self.name[1:]) / 100

    @property
    def title(self) -> str:
        return f"{self.name[1:]}% quantile" if self.name[0] == "q" else self.name

    @property
    def least_units(self) -> int:
        """With fewer, a quantile lies beyond all of them more often than its interval allows."""
        if self.level is None or self.level == 0.5:
            return 1 if self.name == "share" else LEAST_SEEDS
        return math.ceil(math.log(TAIL) / math.log(max(self.level, 1 - self.level)))

    def value(self, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return (
                values.mean(axis=-1) if self.level is None else quantiles(values, [self.level])[0]
            )

    def estimate(self, sample: Sample) -> Array:
        """(3, ...): the value, and the ends of its interval."""
        with np.errstate(all="ignore"):
            if self.level is not None:
                low, high = _of_quantile(sample, self.level)
            else:
                low, high = (_of_share if self.name == "share" else _of_mean)(sample)
        value = self.value(sample.values)
        return np.array([value, np.minimum(low, value), np.maximum(high, value)])

    def ratio(self, sample: Sample, reference: Array) -> Array:
        """To other values of the same seeds. For the median, it is that of each seed's ratio."""
        if self.name == "median" or np.array_equal(sample.values, reference):
            return MEDIAN.estimate(sample._replace(values=ratios(sample.values, reference)))
        pair = sample._replace(values=np.array([sample.values, reference]))
        value, low, high = self.estimate(pair)
        with np.errstate(all="ignore"):
            # Zou and Donner's interval, from the two single ones and their correlation.
            scores = pair.values if self.level is None else 1.0 * (pair.values > value[:, None])
            r = np.nan_to_num(np.corrcoef(pair._replace(values=scores).units()[0])[0, 1])
            below, above = np.log(value / low), np.log(high / value)
            a, b = np.array([below[0], above[0]]), np.array([above[1], below[1]])
            ends = value[0] / value[1] * np.exp([-1, 1] * np.sqrt(a * a + b * b - 2 * r * a * b))
            is_known = np.isfinite(a + b + ends)
        widest = ratios(np.array([low[0], high[0]]), np.array([high[1], low[1]]))
        return np.array([ratios(*value), *np.where(is_known, ends, widest)])


MEDIAN, SHARE = Statistic("median"), Statistic("share")


def quantiles(values: Array, levels: Sequence[float]) -> Array:
    """Over the last axis, interpolated as NumPy does. Its own are NaN beside an infinite value."""
    ordered, result = np.sort(values, axis=-1), []
    for level in levels:
        index, fraction = divmod(round(level * (values.shape[-1] - 1), 9), 1)
        low, high = ordered[..., int(index)], ordered[..., math.ceil(index + fraction)]
        result.append((1 - fraction) * low + fraction * high if fraction else low)
    return np.array(result)


def ratios(values: Array, reference: Array) -> Array:
    """Two infinities, or two zeros, are equally good."""
    with np.errstate(all="ignore"):
        return np.where(values == reference, 1.0, values / reference)


def _of_quantile(sample: Sample, level: float) -> Array:
    """The values x for which the share of values up to x may well be that level."""
    ordered, count = np.sort(sample.values, axis=-1), len(sample.seeds)
    if not sample.is_pooled:
        first, last = _rank(count, level), count - 1 - _rank(count, 1 - level)
    elif ordered.ndim > 1:
        return np.array([_of_quantile(sample._replace(values=v), level) for v in sample.values]).T
    else:
        limits = np.append(-np.inf, ordered)

        def crossing(end: int) -> int:
            """The rank from which that end of the share's interval is above the level."""

            def is_above(limit: float) -> bool:
                return bool(_of_share(sample._replace(values=sample.values <= limit))[end] > level)

            return bisect_left(limits, True, key=is_above) - 1

        first, last = crossing(1), crossing(0)
    beyond = (ordered[..., 0], ordered[..., -1]) if level == 0.5 else (-np.inf, np.inf)
    low = ordered[..., first] if first >= 0 else beyond[0]
    return np.array(np.broadcast_arrays(low, ordered[..., last] if last < count else beyond[1]))


@cache
def _rank(count: int, level: float) -> int:
    """The most values that can be left out below, or −1. How many lie below it is binomial."""
    below = np.arange(1, count + 1)
    steps = np.log((count + 1 - below) / below * level / (1 - level))
    at_most = np.cumsum(np.exp(count * np.log(1 - level) + np.append(0.0, np.cumsum(steps))))
    return int((at_most <= TAIL).sum()) - 1


def _of_share(sample: Sample) -> Array:
    """Resample the units and one more, at 0 or at 1. For seeds, this is Clopper and Pearson's."""
    from scipy.special import betaincinv

    (units, shared), ends = sample.units(), []
    count = units.shape[-1] + 1
    for extra, level in ((0, TAIL), (1, 1 - TAIL)):
        mean, square = ((each.sum(axis=-1) + extra) / count for each in (units, units**2))
        variance = (square - mean**2) / (count + 1) + shared
        size = np.maximum(mean * (1 - mean) / variance - 1, 1)  # of the beta distribution like it
        end = betaincinv(mean * size, (1 - mean) * size, level)
        ends.append(np.where(np.isnan(end), mean, end))
    return np.array(ends)


def _of_mean(sample: Sample) -> Array:
    """Student's, stretched by exp(t · skewness / √units) on the side of the long tail.

    To first order that is Johnson's correction, three times over: a small sample shows only a part
    of the true skewness. The benchmark `intervals` measures the coverage.
    """
    from scipy.special import stdtrit

    units, shared = sample.units()
    count, mean = units.shape[-1], units.mean(axis=-1)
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
    """For each group. One with more values lies further from the mean of all, as it counts more."""
    order = np.argsort(groups, kind="stable")
    firsts = np.unique(groups[order], return_index=True)[1]
    mean = values.mean(axis=-1, keepdims=True)
    sums = np.add.reduceat((values - mean)[..., order], firsts, axis=-1)
    return np.where(np.isfinite(mean), mean + sums * len(firsts) / len(groups), mean)
