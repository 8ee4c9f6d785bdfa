"""`pbee fit` and `pbee plan` on the command line, and saving a fit to a library."""

import enum
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import click
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from pbee.cli import flags
from pbee.damage import read_library
from pbee.errors import InputError
from pbee.fitting import Fit, fit
from pbee.options import option, structure
from pbee.plugin import Estimator, hookimpl
from pbee.registry import Registry

LIBRARY = """\
# My office's components
format = 1

[components.wall]  # the usual partition
name = "Wall"
demand = "PID"
demand_unit = "ratio"
damage_states = [
  { median = 0.002, beta = 0.5, cost_ratio = 0.1 },  # tape and paint
  { median = 0.01, beta = 0.5, cost_ratio = 1 },
]

# Leave this one alone
[components.pump]
name = 'Pump'
demand = "PFA"
demand_unit = "g"
quality = "high"

[[components.pump.damage_states]]
median = 1.50  # from the maker
beta = 0.4
cost_ratio = 0.5
"""


@pytest.fixture
def input_files(command):
    Path("tests.csv").write_text("PID [%]\n0.2\n0.3\n0.4\n0.5\n0.625\n", "utf-8")
    Path("stripes.csv").write_text("im,n,failures\n0.4,45,1\n0.8,45,13\n1.2,45,30\n", "utf-8")
    Path("mine.toml").write_text(LIBRARY, "utf-8")


MEDIAN = 0.0075**0.2


