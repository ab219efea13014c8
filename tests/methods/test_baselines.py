"""The published baselines, each against an independent route."""

import numpy as np
import pytest
import scipy.linalg

import mnlqr_cli
from mnlqr_cli import OnlineLearner
from tests.helpers import final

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
