"""Signs that a log does not follow the fitted model, or does not suit what was asked of it."""

from collections.abc import Iterator

import numpy as np

from mnlqr_cli.errors import quote
from mnlqr_cli.rigs.fitting.assessment.residuals import Residuals
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.log.curves import Staircase
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.options import FitOptions
from mnlqr_cli.rigs.fitting.plants.models import Models
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted

FAR = 2.0  # deviations between the states' mean and the operating point
BY_CHANCE = 6.0  # standard errors that a correlation must pass
CORRELATED = 0.05  # and the least correlation of successive residuals that is worth a warning
FRICTION = 0.4  # and the same for a residual with the sign of its state
NEGLIGIBLE = 1e-3  # of the variance of a state's steps: such residuals may be as they like
OUTLIER = 300.0  # times the square that 98% of the residuals stay below
UNEQUAL = 1e3  # between the signals' deviations: equal weights then differ by a million
ADDITIVE = 0.1  # of the noise: from there on, it biases the paper's methods

OVERSAMPLED = 0.015  # of its deviation: a state that hardly ever moves more in a step
GOOD_STEP = 0.2  # and what such a step should move it
STRIDE = 20  # rows over which a move is measured, so that sensor noise does not count
ENOUGH_ROWS = 200  # that --every must leave


def warnings_of(
    models: Models,
    found: Residuals,
    states: list[str],
    options: FitOptions,
    staircase: Staircase | None,
) -> Iterator[str]:
    """Yield the warnings of a log that does not follow its model, or does not suit the options."""
    weighted = models.best.weighted
    sizes = models.best.weighted.series.sizes
    if options.origin(len(sizes)) is not None:
        yield from _offset(weighted, found, is_declared=options.operating_point is not None)
    if not found.is_noise_free:
        yield from _misfit(models, found, states)
    # A staircase's small steps move the states little, however fast the plant is.
    is_fast = staircase is not None and np.abs(staircase.poles).max() < 1 - OVERSAMPLED
    if weighted.structure.order and not is_fast:
        yield from _oversampling(weighted.series)
    if options.has_default_weights and sizes.max() > UNEQUAL * sizes.min():
        yield (
            f"The signals' sizes differ by a factor of {sizes.max() / sizes.min():.1g}, so the "
            "default weights nearly ignore the small ones. Give --Q and --R, or --Q auto --R "
            "auto."
        )
    if not models.best.estimate.variance.is_separable[0]:
        yield (
            "The excitation has too few levels to tell noise that grows with the input from "
            "additive noise. The model counts it as additive; the intervals and the verdict allow "
            "for either."
        )
    has_additive_noise = found.additive_share > ADDITIVE and not found.is_noise_free
    if options.method in ("pi", "si") and has_additive_noise:
        yield f"The data have additive noise, which biases {options.method}: use robust_si."
    if options.method != "robust_si" and weighted.structure.has_memory:
        yield f"The plant has a memory, which {options.method} ignores. robust_si allows for it."


def _offset(weighted: Weighted, found: Residuals, is_declared: bool) -> Iterator[str]:
    """Yield a warning if the data do not rest at the operating point."""
    x = weighted.series.x
    is_far = (np.abs(x.mean(axis=0)) > FAR * x.std(axis=0)).any() and not found.is_noise_free
    if weighted.has_offset or is_far:
        advice = "check --operating-point" if is_declared else "give --operating-point auto"
        where = "the operating point given" if is_declared else "zero"
        effect = "this gain may be wrong"
        if weighted.has_offset:
            effect = "the loop will not come to rest there"
        yield (
            f"The data have an offset: they are not centred on an equilibrium at {where}, so "
            f"{effect}. If they lie around an operating point, {advice}."
        )


def _misfit(models: Models, found: Residuals, states: list[str]) -> Iterator[str]:
    """Yield warnings of friction, of correlated residuals, of drift and of outliers."""
    steps = found.x_next - found.z[:, : len(states)]
    matters = found.errors.var(axis=0) > NEGLIGIBLE * steps.var(axis=0)
    correlation = np.abs(found.autocorrelation[0, matters]).max(initial=0)
    sticking = _friction(models.memoryless.weighted)
    is_white = not models.best.weighted.structure.is_simulated  # as the model has it
    if sticking is not None:
        yield (
            f"The residuals jump with the sign of {quote(states[sticking])}, as with Coulomb "
            "friction. No linear model holds that, so it biases this gain. Cancel it in the input, "
            "or record with random exploration while that state keeps its sign."
        )
    elif is_white and correlation > max(CORRELATED, BY_CHANCE / np.sqrt(max(found.successions, 1))):
        yield (
            f"Successive residuals are correlated ({correlation:.2f}), which the model and the "
            "intervals rule out. Look for sensor noise, a missing state, a delay or friction."
        )
    if "time" in models.best.estimate.ranges:
        yield (
            "The plant seems to drift: the fit changes along the log more than noise explains. "
            "The model is the average, and the verdict covers the whole range. --from and --to "
            "choose a part of the log."
        )
    if is_white and (outliers := _count_outliers(found)):
        yield (
            f"Outliers sway this gain: {outliers} far outside the noise of the other transitions. "
            "Look for glitches, codes such as -999, or restarts that no column marks."
        )


def _oversampling(series: Series) -> Iterator[str]:
    """Yield a warning if the states take about a hundred rows to move, and so do the inputs."""
    rows = np.flatnonzero(series.age >= STRIDE)
    if len(rows) < 10 * ENOUGH_ROWS:
        return
    moves = np.abs(series.x - series.earlier(series.x, STRIDE))[rows] / series.x.std(axis=0)
    move = np.quantile(moves, 0.99, axis=0).max() / STRIDE
    changes = (series.u - series.earlier(series.u, 1)).std(axis=0) / series.u.std(axis=0)
    if 0 < move < OVERSAMPLED and changes.max() < GOOD_STEP:
        every = min(round(GOOD_STEP / move), len(rows) // ENOUGH_ROWS)
        yield (
            "The log is sampled far faster than the plant moves, so a slow response can pass for "
            f"a delay or for hidden states. If the controller may run slower, try --every {every}."
        )


def _friction(weighted: Weighted) -> int | None:
    """Return the state whose sign explains a large share of its own residual, if there is one."""
    z = weighted.z[weighted.rows]
    n = weighted.structure.n
    both = np.hstack([np.sign(z[:, :n] + weighted.origin[:n]), weighted.fitted.residuals])
    signs, errors = np.split(least_squares(z, both).residuals, 2, axis=1)
    sizes = (signs**2).sum(axis=0).clip(min=1e-6) * (errors**2).sum(axis=0) + 1e-300
    correlations = (signs * errors).sum(axis=0) / np.sqrt(sizes)
    is_clear = correlations.min() < -max(FRICTION, BY_CHANCE / np.sqrt(len(z)))
    return int(correlations.argmin()) if is_clear else None


def _count_outliers(found: Residuals) -> int:
    """Return how many residuals are far too large for the size of their z.

    The fitted weights are not used, since they would excuse an outlier.
    """
    leverage = (np.linalg.qr(found.z).Q ** 2).sum(axis=1, keepdims=True)
    sizes = found.errors**2 / (leverage + np.median(leverage))
    usual = np.quantile(sizes, 0.98, axis=0).clip(min=1e-300)
    return int((sizes > OUTLIER * usual).any(axis=1).sum())
