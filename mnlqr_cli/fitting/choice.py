"""Choosing among gains and controllers by what they cost, and by the verdict on each."""

import numpy as np

from mnlqr_cli.estimation.design import Nominal, design, is_affordable, warier
from mnlqr_cli.fitting.controllers import (
    ALERT_GAIN,
    STATIC_SLACK,
    as_good_but_smaller,
    cost_of,
    with_alert_filter,
)
from mnlqr_cli.fitting.model import Model
from mnlqr_cli.fitting.verdict import CAUTION
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.system import Cost


def designed(best: Nominal, model: Model) -> tuple[Controller, list[str]]:
    """If the gain is not shown stable, a warier one that is takes its place, at a fair price."""
    frame, judge = best.estimate.frame, model.judge

    def judged(K: Array) -> tuple[Controller, list[str]]:
        is_static = best.objective.seen == frame.n
        controller = Controller.static(K[0, :, : frame.n]) if is_static else frame.controller(K[0])
        return controller, judge.reasons(controller)

    K = design(best, judge.drift)
    controller, reasons = judged(K)
    if reasons and judge.is_plausible(controller):
        wary = K
        for wider in (1.0, 1.25):
            wary = warier(best, wary, np.zeros(1, int), wider * CAUTION * judge.drift)
            if not is_affordable(best, wary, K, judge.drift)[0]:
                break
            if not (second := judged(wary))[1]:
                return second
    return controller, reasons


def smallest(
    model: Model, cost: Cost, static: Controller, static_reasons: list[str]
) -> tuple[Controller, list[str]]:
    """A smaller controller must cost next to nothing more, and have as good a verdict."""
    (full, reasons), estimate = designed(model.best, model), model.best.estimate
    alert = with_alert_filter(full, estimate)
    if alert and ALERT_GAIN * cost_of(alert, estimate, cost) < cost_of(full, estimate, cost):
        its_reasons = model.judge.reasons(alert)
        full, reasons = (alert, its_reasons) if reasons or not its_reasons else (full, reasons)
    is_as_good = cost_of(static, estimate, cost) < STATIC_SLACK * cost_of(full, estimate, cost)
    if (reasons and not static_reasons) or (is_as_good and (reasons or not static_reasons)):
        return static, static_reasons
    for _, smaller in zip(range(3), as_good_but_smaller(full, estimate, cost), strict=False):
        its_reasons = model.judge.reasons(smaller)
        if reasons or not its_reasons:
            return smaller, its_reasons
    return full, reasons
