"""A preset's `report`."""

import json
from pathlib import Path

import pytest

import mnlqr_cli
from mnlqr_cli.cli import run
from tests.helpers import GLOBAL, write

SWEEP = "iterations: 3\nsweep: [{method: [si, ce], data.M: [10, 20], seed: range(6)}]\n"
WORDS = "reproduce", "--config-dir", "my", "experiment=paper"


def preset(*entries):
    write("experiment/paper.yaml", GLOBAL + SWEEP + "report:\n  " + "\n  ".join(entries))


@pytest.mark.slow
def test_one_command_makes_each_file_as_its_own_call_would(mnlqr):
    write("thin.mplstyle", "lines.linewidth: 0.5")
    preset(
        "error.pdf: {metric: gain_error, width: column, style: thin.mplstyle}",
        "figures/by_M.svg: {x: data.M, iteration: 2, label: {ce: '${a}$'}}",
        "main.tex: {against: si}",
        "small.csv: {where: {data.M: 10}}",
        "all.json:",
    )
    outcome = mnlqr(*WORDS, "--out", "out")
    assert outcome.status == 0, outcome.err
    assert len(outcome.out.splitlines()) == 5
    assert Path("out/error.pdf").read_bytes().startswith(b"%PDF")
    assert "at iteration 2" in Path("out/figures/by_M.svg").read_text("utf-8")
    latex = mnlqr_cli.summary("out", against="si", format="latex")
    assert Path("out/main.tex").read_text("utf-8") == latex + "\n"
    assert len(Path("out/small.csv").read_text("utf-8").splitlines()) == 2
    assert len(json.loads(Path("out/all.json").read_text("utf-8"))["results"]) == 4
    assert mnlqr(*WORDS, "--out", "out").status == 2

    again = mnlqr(*WORDS, "--out", "again", "--reuse", "out")
    assert "Nothing is left to compute" in again.err
    assert Path("again/main.tex").read_text("utf-8") == latex + "\n"
    assert mnlqr("run", *WORDS[1:], "output_dir=plain").status == 0


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("a.docx: {}", "must end in"),
        ("../a.pdf: {}", "within the run's folder"),
        ("job-0000/a.pdf: {}", "for itself"),
        ("MAIN.tex: {}", "another entry"),
        ("a.pdf: gain_error", "{key: value}"),
        ("a.pdf: {metirc: gain_error}", "did you mean 'metric'"),
        ("a.pdf: {against: si}", "keyword of a figure"),
        ("a.tex: {format: csv}", "keyword of a table"),
        ("a.pdf: {x: [data.M]}", "x must be a text"),
        ("a.pdf: {metric: model_error}", "do not have it"),
        ("a.pdf: {metric: [gain_error, regret]}", "do not have it"),
        ("a.pdf: {x: data.MM}", "did you mean 'data.M'"),
        ("a.pdf: {width: colum}", "--width"),
        ("a.pdf: {style: nowhere}", "--style"),
        ("a.pdf: {x: method, xscale: log}", "needs numbers"),
        ("a.tex: {against: pi}", "--against"),
        ("a.tex: {where: {data.M: 30}}", "--where"),
        ("a.tex: {iteration: 4}", "The last one is 3"),
        ("a.tex: {pool: data.M}", "different numbers of samples"),
        ("a.tex: {statistic: mode}", "statistic"),
        ("a.tex: {label: {pi: PI}}", "--label"),
    ],
)
def test_a_mistake_is_found_before_any_run(mnlqr, entry, message):
    preset("main.tex: {}", entry)
    outcome = mnlqr(*WORDS, "--out", "out")
    assert outcome.status == 2
    assert f"paper.yaml: report: {entry.split(':')[0]}" in outcome.err
    assert message in outcome.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_preset_needs_a_report_of_its_own_or_of_its_parent(mnlqr):
    write("experiment/paper.yaml", GLOBAL + SWEEP)
    assert "has no report" in mnlqr(*WORDS).err
    assert "experiment=NAME" in mnlqr("reproduce", "iterations=2").err
    preset("main.md: {}")
    write("experiment/short.yaml", GLOBAL + "defaults: [paper, _self_]\niterations: 2")
    write("experiment/other.yaml", GLOBAL + "defaults: [short]\nreport: {other.md: {}}")
    for name, file in (("short", "main.md"), ("other", "other.md")):
        assert mnlqr(*WORDS, f"experiment={name}", "--out", name).status == 0
        assert [path.name for path in Path(name).glob("*.md")] == [file]


def test_a_file_that_is_in_the_way_is_not_overwritten(mnlqr):
    preset("main.tex: {}")
    write("main.tex", "mine", "out")
    assert mnlqr(*WORDS, "--out", "out").status == 2
    assert Path("out/main.tex").read_text("utf-8") == "mine"


@pytest.mark.slow
def test_resume_writes_the_report_of_an_interrupted_reproduction(mnlqr, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    preset("main.md: {}")
    with monkeypatch.context() as patch:
        patch.setattr(run, "execute", interrupt)
        assert mnlqr(*WORDS, "--out", "out").status == 130
    assert mnlqr("resume", "out").status == 0
    before = Path("out/main.md").read_text("utf-8")
    mnlqr_cli.resume("out", "seed=range(12)")
    assert Path("out/main.md").read_text("utf-8") != before


@pytest.mark.slow
def test_an_entry_that_only_the_rows_can_refute_stops_no_other(mnlqr):
    preset("a.md: {metric: model_error, where: {method: si}}", "b.md: {}")
    outcome = mnlqr(*WORDS, "metrics=[model_error]", "--out", "out")
    assert (outcome.status, "a.md" in outcome.err) == (1, True)
    assert Path("out/b.md").exists()
