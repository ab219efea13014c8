"""Fits to logs"""

import numpy as np

import mnlqr_cli
from tests.benchmarks.measure import (
    log_count,
    mnlqr,
    peak_gigabytes,
    ratio,
    report,
    sized,
)
from tests.helpers import OPTIMUM, SATELLITE, gaussian_rollouts, transitions

LOGS = log_count(200)


def main():
    for name, count, T in (("one long trajectory", 1, 10_000), ("1000 short ones", 1000, 10)):
        x, u = gaussian_rollouts(np.random.default_rng(0), LOGS * count, T)
        logs = zip(np.split(x, LOGS), np.split(u, LOGS), strict=True)
        fits = [mnlqr_cli.fit(*transitions(*log)) for log in logs]
        scores = [mnlqr_cli.score(SATELLITE, fit.K) for fit in fits]
        low, high = np.array([fit.K_interval for fit in fits]).swapaxes(0, 1)
        for index, share in enumerate(((low < OPTIMUM.K) & (high > OPTIMUM.K)).mean(axis=0)[0]):
            report(f"{name}: coverage of K's entry {index + 1}", share, 0.85, 0.95)
        low, high = np.transpose([fit.spectral_radius_interval for fit in fits])
        radii = np.array([score.spectral_radius for score in scores])
        report(
            f"{name}: coverage of the radius", ((low < radii) & (radii < high)).mean(), 0.85, 0.95
        )
        median = np.median([score.suboptimality for score in scores])
        report(f"{name}: median suboptimality", median, at_most=1.5e-3)

    for name, M in (("small.csv", 10_000), ("large.csv", 100_000)):
        mnlqr(
            "simulate",
            f"data.M={sized(M, 10)}",
            "data.T=99",
            "system.additive_std=0.1",
            "--out",
            name,
        )
    growth = ratio(lambda: mnlqr("fit", "large.csv"), lambda: mnlqr("fit", "small.csv"), 1)
    report("time for 10 million rows / for 1 million", growth, at_most=11)
    report("peak memory for 10 million rows, GB", peak_gigabytes("fit", "large.csv"), at_most=2)
