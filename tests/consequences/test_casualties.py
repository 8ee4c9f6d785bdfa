"""Injuries and deaths against closed forms and a plain simulation."""

import numpy as np
import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Library, Outcome, Price
from pbee.loss import Case, assess

FT2 = 0.3048**2
PANEL = {"area": 10, "injury": 0.1, "death": 0.02}
MODES = [
    {"weight": 0.7, "collapsed": [1, 0], "injury": 0.3, "death": 0.2},
    {"weight": 0.3, "collapsed": 1, "injury": 0.1, "death": 0.9},
]
HALF_COLLAPSE = {"collapse": {"median": 1, "beta": 0.4}}


def build_study(options, table=PANEL, median=0.06, building=None, item=None, **sections):
    """Eight panels on each of two stories of 400 m², which all fall unless `median` is larger."""
    outcome = Outcome(prices={"cost": Price((100,))}, tables={} if table is None else {"casualties": table})
    panel = Component(name="P", demand="PGA", demand_unit="g", damage_states=(DamageState(median, 0.4, (outcome,)),))
    return {
        "im": "PGA",
        "libraries": [Library("mine", {"panel": panel})],
        "building": {"stories": 2, "replacement_cost": 1e6} | ({"floor_area": 400} if building is None else building),
        "components": [{"id": "mine:panel", "stories": "all", "quantity": 8, "blocks": 8} | (item or {})],
        "analysis": {"intensities": [1], "realizations": 40_000},
        "consequences": {"casualties": {"collapse_modes": []} | options},
    } | sections


def build_study_without_modes(*overrides, **keys):
    study_keys = build_study(*overrides, **keys)
    del study_keys["consequences"]["casualties"]["collapse_modes"]
    return study_keys


def assess_at_1g(*overrides, **keys):
    return pbee.run(build_study(*overrides, **keys)).intensities[0]


def get_details(options, **keys):
    return pbee.load_study(build_study(options, **keys)).build().loss.attached[0].model.details


def test_falling_components_affect_only_their_story():
    result = pbee.run(build_study({"peak": [40, 20]}, building={"floor_area": [400, 200]}))
    actual = result.intensities[0]
    assert actual["injuries"].by_story == approx({1: 40 * 0.2 * 0.1, 2: 20 * 0.4 * 0.1})
    assert actual["deaths"].by_component == approx({"mine:panel": 0.32})
    assert actual["occupant_risk"].mean == approx(0.32 / 60)
    assert not result.warnings


def test_capped_rates_and_areas_match_a_reference_simulation():
    hours, months = np.linspace(0, 1, 24), np.linspace(0.5, 1, 12)
    options = {"peak": [40, 20], "weekday_hours": hours, "weekend_hours": [0.2] * 24, "weekday_months": months}
    table = {"area": 80, "injury": 0.6, "death": 0.1, "beta": 0.7, "death_beta": 0.3}
    actual = assess_at_1g(options | {"population_beta": 0.2, "collapse_modes": MODES}, table, 1, **HALF_COLLAPSE)

    rng, n = np.random.default_rng(5), 400_000
    factor = np.where(rng.random(n) < 5 / 7, rng.choice(hours, n) * rng.choice(months, n), 0.2)
    people = np.outer(factor * rng.lognormal(0, 0.2, n), [40, 20])
    covered = np.minimum(rng.binomial(8, 0.5, (n, 2)) * 80 / 400, 1)
    collapsed, first = rng.random((2, n)) < [[0.5], [0.7]]
    for name, rate, beta, in_modes in (("injuries", 0.6, 0.7, (0.3, 0.1)), ("deaths", 0.1, 0.3, (0.2, 0.9))):
        non_collapsed = (people * covered * np.minimum(rate * rng.lognormal(0, beta, (n, 2)), 1)).sum(axis=1)
        in_collapse = np.where(first, in_modes[0] * people[:, 0], in_modes[1] * people.sum(axis=1))
        expected = np.where(collapsed, in_collapse, non_collapsed)
        assert (actual[name].mean, actual[name].std) == approx((expected.mean(), expected.std()), rel=0.015)
        assert actual[name].distribution.percentile([0.5, 0.9, 0.99]) == approx(
            np.quantile(expected, [0.5, 0.9, 0.99]), 0.02
        )


def test_collapse_is_exact_with_an_uncertain_population():
    options = {"peak": [40, 20], "collapse_modes": MODES, "population_beta": 0.5}
    deaths = assess_at_1g(options, {}, **HALF_COLLAPSE)["deaths"]
    mean, square = 0.5 * (0.7 * 8 + 0.3 * 54) * np.exp(0.125), 0.5 * (0.7 * 8**2 + 0.3 * 54**2) * np.exp(0.5)
    assert (deaths.mean, deaths.std) == approx((mean, np.sqrt(square - mean**2)), rel=1e-4)


