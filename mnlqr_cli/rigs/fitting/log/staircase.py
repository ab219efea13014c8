"""The gain at each level of a staircase: a log whose inputs are held at levels, in open loop.

A linear model can follow a gain that varies with the level only by inventing a slow pole. So such
a log is first fitted by a Hammerstein model. Each input u passes a static curve f, and then reaches
each state through a second-order lag with a zero and a delay:

    x = rest + Σ (k + z s) / (1 + 2ζτ s + τ² s²) · exp(−θ s) · f(u).

f is piecewise linear, with a mean slope of 1. Its knots are levels of the log, and Schwarz's
criterion chooses how many. The later stages get f(u) in place of u, and so see a linear plant with
the mean gain. The lags serve as a start, if the search for a structure still finds a slow pole.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.signal

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.log.curves import Curve, Staircase
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.log.steps import steps_of

KNOTS = (3, 5, 9, 21)  # that are tried for a curve. A staircase rarely has more levels.
SAME_LEVEL = 0.02  # of an input's range: levels that are nearer than this share a knot
MOST_PATHS = 16  # from an input to a state. The work grows with their square.
POINTS_PER_LEVEL = 40  # Longer levels are averaged down to this, which still shows a transient.
SCORES_PER_LEVEL = 4  # Errors are scored by their means, in which a sensor's ripple is gone.
MOST_LASTING = 0.9  # the largest correlation of those means that noise may account for
WORTHWHILE = 0.5  # times the error of straight lines. A curve that follows noise gains less.
EXACT = 1e-4  # of a state's deviation: a smaller error counts as none
POOR = 0.15  # of a state's deviation: with a larger error, the model does not describe the log
UNSETTLED = 0.25  # of a step's effect. If more is to come after a level, the gain does not show.
MAX_STEPS = 30  # of each search. A good start takes about ten.


class _Paths(NamedTuple):
    """The lag from each input to each state, (n, m) each. Times are in points."""

    log_lag: Array  # of 2ζτ, the sum of both time constants
    log_zeta: Array
    theta: Array
    k: Array
    z: Array

    def poles(self) -> Array:
        """Return both continuous-time poles of each path, (2, n, m)."""
        zeta = np.exp(self.log_zeta)
        root = np.sqrt(zeta**2 - 1 + 0j)
        tau = np.exp(self.log_lag) / (2 * zeta)
        return np.asarray(np.array([root - zeta, -root - zeta]) / tau)

    def response(self, u: Array) -> Array:
        """Return the states (T, n) under the inputs (T, m), from rest at the first of those."""
        time = np.arange(len(u))
        first, second = np.exp(self.poles())
        x = np.zeros((len(u), len(self.k)))
        for path in np.ndindex(self.k.shape):
            state, source = path
            denominator = np.real([1, -first[path] - second[path], first[path] * second[path]])
            numerator = denominator.sum() * np.array([self.k[path] + self.z[path], -self.z[path]])
            late = np.interp(time - self.theta[path], time, u[:, source] - u[0, source])
            x[:, state] += scipy.signal.lfilter(numerator, denominator, late)
        return x


class _Hammerstein(NamedTuple):
    """A fitted Hammerstein model, with its errors."""

    paths: _Paths
    curves: list[Curve]
    errors: Array  # (points, n), in the states' deviations


@dataclass(frozen=True, eq=False)
class _Points:
    """A series, averaged over `stride` rows at a time."""

    series: Series
    hold: int  # the usual length of a level, in rows

    @property
    def stride(self) -> int:
        return -(-self.hold // POINTS_PER_LEVEL)

    def errors(self, paths: _Paths, curves: list[Curve]) -> Array:
        """Return what the model leaves of the states, less its mean."""
        series = self.series
        acting = np.column_stack([f(u) for f, u in zip(curves, series.u.T, strict=True)])
        simulated = paths.response(_means(acting / series.u.std(axis=0), self.stride))
        errors = _means(series.x_next / series.x.std(axis=0), self.stride) - simulated
        # A trajectory need not start at rest, so its first half level does not count.
        errors = errors[_means(series.age >= self.hold / 2, self.stride) == 1]
        return np.asarray(errors - errors.mean(axis=0))

    def fitted(self, paths: _Paths, curves: list[Curve]) -> _Hammerstein:
        """Return the least-squares model, from that start. The curves keep their knots and ends."""
        sizes = self.series.u.std(axis=0)
        parts = [np.ravel(paths)]
        parts += [curve.values[1:-1] / size for curve, size in zip(curves, sizes, strict=True)]
        ends = np.cumsum([len(part) for part in parts])

        def unpacked(numbers: Array) -> tuple[_Paths, list[Curve]]:
            of_paths, *inner = np.split(numbers, ends[:-1])
            moved = [
                replace(curve, values=np.r_[curve.values[0], size * values, curve.values[-1]])
                for curve, size, values in zip(curves, sizes, inner, strict=True)
            ]
            return _Paths(*of_paths.reshape(np.shape(paths))), moved

        # From a lag of a tenth of a point to one of a level, and from ringing to first order.
        length = self.hold / self.stride
        low = np.repeat([np.log(0.1), np.log(0.05), 0, -np.inf, -np.inf], paths.k.size)
        high = np.repeat([np.log(length), np.log(10), length, np.inf, np.inf], paths.k.size)
        free = np.full(ends[-1] - ends[0], np.inf)
        found = scipy.optimize.least_squares(
            lambda numbers: self.errors(*unpacked(numbers)).ravel(),
            np.concatenate(parts),
            bounds=(np.append(low, -free), np.append(high, free)),
            ftol=1e-4,
            max_nfev=MAX_STEPS,
        )
        return _Hammerstein(*unpacked(found.x), found.fun.reshape(-1, len(paths.k)))

    def mean_errors(self, model: _Hammerstein) -> Array:
        """Return the errors' means over parts of a level."""
        return _means(model.errors, self.hold // (self.stride * SCORES_PER_LEVEL))

    def score(self, model: _Hammerstein) -> float:
        """Return Schwarz's criterion, with AICc's factor for few data. Lower is better."""
        errors = self.mean_errors(model)
        count, n = errors.shape
        free = sum(len(curve.levels) - 2 for curve in model.curves)
        # Noise that passes the plant's lag lasts, and a curve could follow it. Only its news count.
        variances = (errors**2).mean(axis=0) + EXACT**2
        correlations = ((errors[1:] * errors[:-1]).mean(axis=0) / variances).clip(0, MOST_LASTING)
        loss = count * np.log(variances * (1 - correlations**2)).sum()
        few_data = count / max(count - (free + np.size(model.paths)) / n - 1, 1)
        return float(loss + few_data * free * np.log(count))

    def is_described_by(self, model: _Hammerstein) -> bool:
        """Return whether the model follows the log, and the states come to rest at each level."""
        step = (np.arange(self.hold // self.stride + 1) > 0)[:, None]
        units = np.eye(self.series.u.shape[1])
        responses = np.stack([model.paths.response(step * unit) for unit in units], axis=-1)
        to_come = np.abs(responses[-1] - model.paths.k).max(axis=1)
        comes_to_rest = (to_come < UNSETTLED * np.abs(responses).max(axis=(0, 2))).all()
        return bool(comes_to_rest and (self.mean_errors(model).std(axis=0) < POOR).all())


def find_staircase(series: Series) -> Staircase | None:
    """Return the curves and lags of a staircase. The curves are straight if that does as well.

    Return None for any other log: if an input is not held, if none has three levels, or if the
    states do not come to rest.
    """
    commanded = series.u.T[: series.m]
    steps = [steps_of(u) for u in commanded]
    if not all(map(len, steps)) or series.x.shape[1] * series.u.shape[1] > MOST_PATHS:
        return None
    levels = [_levels(u, own) for u, own in zip(commanded, steps, strict=True)]
    levels += [np.array([d.min(), d.max()]) for d in series.u.T[series.m :]]
    hold = int(min(np.median(np.diff([0, *own, len(series)])) for own in steps))
    has_points = (series.age >= hold / 2).sum() >= 2 * hold
    if max(map(len, levels)) < KNOTS[0] or not has_points or not series.v.std(axis=0).all():
        return None

    points = _Points(series, hold)
    straight = [Curve(own[[0, -1]], own[[0, -1]]) for own in levels]
    models = [points.fitted(_first_paths(points), straight)]
    for count in sorted({min(count, max(map(len, levels))) for count in KNOTS}):
        knots = [_evenly_chosen(own, count) for own in levels]
        curves = [Curve(own, f(own)) for own, f in zip(knots, models[-1].curves, strict=True)]
        # The lags also start afresh, since a coarser curve may have led them to a slow pole.
        starts = models[-1].paths, _first_paths(points)
        models.append(min((points.fitted(paths, curves) for paths in starts), key=points.score))
    best = min(models, key=points.score)

    # A curve must not win by lags that the straight lines could have had too.
    plain = min(models[0], points.fitted(best.paths, straight), key=points.score)
    left, left_by_lines = (points.mean_errors(model).std(axis=0) for model in (best, plain))
    if not (left < WORTHWHILE * left_by_lines).any():
        best = plain
    if not points.is_described_by(best):
        return None
    paths = best.paths
    clearest = np.abs(paths.k).argmax(axis=0, keepdims=True)  # the state, for each input
    delays = points.stride * np.take_along_axis(paths.theta, clearest, axis=0)[0]
    poles = np.exp(paths.poles() / points.stride)
    return Staircase(best.curves[: series.m], hold, poles, tuple(map(int, delays)))


def _first_paths(points: _Points) -> _Paths:
    """Return lags that settle well within a level, with the gains of a static regression."""
    series = points.series.standardized()
    k = np.linalg.lstsq(series.u, series.x_next)[0].T
    length = points.hold / points.stride
    log_lag = np.full(k.shape, np.log(length / 8))
    return _Paths(log_lag, np.zeros(k.shape), np.full(k.shape, length / 20), k, np.zeros(k.shape))


def _levels(u: Array, steps: Array) -> Array:
    """Return the distinct levels of a held input, in rising order."""
    held = np.sort([np.median(part) for part in np.split(u, steps)])
    levels = [held[0]]
    for level in held:
        if level - levels[-1] > SAME_LEVEL * np.ptp(held):
            levels.append(level)
    return np.array(levels)


def _evenly_chosen(levels: Array, count: int) -> Array:
    """Return up to that many levels, as evenly spaced as they allow.

    Over a narrow piece, a slight error of the curve would be a large one of its slope.
    """
    if count >= len(levels):
        return levels
    wanted = np.linspace(levels[0], levels[-1], count)
    return np.unique(levels[np.abs(levels - wanted[:, None]).argmin(axis=1)])


def _means(values: Array, rows: int) -> Array:
    """Return the mean of each run of that many rows. A shorter run at the end is left out."""
    count = len(values) // rows
    return np.asarray(values[: count * rows].reshape(count, rows, *values.shape[1:]).mean(axis=1))
