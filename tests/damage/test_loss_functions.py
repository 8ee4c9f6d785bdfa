"""Loss functions in TOML, from NRML, and from a building's own stories."""

import tomllib

import jsonschema
import pytest
from pytest import approx

import pbee
from pbee.damage import Catalog, LossCurve, show_component

FUNCTION = {"demands": [0, 0.005, 0.02], "cost_ratio": [0, 0.02, 0.5], "beta": 0.3}
STATES = [{"median": 0.01, "beta": 0.4, "cost": 100}]
REGISTRY = pbee.Registry()


def build_catalog(**components):
    return Catalog(REGISTRY, libraries=[{"name": "mine", "measures": {"debris": "m3"}, "components": components}])


def build_wall(**changes):
    function = {key: value for key, value in (FUNCTION | changes).items() if value is not None}
    return {"demand": "PID", "loss_function": function}


def test_dispersion_by_measure_round_trips(tmp_path):
    debris = {"amount": [0, 1, 2], "cov": [0.5, 0.4, 0.3], "distribution": "lognormal"}
    catalog = build_catalog(a=build_wall(time=[0, 1, 4], debris=debris, carbon={"amount": [0, 1, 1], "beta": 0}))
    component = catalog.component("mine:a")
    assert component.loss_function.curves == {
        "cost": LossCurve((0, 0.02, 0.5), True, 0.3),
        "time": LossCurve((0, 1, 4), beta=0.3),
        "debris": LossCurve((0, 1, 2), covs=(0.5, 0.4, 0.3)),
        "carbon": LossCurve((0, 1, 1)),
    }
    (tmp_path / "mine.toml").write_text(text := catalog.library("mine").to_toml())
    assert pbee.read_library(tmp_path / "mine.toml").components["a"] == component
    jsonschema.validate(tomllib.loads(text), pbee.json_schema("library", REGISTRY))
    details = show_component("mine:a", catalog)
    assert "debris (m3)" in details.summary()
    assert details.warnings == ()


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (build_wall(cost_ratio=[0, 0.5]), "cost_ratio: 2 values for 3 demands"),
        (build_wall(cost_ratio=[0, -1, 2]), "at least 0"),
        (build_wall(cost_ratio=0.5), "expected a list"),
        (build_wall(cost_ratio=None), "has no consequences"),
        (build_wall(cost=[0, 1, 2]), "both given"),
        (build_wall(cost_ration=[0, 1, 2]), "did you mean 'cost_ratio'"),
        (build_wall(demands=[0, 0.02, 0.005]), "rising order"),
        (build_wall(demands=[0, 0.5, 2]), "hardly a ratio"),
        (build_wall(cov=0.2), "beta and cov"),
        (build_wall(beta=None, cov=[0.1, 0.2]), "2 values of cov for 3 demands"),
        (build_wall(beta=None, cov=1.5, distribution="beta"), "no beta distribution has a mean of 0.5"),
        (build_wall(distribution="beta"), "expected a cov beside it"),
        (build_wall() | {"damage_states": STATES}, "expected one of them"),
        ({"demand": "PID"}, "damage_states is missing.*or a loss_function"),
    ],
)
def test_invalid_loss_function_is_rejected(component, message):
    with pytest.raises(pbee.InputError, match=message):
        build_catalog(a=component).check()


@pytest.mark.parametrize(
    ("base", "change", "expected"),
    [
        (build_wall(), {"loss_function": {"beta": 0.5}}, build_wall(beta=0.5)),
        (build_wall(), {"loss_function": {"cov": 0.5}}, build_wall(beta=None, cov=0.5)),
        (build_wall(), {"loss_function": {"cost": [0, 1, 2]}}, build_wall(cost_ratio=None, cost=[0, 1, 2])),
        (build_wall(), {"loss_function": {"time": [0, 1, 2]}}, build_wall(time=[0, 1, 2])),
        (build_wall(), {"loss_function": {"cost_ratio": {"beta": 0.1}}}, build_wall(beta=0.1)),
        (build_wall(), {"loss_function": {"cost_ratio": {"amount": [0, 0, 1]}}}, build_wall(cost_ratio=[0, 0, 1])),
        (
            build_wall(time={"amount": [0, 1, 2], "cov": 0.2}),
            {"loss_function": {"beta": 0.3}},
            build_wall(time=[0, 1, 2]),
        ),
        (
            build_wall(time={"amount": [0, 1, 2], "cov": 0.2}),
            {"loss_function": {"time": [0, 2, 4]}},
            build_wall(time={"amount": [0, 2, 4], "cov": 0.2}),
        ),
        (build_wall(), {"demand_unit": "%"}, build_wall(demands=[0, 0.5, 2]) | {"demand_unit": "%"}),
        (build_wall(), {"damage_states": STATES}, {"demand": "PID", "damage_states": STATES}),
        ({"demand": "PID", "damage_states": STATES}, build_wall(), build_wall()),
    ],
)
def test_extension_changes_only_the_provided_keys(base, change, expected):
    catalog = build_catalog(a=base, b={"extends": "a"} | change, c=expected)
    actual, reference = catalog.component("mine:b"), catalog.component("mine:c")
    assert (actual.loss_function, actual.damage_states, actual.missing) == (
        reference.loss_function,
        reference.damage_states,
        (),
    )


