"""The files and results that release 1.1 added to format 1. They are never edited: later releases must open them."""

import json
import runpy
import shutil
from pathlib import Path

import pytest
from pytest import approx

STORED = Path(__file__).with_name("format1_1")
FORMAT_1_TESTS = runpy.run_path(str(Path(__file__).with_name("test_format1.py")))
list_key_paths, get_value = FORMAT_1_TESTS["list_key_paths"], FORMAT_1_TESTS["get_value"]
COMMANDS = {
    # A collapse harmed nobody by default, which the study must now say.
    "building": "run building.toml --set consequences.casualties.collapse_modes=[] --set analysis.realizations=16000",
    # The rupture distance of a buried rupture was taken as the horizontal distance.
    "simplified": "run simplified.toml --set scenario.rupture_distance=12 --set analysis.realizations=4000",
    # The hazard curve was not extended.
    "screening": "run screening/study.toml --set analysis.realizations=4000 --set analysis.intensities=[0.4] "
    "--set hazard.extend=false",
    "imported": "run pelicun/study.toml --set analysis.realizations=16000",
    "import": "import pelicun/config.json --out pelicun/again.toml",
    "comparison": "compare plain.toml braced.toml --cost 30000 --years 50 --discount-rate 0.03",
    "sensitivity": "sensitivity plain.toml --vary collapse.median=0.9,1.4 --vary scale.demands",
    "class": "run classes/brick.toml",
    "classes": "run stock.toml",
    "fields": "run fields.toml",
    "curves": "run curves.toml",
    "risk": "risk model.xml pga.csv --return-periods 475,2475",
    "class-risk": "risk results/class.json pga.csv",
    "surface": "run surface.toml",
    "show": "library show library:wall --library library.toml",
}
FIGURES = {
    "building": [
        "annual/cost/mean",
        "annual/collapse_rate",
        "annual/demolition_rate",
        "annual/injuries/mean",
        "annual/placard/mean",
        "annual/lost_rent/mean",
        "intensities/0/cost/std",
        "intensities/0/cost/by_component/library:tiles",
        "intensities/0/cost/by_component/library:shelves",
        "intensities/0/cost/by_component/library:services",
        "intensities/0/cost/by_component/functions:glazing",
        "scenario/cost/mean",
        "lifetime/mean",
    ],
    "simplified": [
        "scenario/median",
        "scenario/cost/mean",
        "scenario/redi_functional/mean",
        "intensities/0/demands/PID-1-2/median",
    ],
    "screening": ["annual/cost/mean", "annual/collapse_rate"],
    "imported": ["intensities/0/cost/mean"],
    "import": ["study/building/replacement_cost"],
    "comparison": ["savings/Braced/benefit_cost_ratio/mean", "studies/0/annual/demolition_rate"],
    "sensitivity": ["mean", "variations/0/swing", "variations/1/swing"],
    "class": ["damage_states/moderate/median", "intensities/2/loss_ratio/mean"],
    "classes": ["classes/1/collapse/median", "classes/1/collapse/beta"],
    # The stored return-period losses drew all buildings of a row as one.
    "fields": ["annual/mean", "annual/mean_error", "annual/by_tag/town/Valley"],
    "curves": ["annual/mean", "annual/by_asset/houses"],
    "risk": ["rows/0/annual_loss_ratio", "rows/0/return_period_loss_ratio/475"],
    "class-risk": ["rows/0/annual_loss_ratio"],
    "surface": ["surfaces/0/probability/1/0", "surfaces/0/probit_fit/rms_error"],
    "show": ["damage_states/0/fragility/shape", "damage_states/1/placard/median"],
}
# A seed's random numbers may differ between releases. These are the relative standard errors of the simulated figures:
# the stored `mean_error` where there is one, and otherwise the deviation over 16 seeds.
STORED_ERRORS = {
    "building": {
        "annual/cost/mean": 0.0061,
        "annual/demolition_rate": 0.023,
        "annual/injuries/mean": 0.026,
        "annual/placard/mean": 0.012,
        "annual/lost_rent/mean": 0.0068,
        "intensities/0/cost/std": 0.096,
        "intensities/0/cost/by_component/library:tiles": 0.019,
        "intensities/0/cost/by_component/library:shelves": 0.023,
        "intensities/0/cost/by_component/library:services": 0.014,
        "intensities/0/cost/by_component/functions:glazing": 0.014,
        "scenario/cost/mean": 0.005,
        "lifetime/mean": 0.0061,
    },
    "simplified": {"scenario/cost/mean": 0.016, "scenario/redi_functional/mean": 0.0072},
    "screening": {"annual/cost/mean": 0.0095},
    "imported": {"intensities/0/cost/mean": 0.017},
}
# Four standard errors of the difference from a run with eight times the stored realizations.
ERROR_FACTOR = 4 * (1 + 1 / 8) ** 0.5


@pytest.mark.parametrize("name", COMMANDS)
def test_stored_input_gives_the_stored_keys_and_figures(command, name):
    shutil.copytree(STORED, Path(), dirs_exist_ok=True)
    stored_result, result = (
        json.loads(Path(f"results/{name}.json").read_text("utf-8")),
        command.json(*COMMANDS[name].split()),
    )
    # Which libraries have been loaded depends on what ran before.
    stored_paths = {
        path for path in list_key_paths(stored_result) if "/provenance/versions/" not in path and "/inputs/" not in path
    }
    assert not stored_paths - set(list_key_paths(result))
    for path in FIGURES[name]:
        assert get_value(stored_result, path) > 0, path
        tolerance = ERROR_FACTOR * STORED_ERRORS.get(name, {}).get(path, 0) or 0.005
        assert get_value(result, path) == approx(get_value(stored_result, path), rel=tolerance), path
