"""Whether a log can determine a model; if not, the cause, and what to record instead."""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, triangular
from mnlqr_cli.core.data.batch import regressors
from mnlqr_cli.core.data.transitions import Transitions, is_same_step
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.methods.reviewing import least_transitions
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.log.steps import steps_of

LEAST_NOVELTY = 1e-5  # of a signal's own size: what single precision or six digits leave
LEAST_NOVELTY_IF_GROWING = 1e-9  # the same, where a few huge rows make the size
BLURRED = 1.5  # times what rounding alone would leave unexplained
BEYOND_ROUNDING = 4.0  # times that: one signal's rounding reaches 1.7 times its deviation
LEAST_STEP_ROWS = 20  # beyond it; fewer may be glitches
LEAST_LEAD = 0.25  # of a step: 0 under rounding, and 0.3 if levels last just two time constants
FEW_LEVELS = 0.2  # a signal with more novelty than this is not just rounded, but has few levels
ROWS_PER_COEFFICIENT, MAX_COLUMNS = 8, 300  # of the regression of the inputs on their past
CONTROLLER_LAGS = 16  # of a controller with memory that might have made the inputs
SINE_STRIDE = 50  # rows; over that many, only a sine is still predicted by two of its values
PREDICTED = 1e-3  # a signal of which this share of the variance is left has nothing random in it
LEAST_VALIDATION = 10  # transitions, with fewer of which a score means nothing
CONSTANT = 1e-12  # of a signal's size: one that varies less does so only by rounding
# The least eigenvalue of the normalized squares, below which they repeat each other.
SINGULAR = 1e-8
MOST_DECIMALS = 12  # to which a logger is taken to have rounded


def check_amount(data: Transitions) -> None:
    """Refuse a log with too few transitions to fit A, B and an offset."""
    signals = len(data.states) + len(data.inputs)
    needed = signals + 3  # for A and B, an offset, and some residuals
    if len(data) < needed:
        dropped = "".join(f", {n:,} dropped for a {why}" for why, n in data.dropped.items() if n)
        advice = "Record more: a few thousand give a good gain"
        if sum(data.dropped.values()) >= needed:
            advice = "Fill the empty cells, or if the clock is to blame, use --time none"
        raise InputError(
            f"too few transitions: {len(data)} usable{dropped}, but {signals} states and inputs "
            f"need at least {needed}. {advice}"
        )


def check_comparable(data: Transitions, validation: Transitions) -> None:
    """Refuse a validation log that has other signals or another time step, or is too short."""
    names = [part.states + part.inputs for part in (data, validation)]
    counts = {
        (len(part.states), len(part.inputs), part.disturbances) for part in (data, validation)
    }
    if len(counts) > 1:
        raise InputError(f"--validate has the columns {quote(names[1])}, and not {quote(names[0])}")
    if data.step and validation.step and not is_same_step(data.step, validation.step):
        raise InputError(
            f"--validate has the time step {validation.step:.4g}, and not {data.step:.4g}"
        )
    if len(validation) < LEAST_VALIDATION:
        raise InputError(
            f"--validate has only {len(validation)} usable transitions: give a longer log"
        )


def check_excitation(z: Array, data: Transitions) -> None:
    """Refuse a log in which a signal of z is constant, or follows from the signals before it."""
    centred = z - z.mean(axis=0)
    spread = centred.std(axis=0)
    spread[spread <= CONSTANT * np.abs(z).max(axis=0)] = np.inf
    # A log that grows or dies out is judged with all of its rows at about the same size.
    triangle = triangular(centred / spread / np.sqrt(len(z)))
    sizes = np.linalg.norm(z / spread, axis=1, keepdims=True)
    levelled = z / spread / np.maximum(sizes, 1e-6 * sizes.max() + 1e-300)
    levelled /= np.linalg.norm(levelled, axis=0) + 1e-300
    levelled_novelty = np.abs(np.diag(triangular(levelled)))
    rounding = np.array([_rounding_error(column) for column in z.T]) / spread
    for index in range(z.shape[1]):
        novelty = abs(triangle[index, index])
        slopes = np.linalg.solve(triangle[:index, :index], triangle[:index, index])
        blur = np.linalg.norm(np.append(slopes, 1) * rounding[: index + 1])
        # An input that is all rounding of the rest is no excitation. One of few levels is, if
        # the rest does not predict it.
        is_faint = max(novelty, levelled_novelty[index]) < LEAST_NOVELTY
        is_faint |= novelty < LEAST_NOVELTY_IF_GROWING
        # Rounding is bounded. A few steps, which the state then follows, leave far more at times.
        left = centred[:, : index + 1] / spread[: index + 1] @ np.append(-slopes, 1)
        has_steps = (np.abs(left) > BEYOND_ROUNDING * blur).sum() >= LEAST_STEP_ROWS
        has_steps = has_steps or _leads_the_rest(z[:, index], left, centred[:, index].std())
        if is_faint or (novelty < min(BLURRED * blur, FEW_LEVELS) and not has_steps):
            raise InputError(_unexcited(data, index, is_constant=np.isinf(spread[index])))


