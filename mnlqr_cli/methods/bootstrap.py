"""Bootstrapped multiplicative noise, after Gravell and Summers (2020).

The least-squares model replays the logged inputs many times, under resampled residuals, and each
replay is fitted anew. The scatter of those A and B is then taken for multiplicative noise on the
model, and the gain is optimal for that. Where no gain stabilizes so much noise, bisection finds
the most that one does.

Every update replays all transitions so far, so a run's time grows with the square of its length.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, diagonal, solve
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.modes import as_coefficients
from mnlqr_cli.core.riccati.feedback import gains_of_models
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State, Status, accept
from mnlqr_cli.methods.ce import CertaintyEquivalence
from mnlqr_cli.methods.parts.waiting import MISSING, Missing

BISECTIONS = 7  # to within 0.01, as in their code
MANY_REPLAYS = 1e10  # of a transition, which take about ten minutes on a small plant
ROUNDING = 1e-13  # a signal that differs from the others by less than this share tells nothing
FLOATS_AT_ONCE = 500_000  # of replayed signals, which bounds the memory
MAX_RESAMPLES = 10_000  # All replays are held in memory at once.


@dataclass(frozen=True, eq=False)
class BootstrappedNoise(CertaintyEquivalence):
    """The method `bootstrap`. Its state keeps every transition, as a row (z, x₊)."""

    scale: float  # their γ: the noise's variances are this many times the bootstrap's
    resamples: int

    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 <= self.scale < np.inf:
            raise InputError("method.scale must be a finite number, 0 or more")
        if not 2 <= self.resamples <= MAX_RESAMPLES:
            raise InputError(f"method.resamples must be from 2 to {MAX_RESAMPLES:,}")

    def start(self) -> State:
        m, n = self.problem.K0.shape
        return super().start() | {"rows": np.zeros((0, 2 * n + m)), "count": np.array(0)}

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        sums = batch.linear_moments()
        rows = np.hstack([state["rows"], np.concatenate(batch.transitions(), axis=-1)])
        count = state["count"] + batch.count
        new = {
            "zz": state["zz"] + sums.zz,
            "xz": state["xz"] + sums.xz,
            "rows": rows,
            "count": count,
        }
        F = self.estimated_dynamics(new)
        n, d = F.shape[1:]

        covariance = np.array(list(map(self._scatter, F, rows, batch.generators())))
        # A checkpoint of release 0.4.0 has only the first 500 of its transitions.
        covariance *= rows.shape[1] / count[0]
        # The noise on A is independent of that on B.
        is_state = np.tile(np.arange(d) < n, n)
        covariance *= is_state == is_state[:, None]

        has_scatter = all_finite(covariance)
        noise = as_coefficients(choose(has_scatter, covariance, 0.0), n, d).mT
        K = self._gains(F, self.scale * noise)
        lacks = [~all_finite(F), ~has_scatter]
        missing = np.select(lacks, [Missing.DATA, Missing.REPLAYS], Missing.NOTHING)
        status = np.where(all_finite(K), Status.OK, Status.NO_SOLUTION)
        status = np.where(missing == Missing.NOTHING, status, Status.HELD)
        return new | accept(state, K, status) | {MISSING: missing}

    def _doubts_of_run(self, system_name: str, iterations: int, is_observer: bool) -> list[str]:
        data = self.problem.data
        assert data is not None
        updates = iterations if data.keeps_growing else 1
        if updates * data.samples(iterations) / 2 * self.resamples <= MANY_REPLAYS:
            return []
        return [
            "replays all data at every iteration, and will take ten minutes or far more for each "
            "seed: lower iterations or method.resamples."
        ]

    def _scatter(self, F: Array, rows: Array, rng: np.random.Generator) -> Array:
        """Return the covariance of vec F over the replays of one seed's rows.

        It is NaN if a replay overflows, or grows so much that it determines no model.
        """
        n, d = F.shape
        z, x_next = np.hsplit(rows, [d])
        residuals = x_next - z @ F.T
        goes_on = np.append(False, (z[1:, :n] == x_next[:-1]).all(axis=1))

        # Replays in open loop can grow far, so they are fitted by QR and not by sums of squares.
        triangle = np.zeros((self.resamples, d + n, d + n))
        last = np.zeros((self.resamples, n))
        at_once = max(1, FLOATS_AT_ONCE // (self.resamples * d))
        for first in range(0, len(rows), at_once):
            some = slice(first, first + at_once)
            drawn = rng.choice(residuals, (len(z[some]), self.resamples))
            replayed, last = _replay(F, z[some], drawn, goes_on[some], last)
            new = np.concatenate([replayed, drawn], axis=-1).swapaxes(0, 1)
            triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, new], axis=1), mode="r"))

        R = triangle[:, :d, :d]
        if not (np.abs(diagonal(R)) > ROUNDING * np.linalg.norm(R, axis=1)).all():
            return np.full((n * d, n * d), np.nan)
        errors = solve(R, triangle[:, :d, d:]).mT  # each replay's fit, less F
        return np.cov(errors.reshape(self.resamples, -1), rowvar=False)

    def _gains(self, F: Array, noise: Array) -> Array:
        """Return the optimal gains for that noise, or for as much of it as can be stabilized."""
        K = gains_of_models(F, self.problem.cost, noise)
        some = np.flatnonzero(~all_finite(K) & all_finite(F))
        if len(some):
            K[some] = gains_of_models(F[some], self.problem.cost)
            share = np.zeros(len(some))
            for step in 0.5 ** np.arange(1, BISECTIONS + 1):
                more = (share + step)[:, None, None] * noise[some]
                trial = gains_of_models(F[some], self.problem.cost, more)
                holds = all_finite(trial)
                K[some[holds]] = trial[holds]
                share = share + step * holds
        return K


def _replay(
    F: Array, z: Array, residuals: Array, goes_on: Array, last: Array
) -> tuple[Array, Array]:
    """Return z (T, R, d) of R replays of the logged inputs in open loop, and their last states.

    A row that `goes_on` starts where the replay of the row before has ended, and any other at its
    logged state. `last` (R, n) is where the replays stood before the first row.
    """
    n = len(F)
    times = np.arange(len(z))
    replayed = np.repeat(z[:, None], residuals.shape[1], axis=1)
    if goes_on[0]:
        replayed[0, :, :n] = last
    ends = np.empty(residuals.shape)
    # All rollouts take their first step together, then their second, and so on.
    steps = times - np.maximum.accumulate(np.where(goes_on, 0, times))
    by_step = np.split(np.argsort(steps, kind="stable"), np.cumsum(np.bincount(steps))[:-1])
    for step, rows in enumerate(by_step):
        if step:
            replayed[rows, :, :n] = ends[rows - 1]
        ends[rows] = replayed[rows] @ F.T + residuals[rows]
    return replayed, ends[-1]
