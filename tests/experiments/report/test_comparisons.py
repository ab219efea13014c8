"""Tuning, intervals, layouts and figures against a key."""

import io
import re
from pathlib import Path

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mnlqr_cli
from mnlqr_cli.experiments.report.figures.styles import CurveKey, styles_of
from mnlqr_cli.experiments.report.statistics import LEAST_SEEDS, MEDIAN, Sample, ratios
from tests.helpers import final, read_rows

SWEEP = ("method=deepo,ce,weighted_si", "method.eta=0.01,1,1e6", "method.steps=20", "data.M=2")
SWEEP += ("data.T=10", "data.r_nu=0.5,1", "iterations=2", "seed=range(16)")


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned") / "out"
    mnlqr_cli.run(*SWEEP, "tune=[method.eta]", f"output_dir={folder}")
    return folder


def with_interval(values):
    return tuple(MEDIAN.estimate(Sample(values, np.zeros(len(values)), np.arange(len(values)))))


def test_the_interval_is_the_bootstraps_and_holds_the_median_often_enough():
    rng = np.random.default_rng(0)
    values = np.append(rng.lognormal(size=16), [np.inf] * 9)
    medians = np.sort(np.median(rng.choice(values, (20_000, 25)), axis=1))
    assert with_interval(values) == (np.median(values), medians[500], medians[-501])
    for count in range(LEAST_SEEDS, 300):
        skipped = with_interval(np.arange(count))[1]
        assert 1 - 2 * scipy.stats.binom.cdf(skipped, count, 0.5) >= 0.95
        # The rank of a resample's median is count times the median of as many uniform numbers.
        bootstrap = count * scipy.stats.beta.ppf(0.025, (count + 1) / 2, (count + 1) / 2)
        assert int(bootstrap) - skipped in (0, 1)
    assert ratios(np.array([np.inf, 0, np.inf, 1]), np.array([np.inf, 0, 1, 2])).tolist() == [
        1,
        1,
        np.inf,
        0.5,
    ]


def test_the_even_seeds_choose_and_the_odd_ones_are_shown(tuned, mnlqr):
    rows = final(read_rows(tuned))
    assert len(rows[rows.method == "ce"]) == 2 * 16  # It has no eta, and runs once.
    results = mnlqr("summary", tuned, "--json", "--against", "ce").json["results"]
    assert len(results) == 6
    for result in (result for result in results if result["method"] == "deepo"):
        met = rows[rows["data.r_nu"] == result["swept"]["data.r_nu"]]
        even, odd = (met[met.seed % 2 == parity] for parity in (0, 1))
        best = even.groupby("method.eta").suboptimality.median().idxmin()
        own = odd[odd["method.eta"] == best].set_index("seed").suboptimality
        assert (result["tuned"], result["seeds"]) == ({"method.eta": best}, 8)
        assert result["suboptimality"]["median"] == pytest.approx(own.median())
        reference = odd[odd.method == "ce"].set_index("seed").suboptimality
        assert result["ratio"]["median"] == pytest.approx((own / reference).median())
    assert re.search(r"Chosen for .*deepo: eta=", mnlqr("summary", tuned).out)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["tune=[data.M]"], "'data.M' is not swept"),
        (["tune=[method]"], "cannot be tuned"),
        (["tune=[method.eta]", "seed=0,2,4,5"], "even seeds"),
        (["method.etaa=1"], "unknown key 'method.etaa'"),
    ],
)
def test_tuning_that_cannot_work_is_refused_before_anything_runs(mnlqr, overrides, message):
    outcome = mnlqr("run", *SWEEP, *overrides)
    assert (outcome.status, list(Path().iterdir())) == (2, [])
    assert message in outcome.err


def test_any_key_can_be_the_rows_or_the_columns(tuned, mnlqr):
    def table(*flags):
        text = mnlqr("summary", tuned, "--format", "csv", *flags).out
        return pd.read_csv(io.StringIO(text), index_col=0)

    across, down = table("--rows", "data.r_nu"), table("--columns", "data.r_nu")
    assert list(across.index) == ["r_nu=0.5", "r_nu=1"]
    assert list(down.index) == ["deepo", "ce", "weighted_si", "K0"]
    for method in down.index:
        assert (
            across.loc["r_nu=1", f"{method} suboptimality"]
            == down.loc[method, "r_nu=1 suboptimality"]
        )
    assert (across["weighted_si never moved"] == 1).all()
    assert (across["weighted_si suboptimality"] - across["K0 suboptimality"]).abs().max() < 1e-12
    for form, mark in (("markdown", "†"), ("latex", r"\dagger")):
        assert (
            mark
            in mnlqr("summary", tuned, "--format", form).out.partition(
                "hline" if form == "latex" else "---"
            )[2]
        )
    assert "did you mean 'data.r_nu'" in mnlqr("summary", tuned, "--rows", "data.r_n").err
    assert mnlqr("summary", tuned, "--against", "pi").status == 2


def test_only_what_the_best_clearly_beats_goes_unmarked(mnlqr):
    methods = "method=pi,weighted_si,robust_si,si_modes"
    mnlqr("run", methods, "iterations=10", "seed=range(12)", "output_dir=out")
    results = mnlqr("summary", "out", "--json").json["results"]
    assert [result["unbeaten"] for result in results] == [False, True, True, False]


@pytest.mark.slow
def test_a_figure_against_a_key_fits_a_column_and_takes_a_style(tuned, mnlqr):
    plot = ("plot", tuned, "--out", ".", "--x", "data.r_nu", "--width", "column")
    assert matplotlib.image.imread(mnlqr(*plot).out.strip()).shape[1] == 3.5 * 300
    Path("mine.mplstyle").write_text("axes.facecolor: abcdef\nsvg.fonttype: none")
    text = Path(mnlqr(*plot, "--style", "mine.mplstyle", "--format", "svg").out.strip()).read_text(
        "utf-8"
    )
    assert "#abcdef" in text and ">K0<" in text and "1/N" not in text
    for flags in (["--style", "nice"], ["--width", "wide"], ["--x", "noise"]):
        assert mnlqr(*plot, *flags).status == 2


@pytest.mark.slow
def test_the_guide_is_drawn_only_beside_a_curve_that_follows_it(mnlqr):
    for method, has_guide in (("weighted_si", True), ("ce", False)):
        mnlqr("run", f"method={method}", "iterations=60", "seed=range(30)", f"output_dir={method}")
        path = mnlqr("plot", method, "--metric", "suboptimality", "--format", "svg").out.strip()
        assert ("1/N" in Path(path).read_text("utf-8")) == has_guide


def test_a_method_has_one_colour_whatever_its_company():
    alone, among = (
        styles_of({"b": CurveKey("mine"), "c": CurveKey("ce")}),
        styles_of({"a": CurveKey("pi"), "c": CurveKey("ce"), "b": CurveKey("mine")}),
    )
    assert [alone[label]["color"] for label in "bc"] == [among[label]["color"] for label in "bc"]
