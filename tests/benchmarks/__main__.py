"""Run from the project's root: python -m tests.benchmarks [GROUP...]

Each line gives a figure beside its target. Times are compared only within one run, in turns.
The exit status is 1 if a target is missed. With MNLQR_BENCHMARK_TINY=1, each group takes seconds.
"""

import os
import sys
from contextlib import chdir
from importlib import import_module
from tempfile import TemporaryDirectory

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


def main(chosen):
    """Run those groups, and return the exit status."""
    if set(chosen) - set(GROUPS):
        sys.exit(f"The groups are: {', '.join(GROUPS)}")
    for group in [import_module(f"tests.benchmarks.{name}") for name in chosen]:
        print(f"\n{group.__doc__}")
        with TemporaryDirectory() as folder, chdir(folder):
            group.main()
    missed = import_module("tests.benchmarks.measure").missed
    if missed:
        print("\nMissed:", *missed, sep="\n  ")
    return 1 if missed else 0


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads
    sys.exit(main(sys.argv[1:] or GROUPS))
