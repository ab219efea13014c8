"""Letting the user judge: predictions of other data, and the closed loop's response."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.estimation.stability import Scrutiny
from mnlqr_cli.fitting.equilibrium import affine
from mnlqr_cli.fitting.innovations import Predictor
from mnlqr_cli.fitting.lags import Scoring
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.regress import Weighted
from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.linalg import Array, apply, spectral_radius
from mnlqr_cli.model.policy import augment

MAX_ROWS = 20_000
HORIZON = 50
GROWTH = 5  # an unstable plant is predicted only as far as its errors grow by this factor


@dataclass(frozen=True, eq=False)
class Prediction:
    """Of each state, `horizon` steps ahead, from the past until then and the inputs since."""

    source: str  # `held out` or `validation`
    horizon: int
    measured: Array  # (T, n)
    predicted: Array  # (T, n)
    held: Array  # (T, n): the last value known, which any model should beat

    @property
    def fit(self) -> Array:
        """1 − ‖error‖ / ‖x − mean‖: 1 is perfect, and 0 no better than the mean."""
        return self._fit(self.predicted)

    @property
    def fit_of_holding(self) -> Array:
        return self._fit(self.held)

    def _fit(self, values: Array) -> Array:
        errors = np.sqrt(((values - self.measured) ** 2).mean(axis=0))
        return np.asarray(1 - errors / np.maximum(self.measured.std(axis=0), 1e-300))


def held_out(series: Series, weighted: Weighted, has_offset: bool) -> Prediction | None:
    """Of the last quarter of the series, by a model of the same form fitted to the rest."""
    series, memory = series[:MAX_ROWS].around(weighted.origin), weighted.memory
    split = 3 * len(series) // 4
    early, rows = series[:split], weighted.rows[weighted.rows < split]
    if len(rows) < 2 * (weighted.z.shape[1] + 1):
        return None
    weights = weighted.weights[rows]
    if memory.C is not None:
        floor = 1e-10 * early.x.var(axis=0)
        memory = Predictor(memory, early, Scoring(rows, np.sqrt(weights), floor)).improved(4).memory
    z, x_next, roots = memory.regressors(early)[rows], early.x_next[rows], np.sqrt(weights)[:, None]
    if has_offset:
        F, offset, *_ = affine(z, x_next, weights)
    else:
        sizes = z.std(axis=0) + 1e-300
        F = np.linalg.lstsq(z / sizes * roots, x_next * roots, rcond=1e-9)[0].T / sizes
        offset = np.zeros(memory.n)
    return _predict(series, split, memory, F, offset, "held out")


def validated(series: Series, weighted: Weighted, F: Array) -> Prediction | None:
    """Of another log, by the fitted model itself."""
    moved = series.around(weighted.origin)
    return _predict(moved, 0, weighted.memory, F @ weighted.white, 0.0, "validation")


def _predict(
    series: Series, first: int, memory: Memory, F: Array, offset: Array | float, source: str
) -> Prediction | None:
    n, k, z = memory.n, memory.order, memory.regressors(series)
    step = np.vstack([F, np.hstack([memory.G[:, :n], memory.F, memory.G[:, n:]])])
    usable = series.age[first:] - memory.needed
    if (usable >= 0).sum() < 5:
        return None
    room = min(np.median(usable[usable >= 0]), len(usable) / 4)
    rows = first + np.flatnonzero(usable >= 0)
    residuals = series.x_next[rows] - z[rows] @ F.T - offset
    reach = _reach(step[:, : n + k], residuals, series.x_next[rows].var(axis=0))
    horizon = int(max(1, min(room, reach)))
    ends = first + np.flatnonzero(usable >= horizon - 1)
    ends = ends[ends - horizon + 1 >= first]
    if len(ends) < 3:
        return None
    starts = ends - horizon + 1
    state = z[starts, : n + k]
    for ahead in range(horizon):
        state = np.hstack([state, z[starts + ahead, n + k :]]) @ step.T
        state[:, :n] += offset
    return Prediction(source, horizon, series.x_next[ends], state[:, :n], series.x[starts])


def _reach(A: Array, residuals: Array, variances: Array) -> int:
    """How far ahead a right model could still predict half of the variance.

    Noise adds up in a prediction, while in the log feedback may have removed it.
    """
    growth = max(float(spectral_radius(A)), 1 + 1e-9)
    limit, n = int(np.clip(np.log(GROWTH) / np.log(growth), 5, HORIZON)), len(variances)
    noise, effect, lost = np.cov(residuals.T).reshape(n, n), np.eye(n, len(A)), 0.0
    for steps in range(limit):
        lost += np.mean((effect[:, :n] @ noise * effect[:, :n]).sum(axis=1) / (variances + 1e-300))
        if lost > 0.5:
            return steps
        effect = effect @ A
    return limit


def pulse_response(scrutiny: Scrutiny, pulse: Array, spread: float) -> Array:
    """x after `pulse` is added to the inputs once: its 5%, best and 95% path, (3, T, n)."""
    draws, fitted = scrutiny.draws(100, spread, 0), scrutiny.fitted
    mean = replace(draws, F=np.concatenate([fitted.F, draws.F], axis=1)).mean[0]
    loops, state = mean @ augment(scrutiny.K[0]), apply(mean[..., -len(pulse) :], pulse)
    radius = float(spectral_radius(loops[0]))
    steps = np.clip(4 / max(abs(np.log(radius + 1e-300)), 1e-9) + scrutiny.frame.N, 20, 1500)
    paths = [0 * state[:, : scrutiny.frame.n]]
    for _ in range(int(steps)):
        paths.append(state[:, : scrutiny.frame.n])
        state = apply(loops, state).clip(-1e100, 1e100)
    low, high = np.quantile(np.array(paths)[:, 1:], [0.05, 0.95], axis=1)
    return np.array([low, np.array(paths)[:, 0], high])
