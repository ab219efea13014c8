from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import mnlqr_cli
from mnlqr_cli import InputError
from tests.helpers import (
    OPTIMUM,
    SATELLITE,
    batch_of,
    gaussian_rollouts,
    learner,
    log_frame,
    transitions,
)


def data(count=20, T=100, seed=0, **options):
    return gaussian_rollouts(np.random.default_rng(seed), count, T, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "T"), [(1, 2000), (200, 10)], ids=["one long", "many short"])
def test_intervals_cover_the_truth_nine_times_in_ten(count, T):
    x, u = data(200 * count, T)
    covered = []
    for log in zip(np.split(x, 200), np.split(u, 200), strict=True):
        fit = mnlqr_cli.fit(*transitions(*log), memory="none", delay=0)
        low, high = fit.spectral_radius_interval
        radius = mnlqr_cli.score(SATELLITE, fit.K).spectral_radius
        inside = (fit.K_interval[0] < OPTIMUM.K) & (fit.K_interval[1] > OPTIMUM.K)
        covered.append([*inside[0], low < radius < high])
        assert not fit.warnings
    assert all(0.85 <= share <= 0.97 for share in np.mean(covered, axis=0))


@pytest.mark.slow
def test_ten_thousand_transitions_give_a_good_gain():
    fits = [mnlqr_cli.fit(*transitions(*data(100, seed=seed))) for seed in range(15)]
    assert np.median([mnlqr_cli.score(SATELLITE, f.K).suboptimality for f in fits]) <= 1.5e-3
    assert all(fit.stability_shown for fit in fits)


@pytest.mark.parametrize(
    ("method", "options"), [("si", {}), ("pi", {"confidence": "reset", "beta0": 1e12})]
)
def test_pi_and_si_are_the_papers_learners_on_the_whole_log(method, options):
    log, paper = data(additive=0), learner(method, **options)
    state = paper.initial_state(1)
    for _ in range(20):
        state |= paper.update(state, batch_of(*log))
    fit = mnlqr_cli.fit(*transitions(*log), method=method)
    np.testing.assert_allclose(fit.K, state["gain"][0], rtol=1e-8)
    assert not fit.warnings


def test_weighted_pi_fits_and_the_plain_methods_warn_of_additive_noise():
    log = transitions(*data(100, additive=0.3))
    assert mnlqr_cli.score(SATELLITE, mnlqr_cli.fit(*log, method="weighted_pi").K)[0] < 0.02
    assert "additive noise" in mnlqr_cli.fit(*log, method="si").warnings[0]


def test_noise_free_data_give_the_exact_gain_for_any_cost():
    system = mnlqr_cli.load_system("satellite", modes=[], Q=[3, 0], R=0.5)
    x, u = data(1, system=system, additive=0)
    fit = mnlqr_cli.fit(x[0], u[0], Q=[3, 0], R=0.5)
    np.testing.assert_allclose(fit.K, mnlqr_cli.solve(system).K, rtol=1e-8)
    assert not fit.warnings


@pytest.mark.slow
@pytest.mark.parametrize("offset", [[5.0, -3.0, 2.0], [0.3, 0.0, 0.0], [0.0, 0.0, 0.5]])
def test_an_operating_point_is_honoured_if_declared_and_warned_of_if_not(offset):
    x, u = data(50)
    centred = mnlqr_cli.fit(*transitions(x, u))
    shifted = transitions(x + offset[:2], u + offset[2])
    np.testing.assert_allclose(mnlqr_cli.fit(*shifted, operating_point=offset).K, centred.K)
    automatic = mnlqr_cli.fit(*shifted, operating_point="auto")
    np.testing.assert_allclose(automatic.K, centred.K, atol=0.01)
    assert not automatic.warnings
    try:
        message = mnlqr_cli.fit(*shifted).warnings[0]
    except InputError as error:
        message = str(error)
    assert "--operating-point" in message


def test_sensor_noise_and_glitches_are_warned_of():
    calm = mnlqr_cli.load_system("satellite", modes=[])
    x, u = data(system=calm, additive=0.01, exploration=0.5)
    noisy = x + 0.2 * np.random.default_rng(1).normal(size=x.shape)
    assert mnlqr_cli.fit(*transitions(noisy, u)).sensor_noise
    assert "correlated" in mnlqr_cli.fit(*transitions(noisy, u), memory="none").warnings[0]
    x, u, x_next = transitions(*data())
    x_next = x_next.copy()
    x_next[100, 0] = 30
    assert "far outside" in " ".join(mnlqr_cli.fit(x, u, x_next).warnings)


