"""The keys of a surface study."""

from collections import Counter
from typing import Any, Literal

import attrs

from pbee import limits
from pbee.damage import ComponentEntry, InventoryOptions
from pbee.damage.toml_library import LibrarySource
from pbee.demand import DemolitionRule
from pbee.errors import InputError, Problems
from pbee.io import TableSource
from pbee.loss import ForcedDamage, Solver
from pbee.options import option
from pbee.risk import RETURN_PERIODS

_MAX_LENGTHS = {"thresholds": 50, "measures": 20, "compare": 10}


@attrs.frozen
class SurfaceOptions:
    """The keys of [surface] that every type has. The type is `proxy` by default."""

    magnitudes: tuple[float, ...] = option("The grid's moment magnitudes.", above=0, at_most=10)
    distances: tuple[float, ...] = option("The grid's hypocentral distances, in km.", above=0, at_most=20_000)
    thresholds: tuple[float, ...] = option(
        "A surface for each of these values of the demand: cm for an oscillator, a ratio for drift, g for "
        "acceleration. A collapse exceeds them all.",
        above=0,
    )
    demand: str | None = option(
        "One of the structure's demands, such as PFA-5-1, or a type, such as PID, for the largest of that type. "
        "By default an oscillator's peak_displacement, or the largest drift.",
        default=None,
    )
    measures: tuple[str, ...] | None = option(
        "The scalar measures to diagnose beside im: by default PGA, PGV and AvgSA around the first period.",
        default=None,
    )
    compare: tuple[str | dict[str, Any], ...] = option(
        "Other types of surface, each a name or a table of its keys, to run on the same motions and compare.",
        default=(),
    )
    total_dispersion: float | None = option(
        "The dispersion of SA at the first period in each cell. A lognormal factor on each motion adds what the "
        "motions lack; 0 adds nothing. By default that of recorded motions (BSSA14) if the study has a hazard and no "
        "ground_motion.added_dispersion, and otherwise 0.",
        default=None,
        at_least=0,
        at_most=1.5,
    )
    unconverged: Literal["refuse", "skip"] = option(
        "What to do when an analysis fails at every step size: stop, or leave it out with a warning.", default="refuse"
    )

    def __attrs_post_init__(self) -> None:
        problems, values = Problems(), attrs.asdict(self, recurse=False)
        for key in ("magnitudes", "distances", "thresholds"):
            counts = Counter(f"{value:g}" for value in values[key])
            if not counts:
                problems.add(f"{key} = []: expected at least one")
            elif duplicates := [value for value, count in counts.items() if count > 1]:
                problems.add(f"{key} = {duplicates[0]} is given twice: expected distinct values")
        for key, max_length in _MAX_LENGTHS.items():
            if (length := len(values[key] or ())) > max_length:
                problems.add(f"{key} = {length:,} values: expected at most {max_length}")
        if self.cell_count > limits.GRID_CELLS:
            problems.add(
                f"{len(self.magnitudes):,} magnitudes by {len(self.distances):,} distances make "
                f"{self.cell_count:,} cells: expected at most {limits.GRID_CELLS:,}"
            )
        problems.raise_any()

    @property
    def cell_count(self) -> int:
        return len(self.magnitudes) * len(self.distances)


DistanceUnit = Literal["km", "m", "mi", "ft", "deg"]
_DISTANCE_UNIT_HELP = "The unit of the file's distances, if it does not state one; km by default."


@attrs.frozen
class ScenarioOptions:
    """The keys that every source of earthquakes has."""

    outside: Literal["refuse", "skip"] = option(
        "What to do with earthquakes outside the grid: stop, or leave them out with a warning.", default="refuse"
    )


@attrs.frozen
class RatesFile:
    """Annual rates of earthquakes, from a table."""

    file: TableSource = option("A table of magnitude, hypocentral distance, and annual rate or return period.")
    sheet: str | int | None = option("The sheet of a workbook, by name or counted from 1.", default=None)
    years: float | None = option(
        "The time span of the file's rates, if it does not state one: 1 for annual rates.", default=None, above=0
    )
    distance_unit: DistanceUnit | None = option(_DISTANCE_UNIT_HELP, default=None)


