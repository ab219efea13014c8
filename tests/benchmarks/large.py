"""Large systems, over the time of NumPy's X.T @ X on features as wide as the method's sums"""

from functools import partial

import numpy as np

import mnlqr_cli
from mnlqr_cli.core.algebra.svec import svec_size
from mnlqr_cli.core.data.batch import Weighting
from tests.benchmarks.measure import (
    ratio,
    report,
    run,
    seconds,
    sized,
    some,
)
from tests.benchmarks.speed import DATA
from tests.helpers import source_of

ITERATIONS = 100


def floor(system, weighted):
    width = svec_size(system.n + system.m) + svec_size(system.n) + weighted
    X = np.random.default_rng(0).random((DATA.M * DATA.T, width))
    return lambda: X.T @ X


def sums(system, weighted):
    source = source_of(system, DATA, [0])
    weighting = Weighting.uniform(1, system.n + system.m)._replace(mean=system.mean[None])

    def ask():
        batch = source.batch(1, source.fixed_gains.copy())
        return batch.weighted_moments(weighting) if weighted else batch.moments()

    return ask


def run_on_network(size, method, *overrides, iterations=ITERATIONS):
    settings = f"system.size={size}", f"method={method}", f"iterations={iterations}"
    run("system=network", *settings, *overrides)


def main():
    for size in some((8, 16, 24, 32)):
        system = mnlqr_cli.load_system("network", size=size, K0=0)
        for weighted in (False, True):
            value = ratio(sums(system, weighted), floor(system, weighted), 15)
            target = {"at_most": 1.5} if size > 8 else {}
            report(f"{size} states: {'weighted ' * weighted}sums", value, **target)
        for method in some(("pi", "weighted_si", "robust_si")):
            run_on_network(size, method, "threads=1", iterations=1)
            product = floor(system, method != "pi")
            times = [seconds(product) for _ in range(7)]
            whole = seconds(partial(run_on_network, size, method, "threads=1"))
            times += [seconds(product) for _ in range(7)]
            target = {"at_most": 3} if size > 8 else {}
            report(
                f"{size} states: a run of {method}", whole / ITERATIONS / np.median(times), **target
            )
    for method in some(("pi", "weighted_si", "robust_si")):
        one, two = (
            seconds(partial(run_on_network, sized(24, 8), method, "seed=range(4)", f"threads={t}"))
            for t in (1, 2)
        )
        report(f"24 states, four seeds of {method}: one thread / two", one / two, at_least=1.7)
