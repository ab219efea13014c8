"""A table for a program: a DataFrame, CSV or JSON, with every digit."""

from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.experiments.report.reading import stored_gain
from mnlqr_cli.experiments.report.statistics import MEDIAN, Statistic, quantiles
from mnlqr_cli.experiments.report.steps import BAND, estimates, series_of, shares
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.report.tables.advice import statuses
from mnlqr_cli.experiments.report.tables.cells import SummaryTable
from mnlqr_cli.experiments.report.tables.escaping import for_csv
from mnlqr_cli.experiments.report.tables.standings import RATIO
from mnlqr_cli.support.output.formats import CONVENTION

ESTIMATE = ["value", "low", "high"]


def as_frame(table: SummaryTable) -> pd.DataFrame:
    """Return the table with a row for each result.

    It has a column for each key that is swept, or that tells results apart.
    """
    cells = table.cells
    words = table.study.words
    keys = []
    for number, name in table.names.items():
        result = table.study.results[number]
        conditions = [key for key, text in name.setting.items() if text]
        swept = [key for origin in result.origins for key in origin.point.swept]
        asked = {*swept, *name.options, *result.tuned}
        unused = set(result.origins[0].run.plan.tune if result.is_tuned else ()) - {*name.options}
        own = {key: v for key, v in result.keys.items() if key not in unused} | result.tuned
        keys += [key for key in conditions if key in result.keys]
        keys += [key for key in (*swept, *own) if key in asked and key in own]
    values = [r.keys | r.tuned | {"method": words.of(r.method)} for r in table.results]
    frame = pd.DataFrame(values, columns=list(dict.fromkeys(["method", *keys])))
    frame[["samples", "seeds"]] = cells[["samples", "seeds"]]
    frame[ESTIMATE] = cells[RATIO if table.against else ESTIMATE].to_numpy()
    more = ["infinite", "unstable", "ever_unstable", "never_moved", "unbeaten", "partial"]
    return frame.join(cells[more]).assign(label=list(map(table.label, cells.result)))


def as_csv(table: SummaryTable) -> str:
    """Return the table as CSV: two columns for each method, then K0, and then all the others."""
    cells = table.cells.rename(columns=lambda name: name.replace("_", " "))
    words = table.study.words
    cells["tuned"] = [for_csv(words.tuned(result, with_edges=True)) for result in table.results]
    more = ["low", "high", "unbeaten", "never moved"]
    more += ["ratio", "ratio low", "ratio high"] if table.against else []
    more += [name for name in ("tuned", "partial") if cells[name].astype(bool).any()]
    last = ["samples"] if table.has_unequal_budgets else []
    last += ["infinite"] if table.statistic.name == "mean" else []
    grid = table.grid(
        cells.to_dict("records"), [{"value": start} for start in table.starts.values()]
    )
    methods = [column for column in grid if column in set(cells.column)]
    fields = [(column, kind) for column in methods for kind in ("value", "ever unstable")]
    fields += [(column, "value") for column in grid if column not in methods]
    fields += [(column, kind) for kinds in (more, last) for column in methods for kind in kinds]

    def entry(cell: Any, kind: str) -> str:
        value = cell.get(kind) if isinstance(cell, dict) else None
        return "" if pd.isna(value) else str(value)

    titles = {"value": words.of(table.study.metric)}
    head = [table.corner, *(f"{column} {titles.get(kind, kind)}" for column, kind in fields)]
    lines = [list(map(for_csv, head))]
    for name, row in grid.to_dict("index").items():
        lines.append([for_csv(name), *(entry(row[column], kind) for column, kind in fields)])
    return "\n".join(map(",".join, lines))


def as_document(table: SummaryTable) -> dict[str, Any]:
    """Return the table as plain values, for JSON."""
    study = table.study
    counts = statuses(study)
    gains = median_gains(study, any_seed=True)
    finals = estimates(study.tidy, "suboptimality", MEDIAN).join(shares(study.rows), on="result")
    records = {}
    for cell in finals.itertuples():
        result = study.results[cell.result]
        identities = {origin.identity(result.method) for origin in result.origins}
        records[cell.result] = {
            "label": table.label(cell.result),
            "method": result.method,
            "system": result.keys.get("system"),
            "swept": {k: v for k, v in result.point.swept.items() if k not in study.pooled},
            "folder": str(result.folder),
            "identities": sorted(identities),
            "faults": sorted(result.faults),
            **{key: getattr(cell, key) for key in ("partial", "seeds", "iteration", "samples")},
            **{key: getattr(cell, key) for key in ("unstable", "ever_unstable", "never_moved")},
            "statuses": counts[cell.result],
            "K": gains.get(cell.result),
            "K0_suboptimality": MEDIAN.value(result.start("suboptimality")),
            "tuned": result.tuned,
        }
    for cell in table.cells.itertuples():
        ratio = {table.statistic.name: cell.ratio, "interval": [cell.ratio_low, cell.ratio_high]}
        records[cell.result] |= {
            key: getattr(cell, key) for key in (*ESTIMATE, "infinite", "unbeaten")
        }
        records[cell.result]["ratio"] = None if np.isnan(cell.ratio) else ratio
    for metric in study.metrics:
        for number, _, sample, _ in series_of(study.rows, metric):
            median, *ends = MEDIAN.estimate(sample)[:, 0]
            p10, p90 = quantiles(sample.values[0], BAND)
            spread = {"p10": p10, "p90": p90, "mean": Statistic("mean").value(sample.values[0])}
            records[number][metric] = {"median": median, "interval": ends} | spread
    return {
        "partial": bool(study.stored.unfinished),
        "failures": study.stored.failures,
        "convention": CONVENTION,
        "metric": study.metric,
        "statistic": table.statistic.name,
        "pool": study.pooled,
        "against": table.against,
        "cautions": [caution.statement for caution in table.cautions],
        "results": list(records.values()),
    }


def median_gains(study: Study, any_seed: bool = False) -> dict[int, Array]:
    """Return, for each result, the gain of the seed with the median suboptimality.

    A result whose median is infinite is left out, unless `any_seed` is set.
    """
    gains: dict[int, Array] = {}
    if study.pooled:
        return gains
    for number, (iteration,), sample, _ in series_of(study.rows, "suboptimality"):
        order = np.argsort(sample.values[0], kind="stable")
        seed = sample.seeds[order[(len(order) - 1) // 2]]
        if any_seed or np.isfinite(MEDIAN.value(sample.values[0])):
            gains[number] = stored_gain(study.results[number], int(seed), iteration)
    return gains
