"""Damage from people.py in pyREDi. It runs in pyREDi's own environment and prints one JSON line.

Nothing is random, so that each realization can be compared. To avoid pyREDi's bugs, each component has one
state, of the class that it is given, and contractors take as long for class 1 as for the others.
"""

import contextlib
import copy
import io
import json
import sys
import time
from pathlib import Path
from typing import Any

from REDi import go_redi  # type: ignore[import-not-found]

PACKAGE_DIRECTORY = Path(go_redi.__file__).parent


def remove_dispersion(parameters: Any, key: str = "") -> Any:
    if isinstance(parameters, dict):
        return {name: remove_dispersion(value, name) for name, value in parameters.items()}
    if isinstance(parameters, list):
        return [remove_dispersion(value, key) for value in parameters]
    return 1e-9 if key.startswith(("beta", "sigma")) else parameters


def build_building(inputs: dict[str, Any], damage: dict[str, Any], example: dict[str, Any]) -> dict[str, Any]:
    damage = {f"{name}-{item['class']}": item for name, item in damage.items()}
    levels = range(len(inputs["floor_areas"]))
    zeros = [[0.0] for _ in levels]
    building = copy.deepcopy(example) | {key: inputs[key] for key in ("floor_areas", "replacement_time")}
    building |= {"nFloor": len(levels) - 1, "replacement_cost": inputs["replacement_cost"] / 1e6}
    building["risk_parameters"]["business"] = inputs["business"]
    building["components"] = [
        [{"NISTR": name, "Qty": [item["installed"][i], 0]} for name, item in damage.items() if item["installed"][i]]
        for i in levels
    ]
    building["component_damage"] = {
        name: [[item["installed"][i] - item["quantity"][i] for i in levels], item["quantity"]]
        for name, item in damage.items()
    }
    building["total_consequences"] = {
        name: [[[cost] for cost in item["cost"]], [[days] for days in item["time"]], zeros, zeros]
        for name, item in damage.items()
    }
    return building


def main(file: Path) -> None:
    inputs = json.loads(file.read_text("utf-8"))
    example = remove_dispersion(
        json.loads((PACKAGE_DIRECTORY / "examples" / "example_building.json").read_text("utf-8"))
    )
    example["risk_parameters"]["repair"]["repair_class_fragility"]["theta"] = 1e-9
    impeding, waits = example["risk_parameters"]["impeding_factors"], inputs["waits"]
    impeding["financing_delay"]["default"]["theta"] = waits["insurance"]
    impeding["financing_delay"]["private_loans"]["theta"] = waits["loan"]
    contractors = impeding["contractor_mobilization_delay_seismic"]
    contractors["rc23"]["theta_by_seq"][0] = waits["structure"]
    contractors["rc1"] = contractors["rc23"]
    library = json.loads((PACKAGE_DIRECTORY / "data" / "components_library.json").read_text("utf-8"))
    # pyREDi keeps the first library that it is given, so this holds each component in every class.
    components = {
        f"{name}-{item}": library[name] | {"n_ds": 1, "rds": [item], "long_lead": [0]}
        for name in inputs["realizations"][0]
        for item in (1, 2, 3)
    }
    seconds, days = 0.0, []
    for damage in inputs["realizations"]:
        building = build_building(inputs, damage, example)
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            outputs = go_redi.go_redi(building, components, seed=1, burn_in=0)
        seconds += time.perf_counter() - start
        days.append([float(item) for item in outputs["building_total_downtime"]][::-1])
    print(json.dumps({"seconds": seconds / len(days), "days": days}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
