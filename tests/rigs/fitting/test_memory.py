import re
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mnlqr_cli
from mnlqr_cli import Controller
from mnlqr_cli.rigs.fitting.log.series import recursion
from tests.helpers import log_frame, transitions
from tests.plants.rigs import MOTOR, RIGS


def fitted(name, **options):
    (y,), (u,) = RIGS[name].logs(np.random.default_rng(0), 1)
    return mnlqr_cli.fit(y, u, Q=RIGS[name].Q, **options)


def lagging(u, delay, noise=0.05, poles=(0.9,)):
    rng = np.random.default_rng(7)
    drive = 0.5 * np.append(np.zeros(delay), u)[: len(u)] + noise * rng.normal(size=len(u))
    return lfilter([0, 1], np.poly(poles), drive)


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGS)
def test_each_rig_gets_its_structure_and_a_controller_near_the_reference(name):
    rig, fit = RIGS[name], fitted(name)
    assert (fit.delays, fit.hidden_states) == ((rig.delay,), len(rig.A) - len(rig.C))
    assert fit.sensor_noise == np.any(rig.e)
    assert fit.controller.stability_shown
    assert rig.cost(fit.controller) < (1.25 if "poor" in name else 1.15) * rig.cost(rig.reference())
    assert fit.stability_shown == np.isfinite(rig.cost(Controller.static(fit.K)))
    assert fit.controller.order <= len(rig.A) + rig.delay


@pytest.mark.slow
def test_the_verdict_on_a_method_that_ignores_a_delay_allows_for_it():
    for method in ("ce", "weighted_si"):
        fit = fitted("cart_delay", method=method)
        assert np.isinf(RIGS["cart_delay"].cost(fit.controller))
        assert not fit.stability_shown


@pytest.mark.slow
def test_without_memory_the_rivals_still_keep_the_verdict_true():
    fit = fitted("cart_sensor_10", memory="none", delay=0)
    assert fit.system.n == 4
    assert np.isinf(RIGS["cart_sensor_10"].cost(fit.controller))
    assert "residuals do not rule out" in fit.reasons[0]


@pytest.mark.slow
def test_a_long_delay_is_found_and_told_in_the_users_terms(mnlqr):
    u = np.random.default_rng(0).normal(size=3000)
    frame = pd.DataFrame({"time": np.arange(3000) / 200, "x1": lagging(u, 50), "u1": u})
    frame[:2000].to_csv("log.csv", index=False)
    frame[2000:].to_csv("other.csv", index=False)
    text = mnlqr("fit", "log.csv", "--validate", "other.csv", "--plot", "fit.png").out
    assert "the input acts 50 steps (0.25 s) late" in text
    assert "ahead on validation data" in text
    assert "commanded" in text
    outcome = mnlqr("fit", "log.csv", "--json", "--save-system", "plant.yaml")
    Path("fit.json").write_text(outcome.out, "utf-8")
    assert outcome.json["prediction"]["fit"][0] > 0.8
    scored = mnlqr("solve", "plant.yaml", "--gain", "fit.json", "--json").json["gain"]
    assert scored["spectral_radius"] == pytest.approx(outcome.json["spectral_radius"], abs=1e-5)


def test_each_input_has_its_own_delay():
    u = np.random.default_rng(0).normal(size=(2000, 2))
    assert mnlqr_cli.fit(lagging(u[:, 0], 0) + lagging(u[:, 1], 12), u).delays == (0, 12)


def test_a_step_test_shows_its_delay_in_its_first_rows():
    u = np.append(0, np.full(499, 6.0))
    x = np.array([lagging(sign * u, 16, noise=1e-4) for sign in (1, -1)])[..., None]
    assert mnlqr_cli.fit(*transitions(x, np.array([u, -u])[..., None])).delays == (16,)


def test_memory_is_found_over_many_short_trajectories_with_gaps(mnlqr):
    y, u = RIGS["motor_delay_sensor"].logs(np.random.default_rng(0), 150, 41)
    log_frame(y[:, :-1], u).sample(frac=0.99, random_state=0).to_csv("log.csv", index=False)
    document = mnlqr("fit", "log.csv", "--Q", "[10 0.1]", "--json").json
    controller = Controller(*(np.array(document["controller"][name]) for name in "ABCD"))
    assert document["delays"] == [3]
    assert RIGS["motor_delay_sensor"].cost(controller) < 1.1 * 0.002782


