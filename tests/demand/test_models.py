"""The demand models of a table, against direct statistics of its rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.demand import DemandContext, read_demands, residual_drift
from pbee.names import Edp

ROWS = pd.read_csv(Path(__file__).parents[1] / "studies" / "opensees_stripes.csv")
NON_COLLAPSED = ROWS[ROWS.collapsed == 0]
PAIR = [Edp("PID", 1, 1), Edp("PFA", 5, 1)]


def build_demands(kind, **keys):
    registry = pbee.Registry()
    context = DemandContext(im="SA(1.0)", stories=5, registry=registry)
    return registry.create(pbee.DemandModel, {"type": kind, **keys}).build(context)


def get_covariance(distribution):
    return distribution.correlation * np.outer(distribution.betas, distribution.betas)


def get_logs(level):
    return np.log(NON_COLLAPSED.loc[NON_COLLAPSED["SA(1.0)"] == level, ["PID-1-1", "PFA-5-1"]])


def test_stripes_interpolate_log_medians_and_covariance():
    between = build_demands("stripes", file=ROWS).at(np.sqrt(0.9 * 1.2)).only(PAIR)
    assert between.log_medians[0] == pytest.approx((get_logs(0.9).mean() + get_logs(1.2).mean()).to_numpy() / 2)
    assert get_covariance(between) == pytest.approx((get_logs(0.9).cov() + get_logs(1.2).cov()).to_numpy() / 2)


def test_outside_the_stripes_medians_are_proportional():
    below = build_demands("stripes", file=ROWS).at(0.025).only(PAIR)
    assert below.percentile(0.5) == pytest.approx(np.exp(get_logs(0.1).mean().to_numpy()) / 4)
    assert get_covariance(below) == pytest.approx(get_logs(0.1).cov().to_numpy())


def test_a_singular_covariance_has_a_root():
    top = build_demands("stripes", file=ROWS).at(2.0)
    assert np.linalg.matrix_rank(top.correlation, tol=1e-9) < len(top.edps)
    assert top.root() @ top.root().T == pytest.approx(get_covariance(top), abs=1e-9)


def test_added_dispersion_keeps_correlations():
    plain = build_demands("stripes", file=ROWS).at(0.4).only(PAIR)
    assert plain.widened(0.3).betas ** 2 == pytest.approx(get_logs(0.4).var().to_numpy() + 0.09)
    assert plain.widened(0.3).correlation == pytest.approx(get_logs(0.4).corr().to_numpy())


def test_cloud_matches_linear_regression():
    line = stats.linregress(np.log(NON_COLLAPSED["SA(1.0)"]), np.log(NON_COLLAPSED["PID-1-1"]))
    residuals = np.log(NON_COLLAPSED["PID-1-1"]) - line.intercept - line.slope * np.log(NON_COLLAPSED["SA(1.0)"])
    actual = build_demands("cloud", file=ROWS, elastic_below=0).at(0.7).only(PAIR)
    assert actual.log_medians[0, 0] == pytest.approx(line.intercept + line.slope * np.log(0.7))
    assert actual.betas[0] == pytest.approx(residuals.std(ddof=2))


def test_empirical_reproduces_the_rows_and_interpolates_their_median():
    demands = build_demands("empirical", file=ROWS)
    assert np.sort(demands.at(0.6).only(PAIR).log_medians, axis=0) == pytest.approx(np.sort(get_logs(0.6), axis=0))
    between = demands.at(0.5).only(PAIR)
    assert between.weights @ between.log_medians == pytest.approx(
        build_demands("stripes", file=ROWS).at(0.5).only(PAIR).log_medians[0]
    )


@pytest.mark.parametrize("kind", ["stripes", "empirical", "cloud"])
@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_demolition_probability_matches_the_rows(kind, method):
    levels = [0.2, 0.4, 0.6, 1.2]
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 5, "replacement_cost": 1},
        "demands": {"type": kind, "file": ROWS},
        "demolition": {"median": 0.01, "beta": 0.3},
        "analysis": {"method": method, "intensities": levels, "realizations": 100_000},
    }
    largest = NON_COLLAPSED.filter(like="RID").max(axis=1)
    expected = (
        pd.Series(stats.lognorm.cdf(largest, 0.3, scale=0.01)).groupby(NON_COLLAPSED["SA(1.0)"].to_numpy()).mean()
    )
    given_no_collapse = [loss.p_demolition / (1 - loss.p_collapse) for loss in pbee.run(study).intensities]
    assert given_no_collapse == pytest.approx(expected[levels].tolist(), abs=0.005)


def test_residual_from_peak_drift():
    assert residual_drift(np.array([0.005, 0.02, 0.05]), 0.01) == pytest.approx([0, 0.003, 0.02])


def test_stripes_with_too_few_rows_are_skipped_with_a_warning():
    rows = ROWS[(ROWS["SA(1.0)"] < 2) | (ROWS.collapsed == 1)]
    demands = build_demands("stripes", file=rows)
    assert demands.span == (0.1, 1.6)
    assert "SA(1.0) = 2 g" in find_diagnostics(demands.warnings, "stripe-unused")[0]


def test_stripes_rejects_scattered_intensities():
    with pytest.raises(InputError, match="cloud"):
        build_demands("stripes", file=ROWS.assign(**{"SA(1.0)": np.geomspace(0.1, 2, len(ROWS))}))


def test_a_demand_with_zeros_keeps_its_empirical_distribution():
    demands = build_demands("stripes", file=pd.DataFrame({"im": 1.0, "UPLIFT-1-1": [0, 0, 2.0, 4.0]}))
    assert [demands.at(1.0).percentile(probability)[0] for probability in (0.4, 0.6, 0.9)] == pytest.approx([0, 2, 4])
    assert "UPLIFT-1-1" in find_diagnostics(demands.warnings, "demand-zeros")[0]


def test_drift_limit_marks_rows():
    marked = read_demands(ROWS, "SA(1.0)", drift_limit=0.03).collapsed
    assert marked.tolist() == ((ROWS.collapsed == 1) | (ROWS.filter(like="PID").max(axis=1) > 0.03)).tolist()


def test_a_drift_limit_needs_drifts():
    with pytest.raises(InputError, match="needs story drifts"):
        read_demands(pd.DataFrame({"im": 0.4, "PFA-1-1": [0.8, 1.1, 1.4]}), "PGA", drift_limit=0.1)


@pytest.mark.parametrize(
    ("columns", "pattern"),
    [
        ({"PGA": [1.0], "PID-1-1": [0.01]}, r"SA\(1.0\).*it has PGA"),
        ({"im": [1.0, 1.0], "PID-1-1": [0.01, None]}, "not marked as collapsed"),
        ({"im": [1.0], "PID-1-1": [-0.01]}, "-0.01"),
        ({"im": [0.0], "PID-1-1": [0.01]}, "above 0"),
        ({"im": [1.0], "PID-1-1": [1.2]}, r"PID-1-1 \[%\]"),
        ({"im": [1.0], "PFA-1-1": [250.0]}, "cm/s2"),
        ({"im": [1.0], "PFA-1-1 [m/s]": [1.0]}, "velocity"),
        ({"im": [1.0], "PID-1-1": [0.01], "1-IDR-1-1": [0.02]}, "both PID-1-1"),
    ],
)
def test_invalid_tables_are_rejected(columns, pattern):
    with pytest.raises(InputError, match=pattern):
        read_demands(pd.DataFrame(columns), "SA(1.0)")


def test_percentages_are_not_mistaken_for_collapses():
    with pytest.raises(InputError, match="percentages"):
        read_demands(pd.DataFrame({"im": 0.4, "PID-1-1": [0.8, 1.1, 1.4]}), "PGA", drift_limit=0.1)


def test_an_infeasible_correlation_is_rejected():
    edps = {f"PID-{story}-1": {"a": 0.01, "beta": 0.3} for story in (1, 2, 3)}
    with pytest.raises(InputError, match=r"at least -0\.5"):
        build_demands("power-law", edps=edps, correlation=-0.8)
