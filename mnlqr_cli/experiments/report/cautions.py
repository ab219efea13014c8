"""What a reader must know of some results before comparing them. Every table and figure says it."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import pandas as pd

from mnlqr_cli.errors import shell_word
from mnlqr_cli.experiments.report.names import Name, listed
from mnlqr_cli.experiments.report.reading import stored_name
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.report.tuning import LESS_IS_BETTER
from mnlqr_cli.experiments.store.code import UNRECORDED
from mnlqr_cli.experiments.store.faults import FAULTS, FIXES
from mnlqr_cli.experiments.store.identity import CODE_KEYS

log = logging.getLogger(__name__)


class Caution(NamedTuple):
    """A statement about some results, with advice if the user can act on it."""

    statement: str  # for the caption
    advice: str = ""  # If there is any, it is also given as a warning, after the statement.


def cautions_of(
    study: Study, metric: str, names: dict[int, Name], estimates: pd.DataFrame
) -> list[Caution]:
    """Return the cautions for a table or a figure of one metric.

    `estimates` are those of the metric, and so say which results are shown.
    """
    finals = estimates.drop_duplicates("result", keep="last").set_index("result")
    shown = {number: study.results[number] for number in finals.index}
    cautions = (
        *map(Caution, study.stored.remarks),
        *_of_changed_code(shown.values()),
        *_of_other_code(shown.values(), metric),
        *_of_trials(shown, names),
        *_of_missing_metric(study, metric, names, shown),
        *_of_pools(study, metric, names, finals),
        *_of_tuning(study, shown, names),
    )
    return list(dict.fromkeys(cautions))


def warn_of(cautions: Iterable[Caution], is_captioned: bool = True) -> None:
    """Log the cautions that have advice.

    Where no caption is shown, as in CSV, log all of them.
    """
    for statement, advice in cautions:
        if advice or not is_captioned:
            log.warning(f"{statement} {advice}".strip())


def tuning_note(study: Study, results: Collection[Result]) -> str | None:
    """Return a sentence on how the tuned results were chosen, or None if none is tuned."""
    if not any(result.has_odd_seeds_only for result in results):
        return None
    methods = defaultdict(list)
    for result in results:
        if result.tuned_by:
            methods[result.tuned_by].append(study.words.of(result.method))
    if not methods:
        return "These are the odd seeds, since the even ones are kept for tuning."
    criteria = [
        _criterion(study, metric) + f" ({listed(own)})" * (len(methods) > 1)
        for metric, own in methods.items()
    ]
    return f"Tuned by {' or '.join(criteria)} on the even seeds; these are the odd ones."


def _pooled_points(study: Study, metric: str) -> dict[int, frozenset[int]]:
    """Return, for each result, the pooled values at which it has the metric."""
    rows = study.rows.loc[study.rows[metric].notna(), ["result", "point"]].drop_duplicates()
    points = defaultdict(set)
    for number, point in zip(rows.result, rows.point, strict=True):
        points[number].add(point)
    return {number: frozenset(own) for number, own in points.items()}


def _criterion(study: Study, metric: str) -> str:
    """Return what the tuning went by, as in "the median suboptimality"."""
    direction = "" if metric in LESS_IS_BETTER else "least "
    if study.criterion.is_maximized and metric == study.criterion.metric:
        direction = "greatest "
    return f"the {direction}{study.criterion.statistic_of(metric).title} {study.name_of(metric)}"


def _of_changed_code(results: Collection[Result]) -> Iterator[Caution]:
    """Yield a caution for code that changed within a run, as `resume` has recorded."""
    changed = defaultdict(list)
    for result in results:
        for origin in result.origins:
            by_target = {own["_target_"]: name for name, own in origin.point.methods.items()}
            for target in origin.changed_targets(result.method, result.metrics):
                changed[origin.run.folder].append(by_target.get(target, target))
    for folder, targets in changed.items():
        yield Caution(
            f"The code of {listed(targets)} has changed during the run {folder.resolve().name}: "
            "each name says which version made its rows.",
            "To publish them, start a new run.",
        )


def _of_other_code(results: Collection[Result], metric: str) -> Iterator[Caution]:
    """Yield a caution for code that differs between runs, or that a run has not recorded."""
    versions = defaultdict(set)
    for result in results:
        origin = result.origins[0]
        if not result.versions:
            inputs = origin.inputs(result.method)
            point = origin.point
            simulator = point.simulator.get("_target_")
            exploration = point.settings.exploration
            names = result.method, str(simulator), point.method, str(exploration)
            for key, name in zip(CODE_KEYS, names, strict=True):
                if key in inputs:
                    versions[name].add(inputs[key])
            if identity := result.metric_identity(stored_name(metric)):
                versions[stored_name(metric)].add(identity)
        records = origin.run.plan.code[0].targets
        targets = origin.targets(result.method, result.metrics)
        is_unrecorded = any(records[target].inherited == UNRECORDED for target in targets)
        if is_unrecorded and len({each.run.folder for each in result.origins}) > 1:
            yield Caution(
                f"{result.method} joins runs that have no record of their code.",
                "If it changed between them, give each folder alone.",
            )
    if differing := [name for name, own in versions.items() if len(own) > 1]:
        yield Caution(f"The runs differ in the code of {listed(differing)}, and are shown apart.")


def _of_trials(shown: dict[int, Result], names: dict[int, Name]) -> Iterator[Caution]:
    """Yield a caution for each fault that a trial has found, and for each missing trial."""
    for number, result in shown.items():
        for fault in sorted(result.faults):
            yield Caution(f"{names[number].method} {FAULTS[fault]}.", f"{FIXES[fault]}.")
        for origin in result.origins:
            if origin.is_untried(result.method):
                yield Caution(
                    f"{result.method} has not been checked for seeds that depend on one another.",
                    f"Check it with: mnlqr resume {shell_word(origin.run.folder)}",
                )


def _of_missing_metric(
    study: Study, metric: str, names: dict[int, Name], shown: dict[int, Result]
) -> Iterator[Caution]:
    """Yield a caution for the results, and for the seeds, that lack the metric."""
    column = stored_name(metric)
    having = set(study.rows.result[study.rows[metric].notna()].unique())
    if lacking := [names[number].method for number in study.results if number not in having]:
        yield Caution(f"Left out, for lack of {column}: {listed(lacking)}.")
    in_part = []
    for number, result in shown.items():
        seeds: dict[bool, set[tuple[str, int]]] = {True: set(), False: set()}
        for origin in result.origins if result.metric_identity(column) else ():
            own = ((origin.identity(result.method), seed) for seed in origin.seeds)
            seeds[bool(origin.metric_identity(column))].update(own)
        if seeds[False] - seeds[True]:
            in_part.append(names[number].method)
    if in_part:
        yield Caution(f"Of {listed(in_part)}, only the seeds with a stored {column} are shown.")


def _of_pools(
    study: Study, metric: str, names: dict[int, Name], finals: pd.DataFrame
) -> Iterator[Caution]:
    """Yield a caution for pools of different values, and for pools with too few seeds."""
    if not study.pooled:
        return
    keys = " and ".join(map(study.words.of, study.pooled))
    points = _pooled_points(study, metric)
    # Other settings have other plants, though the values are the same.
    # Another system may lack the key.
    by_setting: dict[object, set[object]] = defaultdict(set)
    by_system: dict[object, set[object]] = defaultdict(set)
    for number, own in points.items():
        by_setting[tuple(names[number].setting.values())].add(own)
        by_system[names[number].setting.get("system")].add(study.results[number].pooled_values)
    if any(len(own) > 1 for groups in (by_setting, by_system) for own in groups.values()):
        counts = [f"{names[n].label(but=['system'])} has {len(own)}" for n, own in points.items()]
        yield Caution(
            f"The results are pooled over different values of {keys} ({listed(counts)}), and only "
            "those with the same values are ranked.",
            "Run every method on the same values.",
        )
    if not finals.has_interval.all():
        yield Caution(
            f"The pooled values of {keys} share the random numbers of under {LEAST_SEEDS} seeds, "
            "which gives no interval.",
            "Run more seeds.",
        )


def _of_tuning(study: Study, shown: dict[int, Result], names: dict[int, Name]) -> Iterator[Caution]:
    """Yield a caution for the results that are not tuned, or have no odd seeds."""
    if not any(result.has_odd_seeds_only for result in shown.values()):
        return
    if untuned := [names[number].method for number, own in shown.items() if not own.is_tuned]:
        yield Caution(f"Not tuned: {listed(untuned)}.")
    if even := [names[n].method for n, own in shown.items() if not own.has_odd_seeds_only]:
        yield Caution(
            f"These results have only even seeds, and are shown on those: {listed(even)}.",
            "Run more seeds.",
        )
