"""Rows that `run` or `load` has returned, as the input of tables and figures.

A table needs more than the rows: the config, K0's score, the identities. The DataFrame carries
those in its `attrs`, which pandas keeps through filters. No file is read again.
"""

import itertools
import uuid
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.batches import Firsts, HeldRows
from mnlqr_cli.experiments.report.loading import result_numbers, stored_rows
from mnlqr_cli.experiments.report.names import listed
from mnlqr_cli.experiments.report.origins import Origin, Stored
from mnlqr_cli.experiments.store.identity import as_text
from mnlqr_cli.experiments.store.rows import SCORE_COLUMNS

ATTRIBUTE = "mnlqr"

_NEEDED = ("method", "steered_by", "seed", "iteration", "gain", "status", *SCORE_COLUMNS)
_unnamed_runs = itertools.count(1)


@dataclass(frozen=True)
class _Background:
    """What a table needs beside the rows."""

    stored: Stored
    firsts: list[dict[str, Firsts]]  # for each origin, by method


class _Tag(str):
    """A text with a background. To whatever saves or pickles the rows, it is the text alone."""

    background: _Background

    def __deepcopy__(self, memo: object) -> "_Tag":  # pandas copies `attrs` at every step
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def tagged_rows(stored: Stored, is_kept: bool = True) -> pd.DataFrame:
    """Return all rows, so that `stored_in` knows them again.

    A run whose folder is not kept is called `run-1`, `run-2` and so on, where a name is needed.
    """
    rows = stored_rows(stored)
    firsts: list[dict[str, Firsts]] = [{} for _ in stored.origins]
    for origin, own in zip(stored.origins, firsts, strict=True):
        for _ in origin.rows.batches((), own):
            pass
    if not is_kept:
        (run,) = stored.runs
        run = replace(run, folder=Path(f"run-{next(_unnamed_runs)}"))
        stored = Stored([run], [replace(origin, run=run) for origin in stored.origins])
    tag = _Tag(uuid.uuid4().hex)
    tag.background = _Background(stored, firsts)
    rows.attrs[ATTRIBUTE] = tag
    return rows


def stored_in(rows: pd.DataFrame) -> Stored:
    """Return the runs that the rows come from, with only those rows and with their values."""
    tag = rows.attrs.get(ATTRIBUTE)
    if not isinstance(tag, _Tag):
        raise InputError(
            "these rows do not say which runs they come from. Give what `run` or `load` has "
            "returned in this session, whole or filtered. For several, give each as an argument"
        )
    if rows.empty:
        raise InputError("no rows are left: loosen the filter")
    stored = tag.background.stored
    held = list(_held_rows(rows, tag.background))
    if sum(len(own.columns["seed"]) for _, own in held) != len(rows):
        raise InputError(
            "some of these rows belong to none of their runs. Leave `method`, `seed` and the swept "
            "keys as they are; label= renames a method"
        )

    # `load` gives a row once, though several runs have it. So seeds are counted by result.
    numbers = result_numbers(stored)
    all_seeds, kept_seeds, last_seeds = defaultdict(set), defaultdict(set), defaultdict(set)
    stored_last: dict[int, int] = defaultdict(int)
    kept_last: dict[int, int] = defaultdict(int)
    for origin, own_numbers in zip(stored.origins, numbers, strict=True):
        for number in own_numbers.values():
            all_seeds[number].update(origin.rows.seeds.tolist())
            stored_last[number] = max(stored_last[number], origin.rows.last)
    for index, own in held:
        number = numbers[index][own.method]
        kept_seeds[number].update(own.seeds.tolist())
        last_seeds[number].update(
            own.columns["seed"][own.columns["iteration"] == own.last].tolist()
        )
        kept_last[number] = max(kept_last[number], own.last)

    origins, counts = [], []
    for index, own in held:
        origin = stored.origins[index]
        number = numbers[index][own.method]
        point = origin.point
        if kept_last[number] < stored_last[number]:
            point = replace(point, iterations=kept_last[number])
        dropped = all_seeds[number] - kept_seeds[number]
        seeds = [seed for seed in origin.seeds if seed not in dropped]
        origins.append(replace(origin, point=point, methods=[own.method], seeds=seeds, rows=own))
        if last_seeds[number] != all_seeds[number]:
            counts.append(f"{own.method} has {len(last_seeds[number])} of {len(all_seeds[number])}")
    remarks = [f"Seeds were filtered out: {listed(counts)}."] * bool(counts)
    folders = {origin.run.folder for origin in origins}
    runs = [run for run in stored.runs if run.folder in folders]
    return replace(stored, runs=runs, origins=origins, is_narrowed=True, remarks=remarks)


def _held_rows(rows: pd.DataFrame, background: _Background) -> Iterator[tuple[int, HeldRows]]:
    """Yield the rows of each method of each origin, with the index of that origin."""
    stored = background.stored
    has_folders = len(stored.runs) > 1
    swept = [key for origin in stored.origins for key in origin.point.swept]
    for name in (*_NEEDED, *swept, *["folder"] * has_folders):
        if name not in rows:
            raise InputError(f"these rows lack the column {name}: filter only the rows")
    columns = {str(name): _as_array(rows[name]) for name in rows}

    groups: dict[tuple[str, ...], dict[str, Array]] = {}  # by the names of the columns that group
    for index, origin in enumerate(stored.origins):
        for method in origin.methods:
            values = _telling_values(origin, method, has_folders)
            if tuple(values) not in groups:
                found = rows.groupby(list(values), dropna=False, observed=True).indices
                groups[tuple(values)] = {_as_key(key): own for key, own in found.items()}
            places = groups[tuple(values)].get(_as_key(values.values()), np.zeros(0, int))
            places = places[np.isin(columns["seed"][places], origin.rows.seeds)]
            if not len(places):
                continue
            own = {name: column[places] for name, column in columns.items()}
            if pd.MultiIndex.from_arrays([own["seed"], own["iteration"]]).has_duplicates:
                raise InputError(f"some rows of {method} occur twice: give each row once")
            yield index, HeldRows(method, own, background.firsts[index][method])


def _telling_values(origin: Origin, method: str, has_folders: bool) -> dict[str, Any]:
    """Return the columns by which the rows of that method and origin are known."""
    values = origin.point.swept | {"method": method, "steered_by": origin.point.method}
    return values | ({"folder": str(origin.run.folder)} if has_folders else {})


def _as_key(values: Any) -> str:
    return as_text([each.item() if isinstance(each, np.generic) else each for each in values])


def _as_array(column: pd.Series) -> Array:
    """Return a column as an array, in floats if it can be shown as a metric.

    Any column of numbers can, also one that the caller has added.
    """
    is_metric = column.dtype.kind in "fiu" and column.name not in ("seed", "iteration")
    return column.to_numpy(float, na_value=np.nan) if is_metric else column.to_numpy()
