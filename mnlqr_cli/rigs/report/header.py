"""The servo as one C99 header: a comment that describes it, its constants, and its functions."""

import logging
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mnlqr_cli import __version__
from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.rigs.fitting.result import Fit
from mnlqr_cli.rigs.fitting.verdict import ASSUMPTIONS
from mnlqr_cli.rigs.report.c_functions import functions
from mnlqr_cli.rigs.report.text import behaviour, judgement, reach, span
from mnlqr_cli.support.files.atomic import creating

log = logging.getLogger(__name__)

MOST_ROUNDING = 1e-3  # of an input's range: about one count of a 10-bit converter
LARGEST = float(np.finfo(np.float32).max)
WIDTH = 96  # of a line, in characters


def check_new_header(path: Path) -> None:
    """Refuse a name that does not end in .h, or that a file has already."""
    if path.suffix != ".h":
        raise InputError("the name must end in .h")
    if path.exists() or path.is_symlink():
        raise InputError("the file exists: choose another name, or delete it")


def c_name(path: Path) -> str:
    """Return the file's name, as far as C allows it."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")
    return name if name[:1].isalpha() else f"servo_{name}".rstrip("_")


def write_header(fit: Fit, path: Path) -> None:
    """Write a fit's servo to a new header, and warn if single precision changes the loop."""
    check_new_header(path)
    name = c_name(path)
    warnings = _rounding_warnings(fit)
    comment = _comment(_description(fit, name, warnings))
    code = functions(fit.servo)
    opening = "#ifndef MNLQR_@_H\n#define MNLQR_@_H\n\n#include <stdint.h>\n"
    body = "\n".join([opening, _definitions(fit), code, "#endif\n"]).replace("@", name)

    path.parent.mkdir(parents=True, exist_ok=True)
    with creating(path) as file:
        file.write(f"{comment}\n{body}".encode())
    for warning in warnings:
        log.warning(warning)


def _rounding_warnings(fit: Fit) -> list[str]:
    """Return a warning if single precision changes the loop.

    An unstable loop gets none, since it magnifies any error.
    """
    error = 0.0 if fit.servo_margins is None else fit.closed_loop.rounding_error()
    if error <= MOST_ROUNDING:
        return []
    return [
        f"Single precision changes this loop: on the fitted model, an input is off by up to "
        f"{100 * error:.2g}% of its range. Log the signals less their offsets, or at a lower rate, "
        "and fit again."
    ]


def _signals(fit: Fit) -> Iterator[str]:
    servo = fit.servo
    gains = fit.servo.gains
    for i, state in enumerate(fit.states):
        yield f'x[{i}] is "{state}", at rest {gains.x0[i]:.6g}.'
    for i, index in enumerate(servo.track):
        yield f"setpoint[{i}] is for x[{index}]{reach(fit, i)}."
    for i, name in enumerate(fit.inputs):
        limits = span(gains.low[i], gains.high[i], 6)
        limits = f"it stays {limits}" if limits else "it has no limits"
        yield f'u[{i}] is "{name}", at rest {gains.u0[i]:.6g}; {limits}.'


def _sample_time(fit: Fit) -> str:
    if fit.servo.dt:
        return f"{fit.servo.dt:.6g} s"
    if fit.step:
        return f"{fit.step:.6g}, in the unit of the log's clock"
    return "one step of the log, which has no clock"


def _description(fit: Fit, name: str, warnings: list[str]) -> list[str]:
    lines = [f"A servo by mnlqr {__version__}, in the log's own units.", ""]
    lines += [f"Sample time: {_sample_time(fit)}.", "", *_signals(fit)]
    lines += ["", *judgement(fit), *behaviour(fit), ASSUMPTIONS]
    lines += [f"Warning: {warning}" for warning in fit.warnings + warnings]
    return [
        *lines,
        "",
        f"    static {name}_state state;",
        f"    {name}_reset(&state, x, u);            once, with the plant's state and input",
        f"    {name}_step(&state, x, setpoint, u);   in each sampling period",
    ]


def _comment(lines: list[str]) -> str:
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    wrapped = [part for line in lines for part in wrapper.wrap(_harmless(line)) or [""]]
    return "/*\n" + "".join(f" * {part}".rstrip() + "\n" for part in wrapped) + " */\n"


def _harmless(text: str) -> str:
    """Return a user's text in a form that is safe within a C comment.

    It can then neither end the comment, nor open another, nor join two lines.

    Control characters become escapes, since a compiler may obey them or warn of them.
    """
    text = "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in text)
    text = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)  # ?? starts a trigraph.
    return re.sub(r"\\(?= |$)", "<U+005C>", text)


def _definitions(fit: Fit) -> str:
    """Return the C code of the servo's sizes and gains, with @ for the header's name."""
    servo = fit.servo
    gains = fit.servo.gains
    sizes = {"STATES": len(gains.x0), "INPUTS": len(gains.u0), "TRACKED": len(servo.track)}
    sizes["MEMORY"] = len(gains.A)
    lines = [f"#define @_{key} {size}" for key, size in sizes.items()]
    if servo.dt:
        lines.append(f"#define @_SAMPLE_TIME {_literal(servo.dt)} /* seconds */")

    lines.append("")
    if servo.track:
        lines.append(
            f"static const int @_track[@_TRACKED] = {{{', '.join(map(str, servo.track))}}};"
        )
    low, high = _inwards(gains.low, gains.high)
    for key, values in gains._replace(low=low, high=high)._asdict().items():
        if values.size and (gains.has_integrator or key not in ("S", "Ki", "Kg", "b")):
            shape = "".join(f"[{size}]" for size in values.shape)
            lines.append(f"static const float @_{key}{shape} = {_initializer(values)};")
    return "\n".join(lines) + "\n"


def _inwards(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the limits in single precision, rounded so that no output passes the true ones."""
    low, high = low.clip(-LARGEST, LARGEST), high.clip(-LARGEST, LARGEST)
    least, most = low.astype(np.float32), high.astype(np.float32)
    least = np.where(least < low, np.nextafter(least, most), least)
    return least, np.where(most > high, np.nextafter(most, least), most)


def _initializer(values: Array) -> str:
    if values.ndim == 2:
        return "{\n" + "".join(f"    {_initializer(row)},\n" for row in values) + "}"
    row = "{" + ", ".join(map(_literal, values)) + "}"
    return "\n     ".join(textwrap.wrap(row, WIDTH, break_on_hyphens=False))


def _literal(value: float) -> str:
    """Return a number as a float of C, with the fewest digits that give the same value."""
    if not abs(value) <= LARGEST:
        raise InputError(
            f"the servo holds {value:.3g}, which is too large for a float: log in other units"
        )
    single = np.float32(value)
    is_normal = abs(single) >= np.finfo(np.float32).smallest_normal
    return f"{single!s}f" if is_normal else "0.0f"
