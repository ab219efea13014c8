"""mnlqr resume"""

from argparse import Namespace

from mnlqr_cli.cli import reproduce, run
from mnlqr_cli.cli.terminal import resumable
from mnlqr_cli.experiments.reproducing.finishing import is_paper
from mnlqr_cli.experiments.running.resume import prepare_resume
from mnlqr_cli.experiments.store.folders import locked


def command(arguments: Namespace) -> int:
    folder, overrides = arguments.folder, arguments.overrides
    has_paper = is_paper(folder, overrides)
    with locked(folder), resumable(folder):
        if has_paper:
            return reproduce.finish(folder, overrides)
        return run.finish(folder, prepare_resume(folder, overrides))