@attrs.frozen
class DisaggregationOptions(ScenarioOptions):
    """Scenario weights. They give a weighted probability and loss, and never an annual result."""

    file: TableSource = option("A USGS or OpenQuake disaggregation, or a table of magnitude, distance and weight.")
    sheet: str | int | None = option("The sheet of a workbook, by name or counted from 1.", default=None)
    im: str | None = option("Which of an OpenQuake file's intensity measures.", default=None)
    poe: float | None = option("Which of an OpenQuake file's probabilities.", default=None, above=0, below=1)
    column: str | None = option("Which of an OpenQuake file's results, such as rlz3; mean by default.", default=None)
    distance_unit: DistanceUnit | None = option(_DISTANCE_UNIT_HELP, default=None)
    depth: float | None = option(
        "Turns each distance r of the file into a hypocentral one, √(r² + depth²), in km. Required unless the "
        "distances are hypocentral.",
        default=None,
        at_least=0,
        at_most=700,
    )


@attrs.frozen
class SurfaceAnalysis(Solver):
    """The seed, and how losses are calculated."""

    return_periods: tuple[float, ...] = option(
        "The return periods, in years, whose losses are reported.", default=RETURN_PERIODS, at_least=1, at_most=1e8
    )

    def __attrs_post_init__(self) -> None:
        if self.keep_realizations:
            raise InputError("keep_realizations = true: a surface study keeps none; expected false")
        if not 0 < len(self.return_periods) <= limits.INTENSITIES:
            raise InputError(
                f"return_periods = {len(self.return_periods):,} values: expected 1 to {limits.INTENSITIES:,}"
            )


@attrs.frozen
class Stories:
    """A [building] section that only gives the structure its number of stories."""

    stories: int = option("The number of stories.", at_least=1, at_most=limits.STORIES)


@attrs.frozen
class SurfaceFile:
    """A surface study."""

    format: int = option("The version of the file format: 1.")
    name: str = option("The title of the report.", default="")
    im: str = option(
        "The scalar measure that the surfaces are turned into curves of. With MR, the surfaces' own measure, it is SA "
        "at the structure's first period.",
        default="MR",
    )
    surface: dict[str, Any] = option("The grid, the thresholds and a type of surface method.")
    ground_motion: dict[str, Any] = option("A type of simulated ground motion.")
    structure: dict[str, Any] = option("The structural model: a type of structure.")
    building: dict[str, Any] | None = option(
        "A stick's stories; for losses, replacement_cost and the other keys of a building study.", default=None
    )
    hazard: dict[str, Any] | tuple[dict[str, Any], ...] | None = option(
        "Annual rates of earthquakes: a file, or a type such as gutenberg-richter. [[hazard]] lists several sources.",
        default=None,
    )
    disaggregation: DisaggregationOptions | None = option("Weights of scenarios.", default=None)
    libraries: tuple[LibrarySource, ...] = option(
        "Component libraries, files or directories. Each is a database named after its stem.", default=()
    )
    databases: dict[str, dict[str, Any]] | None = option("The options of each database, by its name.", default=None)
    components: tuple[ComponentEntry, ...] = option("Components, entry by entry.", default=())
    inventory: dict[str, Any] | InventoryOptions | None = option(
        "Components from a table, or from a type of inventory generator.", default=None
    )
    demolition: dict[str, Any] | DemolitionRule | None = option(
        "Demolition on residual drift, or a type of demolition model.", default=None
    )
    forced_damage: tuple[ForcedDamage, ...] = option("Damage that forces other damage, rule by rule.", default=())
    consequences: dict[str, Any] | None = option("The options of each consequence model, by its name.", default=None)
    analysis: SurfaceAnalysis = option("The seed, and how losses are calculated.", default=SurfaceAnalysis())
    exports: dict[str, dict[str, Any] | bool] | None = option(
        "The options of each exporter by its name, or false to leave it out. All that need no options run by default.",
        default=None,
    )
