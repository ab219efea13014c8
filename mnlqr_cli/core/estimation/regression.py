"""What weighted sums say of the dynamics, and how surely."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import (
    Array,
    all_finite,
    apply,
    diagonal,
    inner,
    is_positive_definite,
    solve_gram,
)
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.data.batch import WeightedMoments
from mnlqr_cli.core.estimation.variance import VarianceRegression
from mnlqr_cli.support.process.lazy import cached_property

RANK_TOLERANCE = 1e-12  # a pivot of Σ w zzᵀ below this share of its diagonal entry is only rounding


@dataclass(frozen=True, eq=False)
class Regression:
    """The weighted regression of y = svec(rrᵀ) on φ = (g, 1). The 1 absorbs additive noise."""

    sums: WeightedMoments
    count: int
    scores: Array | None = None  # Σ w² svec(zzᵀ) yᵀ for F's error, where that is no part of C
    bias: Array | None = None  # (S, n, d): F may lie up to this far from its fit, beside its error

    def __getitem__(self, seeds: Array) -> "Regression":
        if np.array_equal(np.arange(len(self.sums.G))[seeds], np.arange(len(self.sums.G))):
            return self
        scores = None if self.scores is None else self.scores[seeds]
        bias = None if self.bias is None else self.bias[seeds]
        sums = WeightedMoments(*(each[seeds] for each in self.sums))
        return Regression(sums, self.count, scores, bias)

    def with_bias(self, bias: Array) -> "Regression":
        """Return this regression with that bias. It keeps all that has been computed of it."""
        biased = replace(self, bias=bias)
        vars(biased).update(vars(self) | {"bias": bias})
        return biased

    @property
    def is_instrumented(self) -> bool:
        return self.scores is not None

    @cached_property
    def coefficients(self) -> Array:
        return solve_gram(self.sums.G, self.sums.C)

    @cached_property
    def operator(self) -> Array:
        """The part of E[rrᵀ | z] that grows with zzᵀ, as a matrix."""
        return np.ascontiguousarray(self.coefficients[:, :-1].mT)

    def standard_error(self, P: Array, Z: Array) -> Array:
        """Return the standard error of tr(P operator(Z)).

        The weights have made the errors about equally large.
        """
        G, C, Y = self.sums[:3]
        p = svec(P)
        at = np.pad(svec(Z), ((0, 0), (0, 1)))
        unexplained = (p * apply(Y - C.mT @ self.coefficients, p)).sum(axis=-1).clip(min=0)
        leverage = (at * solve_gram(G, at[..., None])[..., 0]).sum(axis=-1)
        return np.sqrt(unexplained / max(self.count - G.shape[-1], 1) * leverage)

    @cached_property
    def mean(self) -> Array:
        """The estimate F = [A, B], by the weighted regression of x₊ on z.

        It needs the sums of two stages.
        """
        return np.ascontiguousarray(solve_gram(self.Z, self.sums.cross.mT).mT)

    @cached_property
    def two_stage_operator(self) -> Array:
        """The matrix of 𝓔(Z) = F Z Fᵀ + operator(Z)."""
        return congruence(self.mean) + self.operator

    def two_stage_error(self, P: Array, Z: Array) -> Array:
        """Return the standard error of tr(P two_stage_operator(Z))."""
        slope = 2 * P @ self.mean @ Z  # of tr(P F Z Fᵀ) in F
        scatter = unsvec(self.sums.residuals) / self.count
        variance = inner(slope.mT @ scatter, solve_gram(self.Z, slope.mT))
        # Skewed noise correlates the two stages; the sum bounds that.
        return np.sqrt(variance.clip(min=0)) + self.standard_error(P, Z)

    @property
    def Z(self) -> Array:
        """The sum Σ w zzᵀ."""
        return unsvec(self.sums.regressors[:, :-1])

    @property
    def is_determined(self) -> Array:
        """Whether each seed's sums determine A and B, and leave residuals."""
        finite = all_finite(self.sums.G) & all_finite(self.sums.C) & all_finite(self.sums.Y)
        enough = self.count > self.Z.shape[-1] + 1
        return finite & enough & is_positive_definite(self.Z, RANK_TOLERANCE)

    @cached_property
    def variance(self) -> VarianceRegression:
        """The same regression with a ridge, for sums of two stages that are determined."""
        explained = (self.mean @ self.Z * self.mean).sum(axis=-1)
        signal = (explained + diagonal(unsvec(self.sums.residuals))) / self.count
        return VarianceRegression(self.sums, self.count, signal)
