"""A run carries its code: `source/`, `resume` after a change, and `rerun`."""

import shutil
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import yaml

import mnlqr_cli
from mnlqr_cli.experiments.learning.code import snapshot
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.running.runner import execute, new_run
from tests.helpers import FIXTURES, assert_same_rows, edit, final, read_rows, stored_files, write

RUN = ("run", "-cd", "my", "data.M=2", "data.T=5", "iterations=3")
K0 = np.array([0.5, -0.75])
SCALED = """
from dataclasses import dataclass
from pathlib import Path
import numpy as np
from mnlqr_cli import Learner
{top}

@dataclass(frozen=True)
class Scaled(Learner):
    def update(self, state, batch):
        {inside}
        return {{"gain": factor * state["gain"]}}
"""
# Each way in which a method can get its factor: its code, and the file that holds the number.
WAYS = {
    "constant": ("from params import factor", "", "params.py", "factor = {}"),
    "late import": ("", "import params; factor = params.factor", "params.py", "factor = {}"),
    "package": ("from lib.deep import factor", "", "lib/deep.py", "factor = {}"),
    "by name": (
        "import importlib",
        "factor = importlib.import_module('par' + 'ams').factor",
        "params.py",
        "factor = {}",
    ),
    "own path": (
        "import sys; sys.path.append(str(Path(__file__).parents[1] / 'other'))\n"
        "from helper import factor; sys.path.pop()",
        "",
        "../other/helper.py",
        "factor = {}",
    ),
    "data": ("factor = np.loadtxt(Path(__file__).with_name('f.txt'))", "", "f.txt", "{}"),
    "late data": (
        "",
        "factor = np.loadtxt(Path(__file__).parent / 'tables' / f'f{1}.txt')",
        "tables/f1.txt",
        "{}",
    ),
}


def scaled(way="constant", factor=0.9):
    top, inside, name, text = WAYS[way]
    write("scaled.py", SCALED.format(top=top, inside=inside))
    write("method/scaled.yaml", "_target_: scaled.Scaled")
    write(name, text.format(factor))


