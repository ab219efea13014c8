"""mnlqr fit"""

import logging
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np

from mnlqr_cli.cli.parser import COLUMN_ROLES, FORMATS
from mnlqr_cli.cli.terminal import show
from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.catalog.files import check_new_description, write_description
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.systems.matrices import numbers, warn_of_decimal_comma
from mnlqr_cli.errors import InputError, about, counted, quote, unknown
from mnlqr_cli.rigs.fitting.fit import fit_transitions
from mnlqr_cli.rigs.fitting.log.garbage import without_garbage
from mnlqr_cli.rigs.fitting.options import FitOptions
from mnlqr_cli.rigs.fitting.result import Fit
from mnlqr_cli.rigs.logs.columns import ColumnError
from mnlqr_cli.rigs.logs.names import simplify, split_names
from mnlqr_cli.rigs.logs.options import LogOptions
from mnlqr_cli.rigs.logs.read import read_logs
from mnlqr_cli.rigs.logs.selection import every_nth
from mnlqr_cli.rigs.logs.units import check_units
from mnlqr_cli.rigs.report.document import fit_document, system_document
from mnlqr_cli.rigs.report.header import c_name, check_new_header, write_header
from mnlqr_cli.rigs.report.text import fit_report, verdict
from mnlqr_cli.support.output.formats import to_json
from mnlqr_cli.support.output.progress import progress

log = logging.getLogger(__name__)

QUIET_SECONDS = 3.0


def command(arguments: Namespace) -> None:
    names = "method", "Q", "R", "N", "operating_point", "memory", "delay", "stiffness"
    options = FitOptions(**{name: getattr(arguments, name) for name in names})
    _check_flags(arguments)

    data = _read(arguments.logs, arguments, arguments.start, arguments.end)
    validation = _read_validation(arguments)
    if validation:
        with about(arguments.validate):
            check_units(data.states + data.inputs, validation.units, data.units, arguments.logs[0])
    given = _names(arguments.states) or []
    track = [_state_index(name, data.states, given) for name in _names(arguments.track) or ()]
    options = replace(options, track=track, limits=_limits(arguments.limits, data.commanded))

    subject = arguments.logs[0] if len(arguments.logs) == 1 else "the logs"
    with about(subject), progress("fit", QUIET_SECONDS) as report:
        fit = fit_transitions(data, options, validation, report)

    if arguments.json:
        print(to_json(fit_document(fit) | {"reading": data.notes}))
        _warn_of_verdicts(fit)
    else:
        show(*fit_report(fit))
    for warning in fit.warnings:
        log.warning(warning)
    _write_files(fit, arguments)


def _check_flags(arguments: Namespace) -> None:
    """Refuse bad flags before the fit, so that no time is spent on a run that must fail."""
    for name in "QR":
        warn_of_decimal_comma(getattr(arguments, name), f"--{name}")
    if arguments.plot and arguments.plot.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot {arguments.plot}: the name must end in .{', .'.join(FORMATS)}")
    if arguments.save_system:
        with about(f"--save-system {arguments.save_system}"):
            check_new_description(arguments.save_system)
    if arguments.export:
        with about(f"--export {arguments.export}"):
            check_new_header(arguments.export)
    if arguments.every < 1:
        raise InputError(f"--every must be 1 or more, but is {arguments.every}")


def _state_index(name: str, states: list[str], given: list[str]) -> int:
    """Return a tracked state's index.

    Its name is as `given` to --states, or as in the log's header.
    """
    if name in given and len(given) == len(states):
        return given.index(name)
    for spelling in (str, simplify):
        spelt = list(map(spelling, states))
        if spelt.count(spelling(name)) == 1:
            return spelt.index(spelling(name))
    raise InputError(f"--track: {unknown('state', name, states)}")


def _limits(text: str | None, inputs: list[str]) -> tuple[Array, Array] | None:
    if text is None:
        return None
    rows = np.atleast_2d(numbers(text, "--limits", may_be_infinite=True))
    if rows.shape not in ((1, 2), (len(inputs), 2)):
        raise InputError(
            '--limits must be "[LOW HIGH]", or have such a row for each of the log\'s '
            f"{counted(len(inputs), 'input')}, but is {quote(text)}"
        )
    return rows[:, 0], rows[:, 1]


def _warn_of_verdicts(fit: Fit) -> None:
    verdicts = [("K", fit.count, fit.reasons)]
    if fit.controller.order:
        verdicts.append(("the controller", fit.controller_count, fit.controller_reasons))
    if fit.servo.track:
        verdicts.append(("the servo", fit.servo_count, fit.servo_reasons))
    for name, count, reasons in verdicts:
        if reasons:
            log.warning("\n".join(verdict(name, count, reasons)))


def _write_files(fit: Fit, arguments: Namespace) -> None:
    """Write the files that --save-system, --export and --plot ask for."""
    if arguments.save_system:
        with about(f"--save-system {arguments.save_system}"):
            write_description(arguments.save_system, system_document(fit))
        log.info(f"The fitted system: {arguments.save_system}")
    if arguments.export:
        with about(f"--export {arguments.export}"):
            write_header(fit, arguments.export)
        name = c_name(arguments.export)
        log.info(f"The servo as C, with {name}_reset and {name}_step: {arguments.export}")
    if arguments.plot:
        from mnlqr_cli.rigs.report.figure import draw_fit

        draw_fit(fit, arguments.plot)
        log.info(f"Diagnostics: {arguments.plot}")


def _read(
    paths: list[Path], arguments: Namespace, start: float | None = None, end: float | None = None
) -> Transitions:
    states, inputs = _names(arguments.states), _names(arguments.inputs)
    roles = arguments.time, arguments.trajectory, arguments.decimal
    others = _names(arguments.disturbances) or ()
    nexts = _names(arguments.next)
    options = LogOptions(states, inputs, *roles, nexts, arguments.sheet, start, end, others)
    data = every_nth(without_garbage(read_logs(paths, options)), arguments.every)
    for note in data.notes:
        log.info(note)
    return data


def _read_validation(arguments: Namespace) -> Transitions | None:
    """Return the log of --validate, read with its own column flags, or None."""
    own = {role: getattr(arguments, f"validate_{role}") for role in COLUMN_ROLES}
    own = {role: value for role, value in own.items() if value is not None}
    if not arguments.validate:
        if own:
            raise InputError(f"--validate-{next(iter(own))} needs a log: name it with --validate")
        return None
    try:
        return _read([arguments.validate], Namespace(**vars(arguments) | own))
    except ColumnError as error:
        raise InputError(
            f"{error}. This log's own columns are named with --validate-states, --validate-inputs "
            "and --validate-time"
        ) from None


def _names(text: str | None) -> list[str] | None:
    return split_names(text) if text else None
