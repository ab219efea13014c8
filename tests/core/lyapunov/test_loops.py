import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from mnlqr_cli import solve
from mnlqr_cli.core.algebra.svec import congruence
from mnlqr_cli.core.lyapunov.loops import Loops, second_moment_radius
from mnlqr_cli.core.lyapunov.single import KnownLoop
from mnlqr_cli.core.riccati.doubling import riccati_gains
from mnlqr_cli.core.systems.plants import Plants
from mnlqr_cli.core.systems.system import Cost
from tests.helpers import random_system


@pytest.mark.parametrize(("n", "N"), [(3, 3), (2, 5), (2, 9), (8, 8), (7, 26)])
def test_every_route_agrees_with_the_solver_for_one_loop(n, N):
    system = random_system(N, N, 2, radius=0.7)
    factors = system.factors.copy()
    factors[1:, n:] = 0
    K, stage = solve(system).K, np.diag(np.arange(1.0, N + 1))
    noise = congruence(factors[1:, :n]).sum(axis=0)
    exact = KnownLoop(factors, K)
    scales = np.array([1, 1.05 * exact.spectral_radius, 0.95 * exact.spectral_radius])
    F = np.tile(factors[0, :n], (3, 1, 1, 1))
    plants = Plants(F, factors[0, n:], np.eye(N + 2), noise[None, None])
    with np.errstate(all="ignore"):
        loops = Loops(plants, K[None, None], scales)
        P, X = loops.value(stage)[0, 0], loops.covariance(np.eye(N))[0, 0]
        assert loops.stable.ravel().tolist() == [True, True, False]
        radius = second_moment_radius(plants[[0]], K[None, None])
    np.testing.assert_allclose(P, exact.value(stage), rtol=1e-5, atol=1e-5)
    assert np.trace(stage @ X) == pytest.approx(np.trace(P), rel=1e-5)
    assert radius == pytest.approx(exact.spectral_radius, rel=1e-3)


def test_doubling_agrees_with_scipy_and_reports_what_cannot_be_stabilized():
    A, B, N = np.array([[1.01, 1], [0, 1.2]]), np.array([[0], [1.0]]), np.array([[0.01], [0]])
    K = riccati_gains(
        np.array([np.hstack([A, B]), np.hstack([A, 0 * B])]), Cost(1e-3 * np.eye(2), np.eye(1), N)
    )
    P = solve_discrete_are(A, B, 1e-3 * np.eye(2), 1, s=N)
    np.testing.assert_allclose(K[0], -np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A + N.T))
    assert np.isnan(K[1]).all()
