"""The cores and memory that this process may use, within a container's limits, and its threads."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIPS = Path("/proc/self/cgroup")


def available_threads() -> int:
    """Return how many cores this process may use, within a container's limit."""
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    limits: list[float] = [len(affinity) if affinity else os.cpu_count() or 1]
    with suppress(KeyError, ValueError):
        limits.append(int(os.environ["LOKY_MAX_CPU_COUNT"]))
    for group in _groups("cpu"):
        words = _words(group, "cpu.max") or _words(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        with suppress(ValueError, ZeroDivisionError):  # No limit reads "max", or -1.
            quota, period = map(int, words)
            if quota > 0:
                limits.append(quota / period)
    return max(1, math.ceil(min(limits)))


def pool() -> ThreadPoolExecutor:
    """Return this process's pool of threads.

    A forked child gets its own, since it has none of its parent's threads.
    """
    return _pool(os.getpid())


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max_workers=2048, thread_name_prefix="mnlqr")


def in_threads(function: Callable[[int], T], count: int, threads: int) -> list[T]:
    """Return `function` of each number below `count`, computed on up to `threads` threads."""
    numbers = iter(range(count))
    results = {}

    def work() -> None:
        for number in numbers:
            results[number] = function(number)

    helpers = [pool().submit(work) for _ in range(min(threads, count) - 1)]
    try:
        work()
    finally:
        deque(numbers, maxlen=0)  # After a failure, the others take no more.
        for helper in helpers:
            helper.result()
    return [results[number] for number in range(count)]


def free_memory() -> float:
    """Return the bytes that this process may still allocate."""
    import psutil

    limits = [float(psutil.virtual_memory().available)]
    for group in _groups("memory"):
        words = _words(group, "memory.max", "memory.limit_in_bytes")
        limits += [float(word) - _memory_in_use(group) for word in words if word.isdecimal()]
    if hasattr(psutil, "RLIMIT_AS"):  # as `ulimit -v` sets it
        process = psutil.Process()
        address_space = process.rlimit(psutil.RLIMIT_AS)[0]
        if address_space != psutil.RLIM_INFINITY:
            limits.append(address_space - process.memory_info().vms)
    return max(0.0, min(limits))


def _memory_in_use(group: Path) -> float:
    """Return the bytes that a control group uses.

    The cache of files does not count, since the system frees it when memory is needed.
    """
    used = _words(group, "memory.current", "memory.usage_in_bytes")
    words = _words(group, "memory.stat")
    stat = dict(zip(words[::2], words[1::2], strict=False))
    cached = [
        stat.get(f"total_{key}", stat.get(key, 0)) for key in ("active_file", "inactive_file")
    ]
    return max(0.0, sum(map(float, used)) - sum(map(float, cached)))


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control groups and those above them, in versions 2 and 1."""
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
