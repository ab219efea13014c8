"""A comparison is between like things, or says that it is not."""

import numpy as np
import pytest

import mnlqr_cli
from mnlqr_cli import InputError, plot, summary
from mnlqr_cli.experiments.report import batches
from mnlqr_cli.experiments.report.statistics import Sample, Statistic
from tests.benchmarks.intervals import coverage_on_one_plant
from tests.helpers import final, write

TINY = ("data.M=2", "data.T=20", "data.r_nu=1", "iterations=2")
PLANTS = ("system=random", "system.additive_std=0.3", *TINY)


def run(folder, *keys, **options):
    return mnlqr_cli.run(*keys, f"output_dir={folder}", **options)


def caption_of(figure):
    return " ".join(figure.legends[0].get_title().get_text().split())


def test_two_plants_with_tiny_noise_stay_apart():
    small = "method=ce", "system=batch_reactor", "data.r_x=1e-4", "data.r_nu=1e-4", "iterations=3"
    run("a", *small, "system.additive_std=1e-6,2e-5", "seed=range(10)")
    run("b", *small, "system.additive_std=2e-5", "seed=range(10,40)")
    table = summary("a", "b")
    assert list(table.seeds) == [10, 40]
    assert table.value[0] == summary("a").value[0] == pytest.approx(3.0e-6, rel=0.02)


@pytest.mark.slow
def test_results_that_are_pooled_over_different_plants_are_not_ranked(mnlqr):
    run("a", *PLANTS, "method=ce", "system.seed=range(8)", "seed=range(2)")
    run("b", *PLANTS, "method=regularized", "system.seed=range(1,9)", "seed=range(2)")
    outcome = mnlqr("summary", "a", "b", "--pool", "system.seed", "--format", "markdown")
    assert "different values of system.seed" in outcome.out
    assert "warning: The results are pooled over different" in outcome.err
    assert not summary("a", "b", pool="system.seed").unbeaten.any()
    assert "different values" in caption_of(plot("a", "b", pool="system.seed"))
    ratios = summary("a", "b", pool="system.seed", against="ce", format="latex")
    assert "of the 14 seeds that both have" in ratios
    run("c", *PLANTS, "method=ce", "system.seed=8", "seed=range(2)")
    run("d", *PLANTS, "method=regularized", "system.seed=0", "seed=range(2)")
    assert summary(*"abcd", pool="system.seed").unbeaten.any()
    assert "different" not in summary(*"abcd", pool="system.seed", format="latex")


@pytest.mark.slow
def test_an_untuned_result_beside_a_tuned_one_is_shown_on_the_same_seeds():
    tune = "method.weight=0.01,0.1", "tune=[method.weight]"
    run("a", *PLANTS, "method=regularized", *tune, "seed=range(12)")
    odd = final(run("b", *PLANTS, "method=ce", "seed=range(12)")).query("seed % 2 == 1")
    run("c", *PLANTS, "method=si", "seed=0")
    table = summary(*"abc").set_index("method")
    assert list(table.seeds) == [6, 6, 1]
    assert table.value["ce"] == odd.suboptimality.median()
    caption = summary(*"abc", format="latex")
    assert "Not tuned: ce, si." in caption and "are shown on those: si." in caption
    assert "6 odd seeds" in caption_of(plot("a", "b")) and "odd seeds" not in caption_of(
        plot(*"abc")
    )


def test_cells_without_seeds_in_common_are_not_ranked():
    run("a", *TINY, "method=ce", "seed=range(8)")
    run("b", *TINY, "method=si", "seed=range(6,14)")
    assert not summary("a", "b").unbeaten.any()
    assert "seeds in common are not ranked" in summary("a", "b", format="latex")


def test_tuning_by_the_stable_share_chooses_the_most_stable_value():
    few = "data.M=1", "data.T=15", "data.r_nu=2", "iterations=1", "seed=range(100)"
    tune = "method=regularized", "method.weight=0,0.1,1", "tune=[method.weight]"
    run("out", "system=laplacian", "system.Q=1e-3", *tune, *few)
    assert summary("out", metric="stable", tune_by="stable").value.item() == 0.96
    assert "greatest share stable" in summary("out", tune_by="stable", format="latex")
    with pytest.raises(InputError, match="leave out :max"):
        summary("out", tune_by="suboptimality:max")


REWARD = """
import numpy as np
def reward(system, state):
    size = abs(state["gain"]).max(axis=(1, 2))
    return np.where(size < 0.05, np.nan, -size)
"""


def test_a_users_metric_can_be_maximized_and_a_failure_is_then_the_least():
    write("own.py", REWARD)
    tune = "method=regularized", "method.weight=0,1,1e6", "tune=[method.weight]", "seed=range(12)"
    rows = run("out", *TINY, *tune, "metrics=[own.reward]", config_dir="my")
    even = final(rows).query("seed % 2 == 0").groupby("method.weight").reward.median()
    for tune_by in ("reward:max", "reward:mean:max"):
        assert summary("out", tune_by=tune_by)["method.weight"].item() == even.idxmax()
    assert (
        summary("out", tune_by="reward")["method.weight"].item() == even.idxmin() != even.idxmax()
    )
    assert "the least median reward" in summary("out", metric="reward", format="latex")


