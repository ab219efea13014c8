"""`--where` and `--iteration`: taking only a part of the stored rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.errors import InputError, quote, unknown
from mnlqr_cli.experiments.report.names import FIGURE_DIGITS, TABLE_DIGITS, Words, listed
from mnlqr_cli.experiments.report.origins import Stored, title_of
from mnlqr_cli.experiments.report.results import keys_of
from mnlqr_cli.experiments.store.plan import Plan, Point

Where = str | Sequence[str] | Mapping[str, Any] | None  # KEY=A,B as typed, or {KEY: [A, B]}
Settings = dict[str, Any]  # of one method at one point, by config key

_NAMED_GROUPS = ("data", "tuning", "experiment")  # A point stores their keys, but not their names.


def narrowed(stored: Stored, where: Where, iteration: int | None = None) -> Stored:
    """Return the results that `where` chooses, as if their runs had ended at that iteration."""
    conditions = conditions_of(where)
    seeds = conditions.pop("seed", None)
    if conditions:
        stored = _with_results(stored, conditions)
    if seeds is not None:
        stored = _with_seeds(stored, seeds)
    return stored if iteration is None else _up_to(stored, iteration)


def settings_of(plan: Plan, point: Point, method: str) -> Settings:
    """Return the values that `--where` can ask for."""
    typed = dict(text.lstrip("+").partition("=")[::2] for text in plan.overrides)
    names = {group: typed[group] for group in _NAMED_GROUPS if group in typed}
    keys = keys_of(plan, point, method) | {"method": method}
    return {"data": point.data["mode"]} | names | keys


def conditions_of(where: Where) -> dict[str, list[Any]]:
    """Return the wanted values of each key."""
    if isinstance(where, Mapping):
        several = list | tuple | set | range | np.ndarray
        return {
            str(key): list(value) if isinstance(value, several) else [value]
            for key, value in where.items()
        }
    conditions: dict[str, list[Any]] = {}
    for text in where if isinstance(where, list | tuple) else [where] * (where is not None):
        key, equals, values = str(text).partition("=")
        if not equals:
            raise InputError(f"--where {quote(text)} must be KEY=VALUE, as in method=ce")
        is_one = values.startswith(("[", "range("))
        conditions.setdefault(key, []).extend([values] if is_one else values.split(","))
    return conditions


def matching(
    candidates: Sequence[Settings], conditions: Mapping[str, list[Any]], swept: Collection[str]
) -> list[int]:
    """Return the places of the candidates that have one of the wanted values of each key.

    A value that none has is an error. The `swept` keys are offered for a misspelt one.
    """
    places = list(range(len(candidates)))
    for key, wanted in conditions.items():
        if all(settings.get(key) is None for settings in candidates):
            raise unknown("key for --where", key, dict.fromkeys(["system", "method", *swept]))
        if not wanted:
            raise InputError(f"--where {key} has no value: give one or more")
        kept: set[int] = set()
        for one in wanted:
            for digits in (TABLE_DIGITS, FIGURE_DIGITS):
                if found := [p for p in places if _has(candidates[p], key, one, digits)]:
                    break
            else:
                values = (candidates[place].get(key) for place in places)
                choices = (Words({}).value(value) for value in values if value is not None)
                raise unknown(f"value of {key} for --where", str(one), dict.fromkeys(choices))
            kept.update(found)
        places = sorted(kept)
    return places


def _with_results(stored: Stored, conditions: Mapping[str, list[Any]]) -> Stored:
    """Return the part of the stored runs whose results meet the conditions.

    Points without rows are matched too, so that a chosen point that has failed is reported.
    """
    planned = {
        (run.folder, id(job.point), method): (run.plan, job.point, method)
        for run in stored.runs
        for job in run.jobs
        for method in job.point.methods
    }
    swept = [key for _, point, _ in planned.values() for key in point.swept]
    places = matching([settings_of(*each) for each in planned.values()], conditions, swept)
    names = list(planned)
    chosen = {names[place] for place in places}

    origins = []
    for origin in stored.origins:
        job, _ = origin.files[0]
        methods = [m for m in origin.methods if (origin.run.folder, id(job.point), m) in chosen]
        if methods:
            origins.append(replace(origin, methods=methods))
    points = {(folder, point) for folder, point, _ in chosen}
    folders = {folder for folder, _ in points}
    behind = [(run, job) for run, job in stored.behind if (run.folder, id(job.point)) in points]
    titles = {title_of(run, job) for run, job in behind}
    return replace(
        stored,
        runs=[run for run in stored.runs if run.folder in folders],
        origins=origins,
        behind=behind,
        failures={title: reason for title, reason in stored.failures.items() if title in titles},
        is_narrowed=True,
    )


def _with_seeds(stored: Stored, wanted: list[Any]) -> Stored:
    """Return the stored runs with only the wanted seeds."""
    known = {seed for origin in stored.origins for seed in origin.seeds}
    seeds: set[int] = set()
    for one in wanted:
        if span := re.fullmatch(r"range\((?:(\d+), ?)?(\d+)\)", str(one)):
            seeds.update(seed for seed in known if int(span[1] or 0) <= seed < int(span[2]))
        elif str(one).isdecimal() and int(one) in known:
            seeds.add(int(one))
        else:
            raise InputError(f"--where seed={one}: no result has that seed. Give another")
    origins = [
        replace(origin, seeds=[seed for seed in origin.seeds if seed in seeds])
        for origin in stored.origins
        if not seeds.isdisjoint(origin.rows.seeds.tolist())
    ]
    if not origins:
        raise InputError("--where seed: no result has any of those seeds. Give others")
    remark = f"Only {len(seeds)} of the {len(known)} seeds were chosen."
    remarks = stored.remarks + [remark] * (seeds != known)
    return replace(stored, origins=origins, is_narrowed=True, remarks=remarks)


def _up_to(stored: Stored, iteration: int) -> Stored:
    """Return the stored runs as if they had ended at that iteration. Shorter ones are left out."""
    if not isinstance(iteration, Integral) or isinstance(iteration, bool) or iteration < 0:
        raise InputError(f"--iteration must be a whole number from 0 up, but is {quote(iteration)}")
    origins, lacking = [], []
    for origin in stored.origins:
        if iteration in origin.rows.nearest(np.array([min(iteration, origin.rows.last)])):
            origins.append(replace(origin, point=replace(origin.point, iterations=int(iteration))))
        else:
            lacking.append(origin)
    if lacking and not origins:
        last = max(origin.rows.last for origin in lacking)
        raise InputError(f"--iteration {iteration}: no result has it. The last one is {last}")
    names = [f"{method} (it ends at {o.rows.last})" for o in lacking for method in o.methods]
    remark = f"Left out, for lack of iteration {iteration}: {listed(names)}."
    remarks = stored.remarks + [remark] * bool(lacking)
    return replace(stored, origins=origins, is_narrowed=True, remarks=remarks)


def _has(settings: Settings, key: str, wanted: Any, digits: int) -> bool:
    """Return whether a key has the wanted value.

    A stored number is first rounded to `digits`. Some names match in a second spelling too.
    """
    stored = settings.get(key)
    if stored is None:
        return False
    if isinstance(stored, int | float) and not isinstance(stored, bool):
        rounded = stored if isinstance(stored, int) else float(f"{stored:.{digits}g}")
        try:
            return f"{float(wanted):.{TABLE_DIGITS}g}" == f"{rounded:.{TABLE_DIGITS}g}"
        except (TypeError, ValueError):
            return False
    texts = [Words({}).value(stored)]
    if key == "system":
        texts.append(Path(stored).name)
    if key == "data":
        texts.append(settings["data.mode"])
    return Words({}).value(wanted).replace(" ", "") in [text.replace(" ", "") for text in texts]
