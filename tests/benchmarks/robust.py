"""robust_si in runs"""

from tests.benchmarks.measure import ratio, report, run, sized, some
from tests.benchmarks.speed import learn
from tests.helpers import final_medians, random_system


def final_of(name, *overrides, system=None):
    rows = run("method=robust_si", "observers=[ce]", *overrides, system=system)
    unstable = rows[~rows.stable].groupby("method").seed.nunique()
    report(f"{name}: seeds that are ever unstable", unstable.get("robust_si", 0), at_most=0)
    report(f"{name}: the same for ce", unstable.get("ce", 0))
    return final_medians(rows)


def lead_over_si():
    """Both fall as one over the data, so the ratio of their medians is also that of their data."""
    for r_nu in some((0.1, 1)):
        keys = "method=si,robust_si", f"data.r_nu={r_nu}", "iterations=100", "seed=range(1000)"
        medians = final_medians(run(*keys))
        report(f"satellite, r_nu={r_nu}: si / robust_si", medians["si"] / medians["robust_si"])


def main():
    lead_over_si()
    medians = final_of("satellite", "iterations=100", "seed=range(200)")
    report("satellite: suboptimality × samples", 300_000 * medians["robust_si"], at_most=1.3)
    for name in some(("laplacian", "boeing747")):
        medians = final_of(name, f"system={name}", "iterations=30", "seed=range(200)")
        report(f"{name}: median over ce's", medians["robust_si"] / medians["ce"], at_most=1.5)
    for seed, (n, m, radius) in enumerate(
        some([(1, 1, 0.9), (2, 1, 0.9), (3, 1, 0.95), (4, 2, 0.98), (6, 2, 0.95)])
    ):
        system = random_system(seed, n, m, modes=0, radius=radius, additive_std=1, K0=0)
        medians = final_of(f"stable, {n} states", "iterations=30", "seed=range(100)", system=system)
        report("  median over ce's", medians["robust_si"] / medians["ce"], at_most=1.5)
    medians = final_of(
        "suspension",
        sized("system=suspension", "system=satellite"),
        "iterations=30",
        "seed=range(200)",
    )
    report("suspension: median suboptimality", medians["robust_si"], at_most=1e-2)
    medians = final_of("M=5, T=10", "data.M=5", "data.T=10", "iterations=100", "seed=range(1000)")
    report("M=5, T=10: median suboptimality", medians["robust_si"])
    times = ratio(learn("robust_si", 5000), learn("weighted_si", 5000), 1)
    report("time over weighted_si's, 5000 iterations of 25 seeds", times, at_most=3)
