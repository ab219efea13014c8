"""Logs with the flaws of real rigs. The full figures are the closed-loop benchmark's."""

import pickle
import re

import control
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mnlqr_cli
from tests.plants.bench import FLAWS, Bench, least_squares
from tests.plants.rigs import RIGS, sampled
from tests.plants.simulators import simulator


def cart_pole():
    A, B = sampled([[0, 0, 1, 0], [0, 0, 0, 1], [0, -0.8, 0, 0], [0, 15, 0, 0]], [0, 0, 1, -1.4])
    vectors = [0] * 4, [0], [0.5, 0.1, 1, 1], [5], [2]
    return simulator(lambda s, u, _: A @ s + B @ u, 0.02, *vectors, positions=2)


def held(count, rows, seed=0):
    return np.repeat(np.random.default_rng(seed).normal(size=count), rows)


def first_order(u, a=0.9, b=0.5, noise=0.05):
    return lfilter([0, 1], [1, -a], b * u + noise * np.random.default_rng(9).normal(size=len(u)))


def write(**columns):
    pd.DataFrame(columns).to_csv("log.csv", index=False)


@pytest.mark.parametrize("flaw", ["encoder", "offset", "drift", "clean", "pid"])
def test_a_flawed_rig_gets_a_modest_controller_that_is_no_worse_than_least_squares(flaw):
    bench = Bench(cart_pole(), FLAWS[flaw])
    log = bench.log(0, 3000)
    fit, plain = mnlqr_cli.fit(*log, Q=bench.Q, R=bench.R), least_squares(*log, bench.Q, bench.R)
    reference = bench.cost(bench.reference(), 0)
    assert bench.cost(fit.controller, 0) < min(1.1 * bench.cost(plain, 0), 1.5 * reference)
    assert np.abs(fit.controller.D).max() < 3 * np.abs(plain.D).max()
    assert fit.controller.stability_shown
    assert ("drift" in " ".join(fit.warnings)) == (flaw == "drift")


def test_weights_that_ignore_a_signal_are_named_and_auto_is_one_over_the_variances():
    x, u, x_next = Bench(cart_pole(), FLAWS["base"]).log(0, 3000)
    units = np.array([1e-3, 1e-3, 1e4, 1e4])
    log = x * units, u, x_next * units
    fit, auto = mnlqr_cli.fit(*log), mnlqr_cli.fit(*log, Q="auto", R="auto")
    assert "--Q auto" in " ".join(fit.warnings)
    assert not any("Record" in reason for reason in fit.reasons)
    assert auto.stability_shown and not auto.warnings
    np.testing.assert_allclose(
        auto.K * units, mnlqr_cli.fit(x, u, x_next, Q=1 / x.var(0), R=1 / u.var()).K, rtol=1e-5
    )


@pytest.mark.parametrize("noise", [0, 0.4])
def test_rows_at_an_end_stop_are_named_and_left_out(noise):
    u, x = held(300, 10), [0.0]
    for value in u:
        x.append(np.clip(0.98 * x[-1] + value, -15, 20))
    x += noise * np.random.default_rng(1).normal(size=len(x))
    fit = mnlqr_cli.fit(x, u, R=100)
    assert "stays at a limit" in fit.warnings[0]
    assert fit.dropped["state at a limit"] > 300
    A, B = fit.system.A, fit.system.B
    response = [(np.linalg.matrix_power(A, k) @ B)[0, 0] for k in range(20)]
    np.testing.assert_allclose(response, 0.98 ** np.arange(20), rtol=0.05)


def test_stops_are_found_under_strong_noise_and_stray_readings():
    rng, u, x, rate = np.random.default_rng(0), held(500, 10), [30.0], 0.0
    for value in u:
        rate += 0.08 * value
        x.append(np.clip(x[-1] + rate, 0, 70))
        rate *= 0 < x[-1] < 70
    noisy = x + 2 * rng.normal(size=len(x))
    noisy[[1000, 3000]] = 80, -10
    fit = mnlqr_cli.fit(noisy.round(), u, operating_point="auto")
    assert re.search(r"stays at a limit, below \d.* and above 6", fit.warnings[0])
    assert fit.dropped["state at a limit"] > 0.95 * np.isin(x, [0, 70]).sum()


def test_a_steady_state_is_no_end_stop():
    u = np.tile(np.repeat([0.0, 1.0], 200), 6)
    assert (
        "state at a limit"
        not in mnlqr_cli.fit(np.tanh(first_order(u, noise=0.002) / 4).round(3), u).dropped
    )


@pytest.mark.parametrize(("turn", "name"), [(2 * np.pi, "2π"), (360, "360")])
def test_no_transition_crosses_the_jump_of_a_wrapped_angle(turn, name):
    u = held(400, 5)
    rate = first_order(u)
    x = np.column_stack([lfilter([0, 0.005 * turn], [1, -1], rate), rate])
    whole = mnlqr_cli.fit(x, u)
    x[:, 0] = (x[:, 0] + turn / 2) % turn - turn / 2
    fit = mnlqr_cli.fit(x, u)
    assert f"jumps by {name}" in fit.warnings[0]
    assert fit.dropped["wrapped angle"] == (np.abs(np.diff(x[:, 0])) > turn / 2).sum() > 0
    np.testing.assert_allclose(fit.K, whole.K, rtol=0.02)


def test_one_sine_shows_neither_a_delay_nor_stability(mnlqr):
    u = np.sin(0.21 * np.arange(800))
    write(x1=first_order(u, noise=0.01), u1=u)
    text = mnlqr("fit", "log.csv").out
    assert "One frequency cannot fix a model" in text
    assert "do NOT show" in text
    assert " late" not in text


