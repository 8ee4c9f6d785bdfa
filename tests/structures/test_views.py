"""The summary and the plots of a set of analyses, and of a structure."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import pbee


@pytest.fixture
def result(study):
    return pbee.analyze(study, {"records.stripes": [0.2, 3]})


def test_the_lead_gives_the_median_drift_and_the_collapses(result):
    frame, lead = result.to_frame(), result.presenter().overview(result).lead
    drift = frame.query("im == 0.2").filter(like="PID").max(axis=1).median()
    assert f"The median peak story drift is {100 * drift:.2g}% at SA(0.6) = 0.2 g" in lead
    assert f"collapses under {frame['collapsed'].sum()} of 8 records at 3 g" in lead
    assert max(len(repr(item)) for item in (result, result.model, result.runs[0], result.pushover)) < 400


def test_plot_returns_axes(result):
    axes = Figure().subplots()
    assert result.plot(ax=axes) is axes
    assert axes.get_xlabel() == "Peak story drift [%]"
    assert result.plot("pushover", ax=Figure().subplots()).get_xlabel() == "Roof drift [%]"
    assert b"Peak story drift" in result.presenter().plot_files(result)["response.svg"]
    with pytest.raises(pbee.InputError, match="pushover"):
        result.plot("pushovr")


@pytest.mark.parametrize("method", ["cloud", "ida"])
def test_the_summary_and_the_plot_cover_each_method(study, method):
    result = pbee.analyze(study, {"records.method": method})
    assert "peak story drift" in result.summary()
    assert result.plot(ax=Figure().subplots()).get_xscale() == ("log" if method == "cloud" else "linear")


def test_a_record_modes_and_curves_have_plots(records, design, build):
    stick = build(3, **design)
    curve = build(1, type="capacity-curve", sd=[0.01, 0.1], sa=[0.2, 0.3]).curve
    highest = [(records[0], records[0].acceleration.max()), (stick.modes, 3), (curve, 0.3)]
    highest.append((stick.pushover(), 100 * stick.pushover().base_shear.max()))
    for subject, top in highest:
        assert np.max(subject.plot(ax=Figure().subplots()).lines[0].get_ydata()) == pytest.approx(top)
        assert subject.plot_names[0] in subject._repr_html_()