@pytest.mark.parametrize("rounding", ["%.17g", "%.6g", "%.6f", "%.2f"])
@pytest.mark.parametrize("additive", [0, 0.1])
def test_inputs_without_excitation_are_refused_also_after_rounding(mnlqr, rounding, additive):
    x, u = data(exploration=0, additive=additive)
    frame = log_frame(x, u).assign(x1=x[..., 0].ravel(), x2=x[..., 1].ravel(), u1=u.ravel())
    frame.to_csv("log.csv", index=False, float_format=rounding)
    outcome = mnlqr("fit", "log.csv")
    assert (outcome.status, outcome.out) == (2, "")
    assert "no excitation: the input 'u1'" in outcome.err


def test_other_data_that_cannot_tell_a_gain_are_refused():
    x, u, x_next = transitions(*data())
    for arguments, message in (
        ((x[:5], u[:5], x_next[:5]), "too few transitions: 5"),
        ((x, 0 * u + 1, x_next), "'u1' is constant"),
        ((x[:, [0, 0]], u, x_next), "state 'x2' is a linear function"),
        ((x, u[:5], x_next), "one row per transition"),
    ):
        with pytest.raises(InputError, match=message):
            mnlqr_cli.fit(*arguments)


def test_the_released_methods_refuse_what_they_cannot_use_and_name_the_one_that_can():
    x, u, x_next = transitions(*data())
    for arguments, message in (
        ((x[:20], u[:20], x_next[:20]), "too few transitions: 20"),
        ((x, np.sign(u), x_next), "too few levels"),
        ((x, u, 2 * x), "do not show that any gain is stable"),
    ):
        with pytest.raises(InputError, match=f"{message}.*robust_si"):
            mnlqr_cli.fit(*arguments, method="weighted_si")
        assert np.isfinite(mnlqr_cli.fit(*arguments).K).all()
    assert "does not stabilize the model" in mnlqr_cli.fit(x, u, 2 * x).reasons[0]


def test_it_says_so_when_the_data_do_not_show_stability(mnlqr):
    system = mnlqr_cli.make_system(2, 1, modes=[{"B": 1, "variance": 0.32}], K0=-1.5)
    log_frame(*data(300, 1, system=system, exploration=1)).to_csv("log.csv", index=False)
    assert "do NOT show" in mnlqr("fit", "log.csv").out
    outcome = mnlqr("fit", "log.csv", "--json")
    assert outcome.json["stability_shown"] is False
    assert "do NOT show" in outcome.err


@pytest.mark.parametrize("name", ["log.csv", "log.tsv", "log.parquet"])
def test_simulate_then_fit_then_solve(mnlqr, name):
    assert mnlqr("simulate", "data.M=50", "seed=0,1", "--out", name).status == 0
    outcome = mnlqr("fit", name, "--json", "--plot", "fit.svg")
    assert (outcome.json["transitions"], outcome.json["dropped"]) == (10_000, 0)
    assert "Noise: should follow" in Path("fit.svg").read_text("utf-8")
    Path("fit.json").write_text(outcome.out, "utf-8")
    assert (
        mnlqr("solve", "satellite", "--gain", "fit.json", "--json").json["gain"]["suboptimality"]
        < 2e-3
    )
    before = Path(name).read_bytes()
    assert mnlqr("simulate", "--out", name).status == 2
    assert Path(name).read_bytes() == before


def test_a_few_open_loop_steps_of_whole_volts_are_excitation():
    u = np.repeat([0.0, 2, 5, 9, 12, 6, 1], 800)
    x = scipy.signal.lfilter([0, 0.2], [1, -0.95], u) + 0.02 * np.random.default_rng(0).normal(
        size=len(u)
    )
    system = mnlqr_cli.fit(x, u).system
    gain = np.linalg.solve(np.eye(system.n) - system.A, system.B)[0, 0]
    assert gain == pytest.approx(4, rel=0.02)
