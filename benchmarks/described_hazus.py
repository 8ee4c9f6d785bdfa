"""Described buildings of every system and era against Hazus's own model, as mean fractions of the replacement cost.

    python benchmarks/described_hazus.py [REALIZATIONS]

Hazus's model is its equivalent-PGA fragility in pbee's `hazus` database, at the code level that Hazus gives the year.
That fragility assumes SA(0.3) = 2.5 PGA and SA(1.0) = 1.5 PGA. The first table gives each model its own measure in Los
Angeles's 475-year shaking, as a user would. The second gives both Hazus's spectrum, at about the same PGA.

Three more columns locate a gap. "By SA(1.0)" is Hazus at the PGA that its spectrum has at the site's SA(1.0).
"Same detailing" is Hazus at the code level whose ductility pbee gave the building.
"Hazus's parts" keeps pbee's demands, collapse and demolition, with Hazus's story-level components in place of P-58's.
"""

import sys
from typing import Any

import pbee
from pbee.hazard import HazardCurve
from pbee.registry import Registry
from pbee.text import text_table
from pbee_plugins.building.screening.capacity import get_hazus_type
from pbee_plugins.damage.normative.building import HAZUS_LEVELS
from pbee_plugins.damage.normative.hazus_structure import HAZUS_OCCUPANCIES

Spectrum = dict[str, float]
AREA_M2 = 900
YEARS = (1930, 1965, 1985, 2010)
# The stories, occupancy and years of each system.
BUILDINGS = {
    "steel-moment": (4, "office", YEARS),
    "concrete-moment": (4, "office", YEARS),
    "steel-braced": (4, "office", YEARS),
    "steel-brb": (4, "office", YEARS[3:]),
    "concrete-wall": (4, "office", YEARS),
    "masonry-wall": (2, "school", YEARS),
    "wood": (3, "apartment", YEARS),
    "tilt-up": (1, "warehouse", YEARS[1:]),
    "unreinforced-masonry": (2, "retail", YEARS[:1]),
}
MAX_GAP = 1.5
RATE = 1 / 475
# Los Angeles (118 W, 34 N) is from the example output of USGS's earthquake-hazard-tool, which is CC0.
SPECTRA = {
    "Los Angeles": {"PGA": 0.394, "SA(0.2)": 0.892, "SA(1.0)": 0.258},
    "Hazus's spectrum": {"PGA": 0.4, "SA(0.2)": 1.0, "SA(0.6)": 1.0, "SA(1.0)": 0.6},
}
REGISTRY = Registry()


def assess(study: dict[str, Any], level: float, realization_count: int) -> Any:
    settings = {"analysis.realizations": realization_count}
    return pbee.load_study(study, settings, registry=REGISTRY).build().assess([level])[0]["cost"]


def compute_hazus_loss(building_type: str, code: str, occupancy: str, pga: float) -> float:
    family, rise = (building_type[:-1], building_type[-1:]) if building_type[-1] in "LMH" else (building_type, "")
    id = ".".join(filter(None, ["hazus:LF", family, rise, f"{code[0].upper()}C"]))
    study = {
        "im": "PGA",
        "building": {"stories": 1, "replacement_cost": 1.0},
        "databases": {"hazus": {"occupancy": HAZUS_OCCUPANCIES[occupancy]}},
        "demands": {"type": "power-law", "edps": {"PGA-0-1": {"a": 1, "b": 1, "beta": 0}}},
        "components": [{"id": id, "stories": 1, "value_share": 1}],
        "analysis": {"method": "integration"},
    }
    return float(assess(study, pga, 1000).mean)


def replace_components(study: dict[str, Any], family: str, level: str, code: str, occupancy: str) -> dict[str, Any]:
    """Return `study` with Hazus's story-level components."""
    ids = (f"STR.{family}.{level[0].upper()}C", "NSD", f"NSA.{code[0].upper()}C")
    others = {key: value for key, value in study.items() if key not in ("inventory", "derived", "description")}
    return others | {
        "databases": {"hazus-story": {"occupancy": HAZUS_OCCUPANCIES[occupancy], "collapse": False}},
        "components": [{"id": f"hazus-story:{id}", "stories": "all", "value_share": 1} for id in ids],
    }


def compare_building(system: str, year: int, spectrum: Spectrum, realization_count: int) -> list[Any]:
    stories, occupancy, _ = BUILDINGS[system]
    keys = {"stories": stories, "area": AREA_M2, "occupancy": occupancy, "system": system, "year": year}
    # Only the curves' values at the return period are used.
    hazard = [HazardCurve([value / 10, value * 10], [100 * RATE, RATE / 100], im) for im, value in spectrum.items()]
    described = pbee.describe_building(**keys, hazard=hazard, registry=REGISTRY)
    level, pga = pbee.load_study(described.study, registry=REGISTRY).hazard.intensity(RATE), spectrum["PGA"]
    study, code, detailing = (
        described.study,
        described.derived["code level"].value,
        described.derived["detailing"].value,
    )
    building_type = get_hazus_type(system, stories, stories * AREA_M2)
    cost, total = assess(study, level, realization_count), study["building"]["replacement_cost"]
    hazus = compute_hazus_loss(building_type, code, occupancy, pga)
    same_detailing = compute_hazus_loss(building_type, HAZUS_LEVELS[detailing], occupancy, pga)
    family = building_type.rstrip("LMH") if building_type[:3] != "URM" else "URM"
    parts = assess(
        replace_components(study, family, HAZUS_LEVELS[detailing], code, occupancy), level, realization_count
    )
    ratio = cost.mean / total / hazus
    percentages = [cost.mean, *cost.by_cause.values()]
    return [
        f"{system}, {year}",
        detailing,
        *(f"{value / total:.1%}" for value in percentages),
        f"{hazus:.1%}",
        f"{ratio:.2f}" + ("" if 1 / MAX_GAP <= ratio <= MAX_GAP else " *"),
        f"{compute_hazus_loss(building_type, code, occupancy, spectrum['SA(1.0)'] / 1.5):.1%}",
        f"{same_detailing:.1%}",
        f"{parts.mean / total:.1%}",
    ]


def print_table(title: str, spectrum: Spectrum, realization_count: int) -> None:
    rows = [
        compare_building(system, year, spectrum, realization_count)
        for system, (_, _, years) in BUILDINGS.items()
        for year in years
    ]
    columns = [
        "detailing",
        "pbee",
        "repair",
        "demolition",
        "collapse",
        "Hazus",
        "ratio",
        "by SA(1.0)",
        "same detailing",
    ]
    print(f"\n{text_table([title, *columns, "Hazus's parts"], rows)}")


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 4000
    for name, values in SPECTRA.items():
        print_table(name, values, count)
