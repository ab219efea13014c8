"""A model's structure: a delay of each input, and a filter that sums up the rest of the past.

With v = (x, the inputs as they act), the filter is c₊ = F c + G v. Given the structure, the model
is a regression of x₊ on z = (v, c). An ARX model's c is the last few v. In the innovations form,
the filter is a Kalman filter, and Cc predicts x.
"""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, spectral_radius
from mnlqr_cli.core.estimation.estimate import Layout
from mnlqr_cli.rigs.fitting.least_squares import LeastSquares, least_squares
from mnlqr_cli.rigs.fitting.log.series import Series, recursion

Delays = tuple[int, ...]  # in steps, for each input

MAX_SETTLING = 5000  # steps
STRETCH = 10  # time constants, beyond which the errors of a simulation count as independent
MAX_NOISE_LAGS = 2  # by then, nearly all of such noise has reached a sensor
MAX_NOISE_REGRESSORS = 30  # the work grows with their fourth power; beyond that, c is left out


@dataclass(frozen=True, eq=False)
class Structure:
    """The form of a model of n logged states: the inputs' delays, and a filter with k states."""

    n: int
    delays: Delays
    F: Array  # (k, k)
    G: Array  # (k, n + m)
    C: Array | None = None  # (n, k), in the innovations form
    warm_up: int = 0  # steps of each trajectory before c can be trusted
    is_late: bool = False  # whether each input is read from the row of the state that it produced
    noise_poles: Array | None = None  # (n,), if c follows the inputs alone: x's own coefficients

    @classmethod
    def arx(cls, n: int, delays: Delays, lags: int = 0) -> "Structure":
        """Return the ARX structure, whose memory holds the last `lags` rows."""
        d = n + len(delays)
        return cls(n, delays, np.eye(lags * d, k=-d), np.eye(lags * d, d), warm_up=lags)

    @property
    def order(self) -> int:
        return len(self.F)

    @property
    def hidden(self) -> int:
        """How many of the plant's states are not in the log."""
        return self.warm_up * self.n if self.C is None else self.order - self.n

    @property
    def is_simulated(self) -> bool:
        """Whether it is an output-error model, whose errors need not be white."""
        return self.noise_poles is not None

    @property
    def fixed(self) -> int:
        """How many of the first regressors have a coefficient that is not estimated."""
        return self.n if self.is_simulated else 0

    @property
    def has_memory(self) -> bool:
        return self.order > 0 or any(self.delays)

    @property
    def noise_lags(self) -> int:
        """The number of earlier inputs that the noise may grow with.

        Noise on an input that drives a hidden state shows some steps later.
        """
        return 0 if self.C is None else min(self.hidden, MAX_NOISE_LAGS)

    @property
    def needed(self) -> int:
        """The past that a transition needs to be of use."""
        return max(self.delays) + self.warm_up

    def settling(self, time_constants: float) -> int:
        """Return the steps in which the filter forgets its start, by that many time constants."""
        radius = float(spectral_radius(self.F)) if self.order else 0.0
        return min(MAX_SETTLING, int(np.ceil(time_constants / -np.log(max(radius, 1e-9)))))

    @property
    def at_rest(self) -> Array:
        """The z of a constant v: (n + m + k, n + m)."""
        c = np.linalg.solve(np.eye(self.order) - self.F, self.G)
        return np.vstack([np.eye(self.G.shape[1]), c])

    def regressors(self, series: Series) -> Array:
        """Return z for each row of the series.

        Each trajectory starts as if its first v had always held.
        """
        v = series.acting(self.delays)
        starts = series.age == 0
        if self.order == 0:
            return v
        drive = np.roll(v, 1, axis=0) @ self.G.T
        drive[starts] = v[starts] @ self.at_rest[-self.order :].T
        return np.hstack([v, recursion(self.F, drive, starts)])

    def regression(self, z: Array, x_next: Array, weights: Array | None = None) -> LeastSquares:
        """Return the regression of x₊ on z. An output-error model keeps its noise poles fixed."""
        if self.noise_poles is None:
            return least_squares(z, x_next, weights)
        known = self.noise_poles[:, None] * np.eye(self.n, z.shape[1])
        is_free = np.arange(z.shape[1]) >= self.n
        fitted = least_squares(z * is_free, x_next - z @ known.T, weights)
        return fitted._replace(F=fitted.F + known)

    def squared_scores(self, residuals: Array, z: Array) -> Array:
        """Return Σ ggᵀ for g = vec(rzᵀ).

        That is the covariance of Σ g, and the middle of the sandwich.
        """
        scores = (residuals[:, :, None] * z[:, None, :]).reshape(len(z), -1)
        if self.is_simulated:  # Its errors are correlated, so each stretch's sum counts too.
            stretches = np.arange(0, len(z), self.settling(STRETCH))
            scores = np.vstack([scores, np.add.reduceat(scores, stretches)])
        return np.asarray(scores.T @ scores)

    def noise_regressors(self, series: Series, z: Array) -> Array:
        """Return the signals that the noise may grow with: z, and `noise_lags` earlier inputs."""
        acting = z[:, self.n : self.n + len(self.delays)]
        earlier = [series.earlier(acting, lag + 1) for lag in range(self.noise_lags)]
        v, c = np.split(z, [self.G.shape[1]], axis=1)
        return np.hstack([v, *earlier, c])[:, : self._noise_count]

    def whole_states(self, series: Series, z: Array, rows: Array) -> Array:
        """Return the whole state in those rows: x, c, and the past inputs, newest first."""
        lines = [
            series.history(u, rows, delay + self.noise_lags)[:, 1:]
            for u, delay in zip(series.u.T, self.delays[: series.m], strict=False)
        ]
        return np.hstack([z[rows, : self.n], z[rows, self.G.shape[1] :], *lines])

    def layout(self, m: int) -> Layout:
        """Return how the memory and the regressors follow from the whole state and m inputs.

        Disturbances stay at zero.
        """
        n = self.n
        k = self.order
        lengths = np.add(self.delays[:m], self.noise_lags)
        whole = np.eye(n + k + lengths.sum() + m)
        x = whole[:n]
        c = whole[n : n + k]
        u = whole[-m:]
        stored = np.split(whole[n + k : -m], np.cumsum(lengths)[:-1])
        lines = [np.vstack(pair) for pair in zip(u, stored, strict=True)]  # u(t), u(t − 1), …

        def acted(lag: int) -> Array:
            rows = [line[delay + lag] for line, delay in zip(lines, self.delays, strict=False)]
            return np.pad(rows, ((0, len(self.delays) - m), (0, 0)))

        v = np.vstack([x, acted(0)])
        M = np.vstack([self.F @ c + self.G @ v, *(line[:-1] for line in lines)])
        noise = np.vstack([v, *(acted(lag + 1) for lag in range(self.noise_lags)), c])
        known = 0.0 if self.noise_poles is None else self.noise_poles[:, None] * x
        return Layout(M, np.vstack([v, c]), noise[: self._noise_count], known)

    @property
    def _noise_count(self) -> int:
        count = self.G.shape[1] + self.noise_lags * len(self.delays)
        return count + self.order if count + self.order <= MAX_NOISE_REGRESSORS else count
