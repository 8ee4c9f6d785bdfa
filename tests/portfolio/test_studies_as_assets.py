"""Assets that are described buildings, or that have a study's further measures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pbee
from pbee.cautions import find_diagnostics
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio import described

BUILDING = {"lon": [10], "lat": 45, "taxonomy": "A", "structural": 1000}
SHOP = {"stories": 1, "occupancy": "retail", "system": "wood", "year": 1995}


def build_model(name, occupants, days=None):
    def build(mean, **keys):
        return VulnerabilityFunction(name, "PGA", [0.1], [mean], **keys)

    measures = {"deaths": build(0.01, category="occupants", unit="people", reference=occupants)}
    measures |= {"downtime": build(0.5, unit="days", reference=days)} if days else {}
    return RiskModel([build(0.2)], name, measures=measures)


@pytest.mark.parametrize(("people", "deaths"), [({}, 0.01 * (2 * 10 + 3 * 40)), ({"occupants": [100, 200]}, 3)])
def test_further_measures_apply_to_occupants_or_to_buildings(run_portfolio, people, deaths):
    exposure = pd.DataFrame({"lon": 10, "lat": 45, "taxonomy": ["A", "B"], "number": [2, 3], "structural": 50} | people)
    keys = {"exposure": exposure, "values": "aggregated"}
    keys["vulnerability"] = {"structural": [build_model("A", 10, days=300), build_model("B", 40)]}
    result = run_portfolio(**keys)
    kinds = result.to_dict()["events"]["kinds"]
    assert [kind["mean"] for kind in kinds.values()] == pytest.approx([20, deaths, 300])
    assert (kinds["downtime"]["unit"], kinds["downtime"]["max"]) == ("building-days", pytest.approx(300))
    assert find_diagnostics(result.warnings, "portfolio-measure-partial")
    with pytest.raises(pbee.InputError, match="no downtime function 'B'"):
        run_portfolio(measures=["downtime"], **keys)


@pytest.mark.parametrize("people", [{}, {"night": [5, 70]}], ids=["its own occupants", "those of the exposure"])
def test_class_result_gives_its_deaths_and_its_damage(run_portfolio, people):
    building = {"stories": 1, "replacement_cost": 100, "occupants": 40, "fatality_rate": 0.1}
    parameters = {"id": "A", "intensities": [0.01, 0.5, 0.9, 3], "refine": False, "type": "subclasses"}
    parameters |= {"template": {"building": building, "collapse": {"median": 1, "beta": 0.4}}}
    parameters |= {"buildings": [{"weight": w, "set": {"collapse.median": m}} for w, m in ((0.25, 0.6), (0.75, 1.2))]}
    result = pbee.run({"im": "PGA", "class": parameters, "exports": {"report": False}})
    exposure = pd.DataFrame({"lon": [10, 11], "lat": 45, "taxonomy": "A", "number": [2, 3], "structural": 9} | people)
    p_collapse = ndtr(np.log(np.divide.outer([0.5, 0.9], [0.6, 1.2])) / 0.4) @ [0.25, 0.75]
    expected = 0.1 * p_collapse * people.get("night", [80, 120])
    keys = {"exposure": exposure, "values": "aggregated"}
    for model in (result, directory := result.save("class")):
        portfolio = run_portfolio(vulnerability={"structural": model}, fragility={"structural": model}, **keys)
        assert (portfolio.kinds, portfolio.units["deaths"]) == (("structural", "deaths"), "people")
        assert portfolio.losses == pytest.approx(np.array([9 * p_collapse, expected]), rel=1e-4)
        assert portfolio.damage["structural"].counts[-1] == pytest.approx(p_collapse * [2, 3], rel=1e-4)
    if people:
        exported = run_portfolio(vulnerability={"night": directory / "vulnerability_deaths.xml"}, **keys)
        assert exported.losses[0] == pytest.approx(expected, rel=1e-4)


def test_building_result_with_no_function_is_run_again_only_from_unchanged_files(run_portfolio):
    Path("hazard.csv").write_text("PGA,annual rate\n0.1,0.01\n2,0.00001\n")
    Path("a.toml").write_text(
        'format = 1\nim = "PGA"\nhazard.file = "hazard.csv"\nanalysis.intensities = [2]\n'
        "building = { stories = 1, replacement_cost = 1 }\ncollapse = { median = 1, beta = 0.4 }\n"
    )
    path = pbee.run("a.toml", {"name": "A", "collapse.median": 0.5, "exports.report": False}).save("a") / "result.json"
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "vulnerability"}))
    keys = {"vulnerability": {"structural": "a"}, "exposure": pd.DataFrame(BUILDING)}
    assert run_portfolio(**keys).losses.sum() == pytest.approx(500, rel=0.002)
    for name in ("hazard.csv", "a.toml"):
        with pytest.raises(pbee.InputError, match=f"{name}.* changed.*pbee run a.toml --set name=A"):
            run_portfolio({name: Path(name).read_text() + "\n"}, **keys)


def test_described_rows_lose_what_their_own_study_does_and_resume(run_portfolio, tmp_path, monkeypatch):
    exposure = pd.DataFrame(SHOP | {"lon": 10, "lat": 45, "area": [300, 600], "number": [1, 2]})
    keys = {"exposure": exposure, "vulnerability": None, "buildings": {"replacement_days": 400}}
    result = run_portfolio(execution=(execution := pbee.Execution(cache=tmp_path / "cache")), **keys)
    settings = {"analysis.intensities": [0.5], "building.replacement_days": 400, "consequences.redi": {}}
    (expected,) = pbee.run(pbee.describe_building(**SHOP, area=300, im="PGA").study, settings).intensities
    for kind, measure in (("structural", "cost"), ("redi_full", "redi_full")):
        mean = expected[measure].mean
        assert result.losses[result.kinds.index(kind)] == pytest.approx([mean, 2 * mean], rel=0.1)
    monkeypatch.setattr(described, "_assess_building", lambda *_: pytest.fail("not cached"))
    assert (run_portfolio(execution=execution, **keys).losses == result.losses).all()


@pytest.mark.parametrize(("columns", "pattern"), [({"stories": 2}, "buildings.area"), ({"system": "straw"}, "straw")])
def test_invalid_descriptions_are_rejected(assert_outcome, columns, pattern):
    exposure = pd.DataFrame(SHOP | {"lon": [10], "lat": 45, "area": 300} | columns)
    assert_outcome(pattern, exposure=exposure, vulnerability=None, buildings={})
