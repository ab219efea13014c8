"""What is kept of one method's rows, as they stream by."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array
from mnlqr_cli.core.scores.gains import score_gain
from mnlqr_cli.experiments.store.plan import Point

SAME_GAIN = 1e-9  # relative: `pi` starts from K0 only up to rounding


class Collector:
    def __init__(self, point: Point, seeds: Array, kept: Array, metrics: Sequence[str]) -> None:
        self._seeds, self._kept, self._names = seeds, kept, metrics
        self._is_online = bool(point.settings.totals)
        system = point.true_system()
        assert system.K0 is not None
        self._K0 = system.K0.ravel()
        scores = score_gain(system, point.solution(), system.K0)
        self.start = {name: float(value) for name, value in scores._asdict().items()}

        self._values: dict[str, Array] = {}
        self._chose_unstable, self._diverged = np.zeros((2, len(seeds)), bool)
        self.has_moved = np.zeros(len(seeds), bool)
        self.unstable = np.zeros(kept[-1] + 1, dtype=np.int32)
        self.gains = np.empty((len(seeds), *system.K0.shape))
        self.statuses: Counter[str] = Counter()

    @property
    def metrics(self) -> dict[str, Array]:
        """(iterations, seeds) of those that the method has. NaN is a failed seed's: infinite."""
        return {
            name: np.where(np.isnan(values), np.inf, values)
            for name, values in self._values.items()
            if not np.isnan(values).all()
        }

    @property
    def ever_unstable(self) -> Array:
        """A seed that an unstable K0 blew up is no fault of the learner."""
        is_to_blame = self.has_moved | (self.start["spectral_radius"] < 1)
        return np.asarray(self._chose_unstable | (self._diverged & is_to_blame))

    def add(self, rows: dict[str, Any], which: Array) -> None:
        iteration, seed = (
            rows["iteration"][which],
            np.searchsorted(self._seeds, rows["seed"][which]),
        )
        is_unstable = ~(rows["spectral_radius"][which] < 1)
        np.add.at(self.unstable, iteration[is_unstable], 1)

        distance = np.abs(rows["gain"][which] - self._K0).max(axis=1)
        is_chosen = distance > SAME_GAIN * (np.abs(self._K0).max() or 1.0)
        is_chosen &= (iteration > 0) | self._is_online
        self.has_moved[seed[is_chosen]] = True
        self._chose_unstable[seed[is_chosen & is_unstable]] = True
        self._diverged[seed[np.isnan(distance)]] = True

        slot = np.searchsorted(self._kept, iteration)
        is_kept = self._kept[slot] == iteration
        which, slot, seed = which[is_kept], slot[is_kept], seed[is_kept]
        for name in self._names:
            if name in rows:
                if name not in self._values:
                    self._values[name] = np.full((len(self._kept), len(self._seeds)), np.nan)
                self._values[name][slot, seed] = rows[name][which]

        is_last = slot == len(self._kept) - 1
        self.gains[seed[is_last]] = rows["gain"][which[is_last]].reshape(-1, *self.gains.shape[1:])
        counts = np.bincount(rows["status"].codes[which[is_last]]).tolist()
        self.statuses.update(dict(zip(rows["status"].names, counts, strict=False)))
