"""Joining runs, pooling, statistics, shares and labels, through the calls that users make."""

import io
import re
import shutil
import subprocess
from itertools import combinations
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mnlqr_cli
from mnlqr_cli import InputError, load, plot, summary
from mnlqr_cli.experiments.report.statistics import SHARE, Sample, Statistic
from tests.benchmarks.intervals import coverage
from tests.helpers import assert_same_rows, final, read_rows, write

TINY = ("data.M=3", "data.T=10", "data.r_nu=1", "iterations=3")
PLANTS = ("system=random", "system.states=2", "system.inputs=1", "method=ce,pi", *TINY)


def run(folder, *keys):
    return mnlqr_cli.run(
        *keys, f"output_dir={folder}", config_dir="my" if Path("my").exists() else None
    )


@pytest.fixture(scope="module")
def plants(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plants") / "out"
    run(folder, *PLANTS, "system.seed=range(8)", "data.M=1,3", "seed=range(6)")
    return folder


def test_a_shares_interval_is_clopper_and_pearsons():
    for count in (0, 1, 7, 25):
        sample = Sample(1.0 * (np.arange(25) < count), np.zeros(25), np.arange(25))
        exact = stats.binomtest(count, 25).proportion_ci()
        np.testing.assert_allclose(SHARE.estimate(sample), [count / 25, *exact])


@pytest.mark.parametrize(
    ("name", "plants", "seeds"),
    [("mean", 1, 25), ("q90", 1, 50), ("mean", 30, 4), ("median", 30, 4), ("share", 30, 4)],
)
def test_intervals_hold_the_truth_on_skewed_data(name, plants, seeds):
    assert coverage(name, plants, seeds, 1.0, repeats=300) > 0.92


def test_the_ratio_of_means_has_its_coverage_and_gains_from_the_pairing():
    rng, mean, ends = np.random.default_rng(0), Statistic("mean"), []
    for _ in range(300):
        a, b = np.exp(0.7 * rng.normal(size=40) + 0.2 * rng.normal(size=(2, 40)))
        ends.append(mean.ratio(Sample(2 * a, np.zeros(40), np.arange(40)), b)[1:])
    low, high = np.transpose(ends)
    assert ((low < 2) & (high > 2)).mean() > 0.93
    assert np.median(high / low) < 1.5  # Unpaired, it would be above 2.


def test_runs_of_one_config_are_one_result_and_a_seed_counts_once():
    for folder, seeds in (("a", "range(10)"), ("b", "range(5,20)"), ("whole", "range(20)")):
        run(folder, "method=ce", *TINY, f"seed={seeds}")
    pd.testing.assert_frame_equal(summary("a", "b"), summary("whole"))
    assert len(load("a", "b")) == len(load("whole")) == 80
    run("c", "method=ce", *TINY, "system.additive_std=0.1")
    assert list(summary("a", "c").label) == ["ce", "ce, additive_std=0.1"]
    assert load("a", "c").groupby("system.additive_std").size().to_dict() == {0.1: 4}


def test_runs_whose_code_or_plant_was_edited_between_them_stay_apart():
    code = "import mnlqr_cli\nclass Mine(mnlqr_cli.Learner):\n  def update(self, state, batch):\n"
    write("method/mine.yaml", "_target_: mine.Mine")
    for seed, (folder, factor, A) in enumerate([("a", 0.9, 0.5), ("b", 0.8, 0.5), ("c", 0.8, 0.6)]):
        write("mine.py", code + f"    return {{'gain': {factor} * state['gain']}}")
        Path("plant.yaml").write_text(f"A: {A}\nB: 1\nK0: -1")
        run(folder, "method=mine", "system=plant.yaml", *TINY, f"seed={seed}")
    assert list(summary("a", "b").label) == ["mine, a", "mine, b"]
    assert summary("b", "c", format="csv").count("\n") == 2  # two conditions, and no rivals


def test_resume_adds_the_missing_seeds(mnlqr):
    keys = "run", "method=ce,pi", "data=continuous", "data.T=20", "seeds_per_job=3"
    mnlqr(*keys, "iterations=4", "seed=range(9)", "output_dir=whole")
    mnlqr(*keys, "iterations=2", "seed=1,2,5,7", "output_dir=grown")
    for more in (["seed=range(6)"], ["seed=range(9)", "iterations=4"], ["seed=range(9)"]):
        assert mnlqr("resume", "grown", *more).status == 0
    assert_same_rows(read_rows("grown"), read_rows("whole"))
    pd.testing.assert_frame_equal(summary("grown"), summary("whole"))


@pytest.mark.parametrize("statistic", ["median", "mean", "q75"])
def test_pooled_statistics_are_those_of_the_rows(plants, statistic):
    table = summary(plants, pool="system.seed", statistic=statistic, metric="gain_error")
    assert list(table)[:7] == ["method", "system", "data.M", "samples", "seeds", "value", "low"]
    groups = final(load(plants)).groupby(["method", "data.M"]).gain_error
    expected = groups.quantile(0.75) if statistic == "q75" else groups.agg(statistic)
    table = table.set_index(["method", "data.M"]).sort_index()
    np.testing.assert_allclose(table.value, expected)
    assert (table.seeds == 48).all()
    assert ((table.low < table.value) & (table.value < table.high)).all()


def test_a_pooled_ratio_is_paired_by_plant_and_seed(plants):
    rows = final(load(plants)).query("`data.M` == 3")
    wide = rows.pivot(index=["system.seed", "seed"], columns="method", values="gain_error")
    table = summary(plants, pool="system.seed", against="ce", metric="gain_error")
    assert (
        table.query("method == 'pi' and `data.M` == 3").value.item() == (wide.pi / wide.ce).median()
    )


def test_an_unfinished_pool_says_so_and_stops_where_all_plants_have_rows(plants):
    shutil.copytree(plants, "out")
    shutil.rmtree("out/job-0000")
    assert list(summary("out", pool="system.seed").partial).count(True) == 1


def test_failure_is_a_metric_and_an_infinite_mean_counts_its_seeds(plants, mnlqr):
    rows = load(plants).query("method == 'pi' and `data.M` == 1")
    at_end = 1 - final(rows).stable.mean()
    ever = 1 - rows.groupby(["system.seed", "seed"]).stable.all().mean()
    assert 0 < at_end < ever
    for metric, share in (("unstable", at_end), ("ever_unstable", ever), ("stable", 1 - at_end)):
        table = summary(plants, pool="system.seed", metric=metric).set_index(["method", "data.M"])
        assert table.value["pi", 1] == pytest.approx(share)
        axes = plot(plants, pool="system.seed", metric=metric, x="data.M").axes[0]
        drawn = {line.get_label(): line.get_ydata() for line in axes.lines}
        assert drawn["pi"][0] == pytest.approx(share)
    text = mnlqr("summary", plants, "--pool", "system.seed", "--statistic", "mean").out
    assert f"{round(48 * at_end)} of 48 infinite" in text


def test_a_quantile_that_needs_more_seeds_says_so(plants, mnlqr):
    outcome = mnlqr("summary", plants, "--statistic", "q99", "--format", "csv")
    assert "needs 368 seeds at least, and has 6" in outcome.err
    assert np.isinf(pd.read_csv(io.StringIO(outcome.out))["ce high"]).all()


def test_tuning_follows_the_statistic_and_a_metric_that_was_asked_for():
    write("own.py", "def size(system, state):\n    return -abs(state['gain']).max(axis=(1, 2))")
    keys = "tuning.beta0=1e-3,1,1e3", "tune=[tuning.beta0]", "metrics=[own.size]", "seed=range(24)"
    even = final(run("out", *TINY, *keys)).query("seed % 2 == 0").groupby("tuning.beta0")
    best = {
        (): even.suboptimality.median(),
        (("statistic", "q10"),): even.suboptimality.quantile(0.1),
        (("metric", "size"),): even["size"].median(),
        (("metric", "size"), ("tune_by", "gain_error:mean")): even.gain_error.mean(),
    }
    chosen = [summary("out", **dict(flags))["tuning.beta0"].item() for flags in best]
    assert chosen == [scores.idxmin() for scores in best.values()]
    assert len(set(chosen)) > 1


def test_a_users_metric_keeps_a_name_that_is_one_of_ours():
    write("own.py", "def unstable(system, state):\n    return state['gain'][:, 0, 0]")
    rows = run("out", *TINY, "metrics=[own.unstable]")
    assert summary("out", metric="unstable").value.item() == final(rows).unstable.item() != 0


def test_conditions_are_rows_and_methods_with_their_options_are_columns():
    run("out", "method=ce,deepo", "method.eta=0.1,1", "system.additive_std=0.1,1", *TINY)
    head, _, *body = summary("out", format="markdown").split("\n\n")[0].splitlines()
    assert head == "| system | ce | deepo, eta=0.1 | deepo, eta=1 | K0 |"
    assert [row.split(" | ")[0][2:] for row in body] == [
        f"satellite, additive_std={s}" for s in (0.1, 1)
    ]


LABELS = {"ce": "=LS $a_1$ & <b>|", "data.M": "rollouts ≤ 3", "suboptimality": "gap_%"}


def test_labels_reach_every_format_as_text(plants):
    flags = {"pool": "system.seed", "label": LABELS}
    assert set(summary(plants, **flags).method) == {LABELS["ce"], "pi"}
    assert f",'{LABELS['ce']} gap_%," in summary(plants, format="csv", **flags)
    assert r"\$a_1\$ \& \<b\>\|" in summary(plants, format="markdown", **flags)
    assert summary(plants, format="latex", **flags).isascii()
    figure = plot(plants, x="data.M", **flags)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("rollouts ≤ 3", "gap_%")
    assert figure.legends[0].texts[0].get_text() == r"=LS \$a_1\$ & <b>|"
    needs = summary(plants, format="latex", label="ce=МНК").splitlines()[0]
    assert re.fullmatch("% This needs XeLaTeX.*МНК", needs)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize(
    "flags", [{"statistic": "mean"}, {"metric": "unstable"}, {"against": "ce"}]
)
def test_the_latex_compiles(plants, flags):
    table = summary(
        plants, format="latex", pool="system.seed", label=LABELS | {"pi": "é β₀ ±"}, **flags
    )
    Path("t.tex").write_text(
        f"\\documentclass{{article}}\\begin{{document}}\n{table}\n\\end{{document}}"
    )
    assert (
        subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], capture_output=True).returncode == 0
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"statistic": "q100"}, "unknown statistic"),
        ({"pool": "system.sed"}, "did you mean 'system.seed'"),
        ({"pool": "data.M"}, "different numbers of samples"),
        ({"pool": "method"}, "compared or tuned"),
        ({"label": "ce"}, "must be OLD=NEW"),
        ({"label": "cee=x"}, "did you mean 'ce'"),
        ({"metrik": "x"}, "did you mean 'metric'"),
        ({"tune_by": "regret"}, "do not have it"),
    ],
)
def test_a_bad_flag_is_named(plants, flags, message):
    with pytest.raises(InputError, match=message):
        summary(plants, **flags)


@pytest.mark.parametrize(
    "flags",
    [
        {},
        {"xscale": "linear", "yscale": "linear"},
        {"metric": "unstable"},
        {"x": "system.seed", "pool": None},
    ],
)
def test_plot_changes_nothing_outside_and_no_tick_labels_overlap(plants, flags):
    before = dict(matplotlib.rcParams), sorted(plants.rglob("*"))
    figure = plot(plants, **{"pool": "system.seed", "width": "column"} | flags)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert (dict(matplotlib.rcParams), sorted(plants.rglob("*"))) == before
    figure.draw_without_rendering()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        labels = [tick.label1 for tick in axis._update_ticks() if tick.label1.get_text()]
        assert len(labels) >= 2
        boxes = [label.get_window_extent() for label in labels]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
