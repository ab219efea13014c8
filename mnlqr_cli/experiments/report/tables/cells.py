"""A table's cells: a DataFrame with a row for each result, and the place where each one stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.errors import InputError, unknown
from mnlqr_cli.experiments.report.cautions import Caution, cautions_of
from mnlqr_cli.experiments.report.names import Name, names_of
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import Statistic
from mnlqr_cli.experiments.report.steps import check_key, estimates, shares
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.report.tables.standings import RATIO, Standings


@dataclass(frozen=True)
class SummaryTable:
    """The cells of a table, with the names of their results and the cautions about them."""

    study: Study
    against: str | None
    corner: str  # what the rows are
    names: dict[int, Name]  # by the number of the result
    cells: pd.DataFrame  # `estimates`, `shares`, RATIO, unbeaten, and the place: row and column
    starts: dict[tuple[str, str], float]  # K0's score, by its place
    cautions: list[Caution]

    @property
    def results(self) -> list[Result]:
        """The result of each cell."""
        return [self.study.results[number] for number in self.cells.result]

    @property
    def statistic(self) -> Statistic:
        return self.study.statistic_of(self.study.metric)

    @property
    def has_unequal_budgets(self) -> bool:
        return bool(self.cells.samples.nunique() > 1)

    def label(self, number: int) -> str:
        """Return a result's name, without the system if all results have the same."""
        has_one_system = len({name.setting["system"] for name in self.names.values()}) == 1
        return self.names[number].label(but=["system"] if has_one_system else [])

    def grid(self, values: Sequence[Any], starts: Sequence[Any]) -> pd.DataFrame:
        """Return the values of the cells and K0's scores, laid out in rows and columns.

        Methods that were told about the true system come last.
        """
        places = list(zip(self.cells.row, self.cells.column, strict=True))
        ordered = [places[i] for i in np.argsort([r.is_told for r in self.results], kind="stable")]
        rows, columns = (dict.fromkeys(each) for each in zip(*ordered, *self.starts, strict=True))
        entries = dict(zip([*places, *self.starts], [*values, *starts], strict=True))
        return pd.Series(entries, dtype=object).unstack().reindex(index=rows, columns=columns)


def table_of(
    study: Study, rows: str | None = None, columns: str | None = None, against: str | None = None
) -> SummaryTable:
    """Return the table of a study, with those keys along its rows and columns."""
    axes = [key for key in (rows, columns) if key]
    metric = study.metric
    results = study.results
    if len(set(axes)) < len(axes):
        raise InputError("--rows and --columns must be different keys")
    for key in axes if results else ():
        check_key(key, results.values())
    names = names_of(results, study.words, axes)
    statistic = study.statistic_of(metric)
    cells = estimates(study.tidy, metric, statistic).join(shares(study.rows), on="result")
    known = [name for n in cells.result for name in (results[n].method, names[n].method)]
    if against and against not in known:
        raise unknown("method for --against", against, dict.fromkeys(known))
    standings = Standings(study, cells, names)
    cells["unbeaten"] = np.array(list(map(standings.is_unbeaten, cells.result)), bool)
    ratios = [standings.ratio(n, against) if against else np.full(3, np.nan) for n in cells.result]
    cells[RATIO] = np.reshape(ratios, (-1, 3))
    cautions = [*cautions_of(study, metric, names, cells), *dict.fromkeys(standings.cautions)]

    across = columns or ("system" if rows == "method" else "method")
    down = rows or ("system" if across == "method" else "method")
    varied = pd.DataFrame([name.setting for name in names.values()]).nunique() > 1
    rest = [key for key in (*varied.index[varied], "method") if key not in (down, across)]

    def place(name: Name, method: str) -> tuple[str, str]:
        """Return a cell's row and column. What differs and has no axis joins the row's name."""
        parts = name.setting | {"method": method}
        row = ", ".join(filter(None, map(parts.get, [down, *rest])))
        return row or "all", parts[across] or "all"

    cells[["row", "column"]] = np.array(
        [place(names[r], names[r].method) for r in cells.result], object
    ).reshape(-1, 2)
    levels: dict[tuple[str, str], set[float]] = {}
    for number in () if against else cells.result:
        if not np.isnan(level := float(statistic.value(results[number].start(metric)))):
            levels.setdefault(place(names[number], study.words.of("K0")), set()).add(level)
    taken = set(zip(cells.row, cells.column, strict=True))
    starts = {at: own.pop() for at, own in levels.items() if len(own) == 1 and at not in taken}
    return SummaryTable(study, against, study.words.of(down), names, cells, starts, cautions)