@pytest.mark.usefixtures("input_files")
class TestFit:
    def test_summary_json_and_record(self, command):
        assert "Quality: moderate" in command.text("fit", "atc58-a", "tests.csv")
        result = command.json("fit", "atc58-a", "tests.csv", "--out", "record", "--source", "<b>Lab, 2020")
        assert (result["median"], result["unit"]) == (approx(MEDIAN), "%")
        page = Path("record/report.html").read_text("utf-8")
        assert all(part in page for part in ("&lt;b&gt;Lab, 2020", "<svg", "Not stated", "0.625", "Lilliefors"))
        curve = pd.read_csv("record/curve.csv")
        assert np.interp(MEDIAN, curve["PID [%]"], curve["probability"]) == approx(0.5, abs=1e-3)

    def test_problems_name_the_flag(self, command):
        assert "--beta-u = -1" in command.get_error("fit", "atc58-a", "tests.csv", "--beta-u", "-1")
        assert "--capacity is missing" in command.get_error("fit", "atc58-d")
        assert "takes no data" in command.get_error("fit", "atc58-d", "tests.csv", "--capacity", 1)
        assert "did you mean 'atc58-a'" in command.get_error("fit", "atc58a", "tests.csv")
        assert "--levels[2] = 'x'" in command.get_error("plan", "msa", "--levels", "1,x", "--records", 9)

    def test_every_method_and_strategy_has_help(self, command, registry):
        assert all("--json" in command.text("fit", name, "--help") for name in registry.names(Estimator))
        assert "--hazard-slope" in command.text("plan", "search", "--help")

    def test_plans(self, command):
        assert "135 analyses" in command.text("plan", "msa", "--levels", "0.4,0.8,1.2", "--records", 45, "--trials", 50)
        assert "Next: 45 records" in command.text("plan", "next", "stripes.csv")

    def test_hazard_file(self, command, data):
        hazard = data / "hazard" / "usgs_sa1.csv"
        result = command.json("fit", "msa", "stripes.csv", "--hazard", hazard, "--site", 1)
        arguments = ["--median", result["median"], "--beta", result["beta"], "--hazard", hazard]
        arguments += ["--site", 1, "--trials", 50]
        planned = command.json("plan", "ida", "--step", 0.1, "--records", 20, *arguments)
        assert planned["collapse_rate"]["true"] == approx(result["collapse_rate"], rel=1e-6)

    def test_saved_component_is_usable_in_a_study(self, command):
        command.text("fit", "atc58-a", "tests.csv", "--out", "new.toml", "--cost-ratio", 0.5)
        Path("study.toml").write_text(
            'format = 1\nim = "PGA"\nlibraries = ["new.toml"]\n[building]\nstories = 1\nreplacement_cost = 1e6\n'
            '[demands]\ntype = "power-law"\nedps.PID-1-1 = { a = 0.01, b = 1, beta = 0 }\n'
            f'[analysis]\nmethod = "integration"\nintensities = [{MEDIAN}]\n'
            '[[components]]\nid = "new:tests"\nstories = 1\nvalue = 1000\n'
        )
        assert command.json("run", "study.toml")["intensities"][0]["cost"]["mean"] == approx(250, rel=1e-3)

    def test_adding_preserves_bom_and_line_endings(self, command):
        before = b"\xef\xbb\xbf" + LIBRARY.replace("\n", "\r\n").encode()
        Path("mine.toml").write_bytes(before)
        command.text("fit", "atc58-a", "tests.csv", "--out", "mine.toml", "--id", "slab.1", "--name", 'C:\\ "x" é')
        after = Path("mine.toml").read_bytes()
        assert after.startswith(before)
        assert after.count(b"\n") == after.count(b"\r\n")
        added = tomllib.loads(after.decode("utf-8-sig"))["components"]["slab.1"]
        assert (added["name"], added["method"], added["quality"]) == ('C:\\ "x" é', "atc58-a", "moderate")

    def test_updating_converts_the_unit_and_keeps_the_rest(self, command):
        assert "--state is missing" in command.get_error(
            "fit", "atc58-a", "tests.csv", "--out", "mine.toml", "--id", "wall"
        )
        command.text("fit", "atc58-a", "tests.csv", "--out", "mine.toml", "--id", "wall", "--state", 1)
        command.text("fit", "atc58-d", "--capacity", "1,2", "--out", "mine.toml", "--id", "pump")
        text = Path("mine.toml").read_text("utf-8")
        changed = [line for line in LIBRARY.splitlines() if line not in text.splitlines()]
        assert [line.split(" = ")[0].strip() for line in changed] == ["{ median", "quality", "median"]
        assert all(part in text for part in ("cost_ratio = 0.1 },  # tape and paint", "0.92  # from the maker"))
        assert "\n\n# Leave this one alone\n[components.pump]" in text
        wall, pump = tomllib.loads(text)["components"].values()
        assert [state["median"] for state in wall["damage_states"]] == approx([MEDIAN / 100, 0.01], rel=1e-4)
        assert ([state["median"] for state in pump["damage_states"]], pump["quality"]) == ([0.92, 1.84], "low")
        read_library(Path("mine.toml"))

    @pytest.mark.parametrize(
        ("text", "arguments", "expected"),
        [
            (LIBRARY, ["--id", "new"], "--demand is missing"),
            (LIBRARY, ["--id", "new", "--demand", "PID"], "--demand-unit is missing"),
            (LIBRARY, ["--id", "pump", "--demand", "PID"], "expected PFA"),
            (LIBRARY, ["--id", "pump", "--demand-unit", "%"], "acceleration"),
            (LIBRARY, ["--id", "pump", "--state", 3], "at most 2"),
            (LIBRARY + "oops\n", ["--id", "pump"], "line 2"),
            ("format = 1\n[building]\nstories = 1\n", ["--id", "a", "--demand", "PFA"], "not a study"),
            ('[project]\nname = "x"\n', ["--id", "a", "--demand", "PFA"], "unchanged"),
        ],
    )
    def test_failed_save_leaves_library_unchanged(self, command, text, arguments, expected):
        Path("mine.toml").write_text(text, "utf-8")
        assert expected in command.get_error("fit", "atc58-d", "--capacity", 0.65, "--out", "mine.toml", *arguments)
        assert Path("mine.toml").read_text("utf-8") == text
        assert sorted(path.name for path in Path().iterdir()) == ["mine.toml", "stripes.csv", "tests.csv"]

    def test_concurrent_saves_lose_no_component(self):
        result = fit("atc58-d", capacity=1)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda key: result.save_component("mine.toml", id=key, demand="PFA"), "abcd"))
        assert set(tomllib.loads(Path("mine.toml").read_text("utf-8"))["components"]) == {"wall", "pump", *"abcd"}

    def test_a_third_party_estimator_gets_flags_record_and_library(self, command, monkeypatch):
        monkeypatch.setattr("pbee.cli.fitting.Registry", create_acme_registry)
        assert "Scales the median." in command.text("fit", "acme", "--help")
        arguments = ["--source", 2, "--fit-source", "Acme", "--out", "record", "--out", "mine.toml", "--demand", "PFA"]
        assert command.json("fit", "acme", "stripes.csv", *arguments)["median"] == approx(1.6)
        assert "13/45 at 0.8" in Path("record/report.html").read_text("utf-8")
        assert tomllib.loads(Path("mine.toml").read_text("utf-8"))["components"]["stripes"]["source"] == "Acme"


