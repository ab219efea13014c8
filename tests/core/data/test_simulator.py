import logging
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import load_system, make_system
from mnlqr_cli.core.algebra.svec import svec, svec_outer
from mnlqr_cli.core.data import rollouts
from mnlqr_cli.core.data.arrays import ArrayBatch
from mnlqr_cli.core.data.batch import Weighting
from mnlqr_cli.core.data.kernel import cache, launch
from mnlqr_cli.core.data.settings import DataSettings
from tests.benchmarks import numpy_simulator
from tests.helpers import (
    SATELLITE,
    InNumpy,
    assert_same_rows,
    in_order,
    read_rows,
    source_of,
    start,
)
from tests.platforms import posix_only


def everything_at_once():
    """Correlated modes, a switch, additive noise, several inputs and a full Q."""
    M = np.random.default_rng(0).normal(size=(5, 4, 7)) / 8
    modes = [{"A": mode[:, :4], "B": mode[:, 4:]} for mode in M[1:]]
    modes[3]["probability"] = 0.7
    keys = {"covariance": np.eye(3) + 0.3, "additive_std": [0.1, 0, 0.2, 0.3], "Q": np.eye(4) + 0.2}
    return make_system(M[0, :, :4], M[0, :, 4:], modes=modes, K0=np.full((3, 4), 0.1), **keys)


SYSTEMS = {"satellite": SATELLITE, "everything": everything_at_once()}
SYSTEMS["wide"] = load_system("network", size=14, K0=np.full((7, 14), 0.01))
SYSTEMS["sensed"] = replace(
    load_system("satellite", additive_std=[0.1, 0.2], sensor_std=[0.3, 0.1]),
    noise="student",
    degrees=2.5,
)


def assert_close(actual, expected):
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11 * np.abs(theirs).max())


def both(system, data, start=None, exploration=None):
    """A batch from the kernel, and the same from NumPy."""
    seeds, K = [0, 7, 2**62], system.K0 * np.array([1, 0.9, 1.1])[:, None, None]
    ours = start if start is None or system.sensor_std is not None else start[..., : system.n]
    compiled = source_of(system, data, seeds).batch(3, K, ours, exploration)
    return compiled, source_of(system, data, seeds, kind=InNumpy).batch(3, K, start, exploration)


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_every_kind_of_sums_agrees_with_the_numpy_simulator(name):
    system, distribution = SYSTEMS[name], "gaussian" if name == "sensed" else "ball"
    data = DataSettings("on_policy", 7, 63, 2.0, 0.1, 0.05, distribution=distribution)
    batch, plain = both(system, data)
    arrays = ArrayBatch(*plain.transitions())
    assert_close(batch.transitions(), arrays.transitions())
    scale = np.arange(1.0, 4.0)
    variance = np.outer(scale, np.append(svec(np.eye(system.n + system.m) + 0.3), 0.01))
    for each in (batch, plain):
        assert_close(each.moments(), arrays.moments())
        for mean in (None, system.mean * scale[:, None, None]):
            weighting = Weighting(variance, mean)
            assert_close(each.weighted_moments(weighting), arrays.weighted_moments(weighting))
    assert_close(batch.rollout_costs(), plain.rollout_costs())


def test_a_rollouts_cost_is_paired_with_its_own_perturbation():
    """With no exploration, the first input shows U: u = (K + U) x."""
    system = load_system("scalar")
    batch = source_of(system, DataSettings("perturbed", 9, 5, 1, 0, 0.1), [3], kind=InNumpy)
    batch = batch.batch(1, system.K0[None])
    z = batch.trajectories()[0, :, :-1]
    J, U = (z @ system.cost.H * z).sum(axis=(1, 2)), z[:, 0, 1] / z[:, 0, 0] - system.K0.item()
    assert_close(batch.rollout_costs(), [J @ U, (z[..., 0] ** 2).sum()])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["two_masses", "scalar", "packet_loss"])
def test_continuous_rollouts_go_on_from_the_states_given(name):
    system = load_system(name)
    states = np.tile(np.random.default_rng(0).normal(size=(3, 5, system.n)), 2)
    batch, plain = both(system, DataSettings("continuous", 5, 10, 1, 0.1, 0), states)
    assert_close(batch.moments(), plain.moments())
    z = plain.trajectories()[..., : system.n]
    assert_close([z[:, :, 0], batch.outcome().end], [states[..., : system.n], z[:, :, -1]])


def test_numpys_sums_do_not_depend_on_where_the_rollouts_are_cut_or_on_being_kept(monkeypatch):
    def sums():
        data = DataSettings("continuous", 11, 30, 1, 0.1, 0.1)
        batch = both(SYSTEMS["sensed"], data)[1]
        parts = *batch.moments(), *batch.rollout_costs(), *batch.transitions()
        return *parts, batch.true_squares(), batch.outcome().end

    whole = sums()
    monkeypatch.setattr(rollouts, "STRETCH", 7)
    monkeypatch.setattr(rollouts, "PIECE_FLOATS", 100)
    monkeypatch.setattr("mnlqr_cli.core.data.source.KEPT_FLOATS", 0)
    assert_close(sums(), whole)


