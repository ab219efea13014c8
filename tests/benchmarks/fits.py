"""fit on short and ordinary logs, scored exactly on the true plant"""

import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import mnlqr_cli
from mnlqr_cli import InputError, load_system
from mnlqr_cli.core.data.transitions import from_arrays
from mnlqr_cli.core.scores.gains import score_gain, starting_gain
from mnlqr_cli.rigs.fitting.design.baselines import baseline_gain
from tests.benchmarks.measure import IS_TINY, log_count, report
from tests.helpers import random_system

LOGS = log_count(200)
SIZES = ((1, 1), (2, 1), (2, 2), (3, 1), (3, 2), (4, 1), (4, 3), (5, 2), (6, 3), (8, 3))

# The settings that the targets name, and one long log.
NAMED = [f"laplacian, {rows}, closed" for rows in (100, 500, 5000)] + ["satellite, 1000, closed"]


class Setting(NamedTuple):
    name: str
    system: mnlqr_cli.System
    transitions: int
    closed: bool = True
    two_level: bool = False
    exploration: float = 1.0

    def __str__(self):
        loop, levels = ("open", "closed")[self.closed], ", two-level" * self.two_level
        return f"{self.name}, {self.transitions}, {loop}{levels}"


def settings():
    laplacian = load_system("laplacian", Q=1e-3)
    satellite = load_system("satellite", additive_std=0.1, noise="gaussian")
    lossy = load_system("packet_loss", additive_std=0.1)
    yield from (Setting("laplacian", laplacian, N) for N in (18, 100, 220, 300, 500, 1000, 5000))
    yield Setting("laplacian", laplacian, 220, closed=False)
    yield Setting("boeing747", load_system("boeing747"), 1000)
    yield from (
        Setting("satellite", satellite, N, exploration=0.3) for N in (9, 30, 100, 1000, 5000)
    )
    yield Setting("satellite", satellite, 1000, two_level=True, exploration=0.3)
    for N in (100, 1000):
        yield from (Setting("packet loss", lossy, N, True, two, 0.5) for two in (False, True))
    for modes, lengths in ((0, (33, 300, 1000)), (3, (300, 1000, 5000))):
        plant = random_system(100, 8, 3, modes, variance=0.02, additive_std=0.1)
        yield from (Setting(f"8×3, {modes} modes", plant, N) for N in lengths)
    for index, (n, m) in enumerate(SIZES):  # Each plant meets both loops and both excitations.
        for modes in (0, 2):
            closed, two_level = (index + modes // 2) % 2 == 0, (index // 2 + modes // 2) % 2 == 0
            radius = 1.05 if closed else 0.85
            plant = random_system(index, n, m, modes, radius, additive_std=0.3)
            N = (100, 300, 1000, 3000)[(index + modes) % 4]
            yield Setting(f"random {n}×{m}, {modes} modes", plant, N, closed, two_level)


def simulate(setting, rng, count):
    """x (count, T + 1, n) and u (count, T, m), by NumPy's generator and none of our code."""
    system, T = setting.system, setting.transitions
    K = np.zeros((system.m, system.n))
    if setting.closed:
        K = starting_gain(system, mnlqr_cli.solve(system)) if system.K0 is None else system.K0
    modes = system.modes * np.sqrt(np.diag(system.covariance))[:, None, None]
    modes, deviation = [*modes, *system.switches], np.sqrt(np.diag(system.additive_covariance))
    x, u = np.zeros((count, T + 1, system.n)), rng.normal(size=(count, T, system.m))
    u = setting.exploration * (np.sign(u) if setting.two_level else u)
    for t in range(T):
        u[:, t] += x[:, t] @ K.T
        z = np.hstack([x[:, t], u[:, t]])
        x[:, t + 1] = z @ np.hstack([system.A, system.B]).T
        x[:, t + 1] += deviation * rng.normal(size=(count, system.n))
        coins = rng.random((len(system.switches), count, 1)) < system.probabilities[:, None, None]
        for v, mode in zip(
            [*rng.normal(size=(len(system.modes), count, 1)), *coins], modes, strict=True
        ):
            x[:, t + 1] += v * (z @ mode.T)
    return x, u


def measure(setting, count=LOGS):
    """A refused log counts as infinitely bad, and as covering nothing."""
    system, optimum = setting.system, mnlqr_cli.solve(setting.system)
    rng, rows = np.random.default_rng(zlib.crc32(str(setting).encode())), []
    for x, u in zip(*simulate(setting, rng, count), strict=True):
        row = dict.fromkeys(("robust_si", "ce", "weighted_si"), np.inf)
        row |= {"refused": 1, "shown": 0, "false": 0, "above": 0, "memory": 0}
        row["covered"] = np.zeros(optimum.K.size)
        for method in ("ce", "weighted_si"):
            try:
                with np.errstate(all="ignore"):
                    K = baseline_gain(
                        method, from_arrays(x, u), np.zeros(len(system.cost.H)), system.cost
                    )
                row[method] = float(score_gain(system, optimum, K).suboptimality)
            except InputError:
                continue
        rows.append(row)
        try:
            fit = mnlqr_cli.fit(x, u, Q=system.cost.Q, R=system.cost.R)
        except InputError:
            continue
        suboptimality, _, radius = score_gain(system, optimum, fit.K)
        row |= {"robust_si": float(suboptimality), "refused": 0, "shown": fit.stability_shown}
        row["false"] = fit.stability_shown and radius >= 1
        row["above"] = radius > fit.spectral_radius_interval[1]
        row["memory"] = fit.system.n > system.n
        row["covered"] = (
            (fit.K_interval[0] <= optimum.K) & (fit.K_interval[1] >= optimum.K)
        ).ravel()
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    result = {key: values.mean(axis=0) for key, values in columns.items()}
    result |= {key: np.median(columns[key]) for key in ("robust_si", "ce", "weighted_si")}
    better = min(result["ce"], result["weighted_si"])
    result["ratio"] = result["robust_si"] / better if np.isfinite(better) else 0.0
    return result | {"unstable": np.isinf(columns["robust_si"]).mean()}


def line(setting, r):
    medians = " ".join(f"{r[key]:8.2g}" for key in ("robust_si", "ce", "weighted_si"))
    shares = [r[key] for key in ("unstable", "shown", "false", "above", "memory")]
    shares += [r["covered"].min(), r["covered"].max()]
    return f"  {setting!s:48} {medians} {r['ratio']:5.2f} " + " ".join(
        f"{100 * s:5.1f}" for s in shares
    )


def main():
    chosen = [each for each in settings() if not IS_TINY or str(each) in NAMED]
    results = {}
    print("  Medians of robust_si, ce and weighted_si, and the ratio. Then in percent: unstable,")
    print("  shown, shown falsely, radius above its interval, memory, least and most coverage.")
    with ProcessPoolExecutor() as pool:
        for setting, result in zip(chosen, pool.map(measure, chosen), strict=True):
            results[str(setting)] = result | {"long": setting.transitions >= 3000}
            print(line(setting, result), flush=True)
    every = results.values()
    report("worst median over the better baseline's", max(r["ratio"] for r in every), at_most=1.25)
    report("worst share refused", max(r["refused"] for r in every), at_most=0)
    report("laplacian, 100: unstable", results["laplacian, 100, closed"]["unstable"], at_most=0.05)
    report("worst share shown stable falsely", max(r["false"] for r in every), at_most=0.01)
    for name in ("laplacian, 500, closed", "satellite, 1000, closed"):
        report(f"{name}: shown stable", results[name]["shown"], at_least=0.9)
    report("least coverage of an entry", min(r["covered"].min() for r in every), at_least=0.85)
    most = max(r["covered"].max() for r in every if r["long"])
    report("most coverage of an entry on long logs", most, at_most=0.97)
    report("worst share of radii above the interval", max(r["above"] for r in every), at_most=0.1)
