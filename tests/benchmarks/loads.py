"""the servo's response on linear plants, beside LQG with a load observer on the true model"""

import logging
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import mnlqr_cli
from tests.benchmarks.measure import log_count, report, some
from tests.plants.linear import PLANTS, Loop, random_plant

LOGS = log_count(3)  # of each plant
RANDOM = 15  # further plants, with one log each, on which no setting of the design was chosen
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
    """A refused log counts as an infinite error."""
    logging.disable()
    is_random = name not in PLANTS
    plant, rows = random_plant(name) if is_random else PLANTS[name], []
    for seed, factor in product(range(1 if is_random else LOGS), R_OVER_AUTO):
        try:
            scores = trial(plant, seed, factor)
        except mnlqr_cli.InputError:
            scores = {"overshoot": np.inf, "load": np.inf, "shown": False}
        rows.append({"plant": f"random {name}" if is_random else name, "R": factor} | scores)
    return rows


def main():
    with ProcessPoolExecutor() as pool:
        found = pool.map(trials, some([*PLANTS, *range(RANDOM)]))
        rows = pd.DataFrame([row for rows in found for row in rows])
    for score in ("overshoot", "load"):
        worst = rows.pivot_table(score, "plant", "R", "max", sort=False)
        print(
            f"worst {score}, by R over auto",
            worst.to_string(float_format="{:.2f}".format),
            sep="\n",
        )
    refused = rows.overshoot_off.isna()
    report(f"refused, of {len(rows)} logs", refused.sum())
    report("worst overshoot of the others", rows.overshoot[~refused].max(), at_most=0.1)
    report(
        "their worst error under a load, over the textbook's", rows.load[~refused].max(), at_most=2
    )
    report("the share of all within twice the textbook's", (rows.load <= 2).mean())
    report("the median error over the textbook's", rows.load.median())
    report("worst error of the printed overshoot", rows.overshoot_off.max(), at_most=0.1)
    report("worst relative error of the printed load error", rows.load_off.max(), at_most=0.3)
    report("shown stable", rows.shown.mean())
