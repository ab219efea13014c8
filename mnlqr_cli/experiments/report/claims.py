"""The paper's claims, each with what was measured and a verdict that follows from it.

Uncertainties are 95% intervals: a bootstrap over the seeds, or Clopper and Pearson's for shares.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.statistics import SHARE, TAIL, Sample, quantiles
from mnlqr_cli.experiments.report.steps import series_of
from mnlqr_cli.experiments.report.study import SCORES, Study
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.support.output.formats import percent, scientific

HOLDS, FAILS, OPEN = "holds", "does not hold", "inconclusive"
RESAMPLES = 1000  # of a bootstrap
SLOPE_TOLERANCE = 0.25  # relative: a rate is a claim about a trend, not about three digits
EARLY = 5  # iterations: up to here, a method's start still shows
PLATEAU_FROM = 0.6  # the share of the run after which `pg` is taken to have stalled
STAGNATION_FROM = 0.3  # the share of the run from which `pg`'s slope is fitted
STAGNANT_SLOPE = -0.5  # half of the slope of 1/N: a curve that falls more slowly stagnates


class Claim(NamedTuple):
    """One statement of the paper, the figure that was measured for it, and the verdict."""

    statement: str
    measured: str
    verdict: str


class ScoreCurves(NamedTuple):
    """The scores of one method at one point, for each logged iteration and seed."""

    method: str
    point: Point
    iterations: Array
    by_seed: dict[str, Array]  # (iterations, seeds) of each score

    @property
    def samples(self) -> Array:
        return np.array([self.point.settings.samples(int(each)) for each in self.iterations])

    @property
    def unstable(self) -> Array:
        return np.isinf(self.by_seed["suboptimality"])


class Measurement(NamedTuple):
    """A statistic with its 95% bootstrap interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.3g} ({self.low:.3g} to {self.high:.3g})"

    def within(self, low: float, high: float) -> str:
        """Return `HOLDS` if the interval lies in the range, `FAILS` if outside it, else `OPEN`."""
        if low <= self.low and self.high <= high:
            return HOLDS
        return FAILS if self.high < low or self.low > high else OPEN


def claims(studies: Mapping[str, Study]) -> list[Claim]:
    """Return the paper's claims, judged on the studies of its five experiments."""
    experiments = {name: _curves(study) for name, study in studies.items()}
    off, on, pg = (
        _by_method(experiments[name]) for name in ("off_policy", "on_policy", "pg_comparison")
    )
    found = []
    for method in ("pi", "si"):
        name = method.upper()
        found += [
            rate(
                f"Off-policy {name}: suboptimality falls as 1/N", off[method], "suboptimality", -1
            ),
            rate(f"Off-policy {name}: gain error falls as 1/√N", off[method], "gain_error", -0.5),
            rate(
                f"{name} on PG's data: suboptimality falls as 1/N", pg[method], "suboptimality", -1
            ),
            rate(f"On-policy {name}: suboptimality falls as 1/N", on[method], "suboptimality", -1),
            _more_informative(name, on[method], off[method]),
        ]
    return [
        *found,
        _stagnation(pg["pg"]),
        *(_plateau(*pair) for pair in pairwise(experiments["pg_rollouts"])),
        *_stability(experiments["tuning"]),
    ]


def bootstrap(statistic: Callable[..., float], *samples: Array) -> Measurement:
    """Return a statistic of the medians of independent samples, with its bootstrap interval.

    The last axis of each sample runs over the seeds.
    """
    generator = np.random.default_rng(0)

    def evaluate(choose: Callable[[int], Array]) -> float:
        medians = [quantiles(s[..., choose(s.shape[-1])], [0.5])[0] for s in samples]
        with np.errstate(all="ignore"):
            return float(statistic(*medians))

    draws = np.array([evaluate(lambda n: generator.integers(n, size=n)) for _ in range(RESAMPLES)])
    # A draw without a value, as from infinite medians, counts against both ends.
    low = np.quantile(np.where(np.isnan(draws), -np.inf, draws), TAIL, method="lower")
    high = np.quantile(np.where(np.isnan(draws), np.inf, draws), 1 - TAIL, method="higher")
    return Measurement(evaluate(np.arange), float(low), float(high))


def rate(statement: str, curve: ScoreCurves, metric: str, exponent: float) -> Claim:
    """Return the claim that a median falls with a given power of the iteration.

    The log-log slope is fitted from a hundredth of the run on, but not before iteration `EARLY`.
    """
    late = curve.iterations >= max(EARLY, curve.iterations[-1] / 100)
    slope = bootstrap(lambda y: _slope(curve.iterations[late], y), curve.by_seed[metric][late])
    return Claim(statement, f"slope {slope}", _near(slope, exponent))


def _curves(study: Study) -> list[ScoreCurves]:
    curves: dict[int, ScoreCurves] = {}
    for metric in SCORES:
        for number, iterations, sample, _ in series_of(study.rows, metric):
            result = study.results[number]
            curve = curves.setdefault(
                number, ScoreCurves(result.method, result.point, iterations, {})
            )
            curve.by_seed[metric] = sample.values
    return list(curves.values())


def _by_method(curves: Sequence[ScoreCurves]) -> dict[str, ScoreCurves]:
    return {curve.method: curve for curve in curves}


