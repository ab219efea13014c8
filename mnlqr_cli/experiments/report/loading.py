"""Every stored row as one DataFrame, for `load`."""

import numpy as np
import pandas as pd

from mnlqr_cli.experiments.report.joining import join_keys
from mnlqr_cli.experiments.report.origins import Origin, Stored
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.store.identity import as_text
from mnlqr_cli.experiments.store.metrics import read_frame

CODE_VERSION = "code_version"

_RESULT = "the result"  # a column for the time being, whose name no metric can have


def stored_rows(stored: Stored) -> pd.DataFrame:
    """Return all stored rows as one DataFrame, in which no row occurs twice.

    With several runs, it gets the columns that tell them apart.
    """
    if not stored.origins:
        return pd.DataFrame()
    has_versions = any(len(origin.versions_of_run) > 1 for origin in stored.origins)
    frames = [_rows_of(origin, has_versions) for origin in stored.origins]
    if len(stored.runs) == 1:
        return pd.concat(frames, ignore_index=True)

    keys = [Result.of(origin, origin.point.method).keys for origin in stored.origins]
    names = dict.fromkeys(key for own in keys for key in own)
    varied = [
        key
        for key in names
        if ("." in key or key in ("system", "simulator"))
        and len({as_text(own.get(key)) for own in keys}) > 1
    ]
    numbers = result_numbers(stored)
    for index, (origin, own, rows) in enumerate(zip(stored.origins, keys, frames, strict=True)):
        more: dict[str, object] = {
            key: [own.get(key, np.nan)] * len(rows) for key in varied if key not in rows
        }
        more |= {"folder": str(origin.run.folder), _RESULT: rows.method.map(numbers[index])}
        frames[index] = rows.assign(**more)
    rows = pd.concat(frames, ignore_index=True)
    same = rows.groupby([_RESULT, "seed", "iteration", "suboptimality"], sort=False)
    metrics = list(
        {name: None for origin in stored.origins for name in origin.point.metric_columns}
    )
    is_first = rows.folder == same.folder.transform("first")
    if metrics:  # Each column comes from the first run that has it.
        rows[metrics] = same[metrics].transform("first")
    return rows[is_first].drop(columns=_RESULT).reset_index(drop=True)


def _rows_of(origin: Origin, with_versions: bool) -> pd.DataFrame:
    """Return an origin's rows. `with_versions` adds the version of the code that made each."""
    frames = []
    for job, parts in origin.files:
        rows = pd.concat(map(read_frame, parts))
        if with_versions and CODE_VERSION not in rows:
            stretches, indices = zip(*origin.run.plan.stretches(job), strict=True)
            places = np.searchsorted([each.stop for each in stretches], rows.iteration, "right")
            rows[CODE_VERSION] = np.array(indices)[places] + 1
        frames.append(rows)
    return pd.concat(frames)


def result_numbers(stored: Stored) -> list[dict[str, int]]:
    """Return, for each origin, a number for each method.

    Two rows belong to the same result only if their numbers are equal.
    """
    results = [Result.of(o, method) for o in stored.origins for method in o.point.methods]
    keys = join_keys(dict(enumerate(results)))
    base = [keys[name] for name in keys]
    for column in {name for origin in stored.origins for name in origin.point.metric_columns}:
        identities = pd.Series([result.metric_identity(column) or None for result in results])
        has_several = identities.groupby(base).transform("nunique") > 1
        keys[f"metric {column}"] = identities.where(has_several).fillna("")
    numbers = iter(keys.groupby(list(keys)).ngroup())
    return [{method: next(numbers) for method in o.point.methods} for o in stored.origins]
