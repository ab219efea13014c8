"""The step that chooses the values of tuned keys on the even seeds, and keeps the odd ones."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, quote
from mnlqr_cli.experiments.report.joining import alike_but_for
from mnlqr_cli.experiments.report.reading import SHARES
from mnlqr_cli.experiments.report.results import Result, Tidy, shared_keys
from mnlqr_cli.experiments.report.statistics import MEDIAN, SHARE, Statistic
from mnlqr_cli.experiments.report.steps import at_end
from mnlqr_cli.experiments.store.identity import as_text

log = logging.getLogger(__name__)

# The metrics for which less is known to be better.
LESS_IS_BETTER = {"suboptimality", "gain_error", "regret", "cost", "unstable", "ever_unstable"}
LESS_IS_BETTER |= {"stationary_suboptimality", "model_error", "simulated_cost"}
LESS_IS_BETTER |= {"moment_error", "seconds"}


class Criterion(NamedTuple):
    """What makes one value of a tuned key better than another."""

    metric: str  # empty for the usual one: the regret online, and else the suboptimality
    statistic: Statistic
    is_maximized: bool = False

    @classmethod
    def of(cls, text: str, metric: str, statistic: Statistic) -> "Criterion":
        """Return the criterion of a text METRIC[:STATISTIC][:max].

        `metric` is the name that METRIC has in the tidy table.
        """
        parts = text.split(":")[1:]
        direction = parts.pop() if parts and parts[-1] in ("max", "min") else None
        if len(parts) > 1:
            raise InputError(f"--tune-by {quote(text)} must be METRIC[:STATISTIC][:max]")
        if direction == "max" and (metric or "suboptimality") in LESS_IS_BETTER:
            raise InputError(
                f"--tune-by {quote(text)}: for this metric less is better, so leave out :max"
            )
        if parts and parts[0] and metric not in SHARES:
            statistic = Statistic.of(parts[0])
        is_maximized = direction == "max" or (metric == "stable" and direction is None)
        return cls(metric, statistic, is_maximized)

    def statistic_of(self, metric: str) -> Statistic:
        """Return the statistic for a metric: a share for a flag, or else the chosen one."""
        return SHARE if metric in SHARES else self.statistic


def tune(tidy: Tidy, criterion: Criterion, others_are_tuned: bool = False) -> Tidy:
    """Return the table with the best trial of each tuned result, on the odd seeds.

    If anything is tuned, all results are shown on their odd seeds, so that they compare. The same
    holds if `others_are_tuned`, so a result's value does not depend on which others are shown.
    """
    if not (others_are_tuned or any(result.tunable for result in tidy.results.values())):
        return tidy
    even = at_end(tidy.rows[tidy.rows.seed % 2 == 0]).sort_values(["point", "seed"])
    columns = {name: even[name].to_numpy() for name in even}
    finals = {
        number: {name: values[places] for name, values in columns.items()}
        for number, places in even.groupby("result").indices.items()
    }
    numbers: dict[int, int] = {}
    shown: dict[int, Result] = {}
    groups = alike_but_for(tidy.results, keys=None)
    for first, members in groups.groupby(groups).groups.items():
        trials = {number: tidy.results[number] for number in members}
        has_equal_budgets = len({trial.point.budget for trial in trials.values()}) == 1
        if not has_equal_budgets:
            log.warning(f"{trials[first].folder} is shown untuned, since the tuned budgets differ.")
        if not (trials[first].tunable and has_equal_budgets):
            numbers |= {number: number for number in trials}
            shown |= trials
        elif begun := {number: trial for number, trial in trials.items() if number in finals}:
            best, shown[first] = _best(begun, finals, criterion)
            numbers[best] = first
    rows, results = tidy.renumbered(numbers, shown)
    if not (others_are_tuned or any(result.has_odd_seeds_only for result in shown.values())):
        return Tidy(rows, results)
    is_odd = rows.seed % 2 == 1
    with_odd = set(rows.result[is_odd]) | {n for n, r in results.items() if r.has_odd_seeds_only}
    results |= {number: replace(results[number], has_odd_seeds_only=True) for number in with_odd}
    kept = rows[is_odd | ~rows.result.isin(with_odd)]
    return Tidy(kept, results).renumbered({number: number for number in results}, results)


def _best(
    trials: dict[int, Result], finals: dict[int, dict[str, Array]], criterion: Criterion
) -> tuple[int, Result]:
    """Return the number of the best trial, and the result that stands for all of the trials.

    `finals` has the columns of each trial's even seeds, at their last iteration.
    """
    first = next(iter(trials.values()))
    usual = "regret" if first.point.settings.totals else "suboptimality"
    metric = criterion.metric or usual
    if len(trials) > 1 and any(np.isnan(finals[number][metric]).all() for number in trials):
        log.warning(f"{first.method} has no {metric}, and is tuned by its {usual}.")
        metric = usual
    sign = -1 if criterion.is_maximized and metric == criterion.metric else 1
    has_it = {number: ~np.isnan(finals[number][metric]) for number in trials}
    values = {number: 1.0 * finals[number][metric][has_it[number]] for number in trials}
    points = {finals[number]["point"][has_it[number]].tobytes() for number in trials}
    is_finished = not any(origin.unfinished for each in trials.values() for origin in each.origins)
    if is_finished and len(points) > 1:
        raise InputError(
            f"tune cannot choose: {first.method}'s values ran on other plants or seeds"
        )

    def rank(number: int) -> tuple[Any, ...]:
        """Return a trial's sort key: its score, then its failures, then its usual metric."""
        score = sign * float(criterion.statistic_of(metric).value(values[number]))
        failures = (sign * values[number] == np.inf).mean()
        second = float(MEDIAN.value(finals[number][usual]))
        tried = [_ordered(trials[number].swept_value(key)) for key in first.tunable]
        return np.nan_to_num(score, nan=np.inf, posinf=np.inf), failures, second, tried

    best = min(trials, key=rank) if len(trials) > 1 else next(iter(trials))
    tuned = {}
    at_edge = []
    has_effect = len({values[n].tobytes() + finals[n][usual].tobytes() for n in trials}) > 1
    for key in _in_order_of_run(trials[best]) if has_effect else ():
        tried = [trial.swept_value(key) for trial in trials.values()]
        chosen = trials[best].swept_value(key)
        if (distinct := len(set(map(as_text, tried)))) > 1:
            tuned[key] = chosen
        numbers = [value for value in tried if type(value) in (int, float)]
        if distinct > 2 and chosen in numbers and chosen in (min(numbers), max(numbers)):
            at_edge.append(key)
    over = (*trials[best].joined_over, *first.tunable)
    keys = shared_keys([trials[best], *trials.values()], but=over)
    return best, replace(
        trials[best],
        keys=keys,
        joined_over=over,
        has_odd_seeds_only=True,
        tuned=tuned,
        tuned_by=metric if len(trials) > 1 else "",
        at_edge=at_edge,
    )


def _in_order_of_run(result: Result) -> list[str]:
    return [key for key in result.origins[0].run.plan.tune if key in result.tunable]


def _ordered(value: Any) -> tuple[float, str]:
    """Return a sort key for any value, so that a tie does not depend on where trials are stored."""
    return (value, "") if type(value) in (int, float) else (np.inf, as_text(value))
