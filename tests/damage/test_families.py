"""Fragilities of other families than the lognormal, fits saved as such, and tables for consequence models."""

import tomllib

import attrs
import jsonschema
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee.damage import Capacity, Catalog, Component, DamageState, Item, Library, Price, show_component
from pbee.io import toml_text
from pbee.loss import Building, LossModel

DEMANDS = np.array([0, 1e-4, 0.002, 0.004, 0.008, 0.0125, 0.02, 0.05, 1.0])
WEIBULL = {"type": "weibull", "scale": 0.015, "shape": 2.5}
TABLE = {"type": "table", "demands": [0.004, 0.01, 0.03], "probabilities": [0, 0.6, 1]}
FAMILIES = [
    (WEIBULL, stats.weibull_min(2.5, scale=0.015)),
    ({"type": "normal", "mean": 0.012, "std": 0.003}, stats.norm(0.012, 0.003)),
    ({"type": "logistic", "location": 0.012, "scale": 0.001}, stats.logistic(0.012, 0.001)),
    ({"type": "loglogistic", "scale": 0.012, "shape": 4}, stats.fisk(4, scale=0.012)),
    ({"type": "uniform", "lower": 0.003, "upper": 0.03}, stats.uniform(0.003, 0.027)),
    ({"type": "shifted-lognormal", "median": 0.01, "beta": 0.5, "shift": 0.003}, stats.lognorm(0.5, 0.003, 0.007)),
    (TABLE, stats.rv_histogram(([0.6, 0.4], [0.004, 0.01, 0.03]), density=False)),
    (
        {"type": "normal", "mean": 0.01, "std": 0.01, "truncate_lower": 0, "truncate_upper": 0.03},
        stats.truncnorm(-1, 2, 0.01, 0.01),
    ),
]


@attrs.frozen
class Power:
    top: float = pbee.option("Where it reaches 1.", above=0)
    exponent: float = pbee.option("Its exponent.", default=2.0)

    def probability(self, demand):
        return np.minimum(demand / self.top, 1) ** self.exponent


class Hooks:
    @pbee.hookimpl
    def pbee_fragility_families(self):
        yield pbee.FragilityFamily("power", "A power law", Power)

    @pbee.hookimpl
    def pbee_consequence_models(self):
        yield pbee.ConsequenceModel("spills", "Never run", Power)


REGISTRY = pbee.Registry()
REGISTRY.register(Hooks())
SCHEMA = pbee.json_schema("library", REGISTRY)


def build_wall(**state):
    return {"demand": "PID", "damage_states": [{"cost": 100} | state]}


def load_library(**components):
    return Catalog(REGISTRY, libraries=[{"name": "mine", "components": components}]).library("mine")


def get_last_state(**components):
    return [*load_library(**components).components.values()][-1].damage_states[0]


def round_trip(library):
    return Catalog(REGISTRY, libraries=[{"name": "mine", **tomllib.loads(library.to_toml())}]).library("mine")


@pytest.mark.parametrize(("keys", "distribution"), FAMILIES)
def test_family_matches_scipy_in_any_unit_and_after_export(keys, distribution):
    library = load_library(a=build_wall(fragility=keys), b={"extends": "a", "demand_unit": "%"})
    ratio, percent = (component.damage_states[0] for component in library.components.values())
    assert ratio.fragility.probability(DEMANDS) == approx(distribution.cdf(DEMANDS), abs=1e-12)
    assert percent.fragility.probability(100 * DEMANDS) == approx(distribution.cdf(DEMANDS), abs=1e-12)
    assert ratio.median_capacity == approx(distribution.median(), rel=1e-6)
    assert round_trip(library) == library
    jsonschema.validate(tomllib.loads(library.to_toml()), SCHEMA)


def test_schema_validates_family_keys():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"format": 1, "components": {"a": build_wall(fragility=WEIBULL | {"mean": 1})}}, SCHEMA)


