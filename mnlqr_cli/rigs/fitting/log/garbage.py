"""Cells that no sensor measured and no actuator gave: a logger's error codes and overflows.

A cell is suspect if it lies far from the rest of its signal. How far depends on whether its value
is a usual code, such as −9999 or 65535. The plant then decides:

- A state cannot jump far and come straight back, unless a pulse of an input has sent it.
- A real step of an input moves the states. So the log is fitted with the suspect values, and with
  the values before them in their place.

A garbage cell then counts as an empty one.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.transitions import Transitions, complete
from mnlqr_cli.errors import counted, quote
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.log.screening import turn_of
from mnlqr_cli.rigs.fitting.log.series import SEARCHED, Series, sample

# How far a suspect lies out, in an input's range or in a state's largest ordinary step.
FAR = 10.0  # Even under Student's t with 3 degrees, few logs in a thousand have such a gap.
FAR_IF_CODE = 1.0

# Codes are all nines, or the end of an integer's range. Any scaling by ten keeps their digits.
CODE_DIGITS = re.compile(r"9{3,}\d?|3276[78]|6553[56]|21474836\d*|42949672\d*")
SMALL_CODES = (-128, -127, 255, 1023, 4095)
OVERFLOW = 1e9  # From here on, any value counts as a code.

GLITCH_ROWS = 3  # Any other value that lasts longer than this is a level, and no glitch.
SMOOTH = 0.5  # the least correlation of a state's successive values, if it cannot jump by itself
REACH = 64  # rows: an input acts within so many, as far as `fit` looks
USUAL = 0.9  # the quantile of an input's changes beyond which a pulse stands out
LAGS = 2  # of the model that compares both readings of an input
WINDOW = 2000  # transitions to each side of a suspect input, on which that model is fitted
MOST_WINDOWS = 5
EVIDENCE = 20.0  # in −2 log likelihood, by which one reading must win
MOST_VALUES = 50  # of one input that are tried, from the farthest inwards
MOST_NAMED = 3  # cells of one signal
LEAST_CODE = 99  # A smaller number of nines, such as 9.99, is an ordinary reading.


def without_garbage(data: Transitions) -> Transitions:
    """Return the log without the transitions that have a garbage cell, and with a warning."""
    n = len(data.states)
    with np.errstate(all="ignore"):
        for column in range(data.table.shape[1]):
            if len(data) > 2 * GLITCH_ROWS:
                rows = _of_state(data, column) if column < n else _of_input(data, column)
                data = _emptied(data, column, rows) if len(rows) else data
    return data


def _emptied(data: Transitions, column: int, rows: Array) -> Transitions:
    """Return the log with those cells of a column empty, and with a warning that names them."""
    cells = [
        f"{data.table[row, column]:.12g} in {data.place(row, column)}" for row in rows[:MOST_NAMED]
    ]
    more = f", and {len(rows) - MOST_NAMED:,} more" if len(rows) > MOST_NAMED else ""
    is_state = column < len(data.states)
    sign = "No motion leads there and back" if is_state else "The states do not answer it"
    warning = (
        f"{quote((data.states + data.inputs)[column])} has {counted(len(rows), 'garbage cell')}, "
        f"as from a logger's error code or overflow: {', '.join(dict.fromkeys(cells))}{more}. "
        f"{sign}, so it is left out."
    )
    table = data.table.copy()
    table[rows, column] = np.nan
    kept = complete(table, data.first, data.second, len(data.states))
    count = data.dropped.get("garbage cell", 0) + int((~kept).sum())
    return replace(
        data,
        table=table,
        first=data.first[kept],
        second=data.second[kept],
        dropped=data.dropped | {"garbage cell": count},
        warnings=[*data.warnings, warning],
    )


def _is_code(value: float) -> bool:
    """Return whether a value is one that loggers write for an error or an overflow."""
    digits = f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")
    has_digits = abs(value) >= LEAST_CODE and CODE_DIGITS.fullmatch(digits)
    return bool(has_digits or value in SMALL_CODES or abs(value) >= OVERFLOW)


def _of_state(data: Transitions, column: int) -> Array:
    """Return the table's rows in which that state is garbage."""
    values = data.table[:, column]
    before, after = values[data.first], values[data.second]
    codes = _far_codes(before, after)
    is_garbage = np.isin(values, codes)
    is_known = ~(is_garbage[data.first] | is_garbage[data.second])
    if is_known.sum() > 2 * GLITCH_ROWS:
        known = replace(data, first=data.first[is_known], second=data.second[is_known])
        spikes = _spikes(known, column)
        # An angle that wraps around and back looks like a spike, but its values are true.
        if len(spikes) and not turn_of(sample(known, SEARCHED), column):
            is_garbage[spikes] = True
    is_used = np.zeros(len(values), bool)
    is_used[data.first] = is_used[data.second] = True
    return np.flatnonzero(is_garbage & is_used)


