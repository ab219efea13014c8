"""mnlqr reproduce"""

import logging
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.table import Table

from mnlqr_cli.cli import run
from mnlqr_cli.cli.terminal import resumable, show
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.planning import reproduction
from mnlqr_cli.experiments.reproducing.entries import store_entries
from mnlqr_cli.experiments.reproducing.finishing import run_paper
from mnlqr_cli.experiments.reproducing.preset import plan_reproduction
from mnlqr_cli.experiments.running.runner import new_run
from mnlqr_cli.experiments.running.stock import Stock
from mnlqr_cli.experiments.store.folders import new_folder
from mnlqr_cli.experiments.store.manifest import read_plan
from mnlqr_cli.support.output.progress import progress

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> int:
    if arguments.overrides or arguments.config_dir:
        return _of_preset(arguments)
    stock = Stock(arguments.reuse, arguments.out)
    with new_folder(arguments.out) as folder:
        reproduction.mark(folder, arguments.quick)
        with resumable(folder):
            for each in reproduction.ensure_runs(folder):
                run.reuse(each, read_plan(each), stock)
            return finish(folder)


def finish(folder: Path, overrides: Sequence[str] = ()) -> int:
    """Run what is left of the paper's experiments, and write their report."""
    log.info(f"Writing to {folder}")
    start = time.monotonic()
    if failures := run_paper(folder, overrides, progress):
        show(*(f"Failed: {job}: {reason}" for job, reason in failures.items()))
        return 1
    _report(folder)
    log.info(f"This took {time.monotonic() - start:.0f} s.")
    return 0


def _of_preset(arguments: Namespace) -> int:
    if arguments.quick:
        raise InputError('--quick is for the paper alone: give overrides, such as "seed=range(5)"')
    plan, entries, out = plan_reproduction(arguments.overrides, arguments.config_dir, arguments.out)
    stock = Stock(arguments.reuse, out)
    with new_run(plan, out) as (folder, plan):
        store_entries(folder, entries)
        with resumable(folder):
            run.reuse(folder, plan, stock)
            return run.finish(folder, plan)


def _report(folder: Path) -> None:
    """Write the report on the paper's claims, and show its verdicts."""
    from mnlqr_cli.experiments.reproducing.paper import QUICK_NOTE, write_paper

    quick = reproduction.is_quick(folder)
    table = Table(
        "claim", "measured (95% interval)", "verdict", box=box.SIMPLE_HEAD, show_edge=False
    )
    table.columns[1].max_width = 70
    for claim in write_paper(folder, quick):
        table.add_row(*claim)
    show(table, "")
    if quick:
        show(QUICK_NOTE)
    show(f"Report and figures: {folder / 'report.md'}")
