"""Results are one exactly if all that their rows depend on is the same, wherever they lie."""

import itertools
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import mnlqr_cli
from mnlqr_cli import load, summary
from mnlqr_cli.experiments.config.compose import Composer
from mnlqr_cli.experiments.planning import systems
from mnlqr_cli.methods import revisions
from tests.helpers import FIXTURES, edit, plan, write

TINY = ("data.M=2", "data.T=10", "data.r_nu=1", "iterations=2")
AXES = {
    "method": ["ce", "regularized", "si"],
    "system.additive_std": [1e-7, 2e-7, 0.1],
    "data.r_x": [0.5, 1],
    "tuning.beta0": [1, 2000],
}
METRICS = ["model_error", "stationary_suboptimality"]


def run(folder, *keys):
    return mnlqr_cli.run(
        *keys, f"output_dir={folder}", config_dir="my" if Path("my").exists() else None
    )


def subsets(values, least=1):
    chosen = st.lists(st.sampled_from(values), min_size=least, unique=True)
    return chosen.map(lambda own: [value for value in values if value in own])


@st.composite
def sweeps_in_parts(draw):
    """A sweep, and parts of it that cover it. Each cut may leave some values on both sides."""
    whole = {key: draw(subsets(values)) for key, values in AXES.items()}
    whole |= {"seed": list(range(draw(st.integers(4, 8)))), "metrics": draw(subsets(METRICS, 0))}
    parts = [whole]
    for _ in range(draw(st.integers(1, 3))):
        part = parts.pop(draw(st.integers(0, len(parts) - 1)))
        key = draw(st.sampled_from([key for key in part if part[key]]))
        first = draw(subsets(part[key]))
        both = draw(subsets(first, least=int(first == part[key])))
        second = [value for value in part[key] if value not in first or value in both]
        parts += [part | {key: first}, part | {key: second}]
    return whole, draw(st.permutations(parts))


def overrides(sweep):
    listed = {key: ",".join(map(str, values)) for key, values in sweep.items()}
    return [
        f"{key}=[{text}]" if key == "metrics" else f"{key}={text}" for key, text in listed.items()
    ]


def by_label(table):
    return table.sort_values("label", ignore_index=True)


@pytest.mark.slow
@settings(max_examples=12)
@given(sweeps_in_parts(), st.data())
def test_a_sweep_that_is_split_in_any_way_has_the_summary_of_the_whole(sweep, data):
    whole, parts = sweep
    with TemporaryDirectory() as name:
        root = Path(name)
        rows = run(root / "whole", *TINY, *overrides(whole))
        folders = [root / f"part {index}" for index in range(len(parts))]
        for folder, part in zip(folders, parts, strict=True):
            run(folder, *TINY, *overrides(part))
        folders = data.draw(st.permutations(folders))
        asked = [{}, {"statistic": "mean", "against": whole["method"][0]}]
        asked += [{"pool": "system.additive_std"}, {"metric": "stable"}]
        asked += [{"metric": metric} for metric in whole["metrics"] if rows[metric].notna().any()]
        for flags in asked:
            if "against" in flags and len(whole["tuning.beta0"]) > 1:
                continue  # The name of the method would not say which of its cells is meant.
            split, one = summary(*folders, **flags), summary(root / "whole", **flags)
            pd.testing.assert_frame_equal(
                by_label(split), by_label(one), check_dtype=False, check_exact=True
            )
        assert len(load(*folders)) == len(rows)
        assert summary(*folders, format="markdown") == summary(*folders[::-1], format="markdown")


def test_a_tuned_sweep_that_is_split_has_the_summary_of_the_whole():
    tune = "method=regularized", "tune=[method.weight]", *TINY
    run("whole", *tune, "method=regularized,ce", "method.weight=0,0.1,1,10", "seed=range(16)")
    run("parts/z", *tune, "method.weight=10,0", "seed=range(16)")
    run("parts/y", *tune, "method.weight=1,0.1,0", "seed=range(10)")
    run("parts/x", *tune, "method.weight=0.1,1", "seed=range(6,16)")
    run("parts/w", "method=ce", *TINY, "seed=range(16)")
    pd.testing.assert_frame_equal(by_label(summary("parts")), by_label(summary("whole")))


