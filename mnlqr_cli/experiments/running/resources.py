"""Refusing, before it starts, a run that the memory or the disk cannot hold."""

import shutil
from pathlib import Path

from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.kernel.launch import part_count
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.running.launchers import memory_limit, workers_at_once
from mnlqr_cli.experiments.store.plan import Plan, Point
from mnlqr_cli.support.process.machine import free_memory

PROCESS_BYTES = 200e6  # what Python and the libraries take before any work


def check_resources(plan: Plan, folder: Path, stored_bytes: int = 0, is_new: bool = True) -> None:
    """Refuse a plan that needs more memory or disk than there is.

    Only if the plan `is_new` does the message advise a smaller run: a stored one cannot shrink.
    """
    job = max(_job_memory(point) for point in plan.points)
    needed = job * workers_at_once(plan)
    available = memory_limit(plan, free_memory())
    if needed > available:
        advice = "free some, or use a larger machine"
        if is_new:
            has_rollouts = all(point.settings.M > 1 for point in plan.points)
            advice = "split the seeds with seeds_per_job" + ", or lower data.M" * has_rollouts
        raise InputError(
            f"this run needs about {_size(needed)} of memory, and {_size(available)} is free: "
            f"{advice}"
        )
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    rows = sum(map(_rows, plan.points))
    needed = sum(map(_disk, plan.points)) - stored_bytes
    available = shutil.disk_usage(existing).free
    if needed > available:
        advice = "run fewer seeds or iterations, or choose another output_dir"
        raise InputError(
            f"this run writes {rows:,} rows, about {_size(needed)}, and the disk has "
            f"{_size(available)} free: {advice if is_new else 'free some, or use another disk'}"
        )


def _sizes(point: Point) -> tuple[int, int, int]:
    """Return the number of floats in a gain, in a seed's sums, and in its carried states."""
    m, n = len(point.optimum["K"]), len(point.optimum["P"])
    sums = (svec_size(n + m) + svec_size(n) + 1) ** 2
    return m * n, sums, n * point.settings.M * point.settings.carries_states


def _job_memory(point: Point) -> float:
    """Return about the bytes of memory that one of the point's jobs needs."""
    _, sums, carried = _sizes(point)
    copies = 8 * len(point.methods) + 2 * part_count(point.settings.M)
    seeds = min(point.seeds_per_job, len(point.seeds))
    return PROCESS_BYTES + 8 * seeds * (copies * sums + 2 * carried)


def _rows(point: Point) -> int:
    return len(point.seeds) * len(point.methods) * (point.iterations + 1)


def _disk(point: Point) -> float:
    """Return about the bytes that the point's rows and checkpoints take."""
    gain, sums, carried = _sizes(point)
    checkpoints = 8 * len(point.seeds) * (sums * len(point.methods) + carried)
    scores = 3 + len(point.settings.totals) + len(point.metrics)
    return _rows(point) * (8 * (gain + scores) + 2) + checkpoints


def _size(count: float) -> str:
    """Return a count of bytes in MB, GB or TB."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count / 1e6:,.1f} MB"
