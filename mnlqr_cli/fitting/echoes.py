"""Noise on an input that acts on a hidden state shows in the residuals only some steps later."""

import numpy as np

from mnlqr_cli.fitting.innovations import Predictor
from mnlqr_cli.fitting.lags import Scoring
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.regress import Weighted
from mnlqr_cli.fitting.series import Series

MAX_STEPS = 4
LEAST_SHARE = 0.05  # of the residuals' variance
LEAST_SCORE = 4  # standard errors


def echoing_steps(series: Series, weighted: Weighted) -> int:
    """How many steps back the size of an input still tells the size of the residual."""
    memory, n = weighted.memory, weighted.memory.n
    rows = weighted.rows[series.age[weighted.rows] >= max(memory.delays) + MAX_STEPS]
    if memory.C is None or len(rows) < 200:
        return 0
    z, roots = weighted.z @ weighted.white.T, np.sqrt(weighted.weights[rows, None])
    errors = (weighted.x_next - z @ weighted.regression.mean[0].T)[rows] * roots
    inputs = series.history(weighted.z[:, n + memory.order :] ** 2, rows, MAX_STEPS) * roots**2
    X = np.hstack([inputs, roots**2, (z[rows] * roots) ** 2])
    X, squares = X / X.mean(axis=0), errors**2 / (errors**2).mean(axis=0)
    solver = np.linalg.pinv(X, rcond=1e-6)
    shares = solver @ squares
    deviations = np.sqrt(solver**2 @ (squares - X @ shares) ** 2)
    matters = ((shares > LEAST_SHARE) & (shares > LEAST_SCORE * deviations)).any(axis=1)
    return int(np.flatnonzero(matters[: inputs.shape[1]]).max(initial=0)) // len(memory.delays)


def refitted(memory: Memory, series: Series, weighted: Weighted) -> Memory:
    """The filter that predicts best under those weights."""
    rows = weighted.rows
    scoring = Scoring(rows, np.sqrt(weighted.weights[rows]), 1e-10 * series.x.var(axis=0))
    return Predictor(memory, series.around(weighted.origin), scoring).improved(5).normalized()
