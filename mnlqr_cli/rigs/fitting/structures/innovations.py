"""The innovations form: a Kalman filter c₊ = F c + G v, such that C c predicts x as well as it can.

A predictor-based subspace method (Chiuso, 2007) gives the start, and damped Gauss-Newton steps
minimize the prediction error (Ljung, *System Identification*). Both are consistent in closed loop.
"""

from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, of_eigenvalues, spectral_radius
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.log.series import Series, recursion
from mnlqr_cli.rigs.fitting.structures.arx import ArxModels, Likelihood
from mnlqr_cli.rigs.fitting.structures.structure import Delays, Structure

SLOWEST = 0.998  # the largest pole of a filter: a slower one would never forget its start
SLOWEST_START = 0.995  # leaves a start room to move
STEPS = 20  # at most; a good start takes about five
ENOUGH = 1.0  # for each logged state: a step that lowers the loss by less is the last
PATIENCE = 8  # steps at the present pace, within which a goal must be in reach
LARGE = 300  # unknowns, from which a step is found in single precision; the loss never is
FIRST_DAMPING, MIN_DAMPING, MAX_DAMPING = 1e-6, 1e-10, 10.0  # of the normal equations' diagonal
LOOSEN = 30  # divides the damping after a step that succeeds
TIGHTEN = 20  # multiplies it after a step that fails
# A smaller share of a matrix's largest eigenvalue or singular value is raised to this.
ROUNDING = 1e-12
BREAKDOWN = 1e-9  # a shorter new vector of Arnoldi's method is only rounding
DOUBLINGS = 13  # of a Gramian's sum: 2¹³ steps are enough for the slowest pole


