"""A fit, for its user to judge: predictions, the closed loop's response, and the residuals."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from mnlqr_cli.errors import counted
from mnlqr_cli.fitting.assessment.prediction import Prediction
from mnlqr_cli.fitting.assessment.residuals import Residuals
from mnlqr_cli.fitting.result import Fit
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.report.canvas import COLOURS, GREY, figure_at, literal
from mnlqr_cli.report.fit import convention, findings, verdict

MAX_STATES = 6
MAX_STEPS = 1000
MAX_ENTRIES = 24


def draw_fit(fit: Fit, path: Path) -> None:
    shown, response = min(len(fit.states), MAX_STATES), fit.response()
    subject = "controller" if fit.controller.order else "gain"
    with figure_at(path, 10, 4.2 + 1.4 * shown) as figure:
        rows = figure.add_gridspec(2, 1, height_ratios=[0.8 + 1.4 * shown, 2.8])
        top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
        grid = top.subplots(shown, 2, sharex="col", squeeze=False, width_ratios=[2, 1])
        for index, (ahead, loop) in enumerate(grid):
            ahead.set_ylabel(literal(fit.states[index])[:24])
            _draw_prediction(ahead, fit.prediction, index, fit.residuals.origin[index])
            _draw_response(loop, response[..., index], COLOURS[index])
        if found := fit.prediction:
            steps = counted(found.horizon, "step")
            grid[0, 0].set_title(f"Predicted {steps} ahead, over {found.source} data (grey)\n")
        grid[0, 1].set_title(f"With the {subject}, after a pulse on the\ninputs; 90% of the plants")
        for axes in grid[-1]:
            axes.set_xlabel("step")
        gain, noise, memory = bottom.subplots(1, 3)
        _draw_gain(gain, fit)
        _draw_residuals(noise, memory, fit.residuals, shown)
        first = f" The first {shown} states are drawn." if shown < len(fit.states) else ""
        judged = verdict(f"the {subject}", fit.controller_count, fit.controller_reasons)[0]
        figure.suptitle(f"{literal(findings(fit)[0])[:130]}{first}\n{judged}", fontsize=10)


def _draw_prediction(axes: Axes, found: Prediction | None, index: int, origin: float) -> None:
    if found is None:
        axes.text(0.5, 0.5, "too few rows to hold any out", ha="center", transform=axes.transAxes)
        return
    # Of a long log, the stretch in which the states move most.
    stretches = np.array_split(np.arange(len(found.measured)), -(-len(found.measured) // MAX_STEPS))
    sizes = found.measured.var(axis=0) + 1e-300
    rows = max(stretches, key=lambda rows: (found.measured[rows].var(axis=0) / sizes).sum())
    axes.plot(rows, found.measured[rows, index] + origin, color="#AAAAAA", linewidth=1.6)
    axes.plot(rows, found.predicted[rows, index] + origin, color=COLOURS[index], linewidth=0.9)
    text = f"fit {found.fit[index]:.0%}; holding the last value {found.fit_of_holding[index]:.0%}"
    axes.annotate(
        text, (1, 1), xycoords="axes fraction", ha="right", va="bottom", color=GREY, fontsize=8
    )


def _draw_response(axes: Axes, paths: Array, colour: str) -> None:
    low, best, high = paths
    axes.fill_between(range(len(best)), low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(best, color=colour, linewidth=1)
    limit = 4 * np.abs(best).max()
    if 0 < limit < max(-low.min(), high.max()):  # A band that blows up must not hide the path.
        axes.set_ylim(-limit, limit)


def _draw_gain(axes: Axes, fit: Fit) -> None:
    names = [literal(f"{u} ← {x}")[:32] for u in fit.inputs for x in fit.states][:MAX_ENTRIES]
    K, low, high = (values.ravel()[: len(names)] for values in (fit.K, *fit.K_interval))
    reach = np.nan_to_num([K - low, high - K], posinf=0)
    axes.errorbar(K, range(len(K)), xerr=reach, fmt="o", color=GREY, markersize=3, capsize=3)
    axes.set_yticks(range(len(K)), names, fontsize=9 if len(K) < 13 else 6)
    title = "K with 90% intervals" if np.isfinite(high).all() else "K, which does not stabilize"
    title += f" (first {len(K)})" * (len(K) < fit.K.size)
    axes.set(title=title, xlabel=f"for {convention(fit)}", ylim=(len(K) - 0.5, -0.5))


def _draw_residuals(noise: Axes, memory: Axes, found: Residuals, shown: int) -> None:
    """Transitions are ordered by their predicted variance, or if that is constant by ‖z‖."""
    sizes = (np.linalg.qr(found.z).Q ** 2).sum(axis=1)
    for index, colour in enumerate(COLOURS[:shown]):
        squares, expected = found.errors[:, index] ** 2, found.variances[:, index]
        order = np.argsort(expected if np.ptp(expected) > 1e-9 * expected.mean() else sizes)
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
