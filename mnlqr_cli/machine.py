"""The cores and the memory that this process may use, within a container's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIPS = Path("/proc/self/cgroup")


def available_threads() -> int:
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    limits: list[float] = [len(affinity) if affinity else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["LOKY_MAX_CPU_COUNT"]))
    for group in _groups("cpu"):
        words = _words(group, "cpu.max") or _words(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(ValueError, ZeroDivisionError):  # No limit reads "max", or -1.
            quota, period = map(int, words)
            limits += [quota / period] * (quota > 0)
    return max(1, math.ceil(min(limits)))


def free_memory() -> float:
    """In bytes."""
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for group in _groups("memory"):
        words = _words(group, "memory.max", "memory.limit_in_bytes")
        limits += [float(word) for word in words if word.isdecimal()]
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and those above them, in versions 2 and 1."""
    yield from (CGROUPS, CGROUPS / controller)
    with suppress(OSError, ValueError):
        for line in MEMBERSHIPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (CGROUPS / controllers / path for path in (own, *own.parents))


def _words(group: Path, *names: str) -> list[str]:
    words = []
    for name in names:
        with suppress(OSError):
            words += (group / name).read_text().split()
    return words
