"""What makes the data: by default the system itself. docs/simulators.md shows how to change it."""

from dataclasses import dataclass

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, times_columns
from mnlqr_cli.core.data.streams import Random
from mnlqr_cli.core.systems.system import System


@dataclass(frozen=True)
class Simulator:
    """A plant with its sensor, which makes a run's data. By default the plant is the system itself.

    A subclass overrides `start`, `step` or `measure`. Its own dataclass fields are its options.
    Each array has a row for each of R rollouts. There are n states and m inputs.

    Three rules keep a seed's results reproducible. No row may depend on another. All that changes
    lives in the state. All random numbers come from `random`, and are drawn for all rows.

    Attributes
    ----------
    system : System
        The linear model by which gains are scored.

    Examples
    --------
    >>> import mnlqr_cli as mnlqr
    >>> class Saturating(mnlqr.Simulator):
    ...     def step(self, state, u, random):
    ...         return super().step(state, u.clip(-1, 1), random)
    >>> len(mnlqr.run("iterations=2", simulator=Saturating))
    3
    """

    system: System

    def start(self, x: Array, random: Random) -> Array:
        """Return each rollout's first state. By default that is x.

        Parameters
        ----------
        x : ndarray, (R, n)
            The first states that the data mode has drawn.
        random : Random
            The source of random numbers.

        Returns
        -------
        ndarray, (R, n or more)
            The true x, and then any entries of your own, such as a delayed input or a clock.
        """
        return x

    def step(self, state: Array, u: Array, random: Random) -> Array:
        """Return each rollout's next state. By default x follows the system, and the rest stays.

        Parameters
        ----------
        state : ndarray, (R, n or more)
            The present states.
        u : ndarray, (R, m)
            The commanded inputs.
        random : Random
            The source of random numbers.

        Returns
        -------
        ndarray
            The next states, in the shape of `state`.
        """
        system = self.system
        n = self.system.n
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
        """Return what the learner and the feedback see. By default: x plus the sensor's noise.

        Parameters
        ----------
        state : ndarray, (R, n or more)
            The present states.
        random : Random
            The sensor's own source of random numbers.

        Returns
        -------
        ndarray, (R, n)
            The measurements.
        """
        x = state[:, : self.system.n]
        deviations = self.system.sensor_std
        return x if deviations is None else x + deviations * random.normal(len(deviations))


def _white(system: System, random: Random, size: int) -> Array:
    """Return independent samples of variance 1."""
    is_heavy = system.noise == "student"
    return random.student(size, system.degrees) if is_heavy else random.normal(size)
