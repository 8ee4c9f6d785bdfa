"""Short names, summaries and plots of components."""

import tomllib

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

from pbee import InputError
from pbee.damage import Catalog, ComponentEntry, build_inventory, export_library, search_components, show_component

WALL = "fema-p58:C.10.11.001a"


def test_every_shipped_component_has_a_short_name():
    catalog = Catalog()
    names = {id: component.short_name for name in catalog.names for id, component in catalog.components(name)}
    assert sum(id.startswith("fema-p58:") for id in names) == 764
    assert not {id: name for id, name in names.items() if not 0 < len(name) <= 32}
    assert names[WALL] == "Gypsum partitions"
    assert (names["fema-p58:B.10.35.001"], names["fema-p58:B.10.35.061a"]) == (
        "Steel moment connections",
        "Steel shear links",
    )


def test_short_name_is_inherited_unless_renamed():
    plain = {"demand": "PID", "damage_states": [{"median": 0.01, "beta": 0.4}]}
    components = {"same": {"extends": WALL}, "renamed": {"extends": WALL, "name": "Lobby\n walls"}, "bare": plain}
    catalog = Catalog(libraries=[{"name": "mine", "components": components}])
    assert [component.short_name for _, component in catalog.components("mine")] == [
        "Gypsum partitions",
        "Lobby walls",
        "bare",
    ]
    assert attrs.evolve(catalog.component("mine:bare"), name="Other").short_name == "Other"
    exported = tomllib.loads(export_library(["mine"], catalog).to_toml())["components"]
    assert [keys.get("short_name") for keys in exported.values()] == ["Gypsum partitions", None, None]
    assert show_component("mine:same", catalog).to_dict()["short_name"] == "Gypsum partitions"


def test_states_plot_on_axes_or_to_a_file(tmp_path):
    details = show_component(WALL)
    for subject in (details, details.component):
        axes = subject.plot(ax=Figure().subplots())
        assert axes.get_xlabel() == "Peak story drift [ratio]"
        medians = [np.interp(0.5, line.get_ydata(), line.get_xdata()) for line in axes.lines]
        assert medians == pytest.approx([0.005, 0.01, 0.021], rel=1e-3)
    details.save_plot(tmp_path / "wall.svg")
    assert "Gypsum partitions" in (tmp_path / "wall.svg").read_text("utf-8")
    with pytest.raises(InputError, match="lacks the median and beta"):
        show_component("fema-p58:D.30.31.013i").save_plot(tmp_path / "other.svg")


def test_loss_function_plots_each_measure_with_cost_first():
    function = {"demands": [0, 0.02], "time": [0, 3], "cost_ratio": [0, 0.5]}
    catalog = Catalog(libraries=[{"name": "mine", "components": {"a": {"demand": "PID", "loss_function": function}}}])
    component = catalog.component("mine:a")
    assert component.plot_names == component.loss_function.plot_names == ("cost", "time")
    assert component.plot("time", ax=Figure().subplots()).lines[0].get_ydata()[-1] == 3


def test_reprs_are_short():
    catalog = Catalog()
    inventory = build_inventory([ComponentEntry(id=WALL, stories="all", quantity=2)], None, catalog, 30, 1e7)
    wall = catalog.component(WALL)
    assert repr(wall) == "<Component name: Gypsum partitions; demand: PID [ratio]; medians: 0.005, 0.01, 0.021>"
    assert "1,430 to 2,680 for 100 ft" in wall._repr_html_()
    matches = search_components("gypsum partitions", catalog, ["fema-p58"])
    assert WALL in matches.components
    parts = (catalog, catalog.library("fema-p58"), matches, inventory, inventory.items[0], wall.damage_states[0])
    assert max(len(repr(part)) for part in parts) < 300


def test_trailing_period_in_demand_warns():
    wall = {"demand": "PID.", "demand_unit": "%", "damage_states": [{"median": 1, "beta": 0.4, "cost": 5}]}
    (warning,) = show_component("mine:a", Catalog(libraries=[{"name": "mine", "components": {"a": wall}}])).warnings
    assert warning.code == "demand-misspelt"
