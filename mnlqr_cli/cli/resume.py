"""mnlqr resume"""

from argparse import Namespace

from mnlqr_cli.cli import reproduce, run
from mnlqr_cli.cli.terminal import resumable
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.running.resume import prepare_resume
from mnlqr_cli.experiments.store.folders import REPRODUCTION, find_runs, locked
from mnlqr_cli.experiments.store.manifest import MANIFEST


def command(arguments: Namespace) -> int:
    folder, overrides = arguments.folder, arguments.overrides
    if (folder / REPRODUCTION).is_file():
        if any(override.startswith(("iterations", "seed")) for override in overrides):
            raise InputError("a reproduction keeps the paper's sizes: extend one of its subfolders")
        with locked(folder), resumable(folder):
            return reproduce.finish(folder, overrides)
    if not (folder / MANIFEST).is_file():
        nearest = find_runs([folder])[-1].folder
        raise InputError(f"{folder} is not the folder of one run: give one such as {nearest}")
    with locked(folder), resumable(folder):
        return run.finish(folder, prepare_resume(folder, overrides))
