"""The step that chooses the values of tuned keys on the even seeds, and keeps the odd ones."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import Statistic
from mnlqr_cli.experiments.report.steps import alike_but_for, at_end, groups, renamed

log = logging.getLogger(__name__)


def tune(rows: pd.DataFrame, metric: str | None, statistic: Statistic) -> pd.DataFrame:
    if not any(result.tunable for result in rows.result.unique()):
        return rows
    even = at_end(rows[rows.seed % 2 == 0])
    places = even.groupby("result", sort=False).indices
    shown: dict[Result, Result] = {}
    for trials in groups(rows, lambda result: alike_but_for(result, result.tunable)):
        has_equal_budgets = len({trial.point.budget for trial in trials}) == 1
        if not has_equal_budgets:
            log.warning(f"{trials[0].folder} is shown untuned, since the tuned budgets differ.")
        if not (trials[0].tunable and has_equal_budgets):
            shown |= {trial: trial for trial in trials}
        elif begun := {trial: even.iloc[places[trial]] for trial in trials if trial in places}:
            shown.update([_best(begun, metric, statistic)])
    is_tuned = rows.result.isin([result for result, new in shown.items() if new.is_tuned])
    order = rows.result.map({result: place for place, result in enumerate(shown)})
    order = order[(rows.seed % 2 == 1) | ~is_tuned].dropna().sort_values(kind="stable")
    return renamed(rows.loc[order.index], shown)


def _best(
    trials: dict[Result, pd.DataFrame], metric: str | None, statistic: Statistic
) -> tuple[Result, Result]:
    """The least wins. Of equal ones, as when they are infinite, that with fewer failures."""
    first = next(iter(trials))
    usual = "regret" if first.point.settings.totals else "suboptimality"
    if metric and len(trials) > 1 and trials[first][metric].isna().all():
        log.warning(f"{first.method} has no {metric}, and is tuned by its {usual}.")
        metric = usual
    if len({len(own) for own in trials.values()}) > 1 and not first.origins[0].unfinished:
        raise InputError(
            f"tune cannot choose: {first.method}'s values ran on other plants or seeds"
        )
    finals = {trial: own[metric or usual].to_numpy(float) for trial, own in trials.items()}
    best = min(finals, key=lambda t: (statistic.value(finals[t]), np.isinf(finals[t]).mean()))

    tuned, at_edge = {}, []
    has_effect = any(own.tobytes() != finals[first].tobytes() for own in finals.values())
    for key in first.tunable if has_effect else ():
        tried, chosen = [trial.point.swept[key] for trial in trials], best.point.swept[key]
        if (distinct := len(set(map(repr, tried)))) > 1:
            tuned[key] = chosen
        if distinct > 2 and type(chosen) in (int, float) and chosen in (min(tried), max(tried)):
            at_edge.append(key)
    joined = best.joined(trials, [*best.joined_over, *best.tunable])
    return best, replace(joined, origins=best.origins, is_tuned=True, tuned=tuned, at_edge=at_edge)