def _far_codes(before: Array, after: Array) -> list[float]:
    """Return the codes at the ends of a state's range that its ordinary steps do not reach."""
    # Codes are peeled off both ends, until an ordinary value stands there.
    distinct = np.unique(np.append(before, after))
    low = 0
    high = len(distinct) - 1
    while low < high and _is_code(distinct[low]):
        low += 1
    while low < high and _is_code(distinct[high]):
        high -= 1
    least, most = distinct[low], distinct[high]
    is_ordinary = (np.minimum(before, after) >= least) & (np.maximum(before, after) <= most)
    step = np.abs(after - before)[is_ordinary].max(initial=0)
    if not step or 2 * (high - low + 1) < len(distinct):  # Large values are this signal's usual.
        return []

    # A gap parts the garbage from the rest. A state that grows has none: each step is a factor.
    codes: list[float] = []
    for inner, outer in ((least, distinct[:low][::-1]), (most, distinct[high + 1 :])):
        if len(outer) and abs(outer[0] - inner) > FAR_IF_CODE * step:
            is_growth = abs(outer[0]) >= OVERFLOW and abs(outer[0]) < FAR**3 * abs(inner)
            codes += [] if is_growth else outer.tolist()
    return codes


def _spikes(data: Transitions, column: int) -> Array:
    """Return the rows in which a smooth state has jumped far, and comes straight back."""
    values = data.table[:, column]
    before, after = values[data.first], values[data.second]
    sizes = np.abs(after - before)
    jumps = np.flatnonzero(sizes > _largest_before_gap(sizes[sizes > 0]))
    if len(jumps) < 2:
        return jumps[:0]

    is_unbroken = np.append(data.first[1:] == data.second[:-1], False)
    # An input that jumps in the same row as the state has not caused that jump.
    pulses = np.setdiff1d(_pulses(data), jumps + 1)
    is_spike = np.zeros(len(data), bool)  # for the transition that ends in that row
    for out, back in pairwise(jumps):
        away, left = abs(after[out] - before[out]), abs(after[back] - before[out])
        is_brief = back - out <= GLITCH_ROWS and is_unbroken[out:back].all()
        is_sent = ((pulses <= out) & (pulses >= out - REACH)).any()
        is_way_back = out > 0 and is_spike[out - 1]
        if is_brief and FAR * left < away and not is_sent and not is_way_back:
            is_spike[out:back] = True

    is_calm = ~(is_spike | np.roll(is_spike, 1))
    is_smooth = np.corrcoef(before[is_calm], after[is_calm])[0, 1] > SMOOTH
    return data.second[is_spike & is_smooth]


