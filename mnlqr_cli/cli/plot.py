"""mnlqr plot"""

import logging
import re
from argparse import Namespace

from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.curves import load_results
from mnlqr_cli.experiments.report.figures import ALONG_THE_RUN, PANELS, RESOLUTION, draw
from mnlqr_cli.experiments.report.summary import partial_notes
from mnlqr_cli.support.output.canvas import Look

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> None:
    look = Look.of(arguments.width, arguments.style)
    x = "samples" if arguments.x == "steps" else arguments.x
    is_along = x in ALONG_THE_RUN
    results = load_results(arguments.paths, RESOLUTION if is_along else 1, metric=arguments.metric)
    if not results.curves:
        raise InputError(" ".join(["no rows are stored yet.", *partial_notes(results)]))
    for note in partial_notes(results):
        log.warning(note)

    panels = [arguments.metric or results.usual_metric]
    if is_along and not arguments.metric:
        has_regret = any("regret" in curve.bands for curve in results.curves)
        panels = [*PANELS, "regret"] if has_regret else list(PANELS)
    folder = arguments.out or arguments.paths[0] / "figures"
    for panel in panels:
        name = re.sub(r"[^\w.-]", "_", panel if is_along else f"{panel}_by_{x}")
        path = folder / f"{name}.{arguments.format}"
        draw(results.curves, path, [panel], x, look=look)
        show(str(path))
