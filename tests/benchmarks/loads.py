"""the servo's response on linear plants, beside LQG with a load observer on the true model"""

import logging
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import mnlqr_cli
from tests.benchmarks.measure import report
from tests.linear import PLANTS, Loop

LOGS = int(os.environ.get("MNLQR_BENCHMARK_LOGS", 3))  # of each plant
R_OVER_AUTO = (10, 1, 0.1, 0.01, 0.001)


def trial(plant, seed, factor, rows=3000):
    x, u = plant.log(seed, rows)
    fit = mnlqr_cli.fit(x, u, Q="auto", R=factor / u.var(axis=0), track=plant.track)
    loop, said, overshoots = Loop.of(fit.servo), fit.servo_response, plant.overshoots(fit.servo)
    peaks = np.abs(plant.load_errors(loop) * said.load).max(axis=(0, 2))
    return {
        "overshoot": overshoots.max(),
        "load": plant.error_over_textbook(loop),
        "overshoot_off": np.abs(said.overshoot - overshoots).max(),
        "load_off": np.abs(said.load_error / peaks - 1).max(),
        "shown": fit.servo.stability_shown,
    }


def trials(name):
    logging.disable()
    return [
        {"plant": name, "R": factor} | trial(PLANTS[name], seed, factor)
        for seed in range(LOGS)
        for factor in R_OVER_AUTO
    ]


def main():
    with ProcessPoolExecutor() as pool:
        rows = pd.DataFrame([row for rows in pool.map(trials, PLANTS) for row in rows])
    for score in ("overshoot", "load"):
        worst = rows.pivot_table(score, "plant", "R", "max", sort=False)
        print(
            f"worst {score}, by R over auto",
            worst.to_string(float_format="{:.2f}".format),
            sep="\n",
        )
    report(f"worst overshoot, of {len(rows)} servos", rows.overshoot.max(), at_most=0.1)
    report("worst error under a load, over the textbook's", rows.load.max(), at_most=2)
    report("the median of that", rows.load.median())
    report("worst error of the printed overshoot", rows.overshoot_off.max(), at_most=0.1)
    report("worst relative error of the printed load error", rows.load_off.max(), at_most=0.3)
    report("shown stable", rows.shown.mean())
