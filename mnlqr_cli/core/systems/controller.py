"""A controller with a memory of its own."""

from __future__ import annotations  # It keeps the signatures short in `help`.

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.systems.matrices import matrix
from mnlqr_cli.errors import MnlqrError


@dataclass(eq=False)
class Controller:
    """A linear controller with a memory c: u = Cc + Dx, and then c₊ = Ac + Bx.

    `Fit.controller` is one. x and u are measured from the operating point. There are n states and
    m inputs, and c has k entries. With k = 0, it is the static gain u = Dx.

    Attributes
    ----------
    A : ndarray, (k, k)
        The memory's dynamics.
    B : ndarray, (k, n)
        The measurement's effect on the memory.
    C : ndarray, (m, k)
        The gain on the memory.
    D : ndarray, (m, n)
        The gain on the measurement.
    stability_shown : bool
        Whether the loop is mean-square stable on all plants that the data allow.
    dt : float or None
        The sampling time in seconds, if it is known.
    c : ndarray, (k,)
        The present memory.

    Examples
    --------
    >>> import numpy as np
    >>> import mnlqr_cli as mnlqr
    >>> mnlqr.Controller.static(np.array([[-2.0, -1.0]])).step([0.5, 1.0])
    array([-2.])
    """

    A: Array
    B: Array
    C: Array
    D: Array
    stability_shown: bool = False
    dt: float | None = None
    c: Array = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self.reset()

    @classmethod
    def static(cls, K: Array) -> Controller:
        """Return a controller with no memory.

        Parameters
        ----------
        K : ndarray, (m, n)
            The gain, for u = Kx.
        """
        m, n = K.shape[-2:]
        return cls(np.zeros((0, 0)), np.zeros((0, n)), np.zeros((m, 0)), K)

    @property
    def order(self) -> int:
        """The number of entries of the memory."""
        return len(self.A)

    def reset(self) -> None:
        """Forget the past, as at rest at the operating point."""
        self.c = np.zeros(self.order)

    def step(self, x: ArrayLike) -> Array:
        """Return the input for a measurement, and advance the memory. Call it once in each period.

        Parameters
        ----------
        x : array_like, (n,)
            The measured states, less those of the operating point.

        Returns
        -------
        ndarray, (m,)
            The inputs, less those of the operating point.

        Raises
        ------
        InputError
            If x does not hold n finite numbers.
        """
        measured = matrix(x, "x", 1, self.D.shape[1])[0]
        u = self.C @ self.c + self.D @ measured
        self.c = self.A @ self.c + self.B @ measured
        return np.asarray(u)

    def to_control(self) -> Any:
        """Return a python-control `StateSpace` from x to u. Close its loop with `sign=+1`.

        Raises
        ------
        MnlqrError
            If python-control is not installed.
        """
        try:
            import control
        except ImportError:
            raise MnlqrError("this needs python-control: pip install control") from None
        return control.ss(self.A, self.B, self.C, self.D, dt=self.dt or True)
