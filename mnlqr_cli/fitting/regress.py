"""The estimate of a log's plant for a given memory, by the same sums and code as in a run."""

from dataclasses import dataclass, replace

import numpy as np

from mnlqr_cli.data.batch import ArrayBatch, WeightedMoments, Weighting, total
from mnlqr_cli.data.transitions import Transitions
from mnlqr_cli.errors import InputError
from mnlqr_cli.estimation.estimate import Estimate
from mnlqr_cli.estimation.regression import Regression
from mnlqr_cli.estimation.squares import is_determined
from mnlqr_cli.estimation.weights import tested_weights
from mnlqr_cli.fitting.equilibrium import affine, equilibrium
from mnlqr_cli.fitting.memory import Memory
from mnlqr_cli.fitting.series import Series, chunks
from mnlqr_cli.model.linalg import Array, triangular
from mnlqr_cli.model.svec import unsvec

PASSES = 4
JOLT = 0.03  # of the size of the logged inputs
LEAST_NOVELTY = 1e-6


@dataclass(frozen=True, eq=False)
class Weighted:
    """A series under a memory: its regressors, whitened so that fourth powers keep their digits."""

    memory: Memory
    origin: Array  # (n + m,)
    rows: Array  # those with enough of a past
    z: Array  # (T, ·): of all rows, from the origin
    x_next: Array  # (T, n)
    white: Array  # (d, ·)
    weighting: Weighting
    regression: Regression

    @classmethod
    def of(cls, series: Series, memory: Memory, origin: Array, Q: Array) -> "Weighted":
        moved = series.around(origin)
        z, rows = memory.regressors(moved), np.flatnonzero(series.past >= memory.needed)
        white = _whitening(z[rows], memory)
        batch = ArrayBatch((z[rows] @ white.T)[None], moved.x_next[rows][None])
        mean = np.linalg.lstsq(batch.z[0], batch.x_next[0])[0].T[None]
        following = Weighting.uniform(1, len(white))._replace(mean=mean)
        for index in range(PASSES):
            weighting = following
            regression = Regression(batch.weighted_moments(weighting), batch.count)
            if index == 0:
                reference = regression.sums.regressors / batch.count
            following = tested_weights(regression, reference, Q)
            if np.array_equal(following.variance, weighting.variance):
                break
        return cls(memory, origin, rows, z, moved.x_next, white, weighting, regression)

    @property
    def weights(self) -> Array:
        """Of all rows."""
        z, variance = self.z @ self.white.T, self.weighting.variance[0]
        return np.asarray(1 / ((z @ unsvec(variance[:-1]) * z).sum(axis=1) + variance[-1]))

    def batch(self, series: Series, skipped: int) -> ArrayBatch:
        moved = series.around(self.origin)
        rows = (series.past >= self.memory.needed) & (np.arange(len(series)) >= skipped)
        z = self.memory.regressors(moved)[rows] @ self.white.T
        return ArrayBatch(z[None], moved.x_next[rows][None])


def centred(
    series: Series, memory: Memory, origin: Array | None, Q: Array
) -> tuple[Weighted, bool]:
    """Around `origin`, unless that is None or no equilibrium; and whether an offset was fitted."""
    has_offset = origin is None
    if origin is None:
        z, rows = memory.regressors(series), series.past >= memory.needed
        origin = equilibrium(
            affine(z[rows], series.x_next[rows], np.ones(rows.sum())), memory, z[rows]
        )
    for _ in range(3):
        weighted = Weighted.of(series, memory, origin, Q)
        z, rows = weighted.z[weighted.rows], weighted.rows
        fitted = affine(z, weighted.x_next[rows], weighted.weights[rows])
        has_offset |= fitted.is_offset
        move = equilibrium(fitted, memory, z) if has_offset else 0 * origin
        if (np.abs(move) <= 1e-6 * np.hstack([series.x, series.u]).std(axis=0)).all():
            break
        origin = origin + move
    return weighted, has_offset


def estimate_of(data: Transitions, weighted: Weighted, has_offset: bool) -> Estimate:
    """From the whole log, with the weights that were found on its sample."""
    regression, memory = weighted.regression, weighted.memory
    if len(weighted.z) < len(data):
        parts: list[tuple[Array, ...]] = []
        count = 0
        for batch in (weighted.batch(*chunk) for chunk in chunks(data, memory.settling)):
            if batch.count:
                count += batch.count
                parts = [total(iter([*parts, batch.weighted_moments(weighted.weighting)]))]
        regression = Regression(WeightedMoments(*parts[0]), count)
    if not is_determined(regression)[0]:
        raise InputError(
            "the data do not determine A and B: a few rows are so much larger than the rest that "
            "only they count. Cut the log where it blows up, or take out codes such as 1e30"
        )
    z, weights = weighted.z[weighted.rows], weighted.weights[weighted.rows]
    frame = memory.frame(z.std(axis=0))
    centre = (weights @ z / weights.sum() @ weighted.white.T)[None] if has_offset else None
    estimate = Estimate.of(regression, replace(frame, select=weighted.white @ frame.select))
    jolt = JOLT * z[:, -len(memory.delays) :].std(axis=0) if memory.order else None
    return replace(estimate, centre=centre, jolt=jolt)


def _whitening(z: Array, memory: Memory) -> Array:
    """Rows that make z uncorrelated. They leave out states of the memory that others determine."""
    sizes = np.sqrt((z**2).mean(axis=0)) + 1e-300
    triangle = triangular(z / sizes / np.sqrt(len(z)))
    kept = list(range(z.shape[1]))
    for index in range(memory.n, memory.n + memory.order):
        so_far = kept[: kept.index(index) + 1]
        if abs(triangular(triangle[:, so_far])[-1, -1]) < LEAST_NOVELTY:
            kept.remove(index)
    root = triangular(triangle[:, kept])
    root *= np.where(np.diag(root) < 0, -1, 1)[:, None]
    if memory.order and np.diag(root)[-len(memory.delays) :].min() < 10 * LEAST_NOVELTY:
        raise InputError(
            "no excitation: the inputs follow from the states and their past, as under a "
            "controller alone. Record again with random exploration added to every input"
        )
    return np.linalg.solve(root.T, np.diag(1 / sizes)[kept])
