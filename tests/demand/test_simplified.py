"""FEMA P-58's simplified analysis, against reference values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.names import Edp

DEMANDS = {"type": "simplified", "frame": "moment", "period": 0.6, "strength": 0.25, "height": [4, 3.5, 3.5]}
STUDY = {
    "im": "SA(0.6)",
    "building": {"stories": 3, "replacement_cost": 1e6},
    "demands": DEMANDS | {"pga_ratio": 0.35 / 0.75, "sa1_ratio": 0.6},
    "analysis": {"intensities": [0.75]},
}
HAZARD = {"type": "power-law", "k0": 1e-3, "k": 2.5, "min_im": 0.02}


def build_model(settings=None, **sections):
    return pbee.load_study(STUDY | sections, settings).build()


def get_medians(model, im, kind, direction=1):
    actual = model.demands.at(im).to_dict()
    return [actual[str(edp)]["median"] for edp in model.demands.edps if (edp.type, edp.direction) == (kind, direction)]


def test_a_three_story_frame():
    actual = pbee.run(STUDY).to_dict()["intensities"][0]["demands"]
    assert actual["PID-1-1"] == approx({"median": 0.010299461, "beta": 0.48023432})
    assert actual["PFA-3-2"] == approx({"median": 0.44095073, "beta": 0.3720215})
    assert actual["PFV-3-1"] == approx({"median": 0.57011747, "beta": 0.47789539})


def test_medians_match_the_reference_values(screening_reference):
    cases = [case for case in screening_reference.values() if case["kind"] == "simplified"]
    assert len(cases) >= 3
    for inputs, expected in ((case["given"], case["expected"]) for case in cases):
        keys = {key: inputs[key] for key in ("frame", "period", "strength")} | {"site_class": inputs["site"]}
        keys |= {"height": inputs["heights_m"], "pga_ratio": inputs["pga"] / inputs["sa"], "sa_ratio": 1}
        keys |= {"type": "simplified", "sa1_ratio": inputs["sa1"] / inputs["sa"]}
        model = build_model({"building.stories": len(inputs["heights_m"])}, demands=keys)
        for kind, name in (("PID", "PID"), ("PFA", "PFA_g"), ("PFV", "PFV_m_s")):
            assert get_medians(model, inputs["sa"], kind) == approx(expected[name], rel=1e-6)
        assert model.demands.yield_drift == approx(expected["yield_drift"], rel=1e-6)


def test_one_elastic_story_drifts_by_its_spectral_displacement():
    study = pbee.load_study(STUDY, {"building.stories": 1, "demands.height": "13 ft"})
    correction = np.exp(0.75 - 0.044 * 0.6 - 0.01 - 2.58 + 2.3)
    assert get_medians(study.build(), 0.1, "PID") == approx([correction * 0.980665 * (0.6 / 2 / np.pi) ** 2 / 3.9624])
    assert find_diagnostics(study.warnings, "simplified-one-story")


def test_elastic_drifts_and_a_second_direction():
    drifts = [0.0032225891 * fraction for fraction in (1, 0.99657268, 0.63032340)]
    second = {"frame": "wall", "period": 0.3, "strength": 0.4, "sa_ratio": 1.2}
    study = pbee.load_study(STUDY, {"demands.elastic_drifts": drifts, "demands.direction_2": second})
    assert get_medians(study.build(), 0.75, "PID") == approx(get_medians(build_model(), 0.75, "PID"), rel=0.01)
    alone = build_model({f"demands.{key}": value for key, value in second.items()})
    assert get_medians(study.build(), 0.75, "PID", 2) == approx(get_medians(alone, 0.75, "PID"))
    assert not find_diagnostics(study.warnings, "simplified-period-mismatch")
    flexible = pbee.load_study(STUDY, {"demands.elastic_drifts": np.multiply(drifts, 10)})
    assert "1.9 s" in find_diagnostics(flexible.warnings, "simplified-period-mismatch")[0]
    with pytest.raises(pbee.InputError, match="not percentages"):
        pbee.load_study(STUDY, {"demands.elastic_drifts": [0.045] * 3, "demands.period": 0.35, "demands.sa_ratio": 1})


def test_demolition_inherits_the_yield_drift_with_its_lower_bound():
    keys = {"demolition": {"median": 0.01, "beta": 0.3, "residual_beta": 0.2}}
    assert build_model(**keys).loss.demolition.yield_drift == approx(0.0032225891)
    assert build_model({"demands.least_yield_drift": 0.01}, **keys).loss.demolition.yield_drift == 0.01
    assert build_model({"demolition.yield_drift": 0.006}, **keys).loss.demolition.yield_drift == 0.006


def test_annual_loss_reports_the_fraction_beyond_the_limits():
    sections = {"hazard": HAZARD, "demolition": {"median": 0.01, "beta": 0.3}, "analysis": {"method": "integration"}}
    result = pbee.run(STUDY | sections)
    limit = result.model.demands.limit.im
    assert max(get_medians(result.model, limit, "PID")) == approx(4 * 0.0032225891, rel=1e-3)
    above = pbee.run(STUDY | sections, {"hazard.min_im": limit}).annual["cost"].mean
    assert result.annual["cost"].shares["beyond_limits"] == approx(above / result.annual["cost"].mean, rel=0.02)
    assert any(result.model.demands.limit.reason in warning for warning in result.warnings)


def test_an_implausible_curve_of_pga_is_rejected():
    in_another_unit = pd.DataFrame({"PGA": [0.1, 9.8], "annual rate": [1, 1e-4]})
    with pytest.raises(InputError, match=r"pga_hazard.*9\.8 g is exceeded once in 10,000 years"):
        pbee.run(STUDY | {"hazard": HAZARD, "demands": DEMANDS | {"pga_hazard": in_another_unit, "sa1_ratio": 0.6}})


def test_pga_comes_from_its_own_curve_or_the_scenario():
    curve = pd.DataFrame({"PGA": [0.01, 1], "annual rate": [1, 1e-6]})
    model = build_model(hazard=HAZARD, demands=DEMANDS | {"pga_hazard": curve, "sa1_ratio": 0.6})
    assert model.demands.at(1).only([Edp("PFA", 0, 1)]).percentile(0.5) == approx(0.1)
    scenario = {"magnitude": 7, "distance": 10, "vs30": 400, "mechanism": "strike-slip"}
    model = build_model(im="SA(1.0)", demands=DEMANDS | {"period": 1.0}, scenario=scenario)
    assert get_medians(model, 0.31584573, "PFA")[0] == approx(0.31479488)


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"building.stories": 16, "demands.height": 3}, "up to 15 stories"),
        ({"im": "PGA"}, "sa_ratio"),
        ({"demands.height": 13}, "13 ft"),
        ({"demands.height": [3, 3]}, "one for each story"),
        ({"demands": DEMANDS}, "pga_ratio is missing"),
    ],
)
def test_invalid_options_are_rejected(settings, pattern):
    with pytest.raises(InputError, match=pattern):
        build_model(settings)
