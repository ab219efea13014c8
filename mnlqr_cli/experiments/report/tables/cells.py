"""A table's cells: a DataFrame with a row for each result, and the place where each one stands."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.experiments.report.names import Name, names_of
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS, Sample, Statistic
from mnlqr_cli.experiments.report.steps import check_key, estimates, samples_of, shares
from mnlqr_cli.experiments.report.study import SCORES, Study

log = logging.getLogger(__name__)

# Of these, less is known to be better.
RANKED = {*SCORES, "regret", "cost", "unstable", "ever_unstable"}
RANKED |= {"stationary_suboptimality", "model_error", "simulated_cost"}
# Smaller values rank nothing.
ROUNDING = {"suboptimality": 1e-12, "stationary_suboptimality": 1e-12, "gain_error": 1e-6}
RATIO = ["ratio", "ratio_low", "ratio_high"]


@dataclass(frozen=True)
class Table:
    study: Study
    against: str | None
    corner: str  # what the rows are
    names: dict[Result, Name]
    cells: pd.DataFrame  # `estimates`, `shares`, RATIO, unbeaten, and the place: row and column
    starts: dict[tuple[str, str], float]  # K0's score, by its place

    @property
    def statistic(self) -> Statistic:
        return self.study.statistic_of(self.study.metric)

    @property
    def has_unequal_budgets(self) -> bool:
        return bool(self.cells.samples.nunique() > 1)

    def label(self, result: Result) -> str:
        has_one_system = len({name.setting["system"] for name in self.names.values()}) == 1
        return self.names[result].label(but=["system"] if has_one_system else [])

    def grid(self, values: Sequence[Any], starts: Sequence[Any]) -> pd.DataFrame:
        """A value for each cell and each score of K0, in its place. Told methods come last."""
        places = list(zip(self.cells.row, self.cells.column, strict=True))
        ordered = [
            places[i] for i in np.argsort([r.is_told for r in self.cells.result], kind="stable")
        ]
        rows, columns = (dict.fromkeys(each) for each in zip(*ordered, *self.starts, strict=True))
        entries = dict(zip([*places, *self.starts], [*values, *starts], strict=True))
        return pd.Series(entries, dtype=object).unstack().reindex(index=rows, columns=columns)


def table_of(
    study: Study, rows: str | None = None, columns: str | None = None, against: str | None = None
) -> Table:
    axes, metric, results = [key for key in (rows, columns) if key], study.metric, study.results
    if len(set(axes)) < len(axes):
        raise InputError("--rows and --columns must be different keys")
    for key in axes if results else ():
        check_key(key, results)
    names, statistic = names_of(results, study.words, axes), study.statistic_of(metric)
    cells = estimates(study.rows, metric, statistic).join(shares(study.rows), on="result")
    if against and against not in (
        known := [n for r in cells.result for n in (r.method, names[r].method)]
    ):
        raise unknown("method for --against", against, dict.fromkeys(known))
    cells[["unbeaten", *RATIO]] = _standings(study, cells, names, against)

    across = columns or ("system" if rows == "method" else "method")
    down = rows or ("system" if across == "method" else "method")
    varied = pd.DataFrame([name.setting for name in names.values()]).nunique() > 1
    rest = [key for key in (*varied.index[varied], "method") if key not in (down, across)]

    def place(name: Name, method: str) -> tuple[str, str]:
        """Whatever differs, and has no axis of its own, goes into the row's name."""
        parts = name.setting | {"method": method}
        return ", ".join(filter(None, map(parts.get, [down, *rest]))) or "all", parts[
            across
        ] or "all"

    cells[["row", "column"]] = np.array(
        [place(names[r], names[r].method) for r in cells.result], object
    ).reshape(-1, 2)
    levels: dict[tuple[str, str], set[float]] = {}
    for result in () if against else cells.result:
        if not np.isnan(level := float(statistic.value(result.start(metric)))):
            levels.setdefault(place(names[result], study.words.of("K0")), set()).add(level)
    taken = set(zip(cells.row, cells.column, strict=True))
    starts = {at: own.pop() for at, own in levels.items() if len(own) == 1 and at not in taken}
    return Table(study, against, study.words.of(down), names, cells, starts)


def _standings(
    study: Study, cells: pd.DataFrame, names: dict[Result, Name], against: str | None
) -> pd.DataFrame:
    """For each cell, whether the best does not clearly beat it, and its ratio to `against`."""
    metric, statistic = study.metric, study.statistic_of(study.metric)
    samples = {
        result: sample._replace(values=sample.values[0].clip(min=ROUNDING.get(metric, -np.inf)))
        for result, _, sample in samples_of(study.rows, metric)
    }
    budgets = dict(zip(cells.result, cells.samples, strict=True))
    scores = {
        r: float(statistic.value(sample.values)) for r, sample in samples.items() if not r.is_told
    }
    standings, least = [], max(LEAST_SEEDS, statistic.least_units)
    for result, units in zip(cells.result, cells.units, strict=True):
        rivals = [other for other in samples if names[result].meets(names[other])]
        ranked = [
            other for other in rivals if other in scores and budgets[other] == budgets[result]
        ]
        is_unbeaten, ratio = False, np.full(3, np.nan)
        if metric in RANKED and result in ranked and len(ranked) > 1 and units >= least:
            low = _paired(statistic, samples[result], samples[min(ranked, key=scores.__getitem__)])[
                1
            ]
            is_unbeaten = bool(np.isfinite(scores[result]) and low <= 1)

        references = [r for r in rivals if names[r].method == against]
        references = references or [r for r in rivals if r.method == against]
        references = [result] if result in references else references
        if len(references) > 1:
            choices = quote([names[each].method for each in references])
            raise InputError(f"--against {against} could be any of {choices}: name one, or tune it")
        for reference in references:
            ratio = _paired(statistic, samples[result], samples[reference])
            if budgets[reference] != budgets[result]:
                log.warning(
                    f"{names[result].method} had {budgets[result]:,} samples and "
                    f"{names[reference].method} had {budgets[reference]:,}: their ratio does not "
                    "compare like with like."
                )
        standings.append((is_unbeaten, *ratio))
    return pd.DataFrame(standings, columns=["unbeaten", *RATIO])


def _paired(statistic: Statistic, sample: Sample, reference: Sample) -> Array:
    """The ratio and its interval, on the seeds that both have."""
    ours, theirs = (np.rec.fromarrays([each.plants, each.seeds]) for each in (sample, reference))
    _, own, other = np.intersect1d(ours, theirs, return_indices=True)
    if not len(own):
        return np.full(3, np.nan)
    return statistic.ratio(Sample(*(each[own] for each in sample)), reference.values[other])
