"""Other models that the log allows, and how far its errors depart from independence."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.fitting.equilibrium import Affine, affine
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.regress import Weighted
from mnlqr_cli.fitting.series import Series
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array, of_eigenvalues
from mnlqr_cli.model.loops import Loops
from mnlqr_cli.model.plants import Plants
from mnlqr_cli.model.svec import svec_size

DRAWS = 40
ALLOWED = 0.1  # the share of a rival's draws that may be unstable
BLOCKS = 16


class Rival(NamedTuple):
    plants: Plants  # draws of its mean dynamics
    reason: str  # what to say if a controller fails on it

    def holds(self, controller: Controller) -> bool:
        frame, K = self.plants.frame.under(controller)
        return bool(1 - Loops(replace(self.plants, frame=frame), K[None]).stable.mean() <= ALLOWED)


def rival_with(memory: Memory, series: Series, weighted: Weighted, what: str) -> Rival:
    z, rows = memory.regressors(series), series.past >= memory.needed
    fitted = affine(z[rows], series.x_next[rows], weighted.weights[rows])
    reason = (
        f"The residuals do not rule out a model with {what}, and the loop may be unstable on it. "
        "Friction or saturation can look like that too. Record with random exploration at every "
        "step, near the operating point, and log more of the state if you can."
    )
    return Rival(_draws(fitted, memory), reason)


def late_reading(series: Series, weighted: Weighted) -> Rival | None:
    """The model in which each input stands one row late, if the data speak for that.

    Under feedback, the next row's input always tells something of x₊. But only in such a log do
    the input's own row and the rest of the past then tell next to nothing.
    """
    n, m = series.x.shape[1], series.u.shape[1]
    rows = weighted.rows[weighted.rows < len(series) - 1]
    rows = rows[series.age[rows + 1] > 0]
    if len(rows) < 5 * (weighted.z.shape[1] + m):
        return None
    x, x_next, weights = weighted.z[rows, :n], weighted.x_next[rows], weighted.weights[rows]
    own, following = weighted.z[rows, n:], series.u[rows + 1]
    choices = [own, following], [own], [following]
    fits = [affine(np.hstack([x, *columns]), x_next, weights) for columns in choices]
    floor = np.diag(1e-6 * (fits[1].errors ** 2).sum(axis=0) + 1e-20 * weights @ x_next**2)
    both, without_next, without_own = (
        len(rows) * np.linalg.slogdet(fit.errors.T @ fit.errors + floor)[1] for fit in fits
    )
    chance = chdtri(n * own.shape[1], 1e-4)
    if without_next - both < 10 * chance or without_own - both > chance + 0.002 * len(rows):
        return None
    reason = (
        "Each state follows from the input in its own row, and not from the one before. If an "
        "input stands beside the state that it produced, read the log so with --delay -1. If it "
        "is feedback from that state, record again with stronger exploration."
    )
    return Rival(_draws(fits[2], Memory.of_lags(n, (0,) * m)), reason)


def drift(weighted: Weighted) -> float:
    """How many times wider than its standard errors the fit scatters over stretches of the log.

    That is 1 if the model holds. Friction, saturation and a plant that changes all raise it.
    """
    rows, F = weighted.rows, weighted.regression.mean[0]
    z, weights = weighted.z[rows] @ weighted.white.T, weighted.weights[rows, None]
    if len(z) < 4 * BLOCKS * len(F.T):
        return 1.0
    errors = (weighted.x_next[rows] - z @ F.T) * weights
    if not (errors**2).sum(axis=0).min() > 1e-22 * ((weights * weighted.x_next[rows]) ** 2).sum():
        return 1.0
    parts = zip(np.array_split(z, BLOCKS), np.array_split(errors, BLOCKS), strict=True)
    scores = np.array([part.T @ error for part, error in parts])
    ratios = (scores**2).sum(axis=0) / ((z**2).T @ errors**2) * BLOCKS / (BLOCKS - 1)
    by_chance = chdtri(BLOCKS - 1, 1e-3 / ratios.size) / (BLOCKS - 1)
    return float(np.sqrt(ratios.max() / 1.5)) if ratios.max() > by_chance else 1.0


def _draws(fitted: Affine, memory: Memory) -> Plants:
    (n, d), errors = fitted.F.shape, fitted.errors
    covariance = errors.T @ errors / max(len(errors) - d - 1, 1)
    normal = np.random.default_rng(0).normal(size=(DRAWS // 2, n, d))
    changes: Array = (
        of_eigenvalues(lambda v: np.sqrt(v.clip(min=0)), covariance) @ normal @ fitted.root.T
    )
    F = fitted.F + np.concatenate([changes, -changes])
    noise = np.zeros((1, 1, svec_size(n), 1))  # none
    return Plants(memory.frame(np.ones(d)), F[None], noise, np.ones((1, DRAWS)))
