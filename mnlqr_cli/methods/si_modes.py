"""System identification with known modes: 𝓔(Z) = Σᵢⱼ Wᵢⱼ Mᵢ Z Mⱼᵀ, and only W is estimated.

As in the paper, M₀ = [A, B] is a mode like the others and W = E[wwᵀ] is full.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, apply, solve_gram
from mnlqr_cli.core.algebra.svec import congruence, entries, svec_size, unsvec
from mnlqr_cli.errors import InputError
from mnlqr_cli.methods.base import State
from mnlqr_cli.methods.si import SystemIdentification

MAX_BASIS_ENTRIES = 50_000_000  # 400 MB
DEPENDENT = 1e-10  # a singular value below this share of the largest shows dependent modes


@dataclass(frozen=True, eq=False)
class KnownModes(SystemIdentification):
    """The method `si_modes`. It is given the modes, and so is not ranked."""

    needs_modes: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.problem.modes is None:
            raise InputError("si_modes needs a system's modes: use si or weighted_si on plain data")
        k, n, d = self.problem.modes.shape
        if svec_size(k) * svec_size(n) * svec_size(d) > MAX_BASIS_ENTRIES:
            raise InputError(f"si_modes cannot take {k - 1} modes at this size: use si")

    @property
    def is_W_determined(self) -> bool:
        """Whether different matrices W always give different operators."""
        basis, to_W = self._basis
        return len(basis) == len(to_W)

    def _doubts_of_run(self, system_name: str, iterations: int, is_observer: bool) -> list[str]:
        if self.is_W_determined:
            return []
        return [
            f"is given the modes of {system_name}, which do not determine W: many W fit any data "
            "equally well. Its gain is the same for all, but its stored W is not the true one."
        ]

    def start(self) -> State:
        return super().start() | {"W": unsvec(np.zeros(len(self._basis[1])))}

    def estimate(self, G: Array, C: Array) -> tuple[Array, State]:
        """Return the Ê of the W that fits best, and that W."""
        basis, to_W = self._basis
        rank, q, p = basis.shape
        flat = basis.reshape(rank, -1)
        normal = (basis.reshape(-1, p) @ G).reshape(len(G), rank, -1) @ flat.T
        side = apply(flat, np.ascontiguousarray(C.mT).reshape(len(C), -1))
        weights = solve_gram(normal, side[..., None])[..., 0]
        return apply(flat.T, weights).reshape(-1, q, p), {"W": unsvec(apply(to_W, weights))}

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """A basis of the operators that the modes allow, and the map from its weights to svec W.

        Modes can be dependent, or zero. W is then the smallest of those that fit.
        """
        M = self.problem.modes
        assert M is not None
        i, j, factor = entries(len(M))
        pairs = (congruence(M[i] + M[j]) - congruence(M[i] - M[j])) * factor[:, None, None] / 4
        flat = pairs.reshape(len(pairs), -1)
        norms = np.linalg.norm(flat, axis=1, keepdims=True)
        norms[norms == 0] = 1
        U, singular, V = np.linalg.svd(flat / norms, full_matrices=False)
        kept = singular >= DEPENDENT * singular[0]
        return V[kept].reshape(-1, *pairs.shape[1:]), U[:, kept] / singular[kept] / norms
