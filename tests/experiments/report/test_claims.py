from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from mnlqr_cli.experiments.planning import reproduction
from mnlqr_cli.experiments.planning.sweep import Sweep
from mnlqr_cli.experiments.report.claims import FAILS, HOLDS, OPEN, rate
from mnlqr_cli.experiments.reproducing import finishing


@pytest.mark.parametrize(
    ("exponent", "scatter", "lost", "verdict"),
    [(-1, 0.05, 0, HOLDS), (-0.5, 0.05, 0, FAILS), (-1, 2, 0, OPEN), (-1, 0.05, 20, OPEN)],
)
def test_the_verdict_on_a_rate_follows_from_the_data(exponent, scatter, lost, verdict):
    iterations = np.arange(1, 101)
    values = iterations[:, None] ** (exponent + scatter * np.random.default_rng(0).normal(size=25))
    values[:, :lost] = np.inf
    curve = SimpleNamespace(iterations=iterations, by_seed={"suboptimality": values})
    assert rate("", curve, "suboptimality", -1).verdict == verdict


def test_the_presets_have_the_papers_settings():
    def settings(name):
        return [
            (
                *p.methods,
                p.data["mode"],
                p.data["M"],
                p.data["T"],
                p.iterations,
                len(p.seeds),
                p.tuning["beta0"],
            )
            for p in Sweep([f"experiment={name}"]).plan().points
        ]

    assert settings("off_policy") == [("pi", "si", "off_policy", 30, 100, 5000, 25, 2000)]
    assert settings("pg_comparison") == [("pg", "pi", "si", "perturbed", 3000, 100, 250, 25, 5)]
    assert [s[2:6] for s in settings("pg_rollouts")] == [
        (M, 100, 250, 25) for M in (300, 3000, 30000)
    ]
    assert settings("on_policy") == [(m, "continuous", 1, 100, 1000, 25, 100) for m in ("pi", "si")]
    assert settings("tuning")[:5] == [
        ("pi", "off_policy", 5, 10, 100, 1000, b) for b in (0.1, 1, 10, 100, 2000)
    ]
    assert len({s[0] for s in settings("comparison")}) == 8


@pytest.mark.slow
def test_an_interrupted_reproduction_resumes_to_its_figures_and_report(mnlqr, monkeypatch):
    for name, overrides in reproduction.EXPERIMENTS.items():
        smaller = [
            *overrides,
            "iterations=40",
            "seed=range(30)" if name == "tuning" else "seed=range(5)",
        ]
        monkeypatch.setitem(reproduction.EXPERIMENTS, name, smaller)
    execute = finishing.execute

    def interrupted(folder, *rest):
        if folder.name == "pg_rollouts":
            raise KeyboardInterrupt
        return execute(folder, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(finishing, "execute", interrupted)
        assert mnlqr("reproduce", "--quick", "--out", "out").status == 130
    assert "partial" in mnlqr("summary", "out").out
    assert mnlqr("reproduce", "--out", "out").status == 2
    assert mnlqr("resume", "out").status == 0
    report = Path("out/report.md").read_text("utf-8")
    assert "quick version" in report
    assert "| SI has no stability issues |" in report
    assert report.count(f"| {FAILS} |") >= 1
    assert sorted(path.stem for path in Path("out/figures").iterdir()) == sorted(
        reproduction.EXPERIMENTS
    )
