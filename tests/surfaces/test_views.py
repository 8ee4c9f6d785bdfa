"""The summary, report, plots and notebook view of a surface study."""

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import ndtr

import pbee
from pbee.cautions import find_diagnostics
from pbee.damage import ComponentEntry, Generated
from pbee.derived import Derived
from pbee.surfaces import fit_surface
from pbee_plugins.surfaces.views.labels import compute_onsets

BUILDING = {
    "building": {"stories": 1, "replacement_cost": 1e6, "currency": "NZD"},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 2e5}],
    "hazard.file": pd.DataFrame({"magnitude": [6, 7], "distance": [10, 20], "rate": [0.02, 0.005]}),
    "analysis.realizations": 200,
    "structure.collapses_at": 1.5,
}


def test_the_onset_is_the_last_crossing_of_one_half():
    magnitudes = np.array([7.0, 5.0, 6.0])
    crossing = ndtr((magnitudes - 5.3) / 0.8)
    table = np.column_stack([crossing, [0.4, 0, 0.1], [1, 0.5, 0.9], [0.6, 0.6, 0.4]])
    assert compute_onsets(magnitudes, table) == pytest.approx([5.3, np.inf, -np.inf, 6.5])


def test_the_lead_paragraph_gives_the_onset_magnitudes(run_study, pulse):
    result = run_study({"surface.thresholds": [0.2, 0.003], "surface.samples": 320})
    near, far = (brentq(lambda m, r: pulse.median(m, r) - 0.3, 5, 7, (distance,)) for distance in (10, 20))
    lead = result.presenter().overview(result).lead
    assert f"more likely than not to exceed 0.3% from magnitude {near:.1f}." in lead
    assert f"At 20 km that holds for 0.3% from magnitude {far:.1f}." in lead
    assert "No motion gave peak story drift (story 1, direction 1) above 20%." in lead
    assert lead in " ".join(result.summary().split())


def test_a_result_has_short_reprs_its_currency_and_all_plots(run_study):
    result = run_study(BUILDING | {"surface.samples": 32})
    card, annual = result._repr_html_(), result.annual
    assert "NZD a year" in card
    assert "PID" not in card
    assert f"once in {1 / annual.exceedances[0].value:.2g} years" in card
    assert "NZD" in repr(result)
    parts = [result, annual, annual.loss, annual.scenarios, result.responses, result.responses.cells[0]]
    assert max(len(repr(item)) for item in [*parts, *result.surfaces, result.surfaces[0].curves]) < 600
    assert result.plot_names[0] == "exceedance"
    drawn = {name: result.plot(name, ax=Figure().subplots()) for name in result.plot_names}
    assert all(axes.has_data() for axes in drawn.values())
    assert drawn["exceedance"].get_xlabel() == "Loss [NZD]"


def test_a_study_and_fitted_forms_have_plots(oscillator, pulse):
    study = pbee.load_study(oscillator)
    assert "grid of 2 by 2" in repr(study)
    assert len(study.plot(ax=Figure().subplots()).lines[0].get_xdata()) == 4
    m, r = np.linspace(5, 7, 5), np.geomspace(5, 40, 5)
    for form in ("bivariate", "probit"):
        fit = fit_surface(m, r, pulse.probability(m[:, None], r, 0.3), form)
        low, high = fit.plot(ax=Figure().subplots()).get_ylim()
        assert low < 6 < high


def test_a_generated_inventory_duplicates_direction_1(run_study, registry):
    walls = {"id": "story-based:partitions", "stories": 1, "value": 1e5}

    @attrs.frozen
    class Walls:
        def generate(self, context):
            entries = [ComponentEntry(**walls, directions=(1, 2))]
            return Generated(entries=entries, derived={"the walls' value": Derived(value=1e5, origin="a rule")})

    class Generators:
        @pbee.hookimpl
        def pbee_databases(self):
            yield pbee.InventoryGenerator("walls", "", Walls)

    registry.register(Generators())
    common = {"building": BUILDING["building"], "surface.samples": 16, "analysis.method": "integration"}
    generated = run_study(common | {"inventory.type": "walls"})
    listed = run_study(common | {"components": [walls | {"value": 2e5}]})
    assert generated.table("losses")["mean"].tolist() == pytest.approx(
        listed.table("losses")["mean"].tolist(), rel=0.01
    )
    assert find_diagnostics(generated.warnings, "direction-duplicated")
    assert "inventory, the walls' value: 100,000 (a rule)" in generated.remarks
