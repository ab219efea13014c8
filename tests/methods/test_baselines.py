"""The published baselines, each against an independent route."""

import numpy as np
import pytest
import scipy.linalg

import mnlqr_cli
from mnlqr_cli import OnlineLearner
from mnlqr_cli.experiments.planning.sweep import Sweep
from tests.helpers import batch_of, final, gaussian_rollouts, learner

RNG = np.random.default_rng(0)
A, B = 0.8 * np.linalg.qr(RNG.normal(size=(3, 3))).Q, RNG.normal(size=(3, 2))
Q, R = np.diag([1.0, 2, 3]), np.diag([1.0, 0.5])
X, U = RNG.normal(size=(400, 3)), RNG.normal(size=(400, 2))
EXACT = X @ A.T + U @ B.T
NOISY = EXACT + 0.3 * RNG.normal(size=X.shape)
ZERO = np.zeros((2, 3))


def test_lspi_on_noise_free_data_is_exact_policy_iteration():
    learner, K = OnlineLearner(ZERO, "lspi", Q=Q, R=R, improvements=1), ZERO
    for _ in range(4):
        P = scipy.linalg.solve_discrete_lyapunov((A + B @ K).T, Q + K.T @ R @ K)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        np.testing.assert_allclose(learner.update(X, U, EXACT), K, atol=1e-9)


@pytest.mark.slow
def test_lspi_improves_as_one_over_the_samples_under_additive_noise():
    run = ("method=lspi", "data.M=10", "data.r_nu=1", "iterations=64", "seed=range(60)")
    rows = mnlqr_cli.run(
        *run,
        "system.additive_std=0.3",
        "system=laplacian",
        "system.K0=[[-1,0,0],[0,-1,0],[0,0,-1]]",
    )
    medians = rows.groupby("iteration").suboptimality.median()[4:]
    assert np.polyfit(np.log(medians.index), np.log(medians), 1)[0] == pytest.approx(-1, abs=0.15)


def test_deepo_takes_the_papers_projected_steps():
    D0 = np.vstack([U.T, X.T])
    Phi, U0, X0, X1 = (data @ D0.T / len(X) for data in (D0, U.T, X.T, NOISY.T))
    V = np.linalg.solve(Phi, np.vstack([ZERO, np.eye(3)]))
    for _ in range(3):
        P = scipy.linalg.solve_discrete_lyapunov((X1 @ V).T, Q + V.T @ U0.T @ R @ U0 @ V)
        Sigma = scipy.linalg.solve_discrete_lyapunov(X1 @ V, np.eye(3))
        gradient = 2 * (U0.T @ R @ U0 + X1.T @ P @ X1) @ V @ Sigma
        V = V - 1e-3 * (np.eye(5) - np.linalg.pinv(X0) @ X0) @ gradient
    learner = OnlineLearner(ZERO, "deepo", Q=Q, R=R, eta=1e-3, steps=3)
    np.testing.assert_allclose(learner.update(X, U, NOISY), U0 @ V, atol=1e-11)


def test_deepo_tends_to_the_gain_of_certainty_equivalence_unless_its_step_is_too_large():
    best = OnlineLearner(ZERO, "ce", Q=Q, R=R).update(X, U, NOISY)
    learner = OnlineLearner(ZERO, "deepo", Q=Q, R=R, eta=3e-3, steps=3000)
    np.testing.assert_allclose(learner.update(X, U, NOISY), best, atol=1e-6)
    rows = mnlqr_cli.run("method=deepo", "method.eta=1e9", "iterations=1")
    assert final(rows).status.item() == "diverged"


def short_log(system, T, seed=0):
    return gaussian_rollouts(np.random.default_rng(seed), 1, T, system, 1.0, 1.0, K=0 * system.B.T)


def test_regularized_solves_its_papers_semidefinite_program():
    import cvxpy as cp

    system = mnlqr_cli.load_system("laplacian", Q=1, R=1e-3)
    batch, method = batch_of(*short_log(system, 20)), learner("regularized", system, weight=0.3)
    Phi, X1 = (each[0] / 20 for each in batch.linear_moments()[:2])
    S, Sigma, M = (
        cp.Variable((6, 3)),
        cp.Variable((3, 3), symmetric=True),
        cp.Variable((6, 6), symmetric=True),
    )
    constraints = [
        Phi[:3] @ S == Sigma,  # S = VΣ
        cp.bmat([[Sigma - np.eye(3), X1 @ S], [(X1 @ S).T, Sigma]]) >> 0,
        cp.bmat([[M, S], [S.T, Sigma]]) >> 0,  # M ⪰ VΣVᵀ
    ]
    cp.Problem(
        cp.Minimize(cp.trace(M @ (Phi @ system.cost.H @ Phi + 0.3 * Phi))), constraints
    ).solve(cp.CLARABEL)
    expected = Phi[3:] @ S.value @ np.linalg.inv(Sigma.value)
    np.testing.assert_allclose(
        method.update(method.initial_state(1), batch)["gain"][0], expected, atol=2e-3
    )


