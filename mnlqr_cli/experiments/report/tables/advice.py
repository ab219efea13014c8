"""What became of a run's seeds and jobs, with hints that suit each result's own config."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from mnlqr_cli.errors import InputError, shell_word
from mnlqr_cli.experiments.report.listing import asked_for, differing_keys
from mnlqr_cli.experiments.report.names import Words, listed
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.statistics import MEDIAN
from mnlqr_cli.experiments.report.steps import estimates
from mnlqr_cli.experiments.report.study import Study
from mnlqr_cli.experiments.report.tables.cells import SummaryTable
from mnlqr_cli.experiments.store.checkpoint import stored_entries
from mnlqr_cli.methods.base import Status
from mnlqr_cli.methods.parts.waiting import MISSING, REASONS
from mnlqr_cli.methods.revisions import is_built_in

MAX_NOTES = 4  # More notes with the same text are joined into one.
MAX_LISTED = 12  # cells in such a note. More are only counted
WEAK_EXPLORATION = 0.2  # of the radius at which it moves the state as much as the noise does

_FATES = {
    "held": "kept an earlier gain, since their data do not yet support a new one",
    "no_solution": "kept an earlier gain, since their design has no solution for their estimate",
    "diverged": "blew up, and count as infinitely bad",
}


def statuses(study: Study) -> dict[int, dict[str, int]]:
    """Return, for each result, how many seeds have each status."""
    counts: dict[int, dict[str, int]] = {}
    for (number, status), count in study.rows.groupby(["result", "status"]).size().items():
        counts.setdefault(number, {})[status] = count
    return counts


def run_notes(table: SummaryTable) -> Iterator[str]:
    """Yield the notes below a table: on held and diverged seeds, failed jobs and partial runs."""
    study = table.study
    counts = statuses(table.study)
    results = study.results
    for status, fate in _FATES.items():
        by_hint = defaultdict(list)
        for number in (number for number, own in counts.items() if status in own):
            by_hint[hint_for(status, results[number])].append(number)
        for hint, hit in by_hint.items():
            if len(hit) > MAX_LISTED:
                counter = "`mnlqr summary --json` counts them"
                yield f"In {len(hit)} cells, some seeds {fate}. {hint}. {counter}."
            elif len(hit) > MAX_NOTES:
                named = "; ".join(f"{table.label(n)} ({counts[n][status]})" for n in hit)
                yield f"Some seeds {fate}: {named}. {hint}."
            else:
                for number in hit:
                    share = f"{counts[number][status]} of {sum(counts[number].values())}"
                    yield f"{table.label(number)}: {share} seeds {fate}. {hint}."
    finals = estimates(study.tidy, "suboptimality", MEDIAN, band=True).query("iteration > 0")
    stuck = [
        results[number]
        for number, value in zip(finals.result, finals.value, strict=True)
        if value > results[number].start("suboptimality").max() / 2
    ]
    yield from dict.fromkeys(filter(None, map(_lost_exploration, stuck)))
    if len({result.keys.get("system.seed") for result in results.values()}) > 1:
        yield "For one result over the plants, use `mnlqr summary --pool system.seed`."
    yield from (f"Failed: {job}: {reason}" for job, reason in study.stored.failures.items())
    yield from study.partial_notes()
    yield from _of_runs(table)


def _of_runs(table: SummaryTable) -> Iterator[str]:
    """Yield the names of the folders and, if their settings differ, how to see fewer."""
    folders = [run.folder for run in table.study.stored.runs]
    if len(folders) > MAX_NOTES:
        yield f"Results: {len(folders):,} runs, from {folders[0]} to {folders[-1]}"
    else:
        yield from (f"Results: {folder}" for folder in folders)
    differing = asked_for(differing_keys(table.study.stored.runs)) if len(folders) > 1 else {}
    if differing and table.cells.row.nunique() > 1:
        key, value = next(iter(differing.items()))
        example = shell_word(f"{key}={Words({}).value(value)}")
        yield (
            f"These runs differ in {listed(differing)}. To see fewer, give their folders, or a "
            f"flag such as `mnlqr summary --where {example}`."
        )
        yield "`mnlqr list` has a line for each run."


def hint_for(status: str, result: Result) -> str:
    """Return what to try for seeds with that status, naming only keys that the run takes."""
    data = result.point.settings
    exploration = "data.explore_std" if data.learner_explores else "data.r_nu"
    exploration = "data.r_U" if data.r_U else data.exploration_function or exploration
    more = "more iterations" if data.keeps_growing else "a larger data.M"
    if status == "held":
        return f"{_why_held(result)}Try {more}, or stronger exploration ({exploration})"
    if status == "no_solution" and not data.keeps_growing:
        return f"Try {more}"
    if status == "no_solution":
        return f"Try more iterations, or a larger {'data.T' if data.learner_explores else 'data.M'}"
    if result.is_observer and data.on_policy:
        return f"Its data come from {result.point.method}, so fix that method first"
    if result.start("unstable").any():
        return "K0 is unstable: give a stabilizing system.K0, or a smaller data.T"
    config = result.point.methods[result.method]
    if not is_built_in(str(config["_target_"])):
        runaway = ", or one under which the states pass 1e30" if data.on_policy else ""
        return f"Look in its update for a gain that is NaN or infinite{runaway}"
    if "eta" in config and not result.is_observer:
        return "Try a smaller step (method.eta)"
    if "step" in config:
        return "Try a smaller step (tuning.eta)"
    return f"Try stronger exploration ({exploration}), or a method that tests its gains"


def _why_held(result: Result) -> str:
    """Return a sentence on the evidence that its held seeds lack, as far as the checkpoints say."""
    lacking: set[int] = set()
    if is_built_in(str(result.point.methods[result.method]["_target_"])):
        for folder in (parts[0].path.parent for o in result.origins for _, parts in o.files):
            with suppress(InputError, OSError):  # The rows stand without their checkpoint.
                state = stored_entries(folder, result.method, (MISSING, "status"))
                if len(state) == 2:
                    lacking.update(state[MISSING][state["status"] == Status.HELD].tolist())
    reasons = [reason for kind, reason in REASONS.items() if kind in lacking]
    return f"That is because {'; or because '.join(reasons)}. " if reasons else ""


def _lost_exploration(result: Result) -> str | None:
    """Return a hint if the exploration moves the state far less than the noise does."""
    data = result.point.settings
    system = result.point.true_system()
    noise = np.trace(system.additive_covariance)
    effect = (system.mean[:, system.n :] ** 2).sum()
    is_white = data.has_data and not (data.learner_explores or data.r_U or data.exploration)
    if not (is_white and effect):
        return None
    even = math.sqrt((1 if data.is_gaussian else system.m + 2) * noise / effect)
    if not data.r_nu < WEAK_EXPLORATION * even:
        return None
    return (
        f"On {Path(result.point.system_name).name}, learners barely improve on K0: the exploration "
        f"data.r_nu={data.r_nu:g} is lost under the additive noise. Try "
        f"data.r_nu={float(f'{even:.1g}'):g}."
    )
