"""Leaving out transitions that no linear model describes: wrapped angles, and states at a stop."""

from dataclasses import replace

import numpy as np

from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.errors import quote
from mnlqr_cli.fitting.least_squares import least_squares
from mnlqr_cli.fitting.log.series import Series, sample
from mnlqr_cli.model.linalg import Array

SAMPLE = 15_000  # transitions in which they are looked for
TURNS = {"2π": 2 * np.pi, "360": 360.0}
NEAR_WRAP = 0.25  # of a turn: a jump starts and ends this near to the ends of the range

BAND = 0.05  # of a state's range: as wide as the noise of a sensor at a stop is likely to be
LEAST_ROWS = 20  # in the band
PILE_UP = 1.5  # times the rows of the next band inwards
LEAST_PUSHING = 0.25  # of an input's deviation: at a stop it varies, and at a steady state not
LEAST_T = 5.0  # standard errors by which the state must fall short of a linear model
LAGS = 4  # of that model
MOST_AT_LIMITS = 0.8  # of the rows; a signal that is nearly always at its ends is a switch


def screened(data: Transitions) -> tuple[Transitions, list[str]]:
    """The other transitions, and a warning for each state that lost some."""
    series, warnings = sample(data, SAMPLE), []
    for index, name in enumerate(data.states):
        x, x_next = data.table[data.first, index], data.table[data.second, index]
        turn = _turn(series, index)
        if turn:
            left_out, cause = np.abs(x_next - x) > TURNS[turn] / 2, "wrapped angle"
            what = f"jumps by {turn}, as an angle does that wraps around"
            advice = "Unwrap it, also before the controller, or keep it away from the jump."
        else:
            low, high = _limits(series, index)
            left_out = (np.minimum(x, x_next) < low) | (np.maximum(x, x_next) > high)
            bounds = [f"below {low:.4g}"] if low > -np.inf else []
            bounds += [f"above {high:.4g}"] if high < np.inf else []
            cause, what = "state at a limit", f"stays at a limit, {' and '.join(bounds)}"
            advice = "The result holds away from the limit only."
        if 0 < left_out.mean() <= MOST_AT_LIMITS:
            count = int(left_out.sum())
            warnings.append(
                f"The state {quote(name)} {what}. Those {count:,} transitions are left out. {advice}"
            )
            dropped = data.dropped | {cause: data.dropped.get(cause, 0) + count}
            first, second = data.first[~left_out], data.second[~left_out]
            data = replace(data, first=first, second=second, dropped=dropped)
    return data, warnings


def _turn(series: Series, index: int) -> str | None:
    """A wrapped angle fills one turn, and each of its long steps leads from end to end."""
    x, x_next = series.x[:, index], series.x_next[:, index]
    steps, span = np.abs(x_next - x), np.ptp([x, x_next])
    for name, turn in TURNS.items():
        jumps = steps > turn / 2
        if not (jumps.any() and abs(span / turn - 1) < NEAR_WRAP / 4):
            continue
        arrives_calmly = series.earlier(steps, 1)[jumps] < NEAR_WRAP * turn
        if steps[jumps].min() > (1 - NEAR_WRAP) * turn and arrives_calmly.mean() > 0.5:
            return name
    return None


def _limits(series: Series, index: int) -> tuple[float, float]:
    """Between which the state is free. Either may be infinite."""
    x = series.x[:, index]
    return -_upper_limit(series, -x, index, -1), _upper_limit(series, x, index, 1)


def _upper_limit(series: Series, x: Array, index: int, sign: int) -> float:
    """At a stop the rows pile up, the inputs go on pushing, and the state does not follow."""
    width = BAND * np.ptp(x)
    edge = x.max() - width
    inside, beside = x > edge, (x <= edge) & (x > edge - width)
    if inside.sum() < max(LEAST_ROWS, PILE_UP * beside.sum()):
        return np.inf
    if not (series.u[inside].std(axis=0) > LEAST_PUSHING * series.u.std(axis=0)).any():
        return np.inf

    z = np.column_stack([series.history(series.v, np.arange(len(x)), LAGS), inside])
    fitted = least_squares(z, sign * series.x_next[:, index, None])
    return edge if fitted.t_statistics(np.eye(z.shape[1])[-1])[0] < -LEAST_T else np.inf
