"""Sensors with dynamics of their own, and signals that cannot be commanded."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mnlqr_cli
from tests.plants.linear import plant


class Flywheel:
    """w₊ = 0.9w + u(t − 4), behind friction and a sensor that is not ideal."""

    def __init__(self, ripple=0.0, averaged=1, period=1, friction=0.0):
        self.ripple, self.averaged, self.period, self.friction = ripple, averaged, period, friction
        self.speeds, self.inputs, self.reading = [0.0] * averaged, [0.0] * 4, 0.0
        self.rng = np.random.default_rng(0)

    def step(self, u):
        """The next reading."""
        self.inputs.append(u - np.clip(u, -self.friction, self.friction))
        self.speeds.append(0.9 * self.speeds[-1] + self.inputs[-5])
        if (time := len(self.speeds)) % self.period == 0:
            ripple = self.ripple * (np.sin(1.7 * time) + np.sin(2.4 * time))
            self.reading = np.mean(self.speeds[-self.averaged :]) + ripple + 0.1 * self.rng.normal()
        return self.reading


FLAWS = {
    "ripple": {"ripple": 0.7},
    "slow readout": {"period": 5},
    "averaged, slow and with friction": {"averaged": 12, "period": 4, "friction": 0.4},
}


@pytest.mark.slow
@pytest.mark.parametrize("flaw", FLAWS.values(), ids=FLAWS)
def test_what_the_sensor_does_is_no_state_of_the_plant(flaw):
    u, wheel = np.repeat(np.random.default_rng(1).uniform(-8, 8, 14), 151), Flywheel(**flaw)
    fit = mnlqr_cli.fit([0, *map(wheel.step, u)], u, track=0, operating_point="auto")
    assert fit.coloured_noise
    assert fit.hidden_states <= ("averaged" in flaw)
    assert fit.delays[0] >= 4
    assert fit.servo.stability_shown
    A, B = fit.system.A, fit.system.B
    assert np.linalg.solve(np.eye(len(A)) - A, B)[0, 0] == pytest.approx(10, rel=0.1)

    wheel = Flywheel(**flaw)
    fit.servo.reset([0], [0])
    for _ in range(500):
        wheel.step(fit.servo.step([wheel.reading], [40])[0])
    assert max(wheel.speeds) < 44
    np.testing.assert_allclose(wheel.speeds[-100:], 40, rtol=0.03)


@pytest.mark.slow
def test_a_resonance_that_the_input_excites_stays_in_the_plant():
    A = [[-1, 0, 0], [0, 0, 1], [0, -144, -1.2]]
    fit = mnlqr_cli.fit(*plant(A, [1, 0, 144], [[1, 0.02, 0]], 0.05, hold=40).log(0))
    assert (fit.hidden_states, fit.coloured_noise) == (2, False)


@pytest.mark.slow
def test_a_log_under_feedback_is_not_fitted_by_simulation():
    rng, wheel, rows = np.random.default_rng(0), Flywheel(ripple=0.7), []
    for setpoint in np.repeat(rng.uniform(-80, 80, 4), 1000):
        rows.append((wheel.reading, 0.2 * (setpoint - wheel.reading) + 0.05 * rng.normal()))
        wheel.step(rows[-1][1])
    ramped = np.array(rows)[100:1000]
    assert not mnlqr_cli.fit(*ramped.T, operating_point="auto").coloured_noise


def room(rows=1500):
    """The heating follows the weather, so a fit that lacks the weather is misled."""
    rng, time = np.random.default_rng(0), np.arange(rows)
    outdoor, sun = 5 + 6 * np.sin(time / 15), lfilter([1], [1, -0.9], rng.exponential(5, rows))
    water = 45 - 2 * outdoor + np.repeat(rng.normal(size=rows), 10)[:rows]
    drive = 0.01 * water + 0.025 * np.roll(outdoor, 3) + 0.0005 * sun + 0.5
    inside = lfilter([0, 1], [1, -0.95], drive + 0.003 * rng.normal(size=rows), zi=[20])[0]
    return pd.DataFrame({"time": time, "room": inside, "u1": water, "outdoor": outdoor, "sun": sun})


def test_disturbances_enter_the_model_and_the_loop_neither_reads_nor_commands_them():
    log, options = room(), {"Q": "auto", "R": "auto", "operating_point": "auto"}
    weather = log[["outdoor", "sun"]]
    fit = mnlqr_cli.fit(log.room, log.u1, disturbances=weather, track=0, **options)
    A, B, (_, E, rest, _) = fit.system.A, fit.system.B, fit.disturbances
    gains = np.linalg.solve(np.eye(len(A)) - A, np.hstack([B, E]))[0]
    np.testing.assert_allclose(gains, [0.2, 0.5, 0.01], rtol=0.05)
    np.testing.assert_allclose(rest, weather.mean(), rtol=0.01)
    assert fit.operating_point[0] == pytest.approx(
        gains @ [fit.operating_point[1], *rest] + 10, 0.05
    )
    assert fit.servo.stability_shown
    assert fit.K.shape == (1, 1)
    assert fit.servo.step([20], [21]).shape == (1,)
    assert mnlqr_cli.fit(log.room, log.u1, disturbances=weather, method="ce").K.shape == (1, 1)


@pytest.mark.slow
def test_the_command_takes_disturbances_from_the_log_or_from_a_file_of_their_own(mnlqr):
    log = room()
    log.assign(wind=3.0).to_csv("log.csv", index=False)
    log[["time", "sun", "outdoor"]].to_csv("weather.csv", index=False)
    log[["time", "room", "u1"]].to_csv("house.csv", index=False)
    flags = "--states", "room", "--operating-point", "auto", "--disturbances"
    one = mnlqr("fit", "log.csv", *flags, "outdoor,sun", "--json", "--validate", "log.csv")
    two = mnlqr("fit", "weather.csv", "house.csv", *flags, "outdoor,sun", "--json")
    assert "inputs: u1; disturbances: outdoor, sun" in one.err
    for document in (one.json, two.json):
        assert (document["inputs"], document["disturbances"]["names"]) == (
            ["u1"],
            ["outdoor", "sun"],
        )
    np.testing.assert_allclose(one.json["K"], two.json["K"], rtol=0.01)

    refusals = {"wind": "disturbance 'wind' is constant", "u1": "leaves no input", "sn": "'sun'"}
    for name, message in refusals.items():
        outcome = mnlqr("fit", "log.csv", *flags, name)
        assert outcome.status == 2
        assert message in outcome.err
