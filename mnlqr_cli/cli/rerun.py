"""mnlqr rerun"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.experiments.running.rerun import rerun
from mnlqr_cli.support.output.progress import progress


def command(arguments: Namespace) -> int:
    with progress("rerun") as report:
        outcome = rerun(arguments.folder, arguments.out, arguments.overrides, report)
    show(str(outcome))
    return 0 if outcome.agrees else 1
