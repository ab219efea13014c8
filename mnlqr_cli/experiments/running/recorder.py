"""Scoring a job's gains and writing its rows, many iterations at a time."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.scores.gains import score_gains
from mnlqr_cli.core.systems.system import System
from mnlqr_cli.errors import MnlqrError
from mnlqr_cli.experiments.learning.metrics import Metric
from mnlqr_cli.experiments.store.checkpoint import Snapshot
from mnlqr_cli.experiments.store.metrics import PartWriter
from mnlqr_cli.experiments.store.plan import Job
from mnlqr_cli.experiments.store.rows import SCORE_COLUMNS, columns_of
from mnlqr_cli.support.process.machine import in_threads

SCORED_FLOATS = 150_000  # of operators at once: this bounds both memory and unsaved work
LEAST_ROWS = 16  # so that the gains of a large system are scored once while they are held
MOST_HELD = 1000  # iterations. A job with few seeds writes its rows after so many at the latest

Row = dict[str, list[Array]]  # of one iteration: by column, each method's values for all seeds


class Recorder:
    """Holds the rows of a job, and scores and writes them in batches."""

    def __init__(
        self,
        folder: Path,
        job: Job,
        system: System,
        threads: int,
        metrics: Mapping[str, Mapping[str, Metric]],
    ) -> None:
        """Begin with no rows. `metrics` has each method's further columns."""
        self._threads = threads
        self._metrics = metrics
        self._folder = folder
        self._job = job
        self._system = system
        self._optimum = job.point.solution()
        self._rows_at_once = max(1, SCORED_FLOATS // system.operator.size)
        self._rows_per_iteration = len(job.seeds) * len(job.point.methods)
        self._pending: list[tuple[int, Row]] = []
        self._writer: PartWriter | None = None
        self._first = self._last = -1

    @property
    def is_full(self) -> bool:
        """Whether enough rows are held to write them."""
        rows = len(self._pending) * self._rows_per_iteration
        return rows >= max(self._rows_at_once, LEAST_ROWS) or len(self._pending) >= MOST_HELD

    def row(self, snapshot: Snapshot) -> Row:
        """Return the values of a snapshot that are stored, by column."""
        states = snapshot.states
        absent = np.full(len(self._job.seeds), np.nan)
        values = {key: [state[key] for state in states.values()] for key in ("gain", "status")}
        if snapshot.totals is not None:  # An observer has paid nothing.
            for key, total in zip(self._job.point.settings.totals, snapshot.totals.T, strict=True):
                values[key] = [total] + [absent] * (len(states) - 1)
        for index, (method, state) in enumerate(states.items()):
            for key, metric in self._metrics[method].items():
                with np.errstate(all="ignore"):
                    numbers = metric(state)
                if np.shape(numbers) != absent.shape:
                    raise MnlqrError(f"{method}'s metric {key} must be one number for each seed")
                values.setdefault(key, [absent] * len(states))[index] = numbers.astype(float)
        return values

    def add(self, iteration: int, row: Row) -> None:
        """Hold the row of an iteration until the next `write`."""
        self._pending.append((iteration, row))

    def write(self) -> None:
        """Score the pending iterations and add them to the open file."""
        if not self._pending:
            return
        iterations, rows = zip(*self._pending, strict=True)
        values = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        gains = values["gain"] = values["gain"].astype(float, copy=False)
        scores = self._scores(gains.reshape(-1, *gains.shape[-2:]))
        values |= dict(zip(SCORE_COLUMNS, scores, strict=True))
        if self._writer is None:
            self._writer = PartWriter(self._folder)
            self._first = iterations[0]
        self._writer.write(columns_of(self._job, iterations, values))
        self._pending = []
        self._last = iterations[-1]

    def publish(self) -> None:
        """Make all rows so far a finished file."""
        self.write()
        if self._writer is not None:
            self._writer.publish(self._first, self._last)
            self._writer = None

    def discard(self) -> None:
        """Drop the rows that are held, and the file that is not yet published."""
        if self._writer is not None:
            self._writer.discard()
        self._pending = []
        self._writer = None

    def _scores(self, gains: Array) -> Array:
        """Return the scores of the gains on the true system.

        A gain that was held from one iteration to the next is scored once.
        """
        stride = self._rows_per_iteration
        rows = np.arange(len(gains))
        is_new = np.ones(len(gains), dtype=bool)
        is_new[stride:] = (gains[stride:] != gains[:-stride]).any(axis=(1, 2))
        scores = np.empty((3, len(gains)))
        new = rows[is_new]

        def score(number: int) -> None:
            chunk = new[number * self._rows_at_once :][: self._rows_at_once]
            scores[:, chunk] = score_gains(self._system, self._optimum, gains[chunk])

        in_threads(score, -(-len(new) // self._rows_at_once), self._threads)
        source = np.maximum.accumulate(np.where(is_new, rows, 0).reshape(-1, stride))
        return scores[:, source.ravel()]
