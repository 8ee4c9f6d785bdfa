"""The default collapse fit, and modelling uncertainty in collapse."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.examples import get_example_directory

STUDY = {
    "im": "SA(1.0)",
    "building": {"stories": 5, "replacement_cost": 1},
    "hazard": {"type": "power-law", "k0": 2e-4, "k": 2.5},
}
TABLE = {"demands": {"type": "stripes", "file": get_example_directory("building") / "demands.csv"}}


@pytest.mark.parametrize(
    "collapse", [{"median": 1.4, "beta": 0.3}, {"type": "msa"}, {"type": "msa", "distribution": "loglogistic"}]
)
def test_added_dispersion_raises_the_collapse_rate_by_the_closed_form_factor(collapse):
    base, widened = (
        pbee.run(STUDY | TABLE | {"collapse": collapse | keys}) for keys in ({}, {"added_dispersion": 0.25})
    )
    assert widened.annual.collapse_rate / base.annual.collapse_rate == approx(np.exp((2.5 * 0.25) ** 2 / 2), rel=2e-3)
    assert widened.to_dict()["collapse"]["beta"] == approx(np.hypot(base.to_dict()["collapse"]["beta"], 0.25))


def build_rows(intensities, capacities):
    """One row for each intensity; the drift reaches 0.1 at the row's capacity."""
    drifts = 0.1 * intensities / capacities
    return pd.DataFrame(
        {"im": intensities, "collapsed": drifts > 0.1, "PID-1-1": np.where(drifts > 0.1, np.nan, drifts)}
    )


def build_collapse(rows, demand_type="stripes", **sections):
    study = STUDY | {"demands": {"type": demand_type, "file": rows}}
    return pbee.load_study(study, sections).model.collapse


def fit_counts_with_scipy(rows):
    def compute_deviance(parameters):
        scores = (np.log(rows["im"]) - parameters[0]) / parameters[1]
        return -stats.norm.logcdf(np.where(rows["collapsed"], scores, -scores)).sum()

    log_median, beta = optimize.minimize(compute_deviance, [0, 0.5], method="Nelder-Mead", tol=1e-8).x
    return np.exp(log_median), beta


CAPACITIES = 1.2 * np.exp(0.4 * np.random.default_rng(1).standard_normal(120))
STRIPES = build_rows(np.repeat([0.4, 0.8, 1.2, 1.6], 30), CAPACITIES)
CLOUD = build_rows(np.geomspace(0.2, 2.5, 120), CAPACITIES)


@pytest.mark.parametrize(("demand_type", "rows"), [("stripes", STRIPES), ("empirical", STRIPES), ("cloud", CLOUD)])
def test_collapsed_rows_are_fitted_by_default(demand_type, rows):
    collapse = build_collapse(rows, demand_type)
    assert (collapse.median, collapse.beta) == approx(fit_counts_with_scipy(rows), rel=1e-4)


def test_default_collapse_fit_is_reported():
    result = pbee.run(STUDY | {"demands": {"type": "stripes", "file": STRIPES}})
    assert result.to_dict()["collapse"]["default_estimator"] == "msa"
    assert find_diagnostics(result.warnings, "collapse-default-estimator")
    assert "fitted to the analyses" in result.report().html()


def test_a_drift_limit_alone_marks_rows_and_fits_them():
    collapse = build_collapse(STRIPES, collapse={"drift_limit": 0.08})
    expected = fit_counts_with_scipy(STRIPES.assign(collapsed=~(STRIPES["PID-1-1"] <= 0.08)))
    assert (collapse.median, collapse.beta) == approx(expected, rel=1e-4)


def test_an_ida_that_stops_at_collapse_is_fitted_by_its_capacities():
    levels = np.arange(1, 100) * 0.05
    rows = build_rows(np.tile(levels, 30), np.repeat(CAPACITIES[:30], len(levels)))
    rows["record"] = np.repeat(np.arange(30), len(levels))
    collapse = build_collapse(rows[rows.groupby("record")["collapsed"].cumsum() <= 1])
    log_capacities = np.log(CAPACITIES[:30])
    assert (collapse.median, collapse.beta) == approx((np.exp(log_capacities.mean()), log_capacities.std()), rel=0.03)


def test_records_that_stop_at_a_stripe_count_as_collapsed_at_the_higher_ones():
    rows = build_rows(np.tile([0.4, 0.8, 1.2, 1.6], 30), np.repeat(CAPACITIES[:30], 4))
    rows["record"] = np.repeat(np.arange(30), 4)
    stopped = rows[rows.groupby("record")["collapsed"].cumsum() <= 1]
    for collapse in (build_collapse(stopped), pbee.fit("msa", stopped, bootstrap=100)):
        assert (collapse.median, collapse.beta) == approx(fit_counts_with_scipy(rows), rel=1e-4)


def test_a_table_with_no_collapsed_row_has_no_collapse():
    assert build_collapse(STRIPES[~STRIPES["collapsed"]]) is None


@pytest.mark.parametrize(
    ("rows", "sections"),
    [(STRIPES[STRIPES["im"] == 1.2], {}), (STRIPES[~STRIPES["collapsed"]], {"collapse": {"added_dispersion": 0.2}})],
)
def test_collapses_that_cannot_be_fitted_are_rejected(rows, sections):
    with pytest.raises(pbee.InputError, match=r"collapse\.median and collapse\.beta.*collapse\.type"):
        build_collapse(rows, **sections)


@pytest.mark.parametrize(
    ("section", "expected_dispersion"),
    [
        (None, 0.35),
        ({"type": "msa"}, 0.35),
        ({"added_dispersion": 0.2}, 0.2),
        ({"type": "msa", "added_dispersion": 0}, 0),
    ],
)
def test_a_fitted_collapse_inherits_the_added_dispersion_unless_it_has_its_own(section, expected_dispersion):
    collapse = build_collapse(STRIPES, collapse=section, **{"demands.added_dispersion": 0.35})
    assert collapse.beta == approx(np.hypot(fit_counts_with_scipy(STRIPES)[1], expected_dispersion), rel=1e-4)


def test_a_fit_from_python_inherits_the_added_dispersion_once():
    settings = {"demands.added_dispersion": 0.35}
    study = STUDY | {"demands": {"type": "stripes", "file": STRIPES}}
    first = pbee.load_study(study | {"collapse": pbee.fit("msa", STRIPES)}, settings).model.collapse
    second = pbee.load_study(study | {"collapse": first}, settings).model.collapse
    assert first.beta == second.beta == approx(np.hypot(fit_counts_with_scipy(STRIPES)[1], 0.35), rel=1e-4)


def test_declared_beta_inherits_no_dispersion():
    assert (
        build_collapse(STRIPES, collapse={"median": 1, "beta": 0.4}, **{"demands.added_dispersion": 0.35}).beta == 0.4
    )
