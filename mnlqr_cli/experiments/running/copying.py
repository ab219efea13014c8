"""Filling a job's folder with the rows and the learners' states of other jobs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.learning.hooks import first_state, logged_metrics
from mnlqr_cli.experiments.learning.timing import SECONDS, TIME_SO_FAR
from mnlqr_cli.experiments.store.checkpoint import Snapshot, read_snapshot, saved_iteration
from mnlqr_cli.experiments.store.metrics import PartWriter, list_parts, read_part
from mnlqr_cli.experiments.store.plan import Job
from mnlqr_cli.experiments.store.rows import SCORE_COLUMNS, STATUS_NAMES, columns_of
from mnlqr_cli.methods.base import Learner, State

FLOATS_AT_ONCE = 4_000_000  # in one file of copied rows: this bounds the memory


class Supply(NamedTuple):
    """Some seeds of one method in a stored job."""

    folder: Path  # of the stored job
    job: Job
    stored_name: str  # of the method there
    method: str  # its name in the job that takes the rows
    seeds: list[int]


class DamagedSupplyError(InputError):
    """The stored job in `folder` does not hold what it should."""

    def __init__(self, message: str, folder: Path | None = None) -> None:
        super().__init__(message)
        self.folder = folder


def supplies_of(run_folder: Path, pieces: Sequence[Job]) -> list[Supply]:
    """Return what a job's finished pieces give it: each method and seed once."""
    supplies = []
    given: dict[str, set[int]] = defaultdict(set)
    for piece in pieces:
        for method in piece.point.methods:
            if seeds := [seed for seed in piece.seeds if seed not in given[method]]:
                supplies.append(Supply(run_folder / piece.name, piece, method, method, seeds))
                given[method].update(seeds)
    return supplies


