"""Where the rows of a point are read from: its files, or memory.

Both give batches. A batch is a dict of arrays, with an entry in each for every row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError
from mnlqr_cli.experiments.store.metrics import Part, float_columns, read_part
from mnlqr_cli.experiments.store.plan import Job, Point

SAME_GAIN = 1e-9  # relative: `pi` starts from K0 only up to rounding
NEVER = np.iinfo(np.int64).max

Files = list[tuple[Job, list[Part]]]


class Firsts:
    """For each seed of one method, the first iteration at which an event happened, or `NEVER`.

    Attributes
    ----------
    seeds
        The seeds, in rising order. The other arrays have an entry for each.
    moved
        The first iteration at which the gain differs from K0.
    chose_unstable
        The first iteration at which the method chose an unstable gain.
    diverged
        The first iteration at which the gain is no longer finite.
    """

    def __init__(self, seeds: Array) -> None:
        self.seeds = seeds
        self.moved = np.full(len(seeds), NEVER)
        self.chose_unstable = np.full(len(seeds), NEVER)
        self.diverged = np.full(len(seeds), NEVER)

    def note(self, batch: Mapping[str, Array], is_own: Array, point: Point) -> None:
        """Take in those rows of the batch that are this method's."""
        K0 = np.ravel(point.system["K0"])
        iteration = batch["iteration"][is_own]
        place = np.searchsorted(self.seeds, batch["seed"][is_own])
        distance = np.abs(batch["gain"][is_own] - K0).max(axis=1)
        is_chosen = distance > SAME_GAIN * (np.abs(K0).max() or 1.0)
        is_chosen &= (iteration > 0) | bool(point.settings.totals)
        is_unstable = ~(batch["spectral_radius"][is_own] < 1)
        for first, happens in (
            (self.moved, is_chosen),
            (self.chose_unstable, is_chosen & is_unstable),
            (self.diverged, np.isnan(distance)),
        ):
            np.minimum.at(first, place[happens], iteration[happens])


@dataclass(frozen=True, eq=False)
class FileRows:
    """The rows in the files of some jobs of one point."""

    files: Files

    @property
    def seeds(self) -> Array:
        return np.concatenate([job.seeds for job, _ in self.files])

    @property
    def last(self) -> int:
        """The last iteration that all seeds have."""
        return min(parts[-1].last for _, parts in self.files)

    def has_column(self, name: str) -> bool:
        """Return whether there is a column of floats with that name."""
        _, parts = self.files[0]
        return name in float_columns(parts[0])

    def nearest(self, iterations: Array) -> Array:
        """Return those of the `iterations` that the files have."""
        return iterations[iterations <= self.last]

    def batches(
        self, metrics: Sequence[str], firsts: dict[str, Firsts]
    ) -> Iterator[dict[str, Any]]:
        """Yield all rows, with those metrics. Afterwards `firsts` has an entry for each method."""
        point = self.files[0][0].point
        firsts |= {method: Firsts(self.seeds) for method in point.methods}
        for job, parts in self.files:
            for batch in _read(job, parts, metrics):
                for method in point.methods:
                    firsts[method].note(batch, batch["method"] == method, point)
                yield batch

    def gain(self, method: str, seed: int, iteration: int) -> Array | None:
        """Return the gain of that row, or None if there is no such row."""
        for job, parts in self.files:
            parts = [p for p in parts if p.first <= iteration <= p.last and seed in job.seeds]
            for batch in _read(job, parts, ()):
                if (gain := _gain_in(batch, method, seed, iteration)) is not None:
                    return gain
        return None


@dataclass(frozen=True, eq=False)
class HeldRows:
    """Some rows of one method, in memory. Its members are those of `FileRows`."""

    method: str
    columns: Mapping[str, Array]
    firsts: Firsts  # of all of the method's rows, also of those that are not here

    @property
    def seeds(self) -> Array:
        return np.unique(self.columns["seed"])

    @property
    def last(self) -> int:
        return int(self.columns["iteration"].max())

    def has_column(self, name: str) -> bool:
        """Return whether the rows have a column of floats with that name."""
        return name in self.columns and self.columns[name].dtype.kind == "f"

    def nearest(self, iterations: Array) -> Array:
        """Return, for each of `iterations` up to the last one held, the next one that is held."""
        held = np.unique(self.columns["iteration"])
        return held[np.searchsorted(held, iterations[iterations <= held[-1]])]

    def batches(
        self, metrics: Sequence[str], firsts: dict[str, Firsts]
    ) -> Iterator[dict[str, Any]]:
        """Yield the rows as one batch of columns, and enter the method's events in `firsts`."""
        firsts[self.method] = self.firsts
        names = ["method", "seed", "iteration", "status", "spectral_radius"]
        names += [name for name in metrics if self.has_column(name)]
        yield {name: self.columns[name] for name in names}

    def gain(self, method: str, seed: int, iteration: int) -> Array | None:
        """Return the gain of one row, or None if there is no such row."""
        return _gain_in(self.columns, method, seed, iteration)


def _read(job: Job, parts: Sequence[Part], metrics: Sequence[str]) -> Iterator[dict[str, Any]]:
    """Yield the batches of a job's files, and refuse rows that belong to another run."""
    for part in parts:
        for batch in read_part(part, len(job.seeds) * len(job.point.methods), metrics):
            is_known = set(batch["method"].names) <= job.point.methods.keys()
            if not (is_known and np.isin(batch["seed"], job.seeds).all()):
                raise InputError(f"{part.path} holds the rows of another run: move it away")
            yield batch | {name: batch[name].decoded() for name in ("method", "status")}


def _gain_in(batch: Mapping[str, Array], method: str, seed: int, iteration: int) -> Array | None:
    is_it = (batch["method"] == method) & (batch["seed"] == seed)
    gains = batch["gain"][is_it & (batch["iteration"] == iteration)]
    return np.array(gains[0]) if len(gains) else None
