"""Log files as transitions. None spans two trajectories, two runs, or a gap in time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.settings import check_dimension
from mnlqr_cli.core.data.transitions import (
    Clock,
    Transitions,
    complete,
    concatenated,
    from_arrays,
    is_same_step,
)
from mnlqr_cli.errors import InputError, about, quote, shell_word
from mnlqr_cli.rigs.logs.columns import ColumnError
from mnlqr_cli.rigs.logs.joining import Signal, join, rates
from mnlqr_cli.rigs.logs.names import simplify
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.rigs.logs.pairing import pair_rows
from mnlqr_cli.rigs.logs.rows import Rows
from mnlqr_cli.rigs.logs.source import LogFile, read_source, signals_in
from mnlqr_cli.rigs.logs.units import Unit, check_units

SPARSE = 0.45  # of the rows lack a value: the signals then have rates of their own
SPARSE_SAMPLE = 50_000  # rows that are enough to measure that share
TOO_FEW_ROWS = 15  # to tell blanks by design from blanks by accident

_ORDERS = {
    "grouped": "grouped by trajectory",
    "sorted": "sorted by time",
    "reversed": "reversed, since the newest comes first",
}


def read_logs(paths: Sequence[Path], options: LogOptions) -> Transitions:
    """Return the transitions of some files.

    Each file is a run, unless each has only some signals: those are joined on time.
    """
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a log is given twice, which would count its data twice: give it once")
    try:
        return _read(paths, options)
    except ColumnError as error:
        if len(paths) == 1:
            raise
        raise InputError(
            f"{error}. If each file holds other signals, name a column as FILE:COLUMN, as in "
            f"--states {shell_word(paths[-1].name + ':2')}"
        ) from None


def _read(paths: Sequence[Path], options: LogOptions) -> Transitions:
    """Return the transitions of the files, which are either runs or parts of one run."""
    is_split = len(paths) > 1 and _is_split([signals_in(path, options) for path in paths], options)
    sources: list[LogFile] = []
    for path in paths:
        sources.append(
            read_source(path, options, is_split, sum(s.rows.values.size for s in sources))
        )
    if is_split:
        return _joined(sources, options)
    runs = []
    for source in sources:
        with about(source.path):
            others = len(source.columns.disturbances)
            runs.append(replace(_run(source), units=source.units, disturbances=others))
            _check_alike(runs[0], runs[-1], paths[0])
            for earlier in sources[: len(runs) - 1]:
                check_units(
                    runs[-1].states + runs[-1].inputs, source.units, earlier.units, earlier.path
                )
    return concatenated(runs)


def _is_split(counts: list[tuple[int, int]], options: LogOptions) -> bool:
    """Return whether no file has as many states and inputs as are asked for."""
    states, inputs = len(options.states or "x"), len(options.inputs or "u")
    return all(n < states or m < inputs + len(options.disturbances) for n, m in counts)


def _run(source: LogFile) -> Transitions:
    """Return the transitions of one file that holds all signals."""
    columns, rows = source.columns, source.rows
    states, inputs = columns.names(columns.states), columns.names(columns.inputs)
    n = len(states)
    notes = [f"{source.path}: {note}." for note in source.notes]
    if columns.nexts:
        x, u, x_next = np.split(rows.values[rows.usable], [n, n + len(inputs)], axis=1)
        data = from_arrays(x, u, x_next, name_of_row=_line_names(source, rows.usable))
        notes.append(f"  Each row is a transition of its own: {_counts(data, rows)}.")
        return replace(
            data, states=states, inputs=inputs, notes=notes, step=source.step, in_seconds=True
        )
    incomplete = np.asarray(np.isnan(rows.values[rows.usable[:SPARSE_SAMPLE]]).any(axis=1))
    is_sparse = len(incomplete) > TOO_FEW_ROWS and incomplete.mean() > SPARSE
    try:
        data = _paired(rows, states, inputs, source, notes)
        if not is_sparse or len(data) >= data.dropped["missing value"] / 2:
            name_of_row = _line_names(source, slice(None))
            return replace(data, place=lambda row, _: name_of_row(row))
    except InputError:
        if not is_sparse:  # Rows with a signal each may share their times.
            raise
    return _placed_by_value(_unblanked(source, states, inputs, notes), [source])


def _line_names(source: LogFile, rows: Array | slice) -> Callable[[int], str]:
    """Return a function that names the line of each of those rows."""
    assert source.rows.lines is not None
    lines = source.rows.lines[rows]
    path = source.path
    return lambda row: f"line {lines[row]} of {path}"


def _placed_by_value(data: Transitions, sources: list[LogFile]) -> Transitions:
    """Return the log with a `place` that names the first line which has a cell's value.

    Joined rows have no line of their own.
    """

    def place(row: int, column: int) -> str:
        name = (data.states + data.inputs)[column]
        source = next(s for s in sources if name in s.columns.names(s.columns.values))
        own = source.rows.values[:, source.columns.names(source.columns.values).index(name)]
        return _line_names(source, own == data.table[row, column])(0)

    return replace(data, place=place)


def _unblanked(
    source: LogFile, states: list[str], inputs: list[str], notes: list[str]
) -> Transitions:
    """Return the transitions of a table in which each signal is blank between its own samples."""
    rows = source.rows
    starts = np.zeros(len(rows.usable), dtype=int)
    if rows.trajectory is not None:
        starts[1:] |= np.diff(rows.trajectory[rows.usable]) != 0
    times = np.arange(len(starts), dtype=float) if rows.time is None else rows.time[rows.usable]
    steps = np.diff(times, prepend=times[0])
    starts |= steps < 0
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    first_time = times[0]
    times = np.cumsum(np.where(starts, usual, steps))  # one clock for all trajectories
    source = replace(source, clock_zero=source.clock_zero + times[0] - first_time)
    columns = zip(states + inputs, rows.values[rows.usable].T, strict=True)
    signals = [Signal.of(name, times, values) for name, values in columns]
    clock, values = join(signals[: len(states)], signals[len(states) :])
    trajectory = np.cumsum(starts)[np.searchsorted(times, clock)]
    joined = Rows(values, np.arange(len(clock)), trajectory, clock, None)
    note = f"  Blank between samples, at these rates: {rates(signals)}. Inputs are held."
    return _paired(joined, states, inputs, source, [*notes, note])


def _joined(sources: list[LogFile], options: LogOptions) -> Transitions:
    """Return the transitions of files that each hold some of the signals of one run."""
    units = [source.unit for source in sources if source.unit]
    has_units = len(units) == len(sources)
    # Files with no clock can only be joined row by row.
    is_by_row = all(source.rows.time is None for source in sources)
    is_by_row &= len({len(source.rows.values) for source in sources}) == 1
    states: list[Signal] = []
    inputs: list[Signal] = []
    others: list[Signal] = []
    for source in sources:
        with about(source.path):
            times = np.arange(len(source.rows.values)) if is_by_row else source.rows.time
            if times is None:
                raise InputError(
                    "it holds only some of the signals, and no clock to join them on: name its "
                    "time column with --time, or put all signals in one file"
                )
            times = times * (source.unit.seconds if source.unit and has_units else 1.0)
            for index, values in zip(source.columns.values, source.rows.values.T, strict=True):
                signal = Signal.of(source.columns.header[index], times, values)
                role = others if index in source.columns.disturbances else inputs
                (states if index in source.columns.states else role).append(signal)
    states = _in_order(states, options.states, "states")
    inputs = _in_order(inputs, options.inputs, "inputs")
    if options.disturbances:
        inputs += _in_order(others, options.disturbances, "disturbances")
    check_dimension(len(states), len(inputs))
    clock, values = join(states, inputs)
    notes = [f"{source.path}: {note}." for source in sources for note in source.notes]
    if is_by_row:
        notes.append("  Joined row by row, since the files have no clock and are equally long.")
    else:
        notes.append(f"  Joined on time: {rates(states + inputs)}. Inputs are taken in mid-step.")
    unit = Unit(1.0, all(unit.is_stated for unit in units)) if has_units else None
    source = replace(sources[0], unit=unit)
    if unit and sources[0].unit != unit:
        source = replace(source, clock_name="time (s)")
    rows = Rows(values, np.arange(len(clock)), None, None if is_by_row else clock, None)
    data = _paired(rows, [s.name for s in states], [s.name for s in inputs], source, notes)
    return _placed_by_value(replace(data, disturbances=len(others)), sources)


def _in_order(signals: list[Signal], asked: Sequence[str] | None, role: str) -> list[Signal]:
    """Return the signals in the order asked for. Refuse one that is missing or stands twice."""
    names = [simplify(signal.name) for signal in signals]
    for signal, name in zip(signals, names, strict=True):
        if names.count(name) > 1:
            raise ColumnError(
                f"{quote(signal.name)} stands in several files, but not all signals do: give one "
                "file for each signal, or files that each have them all"
            )
    wanted = list(map(simplify, asked or sorted(names, key=lambda name: (len(name), name))))
    if not signals or (len(signals) < len(wanted) and not set(wanted) <= set(names)):
        missing = [name for name in asked or () if simplify(name) not in names]
        raise InputError(f"no file has the {role} {quote(missing or role)}: check --{role}")
    return sorted(
        signals, key=lambda s: wanted.index(n) if (n := simplify(s.name)) in wanted else 0
    )


def _paired(
    rows: Rows, states: list[str], inputs: list[str], source: LogFile, notes: list[str]
) -> Transitions:
    """Return the transitions between neighbouring rows, with a note on what was read."""
    pairs = pair_rows(rows.usable, rows.trajectory, rows.time)
    kept = complete(rows.values, pairs.first, pairs.second, len(states))
    dropped = {"missing value": int((~kept).sum()), "gap in time": pairs.gaps}
    step = source.step
    unit = source.step_unit if source.step else None
    if pairs.step and (source.unit or not step):
        step = pairs.step * (source.unit.seconds if source.unit else 1.0)
        unit = source.unit
    first, second = pairs.first[kept], pairs.second[kept]
    data = Transitions(rows.values, first, second, states, inputs, dropped, [], step, bool(unit))
    if rows.time is not None:
        times = rows.time - source.clock_zero if source.clock_zero else rows.time
        data = replace(data, clock=Clock(source.clock_name or "row", times))

    trajectories = len(rows.usable) - len(pairs.first) - pairs.gaps
    facts = [f"{len(rows.usable):,} rows" + (f", {_ORDERS[pairs.order]}" if pairs.order else "")]
    facts.append("one trajectory" if trajectories == 1 else f"{trajectories:,} trajectories")
    if step:
        facts.append(f"a step of {step:.4g}{_in_words(unit)}")
    if rows.time is None:
        facts.append("no clock, so each row follows the one before")
    return replace(data, notes=[*notes, f"  {'; '.join(facts)}; {_counts(data, rows)}."])


def _in_words(unit: Unit | None) -> str:
    if unit is None:
        return ""
    return " s" if unit.is_stated else " (no unit is given, so it is taken as the second)"


def _counts(data: Transitions, rows: Rows) -> str:
    """Return in words how many transitions were kept, and how many were dropped and why."""
    dropped = "".join(
        f", {count:,} dropped for a {why}" for why, count in data.dropped.items() if count
    )
    if rows.first_missing is not None:
        dropped += f" (the first missing value is on line {rows.first_missing})"
    return f"{len(data):,} transitions{dropped}"


def _check_alike(first: Transitions, other: Transitions, path: Path) -> None:
    """Refuse a run with other signals or another time step than the first, from `path`."""
    names = [run.states + run.inputs for run in (first, other)]
    if list(map(simplify, names[0])) != list(map(simplify, names[1])):
        raise InputError(
            f"it has other states or inputs than {path}: {quote(names[1])}, "
            f"and not {quote(names[0])}"
        )
    if first.step and other.step and not is_same_step(first.step, other.step):
        raise InputError(
            f"its time step is {other.step:.4g}, but that of {path} is {first.step:.4g}: fit them "
            "apart, or use --time none if only the units differ"
        )
