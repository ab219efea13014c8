"""Whether robust_si does harm, on plants that it was not made for. It takes hours."""

from dataclasses import replace

import numpy as np

import mnlqr_cli
from tests.benchmarks import hard_plants
from tests.benchmarks.measure import report, run, some

SEEDS = 34  # for each of three starts, so that one run of a plant is the 1% of the target
MUCH_WORSE = 1.1  # times the cost of K0

DEFAULT = "data=strong", "iterations=30"
SMALL = "data=strong", "data.M=1", "data.T=50", "iterations=60"
# Each has its overrides, and the sensor's noise as a multiple of the additive noise.
CONDITIONS = {
    "exact states": (DEFAULT, 0),
    "exact states, batches of 50": (SMALL, 0),
    "sensor noise": (DEFAULT, 1),
    "sensor noise, batches of 50": (SMALL, 1),
}


def harm(system, condition, seeds=SEEDS, options=()):
    """The shares of the seeds that are ever unstable and ever much worse, and the final median."""
    overrides, sensor = CONDITIONS[condition]
    if sensor:
        system = replace(system, sensor_std=sensor * np.sqrt(np.diag(system.additive_covariance)))
    keys = "method=robust_si", f"seed=range({seeds})", *overrides, *options
    rows = run(*keys, system=system)
    of_K0 = mnlqr_cli.score(system, system.K0).suboptimality
    worst = rows.suboptimality.fillna(np.inf).groupby(rows.seed).max()
    last = rows[rows.iteration == rows.iteration.max()].suboptimality.median()
    return np.isinf(worst).mean(), (1 + worst > MUCH_WORSE * (1 + of_K0)).mean(), last


def on_half(half, seeds=SEEDS):
    for name, plant in some(hard_plants.half(half).items()):
        systems = [hard_plants.started(plant, start) for start in hard_plants.STARTS]
        for condition in CONDITIONS:
            unstable, worse, _ = np.mean([harm(each, condition, seeds) for each in systems], axis=0)
            report(f"{half}, {name}, {condition}: ever unstable", unstable, at_most=0.01)
            report("  ever 10% worse than K0", worse, at_most=0.05)


def main():
    for half in some(("chosen", "unseen", "fresh")):
        on_half(half)
