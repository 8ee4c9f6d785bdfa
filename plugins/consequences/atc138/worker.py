"""The program of a worker process. It imports nothing of pbee, so that it starts quickly.

atc138 draws from NumPy's global generator, prints, warns of what is harmless and may call `sys.exit`; here none of that
reaches the user's process. Jobs are pickled to standard input, and results to standard output. The process ends when
its input closes, which it does however the parent ends.
"""

import copy
import os
import pickle
import queue
import signal
import tempfile
import threading
import warnings
from collections.abc import Callable
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

READY = b"atc138 worker ready\n"
Job = dict[str, Any]
JobResult = dict[str, Any]


def compute_recovery(job: Job) -> JobResult:
    """Return the days to each goal, the days for which each check or system delays it, and the red tags."""
    from atc138.engine import main_PBEE_recovery

    # The engine changes its arguments.
    arguments = copy.deepcopy(_build_inputs(tuple(job["files"].items()), job["version"]))
    count, damage = len(job["cost_ratio"]), arguments["damage"]
    damage["story"] = []
    for unit, quantities, days in zip(damage["tenant_units"], job["quantities"], job["worker_days"], strict=True):
        first, second, neither = (np.ascontiguousarray(values.T) for values in quantities)
        damage["story"].append({f"qnt_damaged_dir_{d}": values for d, values in enumerate((first, second, neither), 1)})
        unit |= {"qnt_damaged": first + second + neither, "worker_days": np.ascontiguousarray(days.T)}
        for side, along in enumerate((first, second, first, second), 1):
            unit[f"qnt_damaged_side_{side}"] = along / 2 + neither / 4
    arguments["damage_consequences"] = {
        "repair_cost_ratio_total": job["cost_ratio"],
        "repair_cost_ratio_engineering": job["engineering_ratio"],
        "simulated_replacement_time": np.full(count, np.nan),
    }
    arguments["functionality"] = {"utilities": {name: np.full(count, days) for name, days in job["outages"].items()}}
    arguments["impedance_options"]["demand_surge"] |= job["surge"]
    np.random.seed(job["seed"])  # noqa: NPY002
    outputs, consequences = main_PBEE_recovery(**arguments)

    schedule, recovery = outputs["building_repair_schedule"]["full"], outputs["recovery"]
    by_system = schedule["repair_complete_day"]["per_system"].T
    return {
        "days": {goal: entries["building_level"]["recovery_day"] for goal, entries in recovery.items()}
        | {"full": schedule["repair_complete_day"]["per_story"].max(axis=1)},
        "delays": {goal: entries["by_check"] for goal, entries in recovery.items()}
        | {"full": dict(zip(map(str, schedule["system_names"]), by_system, strict=True))},
        "red_tag": consequences["red_tag"],
        "red_tag_columns": consequences["red_tag_impact"].T > 0,
    }


@lru_cache(maxsize=8)
def _build_inputs(files: tuple[tuple[str, str], ...], version: str) -> dict[str, Any]:
    """Return the engine's arguments, without the realizations."""
    import pandas as pd
    from atc138 import input_builder

    if (local_version := metadata.version("atc138")) != version:
        raise RuntimeError(f"this machine has atc138 {local_version}: expected {version}, as on the study's machine")
    # A new directory, because atc138 reads every input file that it finds in one.
    with tempfile.TemporaryDirectory(prefix="pbee-atc138-") as directory:
        for name, text in files:
            Path(directory, name).write_text(text, "utf-8")
        inputs: dict[str, Any] = input_builder.build_simulated_inputs(directory)
    for parent, key in ((inputs["damage"], "tenant_units"), (inputs["building_model"]["comps"], "story")):
        parent[key] = list(parent[key].values())
    if len(inputs["damage"]["comp_ds_table"]["comp_id"]) != len(inputs["damage"]["tenant_units"][0]["num_comps"]):
        raise RuntimeError("it skipped some of the components")
    tables = {
        "systems": "systems",
        "subsystems": "subsystems",
        "tmp_repair_class": "temp_repair_class",
        "impeding_factor_medians": "impeding_factors",
    }
    data = Path(input_builder.__file__).with_name("data")
    return inputs | {argument: pd.read_csv(data / f"{name}.csv") for argument, name in tables.items()}


def _patch_checks() -> None:
    """Patch atc138 to return the days of its fault trees' checks by realization, and not only their statistics."""
    from atc138.functionality import other_functionality_functions as functions

    extract = functions.fn_extract_recovery_metrics

    def extract_with_checks(by_unit: Any, by_branch: dict[str, dict[str, Any]], *rest: Any) -> Any:
        checks = {
            f"{branch}.{name}": np.fmax.reduce(days.reshape(len(days), -1), axis=1, initial=0.0)
            for branch, entries in by_branch.items()
            for name, days in entries.items()
        }
        return extract(by_unit, by_branch, *rest) | {"by_check": checks}

    functions.fn_extract_recovery_metrics = extract_with_checks


def _read_jobs(source: BinaryIO, deliver: Callable[[Job], None]) -> None:
    """Read jobs on a separate thread, so that the end of the input also stops a calculation."""
    try:
        while True:
            deliver(pickle.load(source))
    finally:
        os._exit(0)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    warnings.simplefilter("ignore")
    # The pipes become private: prints would corrupt the results, and on Windows a read that waits on standard input
    # blocks the loading of libraries.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    for stream in (0, 1):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(source, jobs.put), daemon=True).start()
    _patch_checks()
    sink.write(READY)
    while True:
        sink.flush()
        try:
            result: JobResult | str = compute_recovery(jobs.get())
        except (Exception, SystemExit) as error:
            result = f"{type(error).__name__}: {error}"
        pickle.dump(result, sink, pickle.HIGHEST_PROTOCOL)


if __name__ == "__main__":
    serve()
