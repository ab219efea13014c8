"""The classical gain and delay margins of a loop, broken at one input at a time.

Let T be the closed loop's transfer function from a signal that is added to one input, to what the
controller commands of that input. If the input is multiplied by f, the loop reaches the limit of
stability where (f − 1) T = 1 on the unit circle. A gain is a real f, and a delay has |f| = 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.lyapunov.policy import augment
from mnlqr_cli.core.systems.plants import Plants

FREQUENCIES = 4000  # between which crossings are looked for
BISECTIONS = 30  # of each crossing


class Margins(NamedTuple):
    """A loop's classical margins at each input, while the loops of the other inputs stay closed.

    Attributes
    ----------
    gain_low, gain_high : ndarray, (m,)
        The loop stays stable if that input is multiplied by a factor between these two.
    delay : ndarray, (m,)
        The further delay of that input, in steps, up to which the loop stays stable.
    """

    gain_low: Array
    gain_high: Array
    delay: Array


def loop_margins(plant: Plants, K: Array, inputs: int) -> Margins | None:
    """Return one plant's margins at its first `inputs` inputs, or None if it is unstable."""
    import scipy.linalg

    mean = plant.mean[0, 0]
    C = K[0, 0, :inputs]
    A = mean @ augment(K[0, 0])
    B = mean[:, plant.N : plant.N + inputs]
    if not spectral_radius(A) < 1:
        return None
    A, (units, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    triangle, basis = scipy.linalg.schur(A, output="complex")
    B = basis.conj().T @ (B / units[:, None])
    C = (C * units) @ basis

    # A sharp resonance lies at the angle of its pole, so those join the grid.
    angles = np.abs(np.angle(np.diag(triangle)))
    grids = np.geomspace(1e-7, 1, FREQUENCIES // 2), np.linspace(0, np.pi, FREQUENCIES // 2)
    grid = np.unique(np.concatenate([*grids, angles]))
    each = [_Loop(triangle, b, c).margins(grid) for b, c in zip(B.T, C, strict=True)]
    return Margins(*np.transpose(each))


class _Loop(NamedTuple):
    """The closed loop from one input to itself, in triangular form."""

    A: Array  # upper triangular
    b: Array
    c: Array

    def T(self, frequencies: Array) -> Array:
        """Return the transfer function at those frequencies, in radians per step."""
        states = np.zeros((len(self.A), len(frequencies)), complex)
        z = np.exp(1j * frequencies)
        for row in reversed(range(len(self.A))):
            states[row] = (self.b[row] + self.A[row] @ states) / (z - self.A[row, row])
        return np.asarray(self.c @ states)

    def margins(self, grid: Array) -> tuple[float, float, float]:
        """Return the lowest and the highest gain factor, and the delay margin in steps."""
        real_at = np.append(self._where(lambda T: T.imag > 0, grid[1:-1]), [0, np.pi])
        factors = 1 + 1 / self.T(real_at).real
        low = factors[factors < 1].max(initial=0.0)
        high = factors[factors > 1].min(initial=np.inf)

        crossovers = self._where(lambda T: T.real > -0.5, grid)  # |1 + 1/T| = 1
        lags = -np.angle(1 + 1 / self.T(crossovers)) % (2 * np.pi)
        return low, high, (lags / crossovers).min(initial=np.inf)

    def _where(self, test: Callable[[Array], Array], grid: Array) -> Array:
        """Return the frequencies at which a test on T changes its answer."""
        answers = test(self.T(grid))
        before = np.flatnonzero(answers[:-1] != answers[1:])
        low = grid[before]
        high = grid[before + 1]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_before = test(self.T(middle)) == answers[before]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return np.asarray(high)
