"""What a reader of a figure must be able to tell apart."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from mnlqr_cli import InputError, plot, run
from tests.helpers import write

SMALL = "seed=range(6)", "iterations=5"


def curves(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}


def grey(line):
    return np.dot(to_rgb(line.get_color()), [0.299, 0.587, 0.114])


def pixels_of(figure, line):
    """How many pixels of the first panel have the line's colour."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    left, bottom, right, top = figure.axes[0].get_window_extent().extents.astype(int)
    image = np.asarray(canvas.buffer_rgba())[::-1][bottom:top, left:right, :3] / 255
    return (np.abs(image - to_rgb(line.get_color())).max(axis=2) < 0.05).sum()


@pytest.mark.parametrize("methods", ["pi", "pi,si"])
def test_the_values_of_a_number_have_an_order_that_shows_in_grey(methods):
    drawn = curves(plot(run(*SMALL, f"method={methods}", "data.M=30,3,10")).axes[0])
    for method in methods.split(","):
        greys = [grey(drawn[f"{method}, M={M}"]) for M in (3, 10, 30)]
        assert (np.diff(greys) < -0.1).all()
    for style in ("color", "marker"):
        assert len({getattr(line, f"get_{style}")() for line in drawn.values()}) == len(drawn)


def test_variants_have_colours_of_their_own():
    rows = run(*SMALL, "method=pi,si", "method.confidence=carry,reset")
    assert len({line.get_color() for line in curves(plot(rows).axes[0]).values()}) == 3


@pytest.mark.parametrize("x", ["samples", "data.M"])
def test_a_curve_that_coincides_with_another_stays_visible(x):
    write("method/twin.yaml", "defaults: [si]")
    sweep = ["data.M=10,30,100"] * (x == "data.M")
    figure = plot(run(*SMALL, "method=si,twin", *sweep, config_dir="my"), x=x)
    below, above = (pixels_of(figure, line) for line in curves(figure.axes[0]).values())
    assert below > above / 3 > 30


def test_names_are_not_joined_and_infinite_values_say_whose_they_are():
    rows = run(*SMALL, "system=satellite,scalar", "method=ce,si")
    rows.loc[(rows.method == "ce") & (rows.system == "scalar"), "suboptimality"] = np.inf
    figure = plot(rows, x="system")
    axes, ce = figure.axes[0], curves(figure.axes[0])["ce"]
    assert {line.get_linestyle() for line in axes.lines} == {"None"}
    (mark,) = (line for line in axes.lines if line is not ce and line.get_marker() == "h")
    assert mark.get_color() == ce.get_color()
    assert "infinite median of ce" in figure.legends[0].get_title().get_text()


def test_axes_name_keys_in_words():
    axes = plot(run(*SMALL, "method=ce", "data.M=10,20"), x="data.M").axes[0]
    assert axes.get_xlabel() == "rollouts per iteration M"


def test_plot_draws_into_the_callers_axes():
    rows = run(*SMALL, "system=satellite,scalar", "method=ce,si")
    figure = Figure()
    left, right = figure.subplots(1, 2)
    assert plot(rows, ax=right, where={"system": "scalar"}) is figure
    assert (list(curves(left)), list(curves(right))) == ([], ["ce", "si"])
    assert figure.axes == [left, right]
    assert right.get_legend().texts[0].get_text() == "ce"
    both = Figure().subplots(1, 2)
    plot(rows, ax=both)
    assert [axes.get_title() for axes in both] == ["satellite", "scalar"]
    with pytest.raises(InputError, match=r"2 panels \(satellite, scalar\)"):
        plot(rows, ax=left)
    with pytest.raises(InputError, match="Matplotlib's axes"):
        plot(rows, ax=figure)
