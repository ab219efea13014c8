import logging
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import load_system, make_system
from mnlqr_cli.data import reference
from mnlqr_cli.data.batch import ArrayBatch, Weighting
from mnlqr_cli.data.kernel import cache, launch
from mnlqr_cli.data.settings import DataSettings
from mnlqr_cli.data.simulator import Simulator
from mnlqr_cli.model.svec import svec, svec_outer
from tests.benchmarks import numpy_simulator
from tests.helpers import SATELLITE, assert_same_rows, in_order, read_rows, start


def everything_at_once():
    """Correlated modes, a switch, additive noise, several inputs and a full Q."""
    M = np.random.default_rng(0).normal(size=(5, 4, 7)) / 8
    modes = [{"A": mode[:, :4], "B": mode[:, 4:]} for mode in M[1:]]
    modes[3]["probability"] = 0.7
    keys = {"covariance": np.eye(3) + 0.3, "additive_std": [0.1, 0, 0.2, 0.3], "Q": np.eye(4) + 0.2}
    return make_system(M[0, :, :4], M[0, :, 4:], modes=modes, K0=np.full((3, 4), 0.1), **keys)


SYSTEMS = {"satellite": SATELLITE, "everything": everything_at_once()}
SYSTEMS["wide"] = load_system("network", size=14, K0=np.full((7, 14), 0.01))


def assert_close(actual, expected):
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11 * np.abs(theirs).max())


def both(system, data, start=None):
    seeds, K = [0, 7, 2**62], system.K0 * np.array([1, 0.9, 1.1])[:, None, None]
    rollouts = reference.simulate(system, data, K, seeds, 3, start)
    z = np.concatenate([rollouts.x[:, :, :-1], rollouts.u], axis=-1)
    arrays = ArrayBatch(
        z.reshape(3, -1, z.shape[-1]), rollouts.x[:, :, 1:].reshape(3, -1, system.n)
    )
    return Simulator(system, data, seeds).batch(3, K, start), arrays, rollouts


@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_every_kind_of_sums_agrees_with_the_numpy_simulator(system):
    batch, arrays, rollouts = both(system, DataSettings("on_policy", 7, 63, 2.0, 0.1, 0.05))
    assert_close(batch.moments(), arrays.moments())
    assert_close(batch.transitions(), arrays.transitions())
    scale = np.arange(1.0, 4.0)
    variance = np.outer(scale, np.append(svec(np.eye(system.n + system.m) + 0.3), 0.01))
    for mean in (None, system.mean * scale[:, None, None]):
        weighting = Weighting(variance, mean)
        assert_close(batch.weighted_moments(weighting), arrays.weighted_moments(weighting))
    J = (arrays.z @ system.cost.H * arrays.z).reshape(3, 7, -1).sum(axis=-1)
    x = arrays.z[..., : system.n]
    assert_close(batch.rollout_costs(), [np.einsum("sj,sjab->sab", J, rollouts.U), x.mT @ x])


@pytest.mark.parametrize("name", ["two_masses", "scalar", "packet_loss"])
def test_continuous_rollouts_go_on_from_the_states_given(name):
    system = load_system(name)
    states = np.random.default_rng(0).normal(size=(3, 5, system.n))
    batch, arrays, rollouts = both(system, DataSettings("continuous", 5, 10, 1, 0.1, 0), states)
    assert_close(batch.moments(), arrays.moments())
    assert_close([batch.outcome()[1]], [rollouts.x[:, :, -1]])


def test_rollouts_without_exploration_agree_also_when_split_into_parts():
    batch, arrays, _ = both(SATELLITE, DataSettings("perturbed", 1100, 5, 1, 0, 0.15))
    assert_close(batch.moments(), arrays.moments())


@pytest.mark.parametrize("M", [1, 5, 1100])
def test_sums_do_not_depend_on_other_seeds_threads_or_simulating_ahead(M):
    data = DataSettings("off_policy", M, 40, 1, 0.1, 0)
    alone = Simulator(SATELLITE, data, [6]).batch(2, SATELLITE.K0[None]).moments()
    crowd = Simulator(SATELLITE, data, range(11), threads=3)
    together = [crowd.batch(iteration, crowd.fixed_gains).moments() for iteration in (1, 2)][1]
    crowd.close()
    for ours, theirs in zip(alone, together, strict=True):
        np.testing.assert_array_equal(ours[0], theirs[6])


@pytest.mark.parametrize("mode", ["off_policy", "continuous"])
def test_on_a_large_system_rows_do_not_depend_on_threads_or_other_seeds(mode):
    overrides = "system=network", "system.size=14", f"data={mode}", "data.M=50", "iterations=3"
    overrides += ("observers=[si,weighted_si,robust_si,ce]",)
    alone = mnlqr_cli.run(*overrides, "seed=1", "threads=1")
    crowd = mnlqr_cli.run(*overrides, "seed=range(3)", "threads=2")
    assert_same_rows(in_order(alone), in_order(crowd[crowd.seed == 1]))
    for row in alone.itertuples():
        exact = mnlqr_cli.score(load_system("network", size=14), row.gain.reshape(7, 14))
        assert row.spectral_radius == pytest.approx(exact.spectral_radius, rel=1e-8)


