"""How well the model predicts data to which it was not fitted."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.data.transitions import Clock, Transitions
from mnlqr_cli.rigs.fitting.log.series import Series, sample
from mnlqr_cli.rigs.fitting.structures.arx import ROUNDING, Likelihood
from mnlqr_cli.rigs.fitting.structures.innovations import Predictor
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted

MAX_ROWS = 20_000  # that are predicted
FITTED = 0.75  # the share of the log that is not held out
REFIT_STEPS = 4  # of the filter, so that it forgets the rows that are held out
HORIZON = 50  # steps, at most
LEAST_HORIZON = 5  # however unstable the plant is
LEAST_ROWS = 5  # that are worth a score
GROWTH = 5  # an unstable plant is predicted only as far as its errors grow by this factor
LEAST_STARTS = 3  # predictions, with fewer of which a score means nothing


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each state as the model predicts it `horizon` steps ahead, given the inputs in between."""

    source: str  # `held out` or `validation`
    horizon: int
    measured: Array  # (T, n)
    predicted: Array  # (T, n)
    held: Array  # (T, n): the last value known, which any model should beat
    inputs: Array  # (T, m): those that came just before each measurement
    clock: Clock  # of each measurement
    origin: Array  # (n + m,): from which the states and inputs are measured
    rows: Array | None = None  # (T,): where each measurement stands in the log's table

    def with_inputs_of(self, logged: Transitions) -> "Prediction":
        """Return the prediction with the logged inputs, where the model was given others."""
        before = np.zeros(len(logged.table), int)
        before[logged.second] = logged.first
        inputs = (logged.table[before[self.rows]] - self.origin)[:, len(logged.states) :]
        return replace(self, inputs=inputs)

    @property
    def fit(self) -> Array:
        """The score 1 − ‖error‖ / ‖x − mean‖ of each state.

        1 is perfect, and 0 is no better than the mean.
        """
        return self._fit(self.predicted)

    @property
    def fit_of_holding(self) -> Array:
        return self._fit(self.held)

    def _fit(self, values: Array) -> Array:
        errors = np.sqrt(((values - self.measured) ** 2).mean(axis=0))
        return np.asarray(1 - errors / np.maximum(self.measured.std(axis=0), 1e-300))


def held_out(weighted: Weighted, data: Transitions) -> Prediction | None:
    """Return the prediction of the log's last quarter, by a model that is fitted to the rest."""
    series = weighted.series[:MAX_ROWS]
    structure = weighted.structure
    split = int(FITTED * len(series))
    early = series[:split]
    rows = weighted.rows[weighted.rows < split]
    if len(rows) < 2 * (weighted.z.shape[1] + 1):
        return None
    weights = weighted.fitted.weights[: len(rows)]
    if structure.C is not None:
        likelihood = Likelihood(rows, weights, ROUNDING * series.x.var(axis=0))
        structure = Predictor(structure, early, likelihood).improved(REFIT_STEPS).structure
    fitted = structure.regression(structure.regressors(early)[rows], early.x_next[rows], weights)
    return _predict(
        series, split, replace(weighted, structure=structure, fitted=fitted), "held out", data
    )


def validated(weighted: Weighted, other: Transitions) -> Prediction | None:
    """Return the fitted model's prediction of another log."""
    moved = sample(other, MAX_ROWS).around(weighted.origin)
    return _predict(moved, 0, weighted, "validation", other)


def _predict(
    series: Series, first: int, model: Weighted, source: str, data: Transitions
) -> Prediction | None:
    """Return the prediction of the series from row `first` on. The series is a part of `data`."""
    structure, fitted = model.structure, model.fitted
    n = structure.n
    z = structure.regressors(series)
    usable = series.age[first:] - structure.needed
    rows = first + np.flatnonzero(usable >= 0)
    if len(rows) < LEAST_ROWS:
        return None
    inputs = np.arange(n, n + len(structure.delays))
    A, B = model.open_loop

    residuals = series.x_next[rows] - z[rows] @ fitted.F.T - fitted.intercept
    room = min(np.median(usable[usable >= 0]), len(usable) / 4)
    horizon = int(max(1, min(room, _reach(A, residuals, series.x_next[rows].var(axis=0)))))
    starts = first + np.flatnonzero(usable >= horizon - 1) - horizon + 1
    starts = starts[starts >= first]
    if len(starts) < LEAST_STARTS:
        return None

    state = np.delete(z[starts], inputs, axis=1)
    for ahead in range(horizon):
        state = state @ A.T + z[starts + ahead][:, inputs] @ B.T
        state[:, :n] += fitted.intercept
    ends = starts + horizon - 1
    measured = series.x_next[ends]
    clock = data.clock_at(series.row[ends])
    predicted = state[:, :n]
    held = series.x[starts]
    last_inputs = series.u[ends]
    paths = measured, predicted, held, last_inputs
    return Prediction(source, horizon, *paths, clock, model.origin, series.row[ends])


def _reach(A: Array, residuals: Array, variances: Array) -> int:
    """Return how many steps ahead a correct model could still predict half of the variance.

    Noise adds up in a prediction, while in the log feedback may have removed it.
    """
    growth = max(float(spectral_radius(A)), 1 + 1e-9)
    n = len(variances)
    limit = int(np.clip(np.log(GROWTH) / np.log(growth), LEAST_HORIZON, HORIZON))
    noise = np.cov(residuals.T).reshape(n, n)
    effect = np.eye(n, len(A))
    lost = 0.0
    for steps in range(limit):
        lost += np.mean((effect[:, :n] @ noise * effect[:, :n]).sum(axis=1) / (variances + 1e-300))
        if lost > 0.5:
            return steps
        effect = effect @ A
    return limit
