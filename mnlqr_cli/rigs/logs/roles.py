"""Which columns hold the time, the trajectory and the next states.

What the user names always wins. Any other column is judged by one rule, on the first rows:

1. Its values must have the role's shape: a clock ticks regularly, and a label stays for some rows.
2. If the role would change no transition, the column takes it.
3. If it would change some, the signals must bear that out: they break where it cuts, or run on
   better in its order. For a usual name, such as `time`, it is enough that they do not object.
   In a log too short to tell, so it is for a telling shape, such as a count of the runs.

A table that contradicts itself is refused, with the flag that settles it.
"""

from dataclasses import replace

from mnlqr_cli.rigs.logs.columns import Columns
from mnlqr_cli.rigs.logs.guesses import clocks, labels, nexts
from mnlqr_cli.rigs.logs.guesses.evidence import Reading, RoleEvidence
from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.names import Hint, clock_hint, trajectory_hint
from mnlqr_cli.rigs.logs.options import LogOptions


def with_roles(given: Columns, peek: Peek, options: LogOptions, partial: bool) -> Columns:
    """Return the columns with the time, the trajectory and the next states guessed.

    `given` has those that the user named, and a `partial` table has only some signals.
    """
    evidence = RoleEvidence(peek, given)
    times = [] if options.time else clocks.possible_clocks(evidence)

    reading = clocks.with_clock(evidence, given, times)
    if options.trajectory is None:
        labelled = labels.with_label(evidence, given, reading, times)
        reading = labelled or labels.with_flags(evidence, reading)
    if not (peek.is_whole or partial or evidence.signals.follow(reading.pairs)):
        reading = _by_usual_names(evidence, reading, times, options)
    reading = clocks.with_faulty_clock(evidence, reading, times)

    if options.time is None:
        clocks.refuse_clock_as_signal(evidence, reading, options.is_by_number)
    if options.next or partial:
        return reading.columns
    found = nexts.next_states(evidence, reading)
    if not found:
        nexts.refuse_unrelated_rows(evidence, evidence.reading(reading.columns))
    return replace(reading.columns, nexts=found)


def passed_over(columns: Columns, peek: Peek, options: LogOptions) -> list[str]:
    """Return the columns whose names suggest a role that no column has taken.

    Each comes with the flag that would give it that role.
    """
    roles = []
    if columns.time is None and options.time is None:
        roles.append(("--time", clock_hint))
    if columns.trajectory is None and options.trajectory is None:
        roles.append(("--trajectory", trajectory_hint))
    ignored = columns.names([index for index in peek.free if index not in columns.used])
    return [f"{name[:40]} ({flag})" for flag, hint in roles for name in ignored if hint(name)]


def _by_usual_names(
    evidence: RoleEvidence, reading: Reading, times: list[int], options: LogOptions
) -> Reading:
    """Return the reading that the columns' usual names suggest.

    The first rows of a long, shuffled log hold no neighbours, so they cannot test it.
    """
    peek = evidence.peek
    columns = reading.columns
    runs = [index for index in peek.free if trajectory_hint(peek.header[index]) == Hint.USUAL]
    times = [index for index in times if clock_hint(peek.header[index]) == Hint.USUAL]
    if not runs or options.trajectory is not None:
        return reading
    time = times[0] if times else columns.time
    return evidence.reading(replace(columns, trajectory=runs[0], time=time, ends=(), starts=()))