def test_lognormal_and_fixed_become_median_and_beta():
    assert get_last_state(a=build_wall(fragility={"type": "Lognormal", "median": 0.01, "beta": 0.4})) == get_last_state(
        a=build_wall(median=0.01, beta=0.4)
    )
    assert get_last_state(a=build_wall(fragility={"type": "fixed", "capacity": 0.01})) == get_last_state(
        a=build_wall(median=0.01, beta=0)
    )


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"fragility": WEIBULL | {"type": "weibul"}}, r"states\[1\].fragility.type: .*did you mean 'weibull'"),
        ({"fragility": {"scale": 1}}, "fragility.type is missing"),
        ({"fragility": "weibull"}, "expected a table such as"),
        ({"fragility": {"type": "weibull", "scale": 0.01}}, "fragility.shape is missing"),
        ({"fragility": WEIBULL | {"truncate_low": 0}}, "did you mean 'truncate_lower'"),
        ({"fragility": WEIBULL | {"truncate_lower": 0.02, "truncate_upper": 0.01}}, "no capacity between"),
        ({"fragility": WEIBULL, "median": 0.01}, "no median or beta beside"),
        ({"fragility": WEIBULL | {"scale": 1.5}}, "hardly a ratio"),
        ({"fragility": TABLE | {"demands": [0.4, 1, 3], "probabilities": [0, 0.2, 0.3]}}, "hardly a ratio"),
        ({"fragility": TABLE | {"probabilities": [0, 60, 100]}}, "at most 1"),
        ({"fragility": TABLE | {"probabilities": [0, 0.6, 0.5]}}, "never fall"),
        ({"fragility": TABLE | {"demands": [0.01, 0.004, 0.03]}}, "rising demands"),
        ({"fragility": TABLE | {"demands": [0.01]}}, "1 demands and 3 probabilities"),
        ({"fragility": {"type": "power", "top": 0.02, "exponent": -1}}, "the power fragility is .* from 0 to 1"),
        ({"fragility": WEIBULL, "spils": {"litres": 1}}, "did you mean 'spills'"),
        ({"fragility": WEIBULL, "spills": 3}, r"Declare it under \[measures\]"),
        ({"fragility": WEIBULL, "spills": {}, "outcomes": [{"weight": 1}]}, "cost and spills under each of them"),
    ],
)
def test_invalid_state_is_rejected(state, message):
    with pytest.raises(pbee.InputError, match=message):
        load_library(a=build_wall(**state))


@pytest.mark.parametrize(
    ("base", "unit", "change", "expected"),
    [
        ({"fragility": WEIBULL}, "ratio", {"fragility": {"shape": 3}}, {"fragility": WEIBULL | {"shape": 3}}),
        ({"fragility": WEIBULL}, "ratio", {"cost": 100}, {"fragility": WEIBULL}),
        ({"fragility": WEIBULL}, "ratio", {"fragility": TABLE}, {"fragility": TABLE}),
        ({"fragility": WEIBULL}, "%", {"median": 2, "beta": 0.3}, {"median": 2, "beta": 0.3}),
        ({"median": 0.01, "beta": 0.3}, "ratio", {"fragility": WEIBULL}, {"fragility": WEIBULL}),
        (
            {"median": 0.01, "beta": 0.3},
            "%",
            {"fragility": {"truncate_lower": 0.4}},
            {"fragility": {"type": "lognormal", "median": 1, "beta": 0.3, "truncate_lower": 0.4}},
        ),
        (
            {"fragility": {"type": "normal", "mean": 0.012, "std": 0.003}},
            "%",
            {"fragility": {"mean": 1.5}},
            {"fragility": {"type": "normal", "mean": 1.5, "std": 0.3}},
        ),
        (
            {"fragility": {"type": "power", "top": 0.02}},
            "%",
            {"fragility": {"top": 3}},
            {"fragility": {"type": "power", "top": 3}},
        ),
    ],
)
def test_extension_changes_only_the_provided_keys(base, unit, change, expected):
    state = get_last_state(a=build_wall(**base), b={"extends": "a", "demand_unit": unit, "damage_states": [change]})
    assert state == get_last_state(a=build_wall(**expected) | {"demand_unit": unit})


def test_ambiguous_extension_is_rejected():
    with pytest.raises(pbee.InputError, match="inherits a weibull fragility: expected both median and beta"):
        load_library(a=build_wall(fragility=WEIBULL), b={"extends": "a", "damage_states": [{"median": 0.02}]})
    with pytest.raises(pbee.InputError, match="names no demand_keys"):
        load_library(a=build_wall(fragility={"type": "power", "top": 0.02}), b={"extends": "a", "demand_unit": "%"})


