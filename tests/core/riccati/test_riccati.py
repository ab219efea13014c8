import json
import tracemalloc

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from mnlqr_cli import (
    InputError,
    NotConvergedError,
    NotStabilizableError,
    load_system,
    make_system,
    score,
    solve,
)
from mnlqr_cli.core.lyapunov.single import adjoint
from mnlqr_cli.core.riccati import single as riccati
from mnlqr_cli.core.riccati.operators import optimal_gains
from mnlqr_cli.core.scores.gains import starting_gain
from tests.helpers import FIXTURES, OPTIMUM, SATELLITE, random_system

CASES = json.loads((FIXTURES / "solved.json").read_text("utf-8"))


@pytest.mark.parametrize(("solver", "tolerance"), [("newton", 1e-10), ("sdp", 1e-6)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_solvers_agree_with_independent_solutions(case, solver, tolerance):
    system = make_system(**case["system"])
    if case["K"] is None:
        with pytest.raises(NotStabilizableError, match=r"0\.98039"):
            solve(system, solver)
        return
    solution = solve(system, solver)
    for key in ("K", "P", "spectral_radius"):
        np.testing.assert_allclose(getattr(solution, key), case[key], rtol=tolerance)


def test_the_scalar_system_has_its_closed_form():
    solution = solve(load_system("scalar"))
    assert (solution.P.item(), solution.K.item()) == pytest.approx((2, -0.5), rel=1e-14)


@pytest.mark.parametrize("n", [2, 6, 15])
@pytest.mark.parametrize("kind", ["plain", "singular", "scaled", "unit circle", "semidefinite"])
def test_without_noise_newton_agrees_with_scipy(kind, n):
    rng = np.random.default_rng(n)
    A, B, Q, R = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(n, 2)), np.eye(n), np.eye(2)
    if kind == "singular":
        A[:, 0] = 0
    if kind == "unit circle":
        A, Q = np.linalg.qr(A).Q, 1e-8 * Q
    if kind == "semidefinite":
        Q[1:] = 0
    D = np.logspace(-5, 5, n) if kind == "scaled" else np.ones(n)
    P = solve(make_system(A * D[:, None] / D, B * D[:, None], Q=Q / D**2, R=R)).P * np.outer(D, D)
    expected = solve_discrete_are(A, B, Q, R)
    tolerance = 1e-7 if kind == "unit circle" else 1e-10  # SciPy's own accuracy there
    np.testing.assert_allclose(P, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("n", [1, 15])
def test_packet_loss_is_solvable_exactly_up_to_its_known_limit(n):
    """With one input and one unstable pole a, more than 1 − 1/a² of the packets must arrive."""
    A, B = np.diag([2, *np.linspace(-0.5, 0.5, n - 1)]), np.ones((n, 1))

    def lossy(probability):
        return make_system(A, 0 * B, modes=[{"B": B, "probability": probability}])

    assert 0.999 < solve(lossy(0.75001)).spectral_radius < 1
    with pytest.raises(NotStabilizableError, match="noise is too strong"):
        solve(lossy(0.74999))


def test_an_unreachable_pole_cannot_be_stabilized():
    with pytest.raises(NotStabilizableError, match=r"pole of modulus 1\.5"):
        solve(make_system(np.diag([1.5, 0.5]), [0, 1]))


def test_giving_up_is_not_called_unstabilizable(monkeypatch):
    monkeypatch.setattr(riccati, "MAX_STEPS", 1)
    with pytest.raises(NotConvergedError):
        solve(make_system(**CASES[2]["system"]))


def test_an_unstable_mode_without_cost_is_still_stabilized():
    assert solve(make_system(2, 1, Q=0)).K.item() == pytest.approx(-1.5)


def test_a_hundred_states_are_solved_without_forming_the_operator():
    system = random_system(0, 100, 20)
    tracemalloc.start()
    P = solve(system).P
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    Theta = system.cost.H + adjoint(system.factors, P)
    xx, ux, uu = Theta[:100, :100], Theta[100:, :100], Theta[100:, 100:]
    np.testing.assert_allclose(xx - ux.T @ np.linalg.solve(uu, ux), P, atol=1e-10)
    assert peak < 8 * 5050**2 / 4


def test_batched_newton_recovers_from_a_bad_start_and_reports_no_solution():
    E = np.array([SATELLITE.operator, SATELLITE.operator, 100 * SATELLITE.operator])
    K = optimal_gains(E, SATELLITE.cost, np.array([SATELLITE.K0, [[9.0, 9.0]], SATELLITE.K0]))
    np.testing.assert_allclose(K[:2], [OPTIMUM.K] * 2, rtol=1e-10)
    assert np.isnan(K[2]).all()


def test_a_derived_start_is_zero_or_stabilizing_and_clearly_suboptimal():
    assert score(SATELLITE, starting_gain(SATELLITE, OPTIMUM)).suboptimality == pytest.approx(0.2)
    stable = load_system("network")
    assert not starting_gain(stable, solve(stable)).any()


@pytest.mark.parametrize("solver", riccati.SOLVERS)
@pytest.mark.parametrize(
    ("A", "Q"),
    [
        ([[1, 0.1], [0, 1]], [0, 1]),
        ([[1, 0.1, 0, 0], [0, 1, 0.1, 0], [0, 0, 1, 0.1], [0, 0, 0, 1]], [0, 0, 0, 1]),
        ([[0.6, -0.8, 0], [0.8, 0.6, 1], [0, 0, 0.5]], [0, 0, 1]),
        ([[-1, 1], [0, 2]], [0, 1]),
    ],
)
def test_a_marginal_mode_without_cost_is_refused_in_any_coordinates(A, Q, solver):
    for seed in range(10):
        T = np.linalg.qr(np.random.default_rng(seed).normal(size=np.shape(A))).Q
        with pytest.raises(InputError, match="no cost on a mode"):
            solve(make_system(T @ A @ T.T, T[:, -1], Q=T @ np.diag(Q) @ T.T), solver)


def test_noise_can_make_a_mode_marginal_and_a_slow_mode_is_not():
    with pytest.raises(InputError, match="no cost on a mode"):
        solve(make_system(0.6, 1, modes=[{"A": 0.8, "variance": 1}], Q=0))
    assert solve(make_system(np.diag([1 - 1e-10, 0.5]), [1, 1], Q=[0, 1])).spectral_radius < 1


@pytest.mark.parametrize("scale", [1e-10, 1e10])
def test_the_sdp_does_not_depend_on_the_costs_unit(scale):
    solution = solve(load_system("satellite", Q=scale, R=scale), "sdp")
    assert np.abs(solution.K - OPTIMUM.K).max() <= 2 * solution.error < 1e-5


def test_an_answer_is_called_optimal_only_to_the_digits_that_hold(mnlqr, monkeypatch):
    parallel = ("A=[1.1 0.1; 0 1]", "B=[0 0; 1 2]", "Q=1e12", "R=1e-3", "modes=null", "K0=null")
    outcome = mnlqr("solve", "satellite", *parallel, "theta0=null")
    assert "ill-conditioned" in outcome.err
    assert "Optimal" not in outcome.out
    monkeypatch.setattr(riccati, "_solve_sdp", lambda *_: (1.01 * OPTIMUM.K, OPTIMUM.P))
    with pytest.raises(NotConvergedError, match="is off by"):
        solve(SATELLITE, "sdp")
