"""Library tables of older pelicuns and of spreadsheet users, and the read report of each library reader."""

import pytest
from pytest import approx

import pbee
from pbee.damage import Catalog, ComponentEntry, build_inventory

FRAGILITY_HEADER = (
    "ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1"
)
WALL = "wall,0,Peak Interstory Drift Ratio,unitless,0,1,lognormal,0.01,0.4"
LIFT = "lift,0,Peak Floor Acceleration,g,0,0,lognormal,0.5,0.3"
COST_HEADER, COST = "ID,Quantity-Unit,DV-Unit,DS1-Theta_0", "wall-Cost,1 EA,USD_2011,900"
PACT = """<FragilityCurve><ID>{}</ID><Directional>true</Directional>
<EDPType><TypeName>Story Drift Ratio</TypeName><DefaultUnits>Radian</DefaultUnits></EDPType>
<DamageStates><DSGroupType>Sequential</DSGroupType><DamageState><Median>{}</Median><Beta>0.4</Beta>
<ConsequenceGroup><RedTagMedian>0.2</RedTagMedian></ConsequenceGroup></DamageState></DamageStates></FragilityCurve>"""


@pytest.fixture
def write_tables(tmp_path):
    def write(fragility=f"{FRAGILITY_HEADER}\n{WALL}", repair=f"{COST_HEADER}\n{COST}", **others):
        (tmp_path / "mine").mkdir()
        for name, text in {"fragility": fragility, "repair": repair, **others}.items():
            if text:
                (tmp_path / "mine" / f"{name}.csv").write_text(text, encoding="utf-8")
        return tmp_path / "mine"

    return write


@pytest.mark.parametrize(
    ("files", "code"),
    [
        ({"fragility": f"{FRAGILITY_HEADER}\n{WALL.replace('unitless', 'ea')}"}, None),
        ({"fragility": f"{FRAGILITY_HEADER}\n{WALL.replace('unitless', 'EA')}"}, None),
        ({"fragility": f"{FRAGILITY_HEADER}\n{WALL.replace('unitless', 'Unitless')}"}, None),
        ({"fragility": f"{FRAGILITY_HEADER[2:]}\n{WALL}"}, None),
        ({"fragility": f"{FRAGILITY_HEADER}\n{WALL}".replace(",", ";").replace("0.", "0,")}, None),
        ({"fragility": f"{FRAGILITY_HEADER}\n{WALL}\nirreparable,0,One,ea,0,1,,1e10,"}, None),
        ({"fragility": f"{FRAGILITY_HEADER},Comment\n{WALL},tested in 2020"}, None),
        ({"fragility": f"{FRAGILITY_HEADER},Demand-Ofset\n{WALL},1"}, "columns-unused"),
        ({"repair": f"ID-DV{COST_HEADER[2:]}\n{COST}"}, None),
        ({"repair": f"{COST_HEADER},DS1-LongLeadTime\n{COST.replace('USD', 'US$')},0"}, None),
        ({"repair": f"{COST_HEADER}\n{COST.replace('2011', '2000')}"}, None),
        ({"repair": f"{COST_HEADER}\n{COST}\nreplacement-Cost,1 EA,USD_2011,2000000"}, "replacement-rows-unused"),
        (
            {
                "fragility": f"{FRAGILITY_HEADER}\n{WALL}\n{LIFT}",
                "repair": f"{COST_HEADER}\n{COST}\nlift-Cost,1 EA,EUR,5",
            },
            None,
        ),
        ({"bldg_injury": f"{COST_HEADER},DS1-AffectedArea\nwall-S1,1 EA,persons,0.02,36 SF"}, "library-file-ignored"),
        ({"bldg_redtag_DB": "ID,Incomplete,DS1-Family,DS1-Theta_0\nwall,0,lognormal,0.2"}, "library-file-ignored"),
    ],
)
def test_variants_of_a_table_give_the_same_component(write_tables, files, code):
    library = pbee.read_library(write_tables(**files))
    wall = library.components["wall"]
    assert (wall.demand_unit, wall.damage_states[0].median) == ("ratio", 0.01)
    assert [(measure, price.amounts) for measure, price in wall.prices()] == [("cost", (900,))]
    assert [warning.code for warning in library.warnings] == ([code] if code else [])


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"repair": f"{COST_HEADER}\n{COST.replace('USD_2011', 'kUSD')}"}, "kUSD"),
        ({"repair": f"{COST_HEADER}\n{COST.replace('USD_2011', '1000 USD')}"}, "1000 USD"),
        ({"repair": f"{COST_HEADER}\n{COST.replace('USD_2011', '%')}"}, "'%'"),
        ({"repair": f"{COST_HEADER}\n{COST.replace('USD_2011', 'loss ratio')}"}, "loss ratio"),
        ({"repair": f"# Costs in thousands of dollars\n{COST_HEADER}\n{COST}"}, "in thousands of dollars"),
        ({"repair": f"{COST_HEADER}\n{COST.replace('-', ' ')}"}, "wall Cost"),
        ({"fragility": f"# Medians in %\n{FRAGILITY_HEADER}\n{WALL.replace('unitless', '')}"}, "Medians in %"),
        ({"fragility": f"# Medians in percent\n{FRAGILITY_HEADER}\n{WALL}"}, "Medians in percent"),
        ({"fragility": f"{FRAGILITY_HEADER}\n{LIFT.replace(',g,', ',ea,')}"}, "'ea'"),
    ],
)
def test_error_names_the_offending_text(write_tables, files, expected):
    with pytest.raises(pbee.InputError) as error:
        pbee.read_library(write_tables(**files))
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("fragility", "repair", "cause"),
    [
        (LIFT.replace("0.5", "O.5"), "", "O.5"),
        (LIFT.replace("0.5", "-1"), "", "median"),
        (LIFT.replace("Floor Acceleration", "Gust Wind Speed"), "", "Gust Wind Speed"),
        (LIFT.replace(",g,", ",m,"), "", "demand_unit"),
        (f"{LIFT}\n{LIFT}", "", "given twice"),
        (LIFT, "lift-Cost,1 EA,USD_2011,#REF!", "#REF!"),
        (LIFT, 'lift-Cost,1 EA,USD_2011,"5,4|10"', "quantities"),
    ],
)
def test_invalid_component_raises_only_if_used(write_tables, command, fragility, repair, cause):
    path = write_tables(f"{FRAGILITY_HEADER}\n{WALL}\n{fragility}", f"{COST_HEADER}\n{COST}\n{repair}")

    def build(id):
        return build_inventory(
            [ComponentEntry(id=f"mine:{id}", stories=1, quantity=1)], None, Catalog(libraries=[path]), 1, 1e6
        )

    assert build("wall").warnings[0].code == "library-components-invalid"
    with pytest.raises(pbee.InputError, match=cause):
        build("Lift")
    assert cause in command.get_error("library", "check", path)
    (path / "more.toml").write_text('format = 1\n[components.new]\nextends = "lift"')
    with pytest.raises(pbee.InputError, match=cause):
        build("wall")


