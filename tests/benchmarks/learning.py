"""What the weighted methods gain"""

from tests.benchmarks.measure import report, run, some
from tests.helpers import final, final_medians, random_system

BOTH = "method=weighted_pi,weighted_si"
ALL = "observers=[si,weighted_pi,weighted_si]"
SIZES = ((2, 1), (2, 2), (3, 1), (3, 2), (4, 1), (4, 3), (5, 2), (6, 3), (7, 1), (8, 3))


def main():
    scaled = 300_000 * final_medians(run(ALL, "iterations=100", "seed=range(200)"))
    targets = {"weighted_pi": {"at_most": 4.5}, "weighted_si": {"at_most": 1.8}}
    for method, value in scaled.items():
        report(
            f"off-policy: median suboptimality × samples, {method}",
            value,
            **targets.get(method, {}),
        )

    small = ("data.M=5", "data.T=10", "iterations=100", "tuning.beta0=0.1,1,10,100,2000")
    for method, rows in run(BOTH, *small, "seed=range(1000)").groupby("method"):
        report(f"small batches: unstable gains, {method}", (~rows.stable).sum(), at_most=0)
        worst = final(rows).groupby("tuning.beta0").suboptimality.median().max()
        report(f"small batches: final median, {method}", worst, at_most=2e-3)

    endless = ("method=pi,weighted_pi,weighted_si", "data=continuous", "tuning=continuous")
    for method, rows in run(*endless, "seed=range(1000)").groupby("method"):
        lost = rows[~rows.stable] if method != "pi" else final(rows).query("not stable")
        target = {} if method == "pi" else {"at_most": 0}
        report(f"continuous: seeds of 1000 that are lost, {method}", lost.seed.nunique(), **target)

    rows = run(ALL, "system.additive_std=0.1", "iterations=1000", "seed=range(200)")
    early, late = final_medians(rows[rows.iteration <= 10]), final_medians(rows)
    for method in ("weighted_pi", "weighted_si"):
        report(
            f"additive noise: fall over 100 times the data, {method}",
            early[method] / late[method],
            50,
            200,
        )
        plain = method.removeprefix("weighted_")
        report(f"additive noise: {plain} / {method}", late[plain] / late[method], at_least=1)

    for seed, (n, m) in enumerate(some(SIZES)):
        noise = ("ellipsoid", "gaussian")[seed % 2]
        system = random_system(seed, n, m, noise=noise)
        medians = final_medians(run(ALL, "iterations=100", "seed=range(30)", system=system))
        for plain in ("pi", "si"):
            gain = medians[plain] / medians[f"weighted_{plain}"]
            report(f"{n} states, {m} inputs, {noise}: {plain} / weighted_{plain}", gain, at_least=1)
