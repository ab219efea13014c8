"""Taking out what no linear model describes: wrapped angles, states at a stop, and drift."""

from dataclasses import replace

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.errors import quote
from mnlqr_cli.rigs.fitting.least_squares import equilibrium, least_squares
from mnlqr_cli.rigs.fitting.log.series import RUN, SEARCHED, Series, sample, sample_rows

TURNS = {"2π": 2 * np.pi, "360": 360.0}
NEAR_WRAP = 0.25  # of a turn: a jump starts and ends this near to the ends of the range

STRAY = 0.002  # the share of the readings that may lie beyond each end of a state's range
OUTER = 0.15  # of that range: a stop is the fullest band in this part
BAND = 0.05  # and the width of that band
LEAST_ROWS = 20  # in the band
PILE_UP = 1.5  # times the rows of the next band inwards
LEAST_PUSHING = 0.25  # of an input's deviation: at a stop it varies, and at a steady state not
LEAST_T = 5.0  # standard errors by which the state must fall short of a linear model
LEAST_SHORTFALL = 0.05  # and the same as a share of the size of its steps
LAGS = 4  # of that model
MOST_AT_LIMITS = 0.8  # of the rows; a signal that is nearly always at its ends is a switch

STRETCHES = 16  # of the log, whose scatter gives a trend's standard error
LEAST_DRIFT_T = 7.0  # such standard errors: Student's t with 15 degrees passes that once in 200,000
LEAST_DRIFT = 0.003  # of the size of a state's steps


def screened(data: Transitions) -> tuple[Transitions, list[str]]:
    """Return the log without wrapped angles, states at a stop and drift, and a warning for each."""
    series = sample(data, SEARCHED)
    warnings = []
    for index, name in enumerate(data.states):
        x, x_next = data.table[data.first, index], data.table[data.second, index]
        turn = turn_of(series, index)
        if turn:
            left_out = np.abs(x_next - x) > TURNS[turn] / 2
            cause = "wrapped angle"
            what = f"jumps by {turn}, as an angle does that wraps around"
            advice = "Unwrap it, also before the controller, or keep it away from the jump."
        else:
            low, high = _limits(series, index)
            left_out = (np.minimum(x, x_next) < low) | (np.maximum(x, x_next) > high)
            bounds = [f"below {low:.4g}"] if low > -np.inf else []
            bounds += [f"above {high:.4g}"] if high < np.inf else []
            cause = "state at a limit"
            what = f"stays at a limit, {' and '.join(bounds)}"
            advice = "The result holds away from the limit only."
        if 0 < left_out.mean() <= MOST_AT_LIMITS:
            count = int(left_out.sum())
            warnings.append(
                f"The state {quote(name)} {what}. {count:,} transitions are left out. {advice}"
            )
            dropped = data.dropped | {cause: data.dropped.get(cause, 0) + count}
            first, second = data.first[~left_out], data.second[~left_out]
            data = replace(data, first=first, second=second, dropped=dropped)

    slopes = _drift(data)
    if slopes is not None:
        rows = np.arange(len(data.table)) - data.first.mean()
        data = replace(data, table=data.table - np.outer(rows, slopes))
        warnings.append(
            "The operating point drifts along the log, as under a creeping load. That trend is "
            "taken out, and the result is for the middle of the log."
        )
    return data, warnings


