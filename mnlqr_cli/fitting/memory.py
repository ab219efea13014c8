"""What a plant remembers: a delay of each input, and a filter that sums up the rest of the past.

With v = (x, the inputs as they act), the filter is c₊ = F c + G v, and x₊ depends on z = (x, c, u).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mnlqr_cli.fitting.series import Series, recursion
from mnlqr_cli.model.linalg import Array, spectral_radius
from mnlqr_cli.model.plants import Frame

MAX_SETTLING = 5000


@dataclass(frozen=True, eq=False)
class Memory:
    n: int
    delays: tuple[int, ...]  # in steps, for each input
    F: Array  # (k, k)
    G: Array  # (k, n + m)
    C: Array | None = None  # (n, k): Cc predicts x, if the filter is a Kalman filter
    hidden: int = 0  # states of the plant that are not in the log
    warm_up: int = 0  # steps of each trajectory before c can be trusted

    @classmethod
    def of_lags(cls, n: int, delays: tuple[int, ...], lags: int = 0) -> "Memory":
        """c holds the last few v."""
        d = n + len(delays)
        F, G = np.eye(lags * d, k=-d), np.eye(lags * d, d)
        return cls(n, delays, F, G, hidden=lags * n, warm_up=lags)

    @property
    def order(self) -> int:
        return len(self.F)

    @property
    def is_empty(self) -> bool:
        return self.order == 0 and not any(self.delays)

    @property
    def needed(self) -> int:
        """The past that a transition needs to be of use."""
        return max(self.delays) + self.warm_up

    @cached_property
    def settling(self) -> int:
        """Steps after which the filter has forgotten how it started."""
        radius = float(spectral_radius(self.F)) if self.order else 0.0
        return self.needed + min(MAX_SETTLING, int(20 / -np.log(max(radius, 1e-9))) + self.order)

    @cached_property
    def at_rest(self) -> Array:
        """The z of a constant v: (n + k + m, n + m)."""
        identity = np.eye(self.G.shape[1])
        c = np.linalg.solve(np.eye(self.order) - self.F, self.G)
        return np.vstack([identity[: self.n], c, identity[self.n :]])

    def with_inputs(self, steps: int) -> "Memory":
        """With the last few inputs as further states of the filter."""
        k, more = self.order, steps * len(self.delays)
        F, G = np.pad(self.F, (0, more)), np.pad(self.G, ((0, more), (0, 0)))
        F[k:, k:], G[k:, self.n :] = (
            np.eye(more, k=-len(self.delays)),
            np.eye(more, len(self.delays)),
        )
        C = None if self.C is None else np.pad(self.C, ((0, 0), (0, more)))
        return replace(self, F=F, G=G, C=C, warm_up=max(self.warm_up, steps))

    def states(self, series: Series, v: Array) -> Array:
        """c along the series. Each trajectory starts as if its first v had always held."""
        if self.order == 0:
            return np.zeros((len(v), 0))
        starts = series.age == 0
        drive = np.roll(v, 1, axis=0) @ self.G.T
        drive[starts] = v[starts] @ self.at_rest[self.n : self.n + self.order].T
        return recursion(self.F, drive, starts)

    def regressors(self, series: Series) -> Array:
        v = series.signals(self.delays)
        return np.hstack([v[:, : self.n], self.states(series, v), v[:, self.n :]])

    def frame(self, sizes: Array) -> Frame:
        """The whole state is x, c, and each input's last values, newest first. `sizes` are z's."""
        n, k, m = self.n, self.order, len(self.delays)
        whole = np.eye(n + k + sum(self.delays) + m)
        lines, acting, start = [], [], n + k
        for index, delay in enumerate(self.delays):
            line = whole[[index - m, *range(start, start + delay)]]
            lines.append(line[:-1])
            acting.append(line[-1])
            start += delay
        filter_ = self.F @ whole[n : n + k] + self.G @ np.vstack([whole[:n], *acting])
        sizes = np.append(sizes[n : n + k], np.repeat(sizes[n + k :], self.delays))
        return Frame(n, np.vstack([filter_, *lines]), np.vstack([whole[: n + k], *acting]), sizes)
