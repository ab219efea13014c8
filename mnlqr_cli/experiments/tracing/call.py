"""From the arguments of `trace` to one stored seed, and from its rollouts to a table or figure."""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

import numpy as np
import pandas as pd

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.errors import InputError, MnlqrError, about, quote, shell_word
from mnlqr_cli.experiments.learning.code.loading import forget_edited
from mnlqr_cli.experiments.report.names import Words
from mnlqr_cli.experiments.report.origins import find_stored
from mnlqr_cli.experiments.report.results import Result
from mnlqr_cli.experiments.report.selection import Where, narrowed
from mnlqr_cli.experiments.store.metrics import Part, read_frame
from mnlqr_cli.experiments.store.plan import Job
from mnlqr_cli.experiments.tracing.replay import Rollouts, replay
from mnlqr_cli.support.files import tables
from mnlqr_cli.support.files.atomic import check_new_file

MAX_VALUES = 20_000_000  # of states and inputs: 160 MB, or about 400 MB as text
SAME_COST = 1e-6  # relative: the replay may round otherwise than the run
IMAGES = (".png", ".pdf", ".svg")
MAX_LISTED = 8  # values in a message


def trace(
    folder: Path, seed: int | None, out: Path | None, where: Where, iteration: int | None
) -> pd.DataFrame:
    """Return the table of one seed, and write it or its figure to `out`."""
    if out is not None:
        check_new_file(out, (*tables.SUFFIXES, *IMAGES))
    for name, value in (("seed", seed), ("iteration", iteration)):
        if not isinstance(value, Integral | None):
            raise InputError(f"the {name} must be a whole number, but is {quote(value)}")
    result, job, parts, seed = _one_seed(folder, seed, where)
    point = result.point
    run = result.origins[0].run
    if not point.settings.has_data:
        raise InputError(f"{result.method} has run with data=none, so it has no rollouts to trace")

    shown = point.method if point.settings.on_policy else result.method
    rows = _stored_rows(parts, shown, seed)
    wanted = _wanted(point.settings, rows, iteration)
    shape = np.shape(point.optimum["K"])
    _check_size(point.settings, wanted, signals=sum(shape))
    gains = np.stack(rows.gain).reshape(-1, *shape)
    forget_edited()
    rollouts = list(replay(run.folder, run.plan, job, seed, gains, wanted))
    _check_cost(rollouts, rows, point.true_system().cost.H)

    table = _table(rollouts, point.settings)
    if out is not None and out.suffix.lower() in IMAGES:
        from mnlqr_cli.experiments.tracing.figure import draw
        from mnlqr_cli.support.output.canvas import save

        save(draw(rollouts, rows, result.origins[0], f"{shown}{_details(job)}, seed {seed}"), out)
    elif out is not None:
        with about(f"--out {out}"):
            out.parent.mkdir(parents=True, exist_ok=True)
            tables.write_table(out, {name: table[name].to_numpy() for name in table})
    return table


def _one_seed(folder: Path, seed: int | None, where: Where) -> tuple[Result, Job, list[Part], int]:
    """Return the one result that the arguments choose, its job and files, and the seed."""
    origins = narrowed(find_stored([folder]), where).origins
    if not origins:
        raise InputError(f"{folder} has no rows yet")
    places = [
        (Result.of(origin, method), job, parts)
        for origin in origins
        for method in origin.methods
        for job, parts in origin.files
    ]
    begun = {each for _, job, _ in places for each in job.seeds}
    seeds = sorted(begun & {each for origin in origins for each in origin.seeds})
    seed = seeds[0] if seed is None and len(seeds) == 1 else seed
    if seed is None or seed not in seeds:
        problem = "give --seed" if seed is None else f"seed {seed} is not stored: give another"
        raise InputError(f"{problem}. The run has {len(seeds):,}, from {seeds[0]} to {seeds[-1]}")
    by_job: dict[tuple[Path, str], tuple[Result, Job, list[Part]]] = {}
    for result, job, parts in places:
        if seed in job.seeds:  # The methods of one job have met the same rollouts.
            by_job.setdefault((result.folder, job.name), (result, job, parts))
    if len(by_job) > 1:
        raise InputError(_ambiguity([result for result, _, _ in by_job.values()], seed))
    return *next(iter(by_job.values())), seed