def _drift(data: Transitions) -> Array | None:
    """Return how far a drifting equilibrium moves x and u from row to row, or None if it does not.

    A linear plant answers a linear trend with linear trends, so taking those out is exact.
    """
    which = sample_rows(len(data), SEARCHED, RUN)
    series = Series.of(data, which)
    time = data.first[which].astype(float)
    lags = min(LAGS, int(np.median(series.age)))
    rows = np.flatnonzero(series.age >= lags)
    n = len(data.states)
    d = data.table.shape[1]
    if len(rows) < STRETCHES * LEAST_ROWS + (lags + 1) * d:
        return None
    z = np.column_stack([series.history(series.v, rows, lags), time[rows]])
    fitted = least_squares(z, series.x_next[rows])

    # The scatter between stretches holds also where a poor model leaves correlated residuals.
    novel = least_squares(z[:, :-1], z[:, -1:]).residuals
    parts = np.array_split(novel * fitted.residuals, STRETCHES)
    errors = np.linalg.norm([part.sum(axis=0) for part in parts], axis=0) / (novel**2).sum()
    trend = fitted.F[:, -1]
    steps = (series.x_next - series.x).std(axis=0)
    is_clear = np.abs(trend) > LEAST_DRIFT_T * errors
    if not (is_clear & (np.abs(trend) * novel.std() > LEAST_DRIFT * steps)).any():
        return None

    # Among the slopes that the model allows, take those nearest to the signals' own trends.
    own = least_squares(time[:, None], series.v).F[:, 0]
    sizes = series.v.std(axis=0) + 1e-300
    F = fitted.F[:, :-1].reshape(n, -1, d).sum(axis=1)
    return np.asarray(own + equilibrium(F, F @ own - own[:n] + trend, sizes))


def turn_of(series: Series, index: int) -> str | None:
    """Return the name of the turn at which a state wraps around, or None.

    A wrapped angle fills one turn, and each of its long steps leads from end to end.
    """
    x, x_next = series.x[:, index], series.x_next[:, index]
    steps = np.abs(x_next - x)
    span = np.ptp([x, x_next])
    for name, turn in TURNS.items():
        jumps = steps > turn / 2
        if not (jumps.any() and abs(span / turn - 1) < NEAR_WRAP / 4):
            continue
        arrives_calmly = series.earlier(steps, 1)[jumps] < NEAR_WRAP * turn
        if steps[jumps].min() > (1 - NEAR_WRAP) * turn and arrives_calmly.mean() > 0.5:
            return name
    return None


def _limits(series: Series, index: int) -> tuple[float, float]:
    """Return the lowest and the highest value at which a state moves freely.

    Either may be infinite.
    """
    return -_upper_limit(series, index, -1), _upper_limit(series, index, 1)


def _upper_limit(series: Series, index: int, sign: int) -> float:
    """Return where an end stop of `sign` · state begins, or infinity.

    At a stop the rows pile up, the inputs go on pushing, and the state does not follow.
    """
    x = sign * series.x[:, index]
    x_next = sign * series.x_next[:, index, None]
    bottom, top = np.quantile(x, [STRAY, 1 - STRAY])
    width = BAND * (top - bottom)
    outer = np.sort(x[x >= top - OUTER * (top - bottom)])
    counts = np.searchsorted(outer, outer + width, side="right") - np.arange(len(outer))
    stop = np.median(outer[counts.argmax() :][: counts.max()])

    # Noise scatters the readings as far below the stop as above it.
    edge = top - max(width, 2 * (top - stop))
    inside = x > edge
    beside = (x <= edge) & (x > edge - width)
    if min(counts.max(), inside.sum()) < max(LEAST_ROWS, PILE_UP * beside.sum()):
        return np.inf
    if not (series.u[inside].std(axis=0) > LEAST_PUSHING * series.u.std(axis=0)).any():
        return np.inf

    # A linear model of the rows between both ends predicts those at this one.
    z = series.history(series.v, np.arange(len(x)), LAGS)
    free = ~inside & (x > bottom + top - edge)
    if free.sum() < LEAST_ROWS + z.shape[1]:
        return np.inf
    fitted = least_squares(z[free], x_next[free])
    shortfalls = z[inside] @ fitted.F.T + fitted.intercept - x_next[inside]
    of_model = fitted.standard_errors(z[inside].mean(axis=0) - fitted.centre)[0]
    error = np.sqrt(of_model**2 + shortfalls.var() / len(shortfalls))
    is_clear = shortfalls.mean() > max(LEAST_T * error, LEAST_SHORTFALL * (x_next[:, 0] - x).std())
    return edge if is_clear else np.inf
