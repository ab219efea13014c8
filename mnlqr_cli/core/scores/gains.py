"""How good a gain is on the true system. Nothing else in an experiment uses the truth."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra import linalg
from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.algebra.svec import svec
from mnlqr_cli.core.lyapunov.policy import policy_matrix, summed_over_time
from mnlqr_cli.core.lyapunov.single import KnownLoop, adjoint
from mnlqr_cli.core.riccati.single import Solution
from mnlqr_cli.core.systems.system import System

START_SUBOPTIMALITY = 0.2  # of the default K0: clearly stable, and with something left to learn
CLEARLY_STABLE = 1 - 1e-9  # an integrator's radius can fall below 1 by rounding, but not below this
BISECTIONS = 30  # for the factor on K⋆, which is then known to nine digits


class Scores(NamedTuple):
    """How good a gain K is on the true system, whose optimal gain is K⋆. `score` returns this.

    Attributes
    ----------
    suboptimality : float
        tr P / tr P⋆ − 1, for the value matrices of K and of K⋆. It is infinite if K's cost is.
    gain_error : float
        ‖K − K⋆‖₂ / ‖K⋆‖₂, or ‖K‖₂ if K⋆ is zero.
    spectral_radius : float
        The factor by which the states' second moments shrink in a step. Below 1 is stable.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> print(mnlqr.score(mnlqr.load_system("satellite"), [[0, 0]]).suboptimality)
    inf
    """

    suboptimality: Array
    gain_error: Array
    spectral_radius: Array


def score_gains(system: System, optimum: Solution, K: Array, X0: Array | None = None) -> Scores:
    """Return the scores of a stack of gains (S, m, n) on a small system.

    A gain that is not finite scores inf.

    With X0, the costs are tr(P X0) in place of tr P.
    """
    X0 = np.eye(system.n) if X0 is None else X0
    with np.errstate(all="ignore"):
        discount, system = system.discount, system.undiscounted
        loop = system.operator @ policy_matrix(K)
        radius = linalg.perron_root(loop)
        stage = svec(_excess_stage_cost(system, optimum, K))
        excess = summed_over_time(loop.mT, stage[..., None])[..., 0]
        trace = (excess * svec(X0)).sum(axis=-1)
        scores = _scores(optimum, K, _relative(trace, np.trace(optimum.P @ X0)), radius)
        return scores._replace(spectral_radius=radius / discount)


def score_gain(system: System, optimum: Solution, K: Array) -> Scores:
    """Return the scores of one gain (m, n) on a system of any size."""
    with np.errstate(all="ignore"):
        discount, system = system.discount, system.undiscounted
        loop = KnownLoop(system.factors, K)
        trace = np.inf
        if loop.spectral_radius < 1:
            trace = np.trace(loop.value(_excess_stage_cost(system, optimum, K)))
        excess = _relative(np.array(trace), np.trace(optimum.P))
        scores = _scores(optimum, K, excess, np.array(loop.spectral_radius))
        return scores._replace(spectral_radius=np.asarray(scores.spectral_radius / discount))


def starting_gain(system: System, optimum: Solution) -> Array:
    """Return the default K0.

    It is zero if the open loop is stable, and otherwise K⋆ shrunk until it is clearly suboptimal.
    """
    zero = np.zeros_like(optimum.K)
    if KnownLoop(system.factors, zero).spectral_radius < CLEARLY_STABLE:
        return zero
    bad, good = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (bad + good) / 2
        close = score_gain(system, optimum, middle * optimum.K).suboptimality < START_SUBOPTIMALITY
        bad, good = (bad, middle) if close else (middle, good)
    return good * optimum.K


def _excess_stage_cost(system: System, optimum: Solution, K: Array) -> Array:
    """Return the stage cost under which the value of K is P_K − P⋆.

    Solving for that directly avoids subtracting two nearly equal traces.
    """
    n = system.n
    curvature = system.cost.R + adjoint(system.factors, optimum.P)[n:, n:]
    error = K - optimum.K
    return error.mT @ curvature @ error


def _scores(optimum: Solution, K: Array, excess: Array, radius: Array) -> Scores:
    suboptimality = np.where((radius < 1) & np.isfinite(excess), excess, np.inf)
    # Where the optimal gain is zero, only the absolute error has a meaning.
    error = linalg.spectral_norm(K - optimum.K) / (float(linalg.spectral_norm(optimum.K)) or 1.0)
    return Scores(suboptimality, error, radius)


def _relative(excess: Array, best: float) -> Array:
    return np.where(excess == 0, 0.0, np.abs(excess) / best)
