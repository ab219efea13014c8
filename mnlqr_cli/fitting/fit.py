"""From transitions to a gain and a controller, stage by stage."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.estimation.intervals import gain_interval, radius_interval
from mnlqr_cli.estimation.plausible import Stream
from mnlqr_cli.fitting.assessment import prediction
from mnlqr_cli.fitting.assessment.residuals import residuals
from mnlqr_cli.fitting.assessment.system import as_system
from mnlqr_cli.fitting.assessment.warnings import warnings_of
from mnlqr_cli.fitting.baselines import baseline_gain
from mnlqr_cli.fitting.controllers import Controllers, choose_controllers
from mnlqr_cli.fitting.log.excitation import check_amount, check_comparable, check_excitation
from mnlqr_cli.fitting.log.screening import screened
from mnlqr_cli.fitting.log.series import SEARCHED, sample
from mnlqr_cli.fitting.models import Models, fit_models
from mnlqr_cli.fitting.options import FitOptions
from mnlqr_cli.fitting.result import Fit
from mnlqr_cli.fitting.structures.search import Structures, find_structures
from mnlqr_cli.fitting.verdict import LATE_INPUTS, Verdict, judge
from mnlqr_cli.guest import one_blas_thread
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.loops import second_moment_radius
from mnlqr_cli.model.margins import loop_margins
from mnlqr_cli.model.system import Cost

LOPSIDED = 1e4  # between the largest and the least share of the cost that a signal has in the log
RESPONSES = 100  # plants, of which the figure shows the spread


class Stages(NamedTuple):
    """What each stage made of a log."""

    data: Transitions
    cost: Cost
    origin: Array
    structures: Structures
    models: Models
    controllers: Controllers
    of_gain: Verdict
    of_controller: Verdict


def fit_transitions(
    data: Transitions,
    options: FitOptions,
    validation: Transitions | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Fit:
    check_dimension(len(data.states), len(data.inputs))
    if options.delay == -1:
        data, validation = data.with_next_inputs(), validation and validation.with_next_inputs()
    check_amount(data)
    if validation is not None:
        check_comparable(data, validation)

    with np.errstate(all="ignore"), one_blas_thread():
        data, warnings = screened(data)
        stages = _stages(data, options, on_progress)
        fit = _result(stages, options)

        warnings += warnings_of(stages.models, fit.residuals, data.states, options)
        if any(s.is_late for s in stages.structures.others) and LATE_INPUTS not in fit.reasons:
            warnings.append(LATE_INPUTS)
        if validation is None:
            predicted = prediction.held_out(stages.models.best.weighted)
        else:
            predicted = prediction.validated(stages.models.best.weighted, screened(validation)[0])
    return replace(fit, warnings=warnings, prediction=predicted)


def _stages(data: Transitions, options: FitOptions, on_progress: Callable[[float], None]) -> Stages:
    check_amount(data)
    series = sample(data, SEARCHED)
    check_excitation(series.v, data)
    cost, origin = options.cost(series.x, series.u), options.origin(data.table.shape[1])

    delay = max(options.delay, 0) if isinstance(options.delay, int) else None
    structures = find_structures(series, origin, cost.Q, options.memory, delay)
    on_progress(0.4)

    models = fit_models(data, series, structures, origin, cost)
    origin = models.best.weighted.origin if origin is None else origin
    on_progress(0.55)

    chosen = choose_controllers(models, cost)
    if options.method != "robust_si":
        gain = Controller.static(baseline_gain(options.method, data, origin, cost))
        chosen = chosen._replace(gain=gain, controller=gain)
    on_progress(0.8)

    verdicts = [judge(chosen.gain, models)]
    verdicts.append(judge(chosen.controller, models) if chosen.controller.order else verdicts[0])
    if structures.objections:
        verdicts = [replace(verdict, reasons=structures.objections) for verdict in verdicts]
    elif verdicts[1].reasons and _are_weights_to_blame(models, cost):
        blame = [
            "The weights are to blame: in the log's units, the cost all but ignores some signals. "
            "With --Q auto --R auto, the data show a controller stable."
        ]
        verdicts = [replace(v, reasons=blame) if v.reasons else v for v in verdicts]
    on_progress(0.9)
    return Stages(data, cost, origin, structures, models, chosen, *verdicts)


def _are_weights_to_blame(models: Models, cost: Cost) -> bool:
    variances = models.best.weighted.series.v.var(axis=0)
    shares = np.diag(cost.H) * variances
    if shares.max() < LOPSIDED * shares.min():
        return False
    balanced = Cost(*map(np.diag, np.split(1 / variances, [cost.n])))
    return not judge(choose_controllers(models, balanced).controller, models).reasons


def _result(stages: Stages, options: FitOptions) -> Fit:
    data, cost, origin, structures, models, controllers, of_gain, of_controller = stages
    (gain, controller, problem, optimum), estimate = controllers, models.best.estimate
    step = data.step if data.in_seconds else None
    system = replace(as_system(estimate, cost), dt=step)
    low, high = (bound[:, : cost.n] for bound in gain_interval(estimate, problem, optimum))

    plants = models.best.draw(RESPONSES, Stream.INTERVALS)
    radius = second_moment_radius(*plants.best_fit.closed(gain))
    costs = [plants.best_fit.driven(each, problem.H).costs[0, 0] for each in (gain, controller)]
    pulse = models.best.weighted.series.u.std(axis=0)
    return Fit(
        method=options.method,
        K=gain.D,
        K_interval=(np.fmin(low, gain.D), np.fmax(high, gain.D)),
        spectral_radius=radius,
        spectral_radius_interval=radius_interval(estimate, gain, radius),
        stability_shown=not of_gain.reasons,
        transitions=len(data),
        dropped=data.dropped,
        operating_point=None if options.operating_point is None else origin,
        states=data.states,
        inputs=data.inputs,
        warnings=[],
        residuals=residuals(models.best, system),
        reasons=of_gain.reasons,
        controller=replace(controller, stability_shown=not of_controller.reasons, dt=step),
        controller_reasons=of_controller.reasons,
        system=system,
        delays=structures.best.delays,
        hidden_states=structures.best.hidden,
        sensor_noise=structures.best.C is not None,
        slight_memory=not structures.best.order and any(s.order for s in structures.others),
        looked_back=structures.reach,
        static_cost=1.0 if costs[0] == costs[1] else float(costs[0] / costs[1]),
        prediction=None,
        response=partial(prediction.pulse_response, plants, controller, pulse),
        count=of_gain.count,
        controller_count=of_controller.count,
        margins=loop_margins(*plants.best_fit.closed(controller), cost.m),
        delay_range=structures.delay_range,
        least_hidden_states=structures.least_hidden,
    )
