"""OnlineLearner: the learner of a run, on a rig that may have faults."""

import sys

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import OnlineLearner
from mnlqr_cli.experiments.config.compose import Composer
from mnlqr_cli.experiments.config.defaults import method_defaults
from tests.helpers import EXACT_METHODS, write

PENDULUM = {"A": [[0, 1], [15, 0]], "B": [0, 3], "continuous": True, "dt": 0.05, "Q": [25, 1]}
PLANT = mnlqr_cli.make_system(**PENDULUM)
K0 = mnlqr_cli.solve(mnlqr_cli.make_system(**PENDULUM, R=10)).K
BOEING = mnlqr_cli.load_system(
    "boeing747", K0=mnlqr_cli.solve(mnlqr_cli.load_system("boeing747", R=100)).K
)


def test_the_defaults_are_those_that_hydra_composes():
    composer = Composer()
    for name in composer.options("method"):
        assert method_defaults(name, None) == composer.method(name)


RECORDED = []
METHODS = sorted(set(Composer().options("method")) - {"pg", "si_modes", *EXACT_METHODS})


class Recording(mnlqr_cli.Learner):
    def update(self, state, batch):
        RECORDED.append([part[0] for part in batch.transitions()])
        return {}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "data",
    [
        "data=online iterations=8",
        "data=online data.growth=double data.T=30 iterations=4",
        "data.M=2 data.T=4 data.r_nu=5 iterations=14",
    ],
)
def test_fed_the_batches_of_a_run_it_gives_the_gains_of_that_run(method, data, monkeypatch):
    monkeypatch.setattr(sys.modules["tests.helpers"], "Recording", Recording, raising=False)
    write("method/recording.yaml", "_target_: tests.helpers.Recording")
    RECORDED.clear()
    run = (f"method={method}", "observers=[recording]", "seed=4", *data.split())
    if method in ("pi", "lspi") and "data.M=2" in data:
        run += ("iterations=4",)  # On such batches they amplify rounding, between two runs too.
    rows = mnlqr_cli.run(*run, system=BOEING, config_dir="my").query("method == @method")
    learner = OnlineLearner(BOEING.K0, method, seed=4)
    for (z, x_next), expected in zip(RECORDED, rows[rows.samples > 0].gain, strict=True):
        if not np.abs(z).max() < 1e4:  # After a blow-up, rounding decides.
            break
        learner.update(z[:, :4], z[:, 4:], x_next)
        np.testing.assert_allclose(learner.gain.ravel(), expected, atol=1e-4, rtol=1e-3)


@pytest.mark.slow
def test_on_the_usual_protocol_adaptive_si_expects_the_epochs_that_come():
    run = ("data=online", "method=adaptive_si", "method.foresight=true,false", "iterations=25")
    rows = mnlqr_cli.run(*run, system=BOEING)
    told, expecting = (rows[rows["method.foresight"] == each].regret for each in (True, False))
    assert list(told) == list(expecting)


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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ce", "robust_si"])
@pytest.mark.parametrize("strength", [0.35, 6, -1])
def test_it_goes_back_only_to_a_gain_that_has_worked_or_says_that_there_is_none(method, strength):
    class Watched(OnlineLearner):
        def update(self, *transition):
            ran.append(self.gain.tobytes())
            super().update(*transition)
            if self.status == "changed" and not alarms:
                alarms.append((self.gain, self.reason, self.has_safe_gain, len(ran)))

    ran, alarms = [], []
    on_the_rig(Watched(K0, method, Q=[25, 1]), 400, 300, strength=strength)
    ((gain, reason, is_safe, step),) = alarms
    assert is_safe == (np.abs(np.linalg.eigvals(PLANT.A + strength * PLANT.B @ gain)).max() < 1)
    assert ("No earlier gain" in reason) != is_safe
    has_run = ran[:step].count(gain.tobytes()) >= 50
    assert ("has worked" in reason) == (has_run and is_safe)
    assert has_run or (gain == K0).all()


@pytest.mark.slow
def test_it_does_not_wait_and_lost_inputs_raise_no_alarm():
    statuses, _ = on_the_rig(OnlineLearner(K0, "robust_si", Q=[25, 1]), 200, 200)
    assert "ok" in statuses  # K0 is within 2.3% of the optimum, which takes that long to show.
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