def test_loss_at_zero_demand_warns():
    (warning,) = show_component("mine:a", build_catalog(a=build_wall(cost_ratio=[0.01, 0.02, 0.5]))).warnings
    assert (warning.code, warning.location) == ("loss-at-zero-demand", "mine:a")


def write_nrml(directory, name="model", category="structural", dist="BT", covs="0.8 0.4"):
    (directory / f"{name}.xml").write_text(
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">'
        f'<vulnerabilityModel id="m" assetCategory="buildings" lossCategory="{category}">'
        f'<vulnerabilityFunction id="CR/H:2" dist="{dist}"><imls imt="PGA">0.2 0.6</imls><meanLRs>0.1 0.5</meanLRs>'
        f"<covLRs>{covs}</covLRs></vulnerabilityFunction></vulnerabilityModel></nrml>"
    )
    return directory / f"{name}.xml"


@pytest.mark.parametrize("dist", ["BT", "LN"])
def test_nrml_function_is_zero_below_its_levels_and_linear_between(tmp_path, dist):
    study = {
        "im": "PGA",
        "libraries": [write_nrml(tmp_path, dist=dist)],
        "building": {"stories": 1, "replacement_cost": 1000, "total_loss_threshold": float("inf")},
        "components": [{"id": "model:CR/H:2", "stories": 1, "value_share": 1}],
        "analysis": {"intensities": [0.19, 0.2, 0.4, 2], "method": "integration"},
    }
    costs = [intensity["cost"] for intensity in pbee.run(study).to_dict()["intensities"]]
    assert [cost["mean"] for cost in costs] == approx([0, 100, 300, 500], abs=0.01)
    assert [cost["std"] for cost in costs] == approx([0, 80, 180, 200], abs=0.01)


def test_repeated_nrml_ids_get_the_file_stem(tmp_path, command):
    for name in ("structural", "contents", "occupants"):
        write_nrml(tmp_path, name, name, covs="0.8 0.4" if name == "structural" else "4 0.4")
    library = pbee.read_library(tmp_path)
    structure, contents = (library.components[f"CR/H:2 {name}"] for name in ("structural", "contents"))
    assert (structure.loss_function.curves["cost"].distribution, contents.group) == ("beta", "contents")
    assert "fits no beta" in contents.caution
    with pytest.raises(pbee.InputError, match="expected a loss of value"):
        library.find("CR/H:2 occupants")
    details = command.json("library", "show", "structural.xml:CR/H:2", "--plot", "a.svg")
    assert details["loss_function"]["demands"] == [0.2, 0.2, 0.6]
    assert "fraction of the value" in (tmp_path / "a.svg").read_text("utf-8")


def test_story_functions_reproduce_the_mean_loss(tmp_path):
    drifts = {f"PID-{s}-{d}": {"a": 0.01 * s / d**2, "b": 1, "beta": 0.4} for s in (1, 2) for d in (1, 2)}
    floors = {f"PFA-{s}-{d}": {"a": 0.4 * (1 + s) / d, "b": 0.8, "beta": 0.3} for s in (0, 1, 2) for d in (1, 2)}
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 2, "replacement_cost": 1e7, "total_loss_threshold": float("inf")},
        "demands": {"type": "power-law", "edps": drifts | floors},
        "components": [
            {"id": "story-based:partitions", "stories": "all", "directions": 1, "value": 1e5},
            {"id": "story-based:partitions", "stories": "all", "directions": 2, "value": 3e5, "quantity_beta": 0.5},
            {"id": "story-based:windows", "stories": 1, "directions": 0, "value": 1e5},
            {"id": "story-based:ceilings", "stories": "all", "value": 1e5},
            {"id": "story-based:generic-acceleration", "stories": "all", "value": 1e5},
        ],
        "analysis": {"intensities": [0.1, 0.5, 4], "method": "integration", "nondirectional_factor": 1.1},
    }
    first = pbee.run(study | {"exports": {"report": False, "story-library": {"name": "office"}}})
    first.save(tmp_path / "out")
    del study["analysis"]["nondirectional_factor"], study["components"]
    files = {"libraries": [tmp_path / "out/office.toml"], "inventory": {"file": tmp_path / "out/office_inventory.csv"}}
    second = pbee.run(study | files)
    for before, after in zip(first.to_dict()["intensities"], second.to_dict()["intensities"], strict=True):
        assert after["cost"]["by_group"] == approx(before["cost"]["by_group"], rel=0.003)
        assert after["cost"]["by_story"] == approx(before["cost"]["by_story"], rel=0.003)


def test_nrml_in_a_code_page_warns(tmp_path):
    path = write_nrml(tmp_path)
    path.write_bytes(path.read_text().replace("CR/H:2", "Béton").encode("cp1252"))
    library = pbee.read_library(path)
    assert list(library.components) == ["Béton"]
    assert [warning.code for warning in library.warnings] == ["code-page-assumed"]
