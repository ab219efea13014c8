"""The servo in a loop with the fitted model and the sampled plants, without their noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mnlqr_cli.core.algebra.linalg import Array, apply, spectral_radius
from mnlqr_cli.core.estimation.plausible import PlausiblePlants
from mnlqr_cli.rigs.servo import Servo, ServoGains, ServoState, advanced, started

LEAST_STEPS, MOST_STEPS = 20, 20_000  # of a response
SETTLED = 0.02  # of a signal's largest distance from where it ends
SPAN = 1.5  # times the steps that it takes to settle
BLOWN_UP = 100.0  # times a signal's deviation in the log
STABLE_DRAWN, FAILING_DRAWN = 100, 20  # plants, at most
HEADROOM = 0.5  # of the way to a limit: a step of the setpoint, or a load, asks for no more
ROUNDING_STEPS = 2000  # in which single precision is compared with double
PUSH = 0.1  # of an input's deviation in the log: the disturbance meanwhile
LOG_RANGE = 6.0  # deviations, three to each side: the range of an input that has no limits
SLIGHT_MOVE = 0.1  # of the largest move: a signal that moves less does not lengthen the response


class Responses(NamedTuple):
    """x and u in the log's units. The event comes at step 0."""

    setpoint: Array  # (p,)
    best: Array  # (T, n + m)
    stable: Array  # (T, ·, n + m): on plants that pass the check
    failing: Array  # (T, ·, n + m): on those that do not


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A servo with the sampled plants, on which its responses are simulated."""

    servo: Servo
    plausible: list[PlausiblePlants]  # those of the check
    is_stable: Array  # for each of them
    sizes: Array  # (n + m,): the signals' deviations in the log

    def responses(self) -> Responses:
        """Return the responses to a step of the setpoint, or with no tracked state to a pulse."""
        if not self.servo.track:
            return self._pulse()
        return self._responses(self._step(), self._no_pushes())

    def load_responses(self) -> Responses:
        """Return the responses to the constant `load` on the first input."""
        pushes = self._no_pushes()
        pushes[:, 0] = self.load[0]
        return self._responses(self.servo.gains.x0[self.servo.track], pushes)

    @property
    def load(self) -> Array:
        """A load for each input, (m,).

        It is about the input's deviation in the log, and the limits can cancel it.
        """
        gains = self.servo.gains
        load = -_move(gains.u0, gains.low, gains.high, self.sizes[len(gains.x0) :])
        return np.array([float(f"{each:.1g}") for each in load])

    def pulse_band(self) -> Array:
        """Return x after a pulse, (3, T, n): its 5% quantile, best fit and 95% quantile."""
        found = self._pulse()
        x0 = self.servo.gains.x0
        low, high = np.quantile(np.hstack([found.stable, found.failing]), [0.05, 0.95], axis=1)
        return np.array([low, found.best, high])[..., : len(x0)] - x0

    def rounding_error(self) -> float:
        """Return the most that single precision changes an input, as a share of its range.

        The loop follows a step of the setpoint, under random pushes on the inputs.
        """
        gains = self.servo.gains
        n = len(self.servo.gains.x0)
        pushes = np.random.default_rng(0).normal(size=(ROUNDING_STEPS, len(gains.u0)))
        pushes *= PUSH * self.sizes[n:]
        double, single = (
            self._paths(self.plausible[0].best_fit, self._step(), pushes, precision)[:, 0, n:]
            for precision in (np.float64, np.float32)
        )
        ranges = gains.high - gains.low
        ranges = np.where(np.isfinite(ranges), ranges, LOG_RANGE * self.sizes[n:])
        return float(np.nan_to_num(np.abs(single - double) / ranges, nan=np.inf).max())

    def is_stable_with(self, held: Array) -> bool:
        """Return whether the best fit's loop is stable with the inputs `held` (m,) at a limit.

        That loop is linear, so one step from each unit vector gives its matrix.
        """
        gains = self.servo.gains
        track = self.servo.track
        plant = self.plausible[0].best_fit.plants
        room = np.where(held, 0, np.inf)
        gains = gains._replace(x0=0 * gains.x0, u0=0 * gains.u0, low=-room, high=room)

        ends = np.cumsum([plant.N, len(gains.A), len(track), len(gains.u0)])
        s, c, g, w = np.split(np.eye(ends[-1]), ends[:-1], axis=1)
        state = ServoState(c, 0 * g, 0 * g, g, w, 0 * w)
        state = advanced(gains, track, state, s[:, : plant.n], 0 * g)
        s = np.hstack([s, state.u]) @ plant.mean[0, 0].T
        return bool(spectral_radius(np.hstack([s, state.c, state.g, state.w])) < 1)

    def among(self, are_wanted: Array, most: int) -> Iterator[PlausiblePlants]:
        """Yield up to `most` of the wanted plants, evenly spaced, in a group for each structure."""
        chosen = np.flatnonzero(are_wanted)
        chosen = chosen[:: max(1, -(-len(chosen) // most))]
        for plants in self.plausible:
            if len(own := chosen[(chosen >= 0) & (chosen < len(plants))]):
                yield plants[own]
            chosen = chosen - len(plants)

    def _step(self) -> Array:
        """Return a setpoint about one deviation of the log away.

        All tracked states share the room.
        """
        track, (low, high) = self.servo.track, self.servo.setpoint_range
        start = self.servo.gains.x0[track]
        count = max(len(track), 1)
        return start + _move(start, low, high, count * self.sizes[track]) / count

    def _no_pushes(self) -> Array:
        return np.zeros((MOST_STEPS, len(self.servo.gains.u0)))

    def _pulse(self) -> Responses:
        gains = self.servo.gains
        pushes = self._no_pushes()
        pushes[0] = self.sizes[len(gains.x0) :]
        return self._responses(gains.x0[self.servo.track], pushes)

    def _responses(self, setpoint: Array, pushes: Array) -> Responses:
        """Return the paths on the best fit and on sampled plants, for a setpoint and pushes."""
        best = self._until_settled(setpoint, pushes)

        def on_some(are_wanted: Array, most: int) -> Array:
            groups = self.among(are_wanted, most)
            paths = [self._paths(some, setpoint, pushes[: len(best)]) for some in groups]
            return np.hstack([best[:, None][:, :0], *paths])

        stable = on_some(self.is_stable, STABLE_DRAWN)
        return Responses(setpoint, best, stable, on_some(~self.is_stable, FAILING_DRAWN))

    def _until_settled(self, setpoint: Array, pushes: Array) -> Array:
        """Return the best fit's path, for as long as there is something to see."""
        plant = self.plausible[0].best_fit
        steps = LEAST_STEPS + 4 * plant.estimate.plants.N  # A delay must pass first.
        while True:
            path = self._paths(plant, setpoint, pushes[:steps])[:, 0]
            has_blown_up = (np.abs(path - path[0]) > BLOWN_UP * self.sizes).any(axis=1)
            if has_blown_up[-1]:
                return path[: max(LEAST_STEPS, int(has_blown_up.argmax()))]

            distances = np.abs(path - path[-1]) / self.sizes
            largest = distances.max(axis=0).clip(min=SLIGHT_MOVE * distances.max())
            moving = np.flatnonzero((distances > SETTLED * largest).any(axis=1))
            span = max(LEAST_STEPS, int(SPAN * moving.max(initial=0)))
            if 2 * span <= steps or steps >= MOST_STEPS:
                return path[:span]
            steps *= 2

    def _paths(
        self, plausible: PlausiblePlants, setpoint: Array, pushes: Array, precision: type = float
    ) -> Array:
        """Return x and u, (T, D, n + m), from rest and with `pushes` (T, m) added to the inputs."""
        plants = plausible.plants
        track = self.servo.track
        x0, u0 = self.servo.gains.x0, self.servo.gains.u0
        s = np.zeros((len(plausible), plants.N))
        paths = []
        with np.errstate(all="ignore"):
            gains = ServoGains(*(each.astype(precision) for each in self.servo.gains))
            state = started(gains, track, gains.x0, gains.u0)
            for push in pushes:
                x = x0 + s[:, : plants.n] * plausible.sensor_scales
                state = advanced(
                    gains, track, state, x.astype(precision), setpoint.astype(precision)
                )
                paths.append(np.hstack([x, state.u]))
                v = np.hstack([s, plausible.acting(state.u - u0 + push)])
                s = np.hstack([apply(plants.F[0], v), v @ plants.M.T]).clip(-1e100, 1e100)
        return np.array(paths)


def _move(start: Array, low: Array, high: Array, size: Array) -> Array:
    """Return a change of up to `size` that stays within the limits.

    It is upwards, unless there is more room below.
    """
    is_up = high - start >= np.minimum(start - low, size / HEADROOM)
    size = np.minimum(size, HEADROOM * np.where(is_up, high - start, start - low))
    return np.where(is_up, size, -size)
