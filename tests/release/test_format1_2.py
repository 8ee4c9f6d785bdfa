"""The files and results that release 1.2 added to format 1. They are never edited: later releases must open them."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from pytest import approx

from pbee.app.study_file import StudyFile

STORED = Path(__file__).with_name("format1_2")
FORMAT_1_TESTS = runpy.run_path(str(Path(__file__).with_name("test_format1.py")))
list_key_paths, get_value = FORMAT_1_TESTS["list_key_paths"], FORMAT_1_TESTS["get_value"]
CONVERSION = "--intercept 0.7 --slope 0.9 --dispersion 0.3"
# Each command, and the figures of its result that involve no random numbers.
CASES = {
    "damage": ("run portfolio/damage.toml", ["events/mean", "events/damage/structural/slight"]),
    "insured": ("run portfolio/insured.toml", ["events/mean", "events/insured/mean"]),
    "shakemap": ("run portfolio/shakemap.toml", ["events/mean"]),
    "tree": ("run portfolio/tree.toml", ["events/mean"]),
    "measures": ("run portfolio/both.toml", ["events/mean", "events/kinds/night/mean"]),
    "parameters": ("run uncertainty/collapse.toml", ["annual/collapse_rate"]),
    "branches": ("run uncertainty/branches.toml", ["annual/collapse_rate"]),
    "records": ("run uncertainty/records.toml --set analysis.method=integration", ["annual/cost/mean"]),
    "class": ("run class.toml", ["measure_functions/deaths/reference"]),
    "lender": ("run existing/lender.toml --set analysis.method=integration", ["pml/sel"]),
    "etabs": ("run existing/etabs.toml --set analysis.method=integration", ["intensities/0/cost/mean"]),
    "design": (
        "design existing/target.toml --vary collapse.median=0.3,4 --target annual.collapse_rate=0.000201",
        ["values/collapse.median"],
    ),
    "upgrades": ("upgrades existing/old.toml --cost C3032.*=9000", []),
    "described": (
        "run described/study.toml --set building.floor_area=500 --set analysis.realizations=200 "
        "--set analysis.intensities=[0.3]",
        ["replacement_cost", "annual/collapse_rate"],
    ),
    "selection": ("select selection.toml", []),
    "ordinal": (
        "fit ordinal survey/survey.csv --by building_class --im-dispersion 0.3 --cost-ratio 0.1,0.4,1",
        ["groups/stone/damage_states/0/median", "groups/stone/damage_states/0/beta"],
    ),
    "fit-risk": ("risk survey/fit survey/hazard.csv", ["rows/0/rates/DS3", "rows/2/annual_loss_ratio"]),
    "conversion": (f"convert survey/fit --to SA(1.0) {CONVERSION}", ["curves/0/median", "curves/0/beta"]),
}


@pytest.mark.parametrize("name", CASES)
def test_stored_input_gives_the_stored_keys_and_figures(command, name):
    shutil.copytree(STORED, Path(), dirs_exist_ok=True)
    arguments, figure_paths = CASES[name]
    stored_result = json.loads(Path(f"results/{name}.json").read_text("utf-8"))
    result = command.json(*arguments.split())
    # Which libraries have been loaded depends on what ran before.
    stored_paths = {
        path for path in list_key_paths(stored_result) if "/provenance/versions/" not in path and "/inputs/" not in path
    }
    assert not stored_paths - set(list_key_paths(result))
    for path in figure_paths:
        assert get_value(stored_result, path) > 0, path
        assert get_value(result, path) == approx(get_value(stored_result, path), rel=0.005), path


def test_stored_history_of_the_page_is_undone(tmp_path):
    shutil.copytree(STORED / "edited", tmp_path, dirs_exist_ok=True)
    file = StudyFile(tmp_path / "study.toml", tmp_path / ".study.toml.history")
    file.step(file.read().revision, -1)
    assert file.read().text == (STORED / "existing/target.toml").read_text("utf-8")
