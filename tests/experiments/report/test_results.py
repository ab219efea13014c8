import io
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mnlqr_cli
from mnlqr_cli.experiments.report import reading
from mnlqr_cli.experiments.report.figures.figure import MAX_CURVES
from mnlqr_cli.experiments.report.figures.styles import CurveKey, styles_of
from mnlqr_cli.experiments.report.statistics import quantiles
from tests.helpers import final, read_rows

SMALL = ("data.M=5", "data.T=10", "seed=range(20)")


def test_quantiles_are_numpys_and_treat_infinity_as_a_value():
    values = np.random.default_rng(0).random((3, 24))
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(quantiles(values, levels), np.quantile(values, levels, axis=1))
    assert quantiles(np.array([1, 2, 3, np.inf, np.inf]), levels).tolist() == [1.4, 3, np.inf]


def test_curves_agree_with_pandas_on_the_stored_rows(mnlqr, monkeypatch):
    mnlqr("run", *SMALL, "observers=[si]", "iterations=50", "seeds_per_job=7", "output_dir=out")
    rows = read_rows("out")
    monkeypatch.setattr(reading, "MAX_ROWS", 400)
    rows["unstable"] = ~rows.stable
    for metric, statistic in (
        ("gain_error", np.median),
        ("suboptimality", np.median),
        ("unstable", np.mean),
    ):
        figure = mnlqr_cli.plot("out", "out/job-0001", x="iterations", metric=metric)
        lines = {line.get_label(): line.get_data() for line in figure.axes[0].lines}
        for method in ("pi", "si"):
            iterations, values = lines[method]
            assert len(iterations) <= 10 and iterations[-1] == 50
            expected = rows[rows.method == method].groupby("iteration")[metric].apply(statistic)
            np.testing.assert_allclose(values, expected[iterations].replace(np.inf, np.nan))


def test_curves_are_labelled_by_what_differs(mnlqr):
    def names(*paths):
        return list(mnlqr_cli.summary(*paths).label)

    mnlqr("run", "experiment=tuning", "seed=0", "iterations=1", "output_dir=all/tuning")
    assert names("all/tuning") == [*(f"pi, β₀={b}" for b in (0.1, 1, 10, 100, 2000)), "si"]
    for name, override in (("a", "seed=0"), ("b", "seed=1"), ("c", "data.M=4")):
        mnlqr("run", override, "iterations=1", f"output_dir=all/{name}")
    assert names("all/a", "all/c") == ["pi, M=30", "pi, M=4"]
    assert names("all/a", "all/b") == ["pi"]
    assert len(set(names("all"))) == 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "magic"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_plot_writes_three_figures_whatever_the_users_matplotlib_settings(mnlqr, form, magic):
    mnlqr("run", "iterations=3", "output_dir=out")
    with matplotlib.rc_context({"text.usetex": True}):
        written = mnlqr("plot", "out", "--format", form).out.split()
    assert written == [
        f"out/figures/{panel}.{form}" for panel in ("suboptimality", "gain_error", "unstable")
    ]
    assert all(Path(path).read_bytes().startswith(magic) for path in written)


def test_an_infinite_median_is_marked(mnlqr):
    mnlqr(
        "run",
        *SMALL,
        "method.instruments=false,true",
        "data=on_policy",
        "data.T=100",
        "data.M=1",
        "system.K0=[9,9]",
        "iterations=4",
        "output_dir=out",
    )
    assert mnlqr("summary", "out", "--json").json["results"][0]["suboptimality"]["median"] is None
    mnlqr("plot", "out", "--format", "svg", "--out", "here")
    assert "infinite median" in Path("here/suboptimality.svg").read_text("utf-8")


@pytest.mark.slow
def test_users_text_stays_text(mnlqr):
    names = ["$\\frac$.yaml", "[red]_x[link].yaml"]
    for name in names:
        Path(name).write_text("A: 0.5\nB: 1\nmodes: [{B: 1, variance: 0.1}]")
    table = mnlqr("run", f"system={','.join(names)}", "iterations=2", "output_dir=out").out
    assert all(name in table for name in names)
    assert mnlqr("plot", "out").status == 0


@pytest.mark.parametrize("command", ["plot", "summary", "resume"])
@pytest.mark.parametrize("path", [".", "nowhere"])
def test_a_path_without_results_is_bad_input(mnlqr, command, path):
    outcome = mnlqr(command, path)
    assert outcome.status == 2
    assert outcome.err.startswith(f"error: {path}: no ")
    assert not any(Path().iterdir())


def test_a_narrow_summary_splits_no_word_and_says_what_became_of_seeds(mnlqr, monkeypatch):
    sweep = ("system=two_masses", "method=weighted_si,si", "data.M=1", "data.T=10", "iterations=1")
    words = set(mnlqr("run", *sweep, "output_dir=out").out.split())
    for width in (60, 70, 80, 90, 100):
        monkeypatch.setenv("COLUMNS", str(width))
        text = mnlqr("summary", "out").out
        assert max(map(len, text.splitlines())) <= width
        assert "1 of 1 seeds kept an earlier gain" in " ".join(text.split())
        pieces = {word.strip("(),:") for word in text.split() if "─" not in word}
        assert pieces <= {word.strip("(),:") for word in words}


def test_another_tools_run_yaml_is_passed_over(mnlqr):
    mnlqr("run", "iterations=1", "output_dir=all/ours")
    Path("all/theirs").mkdir()
    Path("all/theirs/run.yaml").write_text("format_version: 7\nsteps: [")
    assert mnlqr("plot", "all").status == 0


def test_any_two_curves_differ_in_style():
    styles = styles_of({f"pi {index}": CurveKey("pi", str(index)) for index in range(MAX_CURVES)})
    assert len(set(map(str, styles.values()))) == len(styles)


@pytest.mark.slow
def test_a_sweep_over_systems_is_a_table_of_systems_by_methods_in_every_format(mnlqr):
    name = "=a_b|c&$x$ 100%.yaml"
    Path(name).write_text("A: 1.1\nB: 1\nmodes: [{B: 1, variance: 0.5}]")
    mnlqr(
        "run", f"system=satellite,{name}", "method=pi,si", *SMALL, "iterations=9", "output_dir=out"
    )
    table = pd.read_csv(io.StringIO(mnlqr("summary", "out", "--format", "csv").out), index_col=0)
    assert list(table.index) == ["satellite", f"'{name}"]
    rows = read_rows("out").query("system == 'satellite' and method == 'si'")
    assert (
        table.loc["satellite", "si ever unstable"] == 1 - rows.groupby("seed").stable.all().mean()
    )
    assert table.loc["satellite", "si suboptimality"] == final(rows).suboptimality.median()
    assert r"| =a_b\|c\&\$x\$ 100%.yaml |" in mnlqr("summary", "out", "--format", "markdown").out
    assert (
        r"=a\_b\textbar{}c\&\$x\$ 100\%.yaml & $"
        in mnlqr("summary", "out", "--format", "latex").out
    )
    mnlqr("plot", "out", "--format", "svg")
    assert Path("out/figures/unstable.svg").read_text("utf-8").count('id="axes_') == 2


@pytest.mark.slow
def test_exploration_that_is_lost_under_additive_noise_is_named_with_a_value_that_works(mnlqr):
    run = ("run", "system=laplacian", "method=weighted_si", "iterations=10")
    assert "Try data.r_nu=2." in mnlqr(*run).out
    assert "data.r_nu" not in mnlqr(*run, "data.r_nu=2").out
