"""fit's verdict at the edge of stability, against the exact radius on the true plant"""

import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import mnlqr_cli
from mnlqr_cli import Controller
from tests.benchmarks.measure import log_count, report, some
from tests.plants.edge import FAMILIES

LOGS = log_count(200)  # of each family
RADII = (0.5, 0.65, 0.8, 0.9, 0.97, 1.01, 1.05, 1.1)  # under the best controller
ROWS = (300, 1000, 3000, 8000, 20_000)


@cache
def plant_of(family, radius):
    return FAMILIES[family].at(radius)


def trial(family, radius, rows, seed):
    """A refused log counts as one that is not shown stable."""
    plant = plant_of(family, radius)
    rng = np.random.default_rng([zlib.crc32(family.encode()), seed])
    row = {"family": family, "radius": radius, "rows": rows, "seed": seed}
    try:
        fit = mnlqr_cli.fit(*plant.log(rng, rows))
    except mnlqr_cli.InputError:
        return row | {"shown": False, "false": False, "refused": True}
    shown = fit.controller.stability_shown
    false = shown and plant.radius(fit.controller) >= 1
    false |= fit.stability_shown and plant.radius(Controller.static(fit.K)) >= 1
    return row | {"shown": shown, "false": bool(false), "refused": False}


def trials(seeds):
    settings = list(product(ROWS, RADII))
    return [
        (family, *settings[seed % len(settings)][::-1], seed)
        for family in some(FAMILIES)
        for seed in seeds
    ]


def summarize(logs):
    easy = logs[(logs.radius <= 0.8) & (logs.rows >= 3000)]
    table = logs.groupby("family", sort=False)[["false", "refused"]].sum()
    table["shown, of the easy"] = easy.groupby("family").shown.mean().round(2)
    print(table.to_string())
    print(logs.pivot_table("shown", "rows", "radius").round(2).to_string())
    worst = logs.groupby("family").false.mean().max()
    report("shown stable and not, in the worst family", worst, at_most=0.02)
    report(f"the same over all {len(logs)} logs", logs.false.mean(), at_most=0.005)
    report("the same where nothing can stabilize the plant", logs[logs.radius > 1].false.mean())
    report("shown, at radii up to 0.8 and from 3000 rows", easy.shown.mean(), at_least=0.85)


def main():
    with ProcessPoolExecutor() as pool:
        rows = pool.map(trial, *zip(*trials(range(LOGS)), strict=True), chunksize=4)
        summarize(pd.DataFrame(rows))
