"""An estimate: the plant that fits the sums best, and how wrong it may be."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    cholesky,
    choose,
    diagonal,
    inner,
    inverse,
    least_squares,
)
from mnlqr_cli.core.algebra.svec import congruence, unsvec
from mnlqr_cli.core.estimation.modes import as_choi, as_coefficients, matched, strong_modes
from mnlqr_cli.core.estimation.regression import Regression
from mnlqr_cli.core.estimation.variance import Excess, VarianceRegression
from mnlqr_cli.core.lyapunov.loops import Loops
from mnlqr_cli.core.riccati.doubling import NUDGE, riccati_gains
from mnlqr_cli.core.riccati.feedback import Gains, Regulation, best_gains
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.support.process.lazy import cached_property

OTHER_DIRECTIONS = 1e-3  # their share when the noise is matched, so that it is never singular
DEFINITE = 1e-10  # this share of its diagonal is added to a covariance, so that it has a root


class Layout(NamedTuple):
    """How a model's signals follow from the whole state and the inputs, v = (s, u)."""

    M: Array  # (N − n, N + m): the memory's own dynamics
    regressors: Array  # (d, N + m): those of x₊
    noise_regressors: Array  # (·, N + m): those of the residuals' variance
    known: Array | float = 0.0  # (n, N + m): the part of x₊ that is not estimated

    @classmethod
    def plain(cls, d: int) -> "Layout":
        """Return the layout of a plant with no memory, whose z has d entries."""
        return cls(np.zeros((0, d)), np.eye(d), np.eye(d))


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The weighted regression x₊ = F z + r."""

    Z: Array  # (S, d, d): Σ w zzᵀ
    cross: Array  # (S, n, d): Σ w x₊zᵀ
    residuals: Array  # (S, n, n): Σ w rrᵀ
    scores: Array  # (S, nd, nd): Σ ggᵀ, with g = w vec(rzᵀ)
    count: int
    freedom: int  # the count, less the coefficients of one state

    @cached_property
    def F(self) -> Array:
        return least_squares(self.Z, self.cross)

    @cached_property
    def score_root(self) -> Array:
        """A root of the covariance of Σ g. F's error is that sum times Z⁻¹: White's sandwich.

        It holds however the noise depends on z. While there are few rows for each coefficient, it
        leans on the classical covariance, which assumes that the noise does not.
        """
        classical = self.residuals[:, :, None, :, None] * self.Z[:, None, :, None, :] / self.count
        size = self.scores.shape[-1]
        trust = self.count / (self.count + 2 * size)
        covariance = trust * self.scores + (1 - trust) * classical.reshape(self.scores.shape)
        covariance[:, range(size), range(size)] += DEFINITE * diagonal(covariance) + 1e-200
        return cholesky(covariance) * np.sqrt(self.count / self.freedom)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best fit of the mean dynamics and of the noise, with their errors, for S seeds."""

    layout: Layout
    dynamics: Dynamics
    variance: VarianceRegression
    choi: Array  # the multiplicative noise, as in `modes.py`
    ranges: dict[str, tuple[Array, Array]]  # by cause: F also changes, between these two amounts
    unseen_noise: float = np.inf  # B's relative variance is at most this, unless noise is seen
    is_instrumented: bool = False

    @classmethod
    def of_sums(cls, regression: Regression, unseen_noise: float) -> "Estimate":
        """Return the estimate of a plant with no memory or offset. The sums must determine it."""
        sums, count, variance = regression.sums, regression.count, regression.variance
        scores = sums.C[:, :-1] if regression.scores is None else regression.scores
        scores = as_choi(scores, variance.n, variance.d)
        residuals = unsvec(sums.residuals)
        dynamics = Dynamics(regression.Z, sums.cross, residuals, scores, count, count - variance.d)
        layout = Layout.plain(variance.d)
        choi = strong_modes(variance)
        ranges = {}
        if regression.bias is not None:
            ranges["sensor noise"] = np.zeros(()), regression.bias[:, None]
        is_instrumented = regression.is_instrumented
        return cls(layout, dynamics, variance, choi, ranges, unseen_noise, is_instrumented)

    @property
    def is_noisy(self) -> Array:
        """Whether the data show any multiplicative noise, (S,)."""
        return np.asarray(self.choi.any(axis=(1, 2)))

    @cached_property
    def plants(self) -> Plants:
        """The best fit, as groups of one."""
        noise = self.variance.operator(self._noise)[:, None] if self.choi.any() else None
        F = self.dynamics.F[:, None] @ self.layout.regressors + self.layout.known
        return Plants(F, self.layout.M, self.layout.noise_regressors, noise)

    @property
    def operator(self) -> Array:
        """The matrix of the best fit's 𝓔, for a plant with no memory."""
        noise = self.plants.noise
        return congruence(self.plants.F[:, 0]) + (0.0 if noise is None else noise[:, 0])

    @cached_property
    def uncertainty(self) -> Array:
        """The matrix U, (S, 1, N + m, N + m). The error of Fv has about the covariance vᵀUv · W."""
        regressors = self.layout.regressors
        return (regressors.T @ inverse(self.dynamics.Z) @ regressors)[:, None]

    @cached_property
    def W(self) -> Array:
        """The residuals' covariance, as a disturbance of the whole state: (S, 1, N, N)."""
        more = len(self.layout.M)
        return np.pad(self.variance.W[:, None], [(0, 0), (0, 0), (0, more), (0, more)])

    def excess(self, P: Array) -> Excess:
        """Return what the fitted noise leaves unexplained of rᵀPr, for P (S, n, n)."""
        return self.variance.excess(P, self._noise)

    def regulation(self, cost: Cost) -> Regulation:
        """Return the LQR problem of the best fit.

        The gain may use the whole state, and the cost is on the logged states.
        """
        N = self.plants.N
        H = cost.padded(N).H + NUDGE * np.pad(cost.probe, (0, N + cost.m - cost.n))
        return Regulation(self.plants, np.tile(H, (len(self.W), 1, 1, 1)), self.W, N)

    @cached_property
    def _noise(self) -> Array:
        return as_coefficients(self.choi, self.variance.n, self.variance.d)


def riccati_optimum(estimate: Estimate, cost: Cost) -> Gains:
    """Return the best fit's optimal gain on the whole state."""
    start = riccati_gains(estimate.plants.mean[:, 0], cost.padded(estimate.plants.N))
    return best_gains(estimate.regulation(cost), start)


def for_cost(estimate: Estimate, cost: Cost) -> tuple[Estimate, Gains]:
    """Return the estimate as it suits this cost, and its Riccati gain.

    Its noise is matched to the data in the direction that matters to the cost.
    """
    problem = estimate.regulation(cost)
    gains = riccati_optimum(estimate, cost)
    n = cost.n
    loops = Loops(problem.plants, gains.K[:, None], gains.scale)
    P = loops.value(loops.stage(problem.H))[:, 0, :n, :n]
    W = estimate.variance.W
    P = P / inner(P, W)[:, None, None] + OTHER_DIRECTIONS * inverse(W) / n
    choi = matched(estimate.variance, estimate.choi, choose(gains.stable, P, inverse(W)))

    changed = np.flatnonzero((choi != estimate.choi).any(axis=(1, 2)))
    if len(changed):
        estimate = replace(estimate, choi=choi)
        again = best_gains(estimate.regulation(cost)[changed], gains.K[changed])
        gains.K[changed], gains.scale[changed] = again
    return estimate, gains
