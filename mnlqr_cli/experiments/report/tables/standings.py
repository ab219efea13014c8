"""How each cell stands to its rivals: whether it is level with the best, and its ratio."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.report.cautions import Caution
from mnlqr_cli.experiments.report.names import Name
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS, Sample
from mnlqr_cli.experiments.report.steps import series_of
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.report.tuning import LESS_IS_BETTER

# Values below these are rounding errors, and so count as equal.
ROUNDING = {"suboptimality": 1e-12, "stationary_suboptimality": 1e-12, "gain_error": 1e-6}
ROUNDING |= {"moment_error": 1e-12}
RATIO = ["ratio", "ratio_low", "ratio_high"]


class _Entry(NamedTuple):
    """One result's final values, its score, and the conditions under which it ran."""

    sample: Sample  # at the last iteration
    points: Array  # of each value
    score: float
    conditions: tuple[int, bytes]  # its samples and its pooled values: only equal ones are ranked


class Standings:
    """Compares each result with its rivals: the results that ran under the same conditions."""

    def __init__(self, study: Study, cells: pd.DataFrame, names: dict[int, Name]) -> None:
        self.cautions: list[Caution] = []  # of the comparisons that were asked for so far
        self._study = study
        self._names = names
        self._statistic = study.statistic_of(study.metric)
        self._least = max(LEAST_SEEDS, self._statistic.least_units)
        budgets = dict(zip(cells.result, cells.samples, strict=True))
        self._entries: dict[int, _Entry] = {}
        for number, _, sample, points in series_of(study.rows, study.metric):
            values = sample.values[-1].clip(min=ROUNDING.get(study.metric, -np.inf))
            conditions = budgets[number], np.unique(points).tobytes()
            score = float(self._statistic.value(values))
            self._entries[number] = _Entry(
                sample._replace(values=values), points, score, conditions
            )
        self._rivals_in: dict[tuple[str, ...], list[int]] = {}  # by setting
        self._ranked = {number for number in self._entries if study.results[number].is_ranked}

    def is_unbeaten(self, number: int) -> bool:
        """Return whether a result is the best of its rivals, or not clearly beaten by the best."""
        own = self._entries[number]
        if self._study.metric not in LESS_IS_BETTER or number not in self._ranked:
            return False
        if own.sample.unit_count < self._least or not np.isfinite(own.score):
            return False
        rivals = [
            other
            for other in self._rivals(number)
            if other in self._ranked and self._entries[other].conditions == own.conditions
        ]
        best = min(
            rivals, key=lambda other: (self._entries[other].score, self._names[other].method)
        )
        if number == best:
            return any(self._can_rank(number, other) for other in rivals if other != number)
        if not self._can_rank(number, best):
            return False
        sample, reference = self._paired(number, best)
        lowest = min(sample.values.min(), reference.min())
        if lowest < 0:  # A regret can be negative, and a ratio then says nothing of the order.
            sample = sample._replace(values=sample.values - 2 * lowest)
            reference = reference - 2 * lowest
        return bool(self._statistic.ratio(sample, reference)[1] <= 1)

    def ratio(self, number: int, against: str) -> Array:
        """Return a result's ratio to the rival of that name, and the ends of its interval.

        All three are NaN if there is no such rival.
        """
        names = self._names
        rivals = self._rivals(number)
        references = [other for other in rivals if names[other].method == against]
        references = references or [o for o in rivals if self._study.results[o].method == against]
        references = [number] if number in references else references
        if len(references) > 1:
            choices = quote([names[each].method for each in references])
            raise InputError(f"--against {against} could be any of {choices}: name one of them")
        if not references:
            return np.full(3, np.nan)
        self._note_differences(number, references[0])
        sample, reference = self._paired(number, references[0])
        return self._statistic.ratio(sample, reference) if len(reference) else np.full(3, np.nan)

    def _rivals(self, number: int) -> list[int]:
        name = self._names[number]
        if (setting := tuple(name.setting.values())) not in self._rivals_in:
            self._rivals_in[setting] = [n for n in self._entries if name.meets(self._names[n])]
        return self._rivals_in[setting]

    def _can_rank(self, number: int, other: int) -> bool:
        """Return whether two results have enough seeds in common. If not, note a caution."""
        sample, _ = self._paired(number, other)
        if len(sample.seeds) and sample.unit_count >= self._least:
            return True
        if self._entries[other].sample.unit_count >= self._least:
            statement = f"Cells with under {self._least} seeds in common are not ranked."
            self.cautions.append(Caution(statement, "Run every method on the same seeds."))
        return False

    def _paired(self, number: int, other: int) -> tuple[Sample, Array]:
        """Return the values of two results, at the pooled values and the seeds that both have."""
        own, theirs = self._entries[number], self._entries[other]
        keys = [np.rec.fromarrays([each.points, each.sample.seeds]) for each in (own, theirs)]
        _, places, their_places = np.intersect1d(keys[0], keys[1], return_indices=True)
        is_one_plant = own.sample.is_one_plant and theirs.sample.is_one_plant
        sample = own.sample.of(places)._replace(is_one_plant=is_one_plant)
        return sample, theirs.sample.values[their_places]

    def _note_differences(self, number: int, reference: int) -> None:
        """Note a caution if two results differ in their samples or in their seeds."""
        own, theirs = self._entries[number], self._entries[reference]
        name = self._names[number].method
        other = self._names[reference].method
        if own.conditions[0] != theirs.conditions[0]:
            self.cautions.append(
                Caution(
                    f"{name} had {own.conditions[0]:,} samples and {other} had "
                    f"{theirs.conditions[0]:,}: their ratio does not compare like with like.",
                    "Give them equal budgets.",
                )
            )
        common = len(self._paired(number, reference)[1])
        if common < max(len(own.points), len(theirs.points)):
            self.cautions.append(
                Caution(f"The ratio of {name} to {other} is of the {common} seeds that both have.")
            )
