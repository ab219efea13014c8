"""mnlqr summary"""

import logging
from argparse import Namespace

from mnlqr_cli.cli.terminal import show, terminal_width
from mnlqr_cli.experiments.report import tables
from mnlqr_cli.experiments.report.comparison import Request, compare
from mnlqr_cli.experiments.report.curves import Results, load_results
from mnlqr_cli.experiments.report.escaping import for_markdown
from mnlqr_cli.experiments.report.summary import (
    partial_notes,
    summary_document,
    summary_notes,
    summary_table,
    wrapped,
)
from mnlqr_cli.support.output.formats import to_json

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> None:
    results = load_results(arguments.paths, metric=arguments.metric)
    metric = arguments.metric or results.usual_metric
    request = Request(metric, arguments.rows, arguments.columns, arguments.against)
    if arguments.json:
        print(to_json(summary_document(results, compare(results.curves, request))))
    elif arguments.format:
        table = compare(results.curves, request)
        print(tables.FORMATS[arguments.format](table))
        if arguments.format == "markdown":
            for note in (tables.caption(table), *tables.choices(table)):
                print(f"\n{for_markdown(note)}")
        for note in partial_notes(results):
            log.warning(note)
    else:
        show_summary(results, request)


def show_summary(results: Results, request: Request | None = None) -> None:
    width, request = terminal_width(), request or Request(results.usual_metric)
    table = compare(results.curves, request)
    is_plain = request == Request(request.metric) and not any(c.tuned_keys for c in results.curves)
    if results.curves and is_plain and len(table.rows) == 1:
        show(*summary_table(table, width), "")
        notes = tables.footnotes(table)
    elif results.curves:
        show(*wrapped(tables.caption(table), width), "", *tables.terminal_tables(table, width), "")
        notes = tables.choices(table)
    else:
        notes = []
    for note in (*notes, *summary_notes(results)):  # Paths and commands stay whole, to be pasted.
        show(*([note] if "mnlqr resume" in note or "/" in note else wrapped(note, width)))
