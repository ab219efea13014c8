"""mnlqr rerun"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import progress, show
from mnlqr_cli.experiments.running.rerun import rerun


def command(arguments: Namespace) -> int:
    with progress("rerun") as report:
        outcome = rerun(arguments.folder, arguments.out, arguments.overrides, report)
    show(str(outcome))
    return 0 if outcome.agrees else 1
