"""The servo from a staircase of levels, beside a PI loop that is tuned on the true plant"""

import logging
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

import mnlqr_cli
from tests.benchmarks.measure import report, sized, some
from tests.plants.staircases import FLAWS, TOP, random_plant

FIRST = 1000  # The settings were chosen on lower seeds.
PLANTS, FLAWED_PLANTS = sized(50, 1), sized(10, 1)


def trial(seed, flaw):
    """A refused log counts as a loop that never settles."""
    logging.disable()
    plant, y, u = random_plant(seed, flaw)
    row = {"varies": plant.ratio != 1, "slower": np.inf}
    row |= dict.fromkeys(["shown", "says_slow", "says_varies", "contradicts"], False)
    try:
        fit = mnlqr_cli.fit(y, u, operating_point="auto", track=[0], limits=(0, TOP))
    except mnlqr_cli.InputError:
        return row
    return row | {
        "slower": plant.settling_of_servo(fit.servo) / plant.settling_of_simc(),
        "shown": fit.servo.stability_shown,
        "says_slow": any("The servo is slow" in warning for warning in fit.warnings),
        "says_varies": any("varies with the level" in warning for warning in fit.warnings),
        "contradicts": fit.stability_shown and fit.spectral_radius_interval[1] >= 1,
    }


def trials(plants, flaws):
    cases = [(FIRST + number, flaw) for flaw in flaws for number in range(plants)]
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(trial, *zip(*cases, strict=True)))


def report_on(rows):
    unwarned = rows.slower[rows.shown & ~rows.says_slow]
    report("share that gives a servo which is shown stable", rows.shown.mean(), at_least=0.9)
    report("shown stable, and fails", (rows.shown & np.isinf(rows.slower)).sum(), at_most=0)
    report("median settling time, over that of SIMC", rows.slower.median(), at_most=2)
    report("the worst without a warning", unwarned.max(), at_most=5)
    report("the worst that is shown stable", rows.slower[rows.shown].max())
    report("share that is called slow", rows.says_slow.mean())
    report("shown stable beside a radius above 1", rows.contradicts.sum(), at_most=0)
    report("varying gains that are said to vary", rows.says_varies[rows.varies].mean())


def main():
    rows = trials(PLANTS, [""])
    report_on(rows)
    report("constant gains that are said to vary", rows.says_varies[~rows.varies].mean())
    print(f"  With a flaw each: {', '.join(FLAWS)}")
    report_on(trials(FLAWED_PLANTS, some(FLAWS)))
