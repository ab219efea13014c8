"""Sums over recorded rollouts, a piece at a time, by BLAS."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.batch import RolloutCosts, Sums, total
from mnlqr_cli.support.process.machine import in_threads

DIVERGED_NORM = 1e30  # beyond it, sums of fourth powers are about to overflow


class Outcome(NamedTuple):
    """Which seeds have diverged in a batch, and the states at which its rollouts ended."""

    diverged: Array  # (S,)
    end: Array | None  # (S, M, ·): from where the next batch goes on, if it does


class Piece(NamedTuple):
    """t steps of r rollouts of s seeds."""

    seeds: slice
    rollouts: slice
    first_step: int
    z: Array  # (s, r, t + 1, d), as measured. The last input is not drawn yet, and is zero
    end: Array | None  # (s, r, ·), if the rollouts end here: all that is needed to go on
    true_x: Array  # (s, r, t, n)
    U: Array | None = None  # (s, r, m, n)
    before: Array | float = np.nan  # (s, r, d): z a step before the first, if there was one

    @property
    def batch(self) -> ArrayBatch:
        """The piece's transitions, as the learner sees them."""
        n = self.true_x.shape[-1]
        return ArrayBatch(_in_rows(self.z[:, :, :-1]), _in_rows(self.z[:, :, 1:, :n]))

    @property
    def linked_batch(self) -> ArrayBatch:
        """The same transitions, each with the z of the step before."""
        before = np.empty_like(self.z[:, :, :-1])
        before[:, :, 0] = self.before
        before[:, :, 1:] = self.z[:, :, :-2]
        return replace(self.batch, before=_in_rows(before))

    def true_squares(self) -> Array:
        """Return Σ zzᵀ of the true states."""
        u = self.z[:, :, :-1, self.true_x.shape[-1] :]
        z = np.concatenate([_in_rows(self.true_x).mT, _in_rows(u).mT], axis=1)
        return z @ z.mT

    def rollout_costs(self, H: Array) -> RolloutCosts:
        """Return the piece's sums for a policy gradient, under the cost zᵀHz."""
        assert self.U is not None
        z, n = self.z[:, :, :-1].swapaxes(1, 2), self.U.shape[-1]  # (s, t, r, d)
        J = np.stack([(own @ H * own).sum(axis=(0, 2)) for own in z])
        x = np.ascontiguousarray(_in_rows(self.z[:, :, :-1, :n]))
        weighted = [np.tensordot(cost, U.copy(), 1) for cost, U in zip(J, self.U, strict=True)]
        return RolloutCosts(np.stack(weighted), x.mT @ x)


Group = Callable[[], Iterator[Piece]]  # gives all pieces of some seeds, in order
Question = Callable[[Piece], Sums]


def summed(
    groups: list[Group], question: Question, keeps_ends: bool, threads: int = 1
) -> tuple[Sums, Outcome]:
    """Return `question` summed over all pieces, and the outcome. The threads share the groups."""

    def of_group(number: int) -> Sums:
        """Return the sums over one group of rollouts, with their last rows if those are kept."""
        ends: list[Array] = []

        def answer(piece: Piece) -> Sums:
            n = piece.true_x.shape[-1]
            reach = np.zeros(len(piece.z))
            if piece.end is not None:
                reach = (piece.end[..., :n] ** 2).sum(axis=(1, 2))
                ends.extend([piece.end] * keeps_ends)
            return reach, *question(piece)

        with np.errstate(all="ignore"):
            sums = total(map(answer, groups[number]()))
        return (*sums, np.concatenate(ends, axis=1)) if keeps_ends else sums

    parts = in_threads(of_group, len(groups), threads)
    reach, *sums = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    end = sums.pop() if keeps_ends else None
    return tuple(sums), Outcome(~(reach < DIVERGED_NORM**2), end)


def _in_rows(values: Array) -> Array:
    """Return (s, r, t, ·) as (s, rt, ·).

    The rows come in the order of the memory, which saves a slow copy.
    """
    if values.strides[1] < values.strides[2]:
        values = values.swapaxes(1, 2)
    return values.reshape(len(values), -1, values.shape[-1])
