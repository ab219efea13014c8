"""The estimate of some seeds, plants that are sampled around it, and how a gain fares on them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.estimation.check import Stability, check
from mnlqr_cli.core.estimation.design import cautious_gains
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.plausible import PlausiblePlants, Stream, draw
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.riccati.feedback import Gains, Regulation
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.methods.parts import constants
from mnlqr_cli.support.process.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data of S seeds say. A gain K is (S, m, n), with one for each seed."""

    regression: Regression
    cost: Cost
    draws: int  # the number of sampled plants
    caution: float  # the standard errors count this many times
    unseen_noise: float  # the variance, relative to B, of input noise that no data have shown

    def __getitem__(self, seeds: Array) -> "Evidence":
        """Return the evidence of those seeds, so that a search for a few spares the others."""
        regression = self.regression[seeds]
        return self if regression is self.regression else replace(self, regression=regression)

    @property
    def estimate(self) -> Estimate:
        """The plant that fits best, with its errors."""
        return self._solved[0]

    @property
    def optimum(self) -> Gains:
        """The Riccati gain of that plant. Where none is stable, the gain that comes nearest."""
        return self._solved[1]

    @cached_property
    def problem(self) -> Regulation:
        """The best fit with the cost, driven by the residuals' covariance."""
        return self.estimate.regulation(self.cost)

    @cached_property
    def plants(self) -> PlausiblePlants:
        """The sampled plants: draws from the errors of the mean and of the noise."""
        return draw(self.estimate, self.draws, Stream.CHECK, spread=self.caution)

    def candidates(self) -> Iterator[Array]:
        """Yield the Riccati gain, and then ever more cautious gains, which cost ever more."""
        return cautious_gains(self.estimate, self.problem, self.optimum, constants.PENALTIES)

    def fitted_cost(self, K: Array) -> Array:
        """Return tr P on the best fit, which is infinite if the gain is unstable there."""
        identity = np.broadcast_to(np.eye(self.cost.n), self.problem.X0.shape)
        return replace(self.problem, X0=identity).cost(K)

    def stability(self, K: Array) -> Stability:
        """Return on which of the sampled plants the gain is stable."""
        return check(self.plants, Controller.static(K))

    @cached_property
    def _solved(self) -> tuple[Estimate, Gains]:
        return for_cost(Estimate.of_sums(self.regression, self.unseen_noise), self.cost)


def risk_factor(stability: Stability) -> Array:
    """Return what a gain's cost is multiplied by, for the sampled plants that it leaves unstable.

    It is 1 if there are none. A gain that stabilizes no plant counts as one that stabilizes one.
    """
    stable = stability.mean_square
    return np.asarray(
        (stable.shape[-1] / stable.sum(axis=-1).clip(min=1)) ** constants.RISK_AVERSION
    )
