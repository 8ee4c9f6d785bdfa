"""Old buildings from a description, and the recomputation of derived values after a key has changed."""

import math
from pathlib import Path

import attrs
import numpy as np
import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.derived import format_derived_value
from pbee.hazard import HazardCurve

LEVELS = np.geomspace(0.01, 4, 12)
HAZARD = HazardCurve(LEVELS, 1e-4 * LEVELS**-2, "SA(1.0)")
FRAME = {"stories": 4, "area": 900, "occupancy": "office", "system": "concrete-moment", "year": 1971, "hazard": HAZARD}


def describe(**keys):
    return pbee.describe_building(**FRAME | keys)


def get_collapse_sa(**keys):
    """Return the median collapse capacity as SA at the building's period."""
    return describe(**keys, hazard=None, im="SA").derived["collapse.median"].value


def list_ids(study):
    return {item.id.partition(":")[2].replace(".", "", 2) for item in study.inventory.items}


def get_model_keys(study):
    """Return all that determines the loss of a loaded study."""
    data = study.document.data
    items = [attrs.evolve(item, component=item.component.name) for item in study.inventory.items]
    return data["demands"], data["collapse"], study.options.building.replacement_cost, items


def test_old_concrete_frame_is_non_ductile():
    ids = list_ids(pbee.load_study(describe().study))
    assert {"B1041.092a", "B1041.092b", "B1049.002a", "D1014.012", "B2022.001"} <= ids
    assert {"B1041.022a", "B1049.011"} <= list_ids(pbee.load_study(describe(year=None, code="moderate").study))
    # Hazus's strength and ductility for C1, the hardening of a deficient frame, and the drift profile of four stories.
    assert get_collapse_sa() == approx(0.067 * 1.25 / 0.75 * (1 + (5 * 1.5 - 1) * 1.21 / 1.45), rel=2e-3)


def test_old_wood_building_has_components_of_its_kind():
    described = describe(system="wood", occupancy="apartment", stories=3, year=1965)
    ids = list_ids(pbee.load_study(described.study))
    assert {"B1071.001", "B2011.111", "B2023.001", "C1011.011a", "D1014.022"} <= ids
    assert not [id for id in ids if id.startswith(("B2022", "C1011.001", "C2011"))]
    assert "stair" in described.derived["left out"].value


def test_collapse_capacity_follows_strength_and_ductility():
    assert get_collapse_sa(strength=0.15, ductility=3) == approx(0.15 / 0.75 * 3)
    assert get_collapse_sa(strength=0.15, ductility=3, period=0.3) == approx(0.15 / 0.75 * 2)
    assert get_collapse_sa(strength=0.1) == approx(2 * get_collapse_sa(strength=0.05), rel=1e-3)
    by_detailing = [get_collapse_sa(detailing=name) for name in ("non-ductile", "limited", "ductile")]
    assert all(np.diff(by_detailing) > 0)
    # A flexible frame reaches Hazus's 4% in one story first. Its plastic part is 3.6%, over 1.45 at the roof.
    plastic_sd = 0.036 / 1.45 * 4 * 13 * 0.3048 * 0.75
    expected = 0.2 / 0.75 + plastic_sd * (2 * math.pi / 2.0) ** 2 / 9.80665
    assert get_collapse_sa(strength=0.2, period=2.0) == approx(expected, rel=1e-3)


def test_soft_story_concentrates_drift_and_lowers_collapse_capacity():
    def get_drifts(sa, **keys):
        demands = pbee.load_study(describe(hazard=None, im="SA", period=1.2, **keys).study).build().demands.at(sa)
        return np.array([demands.to_dict()[f"PID-{story}-1"]["median"] for story in range(1, 5)])

    assert get_drifts(0.05, soft_story=True) == approx(get_drifts(0.05))
    regular, soft = get_drifts(0.4, strength=0.1), get_drifts(0.4, strength=0.1, soft_story=True)
    assert soft.sum() == approx(regular.sum())
    assert soft[0] == approx(regular[0] / 4 + 3 / 4 * 3.27 / 4 * regular.sum(), rel=1e-3)
    assert get_collapse_sa(soft_story=True) == approx(0.067 * 1.25 / 0.75 * (1 + 6.5 * 1.21 / 3.27), rel=2e-3)


