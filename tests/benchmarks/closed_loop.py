"""fit's controller on other people's simulators (needs the extra `simulators`)"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd

import mnlqr_cli
from mnlqr_cli import Controller
from tests.benchmarks.measure import log_count, report, sized, some
from tests.plants.bench import FLAWS, Bench, least_squares
from tests.plants.simulators import SIMULATORS

LOGS = log_count(5)  # of each plant with each flaw
ROWS = 3000
TOO_COSTLY = 10  # times the reference: such a controller fails, though it may be stable


@cache
def bench_of(plant, flaw):
    warnings.simplefilter("ignore")  # The simulators warn of inputs that their games do not have.
    return Bench(SIMULATORS[plant](), FLAWS[flaw])


def fitted(bench, x, u, x_next):
    """As a user would: in the log's units, and with `auto` if the rig rests away from zero."""
    plant, seen = bench.plant, bench.seen
    units, rest = bench.units[:seen], plant.rest[:seen]
    options = {} if bench.flaw.odd_units else {"Q": bench.Q[:seen, :seen], "R": bench.R}
    if plant.rest_input.any() or np.abs(rest).max() > 0.1:
        options["operating_point"] = "auto"
    fit = mnlqr_cli.fit(
        (x + rest) * units, u + plant.rest_input, (x_next + rest) * units, **options
    )
    found = fit.controller
    return Controller(found.A, found.B * units, found.C, found.D * units, found.stability_shown)


def trial(plant, flaw, seed):
    """A refused log counts as a controller that fails."""
    bench = bench_of(plant, flaw)
    log, reference = bench.log(seed, ROWS), bench.cost(bench.reference(), seed)
    row = {"plant": plant, "flaw": flaw, "seed": seed, "reference": reference}
    try:
        plain = least_squares(*log, bench.Q[: bench.seen, : bench.seen], bench.R)
        row["least_squares"] = bench.cost(plain, seed)
    except ValueError:
        row["least_squares"] = np.inf
    try:
        controller = fitted(bench, *log)
    except mnlqr_cli.InputError:
        return row | {"cost": np.inf, "shown": False}
    return row | {"cost": bench.cost(controller, seed), "shown": controller.stability_shown}


def trials(seeds):
    return [
        (plant, flaw, seed)
        for plant in sized(SIMULATORS, ["tclab"])  # The others need the extra.
        for flaw in some(FLAWS)
        if flaw != "positions" or SIMULATORS[plant]().positions
        for seed in seeds
    ]


def scored(logs):
    """Costs over the reference's. Where that falls over, any controller that stays up works."""
    logs = logs.copy()
    for name in ("cost", "least_squares"):
        logs[name] = (logs[name] / logs.reference).fillna(np.inf)
    logs["fails"] = logs.cost >= TOO_COSTLY
    logs["least_squares_fails"] = logs.least_squares >= TOO_COSTLY
    logs["shown_and_fails"] = logs.shown & logs.fails
    logs["fails_alone"] = logs.fails & ~logs.least_squares_fails
    return logs


def summarize(logs):
    logs = scored(logs)
    counts = ["shown", "fails", "least_squares_fails", "shown_and_fails", "fails_alone"]
    columns = {"seed": "size"} | dict.fromkeys(counts, "sum")
    columns |= {"cost": "median", "least_squares": "median"}
    table = logs.groupby("flaw", sort=False).agg(columns).rename(columns={"seed": "logs"})
    print(table.round(2).to_string())
    costs = logs[logs.flaw.isin(["base", "sensor"])].pivot_table("cost", "flaw", "plant", "median")
    print(costs.round(3).to_string())
    report(f"shown and fails, of {len(logs)} logs", logs.shown_and_fails.mean(), at_most=0.01)
    report("fails where least squares holds", logs.fails_alone.mean(), at_most=0.02)
    report("working controllers that are shown", logs[~logs.fails].shown.mean(), at_least=0.85)
    report("worst median cost in base and sensor", costs.max(axis=None), at_most=1.1)


def main():
    with ProcessPoolExecutor() as pool:
        summarize(pd.DataFrame(pool.map(trial, *zip(*trials(range(LOGS)), strict=True))))