def test_blas_sums_are_the_plain_sums_of_products():
    z, x_next = np.split(np.random.default_rng(0).normal(size=(1, 5000, 37)), [32], axis=-1)
    g, y = svec_outer(z), svec_outer(x_next)
    assert_close(ArrayBatch(z, x_next).moments(), [g.mT @ g, g.mT @ y])


def test_a_runaway_seed_is_flagged_and_leaves_its_lane_neighbours_alone():
    simulator = Simulator(SATELLITE, DataSettings("on_policy", 1, 400, 1, 0.1, 0), range(3))
    calm = simulator.batch(1, simulator.fixed_gains.copy())
    wild = simulator.batch(1, np.array([SATELLITE.K0, [[50, 50]], SATELLITE.K0]))
    np.testing.assert_array_equal(wild.moments().G[::2], calm.moments().G[::2])
    assert wild.outcome()[0].tolist() == [False, True, False]


def test_a_kernel_is_compiled_once_with_notice_and_again_if_its_file_is_damaged(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("MNLQR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("mnlqr_cli"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("mnlqr_cli"), "propagate", False)
    caplog.set_level(logging.INFO, "mnlqr_cli")
    shape = Simulator(SATELLITE, DataSettings("on_policy", 1, 1, 1, 0.1, 0), [0]).shape

    def compiles():
        cache._announce.cache_clear()
        cache._load_kernel.__wrapped__(shape, launch._SIGNATURE)
        return caplog.text.count("Compiling")

    assert [compiles(), compiles()] == [1, 1]
    (stored,) = tmp_path.glob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-10])
    assert compiles() == 2


def test_the_cache_falls_back_to_a_private_folder_and_shuns_a_shared_one(tmp_path, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("MNLQR_CACHE_DIR", "file/cache")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache.cache_folder()
    assert folder == tmp_path / f"mnlqr-{os.getuid()}"
    folder.chmod(0o777)
    assert cache.cache_folder() is None


def test_the_benchmarks_numpy_baseline_simulates_the_same_system():
    system, data = (
        load_system("three_state", K0=0),
        DataSettings("off_policy", 100_000, 2, 1, 0.5, 0),
    )
    baseline = numpy_simulator.moments(system, data, system.K0[None], np.random.default_rng(0))
    ours = Simulator(system, data, [0]).batch(1, system.K0[None]).moments()
    for left, right in zip(ours, baseline, strict=True):
        np.testing.assert_allclose(left, right, atol=0.03 * np.abs(right).max())


def run_with(folder, **variables):
    environment = os.environ | {"MNLQR_CACHE_DIR": "cache"} | variables
    process = start("run", "iterations=3", f"output_dir={folder}", env=environment)
    return process.communicate()[1], process.returncode


def test_numbas_switches_cannot_poison_the_cache():
    message, status = run_with("off", NUMBA_DISABLE_JIT="1")
    assert status == 1
    assert "NUMBA_DISABLE_JIT is set" in message
    assert run_with("unoptimized", NUMBA_OPT="0")[1] == run_with("plain")[1] == 0
    assert_same_rows(read_rows("unoptimized"), read_rows("plain"))


def test_where_no_object_loads_numbas_own_function_gives_the_same_sums(monkeypatch):
    def sums():
        simulator = Simulator(SATELLITE, DataSettings("on_policy", 7, 60, 1, 0.1, 0), [0])
        return simulator.batch(1, SATELLITE.K0[None]).moments().C

    expected = sums()
    monkeypatch.setattr(cache, "_link", lambda code: None)
    monkeypatch.setattr(launch, "load_kernel", cache._load_kernel.__wrapped__)
    np.testing.assert_array_equal(sums(), expected)


@pytest.mark.parametrize("system", list(SYSTEMS.values())[1:], ids=list(SYSTEMS)[1:])
def test_an_online_epoch_agrees_with_the_numpy_simulator(system):
    data, seeds = DataSettings("online", T=21, growth="linear"), [0, 7, 2**62]
    rng = np.random.default_rng(0)
    K, start = np.stack([system.K0] * 3), rng.normal(size=(3, 1, system.n))
    roots = rng.normal(size=(3, system.m, system.m))
    roots = roots @ roots.mT
    rollouts = reference.simulate(system, data, K, seeds, 3, start, roots)
    z = np.concatenate([rollouts.x[:, 0, :-1], rollouts.u[:, 0]], axis=-1)
    batch = Simulator(system, data, seeds).batch(3, K, start, exploration=roots @ roots)
    assert batch.count == 63
    expected = ArrayBatch(z, rollouts.x[:, 0, 1:]).linear_moments()
    for ours, theirs in zip(batch.linear_moments(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7 * np.abs(theirs).max())
