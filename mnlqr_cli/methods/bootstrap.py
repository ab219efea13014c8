"""Bootstrapped multiplicative noise, after Gravell and Summers (2020).

The least-squares model replays the logged inputs many times, under resampled residuals, and each
replay is fitted anew. The scatter of those A and B is then taken for multiplicative noise on the
model, and the gain is optimal for that. Where no gain stabilizes so much noise, bisection finds
the most that one does.
"""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, least_squares, solve_gram
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.estimation.modes import as_coefficients
from mnlqr_cli.core.riccati.feedback import gains_of_models
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State, Status, accept
from mnlqr_cli.methods.ce import CertaintyEquivalence

MOST_REPLAYED = 500  # transitions. With more, the bootstrap's limit W ⊗ Z⁻¹ takes its place.
BISECTIONS = 7  # to within 0.01, as in their code


@dataclass(frozen=True, eq=False)
class BootstrappedNoise(CertaintyEquivalence):
    scale: float  # their γ: the noise's variances are this many times the bootstrap's
    resamples: int

    def __post_init__(self) -> None:
        if not 0 <= self.scale < np.inf:
            raise InputError("method.scale must be a finite number, 0 or more")
        if not 2 <= self.resamples <= 10_000:
            raise InputError("method.resamples must be from 2 to 10,000")

    def start(self) -> State:
        m, n = self.problem.K0.shape
        rows = {"xx": np.zeros((n, n)), "rows": np.zeros((0, 2 * n + m)), "count": np.array(0)}
        return super().start() | rows

    def update(self, state: State, batch: Batch) -> State:
        new = {key: state[key] + sums for key, sums in batch.linear_moments()._asdict().items()}
        new["count"], F = state["count"] + batch.count, self.estimated_dynamics(new)
        (seeds, n, d), count = F.shape, int(new["count"][0])
        if count <= MOST_REPLAYED:
            new["rows"] = np.hstack([state["rows"], np.concatenate(batch.transitions(), axis=-1)])
            covariance = np.array(list(map(self._scatter, F, new["rows"], batch.generators())))
        else:
            W, spread = (new["xx"] - F @ new["xz"].mT) / count, solve_gram(new["zz"], np.eye(d))
            covariance = W[:, :, None, :, None] * spread[:, None, :, None, :]
        # The noise on A is independent of that on B.
        is_state = np.tile(np.arange(d) < n, n)
        covariance = covariance.reshape(seeds, n * d, n * d) * (is_state == is_state[:, None])
        noise = as_coefficients(choose(all_finite(covariance), covariance, 0.0), n, d).mT
        K = self._gains(F, self.scale * noise)
        failure = np.where(all_finite(F), Status.NO_SOLUTION, Status.HELD)
        return new | accept(state, K, np.where(all_finite(K), Status.OK, failure))

    def _scatter(self, F: Array, rows: Array, rng: np.random.Generator) -> Array:
        """The covariance of vec F over the replays of one seed's rows (z, x₊)."""
        n, d = F.shape
        z, x_next = np.hsplit(rows, [d])
        residuals = rng.choice(x_next - z @ F.T, (len(rows), self.resamples))
        replays, ends = np.repeat(z[:, None], self.resamples, axis=1), np.empty(residuals.shape)
        for time, replay in enumerate(replays):
            if time and np.array_equal(z[time, :n], x_next[time - 1]):  # The rollout goes on.
                replay[:, :n] = ends[time - 1]
            ends[time] = replay @ F.T + residuals[time]
        replays, ends = replays.swapaxes(0, 1), ends.swapaxes(0, 1)
        fits = least_squares(replays.mT @ replays, ends.mT @ replays)
        return np.cov(fits.reshape(self.resamples, -1), rowvar=False)

    def _gains(self, F: Array, noise: Array) -> Array:
        K = gains_of_models(F, self.problem.cost, noise)
        some = np.flatnonzero(~all_finite(K) & all_finite(F))
        if len(some):
            K[some], share = gains_of_models(F[some], self.problem.cost), np.zeros(len(some))
            for step in 0.5 ** np.arange(1, BISECTIONS + 1):
                more = (share + step)[:, None, None] * noise[some]
                holds = all_finite(trial := gains_of_models(F[some], self.problem.cost, more))
                K[some[holds]], share = trial[holds], share + step * holds
        return K
