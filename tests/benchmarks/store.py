"""Checkpoints, and reading large results"""

import time
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running import job
from mnlqr_cli.experiments.running.runner import execute, new_run
from mnlqr_cli.experiments.store.metrics import PartWriter
from tests.benchmarks.measure import (
    SHORT_RUN,
    mnlqr,
    peak_gigabytes,
    report,
    seconds,
)


def timed(function, spans):
    def wrapper(*arguments):
        start = time.perf_counter()
        function(*arguments)
        spans.append((start, time.perf_counter()))

    return wrapper


def main():
    plan = Sweep(["method=weighted_si", "iterations=600", "seed=range(1000)", *SHORT_RUN]).plan()
    files, checkpoints = [], []
    with (
        new_run(plan, Path("timed")) as (folder, plan),
        patch.object(job, "save_checkpoint", timed(job.save_checkpoint, checkpoints)),
        patch.object(PartWriter, "publish", timed(PartWriter.publish, files)),
    ):
        total = seconds(lambda: execute(folder, plan))
    spent = sum(end - start for start, end in files + checkpoints)
    report("share of the run time spent on checkpoints", spent / total, at_most=0.05)
    gaps = [later[1] - earlier[1] for earlier, later in pairwise(checkpoints)]
    longest = max(gaps, default=total)
    report("longest time between two checkpoints, s", longest, at_most=10)

    blocks = ("hydra/launcher=joblib", "seeds_per_job=5000")
    mnlqr("run", "data.M=1", "data.T=10", "seed=range(10000)", *blocks, "output_dir=large")
    for command in ("summary", "plot"):
        report(f"{command} of 50 million rows, GB", peak_gigabytes(command, "large"), at_most=2)
