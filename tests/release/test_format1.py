"""Files as format 1 stored them. They are never edited: a later release must open them and give the same answers."""

import json
import math
import shutil
from pathlib import Path

import pytest
from pytest import approx

STORED = Path(__file__).with_name("format1")
COMMANDS = {
    "building": "run building.toml",
    "class": "run class.toml",
    "surface": "run surface.toml",
    "analyze": "analyze analysis.toml",
    "risk": "risk results/class.json hazard.csv",
    "fit": "fit msa demands.csv --hazard hazard.csv --bootstrap 100",
    "plan": "plan msa --levels 0.5,1,1.5 --records 30 --hazard-slope 2",
    "im": "im record.txt --im PGA --im SA(0.2)",
    "show": "library show library:infill --library library.toml",
}
FIGURES = {
    "building": ["annual/cost/mean", "annual/collapse_rate", "annual/debris/mean", "intensities/0/cost/std"],
    "class": ["intensities/1/loss_ratio/mean", "intensities/1/loss_ratio/std", "index_buildings/1/weight"],
    "surface": ["surfaces/0/probability/1/0"],
    "analyze": ["periods/1", "rows/0/PID-1-1"],
    "risk": ["rows/0/annual_loss_ratio"],
    "fit": ["median", "beta", "collapse_rate"],
    "plan": ["median/cov"],
    "im": ["records/0/SA(0.2)"],
    "show": ["damage_states/1/outcomes/1/cost"],
}
# The stored figures left the demands' added dispersion out of the fitted collapse, which is now the user's choice.
UNWIDENED_COLLAPSE = ('type = "msa"', 'type = "msa"\nadded_dispersion = 0')


def edit_copy(path, old_text, new_text):
    """Apply an upgrade step of the changelog to the working copy of a stored file."""
    text = Path(path).read_text("utf-8")
    assert old_text in text
    Path(path).write_text(text.replace(old_text, new_text), "utf-8")


@pytest.fixture
def stored(command):
    shutil.copytree(STORED, Path(), dirs_exist_ok=True)
    return command


def list_key_paths(value, path=""):
    if isinstance(value, dict) and path != "/provenance/inputs":
        for key, member in value.items():
            yield f"{path}/{key}"
            yield from list_key_paths(member, f"{path}/{key}")
    elif isinstance(value, list):
        for member in value:
            yield from list_key_paths(member, f"{path}/*")


def get_value(result, path):
    for key in path.split("/"):
        result = result[int(key) if isinstance(result, list) else key]
    return result


@pytest.mark.parametrize("name", COMMANDS)
def test_stored_input_gives_the_stored_keys_and_figures(stored, name):
    edit_copy("building.toml", *UNWIDENED_COLLAPSE)
    stored_result, result = json.loads(Path(f"results/{name}.json").read_text()), stored.json(*COMMANDS[name].split())
    # Which libraries have been loaded depends on what ran before.
    stored_result.get("provenance", {}).pop("versions", None)
    assert not set(list_key_paths(stored_result)) - set(list_key_paths(result))
    for path in FIGURES[name]:
        assert get_value(result, path) == approx(get_value(stored_result, path), rel=0.005)


def test_the_stored_building_widens_its_fitted_collapse(stored):
    stored_result, result = json.loads(Path("results/building.json").read_text()), stored.json("run", "building.toml")
    assert result["collapse"]["beta"] == approx(math.hypot(stored_result["collapse"]["beta"], 0.2))


def test_a_stored_building_result_opens_as_a_function(stored):
    (row,) = stored.json("risk", "results/building.json", "hazard.csv")["rows"]
    assert row["annual_loss_ratio"] > 0


def test_a_stored_class_can_be_reweighted(stored):
    edit_copy("building.toml", *UNWIDENED_COLLAPSE)
    Path("region.toml").write_text('format = 1\n[class]\nresult = "results/class.json"\nweights = [0, 1, 0]\n')
    whole = stored.json("run", "class.toml")["intensities"][1]["loss_ratio"]["mean"]
    # Earlier yield leaves more residual drift.
    assert stored.json("run", "region.toml")["intensities"][1]["loss_ratio"]["mean"] > whole


@pytest.mark.parametrize(
    ("file", "name"), [("building.toml", "building"), ("library.toml", "show"), ("results/class.json", "risk")]
)
def test_a_newer_format_says_to_upgrade(stored, file, name):
    text = Path(file).read_text()
    Path(file).write_text(text.replace("format = 1", "format = 2").replace('"format":1', '"format":2'))
    assert "upgrade pbee" in stored.get_error(*COMMANDS[name].split())
