"""The columns of a job's rows, from the values that were computed or copied."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.store.metrics import Columns, Text
from mnlqr_cli.experiments.store.plan import Job
from mnlqr_cli.methods.base import Status

STATUS_NAMES = [status.name.lower() for status in Status]
SCORE_COLUMNS = ("suboptimality", "gain_error", "spectral_radius")


def columns_of(job: Job, iterations: Sequence[int], values: dict[str, Array]) -> Columns:
    """Return all columns of those iterations, in the order in which they are stored.

    `values` has `gain`, `status`, the `SCORE_COLUMNS` and any metrics. The first three axes of each
    array are the iterations, the methods and the seeds.
    """
    point = job.point
    data = point.settings
    step, method, seed = np.indices(values["status"].shape).reshape(3, -1)
    columns: dict[str, Array | Text] = {
        "method": Text(list(point.methods), method),
        "seed": np.array(job.seeds)[seed],
        "iteration": np.array(iterations)[step],
        "samples": np.array(list(map(data.samples, iterations)))[step],
        "gain": values["gain"].reshape(len(step), -1),
        **{name: values[name].ravel() for name in SCORE_COLUMNS},
        "stable": values["spectral_radius"].ravel() < 1,
        "status": Text(STATUS_NAMES, values["status"].ravel().astype(np.int8)),
    }
    if data.totals:
        columns["steps"] = np.array(list(map(data.steps, iterations)))[step]
    columns |= {name: metric.ravel() for name, metric in values.items() if name not in columns}
    for key, value in ({"steered_by": point.method} | point.swept).items():
        columns.setdefault(key, _constant(value, len(step)))
    return columns


def _constant(value: Any, rows: int) -> Array | Text:
    if isinstance(value, str):
        return Text([value], np.zeros(rows, np.int8))
    return np.full(rows, value)
