"""mnlqr plot"""

import gc
import re
from argparse import Namespace
from dataclasses import replace

from mnlqr_cli.cli.summary import shared_flags
from mnlqr_cli.cli.terminal import show
from mnlqr_cli.experiments.report.figures.figure import draw, study_for
from mnlqr_cli.experiments.report.figures.layout import FigureLayout
from mnlqr_cli.support.output.canvas import Look, save


def command(arguments: Namespace) -> None:
    look = Look.of(arguments.width, arguments.style)
    layout = FigureLayout.of(arguments.x, arguments.xscale, arguments.yscale)
    study = study_for(layout, arguments.paths, shared_flags(arguments))
    metrics = [study.metric]
    if layout.is_along and not arguments.metric:
        metrics = [name for name in (*study.metrics, "unstable") if name != "cost"]
    folder = arguments.out or arguments.paths[0] / "figures"
    for metric in metrics:
        own = study
        if metric in study.in_conflict:  # This metric splits the runs into other results.
            own = study_for(layout, arguments.paths, shared_flags(arguments), shown=metric)
        if not own.has(metric):
            continue
        name = re.sub(r"[^\w.-]", "_", metric if layout.is_along else f"{metric}_by_{layout.x}")
        path = folder / f"{name}.{arguments.format}"
        save(draw([replace(own, metric=metric)], layout, look, arguments.title), path)
        show(str(path))
        gc.collect()  # A figure is full of cycles, and can take hundreds of megabytes.
