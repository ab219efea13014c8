"""mnlqr summary"""

from argparse import Namespace
from typing import Any

from mnlqr_cli.cli.terminal import show, terminal_width
from mnlqr_cli.experiments.report.calls import summary
from mnlqr_cli.experiments.report.cautions import warn_of
from mnlqr_cli.experiments.report.study import Flags, Study, study_of
from mnlqr_cli.experiments.report.tables.cells import table_of
from mnlqr_cli.experiments.report.tables.terminal import for_terminal
from mnlqr_cli.support.output.formats import to_json


def command(arguments: Namespace) -> None:
    paths = arguments.paths
    flags = shared_flags(arguments)
    layout = {name: getattr(arguments, name) for name in ("rows", "columns", "against")}
    if arguments.json:
        print(to_json(summary(*paths, json=True, **layout, **flags)))
    elif arguments.format:
        print(summary(*paths, format=arguments.format, **layout, **flags))
    else:
        show_summary(study_of(paths, flags, axes=(arguments.rows, arguments.columns)), **layout)


def show_summary(study: Study, **layout: str | None) -> None:
    """Print the table of a study, and warn of what makes its cells unlike."""
    table = table_of(study, **layout)
    warn_of(table.cautions)
    show(*for_terminal(table, terminal_width(), not any(layout.values())))


def shared_flags(arguments: Namespace) -> Any:
    """Return the flags that `summary` and `plot` share, by name."""
    return {name: getattr(arguments, name) for name in Flags.__optional_keys__}
