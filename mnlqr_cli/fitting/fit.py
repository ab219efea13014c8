"""From transitions to a gain and a controller, stage by stage."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.estimation import design
from mnlqr_cli.estimation.estimate import for_cost
from mnlqr_cli.estimation.intervals import gain_interval, radius_interval
from mnlqr_cli.estimation.plausible import PlausiblePlants, Stream, draw
from mnlqr_cli.fitting import diagnostics, prediction, verdict
from mnlqr_cli.fitting.baselines import baseline_gain
from mnlqr_cli.fitting.controllers import Controllers, choose_controllers
from mnlqr_cli.fitting.log import excitation
from mnlqr_cli.fitting.log.screening import screened
from mnlqr_cli.fitting.log.series import Series, chunks, sample
from mnlqr_cli.fitting.model import Model, as_system, fit_model, plausible_plants
from mnlqr_cli.fitting.options import FitOptions
from mnlqr_cli.fitting.result import Fit
from mnlqr_cli.fitting.structures.search import Structures, find_structures
from mnlqr_cli.fitting.structures.structure import Structure
from mnlqr_cli.fitting.structures.weighting import weigh
from mnlqr_cli.guest import one_blas_thread
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.loops import second_moment_radius
from mnlqr_cli.model.margins import Margins, loop_margins
from mnlqr_cli.model.policy import augment
from mnlqr_cli.model.system import Cost

SEARCHED = 15_000  # transitions on which the structures are found
SAMPLE_FLOATS, MAX_SAMPLE = 5_000_000, 200_000  # of zzᵀ, and rows, on which the weights are
SETTLING = 20  # time constants by which the pieces of a long log overlap
LOPSIDED = 1e4  # between the largest and the least share of the cost that a signal has in the log

Progress = Callable[[float], None]


class Identified(NamedTuple):
    """What stages 1 and 2 make of a log."""

    structures: Structures
    models: list[Model]  # of the plausible structures, the best first
    memoryless: Model
    objections: list[str]  # to any verdict from this log


class Judged(NamedTuple):
    """What stages 3 and 4 make of that."""

    controllers: Controllers
    of_gain: verdict.Verdict
    of_controller: verdict.Verdict


def fit_transitions(
    data: Transitions,
    options: FitOptions,
    validation: Transitions | None = None,
    on_progress: Progress = lambda _: None,
) -> Fit:
    check_dimension(len(data.states), len(data.inputs))
    if options.delay == -1:
        data, validation = data.with_next_inputs(), validation and validation.with_next_inputs()
    excitation.check_amount(data)
    if validation is not None:
        excitation.check_comparable(data, validation)

    with np.errstate(all="ignore"), one_blas_thread():
        data, warnings = screened(data)
        excitation.check_amount(data)
        size = np.clip(SAMPLE_FLOATS // data.table.shape[1] ** 2, SEARCHED, MAX_SAMPLE)
        series = sample(data, size)
        excitation.check_excitation(series.v, data)
        cost = options.cost(series.x, series.u)

        identified = _identify(data, series, cost, options, on_progress)
        on_progress(0.6)
        judged = _judge(data, identified, cost, options)
        on_progress(0.8)
        fit = _result(data, identified, judged, cost, options)

        weighted = identified.models[0].weighted
        if validation is None:
            predicted = prediction.held_out(weighted)
        else:
            other = sample(screened(validation)[0], prediction.MAX_ROWS)
            predicted = prediction.validated(weighted, other)
        warnings += _warnings(fit, identified, options)
        return replace(fit, warnings=warnings, prediction=predicted)


def _identify(
    data: Transitions, series: Series, cost: Cost, options: FitOptions, on_progress: Progress
) -> Identified:
    searched, origin, steps = sample(data, SEARCHED), options.origin(len(cost.H)), count(1)
    delay = max(options.delay, 0) if isinstance(options.delay, int) else None
    structures = find_structures(
        searched, origin, cost.Q, options.memory, delay, lambda: on_progress(0.04 * next(steps))
    )
    best, *others = structures.plausible
    plain = Structure.arx(cost.n, (0,) * cost.m)

    pieces = (
        chunks(data, best.needed + best.settling(SETTLING)) if len(series) < len(data) else None
    )
    model = fit_model(weigh(series, best, origin, cost.Q), pieces)
    memoryless = fit_model(weigh(searched, plain, origin, cost.Q)) if best.has_memory else model
    models = [replace(model, estimate=for_cost(model.estimate, cost)[0])]
    if options.delay == "auto" and diagnostics.inputs_stand_late(model.weighted):
        late = fit_model(weigh(searched.with_next_inputs(), plain, origin, cost.Q))
        models.append(replace(late, objection=diagnostics.LATE_INPUTS))
    models += [fit_model(weigh(searched, other, origin, cost.Q)) for other in others]

    objections = excitation.weak_excitation(searched, structures.reach)
    if structures.longest_delay is not None:
        objections.append(
            f"The search for the delay hit its limit of {structures.longest_delay} steps, so the "
            "delay may be longer. Give it with --delay, or take fewer samples with --every."
        )
    return Identified(structures, models, memoryless, objections)


def _judge(data: Transitions, identified: Identified, cost: Cost, options: FitOptions) -> Judged:
    models = identified.models
    for_design = plausible_plants(models, 200, Stream.DESIGN, design.SPREAD * verdict.SPREAD)
    chosen = choose_controllers(for_design, identified.memoryless.estimate, cost)
    if options.method != "robust_si":
        origin = options.origin(len(cost.H))
        origin = models[0].weighted.origin if origin is None else origin
        gain = Controller.static(baseline_gain(options.method, data, origin, cost))
        chosen = chosen._replace(gain=gain, controller=gain)

    fresh = plausible_plants(models, verdict.DRAWS, Stream.CHECK, verdict.SPREAD)
    of_gain = of_controller = verdict.judge(chosen.gain, models, fresh)
    if chosen.controller.order:
        of_controller = verdict.judge(chosen.controller, models, fresh)

    objections = identified.objections
    if of_controller.reasons and not objections and _are_weights_to_blame(identified, cost):
        objections = [
            "The weights are to blame: in the log's units, the cost all but ignores some signals. "
            "With --Q auto --R auto, the data show a controller stable."
        ]
    if objections:
        of_controller = replace(of_controller, reasons=objections)
        if of_gain.reasons or identified.objections:
            of_gain = replace(of_gain, reasons=objections)
    return Judged(chosen, of_gain, of_controller)


def _are_weights_to_blame(identified: Identified, cost: Cost) -> bool:
    models, series = identified.models, identified.models[0].weighted.series
    shares = np.diag(cost.H) * series.v.var(axis=0)
    if shares.max() < LOPSIDED * shares.min():
        return False
    balanced = Cost(np.diag(1 / series.x.var(axis=0)), np.diag(1 / series.u.var(axis=0)))
    for_design = plausible_plants(models, 200, Stream.DESIGN, design.SPREAD * verdict.SPREAD)
    controller = choose_controllers(for_design, identified.memoryless.estimate, balanced).controller
    fresh = plausible_plants(models, verdict.DRAWS, Stream.CHECK, verdict.SPREAD)
    return not verdict.judge(controller, models, fresh).reasons


def _result(
    data: Transitions, identified: Identified, judged: Judged, cost: Cost, options: FitOptions
) -> Fit:
    model, (gain, controller, problem, optimum) = identified.models[0], judged.controllers
    estimate, best, n = model.estimate, model.weighted.structure, cost.n
    step = data.step if data.in_seconds else None
    system = replace(as_system(estimate, cost), dt=step)
    low, high = (bound[:, :n] for bound in gain_interval(estimate, problem, optimum))

    plants = draw(estimate, 200, Stream.INTERVALS, model.imperfections)
    radius = second_moment_radius(*plants.best_fit.closed(gain))
    costs = [plants.best_fit.driven(each, problem.H).costs[0, 0] for each in (gain, controller)]
    origin = options.origin(len(cost.H))
    origin = model.weighted.origin if origin is None else origin
    plausible = identified.structures.plausible
    delays = np.array([structure.delays for structure in plausible])
    least_hidden = min(structure.hidden for structure in plausible)
    if identified.objections and options.delay == "auto":  # Such a log rules out nothing.
        delays, least_hidden = np.vstack([delays, 0 * delays]), 0
    return Fit(
        method=options.method,
        K=gain.D,
        K_interval=(np.fmin(low, gain.D), np.fmax(high, gain.D)),
        spectral_radius=radius,
        spectral_radius_interval=radius_interval(estimate, gain, radius),
        stability_shown=not judged.of_gain.reasons,
        transitions=len(data),
        dropped=data.dropped,
        operating_point=None if options.operating_point is None else origin,
        states=data.states,
        inputs=data.inputs,
        warnings=[],
        residuals=diagnostics.residuals(model, system),
        reasons=judged.of_gain.reasons,
        controller=replace(controller, stability_shown=not judged.of_controller.reasons, dt=step),
        controller_reasons=judged.of_controller.reasons,
        system=system,
        delays=best.delays,
        hidden_states=best.hidden,
        sensor_noise=best.C is not None,
        slight_memory=not best.order and any(structure.order for structure in plausible),
        looked_back=identified.structures.reach,
        static_cost=1.0 if costs[0] == costs[1] else float(costs[0] / costs[1]),
        prediction=None,
        response=partial(
            prediction.pulse_response, plants, controller, model.weighted.series.u.std(axis=0)
        ),
        count=judged.of_gain.count,
        controller_count=judged.of_controller.count,
        margins=_margins(plants.best_fit, controller),
        delay_range=tuple(
            zip(delays.min(axis=0).tolist(), delays.max(axis=0).tolist(), strict=True)
        ),
        least_hidden_states=least_hidden,
    )


def _margins(plant: PlausiblePlants, controller: Controller) -> Margins | None:
    (plants, K), m = plant.closed(controller), len(controller.D)
    mean, K = plants.mean[0, 0], K[0, 0]
    return loop_margins(mean @ augment(K), mean[:, plants.N : plants.N + m], K[:m])


def _warnings(fit: Fit, identified: Identified, options: FitOptions) -> list[str]:
    model, found = identified.models[0], fit.residuals
    warnings = [other.objection for other in identified.models if other.objection]
    warnings = [warning for warning in warnings if warning not in fit.reasons]
    if options.origin(len(model.weighted.origin)) is not None:
        is_declared = options.operating_point is not None
        warnings += diagnostics.offset_warning(model.weighted, found, is_declared)
    warnings += diagnostics.misfit_warnings(model, identified.memoryless, found, fit.states)
    warnings += diagnostics.sampling_warning(model.weighted)
    sizes = model.weighted.series.v.std(axis=0)
    is_default = np.array_equal(fit.system.cost.H.diagonal()[[0, -1]], [1, 1])
    if is_default and sizes.max() > 1e3 * sizes.min():
        warnings.append(
            f"The signals' sizes differ by a factor of {sizes.max() / sizes.min():.1g}, so the "
            "default weights all but ignore the small ones. Give --Q and --R, or --Q auto --R auto."
        )
    if not model.estimate.variance.is_separable[0]:
        warnings.append(
            "The excitation has too few levels to tell noise that grows with the input from "
            "additive noise. The model counts it as additive; the intervals and the verdict allow "
            "for either."
        )
    if options.method in ("pi", "si") and found.additive_share > 0.1 and not found.is_noise_free:
        warnings.append(
            f"The data have additive noise, which biases {options.method}: use robust_si."
        )
    if options.method != "robust_si" and model.weighted.structure.has_memory:
        warnings.append(
            f"The plant has a memory, which {options.method} ignores. robust_si allows for it."
        )
    return warnings
