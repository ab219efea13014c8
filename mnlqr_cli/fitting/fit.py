"""From transitions to a gain and a controller, with intervals and verdicts."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from mnlqr_cli.data.settings import check_dimension
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.estimation.intervals import gain_interval, radius_interval
from mnlqr_cli.fitting import prediction
from mnlqr_cli.fitting.baselines import baseline_gain
from mnlqr_cli.fitting.checks import check_amount, check_comparable
from mnlqr_cli.fitting.choice import designed, smallest
from mnlqr_cli.fitting.controllers import (
    best_static,
    cost_of,
)
from mnlqr_cli.fitting.diagnostics import Residuals, offset_warning, residuals, warnings_of
from mnlqr_cli.fitting.model import Model, identify
from mnlqr_cli.fitting.options import FitOptions
from mnlqr_cli.fitting.prediction import Prediction
from mnlqr_cli.fitting.series import sample
from mnlqr_cli.guest import one_blas_thread
from mnlqr_cli.model.controller import Controller
from mnlqr_cli.model.description import build_cost
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.matrices import matrix
from mnlqr_cli.model.system import Cost, System


@dataclass(frozen=True, eq=False)
class Fit:
    """A gain for u = Kx, or for u − ū = K(x − x̄) around an operating point. Intervals are 90%."""

    method: str
    K: Array
    K_interval: tuple[Array, Array]  # for the optimal gain
    spectral_radius: float  # of the second moments under K
    spectral_radius_interval: tuple[float, float]
    stability_shown: bool  # whether K is stable with 99% confidence
    transitions: int
    dropped: dict[str, int]  # by cause
    operating_point: Array | None  # (x̄, ū)
    states: list[str]
    inputs: list[str]
    warnings: list[str]
    residuals: Residuals = field(repr=False)
    reasons: list[str]  # why K's stability is not shown
    controller: Controller  # with a memory if that helps, and else K
    controller_reasons: list[str]
    system: System = field(repr=False)  # the fitted model, with the states of its memory last
    delays: tuple[int, ...]  # of each input, in steps
    hidden_states: int
    sensor_noise: bool  # whether the past helps to tell the logged states
    slight_memory: bool  # whether the model leaves out a memory that hardly matters
    looked_back: int  # steps, in the search for those
    static_cost: float  # of K over the controller's, on the fitted model
    prediction: Prediction | None = field(repr=False)
    response: Callable[[], Array] = field(repr=False)  # see `pulse_response`


def fit_transitions(
    data: Transitions,
    options: FitOptions,
    validation: Transitions | None = None,
    on_progress: Callable[[float], None] = lambda _: None,
) -> Fit:
    n, m = len(data.states), len(data.inputs)
    check_dimension(n, m)
    cost = build_cost(options.Q, options.R, n, m, options.N)
    if options.delay == -1:
        data, validation = data.with_next_inputs(), validation and validation.with_next_inputs()
    check_amount(data)
    if validation is not None:
        check_comparable(data, validation)
    origin = _origin(options, n + m)
    with np.errstate(all="ignore"), one_blas_thread():
        fits = []
        for model in identify(data, cost, origin, options, lambda share: on_progress(0.5 * share)):
            on_progress(0.6)
            fits.append(_result(data, validation, model, cost, origin, options, on_progress))
            if model.judge.is_plausible(fits[-1].controller):
                return fits[-1]
        return fits[0]


def _origin(options: FitOptions, d: int) -> Array | None:
    given = options.operating_point
    if isinstance(given, str) and given == "auto":
        return None
    return matrix(0 if given is None else given, "the operating point (states, then inputs)", 1, d)[
        0
    ]


def _result(
    data: Transitions,
    validation: Transitions | None,
    model: Model,
    cost: Cost,
    origin: Array | None,
    options: FitOptions,
    on_progress: Callable[[float], None],
) -> Fit:
    weighted, judge, estimate = model.weighted, model.judge, model.best.estimate
    memory, n = weighted.memory, cost.n
    around = weighted.origin if origin is None else origin
    best = model.best if memory.is_empty else best_static(model.best)
    if options.method == "robust_si":
        static, reasons = designed(best, model)
    else:
        static = Controller.static(baseline_gain(options.method, data, around, cost))
        reasons = judge.reasons(static)
    on_progress(0.7)
    controller, its_reasons = static, reasons
    if options.method == "robust_si" and not memory.is_empty:
        controller, its_reasons = smallest(model, cost, static, reasons)
    on_progress(0.8)
    low, high = (bound[:, :n] for bound in gain_interval(best, judge.drift))
    on_progress(0.9)
    radius, *radii = radius_interval(judge.scrutiny(static), judge.drift)
    step = data.step if data.in_seconds else None
    system = replace(estimate.system(cost.padded(estimate.frame.N)), dt=step)
    found = residuals(model.series, weighted, estimate, system)
    if validation is None:
        predicted = prediction.held_out(model.series, weighted, model.has_offset)
    else:
        other = sample(validation, prediction.MAX_ROWS)
        predicted = prediction.validated(other, weighted, estimate.regression.mean[0])

    def response() -> Array:
        with np.errstate(all="ignore"):
            pulse = model.series.u.std(axis=0)
            return prediction.pulse_response(judge.scrutiny(controller), pulse, judge.drift)

    return Fit(
        method=options.method,
        K=static.D,
        K_interval=(np.fmin(low, static.D), np.fmax(high, static.D)),
        spectral_radius=radius,
        spectral_radius_interval=(radii[0], radii[1]),
        stability_shown=not reasons,
        transitions=len(data),
        dropped=data.dropped,
        operating_point=None if options.operating_point is None else around,
        states=data.states,
        inputs=data.inputs,
        warnings=_warnings(model, found, data.states, origin, options, reasons),
        residuals=found,
        reasons=reasons,
        controller=replace(controller, stability_shown=not its_reasons, dt=step),
        controller_reasons=its_reasons,
        system=system,
        delays=memory.delays,
        hidden_states=memory.hidden,
        sensor_noise=memory.C is not None,
        slight_memory=model.is_simplified,
        looked_back=model.reach,
        static_cost=_ratio(*(cost_of(c, estimate, cost) for c in (static, controller))),
        prediction=predicted,
        response=response,
    )


def _ratio(static: float, controller: float) -> float:
    return 1.0 if static == controller else static / controller


def _warnings(
    model: Model,
    found: Residuals,
    states: list[str],
    origin: Array | None,
    options: FitOptions,
    reasons: list[str],
) -> list[str]:
    warnings = [note for note in model.notes if note not in reasons]
    if origin is not None and (model.has_offset or not found.is_noise_free):
        is_declared = options.operating_point is not None
        warnings += offset_warning(model.series, origin, model.has_offset, is_declared)
    warnings += warnings_of(found, states, model.is_simplified)
    if not model.best.estimate.squares.is_separable[0]:
        warnings.append(
            "The excitation has too few levels to tell noise that grows with the input from "
            "additive noise. The model counts it as additive; the intervals and the verdict allow "
            "for either."
        )
    if options.method in ("pi", "si") and found.additive_share > 0.1 and not found.is_noise_free:
        warnings.append(
            f"The data have additive noise, which biases {options.method}: use robust_si."
        )
    if options.method != "robust_si" and not model.weighted.memory.is_empty:
        warnings.append(
            f"The plant has a memory, which {options.method} ignores. robust_si allows for it."
        )
    return warnings