@pytest.mark.parametrize("lost", [{"demolition": {"type": "intensity", "median": 1, "beta": 0.4}}, {}])
def test_a_total_loss_includes_component_casualties(lost):
    building = {"floor_area": 400, "replacement_cost": 1e6 if lost else 1000}
    actual = assess_at_1g({"peak": 10}, building=building, **lost)
    assert actual.p_demolition > 0.4
    assert actual["injuries"].mean == approx(0.4)


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_annual_deaths_and_the_risk_to_one_occupant(method):
    hazard = {"type": "power-law", "k0": 1e-4, "k": 2}
    collapse = {"median": 100, "beta": 0.4}
    study_keys = build_study(
        {"occupancy": "office", "collapse_modes": MODES}, PANEL, 1, hazard=hazard, collapse=collapse
    )
    annual = pbee.run(study_keys, {"analysis.method": method, "analysis.realizations": 4000}).annual
    damage_rate = 1e-4 * np.exp(2 * 0.4**2)
    risk = damage_rate * 0.2 * 0.02 + damage_rate / 100**2 * (0.7 * 0.2 / 2 + 0.3 * 0.9)
    assert annual["occupant_risk"].mean == approx(risk, rel=0.02)
    assert annual["deaths"].mean == approx(risk * 0.946 * 0.8 / FT2, rel=0.04)


def test_occupants_and_a_fatality_rate_match_the_built_in_deaths():
    building = {"occupants": 50, "fatality_rate": 0.1}
    study_keys = build_study_without_modes({}, {}, building=building, **HALF_COLLAPSE)
    on, off = pbee.run(study_keys), pbee.run(study_keys | {"consequences": {}})
    actual_values, expected = on.intensities[0]["deaths"], off.intensities[0]["deaths"]
    assert (actual_values.mean, actual_values.std, expected.mean, expected.std) == approx((2.5,) * 4)
    assert on.intensities[0]["occupant_risk"].mean == approx(0.05)
    assert on.intensities[0]["injuries"].p_repair == approx(0.5)
    assert find_diagnostics(on.warnings, "collapse-injuries-missing")


def test_collapse_modes_are_required_only_if_the_building_can_collapse():
    non_collapsed = pbee.load_study(build_study_without_modes({"peak": 5}))
    assert not non_collapsed.warnings
    with pytest.raises(InputError, match=r"consequences\.casualties: collapse_modes is missing"):
        pbee.load_study(build_study_without_modes({"peak": 5}, **HALF_COLLAPSE))
    with pytest.raises(InputError, match="collapse_modes is missing"):
        assess(non_collapsed.model.loss, [Case(None, p_collapse=0.1, im=1.0)])


def test_occupants_are_the_annual_mean_divided_by_area():
    half = {"weekday_hours": [0, 1] * 12, "weekend_hours": [0.5] * 24}
    actual = get_details(half, building={"occupants": 30, "fatality_rate": 0.1, "floor_area": [200, 100]})
    assert (actual["mean_population"], actual["peak_population"]) == (approx([20, 10]), approx([40, 20]))


@pytest.mark.parametrize(
    ("time", "factor"),
    [
        ("peak", 1),
        ("mean", 0.946 / 4),
        ({"hour": 9, "day": "weekday", "month": 1}, 0.75 * 0.91),
        ({"hour": 9, "day": "weekend"}, 0.05),
        ({"hour": 0}, 0),
    ],
)
def test_a_fixed_time_selects_its_population_factor(time, factor):
    actual = assess_at_1g({"occupancy": "Commercial Office", "peak": 100, "time": time})["injuries"]
    assert (actual.mean, actual.std) == approx((4 * factor, 0), rel=1e-3, abs=1e-9)
    assert actual.measure.label.startswith("Injuries (FEMA P-58, ")


def test_a_mix_adds_its_occupancies_by_area():
    area = {"building": {"floor_area": "10000 ft2"}}
    office, retail = (get_details({"occupancy": name}, **area)["mean_population"][0] for name in ("office", "retail"))
    mixed = get_details({"occupancy": [{"office": 0.5, "retail": 0.3, "empty": 0.2}, "empty"]}, **area)
    assert mixed["peak_population"] == approx([20 + 18, 0])
    assert mixed["mean_population"] == approx([0.5 * office + 0.3 * retail, 0])
    assert len(mixed["unconfirmed"]) == 2


