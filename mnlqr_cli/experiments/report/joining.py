"""Results that are one: the runs of one identity, and the values of a pooled key.

Each step makes a table of keys, with a row for each result and plain text in every column. Pandas
then groups that table.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.origins import Origin, without
from mnlqr_cli.experiments.report.reading import ROW_KEYS, stored_name
from mnlqr_cli.experiments.report.results import Result, Tidy, shared_keys
from mnlqr_cli.experiments.report.steps import check_key
from mnlqr_cli.experiments.store.identity import PLANT, as_text

log = logging.getLogger(__name__)

SAME_ROWS = 1e-6  # relative: another processor changes the last digits
OTHER_PLANTS = ("system", "system.seed")  # Any other pooled key varies one and the same plant.

_SOURCE = "the system before its overrides"


def join_runs(tidy: Tidy, metrics: Sequence[str], in_use: Sequence[str]) -> tuple[Tidy, list[str]]:
    """Join the runs of one identity into one result, in which a seed counts once.

    A metric may have several identities, as when its code has changed. If it is `in_use`, each
    identity makes a result of its own. If not, the result loses that metric's values. Return the
    joined rows, and the names of the metrics that lost values.
    """
    keys = join_keys(tidy.results)
    rows = tidy.rows
    in_conflict = []
    base = list(keys)
    for metric in metrics:
        column = stored_name(metric)
        own = [
            result.origins[0].metric_identity(column) or None for result in tidy.results.values()
        ]
        identities = pd.Series(own, keys.index, dtype=object)
        has_several = identities.groupby([keys[name] for name in base]).transform("nunique") > 1
        if metric in in_use:
            keys[f"metric {metric}"] = identities.where(has_several).fillna("")
        elif has_several.any():
            rows = rows.assign(**{metric: rows[metric].mask(rows.result.map(has_several))})
            in_conflict.append(metric)

    numbers = _first_of_group(keys)
    for number in _disagreeing(rows, numbers, metrics):
        members = numbers.index[numbers == number]
        folders = " and ".join(dict.fromkeys(str(tidy.results[each].folder) for each in members))
        log.warning(
            f"{folders} have different rows for the same config and seed, so they are shown apart."
        )
        places = [_place(tidy.results[member].origins[0]) for member in members]
        numbers[members] = _first_of_group(pd.DataFrame({"place": places}, members))

    columns = tuple(map(stored_name, in_use))
    results = {
        number: replace(
            members[0],
            keys=shared_keys(members, ()) | members[0].keys,
            origins=[member.origins[0] for member in members],
            metrics=columns,
        )
        for number, members in _members(tidy, numbers).items()
    }
    joined = Tidy(rows, tidy.results).renumbered(numbers.to_dict(), results)
    if len(results) < len(numbers):  # `first` takes each column from the first run that has it.
        joined = joined._replace(rows=joined.rows.groupby(ROW_KEYS, as_index=False).first())
    return joined, in_conflict


def join_keys(results: dict[int, Result]) -> pd.DataFrame:
    """Return, for each result, the keys that it shares with the other parts of itself.

    They are its identity, and the way in which the user has asked for it.
    """
    keys = pd.DataFrame(
        {
            "identity": [result.origins[0].identity(result.method) for result in results.values()],
            "name": [result.keys["method"] for result in results.values()],
            "iterations": [result.point.iterations for result in results.values()],
            "tunable": [" ".join(result.tunable) for result in results.values()],
        },
        list(results),
    )
    # One run can have a config under two names, as with data=weak,off_policy. Those stay two.
    named = keys.assign(
        folder=[str(result.folder) for result in results.values()],
        swept=[_own_swept(result) for result in results.values()],
    )
    firsts = named.drop_duplicates().groupby([*keys, "folder"]).cumcount()
    twins = named.assign(twin=firsts).groupby(list(named)).twin.transform("first")
    return keys.assign(twin=twins.astype(int))


def pool(tidy: Tidy, keys: Sequence[str]) -> Tidy:
    """Join the results that differ only in `keys`, and tell them apart in a column `point`."""
    for key in keys:
        if key in ("method", "seed") or any(key in r.tunable for r in tidy.results.values()):
            raise InputError(f"--pool {key}: it is compared or tuned. Pool another key")
        check_key(key, tidy.results.values())
    numbers = alike_but_for(tidy.results, keys)
    results = {}
    for number, members in _members(tidy, numbers).items():
        if len({(member.point.iterations, member.point.budget) for member in members}) > 1:
            raise InputError(f"--pool {' '.join(keys)}: these have different numbers of samples")
        results[number] = replace(
            members[0],
            keys=shared_keys(members, but=keys),
            origins=[origin for member in members for origin in member.origins],
            joined_over=tuple(keys),
            pooled_values=frozenset(_values(member, keys) for member in members),
        )

    def codes(texts: Iterable[str]) -> pd.Series:
        """Return each row's rank among the texts, which does not depend on the results' order."""
        return tidy.rows.result.map(
            pd.Series(np.unique(list(texts), return_inverse=True)[1], numbers.index)
        )

    # Where plants are pooled, and also values on each plant, the plants are what is independent.
    of_plants = [key for key in keys if key in OTHER_PLANTS]
    each = tidy.results.values()
    points = codes(_values(r, keys) + r.point.plant * _has_system(keys) for r in each)
    plants = codes(_values(result, of_plants) for result in each) if of_plants else points
    is_one_plant = plants.groupby(tidy.rows.result.map(numbers)).transform("nunique") == 1
    is_one_plant |= not of_plants
    rows = tidy.rows.assign(
        point=points, plant=plants.mask(is_one_plant, points), is_one_plant=is_one_plant
    )
    return Tidy(rows, tidy.results).renumbered(numbers.to_dict(), results)


def alike_but_for(results: dict[int, Result], keys: Sequence[str] | None) -> pd.Series:
    """Return, for each result, the number of the first one that differs from it only in `keys`.

    Without `keys`, they are each result's tunable ones. Within a run, what follows from those keys
    may differ too, as when a value refers to one of them, or a key chooses a whole group.
    """
    varied = {n: [*(r.tunable if keys is None else keys)] for n, r in results.items()}
    sources = _known_sources(results.values())
    settings = {
        (number, origin): _settings(result, origin, [*varied[number], *result.joined_over], sources)
        for number, result in results.items()
        for origin in result.origins
    }
    sweeps = {}
    for number, origin in settings:
        result = results[number]
        rest_of_sweep = _place(origin, but=[*varied[number], *result.joined_over])
        sweeps[number, origin] = as_text([rest_of_sweep, result.method])
    values: dict[str, dict[str, set[str | None]]] = defaultdict(lambda: defaultdict(set))
    names = {name for own in settings.values() for name in own}
    for place, own in settings.items():
        for name in names:
            values[sweeps[place]][name].add(own.get(name))

    def rest(number: int, result: Result) -> str:
        """Return a result's settings, without those that vary along with the keys."""
        seen = [values[sweeps[number, origin]] for origin in result.origins]
        following = {name for own in seen for name in own if len(own[name]) > 1}
        return without(settings[number, result.origins[0]], following)

    table = pd.DataFrame(
        {
            "rest": [rest(number, result) for number, result in results.items()],
            "values": [_values(result, varied[number]) for number, result in results.items()],
        },
        list(results),
    )
    # Two results with the same values have stayed apart for a reason, and so they do here.
    return _first_of_group(
        table[["rest"]].assign(twin=table.groupby(["rest", "values"]).cumcount())
    )


