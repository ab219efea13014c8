"""The servo as one C99 header. Its two functions take the steps of `model/servo.py`, in order."""

import logging
import re
import textwrap
from pathlib import Path

import numpy as np

from mnlqr_cli import __version__
from mnlqr_cli.atomic import creating
from mnlqr_cli.errors import InputError
from mnlqr_cli.fitting.result import Fit
from mnlqr_cli.fitting.verdict import ASSUMPTIONS
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.report.fit.text import judgement

log = logging.getLogger(__name__)

MOST_ROUNDING = 1e-3  # of an input's range: about one count of a 10-bit converter
LARGEST = float(np.finfo(np.float32).max)
WIDTH = 96  # of a line, in characters

# @ stands for the header's name. A line that starts with `k ` is kept only if the controller has a
# memory, one with `p ` only if a state is tracked, and one with `- ` only if none is.
_CODE = """\
  typedef struct {
k     float c[@_MEMORY]; /* the controller's memory */
p     float r[@_TRACKED]; /* the last setpoint, less the operating point */
p     float f[@_TRACKED]; /* the smoothed setpoint, less r */
p     float g[@_TRACKED]; /* the response that the model expects, less r */
      float w[@_INPUTS]; /* the integrator, and what is left of the start */
      float u[@_INPUTS]; /* the last output */
  } @_state;

  /* By the bits of the exponent, which also works under -ffast-math. */
  static inline int @_is_finite(float value)
  {
      union { float value; uint32_t bits; } number;
      number.value = value;
      return (number.bits & 0x7f800000UL) != 0x7f800000UL;
  }

  static inline int @_are_finite(const float *values, int count)
  {
      for (int i = 0; i < count; i++)
          if (!@_is_finite(values[i])) return 0;
      return 1;
  }

  static inline float @_dot(const float *row, const float *values, int count)
  {
      float sum = 0.0f;
      for (int i = 0; i < count; i++) sum += row[i] * values[i];
      return sum;
  }

  static inline float @_clipped(float value, int input)
  {
      if (value < @_low[input]) return @_low[input];
      if (value > @_high[input]) return @_high[input];
      return value;
  }

  /* Take over a plant that has the state x and the input u, with no jump of the input.
   * For a value that is not finite, that of the operating point stands in. */
  static inline void @_reset(@_state *state, const float *x, const float *u)
  {
      float dx[@_STATES], du[@_INPUTS];

      for (int i = 0; i < @_STATES; i++)
          dx[i] = @_is_finite(x[i]) ? x[i] - @_x0[i] : 0.0f;
      for (int i = 0; i < @_INPUTS; i++) {
          state->u[i] = @_clipped(@_is_finite(u[i]) ? u[i] : @_u0[i], i);
          du[i] = state->u[i] - @_u0[i];
      }
k     for (int i = 0; i < @_MEMORY; i++) {
k         state->c[i] = @_dot(@_Rx[i], dx, @_STATES);
k         state->c[i] += @_dot(@_Ru[i], du, @_INPUTS);
k     }
p     for (int i = 0; i < @_TRACKED; i++) {
p         state->r[i] = dx[@_track[i]];
p         state->f[i] = state->g[i] = 0.0f;
p     }
      for (int i = 0; i < @_INPUTS; i++) {
          float v = @_dot(@_D[i], dx, @_STATES);
k         v += @_dot(@_C[i], state->c, @_MEMORY);
p         v += @_dot(@_N[i], state->r, @_TRACKED);
          state->w[i] = du[i] - v;
      }
  }

  /* Write to u the input for the measurement x. Call it once in each sampling period.
p  * A null setpoint is the operating point.
-  * No state is tracked, so the setpoint is not read and may be null.
   * A value that is not finite leaves the last output and the state as they were. */
  static inline void @_step(@_state *state, const float *x, const float *setpoint, float *u)
  {
      @_state next = *state;
      float dx[@_STATES];
k     float du[@_INPUTS];
p     float smoothed[@_TRACKED], error[@_TRACKED], rise[@_TRACKED];
p     float lost[@_INPUTS];
      int is_finite = @_are_finite(x, @_STATES);
-     (void)setpoint;

      for (int i = 0; i < @_STATES; i++) dx[i] = x[i] - @_x0[i];
p     for (int i = 0; i < @_TRACKED; i++) {
p         next.r[i] = setpoint ? setpoint[i] - @_x0[@_track[i]] : 0.0f;
p         next.f[i] += state->r[i] - next.r[i];
p         next.g[i] += state->r[i] - next.r[i];
p         smoothed[i] = next.r[i] + next.f[i];
p         error[i] = next.r[i] - dx[@_track[i]] + next.g[i];
p     }

      for (int i = 0; i < @_INPUTS; i++) {
          float v = @_dot(@_D[i], dx, @_STATES);
k         v += @_dot(@_C[i], state->c, @_MEMORY);
p         v += @_dot(@_N[i], smoothed, @_TRACKED);
          v = @_u0[i] + (v + state->w[i]);
          is_finite = is_finite && @_is_finite(v);
          next.u[i] = @_clipped(v, i);
k         du[i] = next.u[i] - @_u0[i];
p         lost[i] = next.u[i] - v;
      }

k     for (int i = 0; i < @_MEMORY; i++) {
k         float change = @_dot(@_A[i], state->c, @_MEMORY);
k         change += @_dot(@_B[i], dx, @_STATES);
k         change += @_dot(@_G[i], du, @_INPUTS);
k         next.c[i] += change;
k     }
p     for (int i = 0; i < @_TRACKED; i++) {
p         float reachable = next.f[i] + @_dot(@_S[i], lost, @_INPUTS);
p         rise[i] = @_b[i] * (reachable - next.g[i]);
p         next.g[i] += rise[i];
p         next.f[i] -= @_a[i] * next.f[i];
p     }
      for (int i = 0; i < @_INPUTS; i++) {
          float change = -@_dot(@_L[i], state->w, @_INPUTS);
p         change += @_dot(@_Ki[i], error, @_TRACKED);
p         change += @_dot(@_Kg[i], rise, @_TRACKED);
          next.w[i] += change;
      }

k     is_finite = is_finite && @_are_finite(next.c, @_MEMORY);
p     is_finite = is_finite && @_are_finite(next.g, @_TRACKED);
      if (is_finite && @_are_finite(next.w, @_INPUTS)) *state = next;
      for (int i = 0; i < @_INPUTS; i++) u[i] = state->u[i];
  }
"""