@pytest.mark.parametrize(
    ("system", "year", "complete_drift"), [("unreinforced-masonry", 1920, 0.028), ("tilt-up", 1985, 0.0525)]
)
def test_system_without_fema_components_has_the_structure_of_hazus(tmp_path, system, year, complete_drift):
    described = describe(system=system, year=year, stories=2, occupancy="warehouse", area=[600, 300])
    study = pbee.load_study(described.write(tmp_path)[0])
    items = [item for item in study.inventory.items if item.id == f"completed:{system}"]
    total = study.options.building.replacement_cost
    assert [item.value / total for item in items] == approx([1 / 3, 1 / 3, 1 / 6, 1 / 6])
    state = items[0].component.damage_states[-1]
    assert (state.median, state.outcomes[0].prices["cost"].amounts) == (complete_drift, (0.324,))
    # FEMA P-58 repairs the similar wall's last state for $6,107 in 4.76 worker-days.
    assert state.outcomes[0].prices["time"].amounts[0] == approx(0.324 * 4.76 / 6107, rel=1e-3)
    assert state.outcomes[0].tables["redi"]["class"] == 3
    assert ("B3041.001" in list_ids(study)) == (system == "unreinforced-masonry")
    assert find_diagnostics(described.warnings, "flexible-diaphragms-approximated")


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"system": "concrete-infill"}, "system = 'concrete-infill'"),
        ({"system": "wood", "stories": 7}, "at most 6"),
        ({"system": "tilt-up"}, "at most 3"),
        ({"system": "steel-brb"}, "year = 1971"),
        ({"system": "unreinforced-masonry", "code": "high"}, "code = 'high'"),
        ({"system": "unreinforced-masonry", "detailing": "ductile"}, "detailing = 'ductile'"),
        ({"soft_story": True, "stories": 1}, "soft_story"),
        ({"hazard": None}, "hazard is missing"),
        ({"hazard": None, "im": "PGV"}, "im = 'PGV'"),
    ],
)
def test_building_that_cannot_be_modelled_is_rejected(keys, pattern):
    with pytest.raises(InputError, match=pattern):
        describe(**keys)


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({"demands.strength": 0.3}, {"strength": 0.3}),
        ({"demands.period": 1.4}, {"period": 1.4}),
        ({"building.stories": 8, "building.floor_area": 700}, {"stories": 8, "area": 700}),
        ({"description.detailing": "ductile", "description.tier": "D"}, {"detailing": "ductile", "tier": "D"}),
        ({"description.soft_story": True, "description.year": 1930}, {"soft_story": True, "year": 1930}),
        ({"databases.fema-p58.cost_factor": 2}, {"cost_factor": 2}),
    ],
)
def test_changed_study_equals_the_study_of_the_changed_description(tmp_path, settings, keys):
    changed = pbee.load_study(describe().write(tmp_path)[0], settings)
    assert get_model_keys(changed) == get_model_keys(pbee.load_study(describe(**keys).study))
    assert not find_diagnostics(changed.warnings, "derived-value-stale")
    assert changed.derived["collapse.median"].value == changed.model.collapse.median


def test_successive_changes_can_be_undone():
    original = pbee.load_study(describe(soft_story=True).study)
    changed = pbee.load_study(original.document, {"description.soft_story": False, "building.stories": 2})
    assert "soft_story_fraction" not in changed.document.data["demands"]
    restored = pbee.load_study(changed.document, {"description.soft_story": True, "building.stories": 4})
    assert get_model_keys(restored) == get_model_keys(original)


