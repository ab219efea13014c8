"""Stable plants of first or second order with a delay, logged under a staircase of levels.

The input passes a static curve, whose slope is the gain at that level. Nothing here uses the
package's own equations.
"""

from dataclasses import dataclass, replace

import numpy as np

TOP = 10.0  # of the input, whose limits are 0 and this
SETTLED = 0.02  # of a step
STEPS = ((3.0, 7.0), (2.0, 3.5), (8.0, 6.5))  # from one level of the input to another

# Each breaks an assumption of the model that finds the curve.
FLAWS = ("ringing", "tank", "dead zone", "backlash", "coarse sensor", "short levels", "cold start")


@dataclass(frozen=True)
class Plant:
    lags: tuple[float, ...]  # time constants in steps, the longest first
    delay: int  # steps
    gain: float  # the mean slope of the curve
    ratio: float  # of the slope at the top over that at zero
    is_at_output: bool = False  # whether the curve bends the output, and not the input
    flaw: str = ""

    def curve(self, u):
        """Its slope changes by the same factor with each unit of the input."""
        rate = np.log(self.ratio) / TOP
        u = np.maximum(u, 1.5) if self.flaw == "dead zone" else u
        return self.gain * (TOP * np.expm1(rate * u) / np.expm1(rate * TOP) if rate else u)

    def slope(self, u):
        return (self.curve(u + 1e-4) - self.curve(u - 1e-4)) / 2e-4

    def run(self, control, steps, level, pushes=None):
        """The output under u = control(step, output), from rest at that level."""
        before, after = (float, self.curve) if self.is_at_output else (self.curve, float)
        states, line, outputs = [before(level)] * len(self.lags), [level] * self.delay, []
        play = 0.05 if self.flaw == "backlash" else 0.0
        for step in range(steps):
            outputs.append(after(states[-1]))
            line.append(min(max(control(step, outputs[-1]), 0.0), TOP))
            u = line.pop(0)
            level = min(max(level, u - play), u + play)
            drive = before(level)
            if self.flaw == "ringing":  # Feedback around both lags damps them to 0.5 or so.
                drive += 3 * (drive - states[-1])
            for index, lag in enumerate(self.lags):
                if self.flaw == "tank":  # The time constant rises and falls with the gain.
                    lag *= self.slope(level) / self.gain
                pole = np.exp(-1 / lag)
                drive = states[index] = pole * states[index] + (1 - pole) * drive
            states[-1] += 0 if pushes is None else pushes[step]
        return np.array(outputs)

    def log(self, rng):
        """The output and the input, under 6 to 20 levels: up, or up and down."""
        count = rng.integers(6, 21)
        levels = np.linspace(0, TOP, count)
        if rng.random() < 0.5:
            up = np.linspace(0, TOP, count // 2 + 1)
            levels = np.append(up, up[-2::-1])[:count]
        hold = int(rng.uniform(4, 25) * (sum(self.lags) + self.delay))
        if self.flaw == "short levels":
            hold = int(2.5 * (sum(self.lags) + self.delay))
        start = 0.0
        if self.flaw == "cold start":  # The log begins at its first step.
            levels = levels[1:]
        u = levels.round(2).repeat(min(max(hold, 30), 400))
        size = TOP * np.exp(rng.uniform(np.log(3e-4), np.log(5e-3)))
        is_of_sensor = rng.random() < 0.6
        scale = 1 if self.is_at_output else self.gain
        pushes = (0.05 if is_of_sensor else 0.5) * size * scale * rng.normal(size=len(u))
        y = self.run(lambda step, _: u[step], len(u), start, pushes)
        y = y + is_of_sensor * size * self.gain * rng.normal(size=len(u))
        if self.flaw == "coarse sensor":  # It has 128 counts.
            y = (y / (TOP * self.gain) * 128).round() * TOP * self.gain / 128
        return y.round(4), u

    def settling(self, make_control):
        """The longest time that any of the `STEPS` takes to settle; infinite if one never does."""
        steps, times = int(200 * (sum(self.lags) + self.delay)), []
        band = 0.1 if self.flaw == "backlash" else SETTLED  # An integrator hunts across the play.
        for first, last in STEPS:
            start, goal = self.curve(first), self.curve(last)
            errors = np.abs(self.run(make_control(start, first, goal), steps, first) - goal)
            time = 1 + np.flatnonzero(errors > band * abs(goal - start))[-1]
            times.append(time if time < 0.8 * steps else np.inf)
        return max(times)

    def settling_of_servo(self, servo):
        def make_control(start, level, goal):
            servo.reset([start], [level])
            return lambda _, y: servo.step([y], [goal])[0]

        return self.settling(make_control)

    def settling_of_simc(self):
        """Of a PI loop by Skogestad's rules, for the mean or the largest gain: the faster one."""
        largest = max(self.slope(0.0), self.slope(TOP))
        return min(self._settling_of_pi(gain) for gain in (self.gain, largest))

    def _settling_of_pi(self, plant_gain):
        second = sum(self.lags[1:])  # The half rule shares it between the lag and the delay.
        lag, dead_time = self.lags[0] + second / 2, self.delay + 0.5 + second / 2
        gain = lag / (2 * dead_time * plant_gain)
        integral_time = min(lag, 8 * dead_time)

        def make_control(start, level, goal):
            total = level

            def control(_, y):  # The integral follows the clipped input, so it does not wind up.
                nonlocal total
                u = min(max(total + gain * (goal - y), 0), TOP)
                total += (u - total) / integral_time
                return u

            return control

        return self.settling(make_control)


def random_plant(seed, flaw=""):
    """A plant, its output and its input. Those of odd seeds have a gain that varies."""
    rng = np.random.default_rng([seed, 1])
    lag = np.exp(rng.uniform(np.log(2), np.log(25)))
    lags = (lag, lag * rng.uniform(0.1, 1))
    order = rng.integers(1, 3)
    ratio = rng.uniform(1.3, 3) ** rng.choice([-1, 1]) if seed % 2 else 1.0
    gain = np.exp(rng.uniform(np.log(0.3), np.log(5)))
    plant = Plant(lags[:order], int(rng.integers(1, 7)), gain, ratio, rng.random() < 0.25, flaw)
    if flaw in ("ringing", "tank", "dead zone"):
        plant = replace(plant, is_at_output=False)
    if flaw == "ringing":
        plant = replace(plant, lags=(2 * lag, 2 * lag))
    return plant, *plant.log(rng)
