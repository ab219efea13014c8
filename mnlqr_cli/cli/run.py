"""mnlqr run"""

import logging
from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from mnlqr_cli.cli.summary import show_summary
from mnlqr_cli.cli.terminal import resumable, show
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.report.study import study_of
from mnlqr_cli.experiments.reproducing.entries import stored_entries
from mnlqr_cli.experiments.reproducing.finishing import write_report
from mnlqr_cli.experiments.running.reuse import take_rows
from mnlqr_cli.experiments.running.runner import execute, new_run
from mnlqr_cli.experiments.running.stock import Stock
from mnlqr_cli.experiments.store.plan import Plan
from mnlqr_cli.support.output.progress import progress

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> int:
    sweep = Sweep(arguments.overrides, arguments.config_dir)
    if arguments.cfg:
        _print_configs(sweep, arguments.cfg, arguments.package)
        return 0
    plan = sweep.plan()
    stock = Stock(arguments.reuse, sweep.output_dir)
    with new_run(plan, sweep.output_dir) as (folder, plan), resumable(folder):
        reuse(folder, plan, stock)
        return finish(folder, plan)


def reuse(folder: Path, plan: Plan, stock: Stock) -> None:
    """Take what the stock has for a new run, and say so."""
    for line in take_rows(folder, plan, stock):
        log.info(line)


def finish(folder: Path, plan: Plan) -> int:
    """Run what is left of a stored plan, and return the exit status.

    A run of `reproduce` ends with the files of its report, and any other with its table.
    """
    has_report = bool(stored_entries(folder))
    log.info(f"Writing to {folder}")
    with progress("run") as report:
        failures = execute(folder, plan, report)
    if has_report and not failures:
        write_report(folder, lambda path: show(str(path)))
        return 0
    study = study_of([folder], {})
    study.stored.failures.update(failures)  # A full disk may have left no record of them.
    show_summary(study)
    return 1 if failures else 0


def _print_configs(sweep: Sweep, which: str, package: str | None) -> None:
    documents = []
    for variant in sweep.variants:
        job = {} if which == "hydra" else sweep.resolved(variant)
        hydra = {} if which == "job" else {"hydra": variant.composed.hydra}
        config: Any = hydra | job
        for key in package.split(".") if package else ():
            if not isinstance(config, dict) or key not in config:
                raise InputError(f"--package {package}: the config has no such key")
            config = config[key]
        documents.append(config)
    print(yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True), end="")
