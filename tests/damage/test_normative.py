"""The normative inventory generator."""

from typing import get_args

import pytest
from pytest import approx

import pbee
from pbee import InputError, units
from pbee.cautions import find_diagnostics
from pbee.damage import Catalog, InventoryContext
from pbee.demand.locations import parse_story_numbers
from pbee.options import structure
from pbee_plugins.damage.normative import Anchorage, Normative
from pbee_plugins.damage.normative.building import OccupancyType, Tier

CATALOG, FT2 = Catalog(), 0.3048**2
STUDY = {
    "im": "SA(0.6)",
    "building": {"stories": 3, "replacement_cost": 7.5e6, "floor_area": "10000 ft2", "story_height": "13 ft"},
    "demands": {"type": "simplified", "frame": "moment", "period": 0.6, "strength": 0.2}
    | {"pga_ratio": 0.4, "sa1_ratio": 0.6},
    "inventory": {"type": "normative", "occupancy": "office", "system": "steel-moment", "code": "high"},
    "analysis": {"intensities": [0.6], "realizations": 200},
}


def generate(stories=3, area=10_000, height=13, **keys):
    areas = area if isinstance(area, list) else [area] * stories
    context = InventoryContext(
        stories=stories,
        replacement_cost=250 * sum(areas),
        floor_areas=tuple(value * FT2 for value in areas),
        story_heights=(height * 0.3048,) * stories,
        catalog=CATALOG,
    )
    return structure(Normative, {"occupancy": "office", "tier": "D"} | keys).generate_with_items(context, "normative")


def index_entries(stories=3, **keys):
    """Return the entries by item, id, story and direction."""
    generated, items = generate(stories, **keys)
    return {
        (item, entry.id.partition(":")[2], story, direction): entry
        for entry, item in zip(generated.entries, items, strict=True)
        for story in parse_story_numbers(entry.stories, stories)
        for direction in entry.directions
    }


def test_inventories_match_the_reference(screening_reference):
    cases = [case for case in screening_reference.values() if case["kind"] in ("nonstructural", "structural")]
    assert len(cases) >= 5
    for case in cases:
        inputs, is_structure = case["given"], case["kind"] == "structural"
        if is_structure:
            keys = {key: inputs[key] for key in ("system", "code")} | {"bay": f"{inputs.get('bay_ft', 30)} ft"}
            sides = inputs["plan_ft"]
            keys |= {"plan": [f"{side} ft" for side in sides], "area": sides[0] * sides[1]}
        else:
            keys = {"occupancy": inputs["occupancy"], "tier": inputs["tier"], "area": inputs["area_ft2"]}
        entries = index_entries(inputs["stories"], **keys)
        expected_rows = {
            (row["item"], row["id"], story, direction): row
            for row in case["expected"]
            for story in parse_story_numbers(str(row["stories"]), inputs["stories"])
            for direction in row["directions"]
        }
        assert {key for key in entries if (key[0] == "structure") == is_structure} == expected_rows.keys()
        for key, row in expected_rows.items():
            entry = entries[key]
            assert (entry.quantity, entry.quantity_beta) == approx((row["quantity"], row["quantity_beta"]), rel=1e-6)
            assert entry.unit == row["unit"]


def test_office_quantities():
    entries = index_entries(system="concrete-wall", code="high")
    partition = entries["partition", "C1011.001a", 2, 2]
    assert (partition.quantity, partition.blocks, partition.quantity_beta) == (0.1 * 10_000 / 2, 5, 0.2)
    assert entries["glazing", "B2022.002", 1, 1].blocks == 20
    assert entries["transformer", "D5011.013b", 1, 0].quantity == 3
    assert entries["air_handler", "D3052.013h", 4, 0].quantity == 1
    assert entries["structure", "B1044.011", 3, 1].quantity == approx(0.008 * 10_000 * 13)
    # 0.7 cfm on 300,000 ft² is six units of 35,000.
    assert index_entries(area=100_000)["air_handler", "D3052.013k", 4, 0].quantity == 6
    assert not {"stair", "elevator"} & {key[0] for key in index_entries(1)}


def test_frame_of_the_pbee_recovery_office():
    entries = index_entries(
        4, area=21_600, system="concrete-moment", code="high", plan=["120 ft", "180 ft"], bay="23 ft"
    )
    counts = {key[1::2]: entry.quantity for key, entry in entries.items() if key[::2] == ("structure", 1)}
    assert (counts["B1041.002b", 1], counts["B1041.002b", 2], counts["B1049.011", 0]) == (8, 14, 28)


def test_mixed_occupancies_sum_before_rounding_and_take_the_largest_beta():
    office, shop = index_entries(), index_entries(occupancy="retail")
    mixed, key = index_entries(occupancy={"office": 0.75, "retail": 0.25}), ("glazing", "B2022.002", 1, 1)
    assert mixed[key].quantity == approx(0.75 * office[key].quantity + 0.25 * shop[key].quantity)
    assert mixed[key].quantity_beta == max(office[key].quantity_beta, shop[key].quantity_beta)
    assert mixed["stair", "C2011.011b", 1, 1].quantity == 0.5
    stacked = index_entries(occupancy=["retail", "office", "office"], area=[20_000, 10_000, 10_000])
    assert stacked[key].quantity == approx(2 * shop[key].quantity)
    assert stacked["glazing", "B2022.002", 3, 1].quantity == office[key].quantity
    assert stacked["elevator", "D1014.011", 1, 0].quantity == 3  # 2 for the shop, and 0.56 for the offices.


