"""Iterations on the true system, as a reference for methods that learn. Each update is one step.

With P the value of the gain K, Θ = H + 𝓔*(P) its Q-function, and Σ = Σₜ E[xxᵀ] from Σ₀ = I, the
cost J = tr P has the gradient

    ∇J = 2 G Σ,        G = Θ_ux + Θ_uu K.

A discount γ enters as γ𝓔 in the place of 𝓔.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, choose, eigh, inner, solve
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.data.batch import Batch
from mnlqr_cli.core.lyapunov.policy import (
    Value,
    augment,
    evaluate,
    greedy,
    policy_matrix,
    q_function,
    summed_over_time,
)
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import Learner, State, check_choice

SUFFICIENT = 0.1  # Armijo's rule: a step must save this share of what its slope promises
MAX_HALVINGS = 60  # of a step, after which it is below rounding


@dataclass(frozen=True, eq=False)
class ExactMethod(Learner):
    """A method that is given the system, and takes no notice of the data."""

    ignore_noise: bool  # whether its model is the mean dynamics alone

    needs_system: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.problem.system is None:
            raise InputError("the exact methods need the true system, which only a run has")

    def estimated_dynamics(self, state: State) -> Array:
        assert self.problem.system is not None
        return np.tile(self.problem.system.mean, (len(state["gain"]), 1, 1))

    def estimated_operator(self, state: State) -> Array:
        return np.tile(self._model, (len(state["gain"]), 1, 1))

    @cached_property
    def _model(self) -> Array:
        """The matrix of 𝓔."""
        system = self.problem.system
        assert system is not None
        return congruence(system.mean) if self.ignore_noise else system.operator

    @cached_property
    def _discounted(self) -> Array:
        return self.problem.cost.discount * self._model

    def _value(self, K: Array) -> Value:
        return evaluate(self._discounted, self.problem.cost, K)

    def _q_function(self, P: Array) -> Array:
        return q_function(self._discounted, self.problem.cost, P)

    def _has_finite_start(self) -> bool:
        with np.errstate(all="ignore"):
            return bool(self._value(self.problem.K0[None]).stable[0])

    def _check_start(self, name: str) -> None:
        """Refuse a K0 whose cost is infinite, since it has no value or gradient."""
        if not self._has_finite_start():
            raise InputError(
                f"{name} cannot start from a K0 whose cost is infinite: give a stabilizing "
                "system.K0, or use exact_vi"
            )


@dataclass(frozen=True, eq=False)
class ExactPolicyIteration(ExactMethod):
    """The method `exact_pi`: evaluate the gain, and take the one that is greedy for its value."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_start("exact_pi")

    def update(self, state: State, batch: Batch) -> State:
        Theta = self._q_function(self._value(state["gain"]).P)
        return {"gain": greedy(Theta, self.problem.cost.n)}


@dataclass(frozen=True, eq=False)
class ExactValueIteration(ExactMethod):
    """The method `exact_vi`: take the gain that is greedy for P, and apply it to P for one step."""

    from_K0: bool  # whether P starts as K0's value, where that is finite, and not as zero

    def start(self) -> State:
        K0 = self.problem.K0
        n = self.problem.cost.n
        if self.from_K0 and self._has_finite_start():
            return {"gain": K0, "P": self._value(K0[None]).P[0]}
        return {"gain": K0, "P": np.zeros((n, n))}

    def update(self, state: State, batch: Batch) -> State:
        Theta = self._q_function(state["P"])
        K = greedy(Theta, self.problem.cost.n)
        return {"gain": K, "P": augment(K).mT @ Theta @ augment(K)}


@dataclass(frozen=True, eq=False)
class ExactPolicyGradient(ExactMethod):
    """The method `exact_pg`: K − ηD, after Fazel, Ge, Kakade and Mesbahi (2018).

    step            D               η, unless `eta` is given
    plain           ∇J              by a line search
    natural         ∇J Σ⁻¹          1 / (2‖Θ_uu‖), which always lowers the cost
    gauss_newton    Θ_uu⁻¹ ∇J Σ⁻¹   1/2, which makes it policy iteration
    """

    step: str
    eta: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("step", self.step, ("natural", "plain", "gauss_newton"))
        is_number = isinstance(self.eta, int | float) and not isinstance(self.eta, bool)
        if self.eta is not None and not (is_number and 0 < self.eta < np.inf):
            raise InputError("method.eta must be a finite number above 0, or null")
        self._check_start("exact_pg")

    def update(self, state: State, batch: Batch) -> State:
        K = state["gain"]
        n = self.problem.cost.n
        value = self._value(K)
        Theta = self._q_function(value.P)
        G = Theta[:, n:] @ augment(K)
        curvature = Theta[:, n:, n:]
        if self.step == "natural":
            change = -2 * G * (self.eta or 0.5 / eigh(curvature)[0][:, -1, None, None])
        elif self.step == "gauss_newton":
            change = -2 * solve(curvature, G) * (self.eta or 0.5)
        elif self.eta:
            change = -2 * G @ self._covariance(K) * self.eta
        else:
            change = self._line_search(K, G, curvature)
        # A gain of infinite cost has no gradient. Too large an `eta` has led there, and it ends.
        return {"gain": choose(value.stable, K + change, np.nan)}

    def _covariance(self, K: Array) -> Array:
        """Return Σ, the sum over time of E[xxᵀ] under K."""
        first = svec(np.eye(self.problem.cost.n))[:, None]
        return unsvec(summed_over_time(self._discounted @ policy_matrix(K), first)[..., 0])

    def _line_search(self, K: Array, G: Array, curvature: Array) -> Array:
        """Return a step against the gradient: the best for a fixed Σ, halved until it pays.

        A change Δ adds tr(Σ′(2ΔᵀG + ΔᵀΘ_uu Δ)) to the cost, where Σ′ is that of the new gain. This
        form stays exact near the optimum, where the difference of two costs would be rounding.
        """
        Sigma = self._covariance(K)
        gradient = 2 * G @ Sigma
        eta = inner(gradient, gradient) / (2 * inner(gradient, curvature @ gradient @ Sigma))
        change = -np.nan_to_num(eta)[:, None, None] * gradient
        for _ in range(MAX_HALVINGS):
            added = inner(change @ self._covariance(K + change), 2 * G + curvature @ change)
            pays = self._value(K + change).stable & (added <= SUFFICIENT * inner(change, gradient))
            if pays.all():
                break
            change = choose(pays, change, change / 2)
        return choose(pays, change, 0.0)