PLANT = {
    "A": [[0.9, 0.2], [0.0, 1.05]],
    "B": [[0.1], [1.0]],
    "modes": [
        {"A": [[0.1, 0.0], [0.0, 0.0]], "variance": 0.1},
        {"B": [[0.0], [-0.2]], "probability": 0.1},
    ],
    "Q": [[1.0, 0.0], [0.0, 2.0]],
    "R": 0.5,
    "N": [[0.01], [0.0]],
    "noise": "student",
    "degrees": 7.0,
    "additive_std": 1e-9,
    "sensor_std": 1e-9,
    "K0": [[-0.1, -0.5]],
}
NUMBERS = {
    "system.A.0.1": 0.2,
    "system.A.1.0": 0.0,
    "system.B.0.0": 0.1,
    "system.modes.0.A.0.0": 0.1,
    "system.modes.0.variance": 0.1,
    "system.modes.1.probability": 0.1,
    "system.Q.1.1": 2.0,
    "system.R": 0.5,
    "system.N.0.0": 0.01,
    "system.degrees": 7.0,
    "system.additive_std": 1e-9,
    "system.sensor_std": 1e-9,
    "system.K0.0.0": -0.1,
    "data.r_x": 1.0,
    "data.r_nu": 1.0,
    "data.r_U": 0.0,
    "tuning.beta0": 2000.0,
    "tuning.eta": 0.0075,
    "method.weight": 0.1,
    "method.decay": 0.0,
}
CHOICES = ["data.M=3", "data.T=11", "data.distribution=gaussian", "system.noise=gaussian"]
CHOICES += ["data.mode=continuous", "simulator._target_=tests.helpers.InNumpy", "system.K0=null"]


@pytest.mark.slow
@pytest.mark.parametrize("change", [*NUMBERS, *CHOICES])
def test_the_least_change_of_anything_keeps_results_apart(change):
    if change in NUMBERS:
        change += (
            f"={float(np.nextafter(NUMBERS[change], 10_000)) if NUMBERS[change] else 1e-300!r}"
        )
    Path("plant.yaml").write_text(yaml.safe_dump(PLANT), "utf-8")
    keys = "system=plant.yaml", "method=regularized", "observers=[ce]", "data=on_policy", *TINY
    run("a", *keys, "seed=0")
    run("b", *keys, "seed=1", change)
    assert list(summary("a", "b").seeds) == [1] * 4


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sampled_from(list(NUMBERS)), st.floats(-15, -1))
def test_a_change_of_any_size_gives_another_identity(key, exponent):
    Path("plant.yaml").write_text(yaml.safe_dump(PLANT), "utf-8")
    changed = NUMBERS[key] * (1 + 10**exponent) or 10 ** (10 * exponent)
    keys = "system=plant.yaml", "method=regularized", *TINY
    same, other = (plan(*keys, f"{key}={v!r}").points[0] for v in (NUMBERS[key], changed))
    assert plan(*keys).points[0].identities == same.identities != other.identities


def test_what_changes_no_row_changes_no_identity():
    Path("a.yaml").write_text("A: 0.5\nB: 1\nR: 2")
    Path("b.json").write_text('{"A": [[0.5]], "B": 1.0, "name": "other", "K0": 0}')
    write("method/mine.yaml", "defaults: [regularized, _self_]\nweight: 1")
    first = plan("system=a.yaml", "method=regularized", "method.weight=1.0")
    others = "seed=range(9)", "iterations=7", "threads=1", "seeds_per_job=2", "observers=[si]"
    second = plan("system=b.json", "system.R=2", "method=mine", "metrics=[model_error]", *others)
    (one,), (two,) = (each.points[0].identities for each in (first, second))
    assert one["methods"]["regularized"] == two["methods"]["mine"]


