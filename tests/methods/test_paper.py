"""`pi`, `si` and `pg` are the paper's algorithms."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import Status
from mnlqr_cli.core.algebra.svec import svec, unsvec
from mnlqr_cli.core.catalog.loading import builtin_names
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.core.lyapunov.policy import evaluate, greedy, q_function
from mnlqr_cli.methods.pi import initial_q_function
from tests.helpers import (
    SATELLITE,
    STANDARD_PLANTS,
    batch_of,
    final_medians,
    gaussian_rollouts,
    learner,
    source_of,
)


def batches(count, rollouts=20, T=10, **options):
    rng = np.random.default_rng(0)
    options = {"additive": 0, "exploration": 1} | options
    return [batch_of(*gaussian_rollouts(rng, rollouts, T, **options)) for _ in range(count)]


def outer(v):
    return svec(np.outer(v, v))


@pytest.mark.parametrize("instruments", [True, False])
@pytest.mark.parametrize("confidence", ["carry", "reset"])
def test_batch_pi_equals_the_per_sample_recursion(confidence, instruments):
    method = learner("pi", beta0=5.0, confidence=confidence, instruments=instruments)
    state, theta, S = method.initial_state(1), SATELLITE.theta0, 5 * np.eye(6)
    for batch in batches(4):
        K = greedy(unsvec(theta), 2)
        S = S if confidence == "carry" else 5 * np.eye(6)
        for z, x_next in zip(batch.z[0], batch.x_next[0], strict=True):
            a, b = outer(z) - outer(np.append(x_next, K @ x_next)), z @ SATELLITE.cost.H @ z
            g = outer(z) if instruments else a
            L = S @ g / (1 + a @ S @ g)
            theta, S = theta + L * (b - a @ theta), S - np.outer(L, a) @ S
        state |= method.update(state, batch)
        np.testing.assert_allclose(state["theta"][0], theta, rtol=1e-7)
        np.testing.assert_allclose(state["gain"][0], greedy(unsvec(theta), 2), rtol=1e-7)


def test_batch_si_equals_recursive_least_squares():
    method = learner("si")
    state, E, S = method.initial_state(1), np.zeros((3, 6)), 1e7 * np.eye(6)
    for batch in batches(3):
        for z, x_next in zip(batch.z[0], batch.x_next[0], strict=True):
            g = outer(z)
            L = S @ g / (1 + g @ S @ g)
            E, S = E + np.outer(outer(x_next) - E @ g, L), S - np.outer(L, g) @ S
        state |= method.update(state, batch)
    np.testing.assert_allclose(method.estimate(state["G"], state["C"])[0][0], E, atol=1e-6)
    improved = greedy(
        q_function(E, SATELLITE.cost, evaluate(E, SATELLITE.cost, state["gain"][0]).P), 2
    )
    np.testing.assert_allclose(state["gain"][0], improved, atol=1e-6)


def test_si_gives_the_same_gains_by_newton_and_by_sdp():
    rows = mnlqr_cli.run("method=si", "method.solver=newton,sdp", "iterations=8", "seed=0,1,2")
    newton, sdp = (np.stack(part.gain) for _, part in rows.groupby("method.solver"))
    np.testing.assert_allclose(newton, sdp, atol=1e-5)


@pytest.mark.parametrize("solver", ["newton", "sdp"])
def test_si_keeps_its_gain_and_says_why(solver):
    method = learner("si", solver=solver)
    z = batches(1)[0].z
    too_few, hopeless = ArrayBatch(z[:, :3], z[:, 1:4, :2]), ArrayBatch(z, 2 * z[..., :2])
    for batch, status in ((too_few, Status.HELD), (hopeless, Status.NO_SOLUTION)):
        state = method.update(method.initial_state(1), batch)
        assert state["status"].tolist() == [status]
        np.testing.assert_array_equal(state["gain"][0], SATELLITE.K0)


def test_si_modes_estimates_W():
    modes = np.concatenate([SATELLITE.mean[None], SATELLITE.modes])
    method = learner("si_modes", modes=modes)
    state = method.update(method.initial_state(1), batches(1, 200_000, 1)[0])
    np.testing.assert_allclose(state["W"][0], np.diag([1, 0.2, 0.5]), atol=0.03)


def test_pi_is_biased_without_instruments_and_not_with_them():
    (batch,) = batches(1, 400_000, 1)
    P = evaluate(SATELLITE.operator, SATELLITE.cost, SATELLITE.K0).P
    truth, errors = svec(q_function(SATELLITE.operator, SATELLITE.cost, P)), {}
    for instruments in (True, False):
        method = learner("pi", instruments=instruments)
        theta = method.update(method.initial_state(1), batch)["theta"][0]
        errors[instruments] = np.linalg.norm(theta - truth) / np.linalg.norm(truth)
    assert errors[True] < 0.03
    assert errors[False] > 0.5


def test_the_derived_theta0_is_definite_and_greedy_for_K0():
    system = mnlqr_cli.load_system("two_masses", Q=[1, 1, 0, 0])
    Theta = initial_q_function(system.cost, system.K0)
    assert np.linalg.eigvalsh(Theta).min() > 0
    np.testing.assert_allclose(greedy(Theta, 4), system.K0)


def test_pg_estimates_approach_the_exact_gradient():
    def cost(K):  # x₀ is uniform in the unit disc
        return np.trace(evaluate(SATELLITE.operator, SATELLITE.cost, K).P) / 4

    K, steps = SATELLITE.K0, 1e-6 * np.eye(2)
    exact = np.array([(cost(K + step) - cost(K - step)) / 2e-6 for step in steps])
    errors = []
    for M in (2000, 200_000):
        data = DataSettings("perturbed", M, 40, 1, 0, 0.05)
        source = source_of(SATELLITE, data, range(9))
        gradient, _ = learner("pg", data=data).estimate(source.batch(1, source.fixed_gains))
        errors.append(np.median(np.linalg.norm(gradient[:, 0] - exact, axis=1)))
    assert errors[1] < errors[0] / 4
    assert errors[1] < 0.15 * np.linalg.norm(exact)


@pytest.mark.parametrize(("step", "power"), [("natural", -1), ("printed", 1), ("plain", 0)])
def test_pg_takes_the_step_that_it_is_told_to(step, power):
    data = DataSettings("perturbed", 50, 40, 1, 0, 0.15)
    method, batch = (
        learner("pg", data=data, step=step),
        source_of(SATELLITE, data, [0]).batch(1, SATELLITE.K0[None]),
    )
    gradient, Sigma = method.estimate(batch)
    expected = SATELLITE.K0 - 7.5e-3 * gradient @ np.linalg.matrix_power(Sigma, power)
    np.testing.assert_allclose(method.update(method.initial_state(1), batch)["gain"], expected)


@pytest.mark.parametrize("system", sorted(set(builtin_names()) - {*STANDARD_PLANTS, "random"}))
def test_pi_and_si_converge_on_the_systems_of_their_kind(system):
    rows = mnlqr_cli.run(
        f"system={system}", "observers=[si,si_modes]", "iterations=300", "seed=range(7)"
    )
    assert (final_medians(rows) < 5e-3).all()
    assert (rows[rows.iteration == 0].suboptimality > 0.1).all()


@pytest.mark.slow
def test_pg_converges_with_several_inputs():
    rows = mnlqr_cli.run("system=three_state", "method=pg", "data.T=30", "seed=range(3)")
    assert final_medians(rows)["pg"] < 0.01
