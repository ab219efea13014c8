"""robust_si's fit on logs whose state is exact. The full figures are the benchmark's."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import mnlqr_cli
from mnlqr_cli.rigs.fitting.log import series
from mnlqr_cli.rigs.fitting.plants import models
from tests.benchmarks import fits
from tests.helpers import SATELLITE, gaussian_rollouts, log_frame, random_system

SETTINGS = {str(setting): setting for setting in fits.settings()}


def base(u, a=0.9, b=0.5, offset=0.0, noise=0.05, start=0.0):
    x, rng = [start], np.random.default_rng(0)
    for value in u:
        x.append(a * x[-1] + b * value + offset + noise * rng.normal())
    return np.array(x), u


def gain(a, b):
    return mnlqr_cli.solve(mnlqr_cli.make_system(a, b)).K


@pytest.mark.slow
@pytest.mark.parametrize("name", ["laplacian, 100, closed", "laplacian, 220, open"])
def test_on_short_logs_it_beats_least_squares_and_shows_no_unstable_gain_stable(name):
    result = fits.measure(SETTINGS[name], 30)
    assert result["robust_si"] < result["ce"] / 1.5
    assert (result["false"], result["refused"]) == (0, 0)


@pytest.mark.slow
def test_three_transitions_a_signal_are_enough_for_an_answer():
    assert fits.measure(SETTINGS["satellite, 9, closed"], 20)["refused"] == 0


def test_ce_is_least_squares_and_scipys_riccati_gain():
    (x,), (u,) = gaussian_rollouts(np.random.default_rng(0), 1, 300)
    A, B = np.split(np.linalg.lstsq(np.hstack([x, u])[:-1], x[1:])[0].T, [2], axis=1)
    P = solve_discrete_are(A, B, np.eye(2), 3)
    expected = -np.linalg.solve(3 + B.T @ P @ B, B.T @ P @ A)
    online = mnlqr_cli.OnlineLearner(SATELLITE.K0, "ce", R=3)
    for K in (mnlqr_cli.fit(x, u, method="ce", R=3).K, online.update(x[:-1], u[:-1], x[1:])):
        np.testing.assert_allclose(K, expected, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("modes", [0, 2])
def test_the_fitted_system_is_the_plant_and_has_only_the_noise_that_is_there(modes):
    plant = random_system(1, 3, 2, modes, radius=0.6, variance=0.1, additive_std=0.3, K0=0)
    x, u = fits.simulate(fits.Setting("", plant, 30_000), np.random.default_rng(0), 1)
    fit = mnlqr_cli.fit(x[0], u[0])
    assert bool(len(fit.system.modes)) == bool(modes)
    np.testing.assert_allclose(fit.system.operator, plant.operator, atol=0.04)
    np.testing.assert_allclose(fit.system.additive_covariance, 0.09 * np.eye(3), atol=0.03)
    np.testing.assert_allclose(fit.K, mnlqr_cli.solve(fit.system).K, atol=1e-4)


def test_two_levels_give_the_gain_with_a_caveat_that_the_verdict_allows_for():
    u = np.random.default_rng(1).choice([-1.0, 1.0], 2000)
    fit = mnlqr_cli.fit(*base(u))
    assert fit.stability_shown
    assert "too few levels" in fit.warnings[0]
    np.testing.assert_allclose(fit.K, gain(0.9, 0.5), rtol=0.02)
    x = np.random.default_rng(2).normal(size=2000)
    lossy = mnlqr_cli.fit(x, u, 2 * x + u * np.random.default_rng(3).choice([0, 2], 2000))
    assert "few levels" in lossy.reasons[0]


def test_whole_numbers_at_the_start_do_not_pass_for_rounding():
    u = np.concatenate([np.repeat([0, 3, -3], [1, 1050, 1050]), np.linspace(0, 1.2, 900).round(5)])
    x, u = base(u, 0.95, 0.4, noise=0)
    fit = mnlqr_cli.fit(x + 0.01 * np.random.default_rng(0).normal(size=len(x)), u)
    np.testing.assert_allclose(fit.K, gain(0.95, 0.4), rtol=0.01)


def test_the_automatic_operating_point_is_an_equilibrium_though_the_mean_is_none():
    u = np.repeat(np.random.default_rng(0).uniform(20, 80, 15), 20)
    fit = mnlqr_cli.fit(*base(u, 0.99, 0.006, 0.2, 0.01, start=20), operating_point="auto")
    x0, u0 = fit.operating_point
    assert x0 == pytest.approx(20 + 0.6 * u0, rel=0.01)
    np.testing.assert_allclose(fit.K, gain(0.99, 0.006), rtol=0.03)
    with pytest.raises(mnlqr_cli.InputError, match="single step cannot show"):
        mnlqr_cli.fit(*base(0 * u + 40, 0.99, 0.006, 0.2), operating_point="auto")


def test_the_answer_is_the_same_every_time_and_in_any_units():
    (x,), (u,) = gaussian_rollouts(np.random.default_rng(0), 1, 400)
    D, E = np.array([1e4, 1e-3]), 1e-2
    first, second = mnlqr_cli.fit(x, u), mnlqr_cli.fit(x, u)
    scaled = mnlqr_cli.fit(x * D, u * E, Q=D**-2.0, R=E**-2)
    np.testing.assert_array_equal([first.K, *first.K_interval], [second.K, *second.K_interval])
    np.testing.assert_allclose(scaled.K * D / E, first.K, rtol=1e-5)
    np.testing.assert_allclose(
        scaled.spectral_radius_interval, first.spectral_radius_interval, 1e-4
    )


def test_a_log_that_is_summed_in_pieces_gives_the_gain_of_the_whole(monkeypatch):
    u = np.random.default_rng(1).normal(size=20_000)
    x = base(np.roll(u, 2))[0] + 0.1 * np.random.default_rng(2).normal(size=len(u) + 1)
    whole = mnlqr_cli.fit(x, u)
    monkeypatch.setattr(models, "SAMPLE_FLOATS", 0)
    monkeypatch.setattr(series, "CHUNK", 3000)
    pieces = mnlqr_cli.fit(x, u)
    assert pieces.sensor_noise
    np.testing.assert_allclose(pieces.system.A, whole.system.A, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plant.yaml", "plant.json"])
def test_from_a_log_to_a_system_to_experiments_on_it(mnlqr, name):
    log_frame(*gaussian_rollouts(np.random.default_rng(0), 50, 100)).to_csv("log.csv", index=False)
    fitted = mnlqr("fit", "log.csv", "--json", "--save-system", name).json
    np.testing.assert_allclose(mnlqr("solve", name, "--json").json["K"], fitted["K"], atol=2e-3)
    assert mnlqr_cli.make_system(**fitted["system"]).A.tolist() == fitted["system"]["A"]
    assert mnlqr("run", f"system={name}", "iterations=2").status == 0
    before = Path(name).read_bytes()
    assert mnlqr("fit", "log.csv", "--save-system", name).status == 2
    assert Path(name).read_bytes() == before
