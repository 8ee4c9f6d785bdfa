"""Checks of estimators, databases, fragility families and inventory generators."""

import numpy as np
import pandas as pd

from pbee.damage import Capacity, Catalog, Component, ComponentEntry, DamageState, Generated, InventoryContext, Library
from pbee.damage.export import export_component
from pbee.damage.parse import parse_component
from pbee.demand import DemandDistribution, Demands
from pbee.demand.locations import parse_story_numbers
from pbee.fitting import Fit, fit
from pbee.fragility import Fragility
from pbee.io import Table, read_table
from pbee.plugin import Database, Estimator, FragilityFamily, InventoryGenerator
from pbee.testing import stubs
from pbee.testing.fixture import (
    PluginFixture,
    call_twice,
    check,
    expect,
    expect_nondecreasing,
    expect_probabilities,
    expect_type,
)

_MAX_CHECKED_COMPONENTS = 50
_FAILURES_OF_TEN = {0.3: 0, 0.5: 1, 0.8: 3, 1.2: 6, 1.8: 9, 2.6: 10}


@check(Estimator)
def check_fit(fixture: PluginFixture) -> None:
    rows = [(im, int(i < failures)) for im, failures in _FAILURES_OF_TEN.items() for i in range(10)]
    data = pd.DataFrame(rows, columns=["im", "failed"]) if fixture.sample is None else fixture.sample
    takes_data = getattr(fixture.plugin, "takes_data", True)
    table = read_table(data) if takes_data else Table.from_columns({})
    result = fixture.call("fit", table, gives=Fit)
    x = result.median * np.geomspace(1e-3, 1e3, 121)
    probabilities = expect_probabilities(result.probability(x), x.shape, "the fitted probability")
    expect_nondecreasing(x, probabilities, "the fitted probability")
    expect(
        abs(probabilities[60] - 0.5) < 0.02,
        f"the fitted probability at the median is {probabilities[60]:g}: expected 0.5",
    )
    if takes_data:
        reversed_fit = fixture.plugin.fit(table.take(np.arange(len(table))[::-1]))
        expect(
            np.allclose([reversed_fit.median, reversed_fit.beta], [result.median, result.beta], rtol=1e-3, atol=0),
            f"with the rows in reverse, the median and beta go from {result.median:g} and {result.beta:g} to "
            f"{reversed_fit.median:g} and {reversed_fit.beta:g}: expected the order not to matter",
        )
    fit(fixture.name, data if takes_data else None, registry=fixture.registry, **fixture.options).summary()


@check(Database)
def check_components(fixture: PluginFixture) -> None:
    def load_component_sample() -> dict[str, Component]:
        library = fixture.plugin.load()
        expect_type(library, Library, "load()")
        keys = list(library.components)
        return {key: library.components[key] for key in keys[:: 1 + len(keys) // _MAX_CHECKED_COMPONENTS]}

    components, databases = call_twice("load()", load_component_sample), {fixture.name: fixture.options}
    expect(components, "the library has no components")
    for key, component in components.items():
        expect_type(component, Component, f"components[{key!r}]")
        parse_component(key, export_component(component, objects=True), key, {}, fixture.registry)
    for key, component in components.items():
        if component.demand in stubs.DEMAND_TYPES and not component.missing:
            of_value = any(price.of_value for _, price in component.prices())
            entry = {"id": f"{fixture.name}:{key}", "stories": 1} | ({"value": 1e4} if of_value else {"quantity": 1})
            fixture.run(stubs.build_building_study(hazard=None, databases=databases, components=[entry]))
            return


@check(FragilityFamily)
def check_distribution_function(fixture: PluginFixture) -> None:
    x = np.geomspace(1e-9, 1e9, 1801)
    probabilities = expect_probabilities(fixture.call("probability", x), x.shape, "probability()")
    expect_nondecreasing(x, probabilities, "probability()")
    expect(
        probabilities[-1] > probabilities[0],
        f"probability() is {probabilities[0]:g} at every demand: expected it to rise",
    )
    some = np.flatnonzero(np.diff(probabilities) > 0)[::-3]
    expect(
        np.allclose(fixture.plugin.probability(x[some]), probabilities[some]),
        "probability() at one demand depends on the others in the array: expected each by itself",
    )


def _build_capacity(fixture: PluginFixture) -> Capacity:
    return Capacity.named(fixture.name, fixture.registry, **fixture.options)


@check(FragilityFamily)
def check_optional_members(fixture: PluginFixture) -> None:
    capacity = _build_capacity(fixture)
    x = capacity.find_quantile(0.5) * np.geomspace(0.11, 10, 40)
    probabilities = capacity.probability(x)
    if fixture.has_member("demand_keys"):
        scaled = capacity.scale(100).probability(100 * x)
        expect(
            np.allclose(scaled, probabilities),
            "scaling demand_keys changes the curve: expected the keys that have a unit",
        )
    if moments := capacity.lognormal():
        same = np.allclose(Fragility(median=moments[0], beta=moments[1]).probability(x), probabilities)
        expect(same, f"lognormal() returned {moments}, which is another curve than probability()")


@check(FragilityFamily)
def check_both_solvers_run(fixture: PluginFixture) -> None:
    state = DamageState(None, None, stubs.build_outcomes(1), fragility=_build_capacity(fixture))
    library = Library("own", {"part": stubs.build_component("PFA", "g", state)})
    study = stubs.build_building_study(hazard=None, libraries=[library], components=[stubs.build_entry("own:part")])
    for method in ("simulation", "integration"):
        fixture.run(study | {"analysis": study["analysis"] | {"method": method}})


@check(InventoryGenerator)
def check_generated_entries(fixture: PluginFixture) -> None:
    stories = fixture.settings.get("building.stories", stubs.STORIES)
    context = InventoryContext(
        stories=stories,
        replacement_cost=1e6,
        floor_areas=(400.0,) * stories,
        story_heights=(3.5,) * stories,
        catalog=Catalog(fixture.registry),
    )
    generated = fixture.call("generate", context, gives=Generated)
    expect(len(generated.entries), "generate() returned no entries")
    for entry in generated.entries:
        expect_type(entry, ComponentEntry, "generate(), among its entries,")
        parse_story_numbers(entry.stories, stories)
    for name in generated.derived:
        expect("." not in name, f"derived[{name!r}] is named as a study's key is: expected words with no dot")


@check(InventoryGenerator)
def check_generated_inventory_runs(fixture: PluginFixture) -> None:
    first = stubs.list_edps(fixture.settings.get("building.stories", stubs.STORIES))
    edps = (*first, *(edp._replace(direction=2) for edp in first))
    medians, betas = np.array([0.01 if edp.type.endswith("ID") else 0.8 for edp in edps]), np.full(len(edps), 0.4)
    demands = Demands(edps=edps, at=lambda im: DemandDistribution(edps, np.log(medians * im), betas, np.eye(len(edps))))
    fixture.run(stubs.build_building_study(hazard=None, components=None, demands=demands, inventory=fixture.section))
