"""Signals that were sampled at their own times, put on the clock of the slowest state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, about, quote
from mnlqr_cli.rigs.logs.pairing import sampling_time

FEWEST_SAMPLES = 3  # of a signal: fewer do not show its rate
STALE = 1.5  # of a signal's own steps: after so long, one of its samples is missing
FASTER = 0.7  # of the states' step: an input with a shorter one can change within a step
EARLY_IN_STEP = 0.02  # of a step, and not 0, since an input is logged just after its state
LATE_IN_STEP = 0.9  # of a step, and not 1, which leaves room for the clock's jitter
LARGE_CHANGE = 0.2  # of an input's standard deviation: with more in a step, it is not held
REGULAR_SHARE = 0.8  # of a signal's steps are near its usual one, if it has a rate


class Signal(NamedTuple):
    """One signal with its own sample times, and their usual step."""

    name: str
    times: Array  # rising
    values: Array
    step: float

    @classmethod
    def of(cls, name: str, times: Array, values: Array) -> "Signal":
        """Return the signal without its missing values, or refuse one whose time runs back."""
        known = np.isfinite(times) & np.isfinite(values)
        times, values = times[known], values[known]
        if len(times) < FEWEST_SAMPLES:
            raise InputError(
                f"{quote(name)} has only {len(times)} values with a time: leave it out"
            )
        if (np.diff(times) < 0).any():
            raise InputError(
                f"the time of {quote(name)} runs back or starts over, so it cannot be joined with "
                "the other signals: give one run at a time, sorted by time"
            )
        return cls(name, times, values, float(np.median(np.diff(times))))


def join(states: Sequence[Signal], inputs: Sequence[Signal]) -> tuple[Array, Array]:
    """Return the times, and a row of states and inputs for each.

    A signal is NaN at the times near which it has no sample.
    """
    base = max(states, key=lambda signal: signal.step)
    with about(quote(base.name)):
        step = sampling_time(np.diff(base.times))
    for signal in (*states, *inputs):
        if signal.times[0] > base.times[-1] or signal.times[-1] < base.times[0]:
            raise InputError(
                f"{quote(signal.name)} and {quote(base.name)} share no time: give the files the "
                "same clock, in the same unit"
            )
    columns = [_nearest(signal, base.times, step) for signal in states]
    return base.times, np.column_stack(columns + [_held(signal, base, step) for signal in inputs])


def rates(signals: Sequence[Signal]) -> str:
    """Return each signal's time step in words."""
    return ", ".join(f"{signal.name} every {signal.step:.4g}" for signal in signals)


def _nearest(signal: Signal, times: Array, step: float) -> Array:
    """Return the signal's sample nearest to each time, or NaN where none is near."""
    index = np.searchsorted((signal.times[1:] + signal.times[:-1]) / 2, times)
    is_near = np.abs(signal.times[index] - times) <= 0.5 * min(step, STALE * signal.step)
    return np.where(is_near, signal.values[index], np.nan)


def _held(signal: Signal, base: Signal, step: float) -> Array:
    """Return the input that is in force in the middle of each step.

    It must be so for most of the step.
    """

    def at(share: float) -> Array:
        return np.searchsorted(signal.times, base.times + share * step, side="right") - 1

    middle = at(0.5)
    if signal.step < FASTER * step:
        ends = [at(EARLY_IN_STEP).clip(min=0), at(LATE_IN_STEP).clip(min=0)]
        changes = signal.values[ends] - signal.values[middle]
        if changes.std() > LARGE_CHANGE * signal.values.std():
            raise InputError(
                f"the rates differ: {rates([base, signal])}, and the input changes between two "
                "states. Log the states at the input's rate, or hold the input between them"
            )
    age = base.times + 0.5 * step - signal.times[middle]
    # An input that is logged only when it changes has no rate, and never grows stale.
    is_periodic = np.mean(np.abs(np.diff(signal.times) / signal.step - 1) < 0.5) > REGULAR_SHARE
    is_fresh = (age <= STALE * max(signal.step, step)) | (not is_periodic)
    return np.where((middle >= 0) & is_fresh, signal.values[middle], np.nan)
