"""The text, HTML and plots of hazard curves."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

from pbee.hazard import hazard_curve, read_hazard
from pbee.testing import check_plugin

POWER_LAW = hazard_curve({"type": "power-law", "k0": 1 / 475, "k": 2}, "PGA")
TOWNS = read_hazard(pd.DataFrame({"PGA": [0.1, 0.4, 1], "rate <b>": [0.02, 0.002, 0], "rate B": [0.1, 0.01, 1e-3]}))


def test_repr_gives_the_design_intensities():
    assert "once in 475 years: 1 g; once in 2,475 years: 2.28 g" in repr(POWER_LAW)
    assert "2.28 g" in POWER_LAW._repr_html_()


def test_a_power_law_is_drawn_from_frequent_to_rare_shaking():
    axes = POWER_LAW.plot(ax=Figure().subplots())
    levels, rates = axes.lines[0].get_data()
    assert rates == approx(levels**-2 / 475)
    assert (rates[0], rates[-1], axes.get_xlabel()) == (approx(0.1), approx(1e-5), "PGA [g]")


def test_a_site_name_is_escaped_in_html():
    assert "rate &lt;b&gt;" in TOWNS.curve(1)._repr_html_()


@pytest.mark.parametrize("hazard", [TOWNS, TOWNS.curve(1)])
def test_the_presenter_passes_its_contract_check(hazard):
    check_plugin("presenter", "hazard-curve", sample=hazard)
