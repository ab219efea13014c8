"""Speed, as ratios of times"""

from functools import partial, reduce

import numpy as np

from mnlqr_cli import load_system, solve
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.experiments.learning.loop import advance, begin
from tests.benchmarks import numpy_simulator
from tests.benchmarks.measure import (
    mnlqr,
    ratio,
    report,
    seconds,
    sized,
)
from tests.helpers import SATELLITE, learner, random_system, source_of

DATA = DataSettings("off_policy", 30, 100, 1.0, 0.1, 0.0)
SEEDS = sized(25, 2)


def kernel(system, iterations, threads=1):
    """PI's sums for that many iterations, in as few calls of the kernel as memory allows."""
    iterations = sized(iterations, 2)
    calls = -(-iterations // 100)
    data = DataSettings("on_policy", DATA.M * iterations // calls, DATA.T, DATA.r_x, DATA.r_nu, 0.0)
    source = source_of(system, data, range(SEEDS), threads)
    for call in range(calls):
        source.batch(call + 1, source.fixed_gains.copy()).moments()


def same_shapes(system, iterations):
    """The kernel on the baseline's own batches, as an off-policy run calls it."""
    source = source_of(system, DATA, range(SEEDS))
    for iteration in range(1, iterations + 1):
        source.batch(iteration, source.fixed_gains).moments()
    source.close()


def baseline(system, iterations):
    rng, gains = np.random.default_rng(0), np.repeat(system.K0[None], SEEDS, axis=0)
    for _ in range(iterations):
        numpy_simulator.moments(system, DATA, gains, rng)


def fill(iterations):
    rng, buffer = np.random.default_rng(0), np.empty(3 * DATA.M * DATA.T)
    for _ in range(iterations * SEEDS):
        rng.random(out=buffer)


def learn(method, iterations, seeds=SEEDS, threads=1, **options):
    learners = {method: learner(method, **options)}

    def whole():
        source, snapshot = (
            source_of(SATELLITE, DATA, range(seeds), threads),
            begin(learners, seeds),
        )
        for _ in range(sized(iterations, 2)):
            snapshot = advance(snapshot, learners, source)
        source.close()

    return whole


def update(solver):
    """SI's own work in iterations 101 to 150, on sums that are ready."""
    source = source_of(SATELLITE, DATA, range(SEEDS))
    batches = [source.batch(index, source.fixed_gains.copy()) for index in range(1, 151)]
    method, warm = learner("si", solver=solver), learner("si")
    start = warm.initial_state(SEEDS)
    for batch in batches[:100]:
        start = warm.update(start, batch)
    return lambda: reduce(method.update, batches[100:], start)


def main():
    small = partial(same_shapes, SATELLITE, 52)
    report(
        "NumPy / kernel, the paper's system, one core",
        ratio(partial(baseline, SATELLITE, 52), small),
        at_least=15,
    )
    report(
        "kernel / Generator.random for three numbers",
        ratio(small, partial(fill, 52), 31),
        at_most=1.5,
    )
    one, two = (partial(kernel, SATELLITE, 300, threads) for threads in (1, 2))
    report("one thread / two threads", ratio(one, two, 21), at_least=1.7)
    large = sized(random_system(0, 8, 3, modes=4, radius=0.7, K0=0), SATELLITE)
    report(
        "NumPy / kernel, 8 states, 3 inputs, 4 modes, one core",
        ratio(partial(baseline, large, 4), partial(same_shapes, large, 4), 21),
        at_least=3,
    )
    for threads in (1, 2):
        process = partial(
            mnlqr, "run", "method=pi", "data.M=30", "seed=range(25)", f"threads={threads}"
        )
        report(
            f"whole process / kernel, threads={threads}",
            ratio(process, partial(kernel, SATELLITE, 5000, threads), 5),
            at_most=2.5,
        )
    report(
        "si's update of 25 seeds, SDP / Newton",
        ratio(update("sdp"), update("newton"), 5),
        at_least=50,
    )
    slow, fast = (learn("si", 200, threads=2, solver=solver) for solver in ("sdp", "newton"))
    report(
        "si's whole iteration, simulation included, SDP / Newton", ratio(slow, fast, 3), at_least=50
    )
    for method in ("weighted_pi", "weighted_si"):
        for iterations, seeds in ((5000, 25), (100, 200)):
            value = ratio(learn(method, iterations, seeds), learn("pi", iterations, seeds), 3)
            report(f"{method} / pi, {iterations} iterations of {seeds} seeds", value, at_most=2)
    for name, system in (
        ("dense", random_system(0, sized(20, 3), 5, modes=4)),
        ("network", load_system("network", size=sized(20, 3))),
    ):
        report(
            f"solve at 20 states ({name}), SDP / Newton",
            ratio(partial(solve, system, "sdp"), partial(solve, system), 5),
            at_least=20,
        )
    report(
        "for scale: the kernel's nanoseconds per transition", 1e9 * seconds(one) / (300 * 75_000)
    )
