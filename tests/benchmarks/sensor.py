"""robust_si and adaptive_si under sensor noise"""

import numpy as np

from mnlqr_cli.core.data.settings import DataSettings
from tests.benchmarks.measure import report, run, sized, some
from tests.helpers import HEAVY_TAILED, final, found_noise

# system, sensor_std, r_nu; and the median of a plain prototype with instruments, at 90,000 samples
ROWS = [
    ("satellite", 0.01, 0.1, 5.3e-5),
    ("satellite", 0.03, 0.1, 8.9e-5),
    ("satellite", 0.3, 1, 1.2e-4),
    ("packet_loss", 0.03, 0.1, 6.0e-5),
    ("packet_loss", 0.1, 0.1, 4.3e-3),
    ("two_masses", 0.03, 0.1, 2.6e-4),
    ("three_state", 0.3, 1, 1.5e-4),
    ("boeing747", 1, 5, 1.9e-4),
]
PLANTS = ["satellite", "scalar", "packet_loss", "two_masses", "three_state", "network", "laplacian"]
PLANTS += ["boeing747", "suspension", "spring_mass", "batch_reactor"]
# On this random plant, the sensor's noise is most of the residual, and yet hard to see.
SENSITIVE = "system=random", "system.states=2", "system.inputs=1"
SENSITIVE += "system.additive_std=0.3", "system.sensor_std=0.3"


def ever_unstable(rows):
    keys = [key for key in ("system.seed", "seed") if key in rows]
    return 1 - rows.groupby(keys).stable.all().mean()


def accuracy():
    ratios = []
    for system, sensor, r_nu, prototype in some(ROWS):
        keys = f"system={system}", f"system.sensor_std={sensor}", f"data.r_nu={r_nu}"
        rows = run("method=robust_si", *keys, "iterations=300", "seed=range(100)")
        early, late = rows.groupby("iteration").suboptimality.median()[sized([30, 300], [1, 2])]
        ratios.append(early / prototype)
        report(f"{system}, sensor {sensor}: over the prototype", ratios[-1], at_most=3)
        report("  at ten times the data, over that", late / early, at_most=0.2)
    report("over the prototype, in geometric mean", np.exp(np.log(ratios).mean()), at_most=1.5)


def safety():
    for system in some([*PLANTS, "random"]):
        seeds = (
            ("system.seed=range(10)", "seed=range(10)")
            if system == "random"
            else ("seed=range(100)",)
        )
        r_nu = 2 if system in ("laplacian", "boeing747") else 0.1
        sensors = ",".join(str(r_nu * share) for share in (0.1, 0.3, 1, 3, 10))
        keys = f"system={system}", f"data.r_nu={r_nu}", f"system.sensor_std={sensors}", *seeds
        rows = run("method=robust_si", "iterations=10", *keys)
        shares = [ever_unstable(own) for _, own in rows.groupby("system.sensor_std")]
        report(f"{system}: seeds ever unstable, at the worst sensor", max(shares), at_most=0.01)


def online():
    keys = "experiment=regret", "method=adaptive_si", "seed=range(1000)", "system.sensor_std=1"
    keys += sized((), ("system=satellite,laplacian",))
    for system, own in final(run(*keys)).groupby("system"):
        diverged = (own.status == "diverged").sum()
        report(f"adaptive_si on {system}, sensor 1: diverged seeds", diverged, at_most=0)
        report("  its worst regret over its median", own.regret.max() / own.regret.median())


def online_safety():
    keys = "data=online", "method=ce,adaptive_si", "iterations=20", "seed=range(60)"
    for name, plants in some(
        [("the sensitive plant", "0"), ("20 other random plants", "range(1,21)")]
    ):
        rows = run(*SENSITIVE, *keys, f"system.seed={plants}")
        of_ce, ours = (rows[rows.method == method] for method in ("ce", "adaptive_si"))
        report(f"{name}: ce's seeds that are ever unstable", ever_unstable(of_ce))
        report("  adaptive_si's", ever_unstable(ours), at_most=ever_unstable(of_ce) / 2)
        last = final(ours)
        medians = last.groupby(last.get("system.seed", last.method)).regret.transform("median")
        report("  its worst regret over the plant's median", (last.regret / medians).max())


def false_alarms():
    for name, system in some(HEAVY_TAILED.items()):
        for M, T, iterations in ((30, 100, 30), (1, 50, 100)):
            data = DataSettings("off_policy", M, T, 1, 1)
            share = found_noise(system, data, sized(iterations, 2), sized(200, 2)).mean()
            report(f"{name}, batches of {M * T}: false alarms in a run", share, at_most=0.01)


def main():
    accuracy()
    safety()
    online()
    online_safety()
    false_alarms()
