"""fit on rigs with delay, sensor noise and hidden states, scored exactly on the true plant"""

import time
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mnlqr_cli
from mnlqr_cli import Controller
from tests.benchmarks.measure import log_count, report, sized
from tests.plants.rigs import RIGS

LOGS = log_count(100)


def measure(name, count=LOGS):
    """A refused log counts as an unstable controller."""
    rig, rows = RIGS[name], []
    reference = rig.cost(rig.reference())
    for y, u in zip(
        *rig.logs(np.random.default_rng(zlib.crc32(name.encode())), count), strict=True
    ):
        start = time.perf_counter()
        try:
            fit = mnlqr_cli.fit(y, u, Q=rig.Q, R=1)
        except mnlqr_cli.InputError:
            rows.append((np.inf, 0, 0, 0, 0, 0, 0))
            continue
        cost, static = rig.cost(fit.controller), rig.cost(Controller.static(fit.K))
        shown, seconds = fit.controller.stability_shown, time.perf_counter() - start
        false = shown and np.isinf(cost), fit.stability_shown and np.isinf(static)
        rows.append(
            (
                cost / reference,
                shown,
                *false,
                fit.system.n > len(rig.Q),
                fit.controller.order,
                seconds,
            )
        )
    costs, *rest = np.array(rows).T
    names = "shown", "false", "false_K", "memory", "order", "seconds"
    result = {name: values.mean() for name, values in zip(names, rest, strict=True)}
    return result | {"cost": np.median(costs), "unstable": np.isinf(costs).mean()}


def main():
    results = {}
    with ProcessPoolExecutor() as pool:
        names = sized(RIGS, ("motor", "cart", "motor_poor_sensor"))
        for name, result in zip(names, pool.map(measure, names), strict=True):
            results[name] = result
            print(
                f"  {name:20}", *(f"{key} {value:.3f}" for key, value in result.items()), flush=True
            )
    poor = results["motor_poor_sensor"]
    others = [result["cost"] for result in results.values() if result is not poor]
    report("worst median cost over the reference", max(others), at_most=1.1)
    report("the same on motor_poor_sensor", poor["cost"], at_most=1.25)
    for key, what, limit in (
        ("unstable", "unstable controllers", 0.02),
        ("false", "controllers shown stable falsely", 0.01),
        ("false_K", "gains shown stable falsely", 0.01),
    ):
        report(f"worst share of {what}", max(r[key] for r in results.values()), at_most=limit)
    report("least share shown stable", min(r["shown"] for r in results.values()), at_least=0.8)
    needless = max(results[name]["memory"] for name in ("motor", "cart"))
    report("memory where there is none", needless, at_most=0.05)
