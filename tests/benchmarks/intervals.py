"""How often the 95% intervals hold the truth, on lognormal data"""

import numpy as np
from scipy import stats

from mnlqr_cli.experiments.report.statistics import Sample, Statistic
from tests.benchmarks.measure import report, sized

REPEATS = sized(2000, 5)


def coverage(name, plants, seeds, sigma, repeats=REPEATS):
    """Pooled, 60% of the logarithm's variance is the plant's, and 10% is shared by a seed."""
    rng, statistic = np.random.default_rng(0), Statistic(name)
    shares = (0.6, 0.1, 0.3) if plants > 1 else (0, 0, 1)
    shapes = (plants, 1), (1, seeds), (plants, seeds)
    parts = [
        np.sqrt(s) * rng.normal(size=(repeats, *n)) for s, n in zip(shares, shapes, strict=True)
    ]
    values, law = np.exp(sigma * sum(parts)).reshape(repeats, -1), stats.lognorm(sigma)
    truth = law.mean() if name == "mean" else law.ppf(statistic.level or 0.9)
    if name == "share":
        values, truth = 1.0 * (values > truth), 0.1
    _, low, high = statistic.estimate(Sample(values, *np.indices((plants, seeds)).reshape(2, -1)))
    return ((low <= truth) & (truth <= high)).mean()


def coverage_on_one_plant(name, seeds, repeats=400, values=30):
    """The pooled values scale one plant's noise, so nearly all of the chance is the seed's.

    Returns how often the interval holds the truth, and how often there is none.
    """
    rng, statistic, levels = np.random.default_rng(0), Statistic(name), np.linspace(-1, 1, values)

    def draw(*shape):
        luck = rng.normal(size=(*shape[:-1], 1, shape[-1]))
        logarithms = (
            levels[:, None] + luck + 0.1 * rng.normal(size=(*shape[:-1], values, shape[-1]))
        )
        return np.exp(logarithms).reshape(*shape[:-1], -1)

    truth = statistic.value(draw(100_000))
    sample = Sample(draw(repeats, seeds), *np.indices((values, seeds)).reshape(2, -1), True)
    _, low, high = statistic.estimate(sample)
    return ((low <= truth) & (truth <= high)).mean(), np.isnan(low).mean()


def main():
    for name in ("mean", "median"):
        for seeds in (6, 10, 25):
            held, _ = coverage_on_one_plant(name, seeds, REPEATS)
            report(f"{name} of 30 values of one plant × {seeds} seeds", held, at_least=0.9)
    for name in ("mean", "median", "q90", "share"):
        for plants, seeds in ((1, 25), (1, 100), (30, 2), (30, 5), (30, 25)):
            for sigma in (1.0, 1.5, 2.0) if name == "mean" else (1.0,):
                what = f"{name} of {plants} × {seeds} seeds, σ = {sigma}"
                report(what, coverage(name, plants, seeds, sigma), at_least=0.9)
