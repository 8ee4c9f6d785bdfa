"""Selected records in building and class studies, and the check of any suite."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import pbee
from pbee.cautions import find_diagnostics
from pbee.hazard import HazardCurve
from pbee.io import toml_text
from pbee.records import response_spectrum, rotated_spectrum
from pbee.selection.site_hazard import compute_implied_rates

HAZARD = {"type": "power-law", "k0": 1e-4, "k": 2.5}


@pytest.fixture
def study(database, tmp_path):
    database.download(tmp_path / "records", database.pairs)
    database.flatfile.to_csv(tmp_path / "flatfile.csv", index=False)
    sources = {"flatfile": str(tmp_path / "flatfile.csv"), "directory": str(tmp_path / "records")}
    return {
        "format": 1,
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1e6},
        "hazard": HAZARD | {"min_im": 0.05},
        "selection": database.target | sources | {"intensities": [0.1, 0.3], "count": 4},
        "records": {"selection": True},
        "structure": {"type": "linear", "period": 1.0},
        "demands": {"type": "analysis", "height": 3},
        "components": [{"id": "story-based:partitions", "stories": 1, "value": 1e5}],
        "analysis": {"method": "integration"},
        "uncertainty": False,
    }


@pytest.fixture
def suite_study(study, database):
    records = {"files": [record for pair in database.pairs.values() for record in pair], "stripes": [0.1, 0.3]}
    return study | {"selection": {k: v for k, v in database.target.items() if k != "intensities"}, "records": records}


def test_each_stripe_is_analysed_with_its_own_records(study, database, shared_registry):
    selection, analysis = (call(study, registry=shared_registry) for call in (pbee.select, pbee.analyze))
    expected = [
        (s.im, id, factor) for s in selection.stripes for id, factor in zip(s.ids, s.scale_factors, strict=True)
    ]
    for run, (im, id, factor) in zip(analysis.runs, expected, strict=True):
        assert (run.im, run.factor, run.motion.name[:5]) == (im, factor, f"RSN{id}")
        displacements = [factor * response_spectrum(r, 1.0)[0] * 980.665 / (2 * np.pi) ** 2 for r in database.pairs[id]]
        assert run.values == pytest.approx(displacements, rel=0.02)
    planar = pbee.analyze(study, {"records.pairs": False}, registry=shared_registry)
    assert [run.values[0] for run in planar.runs] == [value for run in analysis.runs for value in run.values]


def test_building_study_reports_its_selection(study, command, tmp_path):
    (tmp_path / "study.toml").write_text(toml_text(study))
    command.text("run", "study.toml", "--out", "results")
    result = json.loads((tmp_path / "results/result.json").read_text())
    assert result["annual"]["cost"]["mean"] > 0
    assert result["demands"]["selection"]["stripes"] == command.json("select", "study.toml")["stripes"]
    assert "Records against the hazard" in (tmp_path / "results/report.html").read_text("utf-8")
    assert (tmp_path / "results/selection_records.csv").read_text().count("AT2") == 16


def test_selection_alone_is_a_study(study, command, tmp_path):
    (tmp_path / "alone.toml").write_text(
        toml_text({key: study[key] for key in ("format", "im", "hazard", "selection")})
    )
    assert "2 stripes" in command.text("check", "alone.toml")
    assert "median error" in command.text("select", "alone.toml")
    names = {path.name for path in (tmp_path / "alone-selection").iterdir()}
    assert {"report.html", "records.csv", "stripes.csv", "spectra.csv", "implied_hazard.csv"} <= names


def test_class_of_one_building_has_the_loss_of_that_building(study, shared_registry):
    study["analysis"] |= {"intensities": [0.3]}
    section = {"type": "one-building", "dispersion": "silva-2019", "template": study, "intensities": [0.1, 0.3]}
    result = pbee.run({"im": study["im"], "class": section}, registry=shared_registry).to_dict()
    expected = pbee.run(study, registry=shared_registry).intensities[0]["cost"].mean / 1e6
    assert result["intensities"][-1]["loss_ratio"]["mean"] == pytest.approx(expected, rel=1e-3)


def test_rotd50_study_takes_a_declared_curve(study, tmp_path, shared_registry):
    (tmp_path / "curve.csv").write_text("SA(1.0) [g],annual rate\n0.05,0.02\n0.3,0.001\n1.0,0.00005\n")
    study |= {"im": "RotD50(1.0)", "hazard": {"file": tmp_path / "curve.csv"}}
    with pytest.raises(pbee.InputError, match="component"):
        pbee.load_study(study, registry=shared_registry)
    study["hazard"]["component"] = "RotD50"
    assert pbee.run(study, registry=shared_registry).annual["cost"].mean > 0
    for run in pbee.analyze(study, registry=shared_registry).runs:
        assert run.factor * rotated_spectrum(*run.motion.records, 1.0) == pytest.approx([run.im], rel=1e-5)


def test_suite_is_checked_against_the_target(suite_study, shared_registry):
    result = pbee.select(suite_study, registry=shared_registry)
    spectra = np.array([response_spectrum(record, [0.2, 0.5, 2.0, 1.0]) for record in suite_study["records"]["files"]])
    for stripe in result.stripes:
        assert stripe.median == pytest.approx(np.exp(np.log(stripe.im * spectra[:, :3] / spectra[:, 3:]).mean(axis=0)))
    assert not result.is_selected
    assert find_diagnostics(pbee.analyze(suite_study, registry=shared_registry).warnings, "suite-median-off-target")


def test_suite_is_checked_against_the_curves_of_the_site(suite_study, shared_registry):
    suite_study["hazard"] = HAZARD
    suite_study["selection"]["hazard_curves"] = [HAZARD | {"im": "SA(0.4)", "k0": 1e-5}]
    result = pbee.select(suite_study, {"records.stripes": [0.1, 0.8]}, registry=shared_registry)
    (curve,) = result.implied_hazard
    assert find_diagnostics(result.warnings, "suite-hazard-inconsistent")
    ratios = [np.divide(*response_spectrum(record, [0.4, 1.0])) for record in suite_study["records"]["files"]]
    expected = [(475 * k0) ** 0.4 for k0 in (1e-4 * np.mean(np.power(ratios, 2.5)), 1e-5)]
    assert (curve.period, curve.is_site_curve) == (0.4, True)
    assert curve.find_levels(475) == pytest.approx(expected)


def test_conditional_spectra_imply_the_hazard_of_their_earthquake():
    """With ln SA standard normal at two periods, the records of each stripe must give back the same curve."""
    levels, stripes, rho = np.geomspace(1e-3, 200, 120), np.geomspace(0.05, 60, 60), 0.6
    scores = norm.ppf((np.arange(400) + 0.5) / 400)
    accelerations = [np.exp(rho * np.log(im) + np.sqrt(1 - rho**2) * scores) for im in stripes]
    rates = compute_implied_rates(HazardCurve(levels, norm.sf(np.log(levels))), stripes, accelerations, np.exp([1, 2]))
    assert rates == pytest.approx(norm.sf([1, 2]), rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"selection.directory": "elsewhere"}, "lacks . selected records"),
        ({"records.suite": "fema-p695-far-field"}, "selection = true: expected no files"),
        ({"records.method": "ida"}, 'expected method = "stripes"'),
        ({"records.stripes": [0.2]}, "one of the two sections"),
    ],
)
def test_inconsistent_records_are_rejected(study, shared_registry, settings, message):
    with pytest.raises(pbee.InputError, match=message):
        pbee.load_study(study, settings, registry=shared_registry)


def test_suites_are_compared_in_a_report(study, tmp_path, shared_registry):
    comparison = pbee.compare_suites(study, str(tmp_path / "records/*.AT2"), registry=shared_registry)
    assert len(comparison.generic.records.stripes[0].ids) == 8
    expected = pbee.run(study, registry=shared_registry).annual["cost"].mean
    assert comparison.table()["annual_loss"][0] == expected
    assert "annual loss" in comparison.summary()
    assert "With one suite" in comparison.report().html()
