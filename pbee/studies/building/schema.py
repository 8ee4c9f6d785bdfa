"""The keys of a building study."""

from typing import Any

import attrs

from pbee import limits
from pbee.damage import ComponentEntry, InventoryOptions
from pbee.damage.toml_library import LibrarySource
from pbee.demand import DemolitionRule
from pbee.derived import Derived
from pbee.errors import InputError, located
from pbee.loss import Building, ForcedDamage, Solver
from pbee.names import im_name
from pbee.options import option
from pbee.risk import RETURN_PERIODS, Life
from pbee.risk.probable_loss import PmlOptions

RESULT_KINDS: tuple[str, ...] = ("building", "analysis", "comparison", "sensitivity", "design", "upgrades")
"""The kinds of result that the commands return for a building study."""


@attrs.frozen
class AnalysisOptions(Solver):
    """How losses are calculated, and where they are reported."""

    intensities: tuple[float, ...] | None = option(
        "The intensities to report; by default the stripes. They do not affect annual results.",
        default=None,
        above=0,
        below=1e9,
    )
    return_periods: tuple[float, ...] = option(
        "The return periods, in years, whose losses are reported.", default=RETURN_PERIODS, at_least=1, at_most=1e8
    )
    shaking_return_periods: tuple[float, ...] = option(
        "Return periods of shaking, in years, in which every measure is reported, beside that of [pml].",
        default=(),
        at_least=1,
        at_most=1e8,
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        for key, values in {"intensities": self.intensities, "return_periods": self.return_periods}.items():
            if values is not None and not 0 < len(values) <= limits.INTENSITIES:
                raise InputError(f"{key} = {len(values):,} values: expected 1 to {limits.INTENSITIES:,}")


@attrs.frozen
class DemandOptions:
    """The keys of [demands] that every type has."""

    added_dispersion: float = option(
        "Modelling uncertainty: its square adds to each demand's log variance.", default=0.0, at_least=0, at_most=5
    )


@attrs.frozen
class CollapseOptions:
    """The keys of [collapse] that go with a given fragility and with any estimator."""

    drift_limit: float | None = option(
        "Rows of the demand table with a larger peak drift ratio count as collapsed.", default=None, above=0, at_most=1
    )
    added_dispersion: float | None = option(
        "Modelling uncertainty: its square adds to that of the given or fitted beta. By default a fitted beta takes "
        "demands.added_dispersion, and a given one stays as it is.",
        default=None,
        at_least=0,
        at_most=5,
    )


@attrs.frozen
class BuildingFile:
    """A building study."""

    format: int = option("The version of the file format: 1.")
    im: str = option("The intensity measure, such as PGA or SA(1.0).")
    name: str = option("The title of the report.", default="")
    screening: bool = option(
        "The model rests on defaults, so the summary and report call its result a screening estimate.", default=False
    )
    libraries: tuple[LibrarySource, ...] = option(
        "Component libraries, files or directories. Each is a database named after its stem.", default=()
    )
    databases: dict[str, dict[str, Any]] | None = option("The options of each database, by its name.", default=None)
    building: Building = option("The building as a whole.")
    hazard: dict[str, Any] | None = option("The site's hazard: a file, or a type of hazard model.", default=None)
    scenario: dict[str, Any] | None = option(
        "One earthquake: a median and beta, or its magnitude and distance and a type of model.", default=None
    )
    lifetime: Life | None = option("The life over which the annual loss is discounted.", default=None)
    pml: PmlOptions | None = option("The return period and the limit of SEL, SUL and PL.", default=None)
    demands: dict[str, Any] | None = option("The building's response: a type of demand model.", default=None)
    collapse: dict[str, Any] | None = option(
        "A median and beta, or a type of estimator. By default the demand table's collapses are fitted.", default=None
    )
    demolition: dict[str, Any] | DemolitionRule | None = option(
        "Demolition on residual drift, or a type of demolition model.", default=None
    )
    components: tuple[ComponentEntry, ...] = option("Components, entry by entry.", default=())
    inventory: dict[str, Any] | InventoryOptions | None = option(
        "Components from a table, or from a type of inventory generator.", default=None
    )
    forced_damage: tuple[ForcedDamage, ...] = option("Damage that forces other damage, rule by rule.", default=())
    consequences: dict[str, Any] | None = option("The options of each consequence model, by its name.", default=None)
    structure: dict[str, Any] | None = option("The structural model: a type of structure.", default=None)
    records: dict[str, Any] | None = option("The records, and the analyses to run with them.", default=None)
    selection: dict[str, Any] | None = option(
        "A target spectrum: [records] takes records that are selected for it, or is checked against it.", default=None
    )
    ground_motion: dict[str, Any] | None = option("A type of simulated ground motion, for [records].", default=None)
    analysis: AnalysisOptions = option("How losses are calculated.", default=AnalysisOptions())
    uncertainty: dict[str, Any] | bool = option(
        "The sources of uncertainty in the annual results, or false for no interval. By default those that the inputs "
        "hold: the finite records, the hazard's branches and the uncertainty of fitted components.",
        default=True,
    )
    exports: dict[str, dict[str, Any] | bool] | None = option(
        "The options of each exporter by its name, or false to leave it out. All that need no options run by default.",
        default=None,
    )
    description: dict[str, Any] | None = option(
        "What `pbee new building` was told beyond the other keys, such as system, year and soft_story. The derived "
        "values follow it.",
        default=None,
    )
    derived: dict[str, Derived] | None = option(
        "The origins of values for the report, each under its dotted key in quotes or under a name.", default=None
    )

    def __repr__(self) -> str:
        sections = [name for name, value in attrs.asdict(self, recurse=False).items() if value]
        return f"<BuildingFile with {', '.join(sections)}>"

    def __attrs_post_init__(self) -> None:
        with located("im"):
            im_name(self.im)
        if self.lifetime and not self.hazard:
            raise InputError("lifetime: it discounts the annual loss, so expected a [hazard] too")
