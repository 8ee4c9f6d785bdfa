"""The jobs that features.py times. Each writes seeded inputs of a given size into the working directory."""

import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import toml
from risk import build_vulnerability_model, write_hazard
from scaling import simulate_demands
from scipy.special import ndtr
from surveys import simulate_survey

import pbee
from pbee.examples import get_example_directory
from pbee.selection.cache import clear_cache

P58_IDS = ["B1035.001", "B2022.001", "C1011.001a", "C3032.001a", "D2021.011a", "D3041.011a", "D4011.021a", "C3011.002a"]
POINT_SOURCE = {"type": "point-source", "region": "western-north-america", "vs30": 520}


class Job(NamedTuple):
    """A command's arguments, and the Python call that gives the same result."""

    arguments: str
    call: Callable[[], Any]


def write_study(study: dict, name: str = "study.toml") -> Job:
    Path(name).write_text(toml.dumps({"format": 1, **study}))
    return Job(f"run {name} --no-cache", lambda: pbee.run(name))


def write_table(frame: pd.DataFrame, name: str) -> str:
    (frame.to_excel if name.endswith(".xlsx") else frame.to_csv)(name, index=False)
    return name


def build_building(stories: int = 8, rows: int = 40, analyses: int = 160, extension: str = "csv") -> dict:
    """Return a study with a hazard, and `rows` of FEMA P-58 components that each stand on one story."""
    inventory = pd.DataFrame({"id": np.resize(P58_IDS, rows), "stories": np.arange(rows) // len(P58_IDS) % stories + 1})
    inventory["quantity"], inventory["blocks"] = np.random.default_rng(0).integers(2, 9, (2, rows))
    demands = simulate_demands(analyses, stories)
    demands.insert(1, "record", np.arange(analyses) // 4)
    return {
        "im": "PGA",
        "building": {"stories": stories, "replacement_cost": 2e5 * rows + 1e6, "currency": "USD"},
        "hazard": {"type": "power-law", "k0": 2e-4, "k": 2.2, "min_im": 0.03},
        "demands": {"type": "stripes", "file": write_table(demands, f"demands.{extension}")},
        "collapse": {"median": 1.6, "beta": 0.5},
        "demolition": {"median": 0.01, "beta": 0.3, "yield_drift": 0.006},
        "inventory": {"file": write_table(inventory, f"inventory.{extension}"), "database": "fema-p58"},
    }


def prepare_stories(stories: int, method: str = "simulation") -> Job:
    return write_study(build_building(stories, len(P58_IDS) * stories) | {"analysis": {"method": method}})


def prepare_inventory(rows: int, extension: str = "csv") -> Job:
    return write_study(build_building(rows=rows, extension=extension))


def prepare_check(analyses: int, extension: str = "csv") -> Job:
    write_study(build_building(analyses=analyses, extension=extension))
    return Job("check study.toml", lambda: pbee.load_study("study.toml"))


def prepare_comparison(count: int) -> Job:
    study, names = build_building(), [f"design{index}.toml" for index in range(count)]
    for index, name in enumerate(names):
        write_study(study | {"name": name, "collapse": {"median": 1.2 + index / 10, "beta": 0.5}}, name)
    return Job(f"compare {' '.join(names)}", lambda: pbee.compare([pbee.run(name) for name in names]))


def prepare_sensitivity(stories: int) -> Job:
    prepare_stories(stories)
    return Job("sensitivity study.toml", lambda: pbee.sensitivity("study.toml"))


def prepare_analysis(stories: int) -> Job:
    structure = {"type": "design-stick", "design_base_shear": 0.1, "overstrength": 2, "ultimate_drift": 0.06}
    structure |= {"period_coefficient": 0.07, "period_exponent": 0.8}
    records = {"magnitude": 7.0, "distance": 40, "count": 20, "stripes": [0.05, 0.1, 0.2, 0.4]}
    building = {"stories": stories, "replacement_cost": 1e6}
    sections = {"structure": structure, "ground_motion": POINT_SOURCE, "records": records}
    write_study({"im": "SA(1.0)", "building": building, **sections})
    return Job("analyze study.toml --no-cache", lambda: pbee.analyze("study.toml"))


def prepare_records(count: int) -> Job:
    from pbee.records import measure_records

    random, times = np.random.default_rng(0), np.arange(6000) * 0.005
    names, measures = [f"record{index}.txt" for index in range(count)], ["PGA", "PGV", "SA(0.3)", "SA(1.0)", "Arias"]
    for name in names:
        accelerations = random.normal(0, 0.05, len(times)) * times * np.exp(-times / 4)
        np.savetxt(name, np.column_stack([times, accelerations]), "%.5f", header="time [s] acceleration [g]")
    flags = " ".join(f"--im {name}" for name in measures)
    return Job(f"im {' '.join(names)} {flags}", lambda: measure_records(names, measures))


def prepare_fit(rows: int) -> Job:
    random = np.random.default_rng(0)
    im = random.lognormal(-0.5, 0.6, rows).round(4)
    failed = random.random(rows) < ndtr(np.log(im / 0.7) / 0.45)
    name = write_table(pd.DataFrame({"im": im, "failed": failed.astype(int)}), "results.csv")
    return Job(f"fit msa {name}", lambda: pbee.fit("msa", name))


def prepare_survey(count: int) -> Job:
    name = write_table(simulate_survey(count, np.random.default_rng(0)).round(4), "survey.csv")
    return Job(f"fit ordinal {name}", lambda: pbee.fit("ordinal", name))


def prepare_selection(count: int) -> Job:
    """Six stripes of 20 records, from `count` random spectra at 100 periods."""
    random, periods = np.random.default_rng(0), np.geomspace(0.01, 10, 100)
    logs = random.normal(-1.5, 0.8, (count, 1)) + random.normal(0, 0.1, (count, len(periods))).cumsum(axis=1)
    spectra = np.minimum(np.exp(logs) / np.hypot(1, periods / 0.5), 10)
    flatfile = pd.DataFrame(spectra.round(6), columns=[f"T{period:.4f}S" for period in periods])
    flatfile.insert(0, "RSN", np.arange(count) + 1)
    target = {"model": "BSSA14", "vs30": 400, "earthquakes": [{"magnitude": 7.0, "distance": 20}]}
    selection = {"flatfile": write_table(flatfile, "flatfile.csv"), "count": 20, "usable_period": 0}
    selection |= {"intensities": [0.1, 0.15, 0.2, 0.3, 0.45, 0.6], **target}
    write_study({"im": "SA(1.0)", "selection": selection})

    def select_records() -> object:
        clear_cache()
        return pbee.select("study.toml")

    return Job("select study.toml", select_records)


def prepare_design(stories: int) -> Job:
    """The collapse median and the demolition median that lower the annual loss by a tenth, at the least cost."""
    limit = 0.9 * prepare_stories(stories).call().annual["cost"].mean
    vary, costs = {"collapse.median": (1.6, 4), "demolition.median": (0.01, 0.03)}, (1e5, 1e7)
    flags = [
        f"--vary {key}={low},{high} --cost {key}={cost}"
        for (key, (low, high)), cost in zip(vary.items(), costs, strict=True)
    ]
    return Job(
        f"design study.toml {' '.join(flags)} --target annual.cost.mean={limit}",
        lambda: pbee.design("study.toml", vary, {"annual.cost.mean": limit}, dict(zip(vary, costs, strict=True))),
    )


def prepare_plan(budget: int) -> Job:
    return Job(f"plan search --budget {budget} --stripes 3", lambda: pbee.plan("search", budget=budget, stripes=3))


def prepare_risk(sites: int) -> Job:
    from pbee.vulnerability import site_risk

    Path("model.xml").write_text(build_vulnerability_model(3))
    write_hazard(Path("hazard.csv"), sites)
    return Job("risk model.xml hazard.csv", lambda: site_risk("model.xml", "hazard.csv"))


def prepare_classes(count: int) -> Job:
    random, template = np.random.default_rng(0), toml.load(get_example_directory("masonry") / "study.toml")
    Path("curves").mkdir()
    for index in range(count):
        displacement, strength = random.uniform(0.004, 0.02), random.uniform(0.15, 0.5)
        curve = {"Sd [m]": displacement * np.array([0, 1, 3, 8]), "Sa [g]": strength * np.array([0, 0.8, 1, 0.9])}
        write_table(pd.DataFrame(curve), f"curves/class{index}.csv")
    template["structure"]["file"] = "curves/class0.csv"
    del template["class"]
    write_study(template, "template.toml")
    return write_study({"classes": {"files": "curves/*.csv", "template": "template.toml"}})


def prepare_surface(samples: int) -> Job:
    grid = {"magnitudes": [5.5, 6.0, 6.5, 7.0], "distances": [30, 50, 90], "thresholds": [1, 3], "samples": samples}
    structure = {"type": "bouc-wen", "period": 0.7, "damping": 0.05, "rho": 0.1, "alpha": 0.001, "beta": 2, "gamma": 4}
    sections = {"surface": {"type": "monte-carlo", **grid}, "ground_motion": POINT_SOURCE, "structure": structure}
    return write_study({"im": "SA(0.7)", **sections})


def prepare_portfolio(count: int) -> Job:
    shutil.copytree(get_example_directory("portfolio"), ".", dirs_exist_ok=True)
    assets = pd.read_csv("assets.csv").sample(count, replace=True, random_state=0)
    assets["id"] = [f"a{index}" for index in range(count)]
    assets["structural"] *= np.random.default_rng(0).integers(1, 4, count)
    write_table(assets, "assets.csv")
    return Job("run study.toml", lambda: pbee.run("study.toml"))


def prepare_shakemap(count: int) -> Job:
    """Damage and loss in the example's ShakeMap, with `count` assets at distinct locations."""
    shutil.copytree(get_example_directory("portfolio"), ".", dirs_exist_ok=True)
    assets = pd.read_csv("policies.csv").sample(count, replace=True, random_state=0)
    assets["id"] = [f"a{index}" for index in range(count)]
    assets[["lon", "lat"]] += np.random.default_rng(0).uniform(-0.01, 0.01, (count, 2)).round(4)
    write_table(assets.round(4), "policies.csv")
    return Job("run damage.toml", lambda: pbee.run("damage.toml"))


# What each job's size counts, its small and large size, and the function that prepares it.
JOBS: dict[str, tuple[str, int, int, Callable[[int], Job]]] = {
    "simulation": ("stories", 1, 60, prepare_stories),
    "integration": ("stories", 1, 60, lambda size: prepare_stories(size, "integration")),
    "inventory-csv": ("rows", 10, 1000, prepare_inventory),
    "inventory-workbook": ("rows", 10, 1000, lambda size: prepare_inventory(size, "xlsx")),
    "check-csv": ("analyses", 40, 20_000, prepare_check),
    "check-workbook": ("analyses", 40, 20_000, lambda size: prepare_check(size, "xlsx")),
    "compare": ("designs", 2, 8, prepare_comparison),
    "sensitivity": ("stories", 1, 20, prepare_sensitivity),
    "design": ("stories", 1, 20, prepare_design),
    "analyze": ("stories", 1, 60, prepare_analysis),
    "selection": ("candidates", 200, 20_000, prepare_selection),
    "im": ("records", 2, 300, prepare_records),
    "fit-msa": ("rows", 100, 100_000, prepare_fit),
    "fit-ordinal": ("buildings", 200, 500_000, prepare_survey),
    "plan": ("analyses", 30, 600, prepare_plan),
    "risk": ("sites", 10, 100_000, prepare_risk),
    "classes": ("classes", 3, 300, prepare_classes),
    "surface": ("motions a scenario", 50, 2000, prepare_surface),
    "portfolio": ("assets", 100, 1_000_000, prepare_portfolio),
    "shakemap": ("assets", 100, 10_000, prepare_shakemap),
}
