"""A fit, for its user to judge: predictions, the closed loop's response, and the residuals."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator, NullFormatter

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import counted
from mnlqr_cli.rigs.fitting.assessment.prediction import Prediction
from mnlqr_cli.rigs.fitting.assessment.residuals import Residuals
from mnlqr_cli.rigs.fitting.assessment.response import Responses
from mnlqr_cli.rigs.fitting.result import Fit
from mnlqr_cli.rigs.report.text import convention, findings, subject, verdict
from mnlqr_cli.support.output.canvas import COLOURS, GREY, literal, new_figure, save

MAX_STATES = 6  # that get a row
MAX_INPUTS = 3  # that get a row
MAX_STEPS = 600  # of the log, so that single steps can still be told apart
MAX_ENTRIES = 24  # of K
NAME_WIDTH = 48  # characters in a line of a signal's name
TITLE_WIDTH = 130  # characters in a line of the title
SHORT_NAME = 14  # characters: beside K's entries, a longer name gives way to x1 or u1
LEAD_IN = 0.05  # of a response's length: the rest before it
BEYOND = 1.5  # times the height of the best fit's path: other plants are drawn that far outside it
ROW = 1.35  # inches of height for a signal
LINE = 0.17  # inches for a line of text
CHECKS = 2.8  # inches for the panels at the bottom
STATE_COLOURS = (COLOURS[0], COLOURS[2], COLOURS[4], COLOURS[3], COLOURS[5], COLOURS[6])
MEASURED = "#AAAAAA"
FAILING = "#CC2200"
ROOMY_ENTRIES = 12  # of K: more get a smaller font
CONSTANT = 1e-9  # of a variance: one that differs by less between transitions is constant


def draw_fit(fit: Fit, path: Path) -> None:
    """Draw the figure of a fit, and save it to `path`."""
    n, m = len(fit.states), len(fit.inputs)
    states = sorted(list(dict.fromkeys([*fit.servo.track, *range(n)]))[:MAX_STATES])
    signals = states + list(range(n, n + min(m, MAX_INPUTS)))

    judged = verdict(f"the {subject(fit)}", fit.servo_count, fit.servo_reasons)[0]
    title = [judged, *textwrap.wrap(findings(fit)[0], TITLE_WIDTH)]
    if len(signals) < n + m:
        title.append(f"{len(signals)} of the {n + m} signals are drawn.")
    names = [textwrap.fill(_names(fit)[index], NAME_WIDTH) for index in signals]
    height = 1.1 + ROW * len(signals) + LINE * "".join(names).count("\n")

    with new_figure(13 if fit.servo.track else 11, height + CHECKS + LINE * len(title)) as figure:
        figure.suptitle(literal("\n".join(title)), fontsize=10)
        rows = figure.add_gridspec(2, 1, height_ratios=[height, CHECKS])
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        _draw_signals(top, fit, signals, names)
        gain, noise, memory = bottom.subplots(1, 3)
        _draw_gain(gain, fit)
        _draw_residuals(noise, memory, fit.residuals, states)
    save(figure, path)


def _symbols(fit: Fit) -> list[str]:
    """Return a short label for each signal."""
    names = fit.states + fit.inputs
    n = len(fit.states)
    if max(map(len, names)) <= SHORT_NAME:
        return names
    return [f"x{i + 1}" if i < n else f"u{i - n + 1}" for i in range(len(names))]


def _names(fit: Fit) -> list[str]:
    pairs = zip(_symbols(fit), fit.states + fit.inputs, strict=True)
    return [name if name == symbol else f"{symbol}: {name}" for symbol, name in pairs]


def _draw_signals(part: SubFigure, fit: Fit, signals: list[int], names: list[str]) -> None:
    """Draw a row for each signal: the log on the left, the loop's responses on the right."""
    loop = fit.closed_loop
    found = fit.prediction
    first = "a step of the setpoint (dashed)" if fit.servo.track else "a pulse on the inputs"
    events = {first: loop.responses()}
    if fit.servo.track:
        loaded = _symbols(fit)[len(fit.states)]
        events[f"a load of {loop.load[0]:g} on {loaded}"] = loop.load_responses()
    widths = [3] + [2] * len(events)
    grid = part.subplots(
        len(signals), len(widths), sharex="col", squeeze=False, width_ratios=widths
    )
    for row, (index, name) in enumerate(zip(signals, names, strict=True)):
        colour = STATE_COLOURS[row] if index < len(fit.states) else GREY
        grid[row, 0].set_title(literal(name), loc="left", fontsize=9, fontweight="bold")
        _draw_log(grid[row, 0], fit, index, colour)
        for axes, responses in zip(grid[row, 1:], events.values(), strict=True):
            _draw_response(axes, fit, responses, index, colour)

    if found:
        heading = (
            f"Predicted {counted(found.horizon, 'step')} ahead, over {found.source} data (grey)"
        )
        grid[0, 0].set_title(heading + "\n" * (names[0].count("\n") + 2))
        grid[-1, 0].set_xlabel(literal(textwrap.fill(_stretch(fit, found)[2], TITLE_WIDTH // 2)))
    for column, (event, responses) in zip(grid.T[1:], events.items(), strict=True):
        column[0].set_title(
            literal(f"The {subject(fit)} after {event}:\n{_legend(fit, responses)}")
        )
        column[-1].set_xlabel("time (s)" if fit.servo.dt else "step")
        if not fit.servo.dt:
            column[-1].xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _legend(fit: Fit, responses: Responses) -> str:
    legend = "the best fit"
    if responses.stable.size:
        legend += ", and 90% of the stable plants"
    if failing := fit.servo_count.plants - fit.servo_count.stable:
        legend += f"\nred: {responses.failing.shape[1]} of the {failing} that fail, without noise"
    return legend


def _stretch(fit: Fit, found: Prediction) -> tuple[Array, Array, str]:
    """Return the rows in which the states move most, their times, and the name of those times."""
    count = len(found.measured)
    sizes = found.measured.var(axis=0) + 1e-300
    stretches = np.array_split(np.arange(count), -(-count // MAX_STEPS))
    rows = max(stretches, key=lambda rows: (found.measured[rows].var(axis=0) / sizes).sum())
    times = found.clock.times[rows]
    if (np.diff(times) > 0).all():
        return rows, times, found.clock.name
    name = "time (s)" if fit.servo.dt else "step"
    return rows, (rows - rows[0]) * (fit.servo.dt or 1), f"{name}, with the runs laid end to end"


def _draw_log(axes: Axes, fit: Fit, index: int, colour: str) -> None:
    """Draw one signal of the log, and for a state also the model's prediction."""
    found = fit.prediction
    n = len(fit.states)
    if found is None:
        axes.text(0.5, 0.5, "too few rows to hold any out", ha="center", transform=axes.transAxes)
        return
    rows, times, _ = _stretch(fit, found)
    origin = found.origin[index]
    if index >= n:
        values = found.inputs[rows, index - n] + origin
        axes.step(times, values, where="pre", color=MEASURED, linewidth=0.8)
        return
    axes.plot(times, found.measured[rows, index] + origin, color=MEASURED, linewidth=1.6)
    axes.plot(times, found.predicted[rows, index] + origin, color=colour, linewidth=0.9)
    text = f"fit {found.fit[index]:.0%}; holding the last value {found.fit_of_holding[index]:.0%}"
    axes.set_title(text, loc="right", color=GREY, fontsize=8)


def _draw_response(axes: Axes, fit: Fit, responses: Responses, index: int, colour: str) -> None:
    """Draw one signal's response on the best fit, and on the other plausible plants."""
    gains = fit.servo.gains
    track = fit.servo.track
    n = len(fit.states)
    rest = np.append(gains.x0, gains.u0)[index]
    steps = len(responses.best)
    times = np.append(-LEAD_IN * steps, np.arange(steps)) * (fit.servo.dt or 1)
    best, stable, failing = (
        np.insert(paths[..., index], 0, rest, axis=0)
        for paths in (responses.best, responses.stable, responses.failing)
    )
    style = "default" if index < n else "steps-post"  # An input is held.
    axes.plot(times, best, color=colour, linewidth=1.3, drawstyle=style, zorder=3)
    if index in track:
        setpoint = np.where(times < 0, rest, responses.setpoint[track.index(index)])
        axes.step(times, setpoint, "--", where="post", color="black", linewidth=0.8)

    # Plants that blow up must not hide the best fit's path. Each ends once it is out of sight.
    low, high = axes.get_ylim()
    bounds = low - BEYOND * (high - low), high + BEYOND * (high - low)
    if stable.size:
        least, most = np.quantile(stable, [0.05, 0.95], axis=1)
        band = axes.fill_between(times, least, most, step=None if index < n else "post")
        band.set(color=colour, alpha=0.25, linewidth=0)
    if failing.size:
        is_outside = failing != failing.clip(*bounds)
        failing[np.cumsum(is_outside, axis=0) > is_outside] = np.nan
        axes.plot(times, failing, color=FAILING, linewidth=0.5, alpha=0.6, drawstyle=style)

    low, high = np.clip(axes.get_ylim(), *bounds)
    axes.set(xlim=(times[0], times[-1]), ylim=(low, high))
    if index >= n:
        for limit in (gains.low[index - n], gains.high[index - n]):
            if low <= limit <= high:
                axes.axhline(limit, color="black", linestyle=":", linewidth=0.8)


def _draw_gain(axes: Axes, fit: Fit) -> None:
    """Draw the entries of K with their intervals."""
    symbols = _symbols(fit)
    n = len(fit.states)
    names = [literal(f"{u} ← {x}") for u in symbols[n:] for x in symbols[:n]][:MAX_ENTRIES]
    K, low, high = (values.ravel()[: len(names)] for values in (fit.K, *fit.K_interval))
    reach = np.nan_to_num([K - low, high - K], posinf=0)
    axes.errorbar(K, range(len(K)), xerr=reach, fmt="o", color=GREY, markersize=3, capsize=3)
    axes.set_yticks(range(len(K)), names, fontsize=9 if len(K) <= ROOMY_ENTRIES else 6)

    title = "K with 90% intervals" if np.isfinite(high).all() else "K, which does not stabilize"
    if len(K) < fit.K.size:
        title += f" (first {len(K)})"
    axes.set(title=title, xlabel=f"for {convention(fit)}", ylim=(len(K) - 0.5, -0.5))


def _draw_residuals(noise: Axes, memory: Axes, found: Residuals, states: list[int]) -> None:
    """Draw the residuals' variance and their autocorrelation.

    Transitions are ordered by their predicted variance, or by ‖z‖ if that is constant.
    """
    sizes = (np.linalg.qr(found.z).Q ** 2).sum(axis=1)
    for index, colour in zip(states, STATE_COLOURS, strict=False):
        squares = found.errors[:, index] ** 2
        expected = found.variances[:, index]
        order = np.argsort(expected if np.ptp(expected) > CONSTANT * expected.mean() else sizes)
        bins = np.array_split(order, np.clip(len(order) // 30, 1, 10))
        unit = squares.mean() or 1.0
        noise.plot([squares[rows].mean() / unit for rows in bins], "o", color=colour, markersize=3)
        noise.plot([expected[rows].mean() / unit for rows in bins], color=colour, linewidth=1)
        correlation = found.autocorrelation[:, index]
        memory.plot(np.arange(len(correlation)) + 1, correlation, "o-", color=colour, markersize=3)
    noise.set(title="Noise: should follow the model's line", ylabel="residual variance / its mean")
    noise.set(xlabel="transitions, from small z to large", ylim=(0, max(2, noise.get_ylim()[1])))
    noise.xaxis.set_major_formatter(NullFormatter())
    reach = 2 / np.sqrt(len(found.z))
    memory.axhspan(-reach, reach, color=GREY, alpha=0.15, linewidth=0)
    limit = max(0.2, 1.1 * reach, 1.1 * np.abs(found.autocorrelation).max())
    memory.set(title="Residuals: should stay near zero", xlabel="lag", ylim=(-limit, limit))
    memory.set_ylabel("autocorrelation")
    memory.xaxis.set_major_locator(MaxNLocator(integer=True))
