"""A model for each plausible structure, and the sampled plants of them all."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.arrays import CHUNK
from mnlqr_cli.core.data.transitions import Transitions
from mnlqr_cli.core.estimation.estimate import Estimate, for_cost
from mnlqr_cli.core.estimation.plausible import (
    GainRange,
    Imperfections,
    PlausiblePlants,
    Stream,
    draw,
)
from mnlqr_cli.core.systems.system import Cost
from mnlqr_cli.rigs.fitting.log.series import Series, sample
from mnlqr_cli.rigs.fitting.plants.sums import estimate_of
from mnlqr_cli.rigs.fitting.structures.search import Structures
from mnlqr_cli.rigs.fitting.structures.structure import Structure
from mnlqr_cli.rigs.fitting.structures.weighting import Weighted, weigh

# What every rig has, whatever its log shows. The first two are shares of the log's deviations.
SENSOR_NOISE = 0.001  # about the rounding of a 10-bit converter that spans the signal's range
START = 0.005  # at each step. Well above the sensors' noise, so that a clean log gets its LQR gain
SCALE_ERROR = 0.01  # a usual tolerance of a sensor's gain

OTHER_STRUCTURE = 0.1  # the share of the draws that each structure but the best one gets
SAMPLE_FLOATS = 5_000_000  # of zzᵀ, over the rows on which the best model's weights are found
MAX_SAMPLE = 200_000  # rows


class Model(NamedTuple):
    """The estimate under one structure, with the weighted log that it was fitted to."""

    weighted: Weighted  # the log, or a sample of it
    estimate: Estimate

    def draw(
        self, count: int, stream: Stream, spread: float = 1.0, gain_range: GainRange = None
    ) -> PlausiblePlants:
        """Return `count` sampled plants around this model, `spread` standard errors wide."""
        series, z, structure = self.weighted.series, self.weighted.z, self.weighted.structure
        rows = self.weighted.rows[:: len(z) // CHUNK + 1]
        covariance = np.atleast_2d(np.cov(structure.whole_states(series, z, rows).T))
        sensors = SENSOR_NOISE**2 * np.diag(covariance)[: structure.n]
        imperfections = Imperfections(sensors, SCALE_ERROR, START**2 * covariance, gain_range)
        return draw(self.estimate, count, stream, imperfections, spread)


@dataclass(frozen=True, eq=False)
class Models:
    """The models of all plausible structures."""

    best: Model
    others: list[Model]  # of the other plausible structures
    memoryless: Model  # whether plausible or not
    gain_range: GainRange = None

    def draw(self, count: int, stream: Stream, spread: float) -> list[PlausiblePlants]:
        """Return `count` sampled plants in all, in one group for each model.

        The best model comes first.
        """
        each = round(OTHER_STRUCTURE * count)
        best = self.best.draw(count - each * len(self.others), stream, spread, self.gain_range)
        return [best, *(model.draw(each, stream, spread, self.gain_range) for model in self.others)]


def fit_models(
    data: Transitions, searched: Series, structures: Structures, origin: Array | None, cost: Cost
) -> Models:
    """Return a model for each structure.

    The best structure is fitted to the whole log, and the others to the part that was `searched`.
    """

    def other(structure: Structure) -> Model:
        series = searched.with_next_inputs() if structure.is_late else searched
        weighted = weigh(series, structure, origin, cost.Q)
        return Model(weighted, estimate_of(weighted))

    size = min(SAMPLE_FLOATS // len(cost.H) ** 2, MAX_SAMPLE)
    series = sample(data, size) if size > len(searched) else searched
    weighted = weigh(series, structures.best, origin, cost.Q)
    estimate = estimate_of(weighted, data if len(series) < len(data) else None)
    best = Model(weighted, for_cost(estimate, cost)[0])

    memoryless = Model(weighted, estimate)
    if structures.best.has_memory:
        memoryless = other(Structure.arx(cost.n, (0,) * len(data.inputs)))
    return Models(best, [other(structure) for structure in structures.others], memoryless)