def _largest_before_gap(sizes: Array) -> float:
    """Return the largest of the ordinary sizes: the smaller half, and all up to a gap of `FAR`."""
    ordered = np.sort(sizes)[len(sizes) // 2 :]
    gaps = np.flatnonzero(ordered[1:] > FAR * ordered[:-1])
    return float(ordered[gaps[0]]) if len(gaps) else np.inf


def _pulses(data: Transitions) -> Array:
    """Return the transitions at which an unusually large change of an input is soon undone."""
    u = data.table[data.first, len(data.states) :]
    changes = np.abs(np.diff(u, axis=0, prepend=u[:1]))
    is_large = changes > FAR * np.quantile(changes, USUAL, axis=0)
    events = np.flatnonzero(is_large.any(axis=1))
    return events[:-1][np.diff(events) <= GLITCH_ROWS]


def _of_input(data: Transitions, column: int) -> Array:
    """Return the table's rows in which that input is garbage."""
    u = data.table[data.first, column]
    is_garbage = np.zeros(len(u), bool)
    suspects = list(_suspects(u))
    for count, (is_suspect, is_plain) in enumerate(suspects):
        others = np.any([is_garbage, *(each for each, _ in suspects[count + 1 :])], axis=0)
        advantage = _advantage_without(data, column, is_suspect, others)
        if advantage > (-EVIDENCE if is_plain else EVIDENCE):
            is_garbage |= is_suspect
    return data.first[is_garbage]


def _suspects(u: Array) -> Iterator[tuple[Array, bool]]:
    """Yield the transitions of each suspect value, and whether it is garbage if in doubt."""
    distinct, counts = np.unique(u, return_counts=True)
    centre = np.median(u)
    order = np.argsort(np.abs(distinct - centre))
    distinct = distinct[order]
    inside = np.cumsum(counts[order])

    # Each value is set beside the range of all those that are nearer to the centre.
    low, high = np.minimum.accumulate(distinct)[:-1], np.maximum.accumulate(distinct)[:-1]
    gaps = np.maximum(low - distinct[1:], distinct[1:] - high) / (high - low)
    gaps[(high == low) | (inside[:-1] < len(u) / 2)] = 0
    is_beyond = np.maximum.accumulate(gaps) > FAR
    candidates = np.flatnonzero(is_beyond | (gaps > FAR_IF_CODE))[::-1]
    for index in candidates[:MOST_VALUES]:
        value = distinct[index + 1]
        is_here = u == value
        # A real level that is measured has neighbours. A glitch stands alone.
        is_far = np.abs(u - centre) > abs(value - centre) / 2
        is_brief = _longest_run(is_far, is_here) <= GLITCH_ROWS
        if _is_code(value) and (is_brief or value not in SMALL_CODES):
            yield is_here, bool(is_beyond[index] and value not in SMALL_CODES)
        elif is_brief and is_beyond[index]:
            yield is_here, False


def _longest_run(flags: Array, among: Array) -> int:
    """Return the length of the longest run of true flags that has an entry of `among`."""
    run = np.cumsum(~flags)
    return int(np.bincount(run, weights=flags)[run[among]].max())


def _advantage_without(data: Transitions, column: int, is_suspect: Array, others: Array) -> float:
    """Return by how much a model fits better if the input had kept its value at the suspects.

    That is a difference of −2 log likelihood. The `others` are taken out of both readings.
    """
    centres = np.flatnonzero(is_suspect)
    centres = centres[np.linspace(0, len(centres) - 1, MOST_WINDOWS).astype(int)]
    near = np.unique(np.add.outer(centres, np.arange(-WINDOW, WINDOW)).clip(0, len(data) - 1))
    series = Series.of(data, near)
    rows = np.arange(len(near))
    given = series.u[:, column - len(data.states)]
    rest = np.delete(series.v, column, axis=1)
    known = np.hstack([series.history(rest, rows, LAGS), series.x_next])
    if len(near) < 2 * known.shape[1]:
        return 0.0

    def loss(is_left_out: Array) -> float:
        """Return the best model's loss, if the input keeps its value in the rows left out."""
        kept = np.flatnonzero(~is_left_out)
        u = given[kept[(np.searchsorted(kept, rows, side="right") - 1).clip(min=0)]]
        table = series.history(u[:, None], rows, REACH + LAGS)
        n = len(data.states)
        both = least_squares(known[:, :-n], np.hstack([table, series.x_next])).residuals
        floor = 1e-12 * series.x_next.var(axis=0) + 1e-300
        errors = (
            least_squares(both[:, delay : delay + LAGS + 1], both[:, -n:]).residuals
            for delay in range(min(REACH, len(near) // 4) + 1)
        )
        return min(len(near) * float(np.log(each.var(axis=0) + floor).sum()) for each in errors)

    return loss(others[near]) - loss((others | is_suspect)[near])