@pytest.mark.slow
def test_a_delay_beyond_the_search_is_said_and_can_be_given():
    u = held(30, 100)
    x = first_order(np.append(np.zeros(80), u[:-80]), 0.97, 0.02, 0.01)
    fit = mnlqr_cli.fit(x, u, memory=0)
    assert "hit its limit" in fit.reasons[0]
    assert fit.delay_range[0][0] == 0
    given = mnlqr_cli.fit(x, u, delay=80)
    assert given.delay_range == ((80, 80),)
    assert given.controller.stability_shown


def test_a_structure_that_was_only_asked_for_is_not_stated_as_found(mnlqr):
    u = np.random.default_rng(0).normal(size=1000)
    write(x1=first_order(u), u1=u)
    assert "Possible, but not shown" in mnlqr("fit", "log.csv", "--memory", "2").out


def test_the_one_step_of_a_long_log_is_not_missed():
    u = np.repeat([1.0, 1.3], [23_000, 27_000])
    fit = mnlqr_cli.fit(first_order(u, 0.99, 0.1, 0.01), u, operating_point="auto")
    best = mnlqr_cli.solve(mnlqr_cli.make_system(0.99, 0.1)).K
    np.testing.assert_allclose(fit.K, best, rtol=0.05)


def test_an_oversampled_log_gets_the_advice_to_thin_it_and_that_works(mnlqr):
    (A, B), u = sampled([[0, 1], [-6, -1.5]], [0, 6], 0.001), held(30, 300)[7:]
    plant = control.ss(A, B, np.eye(2), 0, True)
    x = control.forced_response(plant, U=u).outputs.T
    x += 1e-3 * np.random.default_rng(0).normal(size=x.shape)
    write(time=np.arange(len(u)) / 1000, x1=x[:, 0], x2=x[:, 1], u1=u)
    outcome = mnlqr("fit", "log.csv", "--states", "x1")
    assert "try --every" in outcome.err
    assert " late" not in outcome.out
    thinned = mnlqr("fit", "log.csv", "--every", "50", "--json").json
    slow = mnlqr_cli.make_system(*sampled([[0, 1], [-6, -1.5]], [0, 6], 0.05))
    np.testing.assert_allclose(thinned["K"], mnlqr_cli.solve(slow).K, rtol=0.01)
    assert thinned["system"]["dt"] == pytest.approx(0.05)


def test_every_is_refused_where_the_inputs_are_not_held(mnlqr):
    u = np.random.default_rng(0).normal(size=500)
    write(x1=first_order(u), u1=u)
    for every, message in ((5, "needs inputs that are held"), (0, "1 or more"), (10**9, "longer")):
        outcome = mnlqr("fit", "log.csv", "--every", every)
        assert outcome.status == 2
        assert message in outcome.err


@pytest.mark.parametrize(
    ("clock", "span"),
    [
        ({"time": 100 + np.arange(1000) / 4}, (225, 300)),
        ({"time": pd.date_range("2024-05-01", periods=1000, freq="2s")}, (1000, 1600)),
        ({}, (500, 800)),
    ],
    ids=["numbers", "dates", "no clock"],
)
def test_from_and_to_use_that_part_of_the_log(mnlqr, clock, span):
    u = np.random.default_rng(0).normal(size=1000)
    x = first_order(u * np.repeat([-1, 1], 500))
    write(**clock, x1=x, u1=u)
    part = mnlqr("fit", "log.csv", "--from", span[0], "--to", span[1], "--json").json
    assert part["transitions"] == 300
    np.testing.assert_allclose(part["K"], mnlqr_cli.fit(x[500:801], u[500:801]).K)
    outcome = mnlqr("fit", "log.csv", "--from", "1e6")
    assert outcome.status == 2
    assert "--from and --to leave no transition" in outcome.err


@pytest.mark.parametrize("name", ["motor", "cart_delay", "cart_encoders"])
def test_the_margins_are_python_controls_and_survive_pickling(name):
    (y,), (u,) = RIGS[name].logs(np.random.default_rng(0), 1, 2000)
    fit = pickle.loads(pickle.dumps(mnlqr_cli.fit(y, u, Q=RIGS[name].Q)))
    plant = control.ss(fit.system.A, fit.system.B, np.eye(y.shape[1], fit.system.n), 0, 1)
    loop = -fit.controller.to_control() * plant

    def is_stable(factor):
        return np.abs(control.feedback(factor * loop).poles()).max() < 1

    (low,), (high,), (delay,) = fit.margins
    assert is_stable(0.999 * high) and not is_stable(1.001 * high)
    assert is_stable(1.001 * low + 1e-3) and (low < 1e-2 or not is_stable(0.999 * low))
    frequencies = np.linspace(1e-3, np.pi, 20_000)
    response = loop(np.exp(1j * frequencies))
    crossings = np.flatnonzero(np.diff(np.abs(response) > 1))
    lags = np.angle(-response[crossings]) % (2 * np.pi)
    assert delay == pytest.approx((lags / frequencies[crossings]).min(), rel=0.01)


def test_the_output_gives_the_count_and_the_margins_and_no_level_of_confidence(mnlqr):
    u = np.random.default_rng(0).normal(size=1000)
    write(time=np.arange(1000) / 50, x1=first_order(u), u1=u)
    text, document = mnlqr("fit", "log.csv").out, mnlqr("fit", "log.csv", "--json").json
    assert "stable on 400 of 400 plants that the data allow" in text
    assert "confidence" not in text
    assert document["controller"]["count"] == {"stable": 400, "plants": 400}
    (high,) = document["controller"]["margins"]["gain_high"]
    assert high == pytest.approx(1.9 / (0.5 * -document["K"][0][0]), rel=0.02)
    assert f"gain margin 0 to {high:.3g} times" in text