def test_a_controller_steps_resets_and_converts_alike():
    controller, x = fitted("cart_encoders").controller, np.random.default_rng(0).normal(size=(9, 2))
    expected = control.forced_response(controller.to_control(), U=x.T).outputs.T
    for _ in range(2):
        np.testing.assert_allclose([controller.step(row) for row in x], expected)
        controller.reset()


def test_inputs_that_stand_a_row_late_are_named_and_the_advice_mends_them():
    (y,), (u,) = MOTOR.logs(np.random.default_rng(0), 1, 1000)
    assert "--delay -1" in " ".join((fit := mnlqr_cli.fit(y[1:], u)).reasons + fit.warnings)
    mended = mnlqr_cli.fit(y[1:], u, delay=-1)
    np.testing.assert_allclose(mended.K, mnlqr_cli.fit(y[1:], u[1:]).K, rtol=1e-3)


def test_a_refusal_names_late_inputs_also_where_earlier_inputs_still_act():
    u = np.random.default_rng(0).uniform(0.2, 0.8, size=2000)
    x = 80 + lfilter([-1, -2, -1], [1, -0.7], u - 0.5) + lagging(0 * u, 0, poles=(0.7,))
    with pytest.raises(mnlqr_cli.InputError, match=r"^Each state .* --delay -1"):
        mnlqr_cli.fit(x, u, track=0, limits=(0.9, 1))
    assert mnlqr_cli.fit(x, u, track=0, limits=(0, 1), delay=-1).servo.stability_shown


def test_a_calm_plant_behind_a_noisy_sensor_still_gets_feedback():
    u = np.random.default_rng(0).normal(size=4000)
    y = lagging(u, 0, 0, (0.95 + 0.1j, 0.95 - 0.1j)) + 0.3 * np.random.default_rng(1).normal(
        size=4000
    )
    controller = mnlqr_cli.fit(y, u, Q=100).controller.to_control()
    plant = control.ss(control.tf([0.5, 0], np.poly([0.95 + 0.1j, 0.95 - 0.1j]), True))
    assert np.abs(control.feedback(plant, controller, sign=1).poles()).max() < 0.93


def test_friction_is_named():
    u, x = np.repeat(np.random.default_rng(0).normal(size=100), 20), [0.0]
    for value in u:
        x.append(0.95 * x[-1] + 0.1 * value - 0.01 * np.sign(x[-1]))
    assert "friction" in " ".join(mnlqr_cli.fit(x, u).warnings)


def test_the_blocked_recursion_is_the_plain_one():
    rng = np.random.default_rng(0)
    F, drive, restarts = (
        rng.normal(size=(3, 3)) / 2,
        rng.normal(size=(200, 2, 3)),
        rng.random(200) < 0.03,
    )
    expected = drive.copy()
    for t in np.flatnonzero(~restarts[1:]) + 1:
        expected[t] += expected[t - 1] @ F.T
    np.testing.assert_allclose(recursion(F, drive, restarts), expected, atol=1e-9)


@pytest.mark.slow
def test_a_log_under_a_controller_without_exploration_shows_nothing_stable():
    (y,), (u,) = replace(RIGS["cart_encoders"], size=0).logs(np.random.default_rng(0), 1)
    fit = mnlqr_cli.fit(y, u)
    assert not (fit.stability_shown or fit.controller.stability_shown)
    assert "no exploration" in fit.controller_reasons[0]


@pytest.mark.slow
def test_noise_on_an_input_that_drives_a_hidden_state_stays_in_the_model():
    rig = replace(RIGS["motor_angle_only"], variance=2.0, Q=1000 * np.eye(1), excitation="gaussian")
    for y, u in zip(*rig.logs(np.random.default_rng(0), 3), strict=True):
        fit = mnlqr_cli.fit(y, u, Q=rig.Q)
        assert len(fit.system.modes)
        assert np.isfinite(rig.cost(fit.controller))
        assert np.isfinite(rig.cost(Controller.static(fit.K))) or not fit.stability_shown


@pytest.mark.slow
def test_a_right_model_predicts_well_where_feedback_removed_the_noise(mnlqr):
    mnlqr("simulate", "data.M=30", "data.r_nu=0.5", "system.additive_std=0.1", "--out", "log.csv")
    line = next(line for line in mnlqr("fit", "log.csv").out.splitlines() if "ahead" in line)
    fits = [int(percent) for percent in re.findall(r"x\d (-?\d+)%", line)]
    assert len(fits) == 2
    assert min(fits) > 20
