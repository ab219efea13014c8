"""What makes the data: by default the system itself. docs/simulators.md shows how to change it."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, times_columns
from mnlqr_cli.core.data.streams import Random
from mnlqr_cli.core.systems.system import System


@dataclass(frozen=True)
class Simulator:
    """A plant with its sensor. A subclass's own fields are its options, which its YAML file sets.

    Each array has one row for each rollout, and no row may depend on another. All that changes
    lives in the state, whose first n entries are the true x. All chance comes from `random`.
    """

    system: System

    def start(self, x: Array, random: Random) -> Array:
        """The first state. It may have more entries than x: a delayed input, a clock, a mode."""
        return x

    def step(self, state: Array, u: Array, random: Random) -> Array:
        """The next state: x₊ = (F + Σᵢ vᵢ Nᵢ) z + w, and any further entries as they are."""
        system, n = self.system, self.system.n
        modes, switches = len(system.modes), len(system.switches)
        if system.noise == "ellipsoid":
            v = np.sqrt(modes + 2) * random.ball(modes)
        else:
            v = _white(system, random, modes)
        coins: Array = (random.uniform(switches) < system.probabilities) - system.probabilities

        z = np.vstack([state[:, :n].T, u.T])  # From here on, each rollout is a column.
        x_next, *effects = times_columns(system.terms.reshape(-1, len(z)), z).reshape(-1, n, len(u))
        for noise, effect in zip([*v.T, *coins.T], effects, strict=True):
            x_next += noise * effect
        if system.additive_covariance.any():
            x_next += times_columns(system.additive_root, _white(system, random, n).T)
        return np.vstack([x_next, state[:, n:].T]).T

    def measure(self, state: Array, random: Random) -> Array:
        """What the learner and the feedback see: y = x + e."""
        x, deviations = state[:, : self.system.n], self.system.sensor_std
        return x if deviations is None else x + deviations * random.normal(len(deviations))


def _white(system: System, random: Random, size: int) -> Array:
    """Independent samples of variance 1."""
    is_heavy = system.noise == "student"
    return random.student(size, system.degrees) if is_heavy else random.normal(size)
