"""REDi in studies with certain damage, against closed forms."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.damage import Component, DamageState, Library, LossCurve, LossFunction, Outcome, Price

GOALS = ("redi_reoccupancy", "redi_functional", "redi_full")
DRIFTS = {"PID-1-1": 0.015, "PID-2-1": 0.025, "PID-3-1": 0.001}
"""So story 1 is in state 1, story 2 in state 2, and story 3 is undamaged."""
FUNDED = {"funds_ratio": 1}


def outcome(table, days=10, cost=1000, weight=1.0):
    prices = {"cost": Price((cost,))} | ({"time": Price((days,))} if days else {})
    return Outcome(weight, prices, tables={"redi": table} if table else {})


def build_component(*outcomes, **keys):
    states = tuple(DamageState(0.01 * s, 1e-6, (entry,)) for s, entry in enumerate(outcomes, 1))
    return Component(name="Part", demand="PID", demand_unit="ratio", damage_states=states, **keys)


def part(sequence, *classes, days=10, cost=1000, **more):
    return build_component(*(outcome({"sequence": sequence, "class": entry} | more, days, cost) for entry in classes))


def run_study(*parts, settings=None, execution=None, **options):
    """Each of `parts` is a component, and its quantities by story or the keys of its entry."""
    entries = [
        {"id": f"mine:p{k}"} | entry
        for k, (_, quantities) in enumerate(parts)
        for entry in (
            [quantities] if "stories" in quantities else [{"stories": s, "quantity": q} for s, q in quantities.items()]
        )
    ]
    keys = {
        "im": "PGA",
        "libraries": [Library(name="mine", components={f"p{k}": entry for k, (entry, _) in enumerate(parts)})],
        "building": {"stories": 3, "replacement_cost": 1e6, "replacement_days": 2000, "floor_area": "10000 ft2"},
        "demands": {"type": "power-law", "edps": {name: {"a": a, "beta": 1e-6} for name, a in DRIFTS.items()}},
        "components": entries,
        "analysis": {"intensities": [1], "realizations": 2},
        "consequences": {"redi": {"scatter": False} | options},
    }
    return pbee.run(keys, settings, execution=execution)


def compute_days(*parts, **options):
    loss = run_study(*parts, **options).intensities[0]
    return [loss[name].mean for name in GOALS]


def get_critical_path(*parts, **options):
    actual = run_study(*parts, **options).intensities[0]["redi_full"]
    assert sum(actual.by_part.values()) == approx(actual.mean)
    return {name: value for name, value in actual.by_part.items() if value}


def run_sampled(*parts, count=20_000, settings=None, **options):
    settings = {"analysis.realizations": count} | (settings or {})
    return run_study(*parts, settings=settings, scatter=True, **options).intensities[0]


def test_an_undamaged_building_has_no_downtime():
    assert compute_days((part("structure", 3), {3: 5})) == [0, 0, 0]


@pytest.mark.parametrize(
    ("sequence", "minor", "major", "crew"),
    [
        (1, 50.4, 122.5, 10),
        (2, 91.7, 145.6, 2),
        (3, 85.4, 135.1, 2),
        (4, 60.2, 79.1, 3),
        (5, 130.9, 192.5, 3),
        (6, 57.4, 121.1, 2),
    ],
)
def test_downtime_follows_the_sequence_and_class(sequence, minor, major, crew):
    for repair_class, wait in ((1, minor), (2, major), (3, major)):
        expected = [0] * (3 - repair_class) + [wait + 10 / crew] * repair_class
        assert compute_days((part(sequence, repair_class), {1: 1}), **FUNDED) == approx(expected)


def test_the_structure_comes_first_and_every_goal_waits_for_its_contractor():
    frame, pump = (part(0, 1), {1: 4}), (part("electrical", 3), {1: 1})
    assert compute_days(frame, pump, **FUNDED) == approx([1 + 100.8 + 10 / 3] * 2 + [1 + 100.8 + 40 / 8 + 10 / 3])
    assert get_critical_path(frame, pump, **FUNDED) == approx(
        {"inspection": 1, "contractor: structure": 100.8, "repair: structure": 5, "repair: electrical": 10 / 3}
    )


@pytest.mark.parametrize(
    ("quantity", "options", "workers"),
    [
        (5, {}, 10),
        (50, {}, 20 + 0.00028 * (40_000 - 80)),
        (50, {"roof_area": "1000 ft2"}, 20 + 0.00028 * (31_000 - 80)),
        (50, {"site_workers": 500}, 40_000 / 500),
        (50, {"site_workers": 500, "sequences": {"structure": {"area_per_worker": "800 ft2"}}}, 50),
    ],
)
def test_structural_workers_are_limited_by_units_site_and_area(quantity, options, workers):
    assert compute_days((part(0, 3), {1: quantity}), **options)[0] == approx(1 + 150.5 + 10 * quantity / workers)


@pytest.mark.parametrize(("stories", "limit"), [(4, 9), (5, 18), (19, 18), (20, 27)])
def test_a_sequences_limit_is_split_equally_and_grows_with_height(stories, limit):
    actual = compute_days((part(3, 3), {1: 1, 2: 20}), settings={"building.stories": stories})
    assert actual[0] == approx(135.1 + 200 / (limit / 2))


@pytest.mark.parametrize(("repair_class", "engineering", "permit"), [(1, 42, 7), (2, 84, 56), (3, 84, 56)])
def test_engineering_and_permit_delays_follow_the_class(repair_class, engineering, permit):
    no_delay = {"structure": {"contractor_days": [0, 0]}}
    assert get_critical_path((part(0, repair_class), {1: 1}), sequences=no_delay, **FUNDED) == approx(
        {"inspection": 1, "engineering": engineering, "permit": permit, "repair: structure": 5}
    )


@pytest.mark.parametrize(("cost", "wait"), [(300_000, 150.5), (300_001, 350 + 56)])
def test_redesign_starts_above_its_cost_ratio(cost, wait):
    assert compute_days((part(0, 3, cost=cost), {1: 1}), redesign_ratio=0.3)[0] == approx(1 + wait + 5)


INSURED = {"financing": "insurance", "insurance_limit_ratio": 0.5}


@pytest.mark.parametrize(
    ("cost", "options", "wait"),
    [
        (1, {}, 105),
        (100_000, {"funds_ratio": 0.1}, 0),
        (100_001, {"funds_ratio": 0.1}, 105),
        (900_000, {"financing": "insurance"}, 42),
        (500_000, INSURED, 42),
        (500_001, INSURED, 105),
        (500_001, INSURED | {"funds_ratio": 0.6}, 0),
        (200_000, INSURED | {"funds_ratio": 0.05, "deductible_ratio": 0.05}, 0),
        (200_000, INSURED | {"funds_ratio": 0.04, "deductible_ratio": 0.05}, 42),
        (600_000, INSURED | {"funds_ratio": 0.05, "deductible_ratio": 0.05}, 105),
    ],
)
def test_the_financing_delay_follows_funds_and_insurance(cost, options, wait):
    no_delay = {"interior": {"contractor_days": [0, 0]}}
    assert compute_days((part(1, 3, cost=cost), {1: 1}), sequences=no_delay, **options)[0] == approx(1 + wait + 1)


def test_contents_need_no_financing():
    desks = build_component(outcome(None, days=0, cost=500_000), group="contents")
    result = run_study((part(1, 1), {1: 1}), (desks, {1: 1}), funds_ratio=0.01, harmless=["*:p1"])
    assert result.intensities[0]["redi_full"].mean == approx(50.4 + 1)
    assert "mine:p1 delays no recovery" in result.model.loss.attached[0].model.description


@pytest.mark.parametrize(
    ("quantities", "classes", "reached"),
    [
        ({2: 5, 3: 95}, (2, 3), 1),
        ({2: 5.1, 3: 94.9}, (2, 3), 3),
        ({1: 3, 2: 3, 3: 94}, (2, 3), 2),
        ({1: 50, 2: 1, 3: 49}, (1, 3), 1),
        ({2: 100}, (1, 3), 3),
    ],
)
def test_a_class_requires_its_damaged_fraction(quantities, classes, reached):
    actual = compute_days((part(1, *classes), quantities))
    assert [entry > 0 for entry in actual] == [reached >= needed for needed in (3, 2, 1)]


def test_all_of_a_components_work_counts_towards_its_class():
    assert compute_days((part(1, 1, 3), {1: 30, 2: 10}))[0] == approx(122.5 + 300 / 7.5)


def test_the_class_limit_is_lognormal():
    actual = run_sampled((part(1, 3), {1: 7, 3: 93}))["redi_reoccupancy"]
    assert actual.distribution.exceedance(0) == approx(stats.lognorm.cdf(0.07, 0.4, scale=0.05), abs=0.01)


def test_fractions_refer_to_the_sampled_quantity():
    entry = {"stories": 1, "quantity": 10, "quantity_beta": 1}
    actual = run_sampled((part(1, 3), entry), count=500, class_share=0.99, class_beta=0)
    assert actual["redi_reoccupancy"].distribution.exceedance(0) == approx(1)


def test_a_block_with_simultaneous_outcomes_is_one_damaged_unit():
    table = {"sequence": "electrical", "class": 2}
    state = DamageState(0.01, 1e-6, (outcome(table, 30, weight=0.7), outcome(table, 30, weight=0.8)), simultaneous=True)
    panel = Component(name="Panel", demand="PID", demand_unit="ratio", damage_states=(state,))
    loss = run_study((panel, {1: 1}), settings={"analysis.realizations": 200}).intensities[0]
    assert loss["redi_functional"].mean == approx(106 + loss["time"].mean / 3)


@pytest.mark.parametrize(
    ("quantities", "options", "lead"),
    [
        ({1: 1}, {}, 0),
        ({1: 1}, {"long_lead_days": 90}, 90),
        ({1: 1, 3: 99}, {"long_lead_days": 90, "class_share": 0}, 0),
        ({1: 1, 3: 98}, {"long_lead_days": 90, "class_share": 0}, 90),
        ({1: 1}, {"long_lead_days": 90, "components": {"mine:p0": {"long_lead_days": 20}}}, 20),
        ({1: 1}, {"long_lead_days": 90, "components": {"mine:p0": {"long_lead_days": 0}}}, 0),
        ({2: 1}, {"components": {"mine:p0": {"long_lead_days": [10, 40]}}}, 40),
    ],
)
def test_long_lead_times_delay_their_sequence(quantities, options, lead):
    assert compute_days((part(3, 2, 2, long_lead=True), quantities), **options)[1] == approx(135.1 + lead + 5)


def test_a_sequence_waits_for_its_longest_lead_and_all_for_the_structures():
    leads = {"mine:p0": {"long_lead_days": [30]}, "mine:p1": {"long_lead_days": [50]}}
    assert get_critical_path((part(3, 2), {1: 1}), (part(3, 2), {1: 1}), components=leads) == approx(
        {"contractor: mechanical": 135.1, "long lead": 50, "repair: mechanical": 5}
    )
    assert compute_days((part(0, 3), {1: 1}), (part(4, 2), {1: 1}), components=leads)[1] == approx(181.5 + 5 + 10 / 3)


def test_delays_follow_their_distributions():
    instant_repair = (part(2, 3, days=1e-6), {1: 1})
    actual = run_sampled(instant_repair, inspection_days=0, **FUNDED)["redi_full"]
    exact = stats.truncnorm(-145.6 / 118.3, np.inf, 145.6, 118.3)
    assert [actual.mean, actual.std] == approx([exact.mean(), exact.std()], rel=0.02)
    no_delay = {"exterior": {"contractor_days": [0, 0]}}
    actual = run_sampled(instant_repair, inspection_days=0, financing="insurance", sequences=no_delay)["redi_full"]
    assert actual.distribution.percentile([0.1, 0.5, 0.9]) == approx(
        stats.lognorm.ppf([0.1, 0.5, 0.9], 1.11, scale=42), rel=0.04
    )


def test_the_default_deviation_scales_with_the_mean():
    sequences = {"exterior": {"contractor_days": [7, 14.56]}}
    used = run_study((part(2, 3), {1: 1}), sequences=sequences).to_dict()["consequences"]["redi"]["sequences"]
    assert used["exterior"]["contractor_sd"][1] == approx(11.83)


def test_no_repair_takes_longer_than_replacement():
    assert get_critical_path((part(0, 3), {1: 1}), settings={"building.replacement_days": 156.5 / 2}) == approx(
        {"inspection": 0.5, "contractor: structure": 75.25, "repair: structure": 2.5}
    )


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_total_losses_annual_results_rent_and_the_report(method):
    settings = {
        "collapse": {"median": 1, "beta": 0.4},
        "hazard": {"type": "power-law", "k0": 1e-4, "k": 2},
        "analysis.method": method,
        "analysis.realizations": 100,
        "consequences.rent": {"per_day": 10, "measure": "redi_functional"},
    }
    result = run_study((part(1, 2), {1: 1}), settings=settings)
    loss = result.intensities[0]
    assert [loss[name].mean for name in GOALS] == approx([1000, 1000 + 123.5 / 2, 1000 + 123.5 / 2])
    assert loss["lost_rent"].mean == approx(10 * loss["redi_functional"].mean)
    assert result.annual["redi_reoccupancy"].mean == approx(2000 * 1e-4 * np.exp(2 * 0.4**2), rel=0.02)
    json.dumps(result.to_dict()["consequences"])
    (section,) = result.model.loss.attached[0].model.sections(result)
    _, chart, _, day_table, *tables = section.blocks[1:-1]
    assert "Functional recovery (REDi)" in chart.svg
    assert day_table.rows[0][2] == "50%"
    assert {row[0]: row[1] for row in tables[1].rows} == approx(
        {"Contractor: interior": 61.25, "Repair: interior": 0.5, "Replacement: collapsed": 1000, "All": 1061.75}
    )


def test_results_do_not_depend_on_the_workers():
    parts = (part(0, 1, 3), {1: 9, 2: 1}), (part(1, 2), {1: 30, 2: 40})
    one, three = (run_sampled(*parts, count=6000, execution=pbee.Execution(workers=n)).to_dict() for n in (1, 3))
    assert one == three


def test_a_study_overrides_component_parameters():
    overrides = {"P.0": {"sequence": "Stairs", "classes": [1, 3]}}
    for component in (build_component(outcome(None), outcome(None)), part(0, 1, 1)):
        assert compute_days((component, {2: 1}), components=overrides) == approx([121.1 + 5] * 3)


@pytest.mark.parametrize(
    ("component", "options", "code", "text"),
    [
        (build_component(outcome({"sequence": 1, "class": 2}), outcome(None)), {}, "repair-class-assumed", "class 2"),
        (
            build_component(*(outcome({"sequence": 1, "class": 2}, days) for days in (5, 0))),
            {},
            "repair-time-missing",
            "p0 (damage state 2)",
        ),
        (part(1, 2, days=0), {}, "repair-time-missing", "mine:p0"),
        (part(1, 2), {"long_lead_days": 30}, "long-lead-unused", "long_lead_days"),
        (part(1, 2), {"settings": {"building.inventory_share": 0.8}}, "consequence-inventory-partial", "80%"),
    ],
)
def test_incomplete_components_warn(component, options, code, text):
    warnings = run_study((component, {2: 1}), (part(1, 1), {1: 1}), **options).warnings
    assert [(w.code, text in w) for w in warnings if w.location.startswith("redi")] == [(code, True)]


CURVE = LossFunction((0.0, 0.1), {"cost": LossCurve((0.0, 1.0))})


@pytest.mark.parametrize(
    ("component", "options", "match"),
    [
        (build_component(outcome(None)), {}, "consequences.redi: mine:p0: it has no repair sequence or repair classes"),
        (build_component(outcome({"class": 1})), {}, "no repair sequence:"),
        (
            build_component(outcome(None), outcome({"sequence": 1, "class": 3})),
            {},
            "damage state 1 has no repair class",
        ),
        (
            build_component(*(outcome({"sequence": s, "class": 1}) for s in (0, 1))),
            {},
            "structure, interior: expected one",
        ),
        (build_component(loss_function=CURVE), {}, "no damage states"),
        (part(7, 1), {}, "damage state 1: redi: sequence = 7"),
        (part("stair", 1), {}, "did you mean 'stairs'"),
        (part(1, 4), {}, "class = 4"),
        (part(1, True), {}, "class = True"),
        (part(1, 1, long_lead=30), {}, "long_lead = 30: expected true or false"),
        (part(1, 1, lead=True), {}, "unknown key lead"),
        (part(1, 1, days=0), {}, "no component has a repair time"),
        (part(1, 1), {"settings": {"building.replacement_days": 0}}, "replacement_days is missing or 0"),
        (part(1, 1), {"harmless": ["mine:p9"]}, "did you mean 'mine:p0'"),
        (part(1, 1), {"harmless": ["mine:p0"]}, "no component is left"),
        (part(1, 1), {"components": {"mine:p0": {"classes": [1, 2]}}}, "classes has 2 values"),
        (part(1, 1), {"components": {"mine:p0": {"long_lead_days": 9}}}, "no outcome is flagged"),
        (part(1, 1), {"components": {"mine:p9": {}}}, "'mine:p9' is not one component"),
        (part(1, 1), {"components": {"p0": {}}, "harmless": ["p0"]}, "under both"),
        (part(1, 1), {"deductible_ratio": 0.1}, 'only with financing = "insurance"'),
        (part(1, 1), {"funds_ratio": 50_000}, "funds_ratio = 50000"),
        (part(1, 1), {"roof_area": "9 ft"}, "roof_area = '9 ft'"),
        (part(1, 1), {"sequences": {"elevator": {}}}, "did you mean 'elevators'"),
        (part(1, 1), {"sequences": {"interior": {"workers_per_unit": 2}}}, "has no workers_per_unit"),
    ],
)
def test_invalid_inputs_are_rejected(component, options, match):
    with pytest.raises(InputError, match=match):
        run_study((component, {1: 1}), **options)
