"""mnlqr reproduce"""

import logging
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from rich import box
from rich.table import Table

from mnlqr_cli.cli.terminal import progress, resumable, show
from mnlqr_cli.experiments.planning import reproduction
from mnlqr_cli.experiments.running.resume import prepare_resume
from mnlqr_cli.experiments.running.runner import Failures, execute
from mnlqr_cli.experiments.store.folders import locked, new_folder

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> int:
    with new_folder(arguments.out) as folder:
        reproduction.mark(folder, arguments.quick)
        with resumable(folder):
            return finish(folder)


def finish(folder: Path, overrides: Sequence[str] = ()) -> int:
    """Run what is left of a reproduction, and write its report."""
    log.info(f"Writing to {folder}")
    start = time.monotonic()
    failures: Failures = {}
    runs = reproduction.ensure_runs(folder)
    with ExitStack() as locks:
        for run in runs:
            locks.enter_context(locked(run))
        plans = [prepare_resume(run, overrides) for run in runs]
        for number, (run, plan) in enumerate(zip(runs, plans, strict=True), start=1):
            with progress(f"{number}/{len(runs)} {run.name}") as report:
                failures |= execute(run, plan, report)
    if failures:
        show(*(f"Failed: {job}: {reason}" for job, reason in failures.items()))
        return 1
    _report(folder)
    log.info(f"This took {time.monotonic() - start:.0f} s.")
    return 0


def _report(folder: Path) -> None:
    from mnlqr_cli.experiments.report.paper.report import QUICK_NOTE, write_report

    quick = reproduction.is_quick(folder)
    table = Table(
        "claim", "measured (95% interval)", "verdict", box=box.SIMPLE_HEAD, show_edge=False
    )
    table.columns[1].max_width = 70
    for claim in write_report(folder, quick):
        table.add_row(*claim)
    show(table, "")
    if quick:
        show(QUICK_NOTE)
    show(f"Report and figures: {folder / 'report.md'}")