@pytest.mark.parametrize(
    ("study_keys", "code", "text"),
    [
        (build_study({"peak": 5}, None), "consequence-data-missing", "mine:panel"),
        (build_study({"peak": 5}, {"area": 3, "beta": 0.5}), "casualty-rates-missing", "mine:panel"),
        (build_study({"peak": 5}, item={"stories": "roof"}), "roof-unoccupied", "mine:panel"),
        (
            build_study({"peak": 5}, building={"floor_area": 9, "inventory_share": 0.8}),
            "consequence-inventory-partial",
            "80%",
        ),
        (
            build_study({"peak": 5}, building={"floor_area": 9, "occupants": 3, "fatality_rate": 0}),
            "occupants-unused",
            "building.occupants",
        ),
        (build_study({"occupancy": "office", "time": {"hour": 2}}), "building-empty", "2:00"),
    ],
)
def test_omitted_inputs_warn(study_keys, code, text):
    (warning,) = find_diagnostics(pbee.load_study(study_keys).build().loss.warnings, code)
    assert text in warning


@pytest.mark.parametrize(
    ("table", "harmless"),
    [({}, []), ({"injury": 0, "death": 0}, []), (PANEL | {"area": 0}, []), (None, ["mine:*"]), (PANEL, ["panel"])],
)
def test_harmless_components_cause_no_casualties_or_warnings(table, harmless):
    result = pbee.run(build_study({"peak": 5, "harmless": harmless}, table, building={}))
    assert (result.intensities[0]["injuries"].mean, list(result.warnings)) == (0, [])


@pytest.mark.parametrize(
    ("study_keys", "match"),
    [
        (build_study({}), "expected occupancy or peak"),
        (build_study({"occupancy": "ofice"}), "did you mean 'office'"),
        (build_study({"occupancy": {"office": 80, "retail": 20}}), "sum to 1"),
        (build_study({"occupancy": "office"}, building={}), "floor_area is missing"),
        (build_study({"peak": 5}, building={}), "floor_area is missing.*mine:panel"),
        (build_study({"peak": [5]}), "peak = 1 values"),
        (build_study({"peak": 5, "occupancy": ["office", "empty"]}), "story 2 is empty"),
        (build_study({"peak": 5, "weekday_hours": [1] * 23}), "weekday_hours = 23 values"),
        (build_study({"peak": 5, "weekday_hours": [1] * 24}), "both weekday_hours and weekend_hours"),
        (build_study({"peak": 5, "collapse_modes": MODES[:1]}), "sum to 0.7"),
        (build_study({"peak": 5, "collapse_modes": [MODES[0] | {"weight": 1, "death": 0.8}]}), "sum to 1.1"),
        (build_study({"peak": 5, "collapse_modes": [MODES[1] | {"weight": 1, "collapsed": [1]}]}), r"\[1\].collapsed"),
        (build_study({"peak": 5, "harmless": ["pannel"]}), "no component of the building"),
        (build_study({"peak": 5}, PANEL | {"injury": 10}), "mine:panel, state 1: injury = 10"),
        (build_study({"peak": 5}, {"injury": 0.1}), "area is missing"),
        (build_study({"peak": 5}, PANEL | {"area": "3 ft"}), "area = '3 ft'.*measures length"),
        (build_study({"peak": 5}, PANEL | {"area": "3 ft2 per 10 ft"}), "area = '3 ft2 per 10 ft'"),
        (build_study({"peak": 5}, PANEL | {"deaths": 0.1}), "did you mean 'death'"),
    ],
)
def test_invalid_inputs_are_rejected(study_keys, match):
    with pytest.raises(InputError, match=match):
        pbee.run(study_keys)


def test_results_and_the_report_section_do_not_depend_on_the_worker_count():
    study_keys = build_study(
        {"occupancy": "retail", "collapse_modes": MODES}, PANEL | {"beta": 0.5}, 1, **HALF_COLLAPSE
    )
    one, three = (pbee.run(study_keys, execution=pbee.Execution(workers=n)) for n in (1, 3))
    assert one.intensities[0].to_dict() == three.intensities[0].to_dict()
    (section,) = one.model.loss.attached[0].model.sections(one)
    modes = section.blocks[2]
    assert sum(row[1] * row[4] for row in modes.rows) == approx(one.intensities[0]["deaths"].measure.on_collapse)


def test_annual_injuries_average_over_the_population():
    hazard = {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.5}
    study = build_study({"occupancy": "office", "population_beta": 0.4}, hazard=hazard)
    result = pbee.run(study, {"analysis.realizations": 256})
    present = result.model.loss.attached[0].model.details["present_population"] * np.exp(0.4**2 / 2)
    injuries = result.annual["injuries"]
    # Every panel falls, so only the population is random.
    assert injuries.mean == approx(4e-3 * present * 80 / 400 * 0.1, rel=1e-4)
    assert sum(injuries.by_story.values()) == approx(injuries.mean)
    assert injuries.mean_error < 1e-4 * injuries.mean
    assert result.annual.list_non_collapse_losses()[0]["injuries"].std > injuries.mean / 4e-3
