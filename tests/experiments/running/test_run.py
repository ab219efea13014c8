import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import mnlqr_cli
from mnlqr_cli.core.catalog.loading import builtin_names
from tests.helpers import (
    OPTIMUM,
    SATELLITE,
    assert_same_rows,
    final,
    in_order,
    read_rows,
)

METHODS = ("pi", "si", "si_modes", "weighted_pi", "weighted_si", "ce", "robust_si", "pg")


def test_a_sweep_stores_each_row_once_with_the_promised_columns(mnlqr):
    sweep = ("tuning.beta0=0.1,1,1", "observers=[si]", "seed=3,1,3", "iterations=4")
    outcome = mnlqr("run", "-m", *sweep)
    (folder,) = Path("outputs").iterdir()
    assert outcome.status == 0
    assert str(folder) in outcome.out
    rows = pd.concat(map(pd.read_parquet, folder.rglob("metrics*.parquet")))
    assert (
        len(rows)
        == len(rows.drop_duplicates(["method", "tuning.beta0", "seed", "iteration"]))
        == 40
    )
    assert (rows.samples == rows.iteration * 3000).all()
    assert set(rows["tuning.beta0"]) == {0.1, 1.0}
    np.testing.assert_allclose(np.stack(rows[rows.iteration == 0].gain), [[0.5, -0.75]] * 8)
    for row in rows.itertuples():
        expected = mnlqr_cli.score(SATELLITE, row.gain)
        assert (row.suboptimality, row.gain_error, row.spectral_radius) == pytest.approx(expected)
        assert (row.stable, row.status) == (expected.spectral_radius < 1, "ok")
    stored = yaml.safe_load((folder / "run.yaml").read_text("utf-8"))
    assert stored["points"][0]["system"]["A"] == SATELLITE.A.tolist()
    assert (stored["format_version"], stored["versions"]["numpy"]) == (4, np.__version__)


@pytest.mark.parametrize(
    "overrides",
    [
        ("observers=[si,si_modes,weighted_pi,weighted_si]", "data.M=5", "data.T=10"),
        ("system=two_masses", "observers=[si,si_modes,weighted_pi,weighted_si]"),
        ("method=pi,si,weighted_si", "data=continuous"),
        ("method=pg", "observers=[pi]", "data.M=600"),
        ("method=si", "method.solver=sdp"),
    ],
    ids=" ".join,
)
def test_a_seeds_rows_are_the_same_alone_and_among_others_on_any_threads(overrides):
    alone = mnlqr_cli.run(*overrides, "iterations=12", "seed=4", "threads=1")
    crowd = mnlqr_cli.run(
        *overrides, "iterations=12", "seed=range(7)", "threads=3", "seeds_per_job=6"
    )
    assert_same_rows(in_order(alone), in_order(crowd[crowd.seed == 4]))


def test_off_policy_an_observer_sees_what_it_would_see_alone():
    both, alone = (mnlqr_cli.run(o, "iterations=5") for o in ("observers=[si]", "method=si"))
    np.testing.assert_array_equal(np.stack(both[both.method == "si"].gain), np.stack(alone.gain))


def test_a_diverged_seed_keeps_its_rows_and_counts_as_infinite(mnlqr):
    mnlqr(
        "run",
        "data=continuous",
        "observers=[si]",
        "iterations=40",
        "seed=range(60)",
        "output_dir=out",
    )
    rows = read_rows("out")
    assert len(rows) == 2 * 60 * 41
    lost = rows[rows.status == "diverged"]
    assert 0 < final(lost).seed.nunique() < 30
    assert np.isinf(lost[["suboptimality", "gain_error"]]).all(axis=None)
    assert not lost.stable.any()
    assert set(lost.seed) == set(final(lost[lost.method == "si"]).seed)
    reported = mnlqr("summary", "out", "--json").json["results"][0]
    last = final(rows[rows.method == "pi"])
    assert reported["suboptimality"]["median"] == pytest.approx(last.suboptimality.median())
    assert reported["unstable"] == pytest.approx(1 - last.stable.mean())


@pytest.mark.slow
@pytest.mark.parametrize("system", builtin_names())
def test_every_built_in_system_runs(system):
    # Each kind of sums is a compile, so most plants meet only the default one of fit.
    meets_all = system in ("satellite", "scalar", "packet_loss", "two_masses")
    methods = METHODS if meets_all else ("robust_si",)
    rows = mnlqr_cli.run(f"system={system}", f"method={','.join(methods)}", "iterations=3")
    assert sorted(final(rows).method) == sorted(methods)
    assert not rows.suboptimality.isna().any()


def test_pg_picks_its_own_data_and_the_others_keep_theirs():
    last = final(mnlqr_cli.run("method=pi,pg", "iterations=1"))
    assert dict(zip(last.method, last.samples, strict=True)) == {"pi": 3000, "pg": 300_000}


def test_a_system_file_can_lie_anywhere_and_its_entries_can_be_swept(mnlqr):
    path = Path("mon modèle, ${x} [1].yaml")
    path.write_text("A: 1.1\nB: 1\nmodes: [{B: 1, variance: 1e-1}]")
    sweep = ("system.modes.0.variance=0.1,0.2", "iterations=2", "output_dir=résultats (1)")
    outcome = mnlqr("run", f"system={path}", *sweep)
    assert "has no K0" in outcome.err
    first = read_rows("résultats (1)").query("iteration == 0")
    assert first["system.modes.0.variance"].tolist() == [0.1, 0.2]
    assert first.suboptimality.tolist() == pytest.approx([0.2, 0.2])
    assert first.gain.nunique() == 2


