"""The summaries, notebook views and plots of fits and plans."""

import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pytest import approx

from pbee.fitting import fit, plan
from pbee.fragility import Fragility

STRIPES = pd.DataFrame({"SA(1.0)": [0.4, 0.6, 0.8, 1.2], "n": 45, "failures": [2, 7, 13, 31]})


@pytest.fixture(scope="module")
def result():
    return fit("msa", STRIPES, hazard_slope=3, hazard_k0=2e-4)


def test_fit_views_start_with_the_median(result):
    assert repr(result).startswith("<FitResult lognormal: median 0.983 g, beta 0.487; annual rate: 0.000611")
    for view in (result.summary(), result._repr_html_()):
        assert "50% when SA(1.0) reaches 0.983 g" in view
    state = result.states[0]
    assert max(len(repr(item)) for item in (state, state.fit, state.fit.evidence, state.spread.curves)) < 120


def test_plot_without_arguments_returns_axes(result):
    axes = result.plot()
    pyplot.close(axes.figure)
    assert isinstance(axes, Axes)


def test_every_curve_is_drawn_on_the_axes_given(result):
    for subject in (result, result.states[0], result.fits[0], Fragility(median=result.median, beta=result.beta)):
        axes = Figure().subplots()
        assert subject.plot("fragility", ax=axes) is axes
        x, y = axes.lines[0].get_data()
        assert y == approx(result.probability(x))


@pytest.mark.parametrize(
    ("strategy", "options", "label"),
    [
        ("ida", {"step": 0.1, "records": 20, "trials": 100}, "Estimated median"),
        ("search", {"budget": 90, "trials": 100}, "Intensity"),
        ("next", {"data": STRIPES, "records": 5}, "Intensity of the next stripe"),
    ],
)
def test_plan_has_repr_html_and_plot(strategy, options, label):
    result = plan(strategy, **options)
    assert len(repr(result)) < 150
    assert result.summary()[:30] in result._repr_html_()
    assert result.plot(ax=Figure().subplots()).get_xlabel() == label


def test_warnings_are_sorted_by_weight():
    result = fit("msa", pd.DataFrame({"PGA [m/s2]": [2, 3, 4], "n": 50, "failures": [1, 5, 12]}))
    assert [warning.code for warning in result.warnings] == ["median-extrapolated", "unit-converted"]
