"""What goes wrong without each constant of robust_si and adaptive_si"""

from unittest.mock import patch

import numpy as np

import mnlqr_cli
from mnlqr_cli.methods.parts import constants
from tests.benchmarks import hard_plants
from tests.benchmarks.measure import report, run, sized
from tests.benchmarks.online import GENTLE
from tests.benchmarks.sensor import SENSITIVE, ever_unstable
from tests.helpers import final

ONLINE = "method=adaptive_si", "data=online", "iterations=20", "seed=range(100)"
SATELLITE = "system.additive_std=1", "system.sensor_std=1"
FEW = "system=laplacian", "system.K0=0", "data.M=1", "data.T=20", "data.r_nu=2.2", "iterations=1"
RECKLESS = "data=online", "data.priming=10", "data.growth=double", "data.T=50", "iterations=8"
RECKLESS += ("system.additive_std=1",)


def median_suboptimality(rows):
    return final(rows).suboptimality.median()


def worst_regret(rows):
    return final(rows).regret.max()


def worst_suboptimality(rows):
    """Of a typical seed, at any time."""
    return rows.groupby("seed").suboptimality.max().median()


def ablate(name, value, statistic, *overrides, system=None):
    """Report a statistic with the constant as it is, and with that value in its place."""
    for setting in (getattr(constants, name), value):
        with patch.object(constants, name, setting):
            rows = run(*overrides, system=system)
        report(f"{name} = {setting:g}: {statistic.__name__.replace('_', ' ')}", statistic(rows))


def main():
    boeing = mnlqr_cli.load_system("boeing747", K0=GENTLE, sensor_std=1)
    umv = hard_plants.started(hard_plants.loud(), "nearly optimal")
    robust = "method=robust_si", "seed=range(10)"
    with patch("mnlqr_cli.methods.parts.hypotheses.shows_harmless", lambda new, _: new.fitted > 0):
        rows = run(*robust, "data=strong", "iterations=10", system=umv)
    report("no test for harm: worst suboptimality, from K0's 0.001", worst_suboptimality(rows))

    ablate("CAUTION", 1, ever_unstable, *ONLINE, *SENSITIVE)
    ablate("SENSOR_REACH", -np.inf, ever_unstable, *ONLINE, *SENSITIVE)
    ablate("RISK_AVERSION", 0, ever_unstable, *ONLINE, *SENSITIVE)
    ablate("LEAST_STRENGTH", 10, ever_unstable, *ONLINE, *SATELLITE)
    ablate("PROBING", 0, median_suboptimality, *ONLINE, *SENSITIVE)
    distrusting = "method=adaptive_si", "method.trust_K0=false", "seed=range(100)"
    ablate("UNSEEN_NOISE", np.inf, median_suboptimality, *distrusting, *FEW)
    ablate("MOST_GROWTH", 1, ever_unstable, *ONLINE, system=sized(boeing, None))
    ablate("FAR", np.inf, worst_regret, *distrusting, *RECKLESS)
