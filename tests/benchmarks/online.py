"""Regret along one trajectory"""

import numpy as np
import scipy.linalg

import mnlqr_cli
from tests.benchmarks.measure import (
    mnlqr,
    peak_gigabytes,
    report,
    run,
    seconds,
    some,
)
from tests.helpers import final

LAPLACIAN = mnlqr_cli.load_system("laplacian")
GENTLE = mnlqr_cli.solve(mnlqr_cli.load_system("boeing747", R=100)).K
PLANTS = {
    "laplacian": LAPLACIAN,
    "boeing747": mnlqr_cli.load_system("boeing747", K0=GENTLE),
    "satellite": mnlqr_cli.load_system("satellite", additive_std=1),
}
BASELINES = {"ce": "data.explore_std=0,0.1,0.3,1", "thompson": "method.spread=0.25,0.5,1"}
ONLINE = ("data=online", "seed=range(1000)")


def plain_loop(seed, epochs=45):
    """Certainty equivalence as a script would have it."""
    A, B, Q, R = LAPLACIAN.A, LAPLACIAN.B, LAPLACIAN.cost.Q, LAPLACIAN.cost.R
    rng, K, x, rows = np.random.default_rng(seed), LAPLACIAN.K0, np.zeros(3), []
    for epoch in range(epochs + 1):
        deviation = 0.1 * epoch ** (-1 / 3) if epoch else 1.0
        for _ in range(10 * epoch or 100):
            u = K @ x + deviation * rng.normal(size=3)
            x_next = A @ x + B @ u + rng.normal(size=3)
            rows.append(np.concatenate([x, u, x_next]))
            x = x_next
        x = x if epoch else np.zeros(3)
        z, x_next = np.hsplit(np.array(rows), [6])
        a, b = np.hsplit(np.linalg.solve(z.T @ z, z.T @ x_next).T, [3])
        P = scipy.linalg.solve_discrete_are(a, b, Q, R)
        K = -np.linalg.solve(R + b.T @ P @ b, b.T @ P @ a)


def main():
    last = final(run(*ONLINE, "method=ce", "iterations=20", system=LAPLACIAN))
    report("ce on laplacian, 20 epochs: mean regret", last.regret.mean(), 414, 458)
    excess = last.cost - last.steps * np.trace(mnlqr_cli.solve(LAPLACIAN).P)
    error = (excess.mean() - last.regret.mean()) / excess.sem()
    report("the mean excess cost less that, in standard errors", error, -2, 2)

    ours = seconds(lambda: run(*ONLINE, "method=ce", "threads=1", system=LAPLACIAN))
    theirs = 50 * seconds(lambda: [plain_loop(seed) for seed in some(range(20))])
    report("a NumPy loop over seeds / ce, one thread", theirs / ours, at_least=30)
    base = ("run", "system=laplacian", "method=ce", *ONLINE)
    mnlqr(*base)
    peak = peak_gigabytes(*base)
    for larger in some(("data.T=100", "iterations=143")):
        ratio = peak_gigabytes(*base, larger) / peak
        report(f"peak memory at ten times the steps: {larger}", ratio, at_most=1.3)

    for name, system in some(PLANTS.items()):
        own = final(run(*ONLINE, "method=adaptive_si", system=system))
        report(
            f"{name}: adaptive_si's seeds that diverge", (own.status == "diverged").sum(), at_most=0
        )
        for method, grid in BASELINES.items():
            tried = final(run(*ONLINE, f"method={method}", grid, system=system))
            for statistic in ("median", "mean"):
                best = tried.groupby(grid.partition("=")[0]).regret.agg(statistic).min()
                ratio = own.regret.agg(statistic) / best
                report(f"  its {statistic} regret over that of {method} at its best", ratio)