def gains(folder):
    """As multiples of K0, by seed and iteration."""
    rows = mnlqr_cli.load(folder).sort_values(["seed", "iteration"])
    return np.round([gain[0] / K0[0] for gain in rows.gain], 9).tolist()


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_an_edit_of_anything_that_the_code_uses_is_seen_and_the_copy_reruns(mnlqr, way):
    for folder, seed, factor in (("a", 0, 0.9), ("b", 1, 0.9), ("c", 2, 0.5)):
        scaled(way, factor)
        assert mnlqr(*RUN, "method=scaled", f"seed={seed}", f"output_dir=out/{folder}").status == 0
    assert gains("out/c") == [1, 0.5, 0.25, 0.125]
    assert list(mnlqr_cli.summary("out").seeds) == [2, 1]
    assert mnlqr_cli.rerun("out/a").agrees  # beside the edited files
    shutil.rmtree("my")
    shutil.rmtree("other", ignore_errors=True)
    Path("out/a").rename("handed over")
    outcome = mnlqr("rerun", "handed over", "--out", "again")
    assert (outcome.status, outcome.out) == (0, "The rows agree: all 4 stored rows, bit for bit.\n")
    assert mnlqr_cli.rerun("again").agrees
    assert len(mnlqr_cli.summary("again", "out/b")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_jobs_run_the_code_as_it_was_at_the_launch(launcher):
    scaled("late import")
    write("sized.py", SCALED.format(top="", inside=WAYS["late data"][1]))
    write("method/sized.yaml", "_target_: sized.Scaled")
    write("tables/f1.txt", "0.9")
    keys = [*RUN[3:], "method=scaled,sized", f"hydra/launcher={launcher}"]
    with new_run(Sweep(keys, Path("my")).plan(), Path("out")) as (folder, plan):
        write("params.py", "factor = 0.1")
        write("tables/f1.txt", "0.1")
        write("scaled.py", "this is half written")
        assert execute(folder, plan) == {}
    assert gains("out") == [1, 1, 0.9, 0.9, 0.81, 0.81, 0.729, 0.729]


def test_the_copy_has_the_files_that_were_used_and_the_date(mnlqr):
    scaled()
    write("unused.py", "")
    write(".env", "secret")
    main = "if __name__ == '__main__':\n    import unused"
    write("params.py", f"factor = 0.9\nkeys = __file__ and '.env'\n{main}")
    write("method/unused.yaml", "_target_: unused.Unused")
    Path("plant.yaml").write_text("A: 0.5\nB: 1")
    mnlqr(*RUN, "method=scaled", "system=plant.yaml", "output_dir=out")
    copied = {p.relative_to("out/source").as_posix() for p in Path("out/source").rglob("*.*")}
    assert copied == {"scaled.py", "params.py", "method/scaled.yaml", "systems/plant.yaml"}
    date = datetime.fromisoformat(
        yaml.safe_load(Path("out/run.yaml").read_text("utf-8"))["code"][0]["date"]
    )
    assert date.tzinfo is not None
    assert date.timestamp() == pytest.approx(Path("out/run.yaml").stat().st_mtime, abs=600)


def test_a_folder_of_the_users_named_source_stays_as_it_is(mnlqr):
    scaled()
    write("params.py", "mine", "out/source")
    assert mnlqr(*RUN, "method=scaled", "output_dir=out").status == 0
    assert [path.name for path in Path("out/source").iterdir()] == ["params.py"]
    assert Path("out/source/params.py").read_text("utf-8") == "mine"
    assert mnlqr_cli.rerun("out").agrees


def test_a_file_that_the_code_writes_does_not_part_its_runs(mnlqr):
    log = "with open(Path(__file__).with_name('log.txt'), 'a') as file: print(1, file=file)"
    write("scaled.py", SCALED.format(top="factor = 0.9", inside=log))
    write("method/scaled.yaml", "_target_: scaled.Scaled")
    for seed in (0, 1):
        mnlqr(*RUN, "method=scaled", f"seed={seed}", f"output_dir=out/{seed}")
    assert list(mnlqr_cli.summary("out").seeds) == [2]


def test_beyond_the_limit_a_file_is_checked_and_not_copied(mnlqr, monkeypatch):
    monkeypatch.setattr(snapshot, "MAX_BYTES", 1000)
    scaled("data", "0.9" + " " * 2000)
    outcome = mnlqr(*RUN, "method=scaled", "output_dir=out")
    assert outcome.status == 0 and "only a checksum of" in outcome.err and "f.txt" in outcome.err
    assert not Path("out/source/f.txt").exists()
    assert mnlqr_cli.rerun("out").agrees
    write("f.txt", "0.8" + " " * 2000)
    with pytest.raises(mnlqr_cli.InputError, match=r"f\.txt is missing or changed"):
        mnlqr_cli.rerun("out")


def test_resume_takes_the_copy_if_the_files_are_gone(mnlqr):
    scaled("data")
    mnlqr(*RUN, "method=scaled", "output_dir=out")
    Path("my").rename("moved")
    outcome = mnlqr("resume", "out", "iterations=4", "seed=1")
    assert (outcome.status, "changed" in outcome.err) == (0, False)
    assert gains("out") == [1, 0.9, 0.81, 0.729, 0.6561] * 2
    assert list(mnlqr_cli.summary("out").label) == ["scaled"]


def test_after_an_edit_the_folder_and_every_report_say_which_version_made_the_rows(mnlqr):
    scaled()
    mnlqr(*RUN, "method=scaled,ce", "iterations=1", "output_dir=out")
    scaled(factor=0.5)
    assert "scaled.Scaled has changed" in mnlqr("resume", "out", "iterations=2", "seed=1").err
    assert "has changed since" not in mnlqr("resume", "out", "seed=2").err
    rows = mnlqr_cli.load("out").query("method == 'scaled'").sort_values(["seed", "iteration"])
    assert list(rows.code_version) == [1, 1, 2, 2, 2, 2, 2, 2, 2]
    assert [gain[0] / K0[0] for gain in rows.gain] == [1, 0.9, 0.45, 1, 0.5, 0.25, 1, 0.5, 0.25]
    table = mnlqr_cli.summary("out").set_index("label").seeds.to_dict()
    assert table == {"scaled, code versions 1 and 2": 1, "ce": 3, "scaled, code version 2": 2}
    for form in ([], ["--json"], *(["--format", f] for f in ("markdown", "latex", "csv"))):
        outcome = mnlqr("summary", "out", *form)
        assert "code versions 1 and 2" in outcome.out and "has changed during" in outcome.err
    legend = mnlqr_cli.plot("out").legends[0]
    assert "scaled has changed during" in " ".join(legend.get_title().get_text().split())
    assert "0.5" in Path("out/source/version-2/params.py").read_text("utf-8")

    whole = read_rows("out")
    shutil.copytree("out", "damaged")
    stored_files("damaged")[0].unlink()  # The first version makes these rows again.
    assert mnlqr("resume", "damaged").status == 0
    assert_same_rows(read_rows("damaged"), whole)
    shutil.rmtree("my")
    assert mnlqr_cli.rerun("out").agrees


@pytest.mark.slow
def test_an_edited_metric_parts_only_the_table_of_that_metric(mnlqr):
    write("own.py", "def size(system, state):\n    return 1 * state['gain'][:, 0, 0]")
    mnlqr(*RUN, "method=ce", "metrics=[own.size]", "output_dir=out")
    edit("my/own.py", "1 *", "1000 *")
    mnlqr("resume", "out", "seed=1")
    assert list(mnlqr_cli.summary("out").seeds) == [2]
    assert list(mnlqr_cli.summary("out", metric="size").seeds) == [1, 1]
    assert "size" not in mnlqr_cli.summary("out", json=True)["results"][0]
    assert "out/figures/size.png" in mnlqr("plot", "out").out


def test_a_revised_method_of_ours_is_named_when_it_resumes_and_in_the_tables(mnlqr):
    shutil.copytree(FIXTURES / "format_1_robust_si", "old")
    assert "robust_si has changed" in mnlqr("resume", "old", "seed=2").err
    labels = list(mnlqr_cli.summary("old").label)
    assert [label.rpartition(" ")[0] for label in labels] == ["robust_si, revision"] * 2
    assert "RobustIdentification has changed" in mnlqr("rerun", "old", "--out", "new").err


def test_rerun_names_the_first_row_that_differs_and_overwrites_nothing(mnlqr):
    scaled()
    edit(
        "my/scaled.py", "factor * state", "(factor if state['gain'].max() < 0.46 else 0.9) * state"
    )
    mnlqr(*RUN, "method=ce,scaled", "seed=3,4", "output_dir=out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    for taken in ("out", "out/inside", "."):
        assert mnlqr("rerun", "out", "--out", taken).status == 2
    assert "cannot change 'seed'" in mnlqr("rerun", "out", "seed=1").err
    assert mnlqr("rerun", "out", "--out", "same", "threads=1").status == 0
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    edit("out/source/params.py", "0.9", "0.8")
    outcome = mnlqr("rerun", "out", "--out", "other")
    assert outcome.status == 1
    assert "method scaled, seed 3, iteration 2: gain was [0.405" in outcome.out
    assert "scaled.Scaled has changed" in outcome.out
    assert len(mnlqr_cli.summary("same", "other")) == 3
    Path("out/source/params.py").unlink()
    assert "params.py is missing" in mnlqr("rerun", "out").err


def test_reading_a_strangers_folder_executes_none_of_its_code(mnlqr):
    scaled()
    write("params.py", "factor = 0.9\nopen('executed', 'w')")
    mnlqr(*RUN, "method=scaled", "output_dir=out")
    Path("executed").unlink()
    shutil.rmtree("my")
    calls = "import mnlqr_cli as m; m.load('out'); m.summary('out', json=True); m.plot('out')"
    assert python(calls).returncode == 0
    assert not Path("executed").exists()
    edit("out/run.yaml", "params.py", "../../params.py")
    assert "outside of the run's folder" in mnlqr("rerun", "out").err


CELLS = """
import linecache, sys
import mnlqr_cli

def cell(text, is_kept=True):
    name = f"<cell {len(linecache.cache)}>"
    if is_kept:  # as IPython does
        linecache.cache[name] = (len(text), None, text.splitlines(True), name)
    exec(compile(text, name, "exec"), vars(sys.modules["__main__"]))

def run(folder, seed, *more):
    keys = "method=mine", "iterations=2", f"seed={seed}", f"output_dir=out/{folder}", *more
    mnlqr_cli.run(*keys, config_dir="my")

cell("import numpy as np\\nfrom dataclasses import dataclass\\nFACTOR = np.array([0.9])")
cell("from mnlqr_cli import State")
cell("def shrunk(gain: State):\\n    return np.multiply(FACTOR, gain)")
CLASS = '''@dataclass(frozen=True)
class Mine(mnlqr_cli.Learner):
    def update(self, state, batch):
        return {"gain": 1.0 * shrunk(state["gain"])}
'''
"""


@pytest.mark.slow
def test_a_class_from_a_notebook_is_copied_and_its_versions_stay_apart(mnlqr):
    write("method/mine.yaml", "_target_: __main__.Mine")
    program = """
cell(CLASS); run("a", 0)
cell(CLASS); run("b", 1, "hydra/launcher=joblib")
cell("FACTOR = np.array([0.5])"); run("c", 2)
cell(CLASS.replace("1.0", "0.5")); run("d", 3)
cell(CLASS.replace("1.0", "0.4"), is_kept=False); run("e", 4)
cell(CLASS.replace("1.0", "0.4"), is_kept=False); run("f", 5)
cell(CLASS.replace("1.0", "0.3"), is_kept=False); run("g", 6)
"""
    done = python(CELLS + program)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("has no copy of it") == 3
    assert list(mnlqr_cli.summary("out").seeds) == [2, 1, 1, 2, 1]
    assert "class Mine" in Path("out/c/source/notebook/Mine.py").read_text("utf-8")
    assert mnlqr_cli.rerun("out/c").agrees
    outcome = mnlqr("resume", "out/c", "iterations=3")
    assert (outcome.status, "changed" in outcome.err) == (0, False)
    assert gains("out/c") == [1, 0.5, 0.25, 0.125]
    for command in (["rerun", "out/e"], ["resume", "out/e", "iterations=3"]):
        assert "define it in a .py file" in mnlqr(*command).err


@pytest.mark.slow
def test_a_module_that_differs_from_its_file_is_not_taken_for_that_file():
    scaled("late import")
    program = """
import sys, pathlib, mnlqr_cli
sys.path.append(str(pathlib.Path("my").resolve()))
import params, scaled
def run(folder, seed):
    mnlqr_cli.run("method=scaled", "iterations=1", f"seed={seed}", f"output_dir=out/{folder}", config_dir="my")
run("a", 0)
params.factor = 0.7; run("b", 1)
params.factor = 0.9; pathlib.Path("my/params.py").write_text("factor = 0.5"); run("c", 2)
assert mnlqr_cli.rerun("out/a").agrees and sys.modules["params"] is params
"""  # noqa: E501
    done = python(program)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("differs from its files") == 2
    mnlqr_cli.run("method=scaled", "iterations=1", "seed=3", "output_dir=out/d", config_dir="my")
    assert [gain[0] / K0[0] for gain in final(mnlqr_cli.load("out")).gain] == [0.9, 0.7, 0.9, 0.5]
    assert len(mnlqr_cli.summary("out")) == 4