def subspace_starts(
    series: Series, arx: ArxModels, delays: Delays, lags: int, most: int
) -> list[Structure]:
    """Return filters of the orders 1 to `most`, from an ARX model. A short log gives fewer."""
    coefficients, errors, past = arx.predictor(delays, lags)
    n, _, d = coefficients.shape
    size = coefficients[0].size
    rows = arx.likelihood.rows

    # What the past adds to each later prediction. Its leading singular vectors are the states.
    future = np.zeros((lags + 1, n, size))
    for ahead in range(lags + 1):
        future[ahead, :, : size - ahead * d] = coefficients[:, ahead:].reshape(n, -1)
    root = np.linalg.cholesky(arx.likelihood.covariance(errors @ errors.T))
    future = np.linalg.solve(root, future).reshape(-1, size)
    left, values, _ = np.linalg.svd(future @ past, full_matrices=False)
    values = np.maximum(values, ROUNDING * values[0] + 1e-300)
    combinations = (left.T @ future / values[:, None])[:most]
    v = series.acting(delays)
    states = series.history(v, rows, lags) @ combinations.T  # Row t holds the c of step t + 1.

    later = np.flatnonzero((np.diff(rows) == 1) & (series.age[rows[1:]] > 0)) + 1
    starts = []
    for order in range(1, min(states.shape[1], len(later) // 3 - d) + 1):
        before = np.hstack([states[later - 1, :order], v[rows[later]]])
        FG = least_squares(before, states[later, :order], arx.likelihood.weights[later]).F
        starts.append(Structure(n, delays, _stable(FG[:, :order]), FG[:, order:]))
    return starts


def grown(structure: Structure, pole: float) -> Structure:
    """Return the filter with one more state, which follows the prediction errors and is unused."""
    assert structure.C is not None
    F = np.pad(structure.F, (0, 1))
    G = np.pad(structure.G, ((0, 1), (0, 0)))
    F[-1] = np.append(-structure.C.sum(axis=0), pole)
    G[-1, : structure.n] = 1.0
    return replace(structure, F=F, G=G, C=None)


def shrunk(predictor: "Predictor") -> Structure:
    """Return the filter without the combination of states that matters least to the predictions."""
    F = predictor.structure.F
    G = predictor.structure.G
    C = predictor.white @ predictor.C
    root = _root(np.atleast_2d(np.cov(predictor.z[:, G.shape[1] :].T)))
    kept = np.linalg.eigh(root.T @ _gramian(F.T, C.T) @ root).eigenvectors[:, 1:]
    into = kept.T @ np.linalg.pinv(root)
    back = root @ kept
    return replace(predictor.structure, F=_stable(into @ F @ back), G=into @ G, C=None)


def simulating(structure: Structure) -> Structure:
    """Return the filter that is fed its own predictions in place of x."""
    assert structure.C is not None
    F = structure.F + structure.G[:, : structure.n] @ structure.C
    G = structure.G.copy()
    G[:, : structure.n] = 0
    return replace(structure, F=_stable(F), G=G, noise_poles=np.zeros(structure.n))


class Predictor:
    """A filter, with the best C for it."""

    def __init__(self, structure: Structure, series: Series, likelihood: Likelihood) -> None:
        self._series = series
        self._likelihood = likelihood
        structure = _input_normal(structure)
        rows = likelihood.rows
        self.z = structure.regressors(series)
        c_next = self.z[rows] @ np.hstack([structure.G, structure.F]).T
        fitted = least_squares(c_next, series.x_next[rows], likelihood.weights)

        self.C = fitted.F
        self.errors = fitted.residuals
        self.structure = replace(structure, C=self.C)
        self._squares = (self.errors.T * likelihood.weights) @ self.errors
        self.loss = float(likelihood.loss(self._squares))

    @property
    def white(self) -> Array:
        """The matrix that whitens the prediction errors."""
        return np.linalg.inv(_root(self._likelihood.covariance(self._squares)))

    def improved(self, steps: int = STEPS, goal: float = np.inf) -> "Predictor":
        """Return a filter with a lower loss, by Levenberg and Marquardt's method.

        SciPy's version would need the whole Jacobian. The search gives up once the loss, at its
        present pace, would not get down to `goal`.
        """
        best, damping = self, FIRST_DAMPING
        for _ in range(steps):
            last = best
            normal, side, signals = best._normal_equations()
            scale = np.diag(np.diag(normal) + 1e-9 * np.diag(normal).max() + 1e-300)
            while best is last and damping < MAX_DAMPING:
                step = np.linalg.solve(normal + damping * scale, side)
                trial = best._moved(step.reshape(len(signals), -1).T @ signals)
                if trial is not None and trial.loss < best.loss:
                    best = trial
                    damping = max(damping / LOOSEN, MIN_DAMPING)
                else:
                    damping *= TIGHTEN
            pace = last.loss - best.loss
            if pace < ENOUGH * len(self.C) or best.loss - PATIENCE * pace > goal:
                break
        return best

    def _normal_equations(self) -> tuple[Array, Array, Array]:
        """Return the matrix and the right side of the equations for Δ, and T.

        T whitens z, and [G F] changes by Δ·T. C can stay fixed, since that still reaches every
        filter.

        The change of a prediction is Σₜ C Fᵗ Δ T z(−t). The matrices C Fᵗ span few dimensions, so
        each signal is filtered once for each of those, and not once for each entry of C.
        """
        rows = self._likelihood.rows
        weights = self._likelihood.weights
        starts = self._series.age == 0
        white = self.white
        unused = self.structure.fixed
        T = np.linalg.inv(_root(np.cov(self.z[rows, unused:].T)))
        T = np.pad(T, ((0, 0), (unused, 0)))
        basis, H = _krylov(white @ self.C, self.structure.F)

        precision = np.float32 if len(T) * len(H) > LARGE else np.float64
        drive = np.zeros((len(self.z), len(T), len(H)), precision)
        drive[..., 0] = self.z @ T.T
        drive[starts] = drive[starts] @ np.linalg.inv(np.eye(len(H)) - H).T  # from rest
        filtered = recursion(H.astype(precision), drive, starts)[rows].reshape(len(rows), -1)
        filtered -= (weights / weights.sum()).astype(precision) @ filtered
        filtered *= np.sqrt(weights).astype(precision)[:, None]

        sums = (filtered.T @ filtered).reshape(len(T), len(H), len(T), len(H))
        products = np.einsum("lia,Lib->lLab", basis, basis)
        normal = np.tensordot(sums, products, ([1, 3], [0, 1])).swapaxes(1, 2)
        errors = self.errors @ white.T * np.sqrt(weights)[:, None]
        side = np.tensordot(
            (filtered.T @ errors.astype(precision)).reshape(len(T), len(H), -1), basis, 2
        ).ravel()
        return normal.reshape(len(side), -1), side, T

    def _moved(self, change: Array) -> "Predictor | None":
        """Return the predictor with [G F] changed by that much, or None if it is then too slow."""
        G, F = np.split(change, [self.structure.G.shape[1]], axis=1)
        moved = replace(self.structure, F=self.structure.F + F, G=self.structure.G + G)
        if not spectral_radius(moved.F) < SLOWEST:
            return None
        return Predictor(moved, self._series, self._likelihood)


def _krylov(C: Array, F: Array) -> tuple[Array, Array]:
    """Return matrices Mₗ and an H with C Fᵗ = Σₗ (Hᵗ)ₗ₀ Mₗ, by Arnoldi's method."""
    size = np.linalg.norm(C) + 1e-300
    basis = (C / size).reshape(1, -1)
    while len(basis) < len(F):
        new = (basis[-1].reshape(C.shape) @ F).ravel()
        for _ in range(2):
            new = new - basis.T @ (basis @ new)
        if np.linalg.norm(new) < BREAKDOWN:
            break
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    matrices = basis.reshape(-1, *C.shape)
    return size * matrices, basis @ (matrices @ F).reshape(basis.shape).T


def _input_normal(structure: Structure) -> Structure:
    """Return the filter in coordinates in which white noise gives c the covariance I.

    Then ‖F‖ ≤ 1.
    """
    root = _root(_gramian(structure.F, structure.G))
    F = np.linalg.solve(root, structure.F @ root)
    G = np.linalg.solve(root, structure.G)
    return replace(structure, F=F, G=G)


def _gramian(F: Array, G: Array) -> Array:
    """Return Σₜ Fᵗ G Gᵀ Fᵗᵀ. Unlike a direct solver, doubling keeps it positive definite."""
    X = G @ G.T + ROUNDING * (G**2).sum() * np.eye(len(F))
    for _ in range(DOUBLINGS):
        X = X + F @ X @ F.T
        F = F @ F
    return X


def _root(M: Array) -> Array:
    """Return an invertible L with L Lᵀ = M, but for directions in which M is all but singular."""
    sizes = np.sqrt(np.abs(np.diag(M))) + 1e-150
    unit = M / np.outer(sizes, sizes)
    return sizes[:, None] * of_eigenvalues(lambda values: np.sqrt(values.clip(min=ROUNDING)), unit)


def _stable(F: Array) -> Array:
    """Return F, shrunk if a pole lies beyond `SLOWEST_START`."""
    return F * min(1.0, SLOWEST_START / max(float(spectral_radius(F)), 1e-9))