def check_new_header(path: Path) -> None:
    if path.suffix != ".h":
        raise InputError("the name must end in .h")
    if path.exists() or path.is_symlink():
        raise InputError("the file exists: choose another name, or delete it")


def c_name(path: Path) -> str:
    """The file's name, as far as C allows it."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")
    return name if name[:1].isalpha() else f"servo_{name}".rstrip("_")


def write_header(fit: Fit, path: Path) -> None:
    check_new_header(path)
    name, warnings = c_name(path), _rounding_warnings(fit)
    comment = _comment(_description(fit, name, warnings))
    guard, definitions = f"MNLQR_{name}_H", _definitions(fit) + "\n" + _code(fit)
    body = f"#ifndef {guard}\n#define {guard}\n\n#include <stdint.h>\n\n"
    body += definitions.replace("@", name) + "\n#endif\n"

    path.parent.mkdir(parents=True, exist_ok=True)
    with creating(path) as file:
        file.write(f"{comment}\n{body}".encode())
    for warning in warnings:
        log.warning(warning)


def _rounding_warnings(fit: Fit) -> list[str]:
    """A loop that is not stable magnifies any error, so its verdict says enough."""
    error = 0.0 if fit.servo_margins is None else fit.closed_loop.rounding_error()
    if error <= MOST_ROUNDING:
        return []
    return [
        f"Single precision changes this loop: on the fitted model, an input is off by up to "
        f"{100 * error:.2g}% of its range. Log the signals less their offsets, or at a lower rate, "
        "and fit again."
    ]


def _description(fit: Fit, name: str, warnings: list[str]) -> list[str]:
    servo, gains = fit.servo, fit.servo.gains
    period = f"{servo.dt:.6g} s" if servo.dt else "one step of the log, which gives no seconds"
    lines = [f"A servo by mnlqr {__version__}, in the log's own units.", ""]
    lines += [f"Sample time: {period}.", ""]

    for i, (state, rest) in enumerate(zip(fit.states, gains.x0, strict=True)):
        lines.append(f'x[{i}] is "{state}", at rest {rest:.6g}.')
    for i, (index, low, high) in enumerate(zip(servo.track, *servo.setpoint_range, strict=True)):
        reach = (
            f"; the model holds {low:.4g} to {high:.4g}" if np.isfinite([low, high]).any() else ""
        )
        lines.append(f"setpoint[{i}] is for x[{index}]{reach}.")
    for i, (each, rest, low, high) in enumerate(
        zip(fit.inputs, gains.u0, gains.low, gains.high, strict=True)
    ):
        limits = (
            f"limits {low:.6g} to {high:.6g}" if np.isfinite([low, high]).any() else "no limits"
        )
        lines.append(f'u[{i}] is "{each}", at rest {rest:.6g}; {limits}.')

    lines += ["", *judgement(fit), ASSUMPTIONS]
    lines += [f"Warning: {warning}" for warning in fit.warnings + warnings]
    return [
        *lines,
        "",
        f"    static {name}_state state;",
        f"    {name}_reset(&state, x, u);            once, with the plant's state and input",
        f"    {name}_step(&state, x, setpoint, u);   in each sampling period",
    ]


def _comment(lines: list[str]) -> str:
    wrapped = [
        part
        for line in lines
        for part in textwrap.wrap(
            _harmless(line),
            WIDTH,
            subsequent_indent="  ",
            break_long_words=False,
            break_on_hyphens=False,
        )
        or [""]
    ]
    return "/*\n" + "".join(f" * {part}".rstrip() + "\n" for part in wrapped) + " */\n"


def _harmless(text: str) -> str:
    """Users' text, which must not end the comment, open another, or join its line to the next.

    Control characters become escapes, since a compiler may obey them or warn of them.
    """
    text = "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in text)
    text = re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", text)  # ?? starts a trigraph.
    return re.sub(r"\\(?= |$)", "<U+005C>", text)


def _definitions(fit: Fit) -> str:
    servo, gains = fit.servo, fit.servo.gains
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
        if values.size:
            shape = "".join(f"[{size}]" for size in values.shape)
            lines.append(f"static const float @_{key}{shape} = {_initializer(values)};")
    return "\n".join(lines) + "\n"


def _inwards(low: Array, high: Array) -> tuple[Array, Array]:
    """The limits in single precision, rounded so that no output passes the true ones."""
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
    """With the fewest digits that give the same float."""
    if not abs(value) <= LARGEST:
        raise InputError(f"the servo holds {value:.3g}, which no float can: log in other units")
    single = np.float32(value)
    is_normal = abs(single) >= np.finfo(np.float32).smallest_normal
    return f"{single!s}f" if is_normal else "0.0f"


def _code(fit: Fit) -> str:
    is_kept = {"k": fit.controller.order > 0, "p": bool(fit.servo.track), "-": not fit.servo.track}
    return "".join(f"{line[2:]}\n" for line in _CODE.splitlines() if is_kept.get(line[:1], True))
