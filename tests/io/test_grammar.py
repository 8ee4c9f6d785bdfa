"""The grammar of titles and headings, and the rule that resolves its statements against a study's keys."""

import pytest

from pbee import InputError
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, grammar, parse_heading, title_parser

TITLES = {
    "Zone 4, 50-year exceedance probabilities": {"TIME_SPAN": 50, "QUANTITY": "probability", "QUALIFIER": "exceedance"},
    "Zone 4,50-year exceedance probabilities": {
        "TIME_SPAN": None,
        "QUANTITY": "probability",
        "QUALIFIER": "exceedance",
    },
    "Rate of exceedance per 1,000 years": {"QUANTITY": "rate", "TIME_SPAN": 1000, "QUALIFIER": "exceedance"},
    "# investigation_time = 50.0": {"TIME_SPAN": 50},
    "Wahrscheinlichkeit in 50 Jahren": {"QUANTITY": "probability", "TIME_SPAN": 50},
    "Events in twenty years": {"TIME_SPAN": 20},
    "Hazard, 30 years": {"TIME_SPAN": None},
    "Spectral acceleration at 0.2 s in cm/s2": {"MEASURE": "SA(0.2)", "UNIT": "cm/s2"},
    "5 Hz spectral acceleration": {"MEASURE": "SA(0.2)"},
    "Sa(T1) at 2% damping": {"MEASURE": "SA", "QUALIFIER": "damping"},
    "Sa, 44 records": {"MEASURE": "SA", "COUNT": 44},
    "Accelerations in units of 0.7 g": {"UNIT": None},
    "Units: kN, m": {"UNIT": None},
    "recorded in cm/s2, converted to g": {"UNIT": "g"},
    "PGA = 0.4 g": {"AMOUNT": 0.4},
    "Annual rates x 10^-3": {"TIME_SPAN": 1, "QUANTITY": "rate", "SCALE": None},
    "All values in thousands of USD": {"SCALE": 1000, "CURRENCY": "USD"},
    "Costs ($m)": {"SCALE": 1e6, "CURRENCY": "$"},
    "NPTS=400, DT=20 MS": {"COUNT": 400, "TIME_STEP": 0.02},
    "Sampling rate: 50 Hz": {"TIME_STEP": 0.02},
    "Scale factor: 2.5": {"SCALE": None},
    "2048 points": {"COUNT": 2048},
    "Peak story drift ratio (%)": {"UNIT": "%"},
    "No. of tests = 2016": {"COUNT": 2016},
}
TITLES_WITHOUT_STATEMENTS = [
    "Design level: 10% in 50 years",
    "Site B, the 475-year event governs",
    "Report of 2019; 30 years after the quake",
    "Vs30 = 760 m/s, 5% damping",
    "Fundamental period: 0.9 s",
    "Replacement cost $2 million; population 3 million",
    "Thousands of buildings were damaged",
    "Project 12 in Los Angeles, Station G, unit 3",
    "The 1994 records",
    "Table 3 tests",
    "FEMA P 695 records",
    "4 story tests",
    "Number of records: 20-40",
]
HEADINGS = {
    "COST_STRUCTURAL_MILLION_USD": {"SCALE": 1e6, "CURRENCY": "USD"},
    "COST_PER_AREA_EUR": {"BASIS": "per_area", "CURRENCY": "EUR"},
    "structural [kEUR]": {"SCALE": 1000, "CURRENCY": "EUR"},
    "structural [USD m-2]": {"CURRENCY": "USD", "BASIS": "per_area"},
    "pgv_cm_s": {"MEASURE": "PGV", "UNIT": "cm/s"},
    "value_usd_2020": {"CURRENCY": "USD"},
    "sa_1.0s_inps2": {"MEASURE": "SA(1.0)", "UNIT": "inps2"},
    "poe50yr": {"QUANTITY": "probability", "TIME_SPAN": 50},
    "MAFE": {"QUANTITY": "rate", "TIME_SPAN": 1},
    "OCCUPANTS_PER_ASSET_NIGHT": {},
}
YEARS = Accepted(Field.TIME_SPAN, "set years")


@pytest.mark.parametrize("title", TITLES)
def test_title_statements(title):
    assert {statement.field.name: statement.value for statement in Metadata([title]).statements} == TITLES[title]


@pytest.mark.parametrize("title", TITLES_WITHOUT_STATEMENTS)
def test_incidental_phrase_has_no_statements(title):
    assert Metadata([title]).statements == ()


@pytest.mark.parametrize("heading", HEADINGS)
def test_heading_statements(heading):
    assert {statement.field.name: statement.value for statement in parse_heading(heading)} == HEADINGS[heading]


def test_each_unit_belongs_to_the_subject_before_it():
    metadata = Metadata(["Drifts in %, floor accelerations (m/s2); width in m"])
    assert [(statement.value, *statement.subjects) for statement in metadata.statements] == [
        ("%", "drift"),
        ("m/s2", "floor acceleration"),
    ]
    accepted = Accepted(Field.UNIT, "set units", {"floor velocity", NO_SUBJECT}, default="m/s")
    assert metadata.resolve(accepted) is None


def test_unit_of_an_unknown_subject_is_not_applied():
    accepted = Accepted(Field.UNIT, "set sd_unit", {"displacement", NO_SUBJECT}, default="m")
    assert Metadata(["All values are in mm"]).resolve(accepted) == "mm"
    assert Metadata(["Coverage (%)"]).resolve(accepted) is None
    assert Metadata(["Wall thickness (mm)"]).resolve(accepted, declared="m") == "m"
    with pytest.raises(InputError, match="set sd_unit"):
        Metadata(["Wall thickness (mm)"]).resolve(accepted)


def test_scale_of_an_unknown_subject_is_not_applied():
    accepted = Accepted(Field.SCALE, "set value_scale", {"money", NO_SUBJECT})
    assert Metadata(["All amounts in thousands"]).resolve(accepted) == 1000
    with pytest.raises(InputError, match="set value_scale"):
        Metadata(["Buildings in thousands"]).resolve(accepted)


def test_resolved_title_is_used_and_recorded():
    metadata = Metadata(["Run 7", "PoE in 50 years"])
    assert metadata.resolve(YEARS) == metadata.resolve(YEARS, declared=50) == 50
    assert metadata.used == {"PoE in 50 years": "the time span, 50 years"}


@pytest.mark.parametrize("title", ["Hazard, 30 years", "PoE in 1 year, and in 30 years"])
def test_key_or_heading_resolves_an_ambiguous_title(title):
    with pytest.raises(InputError, match="set years"):
        Metadata([title]).resolve(YEARS)
    assert Metadata([title]).resolve(YEARS, declared=30) == 30
    assert Metadata([title]).resolve(YEARS, "PoE in 30 years") == 30


@pytest.mark.parametrize(("heading", "declared"), [("", 1), ("annual PoE", None), ("PoE in 50 years", 1)])
def test_contradiction_is_rejected(heading, declared):
    with pytest.raises(InputError, match="correct one of them"):
        Metadata(["PoE in 50 years"]).resolve(YEARS, heading, declared)


def test_cues_skip_no_production_that_matches(monkeypatch):
    def parse_titles():
        return [title_parser.parse_line.__wrapped__(title, flag) for title in TITLES for flag in (False, True)]

    def list_without_cues(is_heading):
        return [[item._replace(cues=()) for item in stage] for stage in grammar.list_productions(is_heading)]

    actual = parse_titles()
    monkeypatch.setattr(title_parser, "list_productions", list_without_cues)
    assert actual == parse_titles()
