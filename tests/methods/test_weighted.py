import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.algebra.svec import svec
from mnlqr_cli.core.data.batch import WeightedMoments, Weighting
from mnlqr_cli.core.estimation.regression import Regression
from tests.helpers import (
    SATELLITE,
    batch_of,
    final,
    final_medians,
    gaussian_rollouts,
    learner,
    transitions,
)

METHODS = ("weighted_pi", "weighted_si")
BOTH = "method=weighted_pi,weighted_si"


def test_they_need_a_hundred_times_less_data():
    scaled = 300_000 * final_medians(mnlqr_cli.run(BOTH, "iterations=100", "seed=range(200)"))
    assert scaled["weighted_pi"] <= 4.5
    assert scaled["weighted_si"] <= 1.8


@pytest.mark.slow
def test_on_small_batches_they_hold_their_gain_and_never_go_unstable():
    rows = mnlqr_cli.run(BOTH, "data.M=5", "data.T=10", "iterations=100", "seed=range(1000)")
    assert rows.stable.all()
    assert (final_medians(rows) <= 2e-3).all()
    rows = rows.sort_values(["method", "seed", "iteration"])
    gains, held = np.stack(rows.gain), (rows.status == "held").to_numpy()
    assert held[rows.iteration == 1].all()
    np.testing.assert_array_equal(gains[held], gains[np.roll(held, -1)])


def test_no_seed_diverges_on_one_endless_rollout():
    rows = mnlqr_cli.run(BOTH, "data=continuous", "iterations=150", "seed=range(300)")
    assert rows.stable.all()


@pytest.mark.slow
def test_they_learn_from_perturbed_gains_alone():
    rows = mnlqr_cli.run(BOTH, "data=perturbed", "data.M=30", "iterations=50", "seed=range(15)")
    assert (final_medians(rows) < 1e-3).all()


@pytest.mark.slow
def test_with_additive_noise_they_keep_the_rate_that_the_plain_methods_lose():
    observers = "observers=[si,weighted_pi,weighted_si]"
    rows = mnlqr_cli.run("system.additive_std=0.1", observers, "iterations=100", "seed=range(100)")
    early, late = final_medians(rows[rows.iteration <= 10]), final_medians(rows)
    for method in METHODS:
        assert 5 < early[method] / late[method] < 20
        assert late[method] < late[method.removeprefix("weighted_")] / 100


def test_the_q_function_solves_the_weighted_instrumental_variable_equations():
    batch = batch_of(*gaussian_rollouts(np.random.default_rng(0), 50, 20))
    sums = batch.weighted_moments(Weighting(np.append(svec(np.eye(3)), 0.05)[None]))
    Theta, _ = learner("weighted_pi").evaluate_policy(Regression(sums, 1000), SATELLITE.K0[None])
    left, right = np.zeros((7, 7)), np.zeros(7)
    for z, x_next in zip(batch.z[0], batch.x_next[0], strict=True):
        z_next = np.append(x_next, SATELLITE.K0 @ x_next)
        instrument = np.append(svec(np.outer(z, z)), 1) / (z @ z + 0.05) ** 2
        left += np.outer(instrument, np.append(svec(np.outer(z, z) - np.outer(z_next, z_next)), 1))
        right += instrument * (z @ z)
    np.testing.assert_allclose(svec(Theta[0]), np.linalg.solve(left, right)[:6])


def test_standard_errors_match_the_scatter_over_repeated_experiments():
    method, rng, estimates = learner("weighted_pi"), np.random.default_rng(0), []
    P, Z = np.eye(2)[None], np.eye(3)[None]
    for _ in range(150):
        state = method.update(method.initial_state(1), batch_of(*gaussian_rollouts(rng, 100, 20)))
        fitted = Regression(WeightedMoments(*(state[key] for key in WeightedMoments._fields)), 2000)
        estimates.append(
            [svec(P[0]) @ fitted.operator[0] @ svec(Z[0]), *fitted.standard_error(P, Z)]
        )
    values, errors = np.transpose(estimates)
    assert 0.6 < np.median(errors) / values.std() < 1.5


@pytest.mark.parametrize("method", METHODS)
def test_a_change_of_units_changes_nothing(method):
    D, E = np.array([1000, 1e-2]), 1e-3
    plain = mnlqr_cli.OnlineLearner(SATELLITE.K0, method)
    scaled = mnlqr_cli.OnlineLearner(E * SATELLITE.K0 / D, method, Q=D**-2.0, R=E**-2)
    rng = np.random.default_rng(0)
    for _ in range(5):
        x, u, x_next = transitions(*gaussian_rollouts(rng, 20, 20))
        K, scaled_K = plain.update(x, u, x_next), scaled.update(x * D, u * E, x_next * D)
        np.testing.assert_allclose(scaled_K * D / E, K, rtol=1e-7)
    assert plain.status == "ok"


def test_a_first_batch_without_noise_does_not_outweigh_later_ones():
    rng, online = np.random.default_rng(0), mnlqr_cli.OnlineLearner(SATELLITE.K0)
    quiet = mnlqr_cli.load_system("satellite", modes=[])
    online.update(*transitions(*gaussian_rollouts(rng, 10, 10, quiet, additive=0)))
    for _ in range(20):
        online.update(*transitions(*gaussian_rollouts(rng, 50, 20, additive=0)))
    assert mnlqr_cli.score(SATELLITE, online.gain).suboptimality < 1e-3


@pytest.mark.slow
def test_they_beat_the_plain_methods_with_several_inputs_and_gaussian_noise():
    observers = "observers=[si,weighted_pi,weighted_si]"
    rows = mnlqr_cli.run("system=two_masses", observers, "iterations=20", "seed=range(10)")
    medians = final_medians(rows)
    assert medians[list(METHODS)].max() < medians[["pi", "si"]].min() / 10
    assert final(rows).stable.all()
