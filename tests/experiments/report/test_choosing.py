"""`--where`, `--iteration`, `list` and `logspace`, and rows in the place of folders."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mnlqr_cli import InputError, load, plot, run, summary
from mnlqr_cli.experiments.store import metrics
from tests.helpers import GLOBAL, edit, plan, write

# With so few data, some seeds are unstable early and stable later.
SMALL = "data.M=2", "data.T=6", "seed=range(8)", "iterations=6"
VALUES = ["method", "samples", "seeds", "value", "low", "high", "unstable", "ever_unstable"]


def assert_same(left, right):
    pd.testing.assert_frame_equal(left[[*VALUES, "partial"]], right[[*VALUES, "partial"]])


@pytest.fixture
def rows():
    return run(*SMALL, "method=pi,si", "data.r_nu=0.1,1", "output_dir=out")


def test_a_part_of_a_run_has_the_table_of_a_run_of_that_part(rows):
    part = summary(run(*SMALL, "method=pi", "data.r_nu=0.1", "iterations=4", "seed=range(6)"))
    assert (part.ever_unstable > part.unstable).all()
    where = {"method": "pi", "data.r_nu": 0.1, "seed": range(6)}
    assert_same(summary("out", where=where, iteration=4), part)
    typed = ["method=pi", "data.r_nu=1e-1", "seed=range(6)"]
    assert_same(summary(rows, where=typed, iteration=4), part)
    shutil.rmtree("out")
    kept = rows[(rows.method == "pi") & (rows["data.r_nu"] == 0.1) & (rows.seed < 6)]
    assert_same(summary(kept[kept.iteration <= 4]), part)
    assert_same(summary(kept.query("iteration == 4").reset_index(drop=True)[::-1]), part)


@pytest.mark.slow
def test_whole_rows_give_what_their_folders_give(rows):
    run(*SMALL, "method=si", "seed=range(4,12)", "metrics=[model_error]", "output_dir=more/a")
    run(*SMALL, "data=on_policy", "observers=[ce]", "seeds_per_job=3", "output_dir=more/b")
    for paths in (["out"], ["out", "more"]):
        assert summary(load(*paths), json=True) == summary(*paths, json=True)
        figures = plot(load(*paths)), plot(*paths)
        for left, right in zip(*(figure.axes[0].lines for figure in figures), strict=True):
            np.testing.assert_array_equal(left.get_xydata(), right.get_xydata())


def test_a_filter_that_drops_failed_seeds_is_named(rows):
    stable = rows[rows.stable & (rows.iteration == 2)]
    assert "Seeds were filtered out" in summary(stable, format="latex")
    assert "filtered" not in summary(rows[rows.method == "pi"], format="latex")


def test_a_column_of_ones_own_is_a_metric(rows):
    doubled = summary(rows.assign(twice=2 * rows.gain_error), metric="twice")
    np.testing.assert_allclose(doubled.value, 2 * summary(rows, metric="gain_error").value)


def test_rows_that_cannot_be_placed_are_refused(rows):
    other = run(*SMALL, "method=ce")
    for wrong, message in (
        (pd.concat([rows, other]), "give each as an argument"),
        (pickle.loads(pickle.dumps(rows)), "do not say which runs"),
        (pd.concat([rows, rows]), "occur twice"),
        (rows.replace({"method": {"pi": "PI"}}), "label="),
        (rows.drop(columns="data.r_nu"), "lack the column data.r_nu"),
        (rows[:0], "no rows are left"),
        ([rows], "no list"),
    ):
        with pytest.raises(InputError, match=message):
            summary(wrong)
    assert set(summary(rows, other).method) == {"pi", "si", "ce"}
    rows.to_parquet("saved.parquet")
    assert len(pd.read_parquet("saved.parquet")) == len(rows)


def test_a_method_of_a_tuned_run_has_the_same_value_alone():
    tuned = "method=lspi,ce", "method.improvements=1,3", "tune=[method.improvements]"
    rows = run(*SMALL, "data.M=20", *tuned)
    whole = summary(rows)
    for method in ("lspi", "ce"):
        own = whole[whole.method == method].reset_index(drop=True)
        assert_same(summary(rows, where={"method": method}), own)
        assert_same(summary(rows[rows.method == method]), own)
    with pytest.raises(InputError, match="even seeds"):
        summary(rows, where={"method": "lspi", "seed": [1, 3]})


def test_the_flags_choose_and_name_what_they_lack(rows, mnlqr):
    run(*SMALL, "method=ce", "data=strong", "iterations=2", "output_dir=short")
    chosen = mnlqr("summary", ".", "--where", "method=pi,ce", "--iteration", "3", "--json").json
    assert {(each["method"], each["iteration"]) for each in chosen["results"]} == {("pi", 3)}
    assert "for lack of iteration 3: ce" in chosen["cautions"][0]
    assert list(summary(".", where="data=strong").method) == ["ce"]
    for flags, message in (
        (["--where", "method=sii"], "did you mean 'si'"),
        (["--where", "data.rnu=1"], "did you mean 'data.r_nu'"),
        (["--where", "pi"], "KEY=VALUE"),
        (["--where", "seed=99"], "no result has that seed"),
        (["--iteration", "7"], "The last one is 6"),
        (["--iteration", "-1"], "from 0 up"),
    ):
        for command in ("summary", "plot"):
            outcome = mnlqr(command, ".", *flags)
            assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    line = plot("out", x="data.r_nu", iteration=5, where={"method": "si"}).axes[0].lines[0]
    medians = rows.query("method == 'si' and iteration == 5").groupby("data.r_nu").suboptimality
    np.testing.assert_allclose(line.get_ydata(), medians.median())


def test_list_tells_runs_apart_without_reading_rows(mnlqr, monkeypatch):
    write("own.py", "from mnlqr_cli.methods.pi import PolicyIteration as P\nclass Own(P): pass")
    write("method/own.yaml", "defaults: [pi, _self_]\n_target_: own.Own")
    run(*SMALL, "method=own", "output_dir=outputs/a", config_dir="my")
    edit("my/own.py", "pass", "pass  # edited")
    run(*SMALL, "method=own", "output_dir=outputs/b", config_dir="my")
    run(*SMALL, "method=pi,si", "data.r_nu=0.5", "output_dir=outputs/c")
    shutil.rmtree("outputs/c/job-0001")
    shutil.copytree("outputs/a", "outputs/d")
    Path("outputs/d/run.yaml").write_text("")
    monkeypatch.delattr(metrics, "_opened")

    lines = {Path(line.split()[0]).name: line for line in mnlqr("list").out.splitlines()}
    assert lines["a"].split()[3:] == ["finished", "method=own", "code:own=1"]
    assert lines["b"].endswith("code:own=2")
    assert lines["c"].endswith("unfinished (1 of 2 jobs)  method=pi,si data.r_nu=0.5")
    assert lines["d"].endswith("damaged")
    (only,) = mnlqr("list", "outputs", "--where", "method=si", "--json").json["runs"]
    assert Path(only["folder"]).name == "c"
    assert mnlqr("list", "my").status == 2


def test_a_summary_of_unrelated_runs_says_how_to_narrow_it(mnlqr):
    for number, words in enumerate(["system=scalar", "data=on_policy", "data.M=3", "method=ce"]):
        run(*SMALL, words, f"output_dir=outputs/{number}")
    printed = mnlqr("summary", "outputs").out
    assert "--where" in printed
    assert "mnlqr list" in printed
    assert "--where" not in mnlqr("summary", "outputs/0").out


def test_logspace_is_numpys_on_the_command_line_and_in_presets():
    def values(key, *words):
        return [point.swept[key] for point in plan(*words).points]

    assert values("tuning.beta0", "tuning.beta0=logspace(-5,-3,3)") == [1e-5, 1e-4, 1e-3]
    assert values("data.M", "data.M=logspace(1,3,3,base=2)") == [2, 4, 8]
    assert values("data.M", "data.M=int(logspace(1,2,3))") == [10, 31, 100]
    grid = (
        "sweep: [{tuning.beta0: logspace(0, 1, 4), data.r_nu: logspace(0,1,1), seed: range(2,4)}]"
    )
    write("experiment/own.yaml", "---\n# A title may come first.\n" + GLOBAL + grid)
    assert values("tuning.beta0", "experiment=own") == np.logspace(0, 1, 4).tolist()
    for wrong in ("logspace(1,1000,3)", "logspace(a,1,3)", "logspace(0,1,0)", "logspace(1)"):
        with pytest.raises(InputError, match=r"tuning\.beta0"):
            plan(f"tuning.beta0={wrong}")


def test_a_long_number_is_rounded_in_a_figure_and_can_be_asked_for_so():
    rows = run(*SMALL, "tuning.beta0=logspace(0,1,3)")
    assert "pi, β₀=3.162" in [text.get_text() for text in plot(rows).legends[0].texts]
    assert summary(rows, where="tuning.beta0=3.162")["tuning.beta0"].tolist() == [10**0.5]
