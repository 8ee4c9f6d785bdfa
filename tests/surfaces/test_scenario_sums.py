"""Annual and weighted results, against integrals and closed forms."""

from types import MappingProxyType

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx
from scipy.integrate import dblquad
from scipy.special import ndtr

import pbee
from pbee.cautions import find_diagnostics
from pbee.structure import Response
from pbee.vulnerability import site_risk
from pbee_plugins.surfaces.gutenberg_richter import GutenbergRichter

SOURCE = {"type": "gutenberg-richter", "a": 4, "min_magnitude": 5, "max_magnitude": 7, "radius": 38, "depth": 10}
LIBRARY = """
format = 1
[components.wall]
name = "Wall"
group = "nonstructural-drift"
source = "a test"
demand = "PID"
demand_unit = "ratio"
damage_states = [{ median = 0.004, beta = 0.4, cost_ratio = 1.0 }]
"""


def integrate_over_source(function):
    def density(epicentral, magnitude):
        return (
            np.log(10) * 10 ** (4 - magnitude) * 2 * epicentral / 38**2 * function(magnitude, np.hypot(epicentral, 10))
        )

    return dblquad(density, 5, 7, 0, 38, epsrel=1e-4)[0]


@pytest.fixture
def building(tmp_path):
    (tmp_path / "mine.toml").write_text(LIBRARY)
    return {
        "libraries": [tmp_path / "mine.toml"],
        "building": {"stories": 1, "replacement_cost": 1000},
        "components": [{"id": "mine:wall", "stories": 1, "value": 100}],
    }


def test_gutenberg_richter_bins_preserve_rates_and_mean_distance():
    keys = {key: value for key, value in SOURCE.items() if key != "type"}
    actual = GutenbergRichter(**keys).earthquakes()
    assert actual.rates.sum() == pytest.approx(0.1 - 0.001)
    assert actual.rates[actual.magnitudes > 6].sum() == pytest.approx(0.01 - 0.001)
    assert actual.rates @ actual.distances == pytest.approx(integrate_over_source(lambda m, r: r), rel=1e-4)
    source = GutenbergRichter(rate=0.3, min_magnitude=5, max_magnitude=6, distance=(10, 20), weights=(0.25, 0.75))
    assert source.earthquakes().rates[::2].sum() == pytest.approx(0.075)


def test_annual_rates_match_the_integral_even_on_a_coarse_grid(run_study, pulse):
    result = run_study({"hazard": SOURCE, "surface.thresholds": [0.001, 0.003], "structure.collapses_at": 1.0})
    for level, actual in zip((0.1, 0.3), result.annual.exceedances, strict=True):
        exact = integrate_over_source(lambda m, r, level=level: pulse.probability(m, r, level))
        assert actual.value == pytest.approx(exact, rel=0.03)
        assert actual.by_cell.sum() == pytest.approx(actual.value)
    assert result.annual.collapse.value == pytest.approx(
        integrate_over_source(lambda m, r: pulse.probability(m, r, 1)), rel=0.15
    )


def test_rates_on_the_grid_are_a_plain_sum_with_a_binomial_error(run_study):
    table = pd.DataFrame({"Mw": [6, 7, 7], "Distance (m)": [10_000, 40_000, 40_000], "return period": [50, 200, 200]})
    result = run_study({"hazard.file": table, "surface.magnitudes": [7, 5, 6], "surface.samples": 160})
    p, (actual,) = result.surfaces[0].probability[[2, 0], [0, 2]], result.annual.exceedances
    assert actual.value == pytest.approx(p @ [0.02, 0.01])
    assert actual.error == pytest.approx(np.sqrt(p * (1 - p) / 160 @ [0.02**2, 0.01**2]))


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_loss_matches_the_closed_form(run_study, pulse, building, method):
    def cost(m, r):
        return 100 * ndtr(np.log(pulse.median(m, r) / 0.4) / np.hypot(0.5, 0.4))

    source = SOURCE | {"magnitude_step": 0.25}
    result = run_study(building | {"hazard": source, "analysis": {"method": method, "realizations": 2000}})
    expected = [cost(cell.magnitude, cell.distance) for cell in result.responses.cells]
    assert [loss["cost"].mean for loss in result.losses] == pytest.approx(expected, abs=2)
    assert result.to_dict()["annual"]["cost"]["mean"] == pytest.approx(integrate_over_source(cost), rel=0.04)


def test_certain_collapse_costs_the_replacement_value(run_study, building):
    rates = pd.DataFrame({"magnitude": [7], "distance": [10], "rate": [0.01]})
    result = run_study(building | {"hazard.file": rates, "structure.collapses_at": 0.1, "surface.samples": 32})
    cost = result.annual.loss["cost"]
    assert (cost.mean, cost.collapse, result.annual.collapse.value) == pytest.approx((10, 10, 0.01))
    assert (cost.return_period_loss[50], cost.return_period_loss[475]) == (0, 1000)
    assert result.plot("exceedance", ax=Figure().subplots()).has_data()


