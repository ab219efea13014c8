"""The columns beside the usual scores. Each is a function from a learner's state to numbers."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, all_finite, inner, spectral_norm
from mnlqr_cli.core.algebra.svec import congruence
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.data.source import Source
from mnlqr_cli.core.riccati.single import Solution
from mnlqr_cli.core.scores.gains import score_gains
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError, MnlqrError, quote, unknown
from mnlqr_cli.experiments.learning.code.loading import load
from mnlqr_cli.experiments.learning.hooks import logged_metrics
from mnlqr_cli.experiments.learning.timing import time_so_far
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.base import Learner, State
from mnlqr_cli.methods.single import estimate_of_seeds
from mnlqr_cli.support.process.blame import blaming, returned_array

log = logging.getLogger(__name__)

TEST_ROLLOUTS = 100  # of `simulated_cost`; the gain and K⋆ share their noise, so few will do
LEAST_TEST_STEPS = 100  # the paper's length of a rollout
TEST_ITERATION = 2**62  # whose random numbers the test takes: no run gets that far

Metric = Callable[[State], Array]  # gives one number for each seed


class Subject(NamedTuple):
    """What a metric may look at, beside the learner's state."""

    system: System
    optimum: Solution
    learner: Learner
    source: Source


def stationary_suboptimality(subject: Subject) -> Metric:
    """Return the metric tr(P_K W) / tr(P⋆W) − 1, which is NaN without additive noise."""
    system = subject.system
    optimum = subject.optimum
    W = subject.system.additive_covariance
    if not W.any():
        return lambda state: np.full(len(state["gain"]), np.nan)
    return lambda state: score_gains(system, optimum, state["gain"], W).suboptimality


def model_error(subject: Subject) -> Metric:
    """Return the metric ‖[Â, B̂] − [A, B]‖₂, which is NaN for a method without a model."""
    learner = subject.learner
    mean = subject.system.mean

    def error(state: State) -> Array:
        F = _model(learner, "estimated_dynamics", state, mean.shape)
        if F is None:
            return np.full(len(state["gain"]), np.nan)
        return np.where(all_finite(F), spectral_norm(F - mean), np.nan)

    return error


def moment_error(subject: Subject) -> Metric:
    """Return the metric ‖Ê − E‖ / ‖E‖ in the Frobenius norm, where E maps zzᵀ to E[x₊x₊ᵀ]."""
    learner = subject.learner
    system = subject.system
    E = subject.system.operator

    def error(state: State) -> Array:
        estimate = _model(learner, "estimated_operator", state, E.shape)
        if estimate is None:
            F = _model(learner, "estimated_dynamics", state, system.mean.shape)
            if F is None:
                return np.full(len(state["gain"]), np.nan)
            estimate = congruence(F)
        return np.asarray(np.linalg.norm(estimate - E, axis=(1, 2)) / np.linalg.norm(E))

    return error


def seconds(subject: Subject) -> Metric:
    """Return the metric of the processor time that one seed's updates have taken so far."""
    return time_so_far


def _model(learner: Learner, member: str, state: State, shape: tuple[int, ...]) -> Array | None:
    """Return what that member of the learner estimates for each seed, or None if it has none."""
    call = f"{type(learner).__name__}.{member}(state)"
    expected = (len(state["gain"]), *shape)
    with blaming(call):
        model = estimate_of_seeds(learner, member, state)
    if model is None:
        return None
    model = returned_array(call, model)
    if model.shape != expected:
        raise MnlqrError(f"{call} returned the shape {model.shape}. It must be {expected}")
    return model


def simulated_cost(subject: Subject) -> Metric:
    """Return the metric of a gain's simulated cost over that of K⋆, on the same random numbers."""
    source = subject.source
    system = subject.system
    data = subject.source.data
    # Rollouts start as the data's do. If that is at rest, something must move them.
    r_x = data.r_x or (0.0 if system.additive_covariance.any() else 1.0)
    test = DataSettings("on_policy", TEST_ROLLOUTS, max(data.T, LEAST_TEST_STEPS), r_x)
    test = replace(test, distribution=data.distribution)
    source = Source(source.simulator, test, source.seeds.tolist(), source.threads)

    def cost(gains: Array) -> Array:
        batch = source.batch(TEST_ITERATION, gains)
        total = inner(batch.true_squares(), system.cost.H)
        return np.where(batch.outcome().diverged, np.inf, total)

    least = cost(subject.optimum.K[None])
    if not (is_known := (least > 0) & (least < np.inf)).all():
        log.warning("K⋆ diverges on this simulator, or costs nothing: simulated_cost is NaN there.")
    return lambda state: cost(state["gain"]) / np.where(is_known, least, np.nan)


BUILT_IN = {
    each.__name__: each
    for each in (stationary_suboptimality, model_error, moment_error, simulated_cost, seconds)
}


def find_metric(name: str, config_dir: Path | None) -> Callable[[Subject], Metric]:
    """Return the function that makes a metric, from a built-in name or from MODULE.FUNCTION."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if "." not in name:
        raise InputError(f"{unknown('metric', name, BUILT_IN)} (or give MODULE.FUNCTION)")
    function = load("the metric ", name, config_dir)
    if not callable(function):
        raise InputError(f"the metric {quote(name)} must be a function(system, state)")
    return lambda subject: partial(_of_user, function, f"{name}(system, state)", subject.system)


def metrics_of(
    point: Point, learner: Learner, source: Source, config_dir: Path | None
) -> dict[str, Metric]:
    """Return the metric of each column: the logged entries of the state, then the point's own."""
    subject = Subject(point.true_system(), point.solution(), learner, source)
    logged: dict[str, Metric] = {key: itemgetter(key) for key in logged_metrics(learner)}
    with np.errstate(all="ignore"):
        asked = [find_metric(name, config_dir)(subject) for name in point.metrics]
    return logged | dict(zip(point.metric_columns, asked, strict=True))


def _of_user(function: Callable[..., Any], call: str, system: System, state: State) -> Array:
    """Return the values of a user's metric, one for each seed.

    The function gets a copy of the state, so it cannot change what is learnt. An error that it
    raises on a diverged seed does not fail the run.
    """
    is_finite = all_finite(state["gain"])
    try:
        with blaming(call):
            values = returned_array(call, function(system, {k: v.copy() for k, v in state.items()}))
    except MnlqrError:
        if is_finite.all():
            raise
        values = np.full(len(is_finite), np.nan)
        if is_finite.any():
            finite = {key: value[is_finite] for key, value in state.items()}
            values[is_finite] = _of_user(function, call, system, finite)
    if values.shape != is_finite.shape:
        raise MnlqrError(
            f"{call} returned the shape {values.shape}. It must be {is_finite.shape}: one number "
            "for each seed"
        )
    return values
