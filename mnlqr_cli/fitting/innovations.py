"""Kalman filters fitted to a log: c₊ = F c + G v, such that C c predicts x as well as it can.

A predictor-based subspace method (Chiuso, 2007) gives the start, and damped Gauss-Newton steps
minimize the prediction error (Ljung, *System Identification*). Both are consistent in closed loop.
"""

from dataclasses import replace

import numpy as np

from mnlqr_cli.fitting.lags import Delays, Lags, Scoring
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.series import Series, recursion
from mnlqr_cli.model.linalg import Array, spectral_radius

SLOWEST = 0.998  # the largest pole of a filter
STEPS = 20
ENOUGH = 0.5  # a step that gains less log likelihood than this is the last


def subspace_states(series: Series, lags: Lags, delays: Delays, depth: int) -> Array:
    """For the scored rows, the sums of the past that tell most of the future, best first."""
    coefficients, errors, past = lags.predictor(delays, depth)
    n, size = lags.n, coefficients[0].size
    # What the past adds to each later prediction, with the inputs until then left at zero.
    reach = np.zeros((depth + 1, n, size))
    for ahead in range(depth + 1):
        reach[ahead, :, : size - ahead * (n + lags.m)] = coefficients[:, ahead:].reshape(n, -1)
    floor = np.diag(lags.scoring.floor * lags.scoring.count)
    reach = np.linalg.solve(np.linalg.cholesky(errors @ errors.T + floor), reach).reshape(-1, size)
    left, values, _ = np.linalg.svd(reach @ past, full_matrices=False)
    combinations = left.T @ reach / np.maximum(values, 1e-12 * values[0])[:, None]
    v, rows = series.signals(delays), lags.scoring.rows
    history = series.history(v, rows, depth)
    return np.asarray(history @ combinations[:32].T * np.sqrt(len(rows)))


def start_from(states: Array, series: Series, scoring: Scoring, delays: Delays) -> Memory | None:
    """The filter that comes nearest to these states, of which row t is the c of step t + 1."""
    n, k, rows = series.x.shape[1], states.shape[1], scoring.rows
    later = np.flatnonzero((np.diff(rows) == 1) & (series.age[rows[1:]] > 0)) + 1
    if len(later) < 3 * (k + n + len(delays)):
        return None
    before = np.hstack([states[later - 1], series.signals(delays)[rows[later]]])
    FG = _least_squares(before, states[later], scoring.roots[later])
    F = _stable(FG[:, :k])
    return Memory(
        n, delays, F, FG[:, k:], _least_squares(states, series.x_next[rows], scoring.roots)
    )


def grown(memory: Memory, pole: float) -> Memory:
    """With one more state, which follows the prediction errors and as yet changes nothing."""
    assert memory.C is not None
    F, G = np.pad(memory.F, (0, 1)), np.pad(memory.G, ((0, 1), (0, 0)))
    F[-1], G[-1, : memory.n] = np.append(-memory.C.sum(axis=0), pole), 1.0
    return replace(memory, F=F, G=G, C=np.pad(memory.C, ((0, 0), (0, 1))))


def shrunk(memory: Memory) -> Memory:
    """Without the state that matters least to the predictions. Its states must be `normalized`."""
    assert memory.C is not None
    seen, power = memory.C.T @ memory.C, memory.F
    for _ in range(12):  # the observability Gramian, by doubling
        seen, power = seen + power.T @ seen @ power, power @ power
    kept = np.linalg.eigh(seen).eigenvectors[:, 1:]
    F = kept.T @ memory.F @ kept
    return replace(memory, F=_stable(F), G=kept.T @ memory.G, C=memory.C @ kept)


