"""Policy gradient, with the gradient from the paper's Algorithm 2."""

from dataclasses import dataclass
from typing import ClassVar

from mnlqr_cli.core.algebra.linalg import Array, solve
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, check_choice


@dataclass(frozen=True, eq=False)
class PolicyGradient(Learner):
    """The method `pg`. Its state is the gain alone."""

    step: str  # ∇J Σ⁻¹ is `natural`, ∇J Σ is as `printed` in the paper, and ∇J is `plain`

    can_observe: ClassVar[bool] = False
    _ignores_discount: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("step", self.step, ("natural", "printed", "plain"))
        reason = _why_unusable(self.problem.data)
        if reason:
            raise InputError(f"pg cannot use this data: {reason}")

    def update(self, state: State, batch: Batch) -> State:
        gradient, Sigma = self.estimate(batch)
        if self.step == "natural":
            gradient = solve(Sigma, gradient.mT).mT
        elif self.step == "printed":
            gradient = gradient @ Sigma
        return {"gain": state["gain"] - self.problem.tuning.eta * gradient}

    def estimate(self, batch: Batch) -> tuple[Array, Array]:
        """Return the estimates of ∇J(K) and of Σ_K."""
        data = self.problem.data
        costs = batch.rollout_costs()
        assert data is not None
        factor = self.problem.K0.size / (data.M * data.r_U**2)
        return factor * costs.cost_times_perturbation, costs.states / data.M


def _why_unusable(data: DataSettings | None) -> str | None:
    """Return why `pg` cannot learn from such data, or None if it can."""
    if data is None:
        return "it needs rollouts with perturbed gains, which only the simulator gives"
    if not data.on_policy:
        return "it needs rollouts under its own gain, not off-policy ones; use data=perturbed"
    if data.carries_states:
        return "each rollout must start afresh to measure the gain's cost; use data=perturbed"
    if data.r_U == 0:
        return "with data.r_U=0 no perturbation shows the gradient; use data=perturbed"
    if data.exploration:
        return "exploration would enter the cost that it differentiates; set data.exploration=null"
    if data.r_nu > 0:
        return "exploration noise would enter the cost that it differentiates; set data.r_nu=0"
    if data.r_x == 0:
        return "with data.r_x=0 every rollout starts at rest; set data.r_x above 0"
    return None