@pytest.mark.parametrize("T", [400, 600], ids=["replayed", "in the limit"])
def test_bootstrap_designs_for_the_estimates_covariance_as_noise(T):
    system = mnlqr_cli.make_system(0.8, 0.2, R=0.01, K0=0)
    batch, method = (
        batch_of(*short_log(system, T)),
        learner("bootstrap", system, scale=4.0, resamples=2000),
    )
    zz, xz, xx = (each[0] for each in batch.linear_moments())
    F = np.linalg.solve(zz, xz.T).T
    a, b = 4 * (xx - F @ xz.T).item() / T * np.diag(np.linalg.inv(zz))
    noisy = mnlqr_cli.make_system(
        *F[0], R=0.01, modes=[{"A": 1, "variance": a}, {"B": 1, "variance": b}]
    )
    plain = mnlqr_cli.solve(mnlqr_cli.make_system(*F[0], R=0.01)).K.item()
    gain = method.update(method.initial_state(1), batch)["gain"].item()
    assert gain - plain == pytest.approx(mnlqr_cli.solve(noisy).K.item() - plain, rel=0.1)


def test_bootstrap_lowers_a_noise_that_no_gain_could_stabilize():
    system = mnlqr_cli.make_system(1.2, 1, K0=0)
    method = learner("bootstrap", system, scale=300.0)
    state = method.update(method.initial_state(1), batch_of(*short_log(system, 12)))
    assert state["status"] == mnlqr_cli.Status.OK
    assert mnlqr_cli.score(system, state["gain"][0]).spectral_radius < 1


def test_bootstrap_replays_the_inputs_in_open_loop_at_every_size():
    system, rng = mnlqr_cli.make_system(0.9, 1, K0=0), np.random.default_rng(0)
    x, u = np.zeros((2, 1501, 1)), np.zeros((2, 1500, 1))
    for t in range(1500):  # Under feedback, the log itself hardly tells A from B.
        u[:, t] = -0.5 * x[:, t] + 0.1 * rng.normal(size=(2, 1))
        x[:, t + 1] = 0.5 * x[:, t] + u[:, t] + rng.normal(size=(2, 1))
    rows = np.concatenate([x[:, :-1], u, x[:, 1:]], axis=-1).reshape(-1, 3)
    F = np.linalg.lstsq(rows[:, :2], rows[:, 2])[0]
    residuals = rng.choice(rows[:, 2] - rows[:, :2] @ F, (300, 2, 1500))
    replays = np.zeros((300, 2, 1501))
    for t in range(1500):
        replays[..., t + 1] = F[0] * replays[..., t] + F[1] * u[:, t, 0] + residuals[..., t]
    fits = [
        np.linalg.lstsq(np.c_[each[:, :-1].ravel(), u.ravel()], each[:, 1:].ravel())[0]
        for each in replays
    ]
    scatter = learner("bootstrap", system, resamples=300)._scatter(F[None], rows, rng)
    np.testing.assert_allclose(np.diag(scatter), np.var(fits, axis=0), rtol=0.3)


def test_bootstrap_keeps_its_gain_where_a_replay_overflows_and_says_so():
    online = mnlqr_cli.OnlineLearner(-3.0, "bootstrap", watch=False)
    rng, x, u = np.random.default_rng(0), [0.0], []
    for _ in range(800):
        u.append(-3 * x[-1] + rng.normal())
        x.append(3 * x[-1] + u[-1] + rng.normal())
    assert online.update(x[:-1], u, x[1:]).item() == -3
    assert online.status == "held"
    assert "replays blow up" in online.reason


def test_a_run_of_bootstrap_that_would_take_hours_gets_a_warning(caplog):
    Sweep(["method=bootstrap", "iterations=30"]).plan()
    assert "replays all data" not in caplog.text
    Sweep(["method=bootstrap"]).plan()
    assert "replays all data" in caplog.text


def test_a_split_batch_is_the_papers_algorithm_on_smaller_batches():
    x, u = gaussian_rollouts(np.random.default_rng(0), 6, 30)
    plain, split = learner("pi"), learner("pi", splits=3)
    state = plain.initial_state(1)
    for first in (0, 2, 4):
        state = plain.update(state, batch_of(x[first : first + 2], u[first : first + 2]))
    np.testing.assert_allclose(
        split.update(split.initial_state(1), batch_of(x, u))["gain"], state["gain"]
    )
