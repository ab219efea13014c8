"""fit's servo on other people's simulators (needs the extra `simulators`, and a C compiler)"""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import mnlqr_cli
from tests.benchmarks.closed_loop import ROWS, bench_of
from tests.benchmarks.measure import log_count, report, sized
from tests.compiled import CompiledServo
from tests.plants.bench import FLAWS, Run

LOGS = log_count(5)  # of each plant with each flaw
USUAL = ("base", "sensor")
SETTLING, AVERAGED = 1000, 1500  # steps
RECOVERED = 0.1  # of the way back from a limit

# The tracked states, the step of their setpoint, and the limits of each input.
TASKS = {
    "pendulum": ([0], [0.2], (-2, 2)),
    "cartpole": ([0], [0.5], (-10, 10)),
    "acrobot": ([1], [0.2], (-3, 3)),
    "inverted_pendulum": ([0], [0.3], (-3, 3)),
    "double_pendulum": ([0], [0.3], (-1, 1)),
    "reacher": ([0, 1], [0.3, -0.3], (-1, 1)),
    "tclab": ([0, 1], [5, 2], (0, 100)),
    "dc_motor": ([0], [10], (0, 0.6)),
}


class Loop:
    """A servo on a simulator, which it takes over near its equilibrium."""

    def __init__(self, bench, servo, track, seed):
        self.run, self.servo, self.track = (
            Run(bench, np.random.default_rng([seed, 2])),
            servo,
            track,
        )
        self.rest, self.rest_input = bench.plant.rest[: bench.seen], bench.plant.rest_input
        self.run.whole_state = bench.plant.rest.copy()
        self.calls, self.start = [], self.measure()
        servo.reset(self.start, self.rest_input)

    def measure(self):
        return self.rest + self.run.measure()[: len(self.rest)]

    def errors(self, steps, change, load=0.0):
        """Of the true states, with the setpoint that far from the equilibrium. A fall is inf."""
        errors, setpoint = np.full((steps, len(self.track)), np.inf), self.rest[self.track] + change
        for step in range(steps):
            x = self.measure()
            u = self.servo.step(x, setpoint)
            self.calls.append((x, setpoint, u))
            self.run.apply(u - self.rest_input + load)
            if not self.run.plant.is_stable and self.run.has_fallen():
                break
            errors[step] = self.run.state[self.track] - change
        return errors

    def mean_error(self, size, change, load=0.0):
        errors = self.errors(SETTLING + AVERAGED, change, load)[SETTLING:]
        return np.abs(errors.mean(axis=0) / size).max()

    def recovery(self, steps, change, load):
        """The steps back to the setpoint, after that many at a limit."""
        self.errors(steps, change, load)
        distances = np.linalg.norm(self.errors(SETTLING, 0 * change), axis=1)
        return 1 + np.flatnonzero(distances > RECOVERED * distances[0])[-1]


def trial(plant, flaw, seed):
    """A refused log counts as an infinite error."""
    logging.disable()
    bench, (track, step, limits) = bench_of(plant, flaw), TASKS[plant]
    step, width, row = np.array(step), np.ptp(limits), {"plant": plant, "flaw": flaw}
    (x, u, x_next), seen = bench.log(seed, ROWS), bench.seen
    rest, rest_input = bench.plant.rest[:seen], bench.plant.rest_input
    options = {"Q": bench.Q[:seen, :seen], "R": bench.R, "operating_point": "auto"}
    try:
        log = x + rest, u + rest_input, x_next + rest
        fit = mnlqr_cli.fit(*log, track=track, limits=limits, **options)
    except mnlqr_cli.InputError:
        return row | {"step": np.inf, "load": np.inf, "shown": False, "refused": True}
    servo, load = fit.servo, bench.plant.exploration
    row |= {"shown": servo.stability_shown, "refused": False}

    loop = Loop(bench, servo, track, seed)
    row["step"] = loop.mean_error(step, step)
    row["load"] = loop.mean_error(step, step, load)
    measured = np.mean([x[track] - setpoint for x, setpoint, _ in loop.calls[-AVERAGED:]], axis=0)
    row["load_as_measured"] = np.abs(measured / step).max()
    if flaw not in USUAL:
        return row

    # C is fed the measurements of Python's loop. Then it closes a loop of its own.
    loop.errors(2500, -step), loop.errors(2500, 0 * step)
    compiled, outputs = CompiledServo(fit), np.array([u for *_, u in loop.calls])
    compiled.reset(loop.start, rest_input)
    replayed = [compiled.step(x, setpoint) for x, setpoint, _ in loop.calls]
    row["c_replayed"] = np.abs(replayed - outputs).max() / width
    row["c_in_loop"] = np.nan
    if not bench.resolution.any():  # Else the loops part at the first count that differs.
        own = Loop(bench, compiled, track, seed)
        for change, push in ((step, 0), (step, load), (-step, 0), (0 * step, 0)):
            own.errors(2500, change, push)
        row["c_in_loop"] = np.abs([u for *_, u in own.calls] - outputs).max() / width

    # A start where the loop came to rest under the load, with the sensors' noise of that moment.
    x, setpoint, u = loop.calls[2 * (SETTLING + AVERAGED) - 1]
    servo.reset(x, u)
    row["start"] = np.abs(servo.step(x, setpoint) - u).max() / width

    if bench.plant.is_stable:
        causes = {"setpoint": (100 * np.abs(step), 0.0), "load": (0 * step, -0.7 * width)}
        for cause, push in causes.items():
            times = [
                Loop(bench, servo, track, seed).recovery(steps, *push) for steps in (5000, 500)
            ]
            row[f"recovery_{cause}"] = times[0] / times[1]
    return row


def main():
    trials = [
        (plant, flaw, seed)
        for plant in sized(TASKS, ["tclab"])  # The others need the extra.
        for flaw in sized(FLAWS, ["base", "clean"])
        if flaw not in ("units", "fast")  # Those need other weights, or 20 times the steps.
        if flaw != "positions" or bench_of(plant, "base").plant.positions
        for seed in range(LOGS if flaw in USUAL else 1)
    ]
    with ProcessPoolExecutor() as pool:
        logs = pd.DataFrame(pool.map(trial, *zip(*trials, strict=True)))
    usual, flawed = logs[logs.flaw.isin(USUAL)], logs[~logs.flaw.isin(USUAL)]
    worst = usual.drop(columns=["flaw", "shown"]).groupby("plant", sort=False).max()
    print(worst.to_string(float_format="{:.2g}".format))
    report("worst mean error after a step, over the step", usual.step.max(), at_most=0.02)
    report("worst mean error under a load, over the step", usual.load.max(), at_most=0.02)
    report("the same, as the sensors measure it", usual.load_as_measured.max(), at_most=0.02)
    recovery = usual[["recovery_setpoint", "recovery_load"]].max(axis=None)
    report("worst time to recover from 5000 steps at a limit, over 500", recovery, at_most=1.2)
    report("worst first output after reset, over the range", usual.start.max(), at_most=0.01)
    report("C against Python in a loop, over the range", usual.c_in_loop.max(), at_most=0.001)
    report("the same on Python's measurements", usual.c_replayed.max(), at_most=0.001)
    report(f"shown stable, of {len(usual)}", usual.shown.sum())

    misses = ~(flawed[["step", "load"]].max(axis=1) <= 0.02)
    print(flawed[misses].dropna(axis=1).to_string(float_format="{:.2g}".format))
    report(f"with other flaws: within 2%, of {len(flawed)}", (~misses).sum())
    report("shown stable, and falls", (flawed.shown & np.isinf(flawed.load)).sum())
