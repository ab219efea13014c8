"""robust_si and adaptive_si under sensor noise, and from a K0 that cannot be trusted."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import OnlineLearner, load_system, score
from mnlqr_cli.core.data.batch import Instruments, Weighting
from mnlqr_cli.core.data.settings import DataSettings
from mnlqr_cli.methods.parts.sensor_test import largest_bias
from tests.helpers import (
    HEAVY_TAILED,
    SATELLITE,
    InNumpy,
    assert_same_rows,
    final,
    final_medians,
    found_noise,
    read_rows,
    source_of,
)

SENSED = load_system("satellite", sensor_std=0.3)
NOISY = ("system.sensor_std=0.3", "data.r_nu=1", "method=robust_si")


@pytest.mark.slow
def test_the_kernels_lagged_and_instrumented_sums_are_numpys():
    rng, data = np.random.default_rng(0), DataSettings("on_policy", 3, 600, 1, 1)
    variance = np.tile(
        Weighting.uniform(1, 3).variance + 0.2 * np.append(mnlqr_cli.svec(np.eye(3)), 0), (2, 1)
    )
    matrices = rng.normal(size=(2, 2, 2, 3))
    instruments = Instruments(variance, *matrices, rng.normal(size=(2, 1, 2)), np.array([0.2, 0.7]))
    sums = []
    for kind in (mnlqr_cli.Simulator, InNumpy):
        source = source_of(SENSED, data, [0, 1], kind=kind)
        batch = source.batch(1, source.fixed_gains)
        lagged, instrumented = (
            batch.lagged_moments(Weighting(*instruments[:2])),
            batch.instrumented_moments(instruments),
        )
        sums.append([*lagged.sums, lagged.lagged, *instrumented.sums, *instrumented[1:]])
    for compiled, plain in zip(*sums, strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("data", ["off_policy", "on_policy"])
def test_it_is_consistent_where_least_squares_is_biased(data):
    keys = f"data={data}", "observers=[weighted_si]", "iterations=40", "seed=range(12)"
    rows = mnlqr_cli.run(*NOISY, *keys, "metrics=[model_error]")
    errors, medians = final(rows).groupby("method").model_error.median(), final_medians(rows)
    assert medians["robust_si"] < 5e-4 < 0.02 < medians["weighted_si"]
    assert errors["robust_si"] < 0.03 < 0.1 < errors["weighted_si"]
    assert rows[rows.method == "robust_si"].stable.all()


@pytest.mark.slow
@pytest.mark.parametrize("name", HEAVY_TAILED)
def test_exact_states_raise_no_alarm_even_with_heavy_tails(name):
    data = DataSettings("off_policy", 5, 40, 1, 0.5)
    assert not found_noise(HEAVY_TAILED[name], data, 10, seeds=50).any()


@pytest.mark.slow
def test_sensor_noise_is_found():
    assert found_noise(SENSED, DataSettings("off_policy", 5, 40, 1, 0.5), 10, seeds=20).all()


def test_the_largest_bias_is_the_true_one_where_a_sensor_makes_all_of_the_residual():
    A, X, sensor = 0.9, 2.0, 0.5  # x₊ = Ax with no noise of its own, and y = x + e
    Y = X + sensor
    fit = A * X / Y
    W = A**2 * X + sensor - fit**2 * Y
    bias = largest_bias(*(np.full((1, 1, 1), value) for value in (fit, Y, W)))
    assert fit + bias.item() == pytest.approx(A)


@pytest.mark.slow
def test_adaptive_si_allows_for_sensor_noise_that_it_cannot_yet_see():
    plant = load_system("random", states=2, inputs=1, additive_std=0.3, sensor_std=0.3)
    keys = "data=online", "method=ce,adaptive_si", "iterations=4", "seed=range(60)"
    rows = mnlqr_cli.run(*keys, system=plant)
    unstable = (~rows.groupby(["method", "seed"]).stable.all()).groupby("method").sum()
    assert unstable["adaptive_si"] <= unstable["ce"] / 2
    assert unstable["ce"] >= 10


@pytest.mark.slow
def test_a_noise_that_is_estimated_far_below_zero_passes_no_gain():
    keys = "system=random", "system.sensor_std=0.3", "iterations=6", "seed=6"
    assert mnlqr_cli.run("method=robust_si", *keys).stable.all()


def test_single_steps_are_learnt_from_as_if_they_were_exact():
    keys = "method=robust_si", "data.T=1", "data.M=2000", "data.r_nu=1", "iterations=1"
    assert final(mnlqr_cli.run(*keys)).suboptimality.item() < 0.01


def test_where_the_sensor_drowns_the_state_it_holds_the_gain_and_says_why(mnlqr):
    keys = "method=robust_si", "system.sensor_std=3", "iterations=2", "seed=range(8)"
    outcome = mnlqr("run", *keys, "output_dir=out")
    assert set(final(read_rows("out")).status) == {"held"}
    assert "That is because the " in outcome.out


@pytest.mark.slow
def test_a_seeds_rows_do_not_depend_on_when_the_others_find_the_noise(mnlqr):
    keys = (
        "run",
        "method=robust_si",
        "system.sensor_std=0.15",
        "data.r_nu=1",
        "data.M=1",
        "seed=range(4)",
    )
    mnlqr(*keys, "iterations=14", "output_dir=whole")
    mnlqr(*keys, "iterations=6", "seeds_per_job=1", "output_dir=parts")
    mnlqr("resume", "parts", "iterations=14")
    assert_same_rows(read_rows("whole"), read_rows("parts"))
    assert len(set(np.load("whole/job-0000/checkpoint.npz")["robust_si/instrumental/rows"])) > 1


@pytest.mark.slow
@pytest.mark.parametrize("feeding", ["all at once", "shuffled", "several rigs", "step by step"])
def test_the_online_learner_finds_the_step_before_however_it_is_fed(feeding):
    source = source_of(SENSED, DataSettings("off_policy", 20, 400, 1, 1), [0])
    z = source.batch(1, source.fixed_gains).trajectories()[0]
    rows = np.concatenate([z[:, :-1], z[:, 1:, :2]], axis=-1)
    batches = {
        "all at once": [rows.reshape(-1, 5)],
        "shuffled": [np.random.default_rng(0).permutation(rows.reshape(-1, 5))],
        "several rigs": rows.swapaxes(0, 1),
        "step by step": rows.reshape(-1, 5),
    }
    online = OnlineLearner(SATELLITE.K0, "robust_si", watch=False)
    for batch in batches[feeding]:
        online.update(batch[..., :2], batch[..., 2:3], batch[..., 3:])
    assert score(SATELLITE, online.gain).suboptimality < 0.02  # Least squares has 0.08.


@pytest.mark.slow
def test_adaptive_si_finds_the_optimal_gain_through_the_sensor():
    keys = "system.additive_std=1", "system.sensor_std=1", "data=online", "seed=range(12)"
    keys += "data.T=40", "iterations=30", "metrics=[model_error]"
    rows = mnlqr_cli.run("method=adaptive_si", "observers=[ce]", *keys)
    assert np.isfinite(rows[rows.method == "adaptive_si"].regret).all()
    errors = final(rows).groupby("method").model_error.median()
    assert errors["adaptive_si"] < errors["ce"] / 2


@pytest.mark.parametrize("method", ["robust_si", "adaptive_si"])
def test_without_trust_it_leaves_an_unstable_start_on_twenty_samples(method):
    keys = (
        "system=laplacian",
        "system.K0=0",
        "data.M=1",
        "data.T=20",
        "data.r_nu=2.2",
        "iterations=1",
    )
    rows = final(
        mnlqr_cli.run(*keys, f"method={method}", "method.trust_K0=false", "seed=range(60)")
    )
    assert rows.stable.mean() > 0.94
    assert rows.suboptimality.median() < 0.3
