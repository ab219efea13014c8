"""Combinations of a system, data, methods and metrics that make no sense, and are refused."""

from collections.abc import Iterator

from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store.plan import Point
from mnlqr_cli.methods.base import Learner
from mnlqr_cli.methods.revisions import is_built_in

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
    for name, learner in learners.items():
        if system.discount < 1 and learner._ignores_discount:
            yield (
                f"{name} extends a method that ignores the discount: check that your own code "
                "applies it."
            )
        is_observer = name != point.method
        for doubt in learner._doubts_of_run(point.system_name, point.iterations, is_observer):
            yield f"{name} {doubt}"


def _is_ours(learner: Learner) -> bool:
    return is_built_in(type(learner).__module__)