def test_family_completes_an_incomplete_component():
    given = {"extends": "fema-p58:D3031.013d", "damage_states": [{"fragility": WEIBULL | {"scale": 1.5}}]}
    assert load_library(a=given).components["a"].missing == ()


def test_damage_at_zero_demand_warns_above_the_threshold():
    def get_warnings(**keys):
        catalog = Catalog(
            REGISTRY, libraries=[load_library(a=build_wall(fragility={"type": "normal", "mean": 0.012} | keys))]
        )
        return show_component("mine:a", catalog).warnings

    (warning,) = get_warnings(std=0.006)
    assert (warning.code, warning.weight) == ("damage-at-zero-demand", 1)
    assert get_warnings(std=0.003) == get_warnings(std=0.006, truncate_lower=0) == ()


def test_python_curve_is_exact_and_exports_as_a_table():
    distribution, demands = stats.gamma(4, scale=0.003), np.geomspace(1e-4, 0.2, 500)
    library = load_library(a=build_wall(fragility=distribution), b={"extends": "a", "demand_unit": "%"})
    assert library.components["b"].damage_states[0].fragility.probability(100 * demands) == approx(
        distribution.cdf(demands)
    )
    exported = round_trip(library).components["a"].damage_states[0].fragility
    assert exported.probability(demands) == approx(distribution.cdf(demands), abs=2e-4)
    assert exported.probability(demands) == approx(distribution.cdf(demands), rel=0.025, abs=2e-6)
    assert len(exported.keys["demands"]) < 200


def test_capacity_needs_no_registry_after_creation():
    state = DamageState(None, None, fragility=Capacity.named("power", REGISTRY, top=0.02))
    library = Library("mine", {"a": Component(name="a", demand="PID", demand_unit="ratio", damage_states=(state,))})
    assert Catalog(libraries=[library]).component("mine:a").damage_states[0].fragility.probability(0.01) == 0.25


def test_python_items_are_validated():
    with pytest.raises(pbee.InputError, match="no median or beta"):
        DamageState(0.01, 0.4, fragility=WEIBULL)
    state = DamageState(0.01, -0.4)
    component = Component(name="a", demand="PGA", demand_unit="g", damage_states=(state,))
    with pytest.raises(pbee.InputError, match=r"a: damage state 1 .* beta -0.4"):
        LossModel(building=Building(stories=1, replacement_cost=1), items=[Item(id="a", component=component, story=1)])
    with pytest.raises(pbee.InputError, match="the curve falls to"):
        Capacity.of(stats.norm(0.01, 0.003).sf)


def test_family_summary_and_plot(command, tmp_path):
    (tmp_path / "mine.toml").write_text(toml_text({"format": 1, "components": {"a": build_wall(fragility=WEIBULL)}}))
    assert "State 1: weibull, scale 0.015, shape 2.5" in command.text(
        "library", "show", "mine.toml:a", "--plot", "a.svg"
    )
    assert "median 0.01295, weibull" in (tmp_path / "a.svg").read_text("utf-8")
    assert command.json("library", "show", "mine.toml:a")["damage_states"] == [{"fragility": WEIBULL, "cost": 100}]


def test_consequence_model_table_merges_by_key():
    spills = {"litres": 5, "beta": 0.3, "reach": {"near": 1, "far": 2}}
    change = {"spills": {"cov": 0.2, "reach": {"far": 3}}}
    library = load_library(
        a=build_wall(median=0.01, beta=0.4, spills=spills), b={"extends": "a", "damage_states": [change]}
    )
    merged = spills | {"cov": 0.2, "reach": {"near": 1, "far": 3}}
    assert [c.damage_states[0].outcomes[0].tables["spills"] for c in library.components.values()] == [spills, merged]
    assert round_trip(library) == library
    assert "spills: litres 5, beta 0.3" in show_component("mine:a", Catalog(REGISTRY, libraries=[library])).summary()
    jsonschema.validate(tomllib.loads(library.to_toml()), SCHEMA)


