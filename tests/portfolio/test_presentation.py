"""The files of a portfolio's results, and the commands."""

import json
import tomllib
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pbee
import pbee_examples
from pbee.io import read_table


def test_example_is_copied_checked_and_run(command):
    command.text("new", "portfolio", "island")
    assert "180 assets in 4 taxonomies" in command.text("check", "island/curves.toml")
    assert "Warning" not in command.text("run", "island/study.toml", "--out", "out")
    data, curves = json.loads(Path("out/result.json").read_text()), command.json("run", "island/curves.toml")
    annual = data["annual"]
    # Both describe the same hazard.
    assert abs(annual["mean"] - curves["annual"]["mean"]) < 2 * annual["mean_error"]
    assert not curves["warnings"]
    for split in (annual["by_kind"], annual["by_taxonomy"], annual["by_asset"], *annual["by_tag"].values()):
        assert sum(split.values()) == pytest.approx(annual["mean"])
    for name, count in (("assets", 1), ("taxonomies", 1), ("tags", 2)):
        assert pd.read_csv(f"out/{name}.csv")["annual_loss"].sum() == pytest.approx(count * annual["mean"])
    ranked = pd.read_csv("out/exceedance.csv").set_index("return_period")["loss"]
    assert ranked[250] == pytest.approx(annual["return_period_loss"]["250"])
    assert all(text in Path("out/report.html").read_text("utf-8") for text in ("Latitude", "475-year", "Old Town"))
    assert "Value [EUR]" in Path("out/report.html").read_text("utf-8")
    schema, study = pbee.json_schema("portfolio"), tomllib.loads(Path("island/study.toml").read_text())
    jsonschema.validate(study, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(study | {"portfolio": study["portfolio"] | {"yeras": 1}}, schema)


def test_examples_of_damage_and_insurance_have_reports_and_no_warning():
    directory = Path(pbee_examples.__file__).parent / "portfolio"
    damage = pbee.run(directory / "damage.toml", {"portfolio.events": 200})
    insured = pbee.run(directory / "insured.toml")
    assert not (*damage.warnings, *insured.warnings)
    assert damage.kinds == ("contents", "structural", "fatalities", "homeless")
    assert sum(damage.damage["structural"].sum_all().values()) == pytest.approx(damage.exposure.building_counts.sum())
    assert "reach the worst state, complete" in damage.report().lead
    assert 0 < insured.insured.sum() < insured.total_losses.sum()
    assert "is insured" in insured.report().lead
    assert damage.plot("map", ax=Figure().subplots()).get_legend().get_title().get_text().startswith("Mean loss")


def test_study_and_result_have_plots_and_html():
    study = pbee.load_study(Path(pbee_examples.__file__).parent / "portfolio/curves.toml")
    result = study.run()
    assert result.plot_names == ("map", "by_taxonomy", "by_district", "by_use")
    for subject in (study, result):
        assert all(subject.plot(name, ax=Figure().subplots()).has_data() for name in subject.plot_names)
        assert "Four towns" in subject._repr_html_()
    assert max(len(repr(item)) for item in (study, study.calculation, result, result.exposure)) < 410
    bars = result.plot("by_use", ax=Figure().subplots()).patches
    by_use = result.to_dict()["annual"]["by_tag"]["use"].values()
    assert [bar.get_width() for bar in bars] == pytest.approx(sorted(by_use, reverse=True) / result.losses.sum())


def test_special_characters_round_trip_and_skipped_assets_have_no_loss(run_portfolio):
    names = ["=1+1", 'Köln, "Süd" <b>', "100%s"]
    exposure = pd.DataFrame({"id": names, "lon": [10, 11, 20], "lat": 45, "taxonomy": "A", "structural": 1000})
    result = run_portfolio(exposure=exposure.assign(value=names), unmapped="skip")
    directory = result.save("out")
    points = json.loads((directory / "assets.geojson").read_text())["features"]
    assert [item["geometry"]["coordinates"] for item in points] == [[10, 45], [11, 45], [20, 45]]
    data = [tuple(map(item["properties"].get, ("id", "tag_value", "mean_loss", "value_no_site"))) for item in points]
    assert data == list(zip(names, names, [300, 500, None], [0, 0, 1000], strict=True))
    table = read_table(directory / "assets.csv")
    assert (table.text(0), table.text(table.require("mean_loss"))) == (names, ["300", "500", ""])
    saved = json.loads((directory / "result.json").read_text())
    assert (saved["events"]["by_asset"]["100%s"], len(saved["warnings"])) == (None, 1)
    assert "Value left out: 1,000 (33%)" in result.summary()
    assert "Left out, with no site" in (page := (directory / "report.html").read_text("utf-8"))
    assert "<b>" not in page.partition("<main>")[2].partition("How the files")[0]


def test_total_is_not_rounded_below_a_row(run_portfolio):
    # One event in 100 years: the standard error equals the mean, 3.42, of which the first asset has 3.4.
    exposure = pd.DataFrame({"lon": 10, "lat": 45, "taxonomy": ["A", "B"], "structural": [3400 / 3, 20]})
    result = run_portfolio(exposure=exposure, years=100)
    assert "Mean annual loss: 3.42 " in result.summary()
    assert "these assets 3.42 a year" in result.report().lead
    assert result.report().headlines[0].value == "3.42"
    assert "3.42" in repr(result)
