"""Trajectories of a config point under its K0, for `mnlqr simulate`."""

import dataclasses

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.pieces import DIVERGED_NORM
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.learning.building import source_of
from mnlqr_cli.experiments.learning.code.loading import users_code
from mnlqr_cli.experiments.learning.simulators import check_independence
from mnlqr_cli.experiments.store.plan import Plan

MAX_VALUES = 200_000_000


def trajectories(plan: Plan) -> Array:
    """Return the rollouts of a run's first iteration, as z of shape (seeds × M, T + 1, n + m)."""
    if len(plan.points) > 1:
        raise InputError("simulate writes one log: only seed can be swept")
    point = plan.points[0]
    system = point.true_system()
    data = point.settings
    if not data.has_data:
        raise InputError("data=none has no rollouts to write: use data=off_policy")
    if data.learner_explores:
        raise InputError(
            "simulate runs under K0 alone: for one trajectory, use data=off_policy data.M=1"
        )
    names_method = any(text.partition("=")[0] == "method" for text in plan.overrides)
    if names_method and data.on_policy and not data.r_U:
        raise InputError(
            f"simulate runs under K0 alone, and not under {point.method}'s gains: use "
            "data=off_policy, or run the method and replay a seed with `mnlqr trace`"
        )
    values = len(point.seeds) * data.M * (data.T + 1) * (system.n + system.m)
    if values > MAX_VALUES:
        raise InputError(
            f"the log would hold {values:,} values; the limit is {MAX_VALUES:,}: "
            "lower data.M or data.T"
        )
    # One more step, so that the last row has its input too.
    longer = dataclasses.replace(point, data=point.data | {"T": data.T + 1})
    with users_code():
        source = source_of(longer, plan.code_folder, point.seeds, plan.threads or 1)
        check_independence(source)
        z = source.batch(1, source.fixed_gains).trajectories()[:, :, :-1]
    if not max(z.max(), -z.min()) < DIVERGED_NORM:
        raise InputError(
            "the trajectories grow past 1e30: lower data.T, or give a stabilizing system.K0"
        )
    return z.reshape(-1, *z.shape[2:])