def edit_file(path, old, new):
    text = Path(path).read_text("utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new, 1), "utf-8")


def test_edited_file_is_recomputed_except_for_the_values_of_the_user(tmp_path):
    path = describe(strength=0.05).write(tmp_path)[0]
    median = pbee.load_study(path).model.collapse.median
    edit_file(path, "\nstrength = 0.05\n", "\nstrength = 0.1\n")
    assert pbee.load_study(path).model.collapse.median == approx(2 * median, rel=1e-3)
    assert pbee.load_study(path, {"collapse.median": median}).model.collapse.median == median
    edit_file(path, f"\nmedian = {median}\n", "\nmedian = 1.25\n")
    assert pbee.load_study(path, {"demands.period": 1.5}).model.collapse.median == 1.25


def test_entry_that_the_user_wrote_is_the_value_of_the_user():
    study = describe(period=1.0).study
    study["demands"]["strength"] = 0.2
    study["derived"]["demands.strength"] |= {"value": 0.2, "origin": "our pushover"}
    loaded = pbee.load_study(study, {"building.stories": 5})
    assert loaded.model.collapse.median == get_collapse_sa(period=1.0, strength=0.2, stories=5)
    assert loaded.derived["demands.strength"].origin == "our pushover"
    study["collapse"]["median"] = 1.35
    study["derived"]["collapse.median"] = {"value": 1.35, "origin": "our IDA", "rests_on": ["demands.period"]}
    assert pbee.load_study(study, {"demands.period": 1.2}).model.collapse.median == 1.35


def test_edited_inventory_is_kept_with_a_warning(tmp_path):
    path = describe().write(tmp_path)[0]
    edit_file(tmp_path / "inventory.csv", "B1049.002a", "B1049.003a")
    changed = pbee.load_study(path, {"description.detailing": "ductile"})
    assert "B1049.003a" in list_ids(changed)
    assert find_diagnostics(changed.warnings, "derived-value-stale")
    assert not find_diagnostics(pbee.load_study(path, {"demands.strength": 0.2}).warnings, "derived-value-stale")


def test_weaker_direction_sets_the_collapse_capacity():
    study = describe(period=1.0, strength=0.1).study
    weaker = {"frame": "moment", "period": 1.0, "strength": 0.05}
    expected = get_collapse_sa(period=1.0, strength=0.05)
    assert pbee.load_study(study, {"demands.direction_2": weaker}).model.collapse.median == expected


@pytest.mark.parametrize(
    ("settings", "pattern"),
    [
        ({"demands.strength": -1}, r"demands\.strength = -1"),
        ({"demands.sa_ratio": "a"}, r"demands\.sa_ratio"),
        ({"description.year": "old"}, r"description\.year = 'old'"),
        ({"description.soft": True}, r"description\.soft; .*soft_story"),
        ({"description.strength": 0.2}, r"expected demands\.strength"),
    ],
)
def test_invalid_change_names_the_key_of_the_study(settings, pattern):
    with pytest.raises(InputError, match=pattern):
        pbee.load_study(describe().study, settings)


def test_described_values_are_formatted_for_a_report():
    assert format_derived_value("description.year", 1971) == "1971"
    assert format_derived_value("description.occupancy", ["retail", {"office": 0.5}]) == "retail; office 0.5"


def test_sensitivity_to_strength_includes_collapse():
    study = describe(stories=2, area=200).study | {"analysis": {"realizations": 100}}
    result = pbee.sensitivity(study, {"demands.strength": (0.05, 0.2)}).to_dict()
    weak, strong = (result["variations"][0][side]["mean"] for side in ("low", "high"))
    # On this hazard the rate of collapse is inversely proportional to the square of the capacity.
    collapse_losses = [1e-4 * (get_collapse_sa(stories=2, strength=value) / 1.667) ** -2 for value in (0.05, 0.2)]
    expected = study["building"]["replacement_cost"] * math.exp(2 * 0.6**2) * (collapse_losses[0] - collapse_losses[1])
    assert weak - strong == approx(expected, rel=0.25)
