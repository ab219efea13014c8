"""Sizes, timing, peak memory, and printing a figure beside its target."""

import math
import os
import subprocess
import sys
import time
from itertools import islice

import numpy as np

import mnlqr_cli
from tests.helpers import COMMAND, NO_KERNEL

# At the tiny size a benchmark only shows that its code still runs. Its figures mean nothing.
IS_TINY = bool(os.environ.get("MNLQR_BENCHMARK_TINY"))
SHORT_RUN = ("iterations=2", "seed=range(2)") if IS_TINY else ()

missed = []  # the figures that have missed their targets

# A child inherits its parent's peak, so a small process stands between us and the one measured.
_WAITER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def sized(full, tiny):
    return tiny if IS_TINY else full


def some(cases, tiny=1):
    """All of the cases, or at the tiny size the first few."""
    return list(islice(cases, sized(None, tiny)))


def log_count(usual):
    """The number of logs in each setting. MNLQR_BENCHMARK_LOGS sets another."""
    return int(os.environ.get("MNLQR_BENCHMARK_LOGS", sized(usual, 1)))


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def ratio(numerator, denominator, rounds=9):
    """The median ratio of two times, taken in turns after a round to warm up."""
    times = [(seconds(numerator), seconds(denominator)) for _ in range(sized(rounds + 1, 1))]
    return float(np.median([a / b for a, b in times[-rounds:]]))


def run(*overrides, **keywords):
    """`mnlqr_cli.run`, which at the tiny size has two iterations of two seeds, and no kernel."""
    if IS_TINY and not any(text.startswith("simulator") for text in overrides):
        overrides += (NO_KERNEL,)
    return mnlqr_cli.run(*overrides, *SHORT_RUN, **keywords)


def mnlqr(*arguments):
    subprocess.run(_command(arguments), check=True, capture_output=True)


def peak_gigabytes(*arguments):
    command = [sys.executable, "-c", _WAITER, *_command(arguments)]
    peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def _command(arguments):
    return [*COMMAND, *arguments, *(SHORT_RUN if arguments[0] == "run" else ())]


def report(what, value, at_least=-math.inf, at_most=math.inf):
    bounds = [f"{sign} {b:g}" for sign, b in (("≥", at_least), ("≤", at_most)) if math.isfinite(b)]
    target = ""
    if bounds and not IS_TINY:
        is_met = at_least <= value <= at_most
        target = f"target {', '.join(bounds)}: {'met' if is_met else 'MISSED'}"
        missed.extend([] if is_met else [what])
    print(f"  {what:<72} {value:>9.3g}   {target}", flush=True)
