"""checkpoint.npz: a job's snapshot, as plain arrays."""

import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.errors import InputError, about, first_line
from mnlqr_cli.experiments.store import FIRST_VERSION, check_version
from mnlqr_cli.methods.base import State
from mnlqr_cli.support.files.atomic import replacing

CHECKPOINT = "checkpoint.npz"

_DAMAGE = ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that changes during a job. A job that goes on from a copy gives the same rows."""

    iteration: int
    states: dict[str, State]  # by method; the first one steers
    x: Array | None = None  # (S, M, ·): where continuous rollouts stand
    totals: Array | None = None  # (S, 2): the cost and the regret of an online run so far

    def of_seeds(self, own: slice | Array) -> "Snapshot":
        """Return the snapshot of the seeds at those places."""
        states = {
            name: {key: value[own] for key, value in state.items()}
            for name, state in self.states.items()
        }
        x, totals = (None if each is None else each[own] for each in (self.x, self.totals))
        return Snapshot(self.iteration, states, x, totals)

    @classmethod
    def joined(cls, parts: Sequence["Snapshot"]) -> "Snapshot":
        """Return one snapshot with the seeds of all parts."""

        def join(arrays: list[Any]) -> Any:
            return None if arrays[0] is None else np.concatenate(arrays)

        states = {
            name: {key: join([part.states[name][key] for part in parts]) for key in state}
            for name, state in parts[0].states.items()
        }
        x, totals = join([part.x for part in parts]), join([part.totals for part in parts])
        return cls(parts[0].iteration, states, x, totals)


def save_checkpoint(folder: Path, snapshot: Snapshot) -> None:
    """Store a snapshot in a job's folder, replacing the last one in a single step."""
    arrays: dict[str, Any] = {"format_version": FIRST_VERSION, "iteration": snapshot.iteration}
    if snapshot.x is not None:
        arrays["x"] = snapshot.x
    if snapshot.totals is not None:
        arrays["totals"] = snapshot.totals
    for method, state in snapshot.states.items():
        arrays |= {f"{method}/{key}": value for key, value in state.items()}
    with replacing(folder / CHECKPOINT) as file:
        np.savez(file, **arrays)


def saved_iteration(folder: Path) -> int | None:
    """Return the iteration of the stored snapshot, or None if none is stored."""
    if not (folder / CHECKPOINT).exists():
        return None
    with _opened(folder) as stored:
        return int(stored["iteration"])


def stored_entries(folder: Path, method: str, keys: Sequence[str]) -> State:
    """Return those entries of a method's stored state, as far as a checkpoint has them."""
    if not (folder / CHECKPOINT).exists():
        return {}
    with _opened(folder) as stored:
        return {key: stored[f"{method}/{key}"] for key in keys if f"{method}/{key}" in stored}


def read_snapshot(folder: Path, methods: Iterable[str]) -> Snapshot:
    """Return the stored snapshot as it is, with the states of those methods."""
    with _opened(folder) as stored:
        arrays = dict(stored)
        states = {
            method: {
                name.removeprefix(f"{method}/"): array
                for name, array in arrays.items()
                if name.startswith(f"{method}/")
            }
            for method in methods
        }
        return Snapshot(int(arrays["iteration"]), states, arrays.get("x"), arrays.get("totals"))


def load_checkpoint(
    folder: Path, first: Snapshot, restored: Callable[[str, State], State]
) -> Snapshot:
    """Return the stored snapshot, which must fit the job's `first` one; or that, if none is stored.

    `restored(method, state)` brings a stored state into the form that the method has today.
    """
    if not (folder / CHECKPOINT).exists():
        return first
    snapshot = read_snapshot(folder, first.states)
    with _named_if_damaged(folder):
        states = {method: restored(method, state) for method, state in snapshot.states.items()}
        for method, state in first.states.items():
            missing = state.keys() - states[method]
            if missing or states[method]["gain"].shape != state["gain"].shape:
                raise InputError(
                    f"it does not fit the state that {method} has now: put the earlier code back, "
                    "or start a new run"
                )
    return replace(snapshot, states=states)


@contextmanager
def _opened(folder: Path) -> Iterator[Mapping[str, Array]]:
    with (
        _named_if_damaged(folder),
        (folder / CHECKPOINT).open("rb") as file,
        np.load(file, allow_pickle=False) as stored,
    ):
        check_version(int(stored["format_version"]))
        yield stored


@contextmanager
def _named_if_damaged(folder: Path) -> Iterator[None]:
    """Report a failure to read in this block as damage to the checkpoint."""
    with about(folder / CHECKPOINT):
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"the file is damaged ({first_line(error)}). Delete it, and `mnlqr resume` "
                "will compute it again"
            ) from None
