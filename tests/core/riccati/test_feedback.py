import numpy as np
import pytest
from scipy.optimize import minimize

import mnlqr_cli
from mnlqr_cli.core.algebra.svec import congruence
from mnlqr_cli.core.riccati.feedback import Regulation, best_gains
from mnlqr_cli.core.systems.plants import Plants
from tests.helpers import random_system


def best(system, seen):
    n, d = system.mean.shape
    noise = congruence(system.factors[1:]).sum(axis=0)[None, None]
    plants = Plants(system.mean[None, None], np.zeros((0, d)), np.eye(d), noise)
    problem = Regulation(plants, system.cost.H[None, None], np.eye(n)[None, None], seen)
    with np.errstate(all="ignore"):
        return best_gains(problem, np.zeros((1, d - n, n)))


@pytest.mark.parametrize("n", [2, 8])
def test_from_an_unstable_start_it_finds_the_riccati_gain(n):
    system = random_system(n, n, 2, radius=1.4, variance=0.01)
    np.testing.assert_allclose(best(system, n).K[0], mnlqr_cli.solve(system).K, atol=1e-5)


def test_a_gain_on_some_states_is_the_one_that_a_general_optimizer_finds():
    system = random_system(1, 3, 1, radius=0.8)
    found = minimize(
        lambda k: mnlqr_cli.score(system, [*k, 0]).suboptimality,
        [0, 0],
        method="Nelder-Mead",
        tol=1e-9,
    )
    np.testing.assert_allclose(best(system, 2).K.ravel(), [*found.x, 0], atol=1e-4)


def test_where_nothing_is_stable_it_comes_near_the_least_radius():
    gains = best(mnlqr_cli.make_system(3, 1, modes=[{"B": 1, "variance": 0.25}]), 1)
    assert not gains.stable[0]
    assert gains.scale[0] == pytest.approx(9 * 0.25 / 1.25, rel=0.01)
