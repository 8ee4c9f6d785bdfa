"""Damaged input gives a result or an InputError. FUZZ_TIMES multiplies the examples, for a longer run."""

import io
import json
import math
import os
import re
import shutil
import tomllib
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbee
from pbee.damage import Catalog, InventoryOptions, build_inventory
from pbee.demand import read_demands
from pbee.io import read_table, read_toml, toml_text
from pbee.options import get_option_fields
from pbee.registry import Registry
from pbee.studies.building.schema import AnalysisOptions

STORED = Path(__file__).parents[1] / "release" / "format1"
REGISTRY = Registry()
CATALOG = Catalog(REGISTRY, libraries=[STORED / "library.toml"])

INVENTORY = """ID,Units,Location,Direction,Theta_0,Blocks,Family,Theta_1,value
library:infill,m2,"1, 2","1,2",120.5,6,lognormal,0.2,
library:ceiling,ea,all,0,1,,normal_std,0.1,500
"""
FRAGILITY = """ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,\
LS1-Theta_1,LS1-DamageStateWeights
wall,0,Peak Interstory Drift Ratio,unitless,0,1,lognormal,0.01,0.4,0.7 | 0.3
"""
CONSEQUENCES = """ID,Quantity-Unit,DV-Unit,DS1-Family,DS1-Theta_0,DS1-Theta_1,DS2-Family,DS2-Theta_0,DS2-Theta_1
wall-Cost,100 SF,USD_2011,normal,"200,100|1,10",0.2,normal_std,500,50
wall-Time,100 SF,day,,1,,lognormal,2,0.3
"""
PACT = """<FragilityCurve><ID>B1</ID><Directional>true</Directional><BasicUnit>Each</BasicUnit>
<EDPType><TypeName>Acceleration</TypeName><DefaultUnits>g</DefaultUnits></EDPType>
<DamageStates><DSGroupType>Sequential</DSGroupType><DamageState><Median>0.4</Median><Beta>0.5</Beta>
<DamageStates><DSGroupType>Simultaneous</DSGroupType><DamageState><Percent>0.3</Percent><ConsequenceGroup>
<CostConsequence><LowerQuantity>1</LowerQuantity><MaxAmount>20</MaxAmount><UpperQuantity>10</UpperQuantity>
<MinAmount>6</MinAmount><Uncertainty>0.4</Uncertainty><CurveType>Normal</CurveType></CostConsequence>
</ConsequenceGroup></DamageState><DamageState><Percent>0.9</Percent></DamageState></DamageStates>
</DamageState></DamageStates></FragilityCurve>"""

FRAGMENTS = [
    *"0 1 -1 2 0.5 1,5 1.000 1e308 1e-320 1e999 nan inf -inf 5% N/A - # ' \" , ; | [ ] ( ) [%] [g] Units".split(),  # noqa: SIM905
    *("", " ", "\t", "\n", "\r", "\x00", "\ufeff", "²", "٣", "9" * 5000, "all", "true", "1--9", "sep=", "```", "1|2"),
]
INVALID_VALUES = [
    *(0, 1, -1, 2, 0.5, 1e-9, 1e-300, 1e9, 1e300, 2**62, math.inf, -math.inf, math.nan, True, False),
    *("", " ", "a", ".", "all", "1-9", "a:b", "0 m", "%", "g", "SA(0)", "PGA", "\x00", "é" * 300, "hazard.csv"),
    *([], [0], [1, 1], [2, 1], [1e300], [math.nan], ["a"], [[1]], [{}], {}, {"a": 1}, {"type": 1}, {"": ""}),
]


def limit_examples(examples):
    return settings(max_examples=examples * int(os.environ.get("FUZZ_TIMES", "1")))


@st.composite
def mutate_text(draw, text):
    """Return `text` with a few tokens replaced or extended."""
    tokens = re.findall(r"[\w.]+|.", text, re.DOTALL)
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.randint(1, 3)):
        i = random.choice([i for i, token in enumerate(tokens) if token[:1].isdigit() or random.random() < 0.3] or [0])
        tokens[i] = random.choice(["", tokens[i]]) + random.choice(random.choice([FRAGMENTS, FRAGMENTS, tokens]))
    return "".join(tokens)


@st.composite
def mutate_keys(draw, data):
    """Return `data` with an invalid value, or none, under one or two of its keys."""
    data, random = json.loads(json.dumps(data)), draw(st.randoms(use_true_random=True))
    for _ in range(random.choice([1, 1, 2])):
        node, key = random.choice(list(iterate_keys(data)))
        if random.random() < 0.1:
            del node[key]
        else:
            node[key] = json.loads(json.dumps(random.choice(INVALID_VALUES)))
    return data


def iterate_keys(node):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from iterate_keys(node[key])


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return shutil.copytree(STORED, tmp_path_factory.mktemp("fuzz") / "study")