def test_floor_displacement_is_offset_in_pelicun_tables_only(write_tables):
    path = write_tables(
        f"{FRAGILITY_HEADER}\njoint,0,Peak Floor Displacement,m,0,1,lognormal,0.1,0.3\n{LIFT}\ncollapse,0,One,,,,,1,",
        None,
    )
    states = "damage_states = [{ median = 0.1, beta = 0.3 }]"
    (path / "own.toml").write_text(f'format = 1\n[components.own]\ndemand = "PFD"\n{states}')
    library = pbee.read_library(path)
    assert {id: component.offset for id, component in library.components.items()} == {"own": 0, "joint": 1, "lift": 0}
    toml, table = library.readings
    assert toml.assumed == ("the medians of own state no unit and are in m",)
    assert any("floor above" in assumption for assumption in table.assumed)
    assert table.unused_rows == ("line 4 (collapse is no component)",)


@pytest.mark.parametrize(("ratios", "warns"), [("0.7,32.9", True), ("0.007,0.329", False)])
def test_hazus_tables_take_an_occupancy_and_percentages(write_tables, ratios, warns):
    path = (
        write_tables(
            None,
            None,
            fragility_DB_HAZUS_EQ=f"{FRAGILITY_HEADER},LS2-Family,LS2-Theta_0,LS2-Theta_1\nNSD,0,PRD,rad,0,0,lognormal,0.004,0.5,lognormal,0.05,0.5",
            bldg_repair_DB_Hazus_EQ=f"{COST_HEADER},DS2-Theta_0\nNSD.COM4-Cost,1 EA,loss_ratio,{ratios}",
        )
        / "fragility_DB_HAZUS_EQ.csv"
    )
    assert "occupancy" in pbee.read_library(path).components["NSD"].missing[0]
    library = Catalog(libraries=[path], options={path.stem: {"occupancy": "com4"}}).library(path.stem)
    assert [price.amounts[0] for _, price in library.components["NSD"].prices()] == approx([0.007, 0.329])
    assert [warning.code for warning in library.warnings] == (["percent-assumed"] if warns else [])


def test_invalid_pact_file_does_not_affect_the_others(tmp_path):
    for id, median in (("good", "0.01"), ("bad", "0,01")):
        (tmp_path / f"{id}.xml").write_text(PACT.format(id, median))
    library = pbee.read_library(tmp_path)
    assert list(library.components) == ["good"]
    assert "'0,01'" in library.errors["bad"][0]
    (reading,) = library.readings
    assert (reading.used[0].unit, reading.unused_columns) == ("rad", ())


def test_check_reports_only_the_user_files(write_tables, command, tmp_path):
    write_tables()
    study = 'format = 1\nim = "PID"\nlibraries = ["mine"]\n[building]\nstories = 1\nreplacement_cost = 1e6\n'
    (tmp_path / "study.toml").write_text(study + "[databases.story-based]")
    kinds = [reading["kind"] for reading in command.json("check", "study.toml")["readings"]]
    assert kinds == ["pelicun's fragilities", "pelicun's consequences"]
    assert "LS1-Theta_1: its fragilities" in command.text("library", "check", "mine")