def as_older(folder):
    """The folder as format 3 has it."""
    stored = yaml.safe_load(Path(folder, "run.yaml").read_text("utf-8"))
    del stored["code"]
    for point in stored["points"]:
        for key in ("identities", "plant", "plant_source"):
            del point[key]
    stored["versions"]["mnlqr"] = revisions.LAST_UNRECORDED_RELEASE
    text = yaml.safe_dump(stored | {"format_version": 3}, sort_keys=False)
    Path(folder, "run.yaml").write_text(text, "utf-8")


@pytest.mark.parametrize("older", ["", "a", "ab"])
def test_derived_matrices_may_differ_in_their_last_digits(monkeypatch, older):
    Path("plant.yaml").write_text("A: [[0, 1], [2, -1]]\nB: [0, 1]\ncontinuous: true\ndt: 0.1")
    keys = "system=plant.yaml", "method=ce", *TINY
    run("a", *keys, "seed=0")
    run("c", *keys, "seed=2", "system.A.1.0=2.000000001")
    start, expm = systems.starting_gain, scipy.linalg.expm
    monkeypatch.setattr(systems, "starting_gain", lambda *given: start(*given) * (1 + 1e-9))
    monkeypatch.setattr(scipy.linalg, "expm", lambda matrix: expm(matrix) * (1 + 1e-15))
    run("b", *keys, "seed=1")
    for folder in older:
        as_older(folder)
    assert list(summary("a", "b", "c").seeds) == [2, 1]


def test_pooling_does_not_join_the_versions_of_an_edited_system_file():
    for folder, A, levels in (("a", 0.5, "0.1,0.2"), ("b", 0.5, "0.3"), ("c", 0.6, "0.4,0.5")):
        Path("plant.yaml").write_text(f"A: {A}\nB: 1")
        run(folder, "system=plant.yaml", "method=ce", *TINY, f"system.additive_std={levels}")
    assert list(summary("a", "b", "c", pool="system.additive_std").seeds) == [3, 2]


def test_a_value_that_follows_from_the_pooled_key_may_differ():
    run("out", "method=ce", *TINY, "data.r_x=1,2", "data.r_nu='${data.r_x}'")
    assert list(summary("out", pool="data.r_x").seeds) == [2]


def test_metrics_join_column_by_column_and_a_seed_that_lacks_one_is_named():
    run("a", "method=ce,si", *TINY, "seed=range(6)")
    run("b", "method=ce,si", *TINY, "seed=range(3)", "metrics=[model_error]")
    assert (
        load("a", "b").query("method == 'ce'").model_error.notna().sum() == 3 * 2
    )  # from iteration 1 on
    assert list(summary("a", "b").seeds) == [6, 6]
    assert list(summary("a", "b", metric="model_error").seeds) == [3]
    caption = summary("a", "b", metric="model_error", format="latex")
    assert "for lack of model_error: si." in caption and "Of ce, only the seeds with" in caption


@pytest.mark.parametrize(
    ("version", "joining"),
    [
        (1, ["pg", "pi on pg's data", "si on pg's data", "si_modes on pg's data"]),
        (2, ["thompson"]),
        (3, []),  # Its simulator lies in a file of the tests, which has changed since.
        (4, ["dither", "ce"]),
    ],
)
def test_a_stored_run_of_each_format_joins_a_new_one_and_extends(mnlqr, version, joining):
    shutil.copytree(FIXTURES / f"format_{version}", "old")
    keys = (FIXTURES / f"format_{version}.txt").read_text("utf-8").split()
    if version == 4:
        shutil.copytree("old/source", "my")
    stored = load("old")
    run("new", *keys, f"iterations={stored.iteration.max()}", "seed=range(10,14)")
    joined = summary("old", "new").set_index("label").seeds
    assert list(joined[joining]) == [4 if version == 2 else 6] * len(joining)  # 2 tunes.
    assert mnlqr("resume", "old", "seed=range(10,14)").status == 0
    assert list(summary("old").set_index("label").seeds[joining]) == list(joined[joining])
    kept = load("old").query("seed < 10")[list(stored)].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, stored)


