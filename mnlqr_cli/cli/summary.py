"""mnlqr summary"""

import logging
from argparse import Namespace

from mnlqr_cli.cli.terminal import show, terminal_width
from mnlqr_cli.report import comparison
from mnlqr_cli.report.curves import Results, load_results
from mnlqr_cli.report.formats import to_json
from mnlqr_cli.report.labels import by_system
from mnlqr_cli.report.summary import (
    partial_notes,
    summary_document,
    summary_notes,
    summary_table,
    wrapped,
)

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> None:
    results = load_results(arguments.paths)
    if arguments.json:
        print(to_json(summary_document(results)))
    elif arguments.format:
        print(comparison.FORMATS[arguments.format](results.curves))
        for note in partial_notes(results):
            log.warning(note)
    else:
        show_summary(results)


def show_summary(results: Results) -> None:
    width = terminal_width()
    if len(by_system(results.curves)) > 1:
        tables = comparison.terminal_tables(results.curves, width)
        show(*wrapped(comparison.CAPTION, width), "", *tables, "")
    elif results.curves:
        show(*summary_table(results, width), "")
    for note in summary_notes(results):  # Paths and commands stay whole, to be pasted.
        show(*([note] if "mnlqr resume" in note or "/" in note else wrapped(note, width)))