@attrs.frozen
class Acme:
    source: float = option("Scales the median.", default=1.0)

    def fit(self, table):
        return Fit(median=self.source * np.median(table.numbers(table.require("im"))), beta=0.4)


def create_acme_registry():
    class Hooks:
        @hookimpl
        def pbee_estimators(self):
            yield Estimator("acme", "A toy", Acme)

    registry = Registry(installed=False)
    registry.register(Hooks())
    return registry


class Side(enum.Enum):
    LEFT = "left"


@attrs.frozen
class AllFieldTypes:
    on: bool = True
    label: str = ""
    side: Side | None = None
    site: int | tuple[float, float] | str = 1
    sizes: list[float] = attrs.field(factory=list)
    weights: dict[str, float] = attrs.field(factory=dict)
    nested: Acme | None = None


def parse_arguments(arguments):
    all_flags = flags.build_flags(AllFieldTypes)
    return structure(
        AllFieldTypes,
        flags.parse_flags(all_flags, click.Command("x", params=all_flags).make_context("x", arguments).params),
    )


def test_flags_read_every_kind_of_field():
    arguments = "--no-on --label 007 --side LEFT --site -1.5,2 --sizes .5,1e3 --sizes 2 --weights SA(1,2)=1,b=2"
    options = parse_arguments([*arguments.split(), "--nested", "{ source = 3 }"])
    assert options == AllFieldTypes(
        False, "007", Side.LEFT, (-1.5, 2), [0.5, 1000, 2], {"SA(1,2)": 1, "b": 2}, Acme(source=3)
    )
    assert (parse_arguments([]), parse_arguments(["--site", "Reno, NV"]).site) == (AllFieldTypes(), "Reno, NV")


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["side", "site", "sizes", "weights", "nested"]), st.text("01e.,=-[]{}\"'naif \n", max_size=12))
def test_any_flag_text_parses_or_raises_input_error(key, text):
    try:
        assert isinstance(parse_arguments([f"--{key}={text}"]), AllFieldTypes)
    except InputError as error:
        assert key in str(error)  # noqa: PT017


PEAKS = {"n": [20, 25, 18], "failures": [1, 8, 14]}