def test_rollouts_without_exploration_agree_also_when_split_into_parts():
    batch, arrays = both(SATELLITE, DataSettings("perturbed", 1100, 5, 1, 0, 0.15))
    assert_close(batch.moments(), arrays.moments())


@pytest.mark.parametrize("M", [1, 5, 1100])
def test_sums_do_not_depend_on_other_seeds_threads_or_simulating_ahead(M):
    data = DataSettings("off_policy", M, 40, 1, 0.1, 0)
    alone = source_of(SATELLITE, data, [6]).batch(2, SATELLITE.K0[None]).moments()
    crowd = source_of(SATELLITE, data, range(11), threads=3)
    together = [crowd.batch(iteration, crowd.fixed_gains).moments() for iteration in (1, 2)][1]
    crowd.close()
    for ours, theirs in zip(alone, together, strict=True):
        np.testing.assert_array_equal(ours[0], theirs[6])


@pytest.mark.slow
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
    source = source_of(SATELLITE, DataSettings("on_policy", 1, 400, 1, 0.1, 0), range(3))
    calm = source.batch(1, source.fixed_gains.copy())
    wild = source.batch(1, np.array([SATELLITE.K0, [[50, 50]], SATELLITE.K0]))
    np.testing.assert_array_equal(wild.moments().G[::2], calm.moments().G[::2])
    assert wild.outcome()[0].tolist() == [False, True, False]


@pytest.mark.slow
def test_a_kernel_is_compiled_once_with_notice_and_again_if_its_file_is_damaged(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("MNLQR_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(logging.getLogger("mnlqr_cli"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("mnlqr_cli"), "propagate", False)
    caplog.set_level(logging.INFO, "mnlqr_cli")
    shape = source_of(SATELLITE, DataSettings("on_policy", 1, 1, 1, 0.1, 0), [0]).kernel.shape

    def compiles():
        cache._announce.cache_clear()
        cache._load_kernel.__wrapped__(shape, launch._SIGNATURE)
        return caplog.text.count("Compiling")

    assert [compiles(), compiles()] == [1, 1]
    (stored,) = tmp_path.glob("*.kernel")
    stored.write_bytes(stored.read_bytes()[:-10])
    assert compiles() == 2


@posix_only("user ids")
def test_the_cache_falls_back_to_a_private_folder_and_shuns_a_shared_one(tmp_path, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("MNLQR_CACHE_DIR", "file/cache")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache.cache_folder()
    assert folder == tmp_path / f"mnlqr-{os.getuid()}"
    folder.chmod(0o777)
    assert cache.cache_folder() is None


@pytest.mark.slow
def test_the_benchmarks_numpy_baseline_simulates_the_same_system():
    system, data = (
        load_system("three_state", K0=0),
        DataSettings("off_policy", 100_000, 2, 1, 0.5, 0),
    )
    baseline = numpy_simulator.moments(system, data, system.K0[None], np.random.default_rng(0))
    ours = source_of(system, data, [0]).batch(1, system.K0[None]).moments()
    for left, right in zip(ours, baseline, strict=True):
        np.testing.assert_allclose(left, right, atol=0.03 * np.abs(right).max())


def run_with(folder, **variables):
    environment = os.environ | {"MNLQR_CACHE_DIR": "cache"} | variables
    process = start("run", "iterations=3", f"output_dir={folder}", env=environment)
    return process.communicate()[1], process.returncode


@pytest.mark.slow
def test_numbas_switches_cannot_poison_the_cache():
    message, status = run_with("off", NUMBA_DISABLE_JIT="1")
    assert status == 1
    assert "NUMBA_DISABLE_JIT is set" in message
    assert run_with("unoptimized", NUMBA_OPT="0")[1] == run_with("plain")[1] == 0
    assert_same_rows(read_rows("unoptimized"), read_rows("plain"))


def test_where_no_object_loads_numbas_own_function_gives_the_same_sums(monkeypatch):
    def sums():
        source = source_of(SATELLITE, DataSettings("on_policy", 7, 60, 1, 0.1, 0), [0])
        return source.batch(1, SATELLITE.K0[None]).moments().C

    expected = sums()
    monkeypatch.setattr(cache, "_link", lambda code: None)
    monkeypatch.setattr(launch, "load_kernel", cache._load_kernel.__wrapped__)
    np.testing.assert_array_equal(sums(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("system", list(SYSTEMS.values())[1:], ids=list(SYSTEMS)[1:])
def test_an_online_epoch_agrees_with_the_numpy_simulator(system):
    rng = np.random.default_rng(0)
    start = rng.normal(size=(3, 1, 2 * system.n))
    if system.sensor_std is None:
        start[..., system.n :] = start[..., : system.n]
    roots = rng.normal(size=(3, system.m, system.m))
    data = DataSettings("online", T=21, growth="linear")
    batch, plain = both(system, data, start, roots @ roots.mT)
    assert batch.count == 63
    assert_close(batch.linear_moments(), plain.linear_moments())
    assert_close([batch.true_squares()], [plain.true_squares()])
    end = batch.outcome().end
    assert_close([end], [plain.outcome().end[..., : end.shape[-1]]])
