"""Run from the project's root: python -m tests.benchmarks [GROUP...]

Each line gives a figure beside its target. Times are compared only within one run, in turns.
"""

import os
import sys
from contextlib import chdir
from importlib import import_module
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

GROUPS = (
    "speed",
    "large",
    "simulators",
    "solvers",
    "intervals",
    "memory",
    "learning",
    "online",
    "robust",
    "sensor",
    "harm",
    "ablations",
    "fits",
    "rigs",
    "edge",
    "closed_loop",
    "servo",
    "loads",
    "staircases",
    "readouts",
    "logs",
    "store",
    "trial",
    "day",
    "stops",
)

if __name__ == "__main__":
    chosen = sys.argv[1:] or GROUPS
    if set(chosen) - set(GROUPS):
        sys.exit(f"The groups are: {', '.join(GROUPS)}")
    for group in [import_module(f"tests.benchmarks.{name}") for name in chosen]:
        print(f"\n{group.__doc__}")
        with TemporaryDirectory() as folder, chdir(folder):
            group.main()
