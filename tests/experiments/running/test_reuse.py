"""`--reuse` gives the rows of a run from nothing, and computes only what is missing."""

import shutil
from pathlib import Path

import pytest
import yaml

import mnlqr_cli
from mnlqr_cli.core.data import source
from mnlqr_cli.core.data.kernel import passes
from mnlqr_cli.experiments.running import copying, job
from tests.helpers import FIXTURES, assert_same_rows, edit, stored_files, write

MINE = """
import os
from dataclasses import dataclass

import numpy as np

from mnlqr_cli import Learner


@dataclass(frozen=True)
class Mine(Learner):
    fault: str
    metrics = ("size",)

    def start(self):
        return {"gain": self.problem.K0, "size": 0.0}

    def update(self, state, batch):
        size = state["size"] + batch.linear_moments().zz[:, 0, 0]
        if self.fault == "mixes":
            size = size + size.mean()
        if self.fault == "random":
            size = size * np.random.uniform(0.5, 1, len(size))
        if os.environ.get("STOP_AT") and size.min() > float(os.environ["STOP_AT"]):
            raise KeyboardInterrupt
        return {"gain": state["gain"] * (1 + 0.01 * np.sin(size))[:, None, None], "size": size}


def first_entry(system, state):
    return state["gain"][:, 0, 0]
"""


@pytest.fixture
def run(mnlqr):
    write("mine.py", MINE)
    write("method/mine.yaml", "_target_: mine.Mine\nfault: none")

    def call(out, *words, status=0):
        usual = "--config-dir", "my", "iterations=4", "seed=range(4)"
        outcome = mnlqr("run", *usual, f"output_dir={out}", *words)
        assert outcome.status == status, outcome.err
        return outcome.err

    return call


@pytest.fixture
def computed(monkeypatch):
    """Each method, seed and iteration that a job has computed."""
    steps, advance = set(), job.advance

    def watched(snapshot, learners, source, *rest):
        steps.update((m, s, snapshot.iteration + 1) for m in learners for s in source.seeds)
        return advance(snapshot, learners, source, *rest)

    monkeypatch.setattr(job, "advance", watched)
    return steps


def assert_as_from_nothing(folder, fresh="fresh"):
    """The same rows in the same order, with the same columns and types."""
    frames = [mnlqr_cli.load(each) for each in (folder, fresh)]
    assert_same_rows(*(rows.assign(gain=[K.tobytes() for K in rows.gain]) for rows in frames))


def grid(methods, seeds=range(4), iterations=range(1, 5)):
    return {(m, s, i) for m in methods for s in seeds for i in iterations}


def test_after_an_edit_only_that_method_is_computed(run, computed):
    run("old/a", "method=pi,si,mine")
    edit("my/mine.py", "0.01", "0.02")
    computed.clear()
    said = run("new", "method=pi,si,mine", "--reuse", "old")
    assert computed == grid(["mine"])
    assert f"Reused from {Path('old/a')}: 40 rows of pi, si." in said
    assert "To compute: 20 rows of mine." in said
    run("fresh", "method=pi,si,mine")
    assert_as_from_nothing("new")


