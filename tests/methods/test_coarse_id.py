"""Dean et al.'s robust static gain."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.riccati.robust import RobustProgram
from tests.helpers import final, learner

LAPLACIAN = mnlqr_cli.load_system("laplacian", Q=1e-3)


def test_with_no_error_it_is_the_riccati_gain():
    system = mnlqr_cli.make_system([[1.1, 0.3], [0, 0.8]], [0, 1], N=[0.2, 0.1])
    K = RobustProgram(system.cost, 0.999).gain(system.mean, 0, 0)
    np.testing.assert_allclose(K, mnlqr_cli.solve(system).K, rtol=1e-3)


def test_the_gain_stabilizes_plants_at_the_edge_of_both_bounds():
    K = RobustProgram(LAPLACIAN.cost, 0.999).gain(LAPLACIAN.mean, 0.1, 0.2)
    turns = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 300, 3, 3))).Q
    turns[:, 0] = np.eye(3), -np.eye(3)
    A, B = LAPLACIAN.A + 0.1 * turns[0], LAPLACIAN.B + 0.2 * turns[1]
    assert np.abs(np.linalg.eigvals(A + B @ K)).max() < 1
    assert np.abs(np.linalg.eigvals(A + B @ mnlqr_cli.solve(LAPLACIAN).K)).max() > 1


def test_an_infeasible_program_is_a_status_and_keeps_the_gain():
    keys = "experiment=stable_share", "method=coarse_id", "data.M=20", "seed=0,1"
    rows = final(mnlqr_cli.run(*keys, "method.scale=30"))
    assert set(rows.status) == {"no_solution"}
    assert not np.stack(rows.gain).any()
    assert final(mnlqr_cli.run(*keys)).stable.all()


@pytest.mark.parametrize("feedback", [0, -0.5])
def test_the_bounds_are_the_quantiles_of_the_true_errors(feedback):
    rng, x, u = np.random.default_rng(0), np.zeros((500, 40, 7, 3)), np.zeros((500, 40, 6, 3))
    for t in range(6):
        u[:, :, t] = feedback * x[:, :, t] + rng.normal(size=(500, 40, 3))
        x[:, :, t + 1] = x[:, :, t] @ LAPLACIAN.A.T + u[:, :, t] + rng.normal(size=(500, 40, 3))
    z, x_next = (
        np.concatenate([x[:, :, :-1], u], -1).reshape(500, -1, 6),
        x[:, :, 1:].reshape(500, -1, 3),
    )
    errors = np.linalg.solve(z.mT @ z, z.mT @ x_next).mT - LAPLACIAN.mean
    method = learner("coarse_id", LAPLACIAN)
    state = method.update(method.initial_state(1), ArrayBatch(z[:1], x_next[:1]))
    for name, own in zip(("bound_A", "bound_B"), np.split(errors, 2, axis=-1), strict=True):
        expected = np.quantile(np.linalg.norm(own, 2, axis=(1, 2)), 0.95)
        assert state[name].item() == pytest.approx(expected, rel=0.2)
