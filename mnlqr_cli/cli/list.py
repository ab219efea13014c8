"""mnlqr list"""

from argparse import Namespace

from rich.cells import cell_len, set_cell_size

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.experiments.report.listing import entries_under
from mnlqr_cli.experiments.report.tables.escaping import one_line
from mnlqr_cli.experiments.store.folders import OUTPUTS
from mnlqr_cli.support.output.formats import to_json


def command(arguments: Namespace) -> None:
    entries = entries_under(arguments.paths or [OUTPUTS], arguments.where)
    if arguments.json:
        runs = [
            entry._asdict() | {"folder": str(entry.folder), "date": entry.date.isoformat()}
            for entry in entries
        ]
        print(to_json({"runs": runs}))
        return
    folders = [one_line(str(entry.folder)) for entry in entries]
    folder_width = max(map(cell_len, folders))
    state_width = max(len(entry.state) for entry in entries)
    for folder, entry in zip(folders, entries, strict=True):
        columns = [
            set_cell_size(folder, folder_width),
            f"{entry.date:%Y-%m-%d %H:%M}",
            entry.state.ljust(state_width),
            entry.differences,
        ]
        show("  ".join(columns).rstrip())
