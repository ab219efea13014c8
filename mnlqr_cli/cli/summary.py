"""mnlqr summary"""

from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.report.curves import Results, load_results
from mnlqr_cli.report.formats import to_json
from mnlqr_cli.report.summary import summary_document, summary_notes, summary_table


def command(arguments: Namespace) -> None:
    results = load_results(arguments.paths)
    if arguments.json:
        print(to_json(summary_document(results)))
    else:
        show_summary(results)


def show_summary(results: Results) -> None:
    if results.curves:
        show(summary_table(results), "")
    show(*summary_notes(results))