def test_an_older_run_of_a_users_method_joins_and_extends_while_its_file_is_the_same(mnlqr):
    shutil.copytree(FIXTURES / "format_3_own", "old")
    write("method/dither.yaml", "_target_: dither.Dither")
    shutil.copy(FIXTURES / "dither.py", "my")
    edit("old/run.yaml", "config_dir: my", f"config_dir: {Path('my').resolve()}")
    run("new", "method=dither", "data=online", "system.additive_std=1", "iterations=2", "seed=2")
    assert list(summary("old", "new").seeds) == [3]
    assert "changed" not in mnlqr("resume", "old", "seed=3").err
    shutil.rmtree("my")
    assert list(summary("old", "new").seeds) == [4]
    assert mnlqr_cli.rerun("old").agrees


def test_a_revision_of_ours_parts_a_method_and_a_users_subclass_of_it(monkeypatch):
    write(
        "own.py", "from mnlqr_cli.methods.ce import CertaintyEquivalence as C\nclass Own(C): pass"
    )
    write("method/own.yaml", "_target_: own.Own")
    run("a", "method=ce,own,si", *TINY, "seed=0")
    monkeypatch.setitem(revisions.REVISIONS, Composer().method("ce")["_target_"], 2)
    run("b", "method=ce,own,si", *TINY, "seed=1")
    labels = ["ce, revision 1", "own, a", "si", "ce, revision 2", "own, b"]
    assert list(summary("a", "b").label) == labels


def gain_errors():
    """For each built-in method, its revision and the sum of its errors in a few hard settings."""
    names, rough = Composer().options("method"), ("system.additive_std=0.3", "seed=range(6)")
    others = f"method={','.join(name for name in names if name not in ('pg', 'coarse_id'))}"
    sweeps = [
        (others, "data=continuous", "data.M=1", "data.T=200", "data.r_nu=0.5", "iterations=8"),
        (others, "data=online", "iterations=12"),
        (others, "system.sensor_std=0.2", "data.M=10", "data.r_nu=1", "iterations=6"),
        ("method=pg", "data.M=100", "iterations=3"),
        ("method=coarse_id", "data=strong", "iterations=3"),
    ]
    rows = pd.concat(mnlqr_cli.run(*keys, *rough) for keys in sweeps)
    sums = rows.gain_error.clip(upper=1).groupby(rows.method).sum()
    targets = {name: Composer().method(name)["_target_"] for name in names}
    return {n: {revisions.revision_of(target): float(sums[n])} for n, target in targets.items()}


@pytest.mark.slow
def test_a_method_whose_rows_change_gets_a_new_revision():
    """If this fails, raise the method's number in revisions.py, and add its new sum to the file."""
    recorded = yaml.safe_load((FIXTURES / "revisions.yaml").read_text("utf-8"))
    for name, own in gain_errors().items():
        ((revision, value),) = own.items()
        assert revision == max(recorded[name]), name
        assert value == pytest.approx(recorded[name][revision], rel=1e-6), name


def test_no_answer_depends_on_the_names_or_the_order_of_the_folders():
    tune = "method=regularized", "tune=[method.weight]", *TINY, "seed=range(8)"
    run("first", *tune, "method.weight=0.1,0.2")
    run("second", *tune, "method.weight=0.3,0.4")
    tables = []
    for names in itertools.permutations("ab"):
        for old, new in zip(("first", "second"), names, strict=True):
            shutil.copytree(old, Path("".join(names), new))
        tables.append(summary("".join(names), tune_by="stable", format="csv"))  # All are stable.
    assert tables[0] == tables[1]
