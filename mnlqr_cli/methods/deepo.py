"""DeePO: data-enabled policy optimization, after Zhao, Dörfler, Chiuso and You (2025).

With the sample covariances Φ = [X₀; U₀] = mean zzᵀ and X₁ = mean x₊zᵀ, a gain is written as
[I; K] = ΦV. Its closed loop on the data is X₁V, with the value P and the covariance Σ. A step is

    V ← V − η Π ∇J,    ∇J = 2 (ΦHΦ + X₁ᵀPX₁) V Σ,    K = U₀V,

where Π projects onto the null space of X₀, which keeps X₀V = I.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, choose, least_squares
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, Status

MAX_STEPS = 1_000_000  # for one batch, which cannot be saved halfway


@dataclass(frozen=True, eq=False)
class DataEnabledPolicyOptimization(Learner):
    """The method `deepo`. It takes gradient steps on the closed loop that the data describe."""

    eta: float  # the step size
    steps: int  # of the gradient, for each batch
    taper: bool = False  # whether the kth batch gets only steps / k: it changes the model less

    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not 0 < self.eta < np.inf:
            raise InputError("method.eta must be a finite number above 0")
        if not 1 <= self.steps <= MAX_STEPS:
            raise InputError(f"method.steps must be from 1 to {MAX_STEPS:,}")

    def start(self) -> State:
        m, n = self.problem.K0.shape
        sums = {"zz": np.zeros((n + m, n + m)), "xz": np.zeros((n, n + m))}
        return sums | {"gain": self.problem.K0, "count": np.array(0)}

    def estimated_dynamics(self, state: State) -> Array:
        return least_squares(state["zz"], state["xz"])

    def update(self, state: State, batch: Batch) -> State:
        n = self.problem.cost.n
        zz = state["zz"]
        xz = state["xz"]
        count = state["count"]
        if batch.is_new:
            new = batch.linear_moments()
            zz, xz, count = zz + new.zz, xz + new.xz, count + batch.count
        X0, U0 = np.split(zz / count[:, None, None], [n], axis=1)
        # In terms of K, the step is one of size η U₀ΠU₀ᵀ on the cost of the model X₁Φ⁻¹.
        null = np.linalg.qr(choose(all_finite(X0), X0, 0.0).mT, mode="complete").Q[..., n:]
        metric = (U0 @ null) @ (U0 @ null).mT
        F = least_squares(zz, xz)

        K = state["gain"]
        has_moved = np.zeros(len(F), bool)
        steps = math.ceil(self.steps * batch.count / count[0]) if self.taper else self.steps
        for _ in range(steps):
            gradient, is_stable = self._gradient(F, K)
            # A step out of the set where the cost is defined ends the method: η is too large.
            K = choose(is_stable, K - self.eta * metric @ gradient, choose(has_moved, np.nan, K))
            has_moved |= is_stable
            if not is_stable.any():
                break
        K = choose(has_moved & ~self._gradient(F, K)[1], np.nan, K)  # So does the last step.
        status = np.where(has_moved, Status.OK, Status.HELD)
        return {"zz": zz, "xz": xz, "count": count, "gain": K, "status": status}

    def _gradient(self, F: Array, K: Array) -> tuple[Array, Array]:
        """Return ∂J/∂K, and for each seed whether it exists.

        It does if K stabilizes the data's closed loop.
        """
        H = self.problem.cost.H
        n, d = F.shape[1:]
        loops = Loops(Plants(F[:, None], np.zeros((0, d)), np.eye(d), None), K[:, None])
        Theta = H + loops.next_value(loops.value(loops.stage(H)))
        gradient = 2 * Theta[..., n:, :] @ loops.inputs @ loops.covariance(np.eye(n))
        return gradient[:, 0], loops.stable[:, 0] & all_finite(gradient[:, 0])