def test_scenario_weights_give_no_annual_result(run_study, building):
    weights = pd.DataFrame({"magnitude": [6, 7], "distance": [10, 20], "weight [%]": [25, 75]})
    result = run_study(building | {"disaggregation.file": weights, "surface.samples": 64})
    actual = result.to_dict()
    assert "annual" not in actual
    expected = result.surfaces[0].probability[[1, 2], [0, 1]] @ [0.25, 0.75]
    assert actual["weighted"]["exceedance"][0]["probability"] == pytest.approx(expected)
    costs = [actual["losses"][i][j]["cost"]["mean"] for i, j in ((1, 0), (2, 1))]
    assert actual["weighted"]["cost"]["mean"] == pytest.approx(np.dot(costs, [0.25, 0.75]), rel=0.04)
    assert find_diagnostics(result.warnings, "weighted-not-annual")


def test_earthquakes_outside_the_grid_raise_or_warn(run_study):
    settings = {"hazard": [SOURCE, SOURCE | {"min_magnitude": 4}], "surface.samples": 16}
    with pytest.raises(pbee.InputError, match=r"hazard\[2\]: 90% of its earthquakes lie outside the grid"):
        run_study(settings)
    result = run_study(settings | {"hazard.2.outside": "skip"})
    assert result.annual.scenarios.weights.sum() == pytest.approx(2 * 0.099)
    assert [warning.location for warning in find_diagnostics(result.warnings, "outside-grid")] == ["hazard[2]"]


def test_a_small_motion_dispersion_warns(run_study):
    result = run_study({"hazard": SOURCE, "ground_motion.beta": 0.3, "surface.samples": 64})
    assert find_diagnostics(result.warnings, "dispersion-too-small")


def test_a_hazard_model_of_the_wrong_kind_is_rejected(run_study):
    with pytest.raises(pbee.InputError, match="gives a hazard curve"):
        run_study({"hazard": {"type": "power-law", "k0": 1e-4, "k": 3}})
    with pytest.raises(pbee.InputError, match="no hazard curve in PGA"):
        pbee.load_study({"im": "PGA", "building": {"stories": 1, "replacement_cost": 1}, "hazard": SOURCE})


def test_thresholds_are_ratios_whatever_the_structures_unit(run_study):
    in_percent = run_study({"structure.unit": "%", "surface.thresholds": [0.00003], "surface.samples": 32})
    assert in_percent.surfaces[0].probability == pytest.approx(
        run_study({"surface.samples": 32}).surfaces[0].probability
    )
    assert in_percent.to_dict()["unit"] == "ratio"


def test_integration_warns_of_approximate_percentiles(run_study, building):
    result = run_study(building | {"analysis.method": "integration", "surface.samples": 16})
    assert find_diagnostics(result.warnings, "percentiles-approximate")


def test_a_certain_exceedance_has_no_error_from_rounding(run_study):
    assert (
        run_study({"hazard": SOURCE, "surface.thresholds": [1e-9], "surface.samples": 64}).annual.exceedances[0].error
        == 0
    )


def test_unsupported_structures_directions_and_uses_are_rejected(run_study, building):
    with pytest.raises(pbee.InputError, match="gives no periods"):
        run_study({"structure.periods": []})
    with pytest.raises(pbee.InputError, match="of direction 1 only"):
        run_study(building | {"components": [building["components"][0] | {"directions": [1, 2]}]})
    with pytest.raises(pbee.InputError, match=r"surface study itself a \[hazard\]"):
        site_risk(run_study({"surface.samples": 16}), pd.DataFrame({"PGA": [0.1, 1], "annual rate": [0.01, 0.001]}))


def test_residual_drift_between_cells_follows_the_peak_drift(run_study, pulse, registry):
    """Mixing the residual drifts of the cells at 10 and 40 km would give 0.25."""

    class ResidualDrift:
        periods, demands, units = (1.0,), ("PID-1-1", "RID-1-1"), MappingProxyType({})

        def respond(self, acceleration, dt):
            return Response(np.array([acceleration.max(), max(acceleration.max() - 0.2, 0)]) / 100)

    class Hooks:
        @pbee.hookimpl
        def pbee_structures(self):
            yield pbee.Structure(
                "leaning", "", attrs.make_class("Keys", [], class_body={"build": lambda *_: ResidualDrift()})
            )

    registry.register(Hooks())
    grid = {
        "surface.magnitudes": [6],
        "surface.distances": [10, 40],
        "surface.demand": "RID",
        "surface.thresholds": [0.001],
    }
    rates = pd.DataFrame({"magnitude": [6], "distance": [20], "rate": [1]})
    result = run_study(grid | {"structure.type": "leaning", "hazard.file": rates})
    assert result.annual.exceedances[0].value == pytest.approx(pulse.probability(6, 20, 0.3), abs=0.01)


