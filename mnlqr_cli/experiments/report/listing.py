"""`mnlqr list`: what tells runs apart. It takes their plans and their files' names, and no rows."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.selection import Where, conditions_of, matching, settings_of
from mnlqr_cli.experiments.store.folders import Run, failure_of, readable_runs
from mnlqr_cli.experiments.store.identity import as_text
from mnlqr_cli.experiments.store.manifest import MANIFEST
from mnlqr_cli.experiments.store.metrics import list_parts, missing_iterations
from mnlqr_cli.experiments.store.plan import Point

log = logging.getLogger(__name__)

MAX_VALUES = 5  # of one key in a line
MAX_CHARACTERS = 40  # of one value, such as a matrix

# A key's scope is what it belongs to. `method.eta` is compared only among runs of the same method.
Scoped = tuple[str, str]
Values = dict[Scoped, dict[str, Any]]  # those that a run has, by their text

_CODE = "code:"  # begins the key for the version of a class or a function
_EDITED_SYSTEM = "system:version"  # the key for a system that has changed under the same name


class ListedRun(NamedTuple):
    """One run of a list."""

    folder: Path
    date: datetime
    state: str
    keys: dict[str, list[Any]]  # its values of the keys in which it differs from the others

    @property
    def differences(self) -> str:
        """The keys as one would type them."""
        return " ".join(f"{key}={_brief(key, values)}" for key, values in self.keys.items())


def entries_under(paths: Sequence[Path], where: Where = None) -> list[ListedRun]:
    """Return an entry for each run at or under the paths, the oldest first."""
    found: dict[Path, Run] = {}
    damaged: dict[Path, str] = {}
    for path in paths:
        own, unreadable = readable_runs(path)
        if not own and not unreadable:
            raise InputError(f"{path}: no results here. Give a folder that `mnlqr run` wrote")
        found |= {run.folder.resolve(): run for run in own}
        damaged |= unreadable
    for reason in damaged.values():
        log.warning(reason)
    dates = {run.folder: _date(run) for run in found.values()}
    runs = sorted(_chosen(list(found.values()), where), key=lambda run: dates[run.folder])
    entries = [
        ListedRun(run.folder, dates[run.folder], _state(run), keys)
        for run, keys in zip(runs, differing_keys(runs), strict=True)
    ]
    entries += [
        ListedRun(folder, _changed_at(folder), "damaged", {}) for folder in damaged if not where
    ]
    return sorted(entries, key=lambda entry: entry.date)


def differing_keys(runs: Sequence[Run]) -> list[dict[str, list[Any]]]:
    """Return for each run its values of the keys in which the runs differ.

    A value that most runs share is left out, unless the run's own overrides set it.
    """
    versions: dict[Scoped, list[str]] = defaultdict(list)
    each = [_values_of(run, versions) for run in runs]
    in_scope = Counter(scope for values in each for scope in {scope for _, scope in values})
    shares = Counter((key, frozenset(own)) for values in each for key, own in values.items())
    differing = []
    for run, values in zip(runs, each, strict=True):
        typed = {text.partition("=")[0].lstrip("+") for text in run.plan.overrides}
        keys: dict[str, dict[str, Any]] = defaultdict(dict)
        for (key, scope), own in values.items():
            alike = shares[(key, scope), frozenset(own)]
            is_usual = alike > in_scope[scope] / 2 and key not in typed
            if alike < in_scope[scope] and not is_usual:
                keys[key] |= own
        if "data" in keys:
            keys.pop("data.mode", None)  # The key `data` says the same.
        first = [key for key in ("experiment", "system", "method") if key in keys]
        differing.append({key: list(keys[key].values()) for key in (*first, *keys)})
    return differing


def asked_for(differing: Sequence[dict[str, list[Any]]]) -> dict[str, Any]:
    """Return the differing keys that `--where` can ask for, each with one of its values."""
    return {
        key: values[0]
        for keys in differing
        for key, values in keys.items()
        if ":" not in key and key not in ("seed", "metrics", "tune")
    }


def _values_of(run: Run, versions: dict[Scoped, list[str]]) -> Values:
    """Return the values that a run has for each key.

    `versions` holds the checksums of code met so far, so that each gets a small number.
    """
    values: Values = defaultdict(dict)

    def add(key: str, scope: str, value: Any) -> None:
        if value is not None:
            values[key, scope][as_text(value)] = value

    def add_version(key: str, scope: str, checksum: str) -> None:
        if checksum not in versions[key, scope]:
            versions[key, scope].append(checksum)
        add(key, scope, versions[key, scope].index(checksum) + 1)

    plan = run.plan
    for point in plan.points:
        for method in point.methods:
            for key, value in settings_of(plan, point, method).items():
                if not key.startswith("method.steering."):  # The steering method has them too.
                    add(key, _scope(key, point, method), value)
        for metric in point.metrics:
            add("metrics", "", metric)
        values["seed", ""] |= {str(seed): seed for seed in point.seeds}
        system = as_text([point.system_name, point.system_changes])
        add_version(_EDITED_SYSTEM, system, point.plant)
        names = {str(own["_target_"]): name for name, own in point.methods.items()}
        for target in point.targets:
            for code in plan.code:
                name = names.get(target, target.rpartition(".")[2])
                add_version(_CODE + name, target, as_text(code.targets[target].mark))
    for key in plan.tune:
        add("tune", "", key)
    return values


def _scope(key: str, point: Point, method: str) -> str:
    """Return what a key belongs to, such as its method. It is compared only within that."""
    scopes = {"method": method, "data": point.data["mode"], "simulator": point.simulator_name}
    group, dot, _ = key.partition(".")
    return f"{group} {scopes[group]}" if dot and group in scopes else ""


def _chosen(runs: list[Run], where: Where) -> list[Run]:
    """Return the runs that have a result with the values in `where`."""
    if not (conditions := conditions_of(where)):
        return runs
    planned = [
        (run, point, method)
        for run in runs
        for point in run.plan.points
        for method in point.methods
    ]
    settings = [settings_of(run.plan, point, method) for run, point, method in planned]
    swept = [key for _, point, _ in planned for key in point.swept]
    folders = {planned[place][0].folder for place in matching(settings, conditions, swept)}
    return [run for run in runs if run.folder in folders]


def _state(run: Run) -> str:
    """Return a run's state: finished, unfinished, failed or damaged."""
    finished = failed = 0
    for job in run.jobs:
        folder = run.folder / job.name
        try:
            gaps = missing_iterations(list_parts(folder), job.point.iterations)
        except InputError as error:
            log.warning(error)
            return "damaged"
        finished += not gaps
        failed += bool(gaps and failure_of(folder))
    if failed:
        return f"failed ({failed} of {len(run.jobs)} jobs)"
    if finished < len(run.jobs):
        return f"unfinished ({len(run.jobs) - finished} of {len(run.jobs)} jobs)"
    return "finished"


def _date(run: Run) -> datetime:
    try:
        return datetime.fromisoformat(run.plan.code[0].date).astimezone()
    except ValueError:  # The formats 1 to 3 store none.
        return _changed_at(run.folder / MANIFEST)


def _changed_at(path: Path) -> datetime:
    return datetime.fromtimestamp(round(path.stat().st_mtime)).astimezone()


def _brief(key: str, values: list[Any]) -> str:
    """Return a key's values as one would type them, cut short where they are long."""
    if key == "seed":
        values = sorted(values)
        if len(values) > 2 and values[-1] - values[0] == len(values) - 1:
            return f"range({values[0]},{values[-1] + 1})".replace("(0,", "(")
    texts = [" ".join(Words({}).value(value).split()) for value in values]
    texts = [
        text if len(text) <= MAX_CHARACTERS else f"…{text[-MAX_CHARACTERS:]}" for text in texts
    ]
    if len(texts) > MAX_VALUES:
        texts[MAX_VALUES - 1 :] = [f"… ({len(texts)} values)"]
    return ",".join(texts)
