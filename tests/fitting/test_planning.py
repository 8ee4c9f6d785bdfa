"""Baker's Monte Carlo study."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pbee.errors import InputError
from pbee.fitting import fit, plan
from pbee.fitting.rates import compute_lognormal_rates
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve

IDA = {"step": 0.1, "records": 20}


@pytest.mark.parametrize(
    ("strategy", "options", "analyses", "covs"),
    [
        ("ida", IDA, 227, {"median": 0.09, "beta": 0.16, "collapse_rate": 0.22}),
        ("truncated-ida", IDA, 184, {"median": 0.10, "beta": 0.26}),
        ("msa", {"levels": [0.4, 0.8, 1.2], "records": 45}, 135, {"median": 0.06, "beta": 0.20, "collapse_rate": 0.15}),
        ("msa", {"levels": [0.4, 0.8, 1.2], "records": 30}, 90, {"median": 0.08, "beta": 0.26, "collapse_rate": 0.20}),
        ("msa", {"levels": [0.5, 1.2], "records": 45}, 90, {"median": 0.07}),
    ],
)
def test_table_3(strategy, options, analyses, covs):
    result = plan(strategy, hazard_slope=2, **options)
    assert result.analyses == approx(analyses, abs=1)
    assert {name: getattr(result, name).cov for name in covs} == approx(covs, rel=0.1, abs=0.011)


def test_truncated_ida_estimates_the_rate_better_than_table_3_says():
    """The paper prints 0.39."""
    assert plan("truncated-ida", hazard_slope=2, **IDA).collapse_rate.cov == approx(0.22, abs=0.02)


def test_unfitted_fraction_is_binomial():
    result = plan("msa", levels=[0.5, 1.2], records=45)
    assert result.unidentifiable_share == approx(stats.lognorm.sf(0.5, 0.4) ** 45, abs=0.01)
    assert result.warnings[0].code == "trials-unfitted"


def test_a_plan_does_not_depend_on_the_unit():
    first = plan("msa", levels=[0.4, 0.8, 1.2], records=[60, 40, 20], hazard_slope=3, trials=500)
    second = plan("msa", levels=[4, 8, 12], records=[60, 40, 20], median=10, hazard_slope=3, trials=500)
    assert (first.analyses, first.collapse_rate.cov) == (120, approx(second.collapse_rate.cov))


def test_method_b_is_biased_where_likelihood_is_not():
    options = {"levels": [0.3, 0.5, 0.8, 1.2], "records": 40, "trials": 100}
    assert abs(plan("msa", **options).beta.bias) < 0.05 < 0.2 < plan("msa", estimator="atc58-b", **options).beta.bias


@pytest.mark.parametrize("extended", [True, False])
def test_closed_form_rates_match_quadrature(extended):
    hazard = HazardCurve([0.05, 0.3, 0.6, 1, 3], [0.05, 4e-3, 4e-3, 3e-4, 1e-30], None, "", extended, extended)
    medians, betas = np.array([0.06, 0.8, 0.8, 5]), np.array([0.5, 0.02, 1.2, 0.3])
    expected = [hazard.integrate(Fragility(median=m, beta=b).probability) for m, b in zip(medians, betas, strict=True)]
    assert compute_lognormal_rates(hazard, np.log(medians), betas) == approx(expected, rel=1e-6)


def test_search_does_as_well_as_table_1():
    best = plan("search", budget=120, hazard_slope=2, trials=400).best
    for name, (low, high) in {"median": (0.7, 1.3), "beta": (0.7, 2.0), "collapse_rate": (0.4, 0.9)}.items():
        search_cov, published_cov = (
            getattr(plan("msa", levels=levels, records=40, hazard_slope=2, trials=3000), name).cov
            for levels in (best[name].levels, np.linspace(low, high, 3))
        )
        assert search_cov < 1.08 * published_cov


def test_next_stripe_moves_towards_the_median():
    def suggest_level(failures):
        return plan("next", data=pd.DataFrame({"im": [1.0], "n": [40], "failures": [failures]})).level

    assert suggest_level(40) < 0.7 < 1.4 < suggest_level(0)


def test_next_stripe_agrees_with_the_fit_once_data_are_many():
    data = pd.DataFrame({"im": [0.4, 0.8, 1.2], "n": 400, "failures": [4, 115, 270]})
    suggestion, fitted = plan("next", data=data, records=40), fit("msa", data)
    assert (suggestion.median, suggestion.beta) == approx((fitted.median, fitted.beta), rel=0.01)
    assert suggestion.dispersion_now == approx(np.ptp(np.log(fitted.intervals["median"])) / 3.92, rel=0.03)
    assert plan("next", data=data, records=40, hazard_slope=3).level < suggestion.level


@pytest.mark.parametrize(
    ("strategy", "options", "expected"),
    [
        ("msa", {"levels": [1, 1], "records": 9}, "different intensities"),
        ("msa", {"levels": [1, 2], "records": [9, 9, 9]}, "one for each"),
        ("msa", {"levels": [0.01, 0.02], "records": 9}, "could not be fitted"),
        ("ida", {"step": 0.1, "records": 10**5, "trials": 10**7}, "trials"),
        ("search", {"budget": 6, "trials": 100}, "raise the budget"),
        ("stripes", {}, "Known: msa"),
    ],
)
def test_invalid_plans_are_rejected(strategy, options, expected):
    with pytest.raises(InputError, match=expected):
        plan(strategy, **options)
