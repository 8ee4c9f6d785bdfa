"""Extension of hazard curves, against closed forms and scipy's quadrature."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import pbee
from pbee import InputError
from pbee.fitting.rates import compute_lognormal_rates
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve, HazardSites, hazard_curve, read_hazard
from pbee.vulnerability import ContinuousFragility, VulnerabilityFunction, site_risk

K0, K = 2e-4, 2.5
LEVELS = np.array([0.2, 0.3, 0.5])
MIN_IM = (K0 / 0.1) ** (1 / K)
TABLE = pd.DataFrame({"PGA [g]": LEVELS, "annual rate": K0 * LEVELS**-K})


def integrate_power_law(function, low=MIN_IM, high=1e4, breaks=None):
    def compute_density(log_im):
        return function(math.exp(log_im)) * K * K0 * math.exp(-K * log_im)

    return integrate.quad(compute_density, math.log(low), math.log(high), points=breaks, limit=200)[0]


def test_both_ends_follow_their_slopes():
    curve = read_hazard(TABLE).curve()
    assert (curve.min_im, curve.max_im) == approx((MIN_IM, math.inf))
    assert curve.rate([0.001, 0.1, 4]) == approx([0.1, K0 * 0.1**-K, K0 * 4**-K])
    assert curve.intensity(1e-6) == approx(200 ** (1 / K))
    assert curve.intensity(0.2) is None


@pytest.mark.parametrize(
    ("rates", "expected_range"),
    [
        ([0.2, 0.01, 0.001], (0.2, math.inf)),
        ([0.01, 0.0099, 0.001], (0.2, math.inf)),
        ([0.2, 0.001, 0.00099], (0.2, 0.5)),
        ([0.2, 0.001, 0], (0.2, 0.3)),
    ],
    ids=["frequent start", "flat start", "flat end", "declared zero"],
)
def test_ends_that_are_not_extended(rates, expected_range):
    curve = read_hazard(TABLE.assign(**{"annual rate": rates})).curve()
    assert (curve.min_im, curve.max_im) == expected_range


def test_extend_false_lumps_the_tail():
    curve = hazard_curve({"file": TABLE, "extend": False}, "PGA")
    assert curve.integrate(lambda im: im) == approx(integrate_power_law(float, 0.2, 0.5) + 0.5 * K0 * 0.5**-K)


@pytest.mark.parametrize("median", [0.1, 1.5])
def test_every_route_gives_the_same_rate(median):
    fragility = Fragility(median=median, beta=0.4)
    expected = integrate_power_law(stats.lognorm(0.4, scale=median).cdf)
    curve = read_hazard(TABLE).curve()
    study = {
        "im": "PGA",
        "building": {"stories": 1, "replacement_cost": 1000},
        "hazard": {"file": TABLE},
        "collapse": {"median": median, "beta": 0.4},
    }
    annual = pbee.run(study).annual
    function = ContinuousFragility("f", "PGA", ["collapse"], [fragility])
    (row,) = site_risk(function, TABLE).to_dict()["rows"]
    assert annual.collapse_rate == approx(expected, rel=1e-6)
    assert row["rates"]["collapse"] == approx(expected, rel=1e-5)
    assert site_risk(function, curve).annual[0].item() == approx(expected, rel=1e-5)
    assert compute_lognormal_rates(curve, np.log([median]), np.array([0.4])) == approx([expected], rel=1e-6)

    below = integrate_power_law(fragility.probability, high=0.2) / expected
    above = integrate_power_law(fragility.probability, low=0.5) / expected
    fractions = annual.collapse_shares
    assert (fractions["extension_below"], fractions["extension_above"]) == approx((below, above), abs=1e-4)
    assert row["extension_share"] == approx(below + above, abs=1e-4)
    assert any("extension" in warning for warning in annual.warnings)


def test_many_sites_agree_with_single_curves():
    generator = np.random.default_rng(1)
    levels = np.array([0.05, 0.1, 0.25, 0.4, 0.8])
    slopes = generator.uniform(0.2, 6, (60, 4))
    log_drops = np.column_stack([np.zeros(60), np.cumsum(slopes * np.diff(np.log(levels)), axis=1)])
    rates = 10 ** generator.uniform(-4, 0, (60, 1)) * np.exp(-log_drops)
    rates[::5, -1], rates[::7, 0] = 0, np.inf
    sites = HazardSites(levels, rates, "PGA")
    function = VulnerabilityFunction("f", "PGA", [0.012, 0.03, 0.5, 3], [0.01, 0.02, 0.3, 1])
    expected = [sites.curve(row + 1).integrate(function.at, function.levels) for row in range(60)]
    assert site_risk(function, sites).annual[0].ravel() == approx(expected, rel=1e-3)


def test_return_periods_beyond_the_table():
    function = VulnerabilityFunction("f", "PGA", [0.01, 4], [0.0025, 1])
    ratios = site_risk(function, TABLE, return_periods=[20, 10_000]).period_ratios[0]
    assert ratios[0] == approx([(K0 * years) ** (1 / K) / 4 for years in (20, 10_000)], rel=2e-3)
    assert np.isnan(site_risk(function, TABLE, return_periods=[20, 10_000], extend=False).period_ratios[0]).all()


def test_scaled_rates_scale_every_annual_value():
    curve = HazardCurve(LEVELS, K0 * LEVELS**-K)
    assert curve.scale_rates(2).integrate(np.sqrt) == approx(2 * curve.integrate(np.sqrt))


def test_fit_takes_no_extend(command):
    TABLE.to_csv("hazard.csv", index=False)
    Path("data.csv").write_text("im\n1.0\n1.2\n1.5\n1.9\n2.3\n")
    extended = command.json("fit", "ida", "data.csv", "--hazard", "hazard.csv")
    truncated = command.json("fit", "ida", "data.csv", "--hazard", "hazard.csv", "--no-extend")
    cdf = stats.lognorm(extended["beta"], scale=extended["median"]).cdf
    assert extended["collapse_rate"] == approx(integrate_power_law(cdf), rel=1e-4)
    assert truncated["collapse_rate"] == approx(integrate_power_law(cdf, 0.2, 0.5) + cdf(0.5) * K0 * 0.5**-K, rel=1e-4)


@pytest.mark.parametrize("header", ["PGA,exceedance\n", "PGA,annual exceedance\n", ""])
def test_an_undeclared_quantity_is_rejected_until_declared(tmp_path, header):
    file = tmp_path / "hazard.csv"
    file.write_text(f"{header}0.1,0.4\n0.3,0.05\n0.9,0.002\n")
    with pytest.raises(InputError, match="quantity"):
        hazard_curve({"file": file}, "PGA")
    assert hazard_curve({"file": file, "quantity": "rate"}, "PGA").rates[0] == 0.4
    curve = hazard_curve({"file": file, "quantity": "probability", "years": 1}, "PGA")
    assert curve.rates[0] == approx(-math.log(0.6))


def test_declared_return_periods():
    table = pd.DataFrame({"PGA": [0.1, 0.3], "T": [50, 475]})
    assert read_hazard(table, quantity="return-period").rates[0] == approx([1 / 50, 1 / 475])


def test_an_implausible_unit_is_rejected_until_declared():
    table = pd.DataFrame({"PGA": [1.0, 3.0, 6.0], "return period": [50, 475, 2475]})
    with pytest.raises(InputError, match="Set unit"):
        hazard_curve({"file": table}, "PGA")
    assert hazard_curve({"file": table, "unit": "m/s2"}, "PGA").levels[1] == approx(3 / 9.80665)
    assert hazard_curve({"file": table, "unit": "g"}, "PGA").levels[1] == 3


@pytest.mark.parametrize("keys", [{"quantity": "probability"}, {"unit": "m/s2"}, {"unit": "cm"}])
def test_a_key_that_contradicts_the_file_is_rejected(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        hazard_curve({"file": TABLE, **keys}, "PGA")