def _ambiguity(results: Sequence[Result], seed: int) -> str:
    """Return a message that names the keys in which the results differ."""
    keys = dict.fromkeys(["method", *(key for result in results for key in result.point.swept)])
    choices = []
    for key in keys:
        values = ((result.keys | {"method": result.method}).get(key) for result in results)
        texts = list(dict.fromkeys(Words({}).value(each) for each in values if each is not None))
        if len(texts) > 1:
            others = ", ".join(texts[1:MAX_LISTED]) + (", …" if len(texts) > MAX_LISTED else "")
            choices.append(f"--where {shell_word(f'{key}={texts[0]}')} (or {others})")
    fix = f"choose one with {' and '.join(choices)}" if choices else ""
    if len({result.folder for result in results}) > 1 or not fix:
        fix = f"give the folder of one run, such as {shell_word(results[0].folder)}"
    return f"{len(results)} results have seed {seed}: {fix}"


def _stored_rows(parts: list[Part], method: str, seed: int) -> pd.DataFrame:
    """Return the seed's rows from iteration 0 on, up to the one at which it has diverged."""
    frames = (read_frame(part) for part in parts)
    rows = pd.concat(each[(each.method == method) & (each.seed == seed)] for each in frames)
    rows = rows.sort_values("iteration", ignore_index=True)
    has_ended = (rows.status == "diverged").shift(fill_value=False).cummax()
    return rows[(rows.iteration == rows.index) & ~has_ended]


def _wanted(data: DataSettings, rows: pd.DataFrame, iteration: int | None) -> range:
    """Return the iterations to show. Fixed data are shown once."""
    first = 0 if data.priming else 1
    last = len(rows) - 1
    if last < first:
        raise InputError("no iteration of this seed is stored yet")
    if iteration is None:
        return range(first, last + 1 if data.keeps_growing else 2)
    if not first <= iteration <= last:
        end = ", where it has diverged" if rows.status.iloc[-1] == "diverged" else ""
        raise InputError(
            f"--iteration {iteration}: this seed has those from {first} to {last}{end}"
        )
    return range(iteration, iteration + 1)


def _check_size(data: DataSettings, wanted: range, signals: int) -> None:
    values = data.M * sum(map(data.length, wanted)) * signals
    if values > MAX_VALUES:
        fix = "give --iteration N" if len(wanted) > 1 else "run it with a lower data.M or data.T"
        raise InputError(
            f"the trace would hold {values:,} values; the limit is {MAX_VALUES:,}: {fix}"
        )


def _check_cost(rollouts: list[Rollouts], rows: pd.DataFrame, H: Array) -> None:
    """Refuse a replay of an online run that has paid another cost than the run has stored."""
    for each in rollouts if "regret" in rows and "steps" in rows else ():
        before, after = rows.cost.iloc[[max(each.iteration - 1, 0), each.iteration]]
        z = np.concatenate([each.x, each.u], axis=-1)
        is_paid = each.iteration > 0 and np.isfinite(after)
        if is_paid and not abs(before + (z @ H * z).sum() - after) <= SAME_COST * after:
            raise MnlqrError(
                f"the replay of iteration {each.iteration} does not have the stored cost. "
                "`mnlqr rerun` says why, and makes a run that can be traced"
            )


def _table(rollouts: list[Rollouts], data: DataSettings) -> pd.DataFrame:
    """Return the rollouts with a row for each transition.

    A trajectory keeps its number for as long as its state carries over.
    """
    places = []
    for each in rollouts:
        M, T, _ = each.x.shape
        goes_on = data.carries_states and each.iteration > 0
        restarts = bool(data.priming) if goes_on else max(each.iteration - 1, 0)
        trajectory = M * (restarts if data.keeps_growing else 0) + np.arange(M)
        time = np.arange(T) + (data.steps(each.iteration - 1) if goes_on else 0)
        places.append([np.full(M * T, each.iteration), trajectory.repeat(T), np.tile(time, M)])
    columns = dict(zip(("iteration", "trajectory", "time"), np.hstack(places), strict=True))

    signals = {"x": [each.x for each in rollouts], "u": [each.u for each in rollouts]}
    if any(each.y is not None and not np.array_equal(each.x, each.y, True) for each in rollouts):
        signals["y"] = [each.x if each.y is None else each.y for each in rollouts]
    for letter, parts in signals.items():
        values = np.vstack([part.reshape(-1, part.shape[-1]) for part in parts]) + 0.0  # no −0
        columns |= {f"{letter}{index + 1}": column for index, column in enumerate(values.T)}
    return pd.DataFrame(columns)


def _details(job: Job) -> str:
    swept = {key: value for key, value in job.point.swept.items() if key != "method"}
    return "".join(f", {key}={value}" for key, value in swept.items() if value == value)
