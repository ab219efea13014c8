"""Combinations of a system, data, methods and metrics that make no sense, and are refused."""

from collections.abc import Iterator

from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.methods.bootstrap import BootstrappedNoise
from mnlqr_cli.methods.revisions import is_built_in
from mnlqr_cli.methods.sensing import SensingLearner

MANY_REPLAYS = 1e10  # of a transition, which take about ten minutes on a small plant
_WITH_DISCOUNT = "pi, si, si_modes, ce, lspi or an exact method"


def check_conflicts(point: Point, system: System, learners: dict[str, Learner]) -> None:
    """Raise an InputError that gives the reason and the fix."""
    data = point.settings
    for name, learner in learners.items():
        if not data.has_data and learner.problem.system is None:
            raise InputError(
                f"{name} learns from data, and data=none has none: give data=off_policy or "
                "data=fixed"
            )
        if system.discount < 1 and learner._ignores_discount and _is_ours(learner):
            raise InputError(
                f"{name} would ignore system.discount={system.discount:g}: use {_WITH_DISCOUNT}, "
                "or system.discount=1"
            )
    if system.discount < 1 and data.totals:
        raise InputError(
            "data=online measures the regret, which has no discount: use data=continuous, or "
            "system.discount=1"
        )
    if system.discount < 1 and "simulated_cost" in point.metrics:
        raise InputError("simulated_cost has no discount: leave it out, or use system.discount=1")


def doubts(point: Point, system: System, learners: dict[str, Learner]) -> Iterator[str]:
    """Yield warnings of combinations that can make sense, though they seldom do."""
    data = point.settings
    for name, learner in learners.items():
        if system.discount < 1 and learner._ignores_discount:
            yield f"{name} extends a method that ignores the discount: see that yours does not."
        if isinstance(learner, BootstrappedNoise):
            updates = point.iterations if data.keeps_growing else 1
            if updates * point.budget / 2 * learner.resamples > MANY_REPLAYS:
                yield (
                    f"{name} replays all data at every iteration, and will take ten minutes or far "
                    "more for each seed: lower iterations, data.M or method.resamples."
                )
        is_observer = name != point.method and data.on_policy
        if is_observer and data.is_exploration_coloured and isinstance(learner, SensingLearner):
            yield (
                f"{name} cannot tell data.exploration={data.exploration} from {point.method}'s "
                "feedback, so its instruments do not hold under sensor noise. Let it steer, or use "
                "data=off_policy."
            )


def _is_ours(learner: Learner) -> bool:
    return is_built_in(type(learner).__module__)
