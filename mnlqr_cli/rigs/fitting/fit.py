"""From transitions to a gain, a controller and a servo, stage by stage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.settings import check_dimension
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.estimation.intervals import gain_interval, radius_interval
from mnlqr_cli.core.lyapunov.loops import second_moment_radius
from mnlqr_cli.core.systems.controller import Controller
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.fitting.assessment import prediction
from mnlqr_cli.rigs.fitting.assessment.behaviour import servo_response, warnings_of_loop
from mnlqr_cli.rigs.fitting.assessment.margins import loop_margins
from mnlqr_cli.rigs.fitting.assessment.residuals import residuals
from mnlqr_cli.rigs.fitting.assessment.response import ClosedLoop
from mnlqr_cli.rigs.fitting.assessment.speed import warnings_of_speed
from mnlqr_cli.rigs.fitting.assessment.system import as_system
from mnlqr_cli.rigs.fitting.assessment.warnings import warnings_of
from mnlqr_cli.rigs.fitting.design.baselines import baseline_gain
from mnlqr_cli.rigs.fitting.design.controllers import Controllers, choose_controllers
from mnlqr_cli.rigs.fitting.design.servo import Designed, Goal, design_servo
from mnlqr_cli.rigs.fitting.log.curves import Staircase
from mnlqr_cli.rigs.fitting.log.excitation import check_amount, check_comparable, check_excitation
from mnlqr_cli.rigs.fitting.log.screening import screened
from mnlqr_cli.rigs.fitting.log.series import SEARCHED, sample
from mnlqr_cli.rigs.fitting.log.staircase import find_staircase
from mnlqr_cli.rigs.fitting.options import FitOptions
from mnlqr_cli.rigs.fitting.plants.models import Models, fit_models
from mnlqr_cli.rigs.fitting.result import Disturbances, Fit
from mnlqr_cli.rigs.fitting.structures.search import Structures, find_structures
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted
from mnlqr_cli.rigs.fitting.verdict import LATE_INPUTS, Verdict, agreeing, check_plants, judge
from mnlqr_cli.support.process.shared import one_blas_thread

LOPSIDED = 1e4  # between the largest and the least share of the cost that a signal has in the log


class Stages(NamedTuple):
    """What each stage made of a log."""

    data: Transitions
    staircase: Staircase | None
    cost: Cost
    origin: Array
    structures: Structures
    models: Models
    controllers: Controllers
    designed: Designed
    of_gain: Verdict
    of_controller: Verdict
    of_servo: Verdict


def fit_transitions(
    data: Transitions,
    options: FitOptions,
    validation: Transitions | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Fit:
    """Return the fit of a log, with its warnings.

    A `validation` log only scores the predictions.
    """
    check_dimension(len(data.states), len(data.inputs))
    if options.delay == -1:
        data = data.with_next_inputs()
        validation = validation and validation.with_next_inputs()
    check_amount(data)
    if validation is not None:
        check_comparable(data, validation)

    with np.errstate(all="ignore"), one_blas_thread():
        staircase = _staircase(data, options)
        linear, of_screening = _linear_part(data, staircase)
        stages = _stages(linear, staircase, options, on_progress)
        fit = _result(stages, options)

        of_cells = [*data.warnings, *(validation.warnings if validation else ())]
        warnings = [*of_cells, *of_screening, *_warnings(fit, stages, options)]
        predicted = _prediction(stages, data, validation)
    return replace(fit, warnings=warnings, prediction=predicted)


def _warnings(fit: Fit, stages: Stages, options: FitOptions) -> Iterator[str]:
    """Yield the warnings of the model and of the loop."""
    designed = stages.designed
    loop = fit.closed_loop
    if stages.staircase:
        yield from stages.staircase.warnings(fit.inputs)
    yield from warnings_of(stages.models, fit.residuals, fit.states, options, stages.staircase)
    yield from warnings_of_loop(loop, designed.linear, fit.servo_margins, fit.inputs)
    if fit.servo_response:
        yield from warnings_of_speed(loop, designed.linear, fit.states, options.has_default_weights)
    if options.stiffness > max(1, designed.stiffness):
        yield (
            f"--stiffness is cut to {designed.stiffness:.3g}, since a stiffer servo fails on "
            "plants that the data allow."
        )
    if stages.structures.may_be_late and LATE_INPUTS not in fit.reasons:
        yield LATE_INPUTS


def _prediction(
    stages: Stages, logged: Transitions, validation: Transitions | None
) -> prediction.Prediction | None:
    """Return how the model predicts the `validation` log, or else the end of the fitted one."""
    model = stages.models.best.weighted
    staircase = stages.staircase
    if validation is None:
        predicted = prediction.held_out(model, stages.data)
    else:
        predicted = prediction.validated(model, _linear_part(validation, staircase)[0])
    if predicted and staircase and staircase.is_curved:
        return predicted.with_inputs_of(validation or logged)
    return predicted


def _staircase(data: Transitions, options: FitOptions) -> Staircase | None:
    """Return what a staircase shows, with its curves around the operating point."""
    found = find_staircase(sample(data, SEARCHED))
    if found is None:
        return None
    origin = options.origin(len(data.states + data.commanded))
    return found.around(None if origin is None else origin[len(data.states) :], data)


def _linear_part(data: Transitions, staircase: Staircase | None) -> tuple[Transitions, list[str]]:
    """Return the log without what no linear model describes, and warnings of what that was."""
    return screened(staircase.straightened(data) if staircase else data)


def _stages(
    data: Transitions,
    staircase: Staircase | None,
    options: FitOptions,
    on_progress: Callable[[float], None],
) -> Stages:
    """Find the structure, fit the models, design the controllers, and return all with verdicts."""
    check_amount(data)
    series = sample(data, SEARCHED)
    check_excitation(series.v, data)
    cost = options.cost(series.x, series.u[:, : series.m])
    inputs = data.commanded
    track = options.tracked(data.states, inputs)
    limits = options.input_limits(inputs)
    if (origin := options.origin(len(cost.H))) is not None:
        # Disturbances stand at their means, unless all signals are taken to rest at zero.
        means = series.u[:, series.m :].mean(axis=0)
        origin = np.append(origin, 0 * means if options.operating_point is None else means)

    delay = max(options.delay, 0) if isinstance(options.delay, int) else None
    structures = find_structures(series, origin, cost.Q, options.memory, delay, staircase)
    if staircase:
        objections = [*structures.objections, *staircase.objections(inputs)]
        structures = replace(structures, objections=objections)
    on_progress(0.4)

    models = fit_models(data, series, structures, origin, cost)
    models = replace(models, gain_range=staircase.gain_range if staircase else None)
    equilibrium = models.best.weighted.origin[: len(cost.H)]
    origin = equilibrium if origin is None else origin[: len(cost.H)]
    with _blaming_the_log(structures):
        goal = Goal(track, options.servo_origin(equilibrium, inputs), *limits, options.stiffness)
    on_progress(0.55)

    chosen = choose_controllers(models, cost)
    if options.method != "robust_si":
        gain = Controller.static(baseline_gain(options.method, data, origin, cost))
        chosen = chosen._replace(gain=gain, controller=gain, K=gain.D)
    of_gain = of_controller = judge(chosen.gain, models)
    if chosen.controller.order:
        of_controller = judge(chosen.controller, models)
    if of_controller.reasons and not of_gain.reasons:  # The simpler one holds, so it leads.
        chosen = chosen._replace(controller=chosen.gain)
        of_controller = of_gain
    on_progress(0.8)

    with _blaming_the_log(structures):
        designed = design_servo(chosen, models, cost, goal, data.states)
    of_servo = judge(designed.linear, models) if track else of_controller
    verdicts = _with_deeper_causes([of_gain, of_controller, of_servo], structures, models, cost)
    on_progress(0.9)
    return Stages(data, staircase, cost, origin, structures, models, chosen, designed, *verdicts)


@contextmanager
def _blaming_the_log(structures: Structures) -> Iterator[None]:
    """Begin a refusal in this block with the reason why the model may be wrong, if one is known."""
    try:
        yield
    except InputError as error:
        causes = [LATE_INPUTS] if structures.may_be_late else structures.objections
        if not causes:
            raise
        raise InputError(f"{causes[0]} As it is read now, {error}") from None


def _with_deeper_causes(
    verdicts: list[Verdict], structures: Structures, models: Models, cost: Cost
) -> list[Verdict]:
    """Return the verdicts of the gain, the controller and the servo, with any deeper reason.

    That is a fault of the log itself, or weights that ignore a signal.
    """
    if structures.objections:
        return [replace(verdict, reasons=structures.objections) for verdict in verdicts]
    _, of_controller, _ = verdicts
    if of_controller.reasons and _are_weights_to_blame(models, cost):
        blame = [
            "The weights are to blame: in the log's units, the cost nearly ignores some signals. "
            "With --Q auto --R auto, the data show a controller to be stable."
        ]
        return [replace(v, reasons=blame) if v.reasons else v for v in verdicts]
    return verdicts


def _are_weights_to_blame(models: Models, cost: Cost) -> bool:
    """Return whether the weights nearly ignore a signal, and balanced ones would pass."""
    variances = models.best.weighted.series.sizes**2
    shares = np.diag(cost.H) * variances
    if shares.max() < LOPSIDED * shares.min():
        return False
    balanced = Cost(np.diag(1 / variances[: cost.n]), np.diag(1 / variances[cost.n :]))
    return not judge(choose_controllers(models, balanced).controller, models).reasons


def _result(stages: Stages, options: FitOptions) -> Fit:
    """Return the stages' results as a `Fit`, still without its warnings and its prediction."""
    data, cost, origin, staircase = stages.data, stages.cost, stages.origin, stages.staircase
    structures, models = stages.structures, stages.models
    of_gain, of_controller, of_servo = stages.of_gain, stages.of_controller, stages.of_servo
    gain, controller, problem, optimum, _ = stages.controllers
    servo, linear, _ = stages.designed
    estimate = models.best.estimate
    step = data.step if data.in_seconds else None
    system = replace(as_system(estimate, cost), dt=step)
    low, high = (bound[:, : cost.n] for bound in gain_interval(estimate, problem, optimum))

    plausible = check_plants(models)
    best_fit = plausible[0].best_fit
    sizes = models.best.weighted.series.sizes
    radius = second_moment_radius(*best_fit.closed(gain))
    costs = [best_fit.driven(each, problem.H).costs[0, 0] for each in (gain, controller)]
    margins = servo_margins = loop_margins(*best_fit.closed(controller), cost.m)
    if servo.track:
        servo_margins = loop_margins(*best_fit.closed(linear), cost.m)

    matrices = controller.A, controller.B, controller.C, controller.D
    servo = replace(servo, stability_shown=not of_servo.reasons, dt=step)
    if staircase and staircase.is_curved:
        limits = np.array([servo.gains.low, servo.gains.high])
        servo = replace(servo, acting_limits=staircase.acting(limits))
    loop = ClosedLoop(servo, plausible, of_servo.stable, sizes)
    return Fit(
        method=options.method,
        K=gain.D,
        K_interval=(np.fmin(low, gain.D), np.fmax(high, gain.D)),
        spectral_radius=radius,
        spectral_radius_interval=agreeing(
            radius_interval(estimate, gain, radius), radius, gain, of_gain, models
        ),
        stability_shown=not of_gain.reasons,
        transitions=len(data),
        dropped=data.dropped,
        operating_point=None if options.operating_point is None else origin,
        states=data.states,
        inputs=data.commanded,
        warnings=[],
        residuals=residuals(models.best, system),
        reasons=of_gain.reasons,
        controller=Controller(*matrices, stability_shown=not of_controller.reasons, dt=step),
        controller_reasons=of_controller.reasons,
        system=system,
        delays=structures.best.delays[: cost.m],
        hidden_states=structures.best.hidden,
        sensor_noise=structures.best.C is not None,
        slight_memory=not structures.best.order and any(s.order for s in structures.others),
        looked_back=structures.reach,
        static_cost=1.0 if costs[0] == costs[1] else float(costs[0] / costs[1]),
        prediction=None,
        count=of_gain.count,
        controller_count=of_controller.count,
        margins=margins,
        delay_range=structures.delay_range[: cost.m],
        least_hidden_states=structures.least_hidden,
        step=data.step,
        servo=servo,
        servo_reasons=of_servo.reasons,
        servo_count=of_servo.count,
        servo_margins=servo_margins,
        closed_loop=loop,
        servo_response=servo_response(loop, linear) if servo.track and servo_margins else None,
        coloured_noise=structures.best.is_simulated,
        disturbances=_disturbances(models.best.weighted, data, system.n),
        gain_range=models.gain_range,
    )


def _disturbances(weighted: Weighted, data: Transitions, size: int) -> Disturbances | None:
    """Return the measured disturbances' effect on the whole state, or None if there are none."""
    if not data.disturbances:
        return None
    structure = weighted.structure
    own = slice(-data.disturbances, None)
    E = np.vstack([weighted.fitted.F[:, : len(weighted.origin)], structure.G])[:, own]
    E = np.pad(E, ((0, size - len(E)), (0, 0)))
    return Disturbances(data.inputs[own], E, weighted.origin[own], structure.delays[own])
