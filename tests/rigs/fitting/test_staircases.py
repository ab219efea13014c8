"""Levels that are held in open loop, with a gain that may vary from one to the next."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mnlqr_cli
from mnlqr_cli.rigs.fitting import fit as stages
from mnlqr_cli.rigs.report.text import fit_report
from tests.plants.staircases import TOP, Plant, random_plant

SERVO = {"operating_point": "auto", "track": [0], "limits": (0, TOP)}
UP_AND_DOWN = np.r_[0:8, 6:-1:-1].astype(float)


def motor(curve, levels=UP_AND_DOWN, hold=100, noise=0.01):
    """x₊ = 0.8x + curve(u(t − 1)), behind a noisy sensor."""
    u, x = np.repeat(levels, hold), [5 * curve(levels[0])] * 2
    for earlier in u[:-2]:
        x.append(0.8 * x[-1] + curve(earlier))
    return np.array(x) + noise * np.random.default_rng(0).normal(size=len(u)), u


def saturating(u):
    return 0.8 * np.tanh(u / 5)


def said(fit, words):
    return [warning for warning in fit.warnings if words in warning]


def slowest_pole(fit):
    return np.abs(np.linalg.eigvals(fit.system.A)).max()


@pytest.fixture(scope="module")
def curved():
    return mnlqr_cli.fit(*motor(saturating), **SERVO)


@pytest.mark.parametrize(
    ("levels", "hold"), [(UP_AND_DOWN, 100), (np.arange(11.0), 50), (np.arange(20) / 2, 25)]
)
def test_whole_levels_at_an_even_pace_are_neither_feedback_nor_a_ramp(levels, hold):
    fit = mnlqr_cli.fit(*motor(lambda u: 0.1 * u, levels, hold, noise=0.003), **SERVO)
    assert (fit.delays, fit.warnings, fit.gain_range) == ((1,), [], None)
    assert fit.servo.stability_shown
    assert slowest_pole(fit) == pytest.approx(0.8, abs=0.01)
    assert fit.servo.holding_inputs[0, 0] == pytest.approx(2, rel=0.01)


def test_a_rounded_feedback_that_holds_its_levels_is_still_no_excitation():
    x, u = [40.0], []
    for _ in range(1500):
        u.append(np.round(-0.3 * x[-1]))
        x.append(x[-1] + 0.005 * u[-1])
    with pytest.raises(mnlqr_cli.InputError, match="no excitation"):
        mnlqr_cli.fit(x, u)


def test_a_varying_gain_is_measured_and_is_no_slow_pole(curved):
    slopes = np.diff(saturating(np.arange(8))) * 7 / saturating(7)
    assert np.ravel(curved.gain_range) == pytest.approx([slopes[-1], slopes[0]], rel=0.05)
    assert said(curved, "varies with the level, by a factor of 3.")
    assert slowest_pole(curved) == pytest.approx(0.8, abs=0.01)
    assert curved.servo_response.settling_steps[0] < 40


def test_the_operating_point_and_the_reach_lie_on_the_curve(curved):
    x0, u0 = curved.operating_point
    assert x0 == pytest.approx(5 * saturating(u0), rel=0.01)
    limited = mnlqr_cli.fit(*motor(saturating), **SERVO | {"limits": (1, 6)})
    reach = np.ravel(pickle.loads(pickle.dumps(limited)).servo.setpoint_range)
    assert reach == pytest.approx(5 * saturating(np.array([1, 6])), abs=0.02)


def test_a_given_operating_point_on_the_curve_is_no_offset():
    point = [5 * saturating(5), 5]
    x, u = motor(saturating)
    assert not said(mnlqr_cli.fit(x, u, operating_point=point), "offset")
    assert said(mnlqr_cli.fit(x, u, operating_point=[point[0] + 0.3, 5]), "offset")


def test_the_figure_gets_the_inputs_as_they_were_logged(curved):
    inputs = curved.prediction.inputs + curved.prediction.origin[1:]
    assert set(inputs.round(9).ravel()) <= set(UP_AND_DOWN)


def test_the_verdict_covers_the_largest_gain():
    """A loop for the mean gain alone would be unstable at the top, where the gain is far higher."""
    plant = Plant(lags=(10.0,), delay=4, gain=1.0, ratio=30.0)
    y, u = plant.log(np.random.default_rng(3))
    fit = mnlqr_cli.fit(y, u, R=1e-4, **SERVO)
    assert fit.servo.stability_shown
    assert fit.servo_margins.gain_high[0] > fit.gain_range[1][0] > 2.5
    goal = plant.curve(9.5)
    fit.servo.reset([plant.curve(9.0)], [9.0])
    path = plant.run(lambda _, y: fit.servo.step([y], [goal])[0], 3000, 9.0)
    assert path[-100:] == pytest.approx(goal, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "flaw"), [(3, ""), (35, ""), (7, "tank"), (7, "backlash"), (1, "ringing")]
)
def test_the_servo_settles_on_the_true_plant_about_as_fast_as_a_tuned_pi_loop(seed, flaw):
    plant, y, u = random_plant(seed, flaw)
    fit = mnlqr_cli.fit(y, u, **SERVO)
    assert fit.servo.stability_shown
    assert said(fit, "varies with the level")
    assert plant.settling_of_servo(fit.servo) < 4 * plant.settling_of_simc()


def test_a_dead_zone_is_named():
    fit = mnlqr_cli.fit(*motor(lambda u: 0.1 * max(u - 2, 0)), **SERVO)
    assert said(fit, "hardly any effect between 0 and 2,")
    assert fit.servo.stability_shown


def test_a_gain_that_changes_its_sign_gets_no_verdict():
    fit = mnlqr_cli.fit(*motor(lambda u: 0.02 * u * (10 - u)), operating_point="auto")
    assert "changes its sign" in fit.reasons[0]
    assert "That interval does not show stability" in "".join(map(str, fit_report(fit)))


def test_an_integrator_is_not_taken_for_a_rising_gain():
    u = np.repeat(np.arange(8.0), 100)
    x = np.cumsum(0.01 * u + 0.01 * np.random.default_rng(0).normal(size=len(u)))
    fit = mnlqr_cli.fit(x[:-1], u[1:], operating_point="auto")
    assert fit.gain_range is None
    assert slowest_pole(fit) == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_each_of_two_inputs_has_its_own_curve(mnlqr):
    first, u1 = motor(saturating)
    second, u2 = motor(lambda u: 0.1 * u, np.random.default_rng(1).permutation(UP_AND_DOWN))
    columns = {"x1": first + 0.3 * second, "x2": second + 0.2 * first, "u1": u1, "u2": u2}
    pd.DataFrame(columns).to_csv("log.csv", index=False)
    flags = "--operating-point", "auto", "--track", "x1,x2", "--validate", "log.csv", "--json"
    found = mnlqr("fit", "log.csv", "--R", "0.1", *flags).json
    assert found["gain_range"]["high"] == pytest.approx([1.56, 1], abs=0.07)
    assert [each[:17] for each in found["warnings"]] == ["The gain of 'u1' "]
    assert found["servo"]["stability_shown"]
    assert min(found["prediction"]["fit"]) > 0.97


def test_a_loop_that_could_be_far_faster_is_called_slow_unless_the_user_chose_its_weights():
    plant = Plant(lags=(25.0,), delay=1, gain=0.2, ratio=1.0)
    y, u = plant.log(np.random.default_rng(0))
    assert said(mnlqr_cli.fit(y, u, **SERVO), "The servo is slow")
    assert not said(mnlqr_cli.fit(y, u, R=1.1, **SERVO), "The servo is slow")


def test_a_loop_far_slower_than_its_plant_is_called_slow(monkeypatch):
    design = stages.design_servo

    def sluggish(*arguments):
        found = design(*arguments)
        gains = found.servo.gains._replace(a=np.array([0.01]))
        return found._replace(servo=replace(found.servo, gains=gains))

    monkeypatch.setattr(stages, "design_servo", sluggish)
    fit = mnlqr_cli.fit(*motor(lambda u: 0.1 * u), R=2, **SERVO)
    assert said(fit, f"{fit.servo_response.settling_steps[0]} steps, and the plant alone after 19.")


def test_the_interval_of_a_gain_that_is_shown_stable_ends_below_one(monkeypatch):
    monkeypatch.setattr(stages, "radius_interval", lambda *_: (0.1, 1.15))
    fit = mnlqr_cli.fit(*motor(lambda u: 0.1 * u), operating_point="auto")
    assert fit.stability_shown
    assert fit.spectral_radius < fit.spectral_radius_interval[1] < 0.7


def test_the_interval_of_a_gain_that_often_fails_reaches_one(monkeypatch):
    monkeypatch.setattr(stages, "radius_interval", lambda *_: (0.1, 0.99))
    x, u, noise = np.random.default_rng(0).normal(size=(3, 12))
    fit = mnlqr_cli.fit(x, u, 1.3 * x + 0.2 * u + noise)
    assert fit.count.stable < 0.95 * fit.count.plants
    assert fit.spectral_radius_interval[1] > 1
