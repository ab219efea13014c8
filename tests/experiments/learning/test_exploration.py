"""Inputs other than white noise, and the metrics `moment_error` and `seconds`."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli.experiments.learning import timing
from tests.helpers import ROOT, SATELLITE, final, write
from tests.test_docs import write_files

SIGNALS = """
import numpy as np

def ramp(step, random):
    return 0.01 * step + 0 * random.normal(1)

def shared(step, random):
    return [np.sin(step)]

def wide(step, random):
    return random.normal(3)

def careless(step, random):
    return np.random.normal(size=random.normal(1).shape)
"""


def exploration_in(*keys):
    mnlqr_cli.run("method=ce", *keys, "output_dir=out", config_dir="my")
    table = mnlqr_cli.trace("out")
    return table.assign(nu=table.u1 - table[["x1", "x2"]] @ SATELLITE.K0[0])


@pytest.fixture(autouse=True)
def signals():
    write("signals.py", SIGNALS)


def test_a_binary_sequence_has_two_levels():
    nu = exploration_in("data.exploration=binary", "data.r_nu=0.5", "iterations=1").nu
    np.testing.assert_allclose(nu.abs(), 0.5)
    assert abs(nu.mean()) < 0.05


def test_a_sum_of_sines_has_its_size_and_follows_from_its_past():
    table = exploration_in("data.exploration=sines", "data.r_nu=0.5", "iterations=1")
    assert table.nu.std() == pytest.approx(0.5, rel=0.05)
    windows = np.lib.stride_tricks.sliding_window_view(table.nu[table.trajectory == 0], 30)
    assert np.linalg.matrix_rank(windows, tol=1e-9) <= 20


def test_a_function_gets_the_step_of_the_rollout_and_is_a_part_of_the_result():
    table = exploration_in(
        "data.exploration=signals.ramp", "data.M=2", "data.T=600", "iterations=2"
    )
    np.testing.assert_allclose(table.nu, 0.01 * table.time, atol=1e-9)
    write("signals.py", SIGNALS.replace("0.01", "0.02"))
    assert mnlqr_cli.rerun("out")
    keys = "method=ce", "data.exploration=signals.ramp", "data.M=2", "data.T=600", "iterations=2"
    mnlqr_cli.run(*keys, "output_dir=other", config_dir="my")
    assert "differ in the code of signals.ramp" in mnlqr_cli.summary(
        "out", "other", format="markdown"
    )


def test_the_steps_count_on_where_a_rollout_goes_on():
    write("method/still.yaml", "defaults: [deepo, _self_]\neta: 1e-300")
    keys = "method=still", "data=continuous", "data.exploration=signals.shared", "iterations=3"
    mnlqr_cli.run(*keys, "output_dir=out", config_dir="my")
    table = mnlqr_cli.trace("out")
    nu = table.u1 - table[["x1", "x2"]] @ SATELLITE.K0[0]
    np.testing.assert_allclose(nu, np.sin(np.arange(300)), atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "status", "message"),
    [
        ("data.exploration=sine", 2, "did you mean 'sines'"),
        ("data.exploration=signals.missing", 2, "cannot load data.exploration"),
        ("data.exploration=sines data=online", 2, "not a key of data=online"),
        ("data.exploration=sines method=pg", 2, "pg cannot use"),
        ("data.exploration=signals.wide", 1, "It must be"),
        ("data.exploration=signals.careless", 1, "gave different inputs for the same seed"),
    ],
)
def test_a_slip_gets_its_message(mnlqr, keys, status, message):
    outcome = mnlqr("run", "--config-dir", "my", "iterations=1", *keys.split())
    assert outcome.status == status
    assert message in " ".join((outcome.out + outcome.err).split())


@pytest.mark.slow
@pytest.mark.parametrize("data", ["off_policy", "on_policy"])
@pytest.mark.parametrize("exploration", ["sines", "binary"])
def test_the_sensor_test_and_the_instruments_hold(data, exploration):
    keys = f"data={data}", f"data.exploration={exploration}", "data.r_nu=0.6", "data.M=100"
    keys += "method=robust_si", "observers=[ce]", "metrics=[model_error]", "seed=range(6)"
    rows = final(mnlqr_cli.run(*keys, "system.sensor_std=0,0.3", "iterations=8", "output_dir=out"))
    found = [np.load(f"out/job-000{job}/checkpoint.npz") for job in (0, 1)]
    assert [each["robust_si/progress/has_sensor_noise"].mean() for each in found] == [0, 1]
    errors = rows[rows["system.sensor_std"] > 0].groupby("method").model_error.median()
    assert errors["robust_si"] < 0.03 < errors["ce"] / 2


def test_an_observer_of_anothers_feedback_says_that_they_do_not(mnlqr):
    keys = "data=on_policy", "data.exploration=sines", "method=ce", "observers=[robust_si]"
    assert "instruments do not hold" in " ".join(mnlqr("run", *keys, "iterations=1").err.split())


def test_the_moment_error_is_that_of_each_methods_model():
    keys = "method=si", "observers=[si_modes,weighted_si,robust_si,ce,pi]", "data=strong"
    rows = mnlqr_cli.run(*keys, "iterations=20", "metrics=[moment_error]", "output_dir=out")
    errors, E = final(rows).set_index("method").moment_error, SATELLITE.operator
    state = np.load("out/job-0000/checkpoint.npz")
    estimate = np.linalg.solve(state["si/G"][0], state["si/C"][0]).T
    assert errors["si"] == pytest.approx(np.linalg.norm(estimate - E) / np.linalg.norm(E))
    assert errors[["si_modes", "weighted_si", "robust_si"]].max() < 0.1
    of_noise = E - mnlqr_cli.make_system(SATELLITE.A, SATELLITE.B).operator
    assert errors["ce"] == pytest.approx(np.linalg.norm(of_noise) / np.linalg.norm(E), rel=0.1)
    assert np.isnan(errors["pi"])


def test_the_error_of_the_manuals_estimator_falls_as_the_root_of_the_rollouts():
    write_files(ROOT / "docs/papers.md")
    keys = "method=averaging", "data.exploration=averaging.inputs", "data.T=12", "data.M=500"
    keys += "metrics=[moment_error]", "iterations=64", "seed=range(10)"
    errors = mnlqr_cli.run(*keys, config_dir="my").groupby("iteration").moment_error.median()
    assert np.log(errors[64] / errors[1]) / np.log(64) == pytest.approx(-0.5, abs=0.12)


CLOCK = """
from mnlqr_cli import Learner, Simulator
from mnlqr_cli.experiments.learning import timing

