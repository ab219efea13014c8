"""mnlqr fit"""

import logging
from argparse import Namespace
from pathlib import Path

from mnlqr_cli.cli.parser import FORMATS
from mnlqr_cli.cli.terminal import progress, show
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.errors import InputError, about
from mnlqr_cli.fitting.fit import fit_transitions
from mnlqr_cli.fitting.options import FitOptions
from mnlqr_cli.logs.options import LogOptions
from mnlqr_cli.logs.read import read_logs
from mnlqr_cli.logs.selection import every_nth
from mnlqr_cli.model.files import check_new_description, write_description
from mnlqr_cli.model.matrices import refuse_decimal_comma
from mnlqr_cli.report.fit import fit_document, fit_report, system_document, verdict
from mnlqr_cli.report.formats import to_json

log = logging.getLogger(__name__)

QUIET_SECONDS = 3.0


def command(arguments: Namespace) -> None:
    names = "method", "Q", "R", "N", "operating_point", "memory", "delay"
    options = FitOptions(**{name: getattr(arguments, name) for name in names})
    for name in "QR":
        try:
            refuse_decimal_comma(getattr(arguments, name), f"--{name}")
        except InputError as error:  # Scripts give diagonals so, and must go on working.
            log.warning(f"{error}. It is taken as two.")
    if arguments.plot and arguments.plot.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot {arguments.plot}: the name must end in .{', .'.join(FORMATS)}")
    if arguments.save_system:
        with about(f"--save-system {arguments.save_system}"):
            check_new_description(arguments.save_system)
    if arguments.every < 1:
        raise InputError(f"--every must be 1 or more, but is {arguments.every}")
    data = _read(arguments.logs, arguments, arguments.start, arguments.end)
    validation = _read([arguments.validate], arguments) if arguments.validate else None
    subject = arguments.logs[0] if len(arguments.logs) == 1 else "the logs"
    with about(subject), progress("fit", QUIET_SECONDS) as report:
        fit = fit_transitions(data, options, validation, report)
    if arguments.json:
        print(to_json(fit_document(fit) | {"reading": data.notes}))
        if fit.reasons:
            log.warning("\n".join(verdict("K", fit.count, fit.reasons)))
        if fit.controller_reasons and fit.controller.order:
            lines = verdict("the controller", fit.controller_count, fit.controller_reasons)
            log.warning("\n".join(lines))
    else:
        show(*fit_report(fit))
    for warning in fit.warnings:
        log.warning(warning)
    if arguments.save_system:
        with about(f"--save-system {arguments.save_system}"):
            write_description(arguments.save_system, system_document(fit))
        log.info(f"The fitted system: {arguments.save_system}")
    if arguments.plot:
        from mnlqr_cli.report.fit_figure import draw_fit

        draw_fit(fit, arguments.plot)
        log.info(f"Diagnostics: {arguments.plot}")


def _read(
    paths: list[Path], arguments: Namespace, start: float | None = None, end: float | None = None
) -> Transitions:
    states, inputs = _names(arguments.states), _names(arguments.inputs)
    roles = arguments.time, arguments.trajectory, arguments.decimal
    options = LogOptions(
        states, inputs, *roles, _names(arguments.next), arguments.sheet, start, end
    )
    data = every_nth(read_logs(paths, options), arguments.every)
    for note in data.notes:
        log.info(note)
    return data


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None