def test_additive_noise_changes_neither_the_optimum_nor_the_score():
    noisy = mnlqr_cli.load_system("satellite", additive_std=0.3)
    np.testing.assert_array_equal(mnlqr_cli.solve(noisy).K, OPTIMUM.K)
    assert mnlqr_cli.score(noisy, SATELLITE.K0) == mnlqr_cli.score(SATELLITE, SATELLITE.K0)


def test_a_preset_sweeps_the_keys_that_the_command_line_leaves():
    rows = mnlqr_cli.run("experiment=tuning", "seed=0,1", "iterations=1", "tuning.beta0=1,2")
    points = set(zip(rows.method, rows["tuning.beta0"], strict=True))
    assert points == {("pi", 1), ("pi", 2), ("si", 1), ("si", 2)}
    assert (set(rows.seed), rows.samples.max()) == ({0, 1}, 50)


def test_a_users_preset_may_use_hydras_own_sweeper_params():
    Path("conf/experiment").mkdir(parents=True)
    preset = "# @package _global_\niterations: 1\nhydra: {sweeper: {params: {data.M: '2,3'}}}"
    Path("conf/experiment/mine.yaml").write_text(preset, "utf-8")
    assert set(mnlqr_cli.run("experiment=mine", config_dir="conf")["data.M"]) == {2, 3}


def test_hydras_other_spellings_work(mnlqr):
    mnlqr("run", "++seed=1,2", "method=glob(si*)", "iterations=1e0", "hydra.sweep.dir=out")
    rows = final(read_rows("out"))
    assert list(zip(rows.method, rows.seed, strict=True)) == [
        ("si", 1),
        ("si", 2),
        ("si_modes", 1),
        ("si_modes", 2),
    ]


def test_cfg_prints_the_config_and_runs_nothing(mnlqr):
    config = yaml.safe_load(mnlqr("run", "method=pg", "--cfg", "job", "data.T=7").out)
    assert config["data"] == {
        "mode": "perturbed",
        "M": 3000,
        "T": 7,
        "r_x": 1,
        "r_nu": 0,
        "r_U": 0.15,
    }
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("data.N=3", "unknown key 'data.N'"),
        ("M=3", "did you mean 'data.M'"),
        ("+data.N=3", "unknown key 'data.N'"),
        ("method=pii", "did you mean 'pi'"),
        ("system=satelite", "did you mean 'satellite'"),
        ("system=missing.yaml", "missing.yaml: no such file"),
        ("experiment=x", "unknown experiment"),
        ("data.M=30,0", "data.M must be from 1"),
        ("data.M=2.5", "whole number"),
        ("tuning.beta0=-1", "tuning.beta0 must be above 0"),
        ("data.r_nu=nan", "data.r_nu must be"),
        ("tuning.theta0=[1,2]", "tuning.theta0 must be 1×6"),
        ("system.B=[1,2,3]", "B must be 2×1"),
        ("system.R=-1", "R must be positive definite"),
        ("system.QQ=1", "unknown key 'QQ'"),
        ("system.modes.1.variance=99 system.modes.0.variance=9", "cannot be stabilized"),
        ("system=network system.size=60", "too many"),
        ("method=pg data=off_policy", "its own gain"),
        ("method=pg data.r_U=0", "data.r_U=0"),
        ("method=pg data=continuous data.r_U=0.1", "start afresh"),
        ("data=perturbed observers=[pg]", "must steer"),
        ("observers=[sii]", "observers: unknown method"),
        ("method=si method.solver=cvx", "unknown method.solver"),
        ("method.instruments=maybe", "true or false"),
        ("method._target_=os.system", "subclass of mnlqr_cli.Learner"),
        ("seed=-1", "seed must be"),
        ("seed=range(0)", "sweep of seed"),
        ("seed=range(3", "cannot read the override"),
        ("seed=range(0,5,0)", "cannot read the override"),
        ("method=pi method.solver=sdp", "solver"),
        ("~seed", "KEY=VALUE"),
        ("iterations", "KEY=VALUE"),
        ("threads=1,2", "cannot be swept"),
        ("data.M=range(1,200) data.T=range(1,200)", "limit is 10,000"),
        ("seed=range(100000) iterations=100000000 data.M=1", "TB"),
        ("data=continuous data.M=1000000000 seed=range(1000)", "TB of memory"),
        ("data.M=${nope}", "nope"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_bad_input_gets_one_line_and_status_2_before_any_work(mnlqr, overrides, message):
    outcome = mnlqr("run", *overrides.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err.splitlines()[-1]
    assert outcome.err.count("error") == 1
    assert not any(Path().iterdir())


def test_a_folder_with_results_is_refused_and_left_as_it_was(mnlqr):
    mnlqr("run", "iterations=1", "output_dir=all/first")
    before = {path: path.read_bytes() for path in Path("all").rglob("*.*")}
    for folder in ("all/first", "all", "all/first/inner"):
        assert mnlqr("run", "iterations=2", f"output_dir={folder}").status == 2
    assert before == {path: path.read_bytes() for path in Path("all").rglob("*.*")}


def test_a_learner_is_told_nothing_of_the_truth(monkeypatch):
    seen = []

    class Spy(mnlqr_cli.Learner):
        def update(self, state, batch):
            seen.append((self.problem, batch))
            return state

    monkeypatch.setattr(sys.modules["tests.helpers"], "Spy", Spy, raising=False)
    Path("conf/method").mkdir(parents=True)
    Path("conf/method/spy.yaml").write_text("_target_: tests.helpers.Spy")
    mnlqr_cli.run("method=spy", "iterations=1", config_dir="conf")
    ((problem, batch),) = seen
    assert set(vars(problem)) == {"cost", "K0", "tuning", "data", "modes", "system"}
    assert problem.modes is None and problem.system is None
    public = [name for name in vars(batch) if not name.startswith("_")]
    assert public == ["is_new", "count", "linked"]
