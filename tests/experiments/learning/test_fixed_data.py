"""`data=fixed`, a discount, and a scale on the noise."""

import numpy as np
import pytest

import mnlqr_cli
from tests.helpers import EXACT_METHODS, assert_same_rows, final, read_rows, write

DATA = "data.r_nu=1", "data.M=20", "seed=0,1"
KEEPING = (
    "si,si_modes,ce,regularized,bootstrap,thompson,coarse_id,weighted_si,robust_si,adaptive_si"
)


def gains(rows, method, iteration):
    return np.stack(rows[(rows.method == method) & (rows.iteration == iteration)].gain)


def test_methods_that_do_not_iterate_keep_the_answer_of_the_one_batch():
    keys = f"observers=[{KEEPING}]", "method=ce", *DATA
    mnlqr_cli.run(*keys, "data=fixed", "iterations=3", "output_dir=fixed")
    mnlqr_cli.run(*keys, "iterations=1", "output_dir=once")
    fixed, once = (np.load(f"{name}/job-0000/checkpoint.npz") for name in ("fixed", "once"))
    for key in set(once) - {"iteration", "adaptive_si/exploration"}:  # That plans for more data.
        np.testing.assert_array_equal(fixed[key], once[key], key)
    assert set(read_rows("fixed").samples) == {0, 2000}


def test_iterative_methods_reach_the_optimum_of_the_datas_model():
    keys = "method=pi", "observers=[si,lspi,weighted_pi,deepo,ce]", "data=fixed", *DATA
    rows = mnlqr_cli.run(*keys, "output_dir=out")
    np.testing.assert_allclose(gains(rows, "pi", 20), gains(rows, "si", 1), rtol=1e-7)
    for method in ("pi", "deepo"):
        assert not np.allclose(gains(rows, method, 1), gains(rows, method, 2), rtol=1e-6)
    state = np.load("out/job-0000/checkpoint.npz")
    assert (state["deepo/count"] == 2000).all() and (state["weighted_pi/count"] == 2000).all()
    assert state["lspi/G"][:, -1, -1] == pytest.approx(2000)
    assert mnlqr_cli.plot("out").axes[0].get_xlabel() == "iterations"
    for method in ("lspi", "weighted_pi"):
        rows = mnlqr_cli.run(f"method={method}", "method.improvements=1,4", "data=fixed", *DATA)
        singly, at_once = (rows[rows["method.improvements"] == count] for count in (1, 4))
        np.testing.assert_allclose(gains(singly, method, 4), gains(at_once, method, 1))


COUNTING = """
import numpy as np
from mnlqr_cli import Learner

class Counting(Learner):
    metrics = ("news", "total", "drawn", "discount")

    def start(self):
        return {"gain": self.problem.K0} | dict.fromkeys(self.metrics, np.array(0.0))

    def update(self, state, batch):
        return {
            "news": state["news"] + batch.is_new,
            "total": batch.transitions()[1].sum(axis=(1, 2)),
            "drawn": np.array([each.random() for each in batch.generators()]),
            "discount": np.full(len(state["gain"]), self.problem.cost.discount),
        }
"""


@pytest.mark.parametrize("simulator", ["mnlqr_cli.Simulator", "tests.helpers.InNumpy"])
def test_a_users_method_gets_the_same_batch_again_also_after_a_resume(mnlqr, simulator):
    write("counting.py", COUNTING)
    write("method/counting.yaml", "_target_: counting.Counting")
    keys = "run", "--config-dir", "my", "method=counting", "data=fixed", "system.discount=0.9"
    keys += (f"simulator._target_={simulator}",)
    mnlqr(*keys, "iterations=4", "output_dir=whole")
    mnlqr(*keys, "iterations=2", "output_dir=parts")
    mnlqr("resume", "parts", "iterations=4")
    assert_same_rows(read_rows("whole"), read_rows("parts"))
    rows = read_rows("whole").query("iteration > 0")
    assert (set(rows.news), rows.total.nunique(), rows.drawn.nunique()) == ({1}, 1, 4)
    assert set(rows.discount) == {0.9}


@pytest.mark.slow
def test_with_a_discount_each_method_finds_the_discounted_optimum():
    system = mnlqr_cli.make_system([[1.1, 0.3], [0, 0.8]], [0, 1], discount=0.6, K0=[-0.6, -0.8])
    methods = f"method=pi,si,si_modes,ce,lspi,{','.join(EXACT_METHODS)}"
    rows = final(
        mnlqr_cli.run(methods, "data=fixed", "data.r_nu=1", "iterations=60", system=system)
    )
    best = mnlqr_cli.solve(system).K.ravel()
    np.testing.assert_allclose(np.stack(rows.gain), np.tile(best, (8, 1)), rtol=1e-5)
    assert rows.suboptimality.max() < 1e-10


def test_a_discounted_cost_is_finite_for_an_unstable_gain():
    system = mnlqr_cli.make_system(1.2, 1, R=100, discount=0.5, K0=0)
    rows = mnlqr_cli.run("method=exact_pi", "iterations=5", system=system)
    optimal = mnlqr_cli.solve(system).P.item()
    assert rows.suboptimality[0] == pytest.approx(1 / (1 - 0.5 * 1.2**2) / optimal - 1)
    assert rows.spectral_radius[0] == pytest.approx(1.2**2)
    assert not rows.stable.any()
    assert final(rows).suboptimality.item() < 1e-12


@pytest.mark.parametrize(
    "method",
    [
        "pg",
        "deepo",
        "thompson",
        "bootstrap",
        "regularized",
        "coarse_id",
        "weighted_pi",
        "weighted_si",
        "robust_si",
        "adaptive_si",
    ],
)
def test_a_method_that_would_ignore_the_discount_is_refused_by_name(method):
    with pytest.raises(mnlqr_cli.InputError, match=f"^{method} would ignore"):
        mnlqr_cli.run(f"method={method}", "system.discount=0.9")


@pytest.mark.parametrize("key", ["data=online", "metrics=[simulated_cost]"])
def test_so_is_a_measure_that_would(key):
    with pytest.raises(mnlqr_cli.InputError, match="has no discount"):
        mnlqr_cli.run("method=ce", key, "system.discount=0.9")


def test_the_noise_scale_is_a_factor_on_the_variances_alone():
    keys = "method=si", "iterations=2"
    scaled = mnlqr_cli.run(*keys, "system.noise_scale=0.5")
    direct = mnlqr_cli.run(*keys, "system.modes.0.variance=0.1", "system.modes.1.variance=0.25")
    assert_same_rows(scaled, direct)
    modes = [{"A": 1, "variance": 0.1}, {"B": 1, "probability": 0.9}]
    system = mnlqr_cli.make_system(0.5, 0, modes=modes, additive_std=2, noise_scale=3)
    values = system.covariance, system.probabilities, system.additive_covariance
    assert [each.item() for each in values] == pytest.approx([0.3, 0.9, 4])


def test_ito_noise_is_a_mode_whose_variance_is_the_step():
    a, b, c, dt = 0.5, 1.0, 0.8, 1e-3  # dx = (ax + bu) dt + cx dW
    modes = [{"A": c, "variance": dt}]
    system = mnlqr_cli.make_system(a, b, modes=modes, continuous=True, dt=dt)
    half = a + c**2 / 2
    assert mnlqr_cli.solve(system).K.item() == pytest.approx(-half - np.hypot(half, b), rel=5e-3)
