"""The better variants of components."""

import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.damage import Catalog, list_better_variants

WALL = {"demand": "PID", "damage_states": [{"median": 0.005, "beta": 0.4, "cost": 100}]}


@pytest.mark.parametrize(
    ("original", "expected_id", "expected_text"),
    [
        ("C3032.001b", "C.30.32.003b", "Vert & Lat support"),
        ("B1041.092b", "B.10.41.002b", "ACI 318 SMF"),
        ("B1035.051", "B.10.35.011", "Post-Northridge"),
        ("D3031.011c", "D.30.31.013h", "hard anchored"),
        ("D3031.012b", "D.30.31.013b", "hard anchored"),
        ("D5012.013a", "D.50.12.013c", "hard anchored"),
    ],
)
def test_fema_component_has_its_better_variant(original, expected_id, expected_text):
    (variant,) = list_better_variants(f"fema-p58:{original}", Catalog())
    assert variant.id == f"fema-p58:{expected_id}"
    assert expected_text in variant.component.name


def test_every_fema_variant_is_interchangeable_and_stronger():
    catalog = Catalog()
    library = catalog.library("fema-p58")
    variants = [
        v for id in library.variants if library.variants[id] for v in list_better_variants(f"fema-p58:{id}", catalog)
    ]
    assert len(variants) > 200
    for variant in variants:
        old, new = catalog.component(variant.original), variant.component
        assert (old.unit, old.demand, old.directional) == (new.unit, new.demand, new.directional)
        assert old.damage_states[-1].median < new.damage_states[-1].median or (
            len(new.damage_states) < len(old.damage_states)
        ), variant.id


def load_inventory(library, id, **entry):
    study = {"im": "PGA", "building": {"stories": 1, "replacement_cost": 1e6}, "libraries": [{"name": "my"} | library]}
    edps = {name: {"a": 0.01, "b": 1, "beta": 0.1} for name in ("PID-1-1", "PFA-1-1", "PFA-1-2")}
    study |= {"demands": {"type": "power-law", "edps": edps}, "components": [{"id": id, "stories": 1} | entry]}
    return pbee.load_study(study).inventory


def test_completed_pipe_inherits_the_variant_with_its_beta_and_bracing():
    pipe = {"extends": "fema-p58:D2022.021a", "damage_states": [{"beta": 0.45}] * 2}
    inventory = load_inventory({"components": {"pipe": pipe}}, "my:pipe", quantity=2, directions=0)
    (variant,) = inventory.find_variants()
    items = variant.apply(inventory.items)
    assert [(item.id, item.quantity) for item in items] == [("fema-p58:D.20.22.023a", 2), ("fema-p58:D.20.22.023b", 2)]
    assert {state.beta for item in items for state in item.component.damage_states} == {0.45}


def test_library_declares_a_variant_in_another_unit():
    library = {"components": {"old": WALL | {"unit": "100 ft"}, "new": WALL | {"unit": "1 m"}}}
    inventory = load_inventory(library | {"variants": {"old": "new"}}, "my:old", quantity=2)
    (item,) = inventory.find_variants()[0].apply(inventory.items)
    assert (item.id, item.quantity) == ("my:new", approx(60.96))
    assert load_inventory(library, "my:old", quantity=2).find_variants() == ()
    with pytest.raises(InputError, match=r"variants\.old.*'neww'"):
        load_inventory(library | {"variants": {"old": "neww"}}, "my:old", quantity=2)