def _leads_the_rest(signal: Array, left: Array, spread: float) -> bool:
    """Return whether the signal steps first, and the other signals follow.

    `left` is what those do not explain of it, in units of its `spread`. A rounded feedback steps
    when it has fallen half a level behind, and is then half a level ahead. A level that is set in
    open loop is hardly behind, and then a whole step ahead.
    """
    steps = steps_of(signal)
    sizes = (signal[steps] - signal[steps - 1]) / spread
    leads = (left[steps - 1] + left[steps]) / sizes
    return bool(len(steps) and np.median(leads) > LEAST_LEAD)


def weak_excitation(series: Series, reach: int) -> list[str]:
    """Return the reasons why inputs that do vary still cannot determine a model.

    The search looks back `reach` steps.
    """
    rows = np.flatnonzero(series.past >= reach)
    if reach < 2:
        return []
    if any(_is_one_sine(series, u[:, None], rows, reach) for u in series.u.T[: series.m]):
        return [
            "An input is a single sine or ramp. One frequency cannot fix a model: a delay and a "
            "lag look alike. Record again with random exploration, or with steps."
        ]
    if _is_feedback_alone(series, rows, reach):
        return [
            "The inputs follow from the states and their past, as under a controller with no "
            "exploration, so the log hardly shows what other inputs would do. Record again with "
            "random exploration added to every input."
        ]
    return []


def _is_one_sine(series: Series, u: Array, rows: Array, reach: int) -> bool:
    """Return whether the input follows from two earlier values at two strides, as a sine does."""
    if len(steps_of(u[:, 0])):  # Steps have all frequencies, however regular they are.
        return False
    for stride in (1, min(SINE_STRIDE, reach // 2)):
        earlier = np.hstack([series.earlier(u, stride), series.earlier(u, 2 * stride)])
        if not _unexplained(earlier[rows], u[rows])[0] < PREDICTED * u[rows].var():
            return False
    return True


def _is_feedback_alone(series: Series, rows: Array, reach: int) -> bool:
    """Return whether an input follows from the states' past, as under a controller with memory.

    It must not follow from its own past, or from the present state.
    """
    n, m = series.x.shape[1], series.u.shape[1]
    lags = min(
        CONTROLLER_LAGS,
        reach,
        len(rows) // (ROWS_PER_COEFFICIENT * (n + m)) - 1,
        MAX_COLUMNS // (n + m),
    )
    if lags < 1:
        return False
    u = series.u[rows, : series.m]
    own_past = series.history(series.u, rows, lags)[:, m:]
    left = _unexplained(np.hstack([own_past, series.history(series.x, rows, lags)]), u)
    without_states = _unexplained(own_past, u)
    without_past = _unexplained(series.x[rows], u)
    return bool(
        ((left < PREDICTED * without_states) & (left < 10 * PREDICTED * without_past)).any()
    )


def _unexplained(z: Array, y: Array) -> Array:
    return np.asarray(least_squares(z, y).residuals.var(axis=0))


def check_squares(method: str, z: Array, count: int) -> None:
    """Refuse a log that is too poor for a regression on zzᵀ with no prior."""
    instead = "or use the default method, robust_si"
    if count < (needed := least_transitions(z.shape[1])):
        raise InputError(
            f"too few transitions: {count}, but {method} needs {needed}. Record more, {instead}"
        )
    phi = regressors(_sphered(z))
    phi /= np.linalg.norm(phi, axis=1, keepdims=True)
    phi /= np.linalg.norm(phi, axis=0).clip(min=1e-300)
    if np.linalg.eigvalsh(phi.T @ phi)[0] < SINGULAR:
        raise InputError(
            f"the excitation has too few levels for {method} to tell the sources of noise apart, "
            f"as with a two-level signal. Record again with exploration of random size, {instead}"
        )


def _unexcited(data: Transitions, index: int, is_constant: bool) -> str:
    """Return the message for a signal that is constant, or follows from the others."""
    name = (data.states + data.inputs)[index]
    if index < len(data.states):
        cause = "is constant" if is_constant else "is a linear function of the other states"
        return f"the state {quote(name)} {cause}: leave it out with --states, or excite it"
    if index >= len(data.states + data.commanded):
        if is_constant:
            return f"the disturbance {quote(name)} is constant: leave it out of --disturbances"
        return (
            f"the disturbance {quote(name)} is a linear function of the rest. If it repeats other "
            "signals, leave it out. If an input follows it, record again with random exploration"
        )
    if is_constant:
        return (
            f"no excitation: the input {quote(name)} is constant in every usable transition. A "
            "single step cannot show what the input does, apart from an offset: record some time "
            "before the step too, or several steps"
        )
    return (
        f"no excitation: the input {quote(name)} is a linear function of the rest (as when "
        "u = Kx), so the data cannot show what another input would do. Record again with random "
        "exploration noise added to every input"
    )


def _sphered(z: Array) -> Array:
    return np.linalg.qr(z).Q * np.sqrt(len(z))


def _rounding_error(values: Array) -> float:
    """Return the deviation of the error of values that were rounded to decimals, or else 0."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.allclose(values.round(decimals), values, rtol=1e-15, atol=0):
            return float(10.0**-decimals / np.sqrt(12))
    return 0.0
