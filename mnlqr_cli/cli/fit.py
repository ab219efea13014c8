"""mnlqr fit"""

import logging
from argparse import Namespace

from mnlqr_cli.cli.parser import FORMATS
from mnlqr_cli.cli.terminal import show
from mnlqr_cli.errors import InputError, about
from mnlqr_cli.fitting.fit import check_method, fit_transitions
from mnlqr_cli.logs.columns import LogOptions
from mnlqr_cli.logs.read import read_logs
from mnlqr_cli.report.fit import fit_document, fit_report, verdict
from mnlqr_cli.report.formats import to_json

log = logging.getLogger(__name__)


def command(arguments: Namespace) -> None:
    check_method(arguments.method)
    if arguments.plot and arguments.plot.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot {arguments.plot}: the name must end in .{', .'.join(FORMATS)}")
    states, inputs = _names(arguments.states), _names(arguments.inputs)
    options = LogOptions(states, inputs, arguments.time, arguments.trajectory, arguments.decimal)
    data = read_logs(arguments.logs, options)
    for note in data.notes:
        log.info(note)
    with about(arguments.logs[0] if len(arguments.logs) == 1 else "the logs"):
        fit = fit_transitions(
            data, arguments.method, arguments.Q, arguments.R, arguments.operating_point
        )
    if arguments.plot:
        from mnlqr_cli.report.fit_figure import draw_fit

        draw_fit(fit, arguments.plot)
        log.info(f"Diagnostics: {arguments.plot}")
    if arguments.json:
        print(to_json(fit_document(fit)))
    else:
        show(*fit_report(fit))
    for warning in fit.warnings + [verdict(fit)] * (arguments.json and not fit.stability_shown):
        log.warning(warning)


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None
