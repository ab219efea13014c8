"""The figure of a trace: states, inputs and gain against time."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.experiments.report.origins import Origin
from mnlqr_cli.experiments.tracing.replay import Rollouts
from mnlqr_cli.support.output.canvas import COLOURS, GREY, StyledFigure, literal, new_figure

ROLLOUTS_SHOWN = 3  # of an iteration: those that reach furthest, since more would hide one another
BLOW_UP = 100  # a signal that peaks at this many times its usual size gets a logarithmic axis
MAX_MARKS = 100  # of changes of the gain. More would be one grey block, and the last panel has all.
MAX_POINTS = 20_000  # of a line. Beyond them, each stretch is drawn by its least and its largest.
LARGEST = 1e100  # of what is drawn. Near an overflow, an axis could not be scaled.
UNSTABLE = "#D55E00"


def draw(rollouts: list[Rollouts], rows: pd.DataFrame, origin: Origin, name: str) -> StyledFigure:
    """Return the figure of a trace.

    `rows` are the seed's stored rows, from iteration 0 on.
    """
    data = origin.point.settings
    edges = np.cumsum([0, *(each.x.shape[1] for each in rollouts)])
    # On-policy, an iteration runs under the gain of the row before. Otherwise its own row is shown.
    numbers = np.array([each.iteration for each in rollouts])
    shown = numbers - data.on_policy + 1  # in lists that begin with K0, under which a priming runs
    gains = np.stack([origin.start.K0.ravel(), *rows.gain])[shown]
    is_unstable = np.array([origin.start.scores["unstable"], *~rows.stable], bool)[shown]
    changes = edges[1:-1][(gains[1:] != gains[:-1]).any(axis=1)]

    with new_figure(9, 6.5) as figure:
        states, inputs, gain = figure.subplots(3, 1, sharex=True, height_ratios=(3, 2, 2))
        furthest = [_furthest(each.x) for each in rollouts]
        for axes, letter, title in ((states, "x", "states"), (inputs, "u", "inputs")):
            signals = [getattr(r, letter)[kept] for r, kept in zip(rollouts, furthest, strict=True)]
            _draw_signals(axes, np.concatenate(signals, axis=1), letter, title)
            if len(changes) <= MAX_MARKS:
                for step in changes:
                    axes.axvline(step, color=GREY, linewidth=0.4, alpha=0.5, zorder=0)
        for index, entry in enumerate(gains.T):
            gain.stairs(entry, edges, baseline=None, color=COLOURS[index % len(COLOURS)])
        gain.set_ylabel("entries of K")
        for axes in (states, inputs, gain) if is_unstable.any() else ():
            where = is_unstable.repeat(2)
            spans = {"transform": axes.get_xaxis_transform(), "linewidth": 0, "alpha": 0.15}
            axes.fill_between(edges.repeat(2)[1:-1], 0, 1, where=where, color=UNSTABLE, **spans)

        gain.set_xlim(0, edges[-1])
        gain.set_xlabel(f"step, from the start of iteration {numbers[0]}")
        notes = _notes(data, len(changes), bool(is_unstable.any()))
        figure.suptitle(textwrap.fill(literal(name), 100))
        figure.supxlabel(textwrap.fill(" ".join(notes), 140), color=GREY, fontsize="small")
    return figure


def _furthest(x: Array) -> Array:
    """Return the indices of the rollouts (M, T, n) that reach furthest."""
    reach = np.nan_to_num(np.abs(x), nan=np.inf).max(axis=(1, 2))
    return np.argsort(-reach, kind="stable")[:ROLLOUTS_SHOWN]


def _draw_signals(axes: Axes, signals: Array, letter: str, title: str) -> None:
    """Draw signals of shape (rollouts, steps, entries) against time."""
    signals = np.where(np.abs(signals) < LARGEST, signals, np.nan)
    for index in range(signals.shape[-1]):
        for number, values in enumerate(signals[..., index]):
            label = f"{letter}{index + 1}" if number == 0 else None
            colour = COLOURS[index % len(COLOURS)]
            axes.plot(*_thinned(values), color=colour, linewidth=0.6, label=label)
    sizes = np.abs(signals[np.isfinite(signals) & (signals != 0)])
    if len(sizes):
        usual = np.quantile(sizes[: max(len(sizes) // 20, 1)], 0.9)  # early, before any blow-up
        if sizes.max() > BLOW_UP * usual:
            axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
            axes.yaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    axes.set_ylabel(title)
    if signals.shape[-1] <= len(COLOURS):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _thinned(values: Array) -> tuple[Array, Array]:
    """Return the steps and the values to draw, with every peak among them."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values)), values
    starts = np.linspace(0, len(values), MAX_POINTS // 2, endpoint=False).astype(int)
    ends = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return starts.repeat(2), np.column_stack(ends).ravel()


def _notes(data: DataSettings, changes: int, has_unstable: bool) -> list[str]:
    """Return the sentences below the figure."""
    notes = {
        "Grey lines mark where the gain changed.": 0 < changes <= MAX_MARKS,
        "In the shaded steps, the gain is not mean-square stable.": has_unstable,
        "The rollouts run under K0, and K is what was learnt from them.": not data.on_policy,
        f"Iteration 0 is the priming, of {data.priming} steps.": data.priming > 0,
        f"Of each iteration's {data.M} rollouts, the {ROLLOUTS_SHOWN} that reach furthest are "
        "shown.": data.M > ROLLOUTS_SHOWN,
    }
    return [note for note, holds in notes.items() if holds]