@pytest.mark.parametrize("tier", get_args(Tier))
def test_every_component_is_complete_with_a_compatible_unit(tier):
    all_occupancies = dict.fromkeys(get_args(OccupancyType), 1 / 8)
    for anchorage in [{}, {"anchorage": {"sds": 1.0}}] if tier in "DH" else [{}]:
        generated = generate(area=50_000, occupancy=all_occupancies, tier=tier, include=["raised_floor"], **anchorage)[
            0
        ]
        catalog = CATALOG.with_library(generated.library)
        for entry in generated.entries:
            component = catalog.component(entry.id)
            assert not component.missing
            assert units.compute_amount_factor(entry.unit, component.unit) > 0
            assert ("Combined" in component.name) == ("-" in entry.id.partition(":")[2])
            assert not (anchorage and "Equipment fragility only" in component.name)


def test_anchorage_median_matches_the_reference(screening_reference):
    inputs, expected = (screening_reference["anchorage_unconfirmed"][key] for key in ("given", "expected"))
    assert Anchorage(sds=inputs["sds"], rp=inputs["Rp"]).compute_median(inputs["height_share"]) == approx(
        expected["median_g"]
    )


def test_anchored_equipment_takes_the_weaker_fragility():
    generated = generate(anchorage={"sds": 1.0})[0]
    states = {id: keys["damage_states"][0] for id, keys in generated.library["components"].items()}
    assert states["D5011.013c-1"] == approx({"median": 1.9562528 / 3, "beta": 0.5}, rel=1e-3)
    assert states["D3031.013c-4"] == {"median": 0.72, "beta": 0.2}
    assert "[recalled]" in generated.derived["anchors"].origin


def test_study_reports_assumptions_and_omitted_items():
    result = pbee.run(STUDY, {"inventory.leave_out": ["glazing"], "inventory.year": 1990})
    (warning,) = find_diagnostics(result.warnings, "inventory-items-omitted")
    assert all(item in warning for item in ("exterior wall", "roof", "contents"))
    derived = result.to_dict()["derived"]
    assert derived["beta of pipes"]["value"] == 0.5
    assert derived["anchors"]["value"] == "never fail"
    ids = {item.id for item in result.model.loss.items}
    assert "fema-p58:B.10.35.041" in ids
    assert not [id for id in ids if "B.20.22" in id]
    assert len(result.warnings) == 1


def test_completed_pipes_use_the_cost_factor():
    default, doubled = (pbee.run(STUDY, {"databases.fema-p58.cost_factor": f}).intensities[0]["cost"] for f in (1, 2))
    id = "normative:D2031.013b"
    assert doubled.by_component[id] == approx(2 * default.by_component[id], rel=0.02)


def test_class_varies_stories_and_area():
    changes = [(2, 500, 2.7e6), (4, 500, 5.4e6), (4, 1500, 16.2e6)]
    keys = ("building.stories", "building.floor_area", "building.replacement_cost")
    buildings = [{"set": dict(zip(keys, values, strict=True))} for values in changes]
    section = {"id": "offices", "type": "three-buildings", "template": STUDY, "intensities": [0.3, 0.6]}
    section["refine"] = False
    indexed = pbee.run({"im": "SA(0.6)", "class": section | {"buildings": buildings}}).to_dict()["index_buildings"]
    results = [pbee.run(STUDY, building["set"] | {"analysis.realizations": 5000}) for building in buildings]
    separate = [result.intensities[0]["cost"].mean / result.model.loss.building.replacement_cost for result in results]
    assert sorted(building["loss_ratio"]["mean"][1] for building in indexed) == approx(sorted(separate), rel=0.1)


def test_story_based_generator_equals_the_spread():
    def load_inventory(section):
        return pbee.load_study(STUDY | {"inventory": section | {"directions": [1, 2]}}).inventory

    assert load_inventory({"type": "story-based"}) == load_inventory({"spread": "story-based"})
    assert {item.direction for item in load_inventory({"type": "story-based"}).items} == {1, 2}


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"building.floor_area": "10000 m2"}, "replacement-cost-implausible"),
        ({"components": [{"id": "fema-p58:B1035.001", "stories": 1, "quantity": 2}]}, "entry-generated-and-listed"),
        ({"building.stories": 5, "inventory.system": "concrete-wall"}, "squat-walls-assumed"),
        ({"inventory": {"type": "normative", "occupancy": "office", "year": 1960}}, "code-level-assumed"),
    ],
)
def test_warnings(settings, code):
    assert find_diagnostics(pbee.load_study(STUDY, settings).warnings, code)


def test_implausible_floor_area_needs_a_unit():
    with pytest.raises(pbee.InputError, match=r"building\.floor_area has no unit"):
        pbee.load_study(STUDY, {"building.floor_area": 10_000})


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"inventory.occupancy": "ofice"}, "did you mean 'office'"),
        ({"inventory.occupancy": {"office": 70, "retail": 30}}, "sum to 1"),
        ({"inventory.occupancy": ["office", "retail"]}, "one for each story"),
        ({"inventory.spread": "story-based"}, "expected one of them"),
        ({"inventory.directions": 1}, "unknown key inventory.directions"),
        ({"inventory.leave_out": ["glass"]}, "is no such item"),
        ({"inventory.plan": [100, 100]}, "Check their units"),
        ({"inventory.bay": 30}, "hardly a bay"),
        ({"inventory.tier": "A", "inventory.anchorage": {"sds": 1}}, "unanchored in tier A"),
        ({"inventory": {"type": "normative", "occupancy": "office"}}, "code is missing"),
        ({"building": {"stories": 3, "replacement_cost": 1e6, "story_height": 4}}, "building.floor_area"),
    ],
)
def test_invalid_options_are_rejected(settings, pattern):
    with pytest.raises(InputError, match=pattern):
        pbee.load_study(STUDY, settings)
