"""data=online: one trajectory for each seed, with its cost and its regret."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import mnlqr_cli
from tests.helpers import FIXTURES, assert_same_rows, final, in_order, read_rows

LAPLACIAN = ("system=laplacian", "data=online")
NOISY = ("system.additive_std=1", "data=online")


@pytest.mark.slow
def test_regret_is_the_published_one_and_has_the_mean_of_the_excess_cost():
    rows = mnlqr_cli.run(*LAPLACIAN, "method=ce", "iterations=20", "seed=range(1000)")
    last, best = final(rows), np.trace(mnlqr_cli.solve(mnlqr_cli.load_system("laplacian")).P)
    assert (last.steps.iloc[0], last.samples.iloc[0]) == (2100, 2200)
    assert last.regret.mean() == pytest.approx(436, rel=0.05)
    excess = last.cost - last.steps * best
    assert abs(excess.mean() - last.regret.mean()) < 3 * excess.sem()
    primed = rows[rows.iteration == 0]
    assert (primed.regret == 0).all() and primed.suboptimality.median() < 0.1


def test_with_multiplicative_noise_too_regret_has_the_mean_of_the_excess_cost():
    last = final(mnlqr_cli.run(*NOISY, "method=ce", "iterations=20", "seed=range(2000)"))
    best = np.trace(mnlqr_cli.solve(mnlqr_cli.load_system("satellite")).P)
    difference = last.cost - last.steps * best - last.regret
    assert abs(difference.mean()) < 3 * difference.sem() < last.regret.mean() / 3


@pytest.mark.parametrize(("growth", "steps"), [("linear", 60), ("double", 70), ("none", 30)])
def test_epochs_grow_as_asked(growth, steps):
    rows = mnlqr_cli.run(*LAPLACIAN, "method=ce", "iterations=3", f"data.growth={growth}")
    assert final(rows).steps.item() == steps


@pytest.mark.slow
def test_rows_depend_on_the_seed_alone_and_not_on_an_interruption(mnlqr):
    run = ("run", *NOISY, "method=thompson,adaptive_si", "observers=[ce]", "seed=range(5)")
    mnlqr(*run, "iterations=6", "output_dir=whole")
    mnlqr(*run, "iterations=2", "seeds_per_job=2", "output_dir=parts")
    assert mnlqr("resume", "parts", "iterations=6").status == 0
    keys = ["steered_by", "method", "seed", "iteration"]
    whole, parts = (read_rows(f).sort_values(keys, ignore_index=True) for f in ("whole", "parts"))
    assert_same_rows(whole, parts)
    assert whole[whole.method == "ce"].regret.isna().all()
    assert "regret.png" in mnlqr("plot", "whole").out


@pytest.mark.slow
def test_a_stored_online_run_opens_and_goes_on(mnlqr):
    shutil.copytree(FIXTURES / "format_2", "old")
    stored = read_rows("old")
    assert mnlqr("summary", "old", "--json").json["metric"] == "regret"
    assert mnlqr("resume", "old", "iterations=4").status == 0
    mnlqr(
        "run",
        *(FIXTURES / "format_2.txt").read_text("utf-8").split(),
        "iterations=4",
        "output_dir=new",
    )
    order = ["method", "method.spread", "seed", "iteration"]
    old, new = (read_rows(folder).sort_values(order) for folder in ("old", "new"))
    assert len(old) > len(stored)
    np.testing.assert_allclose(old.regret, new.regret, rtol=1e-5)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.growth=double"], "epoch 45 has about 1.8e14 steps"),
        (["data.growth=double", "iterations=100000000"], "the limit is"),
        (["data.growth=fast"], "data.growth"),
        (["data.M=3"], "not a key of data=online"),
        (["method=pg"], "pg cannot use this data"),
    ],
)
def test_what_cannot_run_online_is_refused_at_once(mnlqr, overrides, message):
    outcome = mnlqr("run", *LAPLACIAN, *overrides)
    assert (outcome.status, list(Path().iterdir())) == (2, [])
    assert message in outcome.err


@pytest.mark.slow
def test_adaptive_si_beats_the_usual_schedule_and_recovers_from_a_blow_up():
    rows = final(mnlqr_cli.run(*LAPLACIAN, "method=ce,adaptive_si", "seed=range(12)"))
    regret = rows.groupby("method").regret.mean()
    assert regret["adaptive_si"] < 0.65 * regret["ce"]
    wild = ("system.K0=[[0.5,0,0],[0,0.5,0],[0,0,0.5]]", "data.priming=0", "iterations=8")
    assert final(
        mnlqr_cli.run(*LAPLACIAN, "method=adaptive_si", *wild, "seed=range(8)")
    ).stable.all()


def test_thompson_sampling_without_spread_is_certainty_equivalence_without_exploration():
    run = (*LAPLACIAN, "iterations=5", "seed=range(200)")
    plain = mnlqr_cli.run(*run, "method=ce", "data.explore_std=0")
    narrow = mnlqr_cli.run(*run, "method=thompson", "method.spread=0")
    np.testing.assert_allclose(narrow.regret, plain.regret, rtol=1e-4)
    # A draw from the posterior is as far from the estimate as that is from the truth.
    drawn = mnlqr_cli.run(*run, "method=thompson")
    first = [rows[rows.iteration == 0].suboptimality.mean() for rows in (drawn, plain)]
    assert first[0] / first[1] == pytest.approx(2, rel=0.2)


@pytest.mark.slow
def test_an_unstable_start_is_taken_with_a_warning_and_counts_against_nobody(mnlqr):
    start = ("system=laplacian", "system.K0=0", "data.T=20", "data.r_nu=2")
    run = ("run", *start, "method=robust_si", "iterations=30", "seed=range(10)")
    for mode in ("off_policy", "continuous"):
        assert "does not stabilize" in mnlqr(*run, f"data={mode}", f"output_dir={mode}").err
        (result,) = mnlqr("summary", mode, "--json").json["results"]
        assert (result["unstable"], result["ever_unstable"]) == (0, 0)
    assert mnlqr("simulate", *start, "--out", "log.csv").status == 0


def test_a_users_method_draws_explores_logs_and_is_noticed_to_change(mnlqr):
    Path("my/method").mkdir(parents=True)
    shutil.copy(FIXTURES / "dither.py", "my")
    Path("my/method/dither.yaml").write_text("_target_: dither.Dither\nvariance: 4.0")
    run = (*LAPLACIAN, "method=dither", "iterations=10")
    rows = in_order(mnlqr_cli.run(*run, "seed=range(6)", "output_dir=out", config_dir="my"))
    alone = in_order(mnlqr_cli.run(*run, "seed=3", config_dir="my"))
    assert_same_rows(rows[rows.seed == 3].reset_index(drop=True), alone)
    assert final(rows).gain.nunique() == 6
    (result,) = mnlqr("summary", "out", "--metric", "power", "--json").json["results"]
    assert result["power"]["median"] == final(rows).power.median() == pytest.approx(4, rel=0.2)
    assert mnlqr("plot", "out", "--metric", "power").out.strip() == str(
        Path("out/figures/power.png")
    )
    assert "do not have it" in mnlqr("summary", "out", "--metric", "powr").err

    assert "has changed" not in mnlqr("resume", "out", "iterations=11").err
    Path("my/dither.py").write_text(
        Path("my/dither.py").read_text("utf-8").replace("1e-3", "2e-3"), "utf-8"
    )
    assert "source of dither.Dither has changed" in mnlqr("resume", "out", "iterations=12").err

    learner = mnlqr_cli.OnlineLearner([[0.0]], "dither", config_dir="my", variance=9)
    learner.update(1, 2, 3)
    assert (learner.exploration.item(), learner.metrics) == (9, {"power": pytest.approx(4)})
