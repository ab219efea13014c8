"""A table of methods: their final medians with intervals, and which are not clearly beaten."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.experiments.report.curves import Curve
from mnlqr_cli.experiments.report.labels import by_system
from mnlqr_cli.experiments.report.layout import Entry, entries_of, rivals_of
from mnlqr_cli.experiments.report.statistics import (
    LEAST_SEEDS,
    Median,
    median,
    ratios,
    with_interval,
)

log = logging.getLogger(__name__)

START = "K0"
RANKED = ("suboptimality", "gain_error", "regret", "cost")  # Of these, less is known to be better.
ROUNDING = {"suboptimality": 1e-12, "gain_error": 1e-6}  # Smaller ones rank nothing.


class Request(NamedTuple):
    metric: str
    rows: str | None = None
    columns: str | None = None
    against: str | None = None


@dataclass(frozen=True, eq=False)
class Cell:
    entry: Entry
    median: Median
    ratio: Median | None  # to the method that it is held against
    is_unbeaten: bool  # whether the best of its competitors does not clearly beat it

    @property
    def curve(self) -> Curve:
        return self.entry.curve


@dataclass(frozen=True, eq=False)
class Comparison:
    request: Request
    corner: str  # what the rows are
    rows: list[str]
    columns: list[str]
    cells: dict[tuple[str, str], Cell | float]  # a number is K0's score

    @property
    def results(self) -> list[Cell]:
        return [cell for cell in self.cells.values() if isinstance(cell, Cell)]

    @property
    def has_unequal_budgets(self) -> bool:
        return len({cell.curve.budget for cell in self.results}) > 1


def compare(curves: Sequence[Curve], request: Request) -> Comparison:
    axes = [key for key in (request.rows, request.columns) if key]
    if len(set(axes)) < len(axes):
        raise InputError("--rows and --columns must be different keys")
    entries = [each for each in entries_of(curves, axes) if request.metric in each.curve.finals]
    _check_against(entries, request)
    labels = {id(c): label for own in by_system(curves).values() for label, c in own.items()}
    is_by_system = not axes and not any(curve.tuned_keys for curve in curves)

    cells: dict[tuple[str, str], Cell | float] = {}
    starts: dict[tuple[str, str], set[float]] = {}
    # The methods that are told the modes come last, and K0 after them.
    for entry in sorted(entries, key=lambda each: each.is_told_modes and not is_by_system):
        place = entry.setting["system"], labels[id(entry.curve)]
        if not is_by_system:
            place = _place(entry, entry.method, entries, request)
        cells[place] = _cell(entry, rivals_of(entry, entries), request)
        if request.metric in entry.curve.start and not request.against:
            place = (place[0], START) if is_by_system else _place(entry, START, entries, request)
            starts.setdefault(place, set()).add(entry.curve.start[request.metric])
    cells |= {place: scores.pop() for place, scores in starts.items() if len(scores) == 1}

    rows, columns = (list(dict.fromkeys(place[axis] for place in cells)) for axis in (0, 1))
    corner = request.rows or ("method" if request.columns not in (None, "method") else "system")
    return Comparison(request, corner, rows, columns, cells)


def _place(entry: Entry, method: str, entries: list[Entry], request: Request) -> tuple[str, str]:
    """Whatever differs, and has no axis of its own, goes into the row's name."""
    parts = entry.setting | {"method": method}
    across = request.columns or ("system" if request.rows == "method" else "method")
    first = request.rows or ("system" if across == "method" else "method")
    rest = [
        key
        for key in parts
        if key not in (first, across)
        and (key == "method" or len({other.setting[key] for other in entries}) > 1)
    ]
    row = ", ".join(filter(None, (parts[key] for key in (first, *rest))))
    return row or "all", parts[across] or "all"


def _check_against(entries: list[Entry], request: Request) -> None:
    if request.against is None:
        return
    names = [name for each in entries for name in (each.curve.method, each.method)]
    if request.against not in names:
        raise unknown("method for --against", request.against, dict.fromkeys(names))


def _cell(entry: Entry, competitors: list[Entry], request: Request) -> Cell:
    metric = request.metric
    ranked = [each for each in competitors if not each.is_told_modes]
    ranked = [each for each in ranked if each.curve.budget == entry.curve.budget]
    is_unbeaten = False
    if (
        metric in RANKED
        and entry in ranked
        and len(ranked) > 1
        and entry.curve.seeds >= LEAST_SEEDS
    ):
        best = min(ranked, key=lambda each: median(_finals(each.curve, metric)))
        ratio = _paired(entry.curve, best.curve, metric)
        is_finite = np.isfinite(median(entry.curve.finals[metric]))
        is_unbeaten = bool(is_finite and ratio is not None and ratio.low <= 1)

    references = [each for each in competitors if each.method == request.against]
    references = references or [
        each for each in competitors if each.curve.method == request.against
    ]
    if len(references) > 1 and entry not in references:
        raise InputError(
            f"--against {request.against} could be any of {quote([r.method for r in references])}: "
            "name one of them, or tune it"
        )
    reference = entry if entry in references else next(iter(references), None)
    ratio = None if reference is None else _paired(entry.curve, reference.curve, metric)
    if reference and reference.curve.budget != entry.curve.budget:
        log.warning(
            f"{entry.method} had {entry.curve.budget:,} samples and {reference.method} had "
            f"{reference.curve.budget:,}: their ratio does not compare like with like."
        )
    return Cell(entry, with_interval(entry.curve.finals[metric]), ratio, is_unbeaten)


def _paired(curve: Curve, reference: Curve, metric: str) -> Median | None:
    """The median of the ratios on the seeds that both have."""
    _, own, other = np.intersect1d(curve.seed_numbers, reference.seed_numbers, return_indices=True)
    if not len(own):
        return None
    return with_interval(ratios(_finals(curve, metric)[own], _finals(reference, metric)[other]))


def _finals(curve: Curve, metric: str) -> Array:
    return curve.finals[metric].clip(min=ROUNDING.get(metric, -np.inf))
