"""Signs that a log does not follow the fitted model, from the residuals of a sample of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from mnlqr_cli.errors import quote
from mnlqr_cli.fitting.least_squares import least_squares
from mnlqr_cli.fitting.model import Model
from mnlqr_cli.fitting.structures.arx import NEGLIGIBLE
from mnlqr_cli.fitting.structures.weighting import Weighted
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.model.svec import positions, unsvec
from mnlqr_cli.model.system import System

LAGS = 10
BY_CHANCE = 6.0  # standard errors that a correlation must pass
CORRELATED = 0.05  # and the least correlation of successive residuals that is worth a warning
FRICTION = 0.4  # and the same for a residual with the sign of its state
OUTLIER = 300.0  # times the square that 98% of the residuals stay below
DRIFTING = 1.3  # times what chance allows
FAR = 2.0  # deviations between the states' mean and the operating point
OVERSAMPLED = 0.015  # of its deviation: a state that hardly ever moves more in a step
GOOD_STEP = 0.2  # and what such a step should move it
STRIDE = 20  # rows over which a move is measured, so that sensor noise does not count

LATE_INPUTS = (
    "Each state follows from the input in its own row, and not from the one before. If an input "
    "stands beside the state that it produced, read the log so with --delay -1. If it is feedback "
    "from that state, record again with stronger exploration."
)


@dataclass(frozen=True, eq=False)
class Residuals:
    z: Array  # (N, d)
    x_next: Array  # (N, n)
    errors: Array  # (N, n): x₊ − F z
    weights: Array  # (N,)
    variances: Array  # (N, n): what the fitted noise predicts for the errors' squares
    additive_share: float  # of the weighted variance
    autocorrelation: Array  # (LAGS, n): of the weighted errors along trajectories
    successions: int  # transitions that start where the one before ended
    origin: Array  # (n,): from which the states are measured

    @property
    def is_noise_free(self) -> bool:
        return bool((self.errors.std(axis=0) <= 1e-4 * self.x_next.std(axis=0)).all())


def residuals(model: Model, system: System) -> Residuals:
    weighted, noise = model.weighted, model.estimate.plants.noise
    series, rows, n = weighted.series, weighted.rows, weighted.structure.n
    errors, weights = weighted.fitted.residuals, weighted.fitted.weights

    additive = np.diag(system.additive_covariance)[:n]
    variances = np.tile(additive, (len(rows), 1))
    if noise is not None:
        z = weighted.structure.noise_regressors(series, weighted.z)[rows] @ weighted.weights.white.T
        forms = unsvec(noise[0, 0, np.diag(positions(n))])
        variances += np.column_stack([(z @ form * z).sum(axis=1) for form in forms])

    scaled = errors * np.sqrt(weights)[:, None]
    size = (scaled**2).mean(axis=0).clip(min=1e-300)
    follows = np.append(False, np.diff(rows) == 1) & (series.age[rows] > 0)
    return Residuals(
        z=weighted.z[rows],
        x_next=series.x_next[rows],
        errors=errors,
        weights=weights,
        variances=variances,
        additive_share=float((additive * weights.mean() / size).mean()),
        autocorrelation=_autocorrelation(scaled / np.sqrt(size), np.cumsum(~follows)),
        successions=int(follows.sum()),
        origin=weighted.origin[:n],
    )


def _autocorrelation(errors: Array, stretch: Array) -> Array:
    correlations = []
    for lag in range(1, LAGS + 1):
        same = stretch[lag:] == stretch[:-lag]
        correlations.append((errors[lag:] * errors[:-lag])[same].sum(axis=0) / max(same.sum(), 1))
    return np.array(correlations)


def inputs_stand_late(weighted: Weighted) -> bool:
    """Whether each input seems to stand beside the state that it produced.

    Under feedback, the next row's input always tells something of x₊. But only in such a log do
    the input's own row and the rest of the past then tell next to nothing.
    """
    series, n = weighted.series, weighted.structure.n
    rows = weighted.rows[weighted.rows < len(series) - 1]
    rows = rows[series.age[rows + 1] > 0]
    if len(rows) < 5 * (weighted.z.shape[1] + series.u.shape[1]):
        return False
    x, x_next, weights = series.x[rows], series.x_next[rows], weighted.row_weights[rows]
    own, following = weighted.z[rows, n:], series.u[rows + 1]

    def squares(*columns: Array) -> Array:
        errors = least_squares(np.hstack([x, *columns]), x_next, weights).residuals
        return np.asarray((errors.T * weights) @ errors)

    sums = np.array([squares(own, following), squares(own), squares(following)])
    floor = np.diag(1e-6 * np.diag(sums[1]) + 1e-20 * weights @ x_next**2)
    both, without_next, without_own = len(rows) * np.linalg.slogdet(sums + floor)[1]
    by_chance = chdtri(n * own.shape[1], 1e-4)
    slight = by_chance + 0.002 * len(rows)
    return bool(without_next - both > 10 * by_chance and without_own - both < slight)


def offset_warning(weighted: Weighted, found: Residuals, is_declared: bool) -> list[str]:
    """For an intercept that chance cannot explain, or states far from the origin."""
    x = weighted.series.x
    is_far = (np.abs(x.mean(axis=0)) > FAR * x.std(axis=0)).any() and not found.is_noise_free
    if not (weighted.has_offset or is_far):
        return []
    advice = "check --operating-point" if is_declared else "give --operating-point auto"
    where = "the operating point given" if is_declared else "zero"
    effect = "this gain may be wrong"
    if weighted.has_offset:
        effect = "the loop will not come to rest there"
    return [
        f"The data have an offset: they are not centred on an equilibrium at {where}, so {effect}. "
        f"If they lie around an operating point, {advice}."
    ]


def misfit_warnings(
    model: Model, memoryless: Model, found: Residuals, states: list[str]
) -> list[str]:
    if found.is_noise_free:
        return []
    warnings = []
    steps = found.x_next - found.z[:, : len(states)]
    matters = found.errors.var(axis=0) > 10 * NEGLIGIBLE * steps.var(axis=0)
    correlation = np.abs(found.autocorrelation[0, matters]).max(initial=0)
    sticking = _friction(memoryless.weighted)
    if sticking is not None:
        warnings.append(
            f"The residuals jump with the sign of {quote(states[sticking])}, as with Coulomb "
            "friction. No linear model holds that, so it biases this gain. Cancel it in the input, "
            "or record with random exploration while that state keeps its sign."
        )
    elif correlation > max(CORRELATED, BY_CHANCE / np.sqrt(max(found.successions, 1))):
        warnings.append(
            f"Successive residuals are correlated ({correlation:.2f}), which the model and the "
            "intervals rule out. Look for sensor noise, a missing state, a delay or friction."
        )
    if model.variation.to_start is not None:
        warnings.append(
            f"The plant seems to drift: the fit changes along the log more "
            "than noise explains. A wide range of a nonlinear plant does that too. The result is "
            "for the average; --from and --to choose a part of the log."
        )
    outliers = _count_outliers(found)
    if outliers:
        warnings.append(
            f"Outliers sway this gain: {outliers} far outside the noise of the other transitions. "
            "Look for glitches, codes such as -999, or restarts that no column marks."
        )
    return warnings


def sampling_warning(weighted: Weighted) -> list[str]:
    """Where every state takes hundreds of rows to move, and the inputs are held as long."""
    series, sizes = weighted.series, weighted.series.x.std(axis=0)
    rows = np.flatnonzero(series.age >= STRIDE)
    if len(rows) < 100 * STRIDE or not weighted.structure.order:
        return []
    moves = np.abs(series.x - series.earlier(series.x, STRIDE))[rows] / sizes / STRIDE
    moves = np.quantile(moves, 0.99, axis=0)
    changes = (series.u - series.earlier(series.u, 1)).std(axis=0) / series.u.std(axis=0)
    if not 0 < moves.max() < OVERSAMPLED or changes.max() > GOOD_STEP:
        return []
    every = min(round(GOOD_STEP / moves.max()), len(rows) // 200)
    return [
        "The log is sampled far faster than the plant moves, so a slow response can pass for a "
        f"delay or for hidden states. If the controller may run slower, try --every {every}."
    ]


def _friction(weighted: Weighted) -> int | None:
    """The state whose sign explains a large share of its own residual, if there is one."""
    z, n = weighted.z[weighted.rows], weighted.structure.n
    both = np.hstack([np.sign(z[:, :n] + weighted.origin[:n]), weighted.fitted.residuals])
    signs, errors = np.split(least_squares(z, both).residuals, 2, axis=1)
    sizes = (signs**2).sum(axis=0).clip(min=1e-6) * (errors**2).sum(axis=0) + 1e-300
    correlations = (signs * errors).sum(axis=0) / np.sqrt(sizes)
    is_clear = correlations.min() < -max(FRICTION, BY_CHANCE / np.sqrt(len(z)))
    return int(correlations.argmin()) if is_clear else None


def _count_outliers(found: Residuals) -> int:
    """Against the plain size of z, since the fitted weights would have excused an outlier."""
    leverage = (np.linalg.qr(found.z).Q ** 2).sum(axis=1, keepdims=True)
    sizes = found.errors**2 / (leverage + np.median(leverage))
    usual = np.quantile(sizes, 0.98, axis=0).clip(min=1e-300)
    return int((sizes > OUTLIER * usual).any(axis=1).sum())
