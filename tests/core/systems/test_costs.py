"""Cross weights, discounts and continuous time, against python-control and SciPy."""

import control
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.signal import cont2discrete

import mnlqr_cli
from mnlqr_cli import InputError, load_system, make_system, solve
from tests.helpers import SATELLITE, final_medians, gaussian_rollouts, transitions

A, B, N = SATELLITE.A, SATELLITE.B, np.array([[-0.7], [-0.7]])


@pytest.mark.parametrize("solver", ["newton", "sdp"])
def test_a_cross_weight_gives_python_controls_gain(solver):
    expected = -control.dlqr(A, B, np.eye(2), 1, N)[0]
    np.testing.assert_allclose(solve(make_system(A, B, N=N), solver).K, expected, rtol=1e-5)


@pytest.mark.slow
def test_every_learner_and_fit_minimize_the_cost_with_the_cross_weight():
    system = load_system("satellite", N=N)
    assert mnlqr_cli.score(system, solve(SATELLITE).K).suboptimality > 0.03
    methods = (
        "method=pi,si,weighted_si,robust_si",
        "data.r_nu=0.5",
        "iterations=100",
        "seed=range(9)",
    )
    assert final_medians(mnlqr_cli.run(*methods, system=system)).max() < 0.01
    assert final_medians(mnlqr_cli.run("method=pg", "iterations=60", system=system)).max() < 0.01
    log = transitions(*gaussian_rollouts(np.random.default_rng(0), 100, 100))
    assert mnlqr_cli.score(system, mnlqr_cli.fit(*log, N=N).K).suboptimality < 0.005


def test_a_cross_weight_that_makes_the_cost_negative_or_hides_a_mode_is_refused():
    with pytest.raises(InputError, match="N is too large"):
        make_system(A, B, N=3 * N)
    with pytest.raises(InputError, match="no cost on a mode"):
        solve(make_system(2, 1, N=1))


def test_a_discount_scales_the_dynamics_and_its_optimum_may_be_unstable(mnlqr):
    P = solve_discrete_are(0.9**0.5 * A, 0.9**0.5 * B, np.eye(2), 1)
    np.testing.assert_allclose(solve(make_system(A, B, discount=0.9)).P, P)
    outcome = mnlqr("solve", "scalar", "A=2", "discount=0.1", "--gain", "0")
    assert "K is NOT mean-square stable" in outcome.out
    assert "Your gain is NOT mean-square stable: spectral radius 4," in outcome.out
    assert "would ignore" in mnlqr("run", "system.discount=0.9", "method=robust_si").err


def test_continuous_time_is_sampled_with_a_hold_and_dt_alone_changes_nothing():
    expected = cont2discrete((A, B, np.eye(2), np.zeros((2, 1))), 0.1)[:2]
    plant = control.ss(A, B, np.eye(2), 0)
    for system in (make_system(A, B, continuous=True, dt=0.1), make_system(plant, dt=0.1)):
        np.testing.assert_allclose(np.hstack([system.A, system.B]), np.hstack(expected))
    np.testing.assert_array_equal(make_system(A, B, dt=0.1).A, A)
    with pytest.raises(InputError, match="continuous needs dt"):
        make_system(A, B, continuous="true")


def test_the_standard_plants_have_their_published_figures():
    def K(name, **changes):
        return solve(load_system(name, **changes)).K

    np.testing.assert_allclose(np.diag(K("laplacian")), -0.92537, atol=1e-5)
    np.testing.assert_allclose(K("laplacian", Q=1e-3), load_system("laplacian").K0, atol=1e-10)
    assert np.trace(solve(load_system("boeing747")).P) == pytest.approx(33.193, abs=5e-4)
    np.testing.assert_allclose(
        K("suspension"), [[1.280348, -0.170222, 1.267736, 0.043776]], atol=5e-6
    )
    np.testing.assert_allclose(K("spring_mass"), [[-1.7, -1.6]], atol=0.05)
    assert K("batch_reactor")[0, 0] == pytest.approx(0.0637, abs=5e-5)
