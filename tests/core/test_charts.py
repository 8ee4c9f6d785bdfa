"""Charts that are drawn directly, against matplotlib's drawing of the same plot."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from pbee import report
from pbee.report.direct.axes import DirectAxes
from pbee.report.direct.layout import render_axes
from pbee.report.direct.marks import measure_text
from pbee.report.style import HEIGHT, WIDTH

SVG = "{http://www.w3.org/2000/svg}"
RED, BLUE = "#b5322e", "#1f5f8b"


def read_texts(svg):
    """Return the position of each text that is not rotated."""
    elements = ElementTree.fromstring(svg).iter(f"{SVG}text")
    return {e.text: (float(e.get("x")), float(e.get("y"))) for e in elements if "-90" not in e.get("transform", "")}


def read_vertices(svg, color):
    """Return the distinct vertices of the first path of `color`, in order of x and y."""
    path = next(e for e in ElementTree.fromstring(svg).iter(f"{SVG}path") if color in str(e.attrib))
    return np.unique(np.array(re.findall(r"-?[\d.]+", path.get("d")), float).reshape(-1, 2), axis=0)


def draw_directly(plot):
    plot(axes := DirectAxes())
    return axes, render_axes(axes, WIDTH, HEIGHT)


def plot_logarithmic(axes):
    axes.loglog([0.02, 0.5, 3], [2e-3, 1e-3, 9e-6], color=RED, label="Curve")
    axes.annotate("Note", (0.5, 1e-3), (7, 3), textcoords="offset points", ha="left", size="small")
    axes.set(xlabel="PGA [g]", ylabel="Rate")
    report.legend_above(axes)


def plot_bars(axes):
    bars = axes.barh(range(2), [310, 120], 0.7, left=[0, 40], color=[RED, BLUE])
    axes.bar_label(bars, ["72%", "28%"], padding=3)
    axes.set_yticks(range(2), ["A long name of a component", "Short"])
    axes.set(xlabel="Loss", xlim=(0, 400), title="Title")


def plot_inverted(axes):
    axes.step([1, 20, 300], [10, 50, 20], where="post", color=RED)
    axes.axhline(33, color=BLUE)
    axes.set(ylim=(55, 5), ylabel="Depth")
    axes.set_xlim(left=0)
    axes.locator_params(axis="x", nbins=3)


def plot_areas(axes):
    axes.stackplot([100, 200, 400], [1, 2, 0.5], [2, 1, 4], labels=["First", "Second"], colors=[BLUE, RED])
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.legend(loc="upper left")


def plot_columns(axes):
    values = np.ma.masked_invalid([[1, 5], [np.inf, 3], [2, 2], [3, 1]])
    axes.plot([100, 200, 300, 400], values, "--", color=RED, label=["Both", "_"])
    axes.fill_between([100, 250, 400], [1, 2, 1], 3, color=BLUE, linewidth=0)
    axes.legend()


def plot_contours(axes):
    axes.contourf([10, 40], [5, 8], np.array([[0, 1], [0.0, 1]]), [0, 0.25, 1], colors=[RED, BLUE])
    axes.set(xticks=[10, 40], yticks=[5, 8])


@pytest.mark.parametrize("plot", [plot_logarithmic, plot_bars, plot_inverted, plot_areas, plot_columns, plot_contours])
def test_direct_chart_matches_matplotlib(plot):
    direct, actual = draw_directly(plot)
    with report.figure() as figure:
        plot(axes := figure.subplots())
        expected = report.chart(figure, "").svg
    assert (*direct.get_xlim(), *direct.get_ylim()) == pytest.approx((*axes.get_xlim(), *axes.get_ylim()))
    assert read_vertices(actual, RED) == pytest.approx(read_vertices(expected, RED), abs=4)
    actual_texts, expected_texts = read_texts(actual), read_texts(expected)
    assert actual_texts.keys() == expected_texts.keys()
    for text, position in expected_texts.items():
        assert actual_texts[text] == pytest.approx(position, abs=5), text


@pytest.mark.parametrize("text", ["A long name of a component", "MUR/LWAL+DNO/H:2", "1,250 to 95%"])
def test_text_width_bounds_that_of_the_font(text):
    width, _, _ = TextToPath().get_text_width_height_descent(text, FontProperties(size=9.5), False)
    assert width <= measure_text(text, 9.5)[0] <= 1.1 * width


@pytest.mark.parametrize(
    ("scale", "limits", "labels"),
    [
        ("linear", (0, 3e7), ["0", "5M", "10M", "15M", "20M", "25M", "30M"]),
        ("linear", (1e6, 1e6 + 4), ["1000000.0", "1000000.5"]),
        ("linear", (-2e-6, 2e-6), ["−2e-06", "0", "1.5e-06"]),
        ("log", (0.15, 0.6), ["0.2", "0.5"]),
        ("log", (0.22, 0.3), ["0.22", "0.3"]),
    ],
)
def test_ticks_are_labelled_with_their_full_values(scale, limits, labels):
    _, svg = draw_directly(lambda axes: axes.set(yscale=scale, ylim=limits, xticks=[]))
    assert set(labels) <= read_texts(svg).keys()


@pytest.mark.parametrize("name", ["Blues", "Greens", "Greys", "PuBuGn", "Purples", "RdPu", "YlOrRd", "viridis"])
def test_shades_are_those_of_the_colormap(name):
    expected = colormaps[name](0.35 + 0.65 * np.arange(1, 8) / 7)
    assert colors.to_rgba_array(report.shades(7, name)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("module", ["pbee_plugins.example", "third_party"])
def test_other_plots_are_drawn_by_matplotlib(module):
    received = []

    def plot(axes):
        received.append(isinstance(axes, Axes))
        axes.plot(["1", "2"], [3, 4], ".", color=RED, rasterized=True)
        axes.twinx().set(ylim=(700, 900))
        return "caption"

    plot.__module__ = module
    svg = report.chart_of(plot).svg
    assert received == ([True] if module == "third_party" else [False, True])
    assert {"700", "900"} <= read_texts(svg).keys()
    assert "<image" in svg


def test_figure_can_be_rendered_again_after_svg():
    with report.figure() as figure:
        plot_bars(figure.subplots())
    assert report.picture(figure) == report.picture(figure)
    assert report.picture(figure, "png").startswith(b"\x89PNG")
