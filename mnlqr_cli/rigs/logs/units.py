"""The unit of a log's clock."""

from typing import NamedTuple

import numpy as np

from mnlqr_cli.rigs.logs.guesses.peek import Peek
from mnlqr_cli.rigs.logs.names import has_clock_word, words

SPELLINGS = {
    1e-3: "ms msec millis millisecond milliseconds",
    1e-6: "us μs usec micros microsecond microseconds",
    1.0: "s sec secs second seconds",
    1e-9: "ns nsec nanos nanosecond nanoseconds",
    60.0: "min minutes",
    3600.0: "h hours",
    86400.0: "days",
}
UNIX_TIMES = (5e8, 5e9)  # in seconds: the years 1985 to 2128
DAY_NUMBERS = ((2e4, 8e4), (7e5, 8e5), (2.4e6, 2.5e6))  # a spreadsheet's, MATLAB's and Julian dates


class Unit(NamedTuple):
    seconds: float
    is_stated: bool = True  # or else assumed


def clock_unit(peek: Peek, index: int, stated: str) -> Unit | None:
    """None if the clock may count anything. `stated` is its entry in a row of units."""
    name, times = peek.header[index], peek.times(index)
    if peek.is_date(index):
        return Unit(1.0)
    if not np.isfinite(times).any():
        return None
    cell = peek.first_text(index).lstrip("+-0123456789.,eE")  # as in "4 ms"
    for text in (stated, cell, name):
        for seconds, spellings in SPELLINGS.items():
            if set(words(text)) & set(spellings.split()):
                return Unit(seconds)

    least, largest = np.nanmin(np.abs(times)), np.nanmax(np.abs(times))
    for seconds in (1e-9, 1e-6, 1e-3):
        if UNIX_TIMES[0] < largest * seconds < UNIX_TIMES[1]:
            return Unit(seconds)
    if any(low < least and largest < high for low, high in DAY_NUMBERS):
        return None
    return Unit(1.0, is_stated=False) if has_clock_word(name) and (times % 1 > 0).any() else None
