"""A building's dense function in every measure, against its own annual results."""

import pytest

import pbee
from pbee.examples import get_example_directory
from pbee.risk import annual_loss
from pbee.vulnerability.building_function import BuildingFunction, tabulate_measures


@pytest.fixture(scope="module")
def annual():
    study = pbee.load_study(get_example_directory("p58") / "study.toml", {"analysis.realizations": 3000})
    return annual_loss(study.build(), study.hazard, ())


@pytest.mark.parametrize("reuses_annual", [True, False])
def test_every_measure_gives_its_annual_mean(annual, reuses_annual):
    functions = tabulate_measures(annual.model, 0.05, 3.4, annual=annual if reuses_annual else None)
    assert functions.keys() == annual.measures.keys()
    for name, stored in functions.items():
        function = BuildingFunction.from_dict(stored.to_dict()).build_function("office", "SA(1.0)", name)
        mean = annual.hazard.integrate(function.at) * function.reference
        assert mean == pytest.approx(annual[name].mean, rel=0.15 if name == "injuries" else 0.06), name
        assert function.ratios @ function.masses == pytest.approx(function.means, rel=0.1, abs=1e-5), name
