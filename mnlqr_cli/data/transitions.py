"""Recorded transitions, as pairs of rows of one table, so that no state is held twice."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mnlqr_cli.data.batch import ArrayBatch
from mnlqr_cli.errors import InputError
from mnlqr_cli.model.linalg import Array

MAX_VALUE = 1e60  # its fourth power must not overflow


@dataclass(frozen=True, eq=False)
class Transitions:
    table: Array  # (rows, d): z
    first: Array  # (N,): the row of each transition's z
    second: Array  # (N,): the row of its x₊
    states: list[str]
    inputs: list[str]
    dropped: dict[str, int] = field(default_factory=dict)  # by cause
    notes: list[str] = field(default_factory=list)  # on how the data were read

    def __len__(self) -> int:
        return len(self.first)

    def batch(self, which: slice | Array, origin: Array) -> ArrayBatch:
        """Some of the transitions, measured from `origin` (d,), as a batch of one seed."""
        n = len(self.states)
        z, x_next = self.table[self.first[which]], self.table[self.second[which], :n]
        return ArrayBatch((z - origin)[None], (x_next - origin[:n])[None])


def complete(table: Array, first: Array, second: Array, n: int) -> Array:
    """Which transitions have all their values. The input of the second row is not needed."""
    known: Any = np.isfinite(table)
    return np.asarray(known.all(axis=1)[first] & known[:, :n].all(axis=1)[second])


def from_arrays(x: Any, u: Any, x_next: Any = None) -> Transitions:
    """Rows of x, u and x₊; or, without x₊, one trajectory. NaN marks a missing value."""
    x, u = as_rows(x, "x"), as_rows(u, "u")
    if x_next is None:
        x, x_next, u = x[:-1], x[1:], u[:-1] if len(u) == len(x) else u
    x_next = as_rows(x_next, "x_next")
    if len(u) != len(x) or x_next.shape != x.shape:
        raise InputError(
            f"x, u and x_next need one row per transition, but have the shapes {x.shape}, "
            f"{u.shape} and {x_next.shape}"
        )
    table = np.block([[x, u], [x_next, np.zeros_like(u)]])
    first, (n, m) = np.arange(len(x)), (x.shape[1], u.shape[1])
    kept = complete(table, first, first + len(x), n)
    states, inputs = [f"x{i + 1}" for i in range(n)], [f"u{i + 1}" for i in range(m)]
    dropped = {"missing value": int((~kept).sum())}
    return Transitions(table, first[kept], first[kept] + len(x), states, inputs, dropped)


def as_rows(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
        array = array.astype(float, casting="unsafe" if array.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise InputError(f"{name} must have one row per time step, but has shape {array.shape}")
    if (np.isfinite(array) & (np.abs(array) > MAX_VALUE)).any():
        raise InputError(f"{name} has values beyond the limit of {MAX_VALUE:g}")
    return array[:, None] if array.ndim == 1 else array