class Predictor:
    """A filter with the best C for it, and its errors."""

    def __init__(self, memory: Memory, series: Series, scoring: Scoring) -> None:
        self._series, self._scoring = series, scoring
        self._v, rows = series.signals(memory.delays), scoring.rows
        self._c = memory.states(series, self._v)
        self._c_next = self._c[rows] @ memory.F.T + self._v[rows] @ memory.G.T
        C = _least_squares(self._c_next, series.x_next[rows], scoring.roots)
        self.memory = replace(memory, C=C)
        self._errors = _centred(series.x_next[rows] - self._c_next @ C.T, scoring.roots)
        self._squares = self._errors.T @ self._errors
        self.loss = float(scoring.loss(self._squares))

    def improved(self, steps: int = STEPS) -> "Predictor":
        best, damping = self, 1e-6
        for _ in range(steps):
            last, (normal, side) = best, best._normal_equations()
            scale = np.sqrt(np.diag(normal) + 1e-300)
            values, vectors = np.linalg.eigh(normal / np.outer(scale, scale))
            projected = vectors.T @ (side / scale)
            while best is last and damping < 10:
                trial = best._moved(vectors @ (projected / (values.clip(min=0) + damping)) / scale)
                if trial is not None and trial.loss < best.loss:
                    best, damping = trial, max(damping / 30, 1e-10)
                else:
                    damping *= 20
            if last.loss - best.loss < 2 * ENOUGH:
                break
        return best

    def _normal_equations(self) -> tuple[Array, Array]:
        """In the changes of G, of L for F + LC, and of C. Those reach every model nearby."""
        memory, scoring, series = self.memory, self._scoring, self._series
        assert memory.C is not None
        n, count = memory.n, scoring.count
        covariance = self._squares / count + np.diag(scoring.floor)
        white = np.linalg.inv(np.linalg.cholesky(covariance))
        # The errors take the place of Cc, which they determine with x: that conditions it better.
        signals = np.hstack([self._v, series.x - self._c @ memory.C.T])
        drive = (white @ memory.C)[None, :, None, :] * signals[:, None, :, None]
        slopes = recursion(memory.F.T, drive, series.age == 0)[scoring.rows].reshape(count, n, -1)
        of_C = (white[None, :, :, None] * self._c_next[:, None, None, :]).reshape(count, n, -1)
        jacobian = _centred(
            np.concatenate([slopes, of_C], axis=-1).reshape(count, -1), scoring.roots
        )
        jacobian = jacobian.reshape(count * n, -1)
        return jacobian.T @ jacobian, jacobian.T @ (self._errors @ white.T).ravel()

    def _moved(self, step: Array) -> "Predictor | None":
        memory, (k, d) = self.memory, self.memory.G.shape
        assert memory.C is not None
        G, L = np.split(step[: k * (d + memory.n)].reshape(-1, k).T, [d], axis=1)
        F, G = memory.F - L @ memory.C, memory.G + G + np.pad(L, ((0, 0), (0, d - memory.n)))
        if not spectral_radius(F) < SLOWEST:
            return None
        return Predictor(replace(memory, F=F, G=G), self._series, self._scoring)

    def normalized(self) -> Memory:
        """In coordinates in which the states are uncorrelated, and of size 1."""
        memory, c = self.memory, self._c[self._scoring.rows]
        assert memory.C is not None
        covariance = np.atleast_2d(np.cov(c.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-12 * np.diag(covariance) + 1e-200))
        F, G = np.linalg.solve(root, memory.F @ root), np.linalg.solve(root, memory.G)
        return replace(memory, F=F, G=G, C=memory.C @ root)


def _stable(F: Array) -> Array:
    return F * min(1.0, 0.995 / max(float(spectral_radius(F)), 1e-9))


def _centred(values: Array, roots: Array) -> Array:
    """Weighted, and less the weighted mean: every model here has an offset."""
    weights = roots**2
    return np.asarray((values - weights @ values / weights.sum()) * roots[:, None])


def _least_squares(regressors: Array, targets: Array, roots: Array) -> Array:
    X = _centred(regressors, roots)
    sums = X.T @ X
    ridge = np.diag(1e-13 * np.diag(sums) + 1e-200)
    return np.linalg.solve(sums + ridge, X.T @ _centred(targets, roots)).T