def spend(seconds):
    later = timing.thread_time() + seconds
    timing.thread_time = lambda: later

class Slow(Simulator):
    def step(self, state, u, random):
        spend(100)
        return super().step(state, u, random)

class Busy(Learner):
    def update(self, state, batch):
        assert set(state) == {"gain", "status"}
        batch.linear_moments()
        spend(3 * len(state["gain"]))
        return {}
"""


def test_seconds_are_each_seeds_share_of_the_updates_without_the_simulation(monkeypatch):
    write("clock.py", CLOCK)
    write("method/busy.yaml", "_target_: clock.Busy")
    monkeypatch.setattr(timing, "thread_time", lambda: 0.0)
    keys = "method=busy", "simulator._target_=clock.Slow", "data.T=5", "seed=range(4)"
    rows = mnlqr_cli.run(*keys, "metrics=[seconds]", "iterations=3", config_dir="my")
    assert (rows.seconds == 3 * rows.iteration).all()


def test_seconds_go_on_after_a_resume_and_do_not_fail_a_rerun(mnlqr):
    mnlqr("run", "method=ce", "metrics=[seconds]", "iterations=20", "output_dir=out")
    mnlqr("resume", "out", "iterations=22")
    assert mnlqr_cli.load("out").seconds.is_monotonic_increasing
    assert mnlqr_cli.rerun("out")
