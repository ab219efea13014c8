"""Output-error models: the fewest states that simulate the log from its inputs alone.

A filter that predicts one step ahead spends states on whatever repeats, such as a sensor's ripple
or a readout that is slower than the log. No input steers those. So a filter with many states is
set beside models c₊ = Fc + Gu, which never see x. If a smaller one simulates the log about as
well, it is the plant. Its errors get one pole of their own, which makes a Box-Jenkins model.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.rigs.fitting.least_squares import least_squares
from mnlqr_cli.rigs.fitting.log.curves import Staircase
from mnlqr_cli.rigs.fitting.log.series import Series
from mnlqr_cli.rigs.fitting.structures.arx import Likelihood
from mnlqr_cli.rigs.fitting.structures.innovations import Predictor, shrunk, simulating
from mnlqr_cli.rigs.fitting.structures.structure import Structure

LEAST_SAVED = 2  # states, as one ripple takes
MOST_HIDDEN = 4  # of the richest output-error model that is fitted
POOR = 0.15  # of a state's deviation: with larger errors, as of an integrator, nothing is decided
AS_WELL = 1.2  # times the richest model's error
CLOSE = 0.025  # of a state's deviation: and the two simulations differ by no more than this
RIVAL = 1.05  # times the richest model's error: from there on, that model stays plausible
FEEDBACK = 0.05  # of an input's news that the states explain; feedback biases these models
SLOWEST_READOUT = 32  # rows


def simulated(
    rich: Structure, most_hidden: int, series: Series, likelihood: Likelihood, longest: int | None
) -> list[Structure]:
    """Return the smallest output-error model that does about as well as the richest one.

    The richest follows it in the list, if it simulates clearly better. The list is empty if no such
    model suits the standardized series.

    Delays are searched up to `longest`, or not at all if that is None.
    """
    likelihood = replace(likelihood, weights=np.ones(len(likelihood.rows)))
    model = Predictor(simulating(rich), series, likelihood)
    if model.errors.std(axis=0).max() > 2 * POOR or _is_fed_back(series):
        return []
    while model.structure.hidden > MOST_HIDDEN:
        model = Predictor(shrunk(model), series, likelihood)
    models = [model.improved()]
    while models[-1].structure.hidden:
        models.append(_with_best_delays(shrunk(models[-1]), series, likelihood, longest))

    richest = min(models, key=lambda each: each.loss)
    least = richest.errors.std(axis=0)
    period = min(_readout_period(series), len(likelihood.rows))
    for model in reversed(models):
        # What a slow readout leaves out is no error of the model.
        errors, differences = (
            _averaged(each, period).std(axis=0)
            for each in (model.errors, model.errors - richest.errors)
        )
        stairs = np.sqrt(np.maximum(model.errors.var(axis=0) - errors**2, 0))
        is_good = (errors <= np.minimum(AS_WELL * np.maximum(least, stairs), POOR)).all()
        if is_good and differences.max() <= CLOSE and model.structure.hidden <= most_hidden:
            has_rival = (model.errors.std(axis=0) > RIVAL * least).any()
            return [_with_noise(each) for each in ([model, richest] if has_rival else [model])]
    return []


def coming_to_rest(
    staircase: Staircase,
    given_delay: int | None,
    series: Series,
    likelihood: Likelihood,
    longest: int,
) -> list[Structure]:
    """Return the smallest model of a staircase that has no slow pole, if there is one.

    Play, or a load that wanders, moves the end of each level a little. A filter takes that for a
    slow pole of the plant, and these models leave it in their errors.
    """
    n, signals = staircase.poles.shape[1:]
    paths = staircase.poles.reshape(2, -1).T
    F = scipy.linalg.block_diag(*(scipy.linalg.companion(np.poly(each).real) for each in paths))
    G = np.zeros((len(F), n + signals))
    G[::2, n:] = np.tile(np.eye(signals), (n, 1))
    delays = tuple(min(delay, longest) for delay in staircase.delays)
    if given_delay is not None:
        delays = (given_delay,) * series.m + delays[series.m :]

    likelihood = replace(likelihood, weights=np.ones(len(likelihood.rows)))
    searched = longest if given_delay is None else None
    start = Structure(n, delays, F, G, noise_poles=np.zeros(n))
    models = [_with_best_delays(start, series, likelihood, searched)]
    while models[-1].structure.hidden:
        models.append(_with_best_delays(shrunk(models[-1]), series, likelihood, searched))

    models = [each for each in models if spectral_radius(each.structure.F) < staircase.slowest_pole]
    if not models:
        return []
    # The errors that all of them share would hide what a further state adds. So their changes
    # from row to row are compared, which are largest in the transients.
    changes = [np.diff(model.errors, axis=0).std(axis=0) for model in models]
    good = np.flatnonzero((changes <= AS_WELL * np.min(changes, axis=0)).all(axis=1))
    return [_with_noise(models[good.max(initial=0)])]


def _with_best_delays(
    start: Structure, series: Series, likelihood: Likelihood, longest: int | None
) -> Predictor:
    """Return the model fitted from that start, with the delays that suit it best.

    A longer delay can stand for lags that were dropped.
    """
    best = Predictor(start, series, likelihood).improved()
    for step in () if longest is None else (1, -1):
        while min(delays := np.add(best.structure.delays, step)) >= 0 and max(delays) <= longest:
            moved = replace(best.structure, delays=tuple(delays.tolist()))
            other = Predictor(moved, series, likelihood).improved()
            if other.loss >= best.loss:
                break
            best = other
    return best


def _with_noise(model: Predictor) -> Structure:
    """Return the structure with a pole for its errors, since lasting errors are loads.

    That pole is fixed, and no slower than the plant. Near 1, it would blur the steady-state gain.
    """
    errors = model.errors
    slowest = spectral_radius(model.structure.F)
    correlations = (errors[1:] * errors[:-1]).sum(axis=0) / (errors**2).sum(axis=0)
    return replace(model.structure, noise_poles=correlations.clip(0, slowest))


def _readout_period(series: Series) -> int:
    """Return the usual number of rows from one new reading to the next, for the slowest sensor."""
    gaps = [np.diff(np.flatnonzero(changes)) for changes in (series.x_next != series.x).T]
    return int(min(max(np.median(np.append(each, 1)) for each in gaps), SLOWEST_READOUT))


def _averaged(values: Array, rows: int) -> Array:
    return np.asarray(np.lib.stride_tricks.sliding_window_view(values, rows, axis=0).mean(axis=-1))


def _is_fed_back(series: Series) -> bool:
    """Return whether the states tell the next input, beyond what the inputs' own past does."""
    rows = np.flatnonzero(series.age[1:] > 0)
    past = series.history(series.u, rows, 2)
    following = series.u[rows + 1, : series.m]
    alone, with_states = (
        least_squares(z, following).residuals.var(axis=0)
        for z in (past, np.hstack([past, series.x[rows], series.x_next[rows]]))
    )
    return bool((with_states < (1 - FEEDBACK) * alone).any())
