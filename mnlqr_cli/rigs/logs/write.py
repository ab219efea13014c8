"""Writing trajectories as a log."""

from pathlib import Path

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.support.files.tables import write_table


def write_log(path: Path, z: Array, n: int) -> None:
    """Write z (trajectories, times, d) as a log, with every digit.

    The first n entries are the states.
    """
    count, times, d = z.shape
    columns = {
        "trajectory": np.arange(count).repeat(times),
        "time": np.tile(np.arange(times), count),
    }
    for index in range(d):
        columns[f"x{index + 1}" if index < n else f"u{index - n + 1}"] = z[..., index].ravel()
    write_table(path, columns)
