"""Why stacks of Riccati equations have two solvers"""

from functools import partial

import numpy as np

from mnlqr_cli import load_system, solve
from mnlqr_cli.core.riccati.feedback import Regulation, best_gains
from mnlqr_cli.core.riccati.operators import optimal_gains
from mnlqr_cli.core.systems.plants import Plants
from tests.benchmarks.measure import ratio, report

SEEDS = 25


def main():
    """An iteration of `si`: 25 operators, each from a gain that is within 1% of its optimum."""
    for name in ("satellite", "two_masses"):
        system = load_system(name)
        n, d = system.mean.shape
        E, start = np.stack([system.operator] * SEEDS), np.stack([1.01 * solve(system).K] * SEEDS)
        plants = Plants(np.zeros((SEEDS, 1, n, d)), np.zeros((0, d)), np.eye(d), E[:, None])
        H, X0 = (np.tile(M, (SEEDS, 1, 1, 1)) for M in (system.cost.H, np.eye(n)))
        general = partial(best_gains, Regulation(plants, H, X0, n), start)
        special = partial(optimal_gains, E, system.cost, start)
        np.testing.assert_allclose(general().K, special(), atol=1e-6)
        report(f"{name}: `feedback` / `operators`", ratio(general, special, 101), at_least=2)
