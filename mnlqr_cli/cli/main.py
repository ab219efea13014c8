"""The entry point. It imports next to nothing until it listens for Ctrl-C."""

import gc
import os
import sys

from mnlqr_cli.support.process import stops


def main() -> None:
    """Set up the process, run the command line, and exit with its status."""
    stops.listen()  # before anything that takes time
    # BLAS's idle threads would spin on the simulator's cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")  # Nothing else limits Apple's Accelerate.
    for stream in (sys.stdout, sys.stderr):
        # A file or a pipe would get the locale's code page, which on Windows has no β₀.
        encoding = None if stream.isatty() else "utf-8"
        stream.reconfigure(encoding=encoding, errors="replace")  # type: ignore[union-attr]
    gc.set_threshold(100_000)  # Imports make many objects, and no garbage.
    status = run_command(sys.argv[1:])
    gc.freeze()
    sys.exit(status)


def run_command(argv: list[str]) -> int:
    """Run one command in this process, and return its exit status."""
    from mnlqr_cli.cli.dispatch import dispatch

    return dispatch(argv)