def test_saving_into_an_extension_uses_inherited_states(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('format = 1\n[components.wall]\nextends = "fema-p58:C1011.001a"\n', "utf-8")
    base = read_library(path).components["wall"]
    drifts = fit("msa", pd.DataFrame({"PID [%]": [0.6, 1, 1.6], **PEAKS}))
    with pytest.raises(InputError, match="wall has 3 damage states"):
        drifts.save_component(path, id="wall")
    with pytest.raises(InputError, match="expected PID"):
        fit("msa", pd.DataFrame({"PFA": [0.6, 1, 1.6], **PEAKS})).save_component(path, id="wall", state=1)
    assert drifts.save_component(path, id="wall", state=2) == ("mine:wall", ())
    wall = read_library(path).components["wall"]
    assert [state.median for state in wall.damage_states] == approx([0.005, drifts.median / 100, 0.021], rel=1e-4)
    assert (wall.name, list(wall.prices())) == (base.name, list(base.prices()))


def test_a_rate_needs_data_in_the_hazards_measure_and_unit(tmp_path):
    levels, rates = np.array([0.05, 0.4, 1, 4]), [0.02, 1.4e-3, 1.3e-4, 5e-7]
    named, unnamed = tmp_path / "a.csv", tmp_path / "b.csv"
    pd.DataFrame({"PGA": levels, "rate": rates}).to_csv(named, index=False)
    pd.DataFrame({"im [cm/s2]": levels * 980.665, "rate": rates}).to_csv(unnamed, index=False)

    def compute_rate(column, factor, hazard):
        data = pd.DataFrame({column: np.array([0.6, 1, 1.6]) * factor, **PEAKS})
        return fit("msa", data, hazard=hazard).collapse_rate

    assert compute_rate("im [cm/s2]", 980.665, unnamed) == approx(compute_rate("PGA", 1, named))
    assert compute_rate("PGA [m/s2]", 9.80665, named) == approx(compute_rate("PGA", 1, named))
    with pytest.raises(InputError, match="the data are in m/s2, but the hazard is for PGA in g"):
        compute_rate("edp [m/s2]", 9.80665, named)
    with pytest.raises(InputError, match="the data are PID, a demand"):
        compute_rate("PID", 0.01, named)


@pytest.mark.parametrize("heading", ["Number of collapses", "n_fail", "# failed", "P(collapse)", "fraction collapsed"])
def test_stripe_counts_under_another_name_are_not_capacities(heading):
    with pytest.raises(InputError, match=r"seems to say how many failed|holds counts"):
        fit("ida", pd.DataFrame({"im": [0.3, 0.6, 1.2], heading: [2, 9, 30]}))


@pytest.mark.parametrize("heading", ["Load at failure", "Number of cycles to failure", "Failure mode no"])
def test_columns_that_describe_a_failure_are_ignored(heading):
    assert fit("atc58-a", pd.DataFrame({"edp": [0.3, 0.6, 1.2], heading: [2, 9, 30]})).median == approx(0.6)


@pytest.mark.parametrize("labels", [("Fail", "Pass"), ("NG", "OK"), ("collapsed", "")])
def test_unrecognized_outcome_labels_are_rejected(labels):
    with pytest.raises(InputError, match="Result looks like outcomes"):
        fit("atc58-a", pd.DataFrame({"edp": [0.3, 0.4, 0.6, 1.2], "Result": labels * 2}))


def test_id_differing_only_in_case_or_dots_is_rejected(command):
    command.text("library", "export", "fema-p58:C1011.001a", "--out", "mine.toml")
    result = fit("msa", pd.DataFrame({"PID [%]": [0.6, 1, 1.6], **PEAKS}))
    with pytest.raises(InputError, match=r"the library has C\.10\.11\.001a"):
        result.save_component("mine.toml", id="c1011.001a")
    result.save_component("mine.toml", id="C.10.11.001a", state=2)
    (wall,) = read_library("mine.toml").components.values()
    assert wall.damage_states[1].median == approx(result.median / 100, rel=1e-4)


@pytest.mark.parametrize("header", ["im\nno collapse", "PGA [g]\nabout 1.0", "Frame A\ncapacity\nstood\nstood too"])
def test_text_below_heading_of_single_column_is_rejected(command, header):
    Path("ida.csv").write_text(f"{header}\n0.5\n1\n2\n")
    assert "expected a number" in command.get_error("fit", "ida", "ida.csv")


@pytest.mark.parametrize("header", ["Frame A\nim", "PGA\ncapacity", "# PGA\nat collapse", "Frame A\nat collapse"])
def test_a_single_column_may_have_a_title(command, header):
    Path("ida.csv").write_text(f"{header}\n0.5\n1\n2\n")
    assert command.json("fit", "ida", "ida.csv")["median"] == approx(1)
