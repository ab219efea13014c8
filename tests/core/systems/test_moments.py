import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.algebra import linalg
from mnlqr_cli.core.algebra.svec import congruence, svec, unsvec
from mnlqr_cli.core.lyapunov.policy import evaluate, greedy
from mnlqr_cli.core.lyapunov.single import KnownLoop, adjoint
from mnlqr_cli.core.riccati.single import stage_cost
from mnlqr_cli.core.scores.gains import score_gain, score_gains
from tests.helpers import OPTIMUM, SATELLITE, gaussian_rollouts, random_system


def symmetric(rng, n):
    X = rng.normal(size=(n, n))
    return X + X.T


@pytest.mark.parametrize("n", [1, 2, 5])
def test_svec_keeps_inner_products_and_inverts(n):
    rng = np.random.default_rng(n)
    X, Y, M = symmetric(rng, n), symmetric(rng, n), rng.normal(size=(3, n))
    assert svec(X) @ svec(Y) == pytest.approx(np.trace(X @ Y))
    np.testing.assert_allclose(unsvec(svec(X)), X)
    np.testing.assert_allclose(congruence(M) @ svec(X), svec(M @ X @ M.T))


def test_the_papers_theta0_gives_its_K0():
    theta = np.array([10, 0, -2.8284, 4, 4.2426, 4])
    np.testing.assert_allclose(greedy(unsvec(theta), 2), [[0.5, -0.75]], atol=1e-5)


def test_operator_and_adjoint_follow_the_papers_double_sum():
    rng = np.random.default_rng(0)
    M = rng.normal(size=(4, 3, 5))
    listed = [{"A": mode[:, :3], "B": mode[:, 3:]} for mode in M[1:]]
    listed[2]["probability"] = 0.7
    system = mnlqr_cli.make_system(M[0, :, :3], M[0, :, 3:], modes=listed, covariance="2 1; 1 3")
    W = np.array([[1, 0, 0, 0.7], [0, 2, 1, 0], [0, 1, 3, 0], [0.7, 0, 0, 0.7]])
    Z, P = symmetric(rng, 5), symmetric(rng, 3)
    image = np.einsum("ij,iab,bc,jdc->ad", W, M, Z, M)
    np.testing.assert_allclose(unsvec(system.operator @ svec(Z)), image)
    assert np.trace(adjoint(system.factors, P) @ Z) == pytest.approx(np.trace(P @ image))


def test_lyapunov_value_agrees_with_monte_carlo():
    system = mnlqr_cli.load_system("three_state")
    K = 0.7 * mnlqr_cli.solve(system).K
    x, u = gaussian_rollouts(np.random.default_rng(0), 100_000, 25, system, 0, 0, K)
    costs = (x**2).sum(axis=(1, 2)) + (u**2).sum(axis=(1, 2))
    value = np.trace(evaluate(system.operator, system.cost, K).P)
    assert abs(costs.mean() - value) < 4 * costs.std() / np.sqrt(len(costs))


def test_scores_match_independent_figures():
    scores = score_gains(SATELLITE, OPTIMUM, np.array([SATELLITE.K0, [[0, 0]], [[np.nan, 0]]]))
    np.testing.assert_allclose(scores.suboptimality, [0.1230339852, np.inf, np.inf], rtol=1e-9)
    np.testing.assert_allclose(scores.spectral_radius, [0.7213855501, 1.0996447408, np.inf])
    assert list(scores.gain_error[1:]) == [1, np.inf]


def test_tiny_suboptimalities_keep_their_digits():
    small, tiny = (
        score_gain(SATELLITE, OPTIMUM, OPTIMUM.K + step).suboptimality for step in (1e-5, 1e-9)
    )
    assert tiny / small == pytest.approx(1e-8, rel=1e-3)


def test_matrix_free_loop_agrees_with_kronecker_products():
    system = random_system(0, 16, 3, radius=0.8)
    K = np.full((3, 16), 0.01)
    loop, closed = KnownLoop(system.factors, K), system.factors @ np.vstack([np.eye(16), K])
    mean, *noise = (np.kron(C.T, C.T) for C in closed)
    stage = stage_cost(system.cost, K)
    expected = np.linalg.solve(np.eye(256) - mean - sum(noise), stage.ravel())
    np.testing.assert_allclose(loop.value(stage).ravel(), expected, atol=1e-11)
    radius = linalg.spectral_radius(mean + sum(noise))
    assert loop.spectral_radius == pytest.approx(radius, rel=1e-9)
    assert loop._bisect_radius() == pytest.approx(radius, rel=1e-8)
    assert linalg.spectral_radius(mean + loop.noise_margin * sum(noise)) == pytest.approx(1)


def test_a_long_cascade_has_the_radius_of_its_stages():
    A = 0.9 * np.eye(30) + np.eye(30, k=1)
    system = mnlqr_cli.make_system(A, np.ones(30), modes=[{"A": np.eye(30), "variance": 0.1}])
    assert KnownLoop(system.factors, np.zeros((1, 30))).spectral_radius == pytest.approx(0.91)


@pytest.mark.parametrize("variance", [0, 1e-9, 0.2])
def test_the_fast_radius_for_two_states_agrees_with_lapack(variance):
    rng = np.random.default_rng(0)
    mean = rng.normal(size=(20_000, 2, 2)) * 10 ** rng.uniform(-1, 1, (20_000, 2, 2))
    mean[:4] = [np.eye(2), np.zeros((2, 2)), [[0.9, 1], [0, 0.9]], np.full((2, 2), np.nan)]
    loops = congruence(mean) + variance * congruence(rng.normal(size=mean.shape))
    np.testing.assert_allclose(linalg.perron_root(loops), linalg.spectral_radius(loops), rtol=1e-11)


def test_a_singular_matrix_spoils_only_its_own_solution():
    X = linalg.solve(np.array([2 * np.eye(2), np.ones((2, 2))]), np.ones((2, 2, 1)))
    np.testing.assert_array_equal(X[..., 0], [[0.5, 0.5], [np.nan, np.nan]])