def _settings(
    result: Result, origin: Origin, keys: Collection[str], sources: dict[str, str]
) -> dict[str, str]:
    """Return the settings that a result's identity is made of, without `keys`."""
    point = origin.point
    settings = origin.inputs(result.method) | {
        "name": result.keys["method"],
        "iterations": str(point.iterations),
        "tunable": " ".join(result.tunable),
    }
    settings |= {f"metric {name}": result.metric_identity(name) for name in result.metrics}
    if _has_system(keys):  # The plant's identity is one checksum, so it is taken apart.
        del settings[PLANT]
        settings |= {f"system.{key}": as_text(v) for key, v in point.system_changes.items()}
        if "system" not in keys:
            known = [own.point.plant_source for own in result.origins if own.point.plant_source]
            settings["system"] = point.system_name
            settings[_SOURCE] = min(known, default=sources.get(point.system_name, ""))
        if point.tuning["theta0"] in (None, point.system["theta0"]):
            del settings["tuning.theta0"]  # It comes with the system.
    if result.is_observer:  # The swept options are those of the method that steers.
        keys = [key.replace("method.", "steering.", 1) for key in keys]
    return {key: value for key, value in settings.items() if key not in keys}


def _known_sources(results: Collection[Result]) -> dict[str, str]:
    """Return the `plant_source` of each system's name that has just one.

    Older runs store no source, and take the one of their system's name.
    """
    sources = defaultdict(set)
    for point in (origin.point for result in results for origin in result.origins):
        if point.plant_source:
            sources[point.system_name].add(point.plant_source)
    return {name: own.pop() for name, own in sources.items() if len(own) == 1}


def _values(result: Result, keys: Collection[str]) -> str:
    return as_text({key: result.swept_value(key) for key in keys})


def _has_system(keys: Collection[str]) -> bool:
    return any(key.partition(".")[0] == "system" for key in keys)


def _place(origin: Origin, but: Collection[str] = ()) -> str:
    """Return a text that says where a point stands in its run's sweep, leaving out some keys."""
    return f"{origin.run.folder} {origin.versions} {without(origin.point.swept, but)}"


def _own_swept(result: Result) -> str:
    return without({key: result.keys.get(key) for key in result.point.swept}, ["method"])


def _first_of_group(keys: pd.DataFrame) -> pd.Series:
    """Return, for each row of keys, the index of the first row that equals it."""
    return keys.index.to_series().groupby([keys[name] for name in keys]).transform("first")


def _members(tidy: Tidy, numbers: pd.Series) -> dict[int, list[Result]]:
    members = defaultdict(list)
    for number, first in numbers.items():
        members[first].append(tidy.results[number])
    return members


def _disagreeing(rows: pd.DataFrame, numbers: pd.Series, metrics: Sequence[str]) -> list[int]:
    """Return the groups whose members have different values for the same seed and iteration."""
    if numbers.is_unique:
        return []
    rows = rows.assign(result=rows.result.map(numbers))
    rows = rows[rows.duplicated(ROW_KEYS, keep=False)]
    own = rows[list(metrics)]
    first = rows.groupby(ROW_KEYS)[list(metrics)].transform("first")
    is_same = np.isclose(own, first, rtol=SAME_ROWS, atol=SAME_ROWS**2) | own.isna()
    return sorted(set(rows.result[~is_same.all(axis=1)]))
