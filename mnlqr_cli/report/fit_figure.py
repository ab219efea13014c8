"""The diagnostics of a fit, in four panels."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from mnlqr_cli.fitting.diagnostics import Residuals
from mnlqr_cli.fitting.fit import Fit
from mnlqr_cli.report.canvas import COLOURS, GREY, figure_at, literal
from mnlqr_cli.report.fit import convention, verdict

MAX_POINTS = 2000
MAX_ENTRIES = 24


def draw_fit(fit: Fit, path: Path) -> None:
    with figure_at(path, 8, 6.4) as figure:
        (gain, mean), (noise, memory) = figure.subplots(2, 2)
        _draw_gain(gain, fit)
        for index in range(min(len(fit.states), len(COLOURS))):
            _draw_state(mean, noise, memory, fit.residuals, index)
        for axes in (mean, noise):
            low, high = (
                min(axes.get_xlim()[0], axes.get_ylim()[0]),
                max(axes.get_xlim()[1], axes.get_ylim()[1]),
            )
            axes.plot([low, high], [low, high], "--", color=GREY, linewidth=1)
        mean.set(
            title="Mean: should follow the diagonal",
            xlabel="predicted next state / its deviation",
            ylabel="measured",
        )
        noise.set(
            title="Noise: should follow the diagonal",
            xlabel="predicted residual variance",
            ylabel="measured",
        )
        reach = 2 / np.sqrt(len(fit.residuals.z))
        memory.axhspan(-reach, reach, color=GREY, alpha=0.15, linewidth=0)
        limit = max(0.2, 1.1 * np.abs(fit.residuals.autocorrelation).max())
        memory.set(
            title="Memory: should stay near zero",
            xlabel="lag",
            ylabel="residual autocorrelation",
            ylim=(-limit, limit),
        )
        names = [literal(name) for name in fit.states[: len(COLOURS)]]
        figure.legend(memory.lines, names, loc="outside lower center", ncols=len(names))
        figure.suptitle(
            f"{fit.method}, {fit.transitions:,} transitions, spectral radius "
            f"{fit.spectral_radius:.3g}\n{verdict(fit)}",
            fontsize=10,
        )


def _draw_gain(axes: Axes, fit: Fit) -> None:
    names = [literal(f"{u} ← {x}")[:40] for u in fit.inputs for x in fit.states][:MAX_ENTRIES]
    K = fit.K.ravel()[: len(names)]
    reach = np.nan_to_num(fit.K_interval[1].ravel()[: len(names)] - K, posinf=10 * np.abs(K).max())
    axes.errorbar(K, range(len(K)), xerr=reach, fmt="o", color=GREY, markersize=3, capsize=3)
    axes.set_yticks(range(len(K)), names, fontsize=9 if len(K) < 13 else 6)
    shown = f" (first {len(K)} entries)" * (len(K) < fit.K.size)
    axes.set(
        title=f"Gain with 90% intervals{shown}",
        xlabel=f"K, for {convention(fit)}",
        ylim=(len(K) - 0.5, -0.5),
    )


def _draw_state(mean: Axes, noise: Axes, memory: Axes, found: Residuals, index: int) -> None:
    colour, errors = COLOURS[index], found.errors[:, index]
    some = slice(None, None, -(-len(errors) // MAX_POINTS))
    measured, scale = found.x_next[some, index], found.x_next[:, index].std() or 1.0
    mean.scatter(
        (measured - errors[some]) / scale, measured / scale, 3, colour, alpha=0.3, linewidths=0
    )

    bins = np.array_split(np.argsort(found.variances[:, index]), min(20, len(errors) // 20))
    points = np.array([(found.variances[b, index].mean(), (errors[b] ** 2).mean()) for b in bins])
    points = points[(points > 0).all(axis=1)]
    if len(points):
        noise.loglog(*points.T, "o", color=colour, markersize=3)

    correlation = found.autocorrelation[:, index]
    memory.plot(np.arange(1, len(correlation) + 1), correlation, "o-", color=colour, markersize=3)