def _slope(x: Array, y: Array) -> float:
    """Return the least-squares slope of log y against log x.

    Each point is weighted by its stretch of the log axis, so dense points do not count more.
    """
    x, weights = np.log(x), np.gradient(np.log(x))
    x = x - np.average(x, weights=weights)
    return float((weights * x) @ np.log(y) / ((weights * x) @ x))


def _near(slope: Measurement, exponent: float) -> str:
    return slope.within(exponent * (1 + SLOPE_TOLERANCE), exponent * (1 - SLOPE_TOLERANCE))


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values).mean()))


def _more_informative(name: str, on: ScoreCurves, off: ScoreCurves) -> Claim:
    """Return the claim that on-policy data give less suboptimality at equal samples."""
    low = max(on.samples[-1] / 10, off.samples[off.samples > 0][0])
    high = on.samples[-1]
    shared = [(c.samples >= low) & (c.samples <= high) for c in (on, off)]
    scaled = [
        c.by_seed["suboptimality"][s] * c.samples[s, None]
        for c, s in zip((on, off), shared, strict=True)
    ]
    ratio = bootstrap(lambda a, b: _geometric_mean(b) / _geometric_mean(a), *scaled)
    return Claim(
        f"{name}: on-policy data are more informative",
        f"off-policy suboptimality is {ratio} times on-policy at equal N",
        ratio.within(1, np.inf),
    )


def _tail(curve: ScoreCurves) -> Array:
    """Return a mask of the iterations that lie on `pg`'s plateau."""
    return curve.iterations >= PLATEAU_FROM * curve.iterations[-1]


def _stagnation(curve: ScoreCurves) -> Claim:
    """Return the claim that `pg` stops improving."""
    late = curve.iterations >= STAGNATION_FROM * curve.iterations[-1]
    slope = bootstrap(
        lambda y: _slope(curve.iterations[late], y), curve.by_seed["suboptimality"][late]
    )
    measured = f"slope {slope} over the last {1 - STAGNATION_FROM:.0%} of the run"
    return Claim("PG stagnates", measured, slope.within(STAGNANT_SLOPE, np.inf))


def _plateau(few: ScoreCurves, many: ScoreCurves) -> Claim:
    """Return the claim that the level at which `pg` stalls falls as 1/M, between two values of M.

    Each step in M is judged alone, since one slope through all would hide where the law ends.
    """
    M = few.point.data["M"], many.point.data["M"]
    tails = [curve.by_seed["suboptimality"][_tail(curve)] for curve in (few, many)]
    slope = bootstrap(
        lambda a, b: np.log(_geometric_mean(b) / _geometric_mean(a)) / np.log(M[1] / M[0]), *tails
    )
    levels = [scientific(_geometric_mean(quantiles(tail, [0.5]))) for tail in tails]
    return Claim(
        f"PG's plateau falls as 1/M, from M={M[0]} to {M[1]}",
        f"slope {slope}, from {levels[0]} to {levels[1]}",
        _near(slope, -1),
    )


def _share(holds: Array) -> Measurement:
    """Return the share of the seeds for which something holds, with its interval."""
    if not len(holds):
        return Measurement(0, 0, 1)
    return Measurement(*SHARE.estimate(Sample(holds, 0 * holds, np.arange(len(holds)))))


def _spell(share: Measurement) -> str:
    return f"{percent(share.value)} ({100 * share.low:.2g} to {100 * share.high:.2g})"


def _never_unstable(statement: str, curve: ScoreCurves) -> Claim:
    """Return the claim that no seed is ever unstable."""
    shares = curve.unstable.mean(axis=1)
    ever = _share(curve.unstable.max(axis=0))
    return Claim(
        statement,
        f"{_spell(ever)} of the seeds are unstable at some iteration; at most "
        f"{percent(shares.max())} at once, {percent(shares[-1])} at the end",
        FAILS if ever.value else HOLDS,
    )


def _stability(curves: Sequence[ScoreCurves]) -> list[Claim]:
    """Return the claims on how β₀ bears on stability, and on the stability of `si`."""
    pi = sorted((c for c in curves if c.method == "pi"), key=lambda c: c.point.tuning["beta0"])
    shares = [_share(curve.unstable[-1]) for curve in pi]
    verdict = HOLDS if shares[0].high < shares[-1].low else OPEN
    if any(lower.low > higher.high for lower, higher in pairwise(shares)):
        verdict = FAILS
    betas = [f"β₀={curve.point.tuning['beta0']:g}" for curve in pi]
    measured = ", ".join(f"{_spell(s)} at {beta}" for s, beta in zip(shares, betas, strict=True))
    early = pi[-1].unstable[pi[-1].iterations <= EARLY].any(axis=0)
    remaining = _share(pi[-1].unstable[-1, early])
    return [
        Claim("A lower β₀ gives fewer unstable policies", f"at the end: {measured}", verdict),
        Claim(
            "Policies that turn unstable early mostly remain so",
            f"at {betas[-1]}, {_spell(remaining)} of those unstable by iteration {EARLY} end "
            "unstable",
            remaining.within(0.5, 1),
        ),
        _never_unstable(f"No policy is unstable at {betas[0]}", pi[0]),
        _never_unstable("SI has no stability issues", _by_method(curves)["si"]),
    ]
