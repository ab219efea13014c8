"""Thompson sampling: in each epoch, the Riccati gain of one plant drawn from the posterior.

After Ouyang, Gagrani and Jain (2017), and Abeille and Lazaric (2017). With Z = λI + Σ zzᵀ, the
posterior of F = [A, B] has the mean F̂ = (Σ x₊zᵀ) Z⁻¹ and the covariance W ⊗ Z⁻¹. A plant that no
gain stabilizes is drawn again. The draws are all the exploration that there is.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    cholesky,
    inverse,
    least_squares,
    of_eigenvalues,
    solve,
)
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.riccati.doubling import riccati_gains
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, Status, accept

MAX_DRAWS = 10  # almost every plant can be stabilized, so more would not help


@dataclass(frozen=True, eq=False)
class ThompsonSampling(Learner):
    """The method `thompson`."""

    prior: float  # λ
    spread: float  # of the draws, in standard deviations of the posterior

    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 < self.prior < np.inf:
            raise InputError("method.prior must be a finite number above 0")
        if not 0 <= self.spread < np.inf:
            raise InputError("method.spread must be a finite number, 0 or more")

    def start(self) -> State:
        m, n = self.problem.K0.shape
        return {
            "gain": self.problem.K0,
            "exploration": np.zeros((m, m)),
            "zz": self.prior * np.eye(n + m),
            "xz": np.zeros((n, n + m)),
            "xx": np.zeros((n, n)),
            "count": np.array(0),
        }

    def estimated_dynamics(self, state: State) -> Array:
        return least_squares(state["zz"], state["xz"])

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        sums = {key: state[key] + new for key, new in batch.linear_moments()._asdict().items()}
        sums["count"] = state["count"] + batch.count
        seeds, n, d = sums["xz"].shape
        if sums["count"][0] <= d:  # There are no residuals yet.
            return sums | {"status": np.full(seeds, Status.HELD)}

        F = solve(sums["zz"], sums["xz"].mT).mT
        W = (sums["xx"] - F @ sums["xz"].mT) / (sums["count"][0] - d)
        left = self.spread * of_eigenvalues(lambda values: np.sqrt(values.clip(min=0)), W)
        right = inverse(cholesky(sums["zz"]))

        K = np.full(state["gain"].shape, np.nan)
        generators = batch.generators()
        for _ in range(MAX_DRAWS):
            some = np.flatnonzero(~all_finite(K) & all_finite(F))
            if len(some):
                normal = np.stack([generators[seed].normal(size=(n, d)) for seed in some])
                plants = F[some] + left[some] @ normal @ right[some]
                K[some] = riccati_gains(plants, self.problem.cost)
        return sums | accept(state, K, np.where(all_finite(K), Status.OK, Status.NO_SOLUTION))
