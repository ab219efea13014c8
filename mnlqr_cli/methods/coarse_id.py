"""Coarse-ID control with a static gain, after Dean, Mania, Matni, Recht and Tu (2020).

Least squares gives Â and B̂. A parametric bootstrap bounds their errors in the spectral norm. The
gain is then designed for all plants within those bounds: core/riccati/robust.py has the program.

Their bootstrap simulates new rollouts under white inputs. Ours keeps the logged states and inputs,
and draws new Gaussian residuals for them. So it also holds for data under feedback, and it needs
only sums.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    cholesky,
    inverse,
    of_eigenvalues,
    spectral_norm,
)
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.riccati.availability import require_sdp_solver
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State, Status, accept
from mnlqr_cli.methods.ce import CertaintyEquivalence

if TYPE_CHECKING:
    from mnlqr_cli.core.riccati.robust import RobustProgram

MAX_RESAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class CoarseIdentification(CertaintyEquivalence):
    """The method `coarse_id`. It logs its two bounds as the columns `bound_A` and `bound_B`."""

    confidence: float  # that each bound holds
    resamples: int
    scale: float  # of both bounds
    gamma: float  # the bound on the loop gain through the errors

    metrics: ClassVar[tuple[str, ...]] = ("bound_A", "bound_B")
    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for key in ("confidence", "gamma"):
            if not 0 < getattr(self, key) < 1:
                raise InputError(f"method.{key} must be above 0 and below 1")
        if not 2 <= self.resamples <= MAX_RESAMPLES:
            raise InputError(f"method.resamples must be from 2 to {MAX_RESAMPLES:,}")
        if not 0 <= self.scale < np.inf:
            raise InputError("method.scale must be a finite number, 0 or more")
        require_sdp_solver("coarse_id", instead="leave this method out")

    @property
    def is_thread_safe(self) -> bool:
        return False  # All seeds share its program.

    def start(self) -> State:
        n = self.problem.cost.n
        bounds = {name: np.array(np.inf) for name in self.metrics}
        return super().start() | {"xx": np.zeros((n, n)), "count": np.array(0)} | bounds

    def update(self, state: State, batch: Batch) -> State:
        if not batch.is_new:
            return state
        new = {key: state[key] + sums for key, sums in batch.linear_moments()._asdict().items()}
        new["count"] = state["count"] + batch.count
        F = self.estimated_dynamics(new)
        freedom = int(new["count"][0]) - F.shape[-1]
        has_model = all_finite(F) & (freedom > 0)

        bounds = np.full((len(F), 2), np.inf)
        K = np.full(state["gain"].shape, np.nan)
        for seed, rng in enumerate(batch.generators()):
            if has_model[seed]:
                W = (new["xx"][seed] - F[seed] @ new["xz"][seed].T) / freedom
                bounds[seed] = self._bounds(W, new["zz"][seed], rng)
                K[seed] = self._program.gain(F[seed], *bounds[seed])
        failure = np.where(has_model, Status.NO_SOLUTION, Status.HELD)
        new |= {"bound_A": bounds[:, 0], "bound_B": bounds[:, 1]}
        return new | accept(state, K, np.where(all_finite(K), Status.OK, failure))

    def _bounds(self, W: Array, zz: Array, rng: np.random.Generator) -> Array:
        """Return ε_A and ε_B. Under residuals of the covariance W, a refit errs by W ⊗ zz⁻¹."""
        n, d = len(W), len(zz)
        left = of_eigenvalues(lambda values: np.sqrt(values.clip(min=0)), W[None])
        errors = left @ rng.normal(size=(self.resamples, n, d)) @ inverse(cholesky(zz[None]))
        norms = [spectral_norm(errors[..., :n]), spectral_norm(errors[..., n:])]
        return np.asarray(self.scale * np.quantile(norms, self.confidence, axis=1))

    @cached_property
    def _program(self) -> "RobustProgram":
        from mnlqr_cli.core.riccati.robust import RobustProgram

        return RobustProgram(self.problem.cost, self.gamma)
