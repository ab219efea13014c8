"""Signals at random moments, from start-up on, with every core busy"""

import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tests.benchmarks.measure import mnlqr, report, sized
from tests.helpers import start

RUN = ("run", "method=weighted_si", "seed=range(25)")


def is_lost(trial):
    process = start(*RUN, "iterations=1000000", f"output_dir={trial}")
    time.sleep(np.random.default_rng(trial).uniform(0, 2))
    process.send_signal((signal.SIGINT, signal.SIGTERM)[trial % 2])
    try:
        process.communicate(timeout=6)
    except subprocess.TimeoutExpired:
        process.kill()
        process.communicate()
        return True
    return process.returncode == 0


def main():
    # A shell's background job ignores SIGINT, and its children would too until they have started.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    mnlqr(*RUN, "iterations=1")
    with ThreadPoolExecutor(3) as pool:
        report("signals lost, of 500", sum(pool.map(is_lost, range(sized(500, 2)))), at_most=0)
