"""The summary of stored results at their last iteration, as a table or a document."""

import shlex
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from mnlqr_cli.errors import printable
from mnlqr_cli.model.linalg import Array
from mnlqr_cli.report.curves import Curve, Results
from mnlqr_cli.report.formats import CONVENTION, matrix_text, percent, scientific
from mnlqr_cli.report.labels import labels


def summary_table(results: Results) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column("method", overflow="fold")
    for title in ("seeds", "iteration", "median\nsuboptimality", "10–90%", "unstable"):
        table.add_column(title, justify="right", overflow="fold")
    table.add_column(f"median seed's gain\n{CONVENTION}", overflow="fold")
    for label, curve in zip(labels(results.curves), results.curves, strict=True):
        table.add_row(*(Text(printable(cell)) for cell in (label, *_cells(curve))))
    return table


def summary_notes(results: Results) -> list[str]:
    notes = []
    for label, curve in zip(labels(results.curves), results.curves, strict=True):
        others = [f"{count} {name}" for name, count in curve.final_statuses.items() if name != "ok"]
        if others:
            notes.append(f"Seeds of {label} at the last iteration: {', '.join(others)}.")
    notes += [f"Failed: {job}: {reason}" for job, reason in results.failures.items()]
    notes += partial_notes(results)
    return notes + [f"Results: {folder}" for folder in results.folders]


def partial_notes(results: Results) -> list[str]:
    return [
        f"These results are partial: {state}. "
        f"Finish them with: mnlqr resume {shlex.quote(str(folder))}"
        for folder, state in results.unfinished.items()
    ]


def summary_document(results: Results) -> dict[str, Any]:
    return {
        "partial": bool(results.unfinished),
        "failures": results.failures,
        "convention": CONVENTION,
        "results": [
            {
                "label": label,
                "method": curve.method,
                "swept": curve.point.swept,
                "folder": str(curve.folder),
                "partial": curve.is_partial,
                "seeds": curve.seeds,
                "iteration": curve.iterations[-1],
                "samples": curve.samples[-1],
                "suboptimality": _quantiles(curve.suboptimality),
                "gain_error": _quantiles(curve.gain_error),
                "unstable": curve.final_unstable,
                "statuses": curve.final_statuses,
                "K": curve.final_gain,
            }
            for label, curve in zip(labels(results.curves), results.curves, strict=True)
        ],
    }


def _quantiles(metric: Array) -> dict[str, float]:
    return dict(zip(("p10", "median", "p90"), metric[:, -1], strict=True))


def _cells(curve: Curve) -> list[str]:
    low, median, high = map(scientific, curve.suboptimality[:, -1])
    return [
        _out_of(curve.seeds, len(curve.point.seeds)),
        _out_of(int(curve.iterations[-1]), curve.point.iterations),
        median,
        f"{low}–{high}",
        percent(curve.final_unstable),
        "unstable" if median == "inf" else matrix_text(curve.final_gain, digits=3),
    ]


def _out_of(count: int, planned: int) -> str:
    return str(count) if count == planned else f"{count} of {planned}"
