"""mnlqr trace"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import counted
from mnlqr_cli.experiments.tracing.call import trace


def command(arguments: Namespace) -> None:
    out = arguments.out
    table = trace(arguments.folder, arguments.seed, out, arguments.where, arguments.iteration)
    show(f"Wrote {counted(len(table), 'transition')} to {out}")
