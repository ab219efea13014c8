"""mnlqr plot"""

import logging
from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import InputError
from mnlqr_cli.report.curves import load_results
from mnlqr_cli.report.figures import PANELS, RESOLUTION, draw
from mnlqr_cli.report.summary import partial_notes

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> None:
    results = load_results(arguments.paths, RESOLUTION)
    if not results.curves:
        raise InputError(" ".join(["no rows are stored yet.", *partial_notes(results)]))
    for note in partial_notes(results):
        log.warning(note)
    folder = arguments.out or arguments.paths[0] / "figures"
    for panel in PANELS:
        path = folder / f"{panel}.{arguments.format}"
        draw(results.curves, path, [panel], arguments.x)
        show(str(path))
