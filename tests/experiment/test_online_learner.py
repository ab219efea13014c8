"""OnlineLearner: the learner of a run, on a rig that may have faults."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import OnlineLearner
from mnlqr_cli.data import reference
from mnlqr_cli.data.settings import DataSettings
from mnlqr_cli.experiment.config.compose import Composer
from mnlqr_cli.experiment.config.defaults import method_defaults
from mnlqr_cli.model.linalg import of_eigenvalues

PENDULUM = {"A": [[0, 1], [15, 0]], "B": [0, 3], "continuous": True, "dt": 0.05, "Q": [25, 1]}
PLANT = mnlqr_cli.make_system(**PENDULUM)
K0 = mnlqr_cli.solve(mnlqr_cli.make_system(**PENDULUM, R=10)).K


def test_the_defaults_are_those_that_hydra_composes():
    composer = Composer()
    for name in composer.options("method"):
        assert method_defaults(name, None) == composer.method(name)


@pytest.mark.parametrize("method", ["robust_si", "thompson"])
def test_fed_the_epochs_of_a_run_it_gives_the_gains_of_that_run(method):
    system = mnlqr_cli.load_system("laplacian")
    rows = mnlqr_cli.run("data=online", f"method={method}", "iterations=5", "seed=4", system=system)
    data = DataSettings("online", 1, 10, 0, 0, 0, 100, 1.0, "linear", 0.1, 1 / 3)
    learner, x = OnlineLearner(system.K0, method, Q=10, seed=4), None
    for epoch, expected in enumerate(rows.gain):
        root = data.deviation(epoch) * np.eye(3)
        if epoch and learner.exploration is not None:
            root = of_eigenvalues(np.sqrt, learner.exploration)
        made = reference.simulate(system, data, learner.gain[None], [4], epoch, x, root[None])
        learner.update(made.x[0, 0, :-1], made.u[0, 0], made.x[0, 0, 1:])
        x = made.x[:, :, -1] if epoch else None
        np.testing.assert_allclose(learner.gain.ravel(), expected, atol=1e-7)


def on_the_rig(learner, steps, fault_from, delay=0, strength=1.0):
    """The statuses, and the radius of the last gain's poles on the faulty plant."""
    rng, x, sent, statuses = np.random.default_rng(0), np.zeros(2), [np.zeros(1)], []
    for step in range(steps):
        sent.append(learner.gain @ x + 0.4 * rng.normal(size=1))
        acting = strength * sent[-1 - delay] if step >= fault_from else sent[-1]
        x_next = PLANT.A @ x + PLANT.B @ (acting + 0.04 * rng.normal())
        learner.update(x, sent[-1], x_next)
        x = x_next
        statuses.append(learner.status)
    B, K = strength * PLANT.B, learner.gain
    loop = np.block([[PLANT.A, B], [K, np.zeros((1, 1))]]) if delay else PLANT.A + B @ K
    return statuses, np.abs(np.linalg.eigvals(loop)).max()


@pytest.mark.parametrize("method", ["robust_si", "ce"])
@pytest.mark.parametrize("fault_from", [0, 300])
def test_under_a_delay_it_holds_a_gain_that_works_and_says_why(method, fault_from):
    learner = OnlineLearner(K0, method, Q=[25, 1])
    statuses, radius = on_the_rig(learner, 600, fault_from, delay=1)
    assert radius < 1 and set(statuses[-200:]) == {"delayed"}
    assert "1 step late" in learner.reason


@pytest.mark.parametrize("strength", [0.35, 6, -1])
def test_after_a_change_of_the_actuator_it_learns_anew(strength):
    learner = OnlineLearner(K0, "robust_si", Q=[25, 1])
    statuses, radius = on_the_rig(learner, 600, 300, strength=strength)
    assert "changed" not in statuses[:300] and "changed" in statuses[300:]
    assert radius < 1


def test_it_does_not_wait_and_lost_inputs_raise_no_alarm():
    statuses, _ = on_the_rig(OnlineLearner(K0, "robust_si", Q=[25, 1]), 40, 40)
    assert "ok" in statuses
    system, rng = mnlqr_cli.load_system("packet_loss"), np.random.default_rng(0)
    learner, x = OnlineLearner(mnlqr_cli.solve(system).K, "adaptive_si"), np.zeros(2)
    for _ in range(1500):
        u = learner.gain @ x + np.sqrt(learner.exploration[0]) * rng.normal()
        arrives = rng.random() < system.probabilities[0]
        F = system.mean + (arrives - system.probabilities[0]) * system.switches[0]
        x_next = F @ np.append(x, u) + 0.1 * rng.normal(size=2)
        learner.update(x, u, x_next)
        x = x_next
        assert learner.status in ("ok", "held")
    assert mnlqr_cli.score(system, learner.gain).suboptimality < 0.1