def test_declared_measure_overrides_an_inherited_table():
    base = attrs.evolve(load_library(a=build_wall(median=0.01, beta=0.4, spills={"litres": 5})), name="base")
    change = {"spills": {"amount": 2, "beta": 0.3}, "fragility": 7}
    extension = {"name": "own", "measures": {"spills": "m3", "fragility": "-"}}
    extension["components"] = {"a": {"extends": "base:a", "damage_states": [change]}}
    (outcome,) = Catalog(REGISTRY, libraries=[base, extension]).component("own:a").damage_states[0].outcomes
    assert (outcome.tables, outcome.prices["spills"]) == ({}, Price((2,), beta=0.3))
    assert outcome.prices["fragility"] == Price((7,))


def test_dictionary_library_needs_a_name():
    with pytest.raises(pbee.InputError, match=r"libraries\[1\].name is missing"):
        Catalog(libraries=[{"format": 1, "components": {"a": build_wall(fragility=WEIBULL)}}])


DRIFTS = pd.DataFrame({"PID [%]": [0.8, 0.95, 1.1, 1.2, 1.3, 1.45, 1.6, 1.9]})
FIT_DEMANDS = np.linspace(0.1, 3, 30)
LIBRARY_HEADER = 'format = 1\n\n[components.a]\ndemand = "PID"\n'
LAYOUTS = [
    "damage_states = [\n  { median = 0.01, beta = 0.4, cost = { amount = 5, beta = 0.2 } }, # Ours.\n]\n",
    "\n[[components.a.damage_states]]\nmedian = 0.01\nbeta = 0.4\ncost = { amount = 5, beta = 0.2 } # Ours.\n",
    "\n[[components.a.damage_states]]\ncost = { amount = 5, beta = 0.2 } # Ours.\n\n"
    '[components.a.damage_states.fragility]\ntype = "normal"\nmean = 0.01\nstd = 0.002\n',
]


def fit_drifts(distribution):
    shift = {"shift": 0.5} if distribution.startswith("shifted") else {}
    return pbee.fit("atc58-a", DRIFTS, distribution=distribution, **shift)


@pytest.mark.parametrize("distribution", ["weibull", "loglogistic", "normal", "logistic", "shifted-lognormal"])
def test_saved_curve_equals_the_fit(tmp_path, distribution):
    result = fit_drifts(distribution)
    result.save_component(tmp_path / "mine.toml", id="a", cost_ratio=0.5)
    saved = pbee.read_library(tmp_path / "mine.toml").components["a"].damage_states[0].fragility
    assert saved.type == distribution
    assert saved.probability(FIT_DEMANDS) == approx(result.fits[0].probability(FIT_DEMANDS), abs=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_refit_changes_the_family_and_preserves_the_file(tmp_path, layout):
    (path := tmp_path / "mine.toml").write_text(LIBRARY_HEADER + layout + '\n# Next.\n[components.b]\nextends = "a"\n')
    for distribution in ("weibull", "loglogistic", "lognormal"):
        (result := fit_drifts(distribution)).save_component(path, id="a")
        (state,) = pbee.read_library(path).components["a"].damage_states
        assert state.median_capacity == approx(result.fits[0].median / 100, rel=1e-4)
        assert (state.fragility.type if state.fragility else "lognormal") == distribution
        assert state.outcomes[0].prices["cost"].beta == 0.2
        assert "# Ours." in path.read_text()
        assert "# Next.\n[components.b]" in path.read_text()


def test_curve_without_a_family_is_saved_as_a_table(tmp_path):
    generator = np.random.default_rng(1)
    im = np.geomspace(0.1, 3, 40)
    collapsed = im > 1.2 * generator.lognormal(0, 0.4, 40)
    drifts = np.where(collapsed, np.nan, 0.02 * im * generator.lognormal(0, 0.3, 40))
    result = pbee.fit("cloud", pd.DataFrame({"im": im, "PID": drifts, "collapsed": collapsed}), threshold=0.02)
    _, warnings = result.save_component(tmp_path / "mine.toml", id="a", demand="PGA", demand_unit="g", cost_ratio=1.0)
    saved = pbee.read_library(tmp_path / "mine.toml").components["a"].damage_states[0].fragility
    assert saved.probability(FIT_DEMANDS) == approx(result.fits[0].probability(FIT_DEMANDS), abs=2e-4)
    assert "as a table" in warnings[0]
