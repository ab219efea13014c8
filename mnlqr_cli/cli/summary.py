"""mnlqr summary"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show, terminal_width
from mnlqr_cli.report.curves import Results, load_results
from mnlqr_cli.report.formats import to_json
from mnlqr_cli.report.summary import summary_document, summary_notes, summary_table, wrapped


def command(arguments: Namespace) -> None:
    results = load_results(arguments.paths)
    if arguments.json:
        print(to_json(summary_document(results)))
    else:
        show_summary(results)


def show_summary(results: Results) -> None:
    width = terminal_width()
    if results.curves:
        show(*summary_table(results, width), "")
    for note in summary_notes(results):  # Paths and commands stay whole, to be pasted.
        show(*([note] if "mnlqr resume" in note or "/" in note else wrapped(note, width)))
