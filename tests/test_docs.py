"""The examples in the README and the manual run as written, at a small size."""

import re
import runpy
import subprocess
from pathlib import Path

import pytest

import mnlqr_cli
from mnlqr_cli.experiments.planning import reproduction
from tests import figures
from tests.compiled import COMPILER, STRICT
from tests.helpers import ROOT
from tests.pages import blocks, commands, write_files
from tests.platforms import not_under_wine

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ENGINEER = ROOT / "docs/engineer.md"
NUMBER = re.compile(r"\d+\.?\d*")
SMALL = ("iterations=3", "seed=0,1")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(commands(p)) and p != ENGINEER], ids=lambda page: page.name
)
def test_commands_succeed(page, mnlqr, monkeypatch):
    write_files(page)
    plan = reproduction.Sweep
    monkeypatch.setattr(reproduction, "Sweep", lambda o: plan([*o, "iterations=40", "seed=0,1"]))
    for words in commands(page):
        words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
        if {f"experiment={name}" for name in ("benchmark", "regret", "stress")} & set(words):
            words.append("system=satellite")
        words += ["data.T=12"] * ("experiment=few_samples" in words)
        words += ["data.M=20,40"] * ("experiment=stable_share" in words)
        if {"experiment=few_samples", "experiment=stress"} & set(words):
            words.append("method=ce")  # Each further method would compile kernels of its own.
        small = (
            ("iterations=3", "seed=range(4)") if any("tune=" in word for word in words) else SMALL
        )
        words = [word.replace("seed=range(50)", "seed=range(2)") for word in words]
        words = ["1" if word == "24" and words[0] == "trace" else word for word in words]
        words += {"run": small, "reproduce": small, "resume": ["iterations=5"]}.get(words[0], ())
        outcome = mnlqr(*words)
        assert outcome.status == 0, (words, outcome.err)
        if target:
            Path(target).write_text(outcome.out, "utf-8")


@pytest.mark.slow
@not_under_wine("CM_MapCrToWin32Err, which tclab's serial ports need")
def test_the_engineers_path_prints_what_it_shows_and_holds_the_setpoints(mnlqr):
    write_files(ENGINEER)
    runpy.run_path("record.py")
    printed, shown = mnlqr(*next(commands(ENGINEER))).out, blocks(ENGINEER, "text")[0]
    assert NUMBER.sub("0", printed).startswith(NUMBER.sub("0", shown))
    expected = list(map(float, NUMBER.findall(shown)))
    numbers = list(map(float, NUMBER.findall(printed)))[: len(expected)]
    assert numbers == pytest.approx(expected, rel=0.05)

    lab = runpy.run_path("hold.py")["lab"]
    temperatures = [lab.T1, lab.T2]
    assert temperatures == pytest.approx([55, 45], abs=0.35)
    if COMPILER:
        pins = "void read_temperatures(float *), drive_heaters(float *), wait_for_tick(float);\n"
        Path("sketch.c").write_text(pins + blocks(ENGINEER, "c")[0], "utf-8")
        subprocess.run([COMPILER, *STRICT, "-c", "sketch.c"], check=True)


@pytest.mark.slow
def test_the_python_examples_learn_the_gain():
    Path("examples.py").write_text("".join(blocks(ROOT / "docs/python.md", "python")), "utf-8")
    names = runpy.run_path("examples.py")
    for gain in (names["fit"].K, names["learner"].gain):
        assert mnlqr_cli.score(names["system"], gain).suboptimality < 0.01


def test_the_results_load_with_pandas_as_shown(mnlqr):
    mnlqr("run", *SMALL)
    Path("example.py").write_text("".join(blocks(ROOT / "docs/results.md", "python")), "utf-8")
    rows = runpy.run_path("example.py")["rows"]
    assert len(rows) == 8
    assert all(f"`{column}`" in (ROOT / "docs/results.md").read_text("utf-8") for column in rows)


@pytest.mark.slow
def test_each_figure_was_made_of_todays_methods_settings_and_keywords():
    """If this fails, run `python -m tests.figures`."""
    figures.lay_out_examples()
    stamps = {name: stamp for maker in figures.MAKERS for name, stamp in maker.stamps().items()}
    assert stamps == figures.stored_stamps()
    shown = re.findall(r"figures/(\w+\.png)\)", "".join(page.read_text("utf-8") for page in PAGES))
    assert set(shown) == set(stamps) == {path.name for path in figures.FOLDER.glob("*.png")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
