"""People, buildings and area as kinds of loss, and the limits on the size of a portfolio's files."""

import random

import pytest

from pbee import InputError
from pbee_plugins.portfolio import event_table, exposure
from pbee_plugins.portfolio.asset_table import ExposureOptions
from pbee_plugins.portfolio.exposure import ExposureRequest, read_exposure

TABLE = "id,lon,lat,taxonomy,number,area [m2],structural,day,night,residents\na,10,45,A,2,10,100,4,8,7\n"
GEM = (
    "lon,lat,taxonomy,BUILDINGS,TOTAL_AREA_SQM,OCCUPANTS_PER_ASSET,OCCUPANTS_PER_ASSET_DAY,OCCUPANTS_PER_ASSET_NIGHT\n"
)
MODEL = """<nrml><exposureModel><conversions><area type="aggregated" unit="SQM"/>
<costTypes><costType name="structural" type="per_area" unit="USD"/></costTypes></conversions>
{}<assets>{}</assets></exposureModel></nrml>"""
INLINE = """<asset id="a" taxonomy="A" number="2" area="10" residents="7"><location lon="10" lat="45"/>
<occupancies><occupancy period="day" occupants="4"/><occupancy period="night" occupants="8"/></occupancies></asset>"""
SOURCES = {
    "plain": TABLE,
    "GEM": GEM + "10,45,A,2,10,7,4,8\n",
    "declared": MODEL.format("<occupancyPeriods>day night</occupancyPeriods>", "assets.csv"),
    "undeclared": MODEL.format("", "assets.csv"),
    "inline": MODEL.format("", INLINE),
}
# The values that OpenQuake 3.26 applies each kind's loss ratio to.
TOTALS = {
    "night": (8, "people"),
    "occupants": (6, "people"),
    "injured": (6, "people"),
    "residents": (7, "people"),
    "affectedpop": (7, "people"),
    "number": (2, "buildings"),
    "area": (10, "m2"),
}


@pytest.fixture
def read_total(tmp_path):
    def read(text, kind, **keys):
        (tmp_path / "assets.csv").write_text(TABLE)
        (tmp_path / "exposure").write_text(text)
        assets = read_exposure(ExposureOptions(exposure=tmp_path / "exposure", **keys), ExposureRequest({kind: kind}))
        return assets.values[kind].sum(), assets.units[kind]

    return read


@pytest.mark.parametrize("text", SOURCES.values(), ids=SOURCES)
def test_every_kind_is_read_from_every_layout(read_total, text):
    assert {kind: read_total(text, kind) for kind in TOTALS} == TOTALS


@pytest.mark.parametrize("values", ["per_asset", "per_area"])
def test_basis_of_costs_multiplies_nothing_else(read_total, values):
    text = f"# Costs {'per building' if values == 'per_asset' else 'per m2'}\n" + TABLE
    assert {kind: read_total(text, kind, values=values) for kind in TOTALS} == TOTALS


@pytest.mark.parametrize(
    ("title", "expected"),
    [("Occupants per building", 16), ("Population in thousands", 8000), ("Costs in millions of EUR", 8)],
)
def test_people_follow_only_titles_about_people(read_total, title, expected):
    assert read_total(f"# {title}\n{TABLE}", "night") == (expected, "people")


@pytest.mark.parametrize(("title", "key"), [("In thousands", "value_scale"), ("Figures per building", "values")])
def test_title_with_no_subject_is_ambiguous_for_people(read_total, title, key):
    with pytest.raises(InputError, match=f"portfolio.{key}"):
        read_total(f"# {title}\n{TABLE}", "night")


def test_title_changes_a_value_only_if_the_read_report_lists_it(tmp_path):
    phrases = [
        "costs",
        "occupants",
        "in thousands",
        "million USD",
        "per m2",
        "per building",
        "zone 4",
        "50-year",
        "EUR",
    ]
    generator, path, changed_count = random.Random(1), tmp_path / "assets.csv", 0
    for _ in range(100):
        title = "# " + " ".join(generator.sample(phrases, generator.randint(1, 3)))
        kind, expected = generator.choice([("structural", 100), ("night", 8)])
        path.write_text(f"{title}\n{TABLE}")
        try:
            assets = read_exposure(ExposureOptions(exposure=path), ExposureRequest({kind: kind}))
        except InputError:
            continue
        if assets.values[kind].sum() != expected:
            changed_count += 1
            assert repr(title) in [use.part for use in assets.reading.used]
    assert changed_count > 5


def test_tables_past_the_limit_together_are_rejected_before_parsing(read_total, monkeypatch):
    monkeypatch.setattr(exposure, "MAX_ASSET_COUNT", 2)
    monkeypatch.setattr(exposure, "read_table", None)
    with pytest.raises(InputError, match="3 assets or more; the limit is 2"):
        read_total(MODEL.format("", "assets.csv " * 3), "structural")


def test_events_past_the_limit_are_rejected_before_the_other_rows(assert_outcome, monkeypatch):
    monkeypatch.setattr(event_table, "MIN_FAST_PATH_BYTES", 0)
    monkeypatch.setattr(event_table, "MAX_EVENT_COUNT", 2)
    header = "event_id,site_id,gmv_PGA\n"
    assert_outcome(700, {"fields.csv": header + "0,0,0.5\n0,1,0.9\n1,0,0.5\n1,1,0.9\n"})
    assert_outcome("3 events or more; the limit is 2", {"fields.csv": header + "0,0,1\n1,0,1\n2,0,1\n3,0,x\n"})


def test_area_of_one_building_is_multiplied_by_their_number(read_total):
    assert read_total(MODEL.replace("aggregated", "per_asset").format("", INLINE), "area")[0] == 20


def test_scale_of_money_leaves_people_alone(run_portfolio):
    models = {"night": "model.xml", "structural": "model.xml"}
    result = run_portfolio({"assets.csv": TABLE}, vulnerability=models, values="aggregated", value_scale=1000)
    assert result.losses[:, 0] == pytest.approx([2.4, 30_000])


@pytest.mark.parametrize(("exponent", "expected"), [(1, None), (0, "may be those of one building")])
def test_basis_is_told_from_how_costs_grow_with_the_number(assert_outcome, exponent, expected):
    values = {number: (100 + 7 * (number % 5)) * number**exponent for number in range(1, 20)}
    rows = "".join(f"10,45,A,{number},{value}\n" for number, value in values.items())
    assert_outcome(
        expected or 0.3 * sum(values.values()), {"assets.csv": f"lon,lat,taxonomy,number,structural\n{rows}"}
    )
