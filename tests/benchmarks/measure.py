"""Timing, peak memory, and printing a figure beside its target."""

import math
import subprocess
import sys
import time

import numpy as np

from tests.helpers import COMMAND

# A child inherits its parent's peak, so a small process stands between us and the one measured.
_WAITER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def ratio(numerator, denominator, rounds=9):
    """The median ratio of two times, taken in turns after a round to warm up."""
    times = [(seconds(numerator), seconds(denominator)) for _ in range(rounds + 1)][1:]
    return float(np.median([a / b for a, b in times]))


def mnlqr(*arguments):
    subprocess.run([*COMMAND, *arguments], check=True, capture_output=True)


def peak_gigabytes(*arguments):
    command = [sys.executable, "-c", _WAITER, *COMMAND, *arguments]
    peak = int(subprocess.run(command, check=True, capture_output=True).stdout)
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def report(what, value, at_least=-math.inf, at_most=math.inf):
    bounds = [f"{sign} {b:g}" for sign, b in (("≥", at_least), ("≤", at_most)) if math.isfinite(b)]
    verdict = "met" if at_least <= value <= at_most else "MISSED"
    target = f"target {', '.join(bounds)}: {verdict}" if bounds else ""
    print(f"  {what:<72} {value:>9.3g}   {target}", flush=True)
