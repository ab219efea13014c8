"""A controller with a memory of its own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.systems.matrices import matrix
from mnlqr_cli.errors import MnlqrError


@dataclass(eq=False)
class Controller:
    """c₊ = Ac + Bx and u = Cc + Dx, with x and u measured from the operating point."""

    A: Array  # (k, k)
    B: Array  # (k, n)
    C: Array  # (m, k)
    D: Array  # (m, n)
    stability_shown: bool = False
    dt: float | None = None  # the sampling time, if it is known
    c: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.reset()

    @classmethod
    def static(cls, K: Array) -> "Controller":
        m, n = K.shape[-2:]
        return cls(np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), K)

    @property
    def order(self) -> int:
        return len(self.A)

    def reset(self) -> None:
        """Forget the past, as at rest at the operating point."""
        self.c = np.zeros(self.order)

    def step(self, x: ArrayLike) -> Array:
        """The input for this measurement. Call it once in each sampling period."""
        measured = matrix(x, "x", 1, self.D.shape[1])[0]
        u = self.C @ self.c + self.D @ measured
        self.c = self.A @ self.c + self.B @ measured
        return np.asarray(u)

    def to_control(self) -> Any:
        """A python-control `StateSpace` from x to u. Close the loop with `sign=+1`."""
        try:
            import control
        except ImportError:
            raise MnlqrError("this needs python-control: pip install control") from None
        return control.ss(self.A, self.B, self.C, self.D, dt=self.dt or True)
