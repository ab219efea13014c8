"""The steps of an input that is held at levels, as in a step test or a staircase."""

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.rigs.fitting.log.series import HOLD

OVER_NOISE = 10.0  # times an input's median change, which is its noise: a larger change is a step
MOST_UNHELD = 0.02  # of its deviation: a held input varies less than this within its levels


def steps_of(u: Array) -> Array:
    """Return the first row of each new level of an input (T,).

    The result is empty unless the input is held, and most of its levels last `HOLD` rows or more.
    """
    changes = np.abs(np.diff(u))
    steps = np.flatnonzero(changes > OVER_NOISE * np.median(changes)) + 1
    lengths = np.diff([0, *steps, len(u)])
    if np.median(lengths) < HOLD:
        return steps[:0]
    levels = np.add.reduceat(u, [0, *steps]) / lengths
    is_held = (u - levels.repeat(lengths)).std() <= MOST_UNHELD * u.std()
    return steps if is_held else steps[:0]