TWO_STATE_LIBRARY = """
format = 1
[components.wall]
demand = "PID"
damage_states = [
  { median = 0.002, beta = 0.4, cost = { amount = 50.0, beta = 0.4 } },
  { median = 0.006, beta = 0.4, cost = { amount = 400.0, beta = 0.4 } },
]
"""


def test_return_period_losses_by_integration_match_simulation(run_study, tmp_path):
    (tmp_path / "mine.toml").write_text(TWO_STATE_LIBRARY)
    source = {"type": "gutenberg-richter", "a": 4, "min_magnitude": 5, "max_magnitude": 7, "radius": 38, "depth": 10}
    study = {
        "libraries": [tmp_path / "mine.toml"],
        "building": {"stories": 1, "replacement_cost": 1000},
        "components": [{"id": "mine:wall", "stories": 1, "quantity": 1}],
        "hazard": source | {"magnitude_step": 0.5},
        "surface.samples": 64,
    }
    integrated, sampled = (
        run_study(study | {"analysis": analysis}).annual.loss["cost"].return_period_loss
        for analysis in ({"method": "integration"}, {"realizations": 15_000})
    )
    assert integrated == pytest.approx(sampled, rel=0.05)


REPAIR_TIME_LIBRARY = """
format = 1
[components.wall]
name = "Wall"
group = "nonstructural-drift"
source = "a test"
demand = "PID"
demand_unit = "ratio"
damage_states = [{ median = 1e-6, beta = 0.1, cost = 10, time = 7 }]
"""
EARTHQUAKES = {"magnitude": [6, 7], "distance": [20, 20]}
GRID = {"surface.magnitudes": [6, 7], "surface.distances": [10, 20], "surface.samples": 320}
BUILDING = {"building": {"stories": 1, "replacement_cost": 1000}}


@pytest.mark.parametrize("collapse_pga", [0.3, 1e-3])
@pytest.mark.usefixtures("without_charts")
def test_repair_time_is_conditional_except_in_annual_sums(run_study, pulse, tmp_path, collapse_pga):
    (tmp_path / "mine.toml").write_text(REPAIR_TIME_LIBRARY)
    settings = {
        "libraries": [tmp_path / "mine.toml"],
        "components": [{"id": "mine:wall", "stories": 1, "quantity": 1}],
        "hazard.file": pd.DataFrame(EARTHQUAKES | {"rate": [0.006, 0.004]}),
        "disaggregation.file": pd.DataFrame(EARTHQUAKES | {"weight": [0.6, 0.4]}),
        "structure.collapses_at": collapse_pga,
    }
    result = run_study(GRID | BUILDING | settings)
    document = result.to_dict()
    p_repair = 1 - pulse.probability(np.array([6, 7]), 20, collapse_pga) @ [0.6, 0.4]
    weighted = document["weighted"]["time"]
    assert weighted["p_repair"] == approx(p_repair, abs=0.02)
    expected = approx(7 if p_repair > 0.01 else np.nan, nan_ok=True)
    assert (weighted["mean"], weighted["p50"], document["losses"][0][1]["time"]["mean"]) == (expected,) * 3
    assert document["annual"]["time"]["mean"] == approx(0.01 * 7 * weighted["p_repair"])
    assert "given repair" in result.report().html()
    assert "given_repair" in result.table("losses")


def test_the_collapse_rate_includes_components(run_study, pulse):
    """Hazus's complete damage of URM.L.PC is a collapse with probability 0.15."""
    settings = {
        "components": [{"id": "hazus-story:STR.URM.PC", "stories": 1, "value_share": 1}],
        "databases": {"hazus-story": {"occupancy": "COM4"}},
        "hazard.file": pd.DataFrame({"magnitude": [7], "distance": [10], "rate": [0.01]}),
    }
    result = run_study(GRID | BUILDING | settings)
    complete = result.loss_model.items[0].component.damage_states[-1]
    p_complete = ndtr(np.log(pulse.median(7, 10) / 100 / complete.median) / np.hypot(complete.beta, pulse.beta))
    assert result.annual.collapse.value == approx(0.01 * 0.15 * p_complete, rel=0.05)
    assert result.p_collapse[1, 0] == approx(0.15 * p_complete, rel=0.05)
    assert result.annual.structure_collapse.value == 0
