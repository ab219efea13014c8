"""One plain log of a second-order plant, and ways to save and read it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.rigs.logs.read import read_logs


def trajectory(rng, rows, start=(0.0, 0.0)):
    u = rng.normal(size=rows).round(3)
    x = np.zeros((rows, 2))
    x[0] = start
    for t in range(rows - 1):
        x[t + 1] = [[0.9, 0.2], [0, 0.8]] @ x[t] + [0, 0.5 * u[t]] + 0.05 * rng.normal(size=2)
    return pd.DataFrame({"x1": x[:, 0], "x2": x[:, 1], "u1": u}).round(4)


PLAIN = trajectory(np.random.default_rng(0), 400)
TIME = np.arange(len(PLAIN)) / 100


def parse(*contents, **options):
    paths = [Path(f"log{index}.csv") for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_logs(paths, LogOptions(**options))


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def rows_of(data):
    return np.hstack([data.table[data.first], data.table[data.second, :2]])


def pairs_of(*frames):
    return np.vstack([np.hstack([frame.values[:-1], frame.values[1:, :2]]) for frame in frames])


def assert_plain(data, step=None):
    np.testing.assert_array_equal(rows_of(data), pairs_of(PLAIN))
    if step is not None:
        np.testing.assert_allclose(data.step, step, rtol=1e-4)