def test_a_method_that_lacks_the_tuning_metric_is_named_in_the_caption():
    tune = "method=ce,si", "data.r_x=0.5,1", "tune=[data.r_x]", "seed=range(4)"
    run("out", *TINY, *tune, "metrics=[model_error]")
    caption = summary("out", tune_by="model_error", format="latex")
    assert "median model error (ce) or the median suboptimality (si)" in caption


def test_a_tuned_key_on_an_axis_is_shown_with_all_of_its_values():
    tune = "method=regularized", "method.weight=0.1,1,10", "tune=[method.weight]", "seed=range(4)"
    medians = final(run("out", *TINY, *tune)).groupby("method.weight").suboptimality.median()
    np.testing.assert_allclose(plot("out", x="method.weight").axes[0].lines[0].get_ydata(), medians)
    np.testing.assert_allclose(summary("out", rows="method.weight").value, medians)


@pytest.mark.slow
def test_values_that_share_a_few_seeds_have_no_interval_and_say_why(mnlqr):
    levels = "system.additive_std=range(0.1,0.4,0.03)"
    run("out", "system=laplacian", levels, "method=ce,si", *TINY, "seed=range(2)")
    pool = {"pool": "system.additive_std"}
    for flags in ({}, {"statistic": "mean", "metric": "gain_error"}, {"against": "ce"}):
        table = summary("out", **pool, **flags)
        assert table.value.notna().all() and table[["low", "high"]].isna().all(axis=None)
        assert not table.unbeaten.any()
    for form in ("markdown", "latex"):
        text = summary("out", format=form, **pool)
        assert text.count("no interval") == 2 + 1
        assert "share the random numbers of under 6 seeds" in text and "nan" not in text
    assert "no interval" in caption_of(plot("out", x="method", **pool))
    mnlqr("resume", "out", "seed=range(6)")
    assert summary("out", **pool).low.notna().all()


def test_files_that_hold_nearly_one_plant_count_as_one():
    names = [f"{index}.yaml" for index in range(8)]
    for index, name in enumerate(names):
        write(name, f"A: 0.5\nB: 1\nadditive_std: {0.3 + index / 1000}", ".")
    run("out", f"system={','.join(names)}", "method=ce", *TINY, "seed=range(3)")
    assert summary("out", pool="system").low.isna().all()


@pytest.mark.parametrize("name", ["mean", "median"])
def test_an_interval_over_the_values_of_one_plant_holds_the_truth(name):
    held, absent = coverage_on_one_plant(name, seeds=6, repeats=200)
    assert held > 0.9 and absent == 0


@pytest.mark.parametrize("name", ["q10", "mean"])
@pytest.mark.parametrize("shifts", [(-9, -6), (-9, 6), (0.5, 6), (6, 0.2)])
def test_a_ratio_of_values_below_zero_has_a_true_interval(name, shifts):
    rng, statistic, held = np.random.default_rng(0), Statistic(name), []
    truth = np.divide(*(shift + (-1.2816 if name == "q10" else 0) for shift in shifts))
    for _ in range(200):
        a, b = np.array(shifts)[:, None] + rng.normal(size=(2, 50))
        value, low, high = statistic.ratio(Sample(a, np.zeros(50), np.arange(50)), b)
        assert low <= value <= high
        held.append(low <= truth <= high)
    assert np.mean(held) > 0.92


def test_a_negative_regret_does_not_make_the_worse_method_level_with_the_best(monkeypatch):
    run(
        "out",
        "data=online",
        "system.additive_std=1",
        "method=ce,si",
        "iterations=1",
        "seed=range(8)",
    )
    read = batches.read_part

    def with_signs(*arguments):
        for rows in read(*arguments):
            sign = np.where(rows["method"].decoded() == "ce", -1.0, 1.0)
            yield rows | {"regret": sign * (1 + rows["seed"])}

    monkeypatch.setattr(batches, "read_part", with_signs)
    assert list(summary("out").unbeaten) == [True, False]


def test_a_system_that_lacks_the_key_of_a_figure_or_a_pool_causes_no_caution():
    keys = "method=ce", "data.M=2", "iterations=1", "seed=0,1"
    mnlqr_cli.run(*keys, "system=random", "system.seed=0,1", "output_dir=out/random")
    mnlqr_cli.run(*keys, "output_dir=out/satellite")
    assert "different values" not in mnlqr_cli.summary("out", pool="system.seed", format="markdown")
    caption = mnlqr_cli.plot("out", x="system.seed").legends[0].get_title().get_text()
    assert "Left out" not in caption