@pytest.mark.slow
def test_a_run_with_nothing_changed_simulates_nothing_and_is_whole(run, mnlqr, monkeypatch):
    words = "method=robust_si,mine", "metrics=[mine.first_entry]"
    run("old", *words)
    with monkeypatch.context() as patch:
        patch.delattr(passes.Pass, "__init__")
        patch.delattr(source.Source, "__init__")
        assert "Nothing is left to compute" in run("new", *words, "--reuse", "old")
    shutil.rmtree("old")
    assert "not been checked" not in mnlqr("summary", "new").err
    assert mnlqr_cli.rerun("new").agrees
    assert mnlqr("resume", "new", "iterations=6").status == 0
    run("fresh", *words, "iterations=6")
    assert_as_from_nothing("new")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ("method=mine", "observers=[si,robust_si]"),
        ("method=pi", "data=continuous", "observers=[mine]"),
        ("method=adaptive_si", "data=online", "system.additive_std=1", "observers=[ce]"),
        ("method=pi", "data=fixed", "metrics=[model_error]"),
    ],
    ids=lambda words: words[1],
)
def test_missing_seeds_and_iterations_are_added(run, mnlqr, computed, words):
    run("old/short", *words, "seed=1,2,9", "iterations=2")
    run("old/long", *words, "seed=3", "iterations=6")
    run("old/same", *words, "seed=4")
    computed.clear()
    run("new", *words, "seed=range(5)", "--reuse", "old")
    methods = {method for method, _, _ in computed}
    assert computed == grid(methods, [0]) | grid(methods, [1, 2], [3, 4])
    run("fresh", *words, "seed=range(5)")
    assert_as_from_nothing("new")
    assert not list(Path("new").rglob(".pieces"))

    run("joined", *words, "seed=0,2,4", "--reuse", "old/same", "--reuse", "fresh")
    computed.clear()
    mnlqr("resume", "joined", "iterations=5")
    assert computed == grid(methods, [0, 2, 4], [5])
    run("longer", *words, "seed=0,2,4", "iterations=5")
    assert_as_from_nothing("joined", "longer")


@pytest.mark.slow
@pytest.mark.parametrize(("data", "needed"), [("off_policy", []), ("on_policy", ["pi"])])
def test_an_edited_observer_needs_only_the_method_that_makes_its_data(run, computed, data, needed):
    words = f"data={data}", "observers=[si,mine]"
    run("old", *words)
    edit("my/mine.py", "0.01", "0.02")
    computed.clear()
    said = run("new", *words, "--reuse", "old")
    assert computed == grid([*needed, "mine"])
    assert f"To compute: {20 + 20 * len(needed)} rows" in said
    run("fresh", *words)
    assert_as_from_nothing("new")


def test_rows_move_between_sweeps_names_and_roles(run, computed, monkeypatch):
    monkeypatch.setattr(copying, "FLOATS_AT_ONCE", 30)
    write("method/plain.yaml", "defaults: [si]")
    run("old", "method=mine", "observers=[si]", "data.M=10", "seeds_per_job=3")
    computed.clear()
    words = "method=plain", "observers=[pi]", "data.M=10,20"
    run("new", *words, "--reuse", "old")
    assert "size" not in mnlqr_cli.load("new")
    assert yaml.safe_load(Path("new/reused.yaml").read_text("utf-8"))["from"][0]["rows"] == {
        "plain": 20
    }
    run("fresh", *words)
    assert_as_from_nothing("new")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ((), ("system.R=2",)),
        ((), ("metrics=[model_error]",)),
        (("data=on_policy", "method=mine", "observers=[pi]"), ("data=on_policy",)),
    ],
)
def test_what_differs_is_computed(run, before, after):
    run("old", *before)
    assert "Nothing to reuse under old" in run("new", *after, "--reuse", "old")


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "reason"), [("random", "do not repeat"), ("mixes", "depend")])
def test_a_faulty_method_is_not_taken_nor_what_it_has_steered(run, computed, fault, reason):
    words = "method=mine", f"method.fault={fault}", "observers=[si]"
    for data, expected in (("off_policy", ["mine"]), ("on_policy", ["mine", "si"])):
        run(f"old/{data}", *words, f"data={data}")
        computed.clear()
        said = run(f"new/{data}", *words, f"data={data}", "--reuse", "old")
        assert computed == grid(expected)
        assert reason in said.partition("Not reused for mine")[2].splitlines()[0]


def test_a_method_that_was_not_checked_is_not_taken(run):
    run("old", "method=mine")
    Path("old/job-0000/trial.yaml").unlink()
    assert "has not been checked" in run("new", "method=mine", "--reuse", "old")


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 6 : len(content) // 3] = bytes(len(content) // 3 - len(content) // 6)
    path.write_bytes(content)