def write_input(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read_all_columns(path):
    with suppress(pbee.InputError):
        table = read_table(path)
        for i in range(len(table.columns)):
            assert len(table.text(i)) == len(table)
            with suppress(pbee.InputError):
                assert all(map(math.isfinite, table.numbers(i)))
            with suppress(pbee.InputError):
                table.flags(i)


def read_stored(name):
    return (STORED / name).read_text("utf-8")


@limit_examples(150)
@given(st.binary(max_size=40) | st.lists(st.sampled_from([*FRAGMENTS, *"ab,,,;\n\n\n"]), max_size=30).map("".join))
def test_arbitrary_content_as_a_table(directory, content):
    read_all_columns(write_input(directory / "any.csv", content))


def build_workbook_parts():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["im", "drift"], [0.2, "=A2"], [None, 0.01]):
        book.active.append(row)
    book.active["B3"].number_format = "0%"
    book.active.merge_cells("A2:A3")
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist() if not re.search("theme|doc", name)}


PARTS = build_workbook_parts()


@limit_examples(40)
@given(st.sampled_from(sorted(PARTS)).flatmap(lambda name: st.tuples(st.just(name), mutate_text(PARTS[name]))))
def test_mutated_workbooks(directory, part):
    with zipfile.ZipFile(directory / "any.xlsx", "w") as archive:
        for name, text in (PARTS | dict([part])).items():
            archive.writestr(name, text)
    read_all_columns(directory / "any.xlsx")


@limit_examples(50)
@given(mutate_text(read_stored("demands.csv")))
def test_mutated_demand_tables(directory, text):
    with suppress(pbee.InputError):
        table = read_demands(write_input(directory / "any.csv", text), "SA(1.0)")
        assert all(0 <= value < math.inf for value in table.values[~table.collapsed].flat)


@limit_examples(50)
@given(mutate_text(INVENTORY))
def test_mutated_inventories(directory, text):
    with suppress(pbee.InputError):
        inventory = build_inventory(
            [], InventoryOptions(file=write_input(directory / "any.csv", text)), CATALOG, 2, 1e6
        )
        assert all(0 <= item.quantity < math.inf for item in inventory.items)


@limit_examples(40)
@given(
    st.tuples(mutate_text(FRAGILITY), st.just(CONSEQUENCES)) | st.tuples(st.just(FRAGILITY), mutate_text(CONSEQUENCES))
)
def test_mutated_pelicun_tables(directory, tables):
    write_input(directory / "pelicun" / "fragility.csv", tables[0])
    write_input(directory / "pelicun" / "consequence_repair.csv", tables[1])
    with suppress(pbee.InputError):
        tomllib.loads(CATALOG.read(directory / "pelicun").to_toml())


@limit_examples(50)
@given(mutate_text(PACT))
def test_mutated_pact_files(directory, text):
    with suppress(pbee.InputError):
        tomllib.loads(CATALOG.read(write_input(directory / "any.xml", text)).to_toml())


@limit_examples(50)
@given(mutate_text(read_stored("building.toml")))
def test_mutated_toml(directory, text):
    with suppress(pbee.InputError):
        assert isinstance(read_toml(write_input(directory / "any.toml", text)), dict)


def build_full_study():
    """The stored study, with the optional keys of its sections spelt out so that they are fuzzed too."""
    study = tomllib.loads(read_stored("building.toml"))
    defaults = {key: field.default for key, (field, _) in get_option_fields(AnalysisOptions).items()}
    defaults["damage_correlation"] = {"building": 0.1, "component": 0.2}
    study["analysis"] = {k: v for k, v in defaults.items() if v is not None} | study["analysis"] | {"realizations": 50}
    study["name"], study["databases"] = "a", {"fema-p58": {"cost_factor": 1}}
    study["building"] |= {"total_loss_threshold": 0.8, "inventory_share": 0.9, "replacement_carbon": 1}
    study["components"][0] |= {"directions": 1, "blocks": 2, "quantity": 1, "unit": "ea", "quantity_beta": 0.1}
    study["inventory"] |= {"database": "library", "incomplete": "skip"}
    study["collapse"]["drift_limit"], study["demolition"]["residual_beta"] = 0.1, 0.2
    return study


def build_study_variants():
    study = build_full_study()
    simulated = study | {"analysis": study["analysis"] | {"method": "simulation"}, "hazard": {"file": "hazard.csv"}}
    with_cloud = simulated | {
        "collapse": {"median": 2, "beta": 0.4},
        "demands": {"type": "cloud", "file": "demands.csv"},
    }
    return [study, simulated, with_cloud]


def run_study(path):
    with suppress(pbee.InputError):
        json.loads(pbee.run(path, registry=REGISTRY).to_json())


def test_inputs_are_valid_before_mutation(directory):
    for study in build_study_variants():
        assert pbee.run(write_input(directory / "any.toml", toml_text(study))).annual
    assert build_inventory(
        [], InventoryOptions(file=write_input(directory / "any.csv", INVENTORY)), CATALOG, 2, 1e6
    ).items
    assert not CATALOG.read(write_input(directory / "any.xml", PACT)).components["B1"].missing


@limit_examples(20)
@given(st.sampled_from(build_study_variants()).flatmap(mutate_keys))
def test_invalid_values_in_a_study(directory, study):
    run_study(write_input(directory / "any.toml", toml_text(study)))


@limit_examples(20)
@given(mutate_keys(tomllib.loads(read_stored("library.toml"))))
def test_invalid_values_in_a_library(directory, library):
    write_input(directory / "changed" / "library.toml", toml_text(library))
    run_study(
        write_input(directory / "any.toml", toml_text(build_full_study() | {"libraries": ["changed/library.toml"]}))
    )
