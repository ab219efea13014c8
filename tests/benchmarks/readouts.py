"""fit's servo on random stable plants behind sensors with ripple, averaging or a slow readout"""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import mnlqr_cli
from tests.benchmarks.measure import log_count, report, some

LOGS = log_count(20)  # of each sensor
SENSORS = {
    "ideal": {},
    "ripple": {"ripple": 0.02},
    "averaging": {"averaged": 10},
    "slow readout": {"period": 4},
    "all, and friction": {"ripple": 0.01, "averaged": 10, "period": 4, "friction": 0.05},
}


class Rig:
    """Up to three lags, a delay, and for a third of the seeds a resonance. Its gain is 1."""

    def __init__(self, seed, ripple=0.0, averaged=1, period=1, friction=0.0):
        rng = self.rng = np.random.default_rng(seed)
        poles = list(np.exp(-1 / (rng.uniform(10, 40) / 3.0 ** np.arange(rng.integers(1, 4)))))
        if seed % 3 == 0:
            pole = np.exp(rng.uniform(0.2, 0.6) * (1j - 0.08))
            poles += [pole, pole.conjugate()]
        self.order, self.a = len(poles), np.poly(poles).real
        self.b = np.append(np.zeros(rng.integers(0, 6)), self.a.sum())
        self.state = np.zeros(max(len(self.a), len(self.b)) - 1)
        self.ripple, self.averaged, self.period, self.friction = ripple, averaged, period, friction
        self.frequencies, self.noise = rng.uniform(1, 3, 2), rng.choice([0.002, 0.01])
        self.push, self.path, self.reading = rng.choice([0, 0.1]), [0.0] * averaged, 0.0

    def step(self, u):
        u = u - np.clip(u, -self.friction, self.friction) + self.push * self.rng.normal()
        (y,), self.state = lfilter(self.b, self.a, [u], zi=self.state)
        self.path.append(y)
        if len(self.path) % self.period == 0:
            self.reading = np.mean(self.path[-self.averaged :]) + self.noise * self.rng.normal()
            self.reading += self.ripple * np.sin(self.frequencies * len(self.path)).sum()
        return self.reading


def trial(sensor, seed):
    """A refused log counts as a servo that fails."""
    logging.disable()
    rig, row = Rig(seed, **SENSORS[sensor]), {"sensor": sensor}
    u = np.repeat(rig.rng.normal(size=2500), rig.rng.choice([15, 101]))[:2500]
    x = np.array([0, *map(rig.step, u)])
    try:
        fit = mnlqr_cli.fit(x, u, Q="auto", R=0.1, track=0, operating_point="auto", limits=(-9, 9))
    except mnlqr_cli.InputError:
        return row | {"fails": True, "shown": False}

    rig = Rig(seed, **SENSORS[sensor])
    fit.servo.reset([0], [0])
    for _ in range(1500):
        rig.step(fit.servo.step([rig.reading], [1])[0])
    fails, shown = (
        np.std(rig.path[-500:]) + abs(np.mean(rig.path[-500:]) - 1) > 0.1,
        fit.servo.stability_shown,
    )
    row |= {"fails": fails, "shown": shown, "extra states": fit.hidden_states + 1 - rig.order}
    return row | {"overshoot": max(rig.path[:300]) - 1}


def main():
    trials = [(sensor, seed) for sensor in some(SENSORS) for seed in range(LOGS)]
    with ProcessPoolExecutor() as pool:
        logs = pd.DataFrame(pool.map(trial, *zip(*trials, strict=True)))
    summary = {"fails": "sum", "shown": "sum", "extra states": "median", "overshoot": "max"}
    print(logs.groupby("sensor", sort=False).agg(summary).round(2).to_string())
    report(f"shown and fails, of {len(logs)} logs", (logs.shown & logs.fails).mean(), at_most=0.01)
    report("fails", logs.fails.mean())
    report("working servos that are shown", logs[~logs.fails].shown.mean())
