"""The terms that describe a building, and the shipped tables and defaults that depend on them."""

import csv
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from typing import Literal, get_args

from pbee.cautions import MODERATE, caution
from pbee.derived import Derived
from pbee.errors import InputError, suggest

OccupancyType = Literal[
    "apartment", "healthcare", "hospitality", "laboratory", "office", "retail", "school", "warehouse"
]
System = Literal[
    "steel-moment",
    "concrete-moment",
    "steel-braced",
    "steel-brb",
    "concrete-wall",
    "masonry-wall",
    "wood",
    "tilt-up",
    "unreinforced-masonry",
]
Code = Literal["high", "moderate", "low", "pre"]
Detailing = Literal["ductile", "limited", "non-ductile"]
Tier = Literal["A", "C", "D", "H"]
Occupancy = dict[str, float] | str | tuple[dict[str, float] | str, ...]
Areas = Mapping[str, float]
"""Floor area by occupancy type."""

DATABASE = "fema-p58"
FOOT = 0.3048
DEFAULT_STORY_HEIGHT_FT = 13
LAST_OLD_YEAR = 1975
HAZUS_LEVELS: dict[Detailing, Code] = {"ductile": "high", "limited": "moderate", "non-ductile": "pre"}
"""The code level whose ductility and drift limits each detailing has in Hazus, best first."""
_FIRST_BRB_YEAR = 1988
# The marks that state how well the origin of a derived value is confirmed.
CONFIRMED, ONE_SOURCE, RECALLED, PBEE_CHOICE = "[confirmed]", "[one source]", "[recalled]", "[pbee's own]"

OCCUPANCY_HELP = (
    f"One of {', '.join(get_args(OccupancyType))}; or fractions of the area, as in office=0.7, retail=0.3; or a list "
    "of these from story 1."
)
CODE_HELP = "The seismic code level, as in Hazus; by default from the year."
DETAILING_HELP = "How ductile the structure's details are; by default the worse of what its year and code level imply."
TIER_HELP = (
    "How nonstructural parts are braced: for design categories A and B, for C, for D to F, or as in a hospital (H). "
    "By default from the code level."
)
COST_ORIGIN = f"an office at $250 a ft² in 2011 {CONFIRMED}, and other uses scaled by Hazus's costs {PBEE_CHOICE}"
_USD_PER_FT2 = {"office": 250, "apartment": 267, "hospitality": 258, "school": 286, "retail": 162, "warehouse": 170}
_USD_PER_FT2 |= {"laboratory": 256, "healthcare": 429}
_FRACTION_SUM_TOLERANCE = 0.011


@cache
def read_rows(table: str) -> tuple[dict[str, str], ...]:
    lines = files("pbee_library").joinpath(f"figures/{table}.csv").read_text("utf-8").splitlines()
    return tuple(csv.DictReader(line for line in lines if not line.startswith("#")))


def get_system_row(system: System) -> dict[str, str]:
    return next(row for row in read_rows("systems") if row["system"] == system)


def derive_code_level(year: int) -> Derived:
    code: Code = "low" if year <= 1940 else "moderate" if year <= LAST_OLD_YEAR else "high"
    origin = f"built in {year}: low to 1940, moderate to 1975, then high, as in simcenter-dlml {ONE_SOURCE}"
    message = (
        f"{code} code is assumed from the year {year}, which suits only regions of high seismicity in the United States"
    )
    warning = caution(message, "elsewhere give the code level", MODERATE, "code-level-assumed")
    return Derived(value=code, origin=origin, warning=warning)


def derive_detailing(system: System, code: Code, year: int | None) -> Derived:
    """Return the worse of the detailing that `code` implies and that which `system` had in `year`."""
    row, levels = get_system_row(system), list(HAZUS_LEVELS)
    if system == "unreinforced-masonry":
        return Derived(value="non-ductile", origin="unreinforced masonry has no other")
    by_code = {"high": 0, "moderate": 1}.get(code, 2)
    by_year = sum(year < int(row[key]) for key in ("limited_from", "ductile_from")) if year else 0
    if by_year > by_code:
        first_year = row["limited_from" if by_year == 2 else "ductile_from"]
        return Derived(value=levels[by_year], origin=f"that of {system} buildings before {first_year} {PBEE_CHOICE}")
    return Derived(value=levels[by_code], origin=f"that of {code} code {PBEE_CHOICE}")


def validate_kind(system: System, story_count: int, year: int | None, detailing: Detailing | None) -> None:
    """Reject a kind of building for which the shipped tables have no parameters."""
    advice = "Model it with components and demands of its own"
    if (max_stories := get_system_row(system)["max_stories"]) and story_count > int(max_stories):
        raise InputError(f"system = {system!r} with {story_count} stories: expected at most {max_stories}. {advice}")
    if system == "unreinforced-masonry" and detailing not in (None, "non-ductile"):
        expected = "expected non-ductile for unreinforced masonry, or else the system masonry-wall"
        raise InputError(f"detailing = {detailing!r}: {expected}")
    if system == "steel-brb" and year and year < _FIRST_BRB_YEAR:
        raise InputError(
            f"year = {year}: no building had buckling-restrained braces before {_FIRST_BRB_YEAR}; expected the system "
            "steel-braced, or the year of the retrofit that added them"
        )


def derive_tier(code: Code) -> Derived:
    tier: Tier = "D" if code == "high" else "C" if code == "moderate" else "A"
    return Derived(value=tier, origin=f"D for high code, C for moderate, and otherwise A {PBEE_CHOICE}")


def split_story_areas(occupancy: Occupancy, areas_m2: Sequence[float]) -> list[Areas]:
    """Return the area of each occupancy type in ft², for each story."""
    by_story = occupancy if isinstance(occupancy, tuple) else (occupancy,) * len(areas_m2)
    if len(by_story) != len(areas_m2):
        raise InputError(f"occupancy = {len(by_story)} values: expected one, or {len(areas_m2)}, one for each story")
    stories: list[Areas] = []
    for value, area in zip(by_story, areas_m2, strict=True):
        fractions = {value: 1.0} if isinstance(value, str) else value
        for name in fractions:
            if name not in get_args(OccupancyType):
                raise InputError(f"occupancy = {name!r} is unknown; {suggest(name, get_args(OccupancyType))}")
        total = sum(fractions.values())
        if not (abs(total - 1) <= _FRACTION_SUM_TOLERANCE and min(fractions.values()) >= 0):
            raise InputError(f"occupancy = {fractions}: expected fractions of the area, each at least 0, that sum to 1")
        stories.append({name: fraction / total * (area / FOOT**2) for name, fraction in fractions.items() if fraction})
    return stories


def sum_areas(stories: Sequence[Areas]) -> Areas:
    return {name: sum(areas.get(name, 0) for areas in stories) for story in stories for name in story}


def estimate_replacement_cost(stories: Sequence[Areas]) -> float:
    """Return the cost in 2011 US dollars, from areas in ft²."""
    return sum(_USD_PER_FT2[name] * area for name, area in sum_areas(stories).items())
