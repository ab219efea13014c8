"""A simulator of one's own, and the further kinds of noise"""

from functools import partial
from pathlib import Path

import numpy as np

import mnlqr_cli
from mnlqr_cli import load_system
from mnlqr_cli.core.data.batch import Weighting
from mnlqr_cli.core.data.settings import DataSettings
from tests.benchmarks.measure import (
    mnlqr,
    peak_gigabytes,
    ratio,
    report,
    run,
    some,
)
from tests.helpers import InNumpy, source_of, write

SAME = """
import mnlqr_cli

class Same(mnlqr_cli.Simulator):
    def step(self, state, u, random):
        return super().step(state, u, random)
"""
MODES = {
    "off_policy": "robust_si",
    "on_policy": "pi",
    "continuous": "si",
    "perturbed": "pg",
    "online": "adaptive_si",
}


def plain_loop(system, rollouts, steps):
    """As a researcher would write it: NumPy's generator, and the trajectories kept. No sums."""
    rng, n, m = np.random.default_rng(0), system.n, system.m
    x, z = rng.normal(size=(rollouts, n)), np.empty((steps, rollouts, n + m))
    for time in range(steps):
        z[time] = np.hstack([x, x @ system.K0.T + 0.1 * rng.normal(size=(rollouts, m))])
        x = z[time] @ system.mean.T
        for mode in system.white_modes:
            x += rng.normal(size=(rollouts, 1)) * (z[time] @ mode.T)
        if system.additive_covariance.any():
            x += rng.normal(size=(rollouts, n)) @ system.additive_root.T


def sums(system, seeds, M, kind, question):
    source = source_of(system, DataSettings("on_policy", M, 100, 1, 0.1), range(seeds), kind=kind)
    batch = source.batch(1, source.fixed_gains)
    if question == "weighted_moments":
        uniform = Weighting.uniform(seeds, system.n + system.m)
        return batch.weighted_moments(uniform._replace(mean=system.mean[None]))
    return getattr(batch, question)()


def main():
    write("same.py", SAME)
    write("simulator/same.yaml", "_target_: same.Same")
    for mode, method in some(MODES.items()):
        keys = f"data={mode}", f"method={method}", "iterations=10", "seed=range(10)"
        keys += ("system.additive_std=0.1", "system.sensor_std=0.01", "simulator=linear,same")
        rows = run(*keys, config_dir=Path("my"))
        linear, same = (np.stack(each.gain) for _, each in rows.groupby("simulator"))
        report(f"{mode}: its gains less the kernel's", np.abs(linear - same).max(), at_most=1e-6)

    for name in some(("satellite", "laplacian", "boeing747", "two_masses")):
        system = load_system(name)
        system = system if system.K0 is not None else load_system(name, K0=0)
        for seeds, M in ((1, 6000), (200, 30)):
            plain, what = partial(plain_loop, system, 6000, 100), f"{name}, {seeds} × {M} rollouts"
            alone, summed = (
                ratio(partial(sums, system, seeds, M, InNumpy, question), plain, 5)
                for question in ("outcome", "moments")
            )
            report(f"{what} / a plain loop", alone, at_most=2)
            report("  and with pi's sums, which that loop does not form", summed)

    for name in some(("satellite", "laplacian")):
        for question in some(("moments", "linear_moments", "weighted_moments")):
            kernel = partial(sums, seeds=100, M=30, kind=mnlqr_cli.Simulator, question=question)
            plain = partial(kernel, load_system(name, noise="gaussian"))
            for keys in ({"noise": "gaussian", "sensor_std": 0.01}, {"noise": "student"}):
                value = ratio(partial(kernel, load_system(name, **keys)), plain, 31)
                kind = "sensor noise" if "sensor_std" in keys else "Student's t"
                report(f"{name}'s {question} on the kernel: {kind} / Gaussian", value, at_most=2)

    for keys in some([("method=robust_si",), ("data=online", "method=ce", "system=laplacian")]):
        words = "run", "--config-dir=my", "simulator=same", "seed=range(100)", *keys
        mnlqr(*words, "iterations=1")
        more, fewer = (peak_gigabytes(*words, f"iterations={count}") for count in (200, 20))
        report(f"peak memory at ten times the iterations: {keys[0]}", more / fewer, at_most=1.3)