DAMAGES = {
    "rows cut": lambda job: stored_files(job)[0].write_bytes(b"PAR1"),
    "rows changed": lambda job: flip(stored_files(job)[0]),
    "rows lost": lambda job: stored_files(job)[0].unlink(),
    "rows of another job": lambda job: shutil.copy(stored_files("old/job-0001")[0], job),
    "checkpoint changed": lambda job: flip(job / "checkpoint.npz"),
    "checkpoint lost": lambda job: (job / "checkpoint.npz").unlink(),
    "plan cut": lambda job: (job.parent / "run.yaml").write_text("format_version: 4\noverrides: ["),
    "plan lost": lambda job: (job.parent / "run.yaml").unlink(),
}


@pytest.mark.slow
@pytest.mark.parametrize("iterations", [4, 6])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_source_changes_no_row(run, damage, iterations, monkeypatch):
    monkeypatch.setattr(job, "FIRST_CHECKPOINT_SECONDS", 1000)
    run("old", "data.M=10,20")
    DAMAGES[damage](Path("old/job-0000"))
    said = run("new", "data.M=10,20", f"iterations={iterations}", "--reuse", "old")
    assert ("Nothing is taken from" in said) == (damage not in ("rows lost", "checkpoint lost"))
    run("fresh", "data.M=10,20", f"iterations={iterations}")
    assert_as_from_nothing("new")


def test_only_the_rows_from_before_a_change_of_code_belong_to_the_first_code(run, mnlqr):
    run("old", "method=mine", "iterations=2")
    edit("my/mine.py", "0.01", "0.02")
    mnlqr("resume", "old", "iterations=4")
    assert "Nothing to reuse" in run("edited", "method=mine", "--reuse", "old")
    edit("my/mine.py", "0.02", "0.01")
    assert "Nothing to reuse" in run("long", "method=mine", "--reuse", "old")
    assert "12 rows of mine" in run("short", "method=mine", "iterations=2", "--reuse", "old")


@pytest.mark.slow
@pytest.mark.parametrize("is_edited", [False, True])
def test_a_job_in_pieces_resumes_without_its_source(run, mnlqr, monkeypatch, computed, is_edited):
    run("old", "method=mine", "seed=0,1")
    monkeypatch.setenv("STOP_AT", str(mnlqr_cli.load("old")["size"].max() / 3))
    run("new", "method=mine", "--reuse", "old", status=130)
    monkeypatch.delenv("STOP_AT")
    shutil.rmtree("old")
    if is_edited:
        edit("my/mine.py", "0.01", "0.02")
    computed.clear()
    assert mnlqr("resume", "new").status == 0
    assert (computed == grid(["mine"])) if is_edited else (computed < grid(["mine"], [2, 3]))
    run("fresh", "method=mine")
    new, fresh = (mnlqr_cli.load(folder).suboptimality for folder in ("new", "fresh"))
    assert new.equals(fresh)


@pytest.mark.slow
def test_a_launcher_finishes_the_pieces(run):
    run("old", "method=mine,si", "seed=0,1")
    run("new", "method=mine,si", "hydra/launcher=joblib", "--reuse", "old")
    run("fresh", "method=mine,si")
    assert_as_from_nothing("new")


def test_rows_of_other_packages_come_with_a_warning_that_travels_with_them(run, mnlqr):
    words = yaml.safe_load((FIXTURES / "format_1/run.yaml").read_text("utf-8"))["overrides"]
    for source_folder, out in ((FIXTURES / "format_1", "second"), ("second", "third")):
        said = mnlqr("run", *words, f"output_dir={out}", "--reuse", source_folder).err
        assert "Reused from" in said
        assert "made with another mnlqr" in said


def test_a_missing_folder_is_refused_unless_the_run_makes_it(run):
    assert "nowhere: no such folder" in run("new", "--reuse", "nowhere", status=2)
    assert not Path("new").exists()
    assert "Nothing to reuse" in run("outputs/first", "--reuse", "outputs")