def copy_rows(
    folder: Path,
    job: Job,
    learners: Mapping[str, Learner],
    supplies: Sequence[Supply],
    iterations: range,
) -> None:
    """Store the job's rows of those iterations in `folder`, as if it had computed them.

    The supplies must cover each method and seed of the job once.
    """
    floats = np.size(job.point.optimum["K"]) + len(SCORE_COLUMNS) + len(job.point.metrics)
    step = max(1, FLOATS_AT_ONCE // (floats * len(job.seeds) * len(job.point.methods)))
    for first in iterations[::step]:
        stretch = range(first, min(first + step, iterations.stop))
        values = _values(job, learners, supplies, stretch)
        writer = PartWriter(folder)
        try:
            writer.write(columns_of(job, stretch, values))
            writer.publish(stretch[0], stretch[-1])
        finally:
            writer.discard()


def joined_snapshot(
    job: Job, learners: Mapping[str, Learner], supplies: Sequence[Supply], iteration: int
) -> Snapshot | None:
    """Return the job's snapshot at that iteration, or None if the checkpoints cannot give it."""
    parts: dict[str, list[tuple[Snapshot, Supply]]] = defaultdict(list)
    for supply in supplies:
        with _reading(supply.folder):
            if saved_iteration(supply.folder) != iteration:
                return None
            parts[supply.method].append((_snapshot_of(supply, job, learners), supply))
    joined = {}
    for method in job.point.methods:
        snapshot = _of_seeds(job.seeds, parts[method], first_state(learners[method], 1))
        if snapshot is None:
            return None
        joined[method] = snapshot
    steering = joined[job.point.method]
    states = {method: snapshot.states[method] for method, snapshot in joined.items()}
    return Snapshot(iteration, states, steering.x, steering.totals)


def _values(
    job: Job, learners: Mapping[str, Learner], supplies: Sequence[Supply], iterations: range
) -> dict[str, Array]:
    """Return what `columns_of` needs. A column is NaN for a method that has no such metric."""
    point = job.point
    methods = list(point.methods)
    floats = {
        method: [
            *SCORE_COLUMNS,
            *point.settings.totals,
            *logged_metrics(learners[method]),
            *point.metric_columns,
        ]
        for method in methods
    }
    shape = len(iterations), len(methods), len(job.seeds)
    values = {name: np.full(shape, np.nan) for names in floats.values() for name in names}
    values["gain"] = np.empty((*shape, np.size(point.optimum["K"])))
    values["status"] = np.empty(shape, np.int8)
    for supply in supplies:
        names = ["gain", "status", *floats[supply.method]]
        with _reading(supply.folder):
            own = _stored_values(supply, names, iterations)
            places = np.searchsorted(job.seeds, supply.seeds)
            for name in names:
                values[name][:, methods.index(supply.method), places] = own[name]
    return values


def _stored_values(supply: Supply, names: Sequence[str], iterations: range) -> dict[str, Array]:
    """Return those columns of the supply, each with the axes of the iterations and the seeds."""
    stored = supply.job
    batches = defaultdict(list)
    for part in list_parts(supply.folder):
        if part.last < iterations.start or part.first >= iterations.stop:
            continue
        for rows in read_part(part, len(stored.seeds) * len(stored.point.methods), names):
            is_taken = rows["method"].decoded() == supply.stored_name
            is_taken &= np.isin(rows["seed"], supply.seeds)
            is_taken &= rows["iteration"] >= iterations.start
            is_taken &= rows["iteration"] < iterations.stop
            codes = np.array([STATUS_NAMES.index(name) for name in rows["status"].names])
            rows["status"] = codes[rows["status"].codes]
            for name in ("iteration", "seed", *names):
                batches[name].append(rows[name][is_taken])
    columns = {name: np.concatenate(batches[name]) for name in ("iteration", "seed", *names)}
    has_iterations = np.array_equal(columns["iteration"], np.repeat(iterations, len(supply.seeds)))
    has_seeds = np.array_equal(columns["seed"], np.tile(supply.seeds, len(iterations)))
    if not (has_iterations and has_seeds):
        raise ValueError("it holds the rows of another run")
    shape = len(iterations), len(supply.seeds)
    return {name: columns[name].reshape(*shape, *columns[name].shape[1:]) for name in names}


def _snapshot_of(supply: Supply, job: Job, learners: Mapping[str, Learner]) -> Snapshot:
    """Return the supply's checkpoint, with all of its seeds. It must agree with the stored rows."""
    learner = learners[supply.method]
    stored = read_snapshot(supply.folder, [supply.stored_name])
    first = first_state(learner, len(supply.job.seeds))
    state = learner._from_checkpoint(stored.states[supply.stored_name], first)
    if SECONDS not in job.point.metrics:
        state.pop(TIME_SO_FAR, None)

    iteration = range(stored.iteration, stored.iteration + 1)
    gains = _stored_values(supply._replace(seeds=supply.job.seeds), ["gain"], iteration)["gain"]
    has_same_gains = np.array_equal(gains.ravel(), state["gain"].ravel(), equal_nan=True)
    if first.keys() - state.keys() or not has_same_gains:
        raise ValueError("its checkpoint does not belong to its rows")
    return Snapshot(stored.iteration, {supply.method: state}, stored.x, stored.totals)


def _of_seeds(
    seeds: list[int], parts: Sequence[tuple[Snapshot, Supply]], first: State
) -> Snapshot | None:
    """Return one method's snapshot of those seeds, from the snapshots of its supplies.

    That is None if the method keeps an array that has no axis of seeds, or whose form depends on
    the seeds of its job. `first` is its state before any data.
    """
    if parts[0][1].job.seeds == seeds and len(parts) == 1:
        return parts[0][0]
    forms = set()
    for snapshot, supply in parts:
        state = snapshot.states[supply.method]
        if any(array.shape[:1] != (len(supply.job.seeds),) for array in state.values()):
            return None
        if any(state[key].ndim != array.ndim for key, array in first.items()):
            return None
        forms.add(frozenset((key, array.shape[1:], array.dtype) for key, array in state.items()))
    if len(forms) > 1:
        return None
    taken = [
        snapshot.of_seeds(np.searchsorted(supply.job.seeds, supply.seeds))
        for snapshot, supply in parts
    ]
    order = np.argsort(np.concatenate([supply.seeds for _, supply in parts]))
    return Snapshot.joined(taken).of_seeds(order)


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    """Report any failure in this block as damage to the stored job in that folder."""
    try:
        yield
    except InputError as error:
        raise DamagedSupplyError(str(error), folder) from None
    except (OSError, ValueError, LookupError) as error:
        raise DamagedSupplyError(f"{folder} is damaged ({error})", folder) from None
