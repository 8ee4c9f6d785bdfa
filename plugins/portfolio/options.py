"""The keys of [portfolio]."""

from pathlib import Path
from typing import Literal

import attrs

from pbee import option
from pbee.errors import Problems
from pbee.hazard import DeclaredQuantity, HazardSites
from pbee.hazard.shakemap import ShakeMap
from pbee.io import TableSource
from pbee_plugins.portfolio import event_table
from pbee_plugins.portfolio.asset_table import ExposureOptions
from pbee_plugins.portfolio.descriptions import BuildingOptions
from pbee_plugins.portfolio.function_sets import Model
from pbee_plugins.portfolio.shakemap_fields import SpatialCorrelation

Curves = TableSource | HazardSites

_MAX_CURRENCY_LENGTH = 20
# For each key that applies to one kind of hazard, the advice if it is set with the other.
_CURVE_KEYS = {
    "hazard_years": "for the time that the events cover, set years",
    "hazard_quantity": "fields hold shaking, and no curve",
    "hazard_unit": "for the unit of the fields, set field_units",
}
_FIELD_KEYS = {
    "sites": "hazard curves hold their own sites",
    "events": "hazard curves have no events",
    "events_file": "hazard curves have no events",
    "realizations_file": "give the mean hazard curves of the logic tree",
    "field_units": "for the unit of a hazard file, set hazard_unit",
    "years": "for the time span of a hazard file's probabilities, set hazard_years",
    "curve_tags": "hazard curves hold no correlation between sites, and so give no loss curve",
    "fractiles": "give the mean hazard curves of the logic tree",
    "uncertainty_file": "it is that of a ShakeMap",
    "return_periods": "hazard curves hold no correlation between sites, and so give no loss at a return period",
}


@attrs.frozen(kw_only=True, eq=False)
class PortfolioOptions(ExposureOptions):
    """Many assets, with either hazard curves or ground-motion fields."""

    vulnerability: dict[str, Model | tuple[Model, ...]] | None = option(
        "For each kind of loss, such as structural: an NRML model or the results of a class or building study, or "
        "a list of them. The exposure has a value of each kind.",
        default=None,
    )
    measures: tuple[str, ...] | None = option(
        "The further measures of those results to add up, such as deaths; by default all that they have.", default=None
    )
    fragility: dict[str, Model | tuple[Model, ...]] | None = option(
        "For each kind of damage, such as structural: an NRML model or the results of a fit or a class study, or a "
        "list of them.",
        default=None,
    )
    consequences: TableSource | tuple[TableSource, ...] | None = option(
        "OpenQuake's consequence tables, which give the losses of each damage state.", default=None
    )
    buildings: BuildingOptions | None = option(
        "Describe a building for each distinct row of stories, area, occupancy, system and year.", default=None
    )
    mapping: TableSource | None = option(
        "A table of taxonomy, conversion and weight. Without it, a taxonomy is a function's id.", default=None
    )
    hazard: Curves | tuple[Curves, ...] | None = option(
        "Files of hazard curves, one for each intensity measure.", default=None
    )
    hazard_years: float | None = option(
        "The time span of the hazard files' probabilities, where they do not state one.", default=None, above=0
    )
    hazard_quantity: DeclaredQuantity | None = option(
        "What the hazard files' values are, where they do not say.", default=None
    )
    hazard_unit: str | None = option("The unit of the hazard files' intensities, where they state none.", default=None)
    extend_hazard: bool = option("Extend each hazard curve along its end slopes.", default=True)
    fields: TableSource | ShakeMap | None = option(
        "Ground-motion fields: a table of event_id, site_id and gmv_<measure>, and optionally rate. Or a ShakeMap's "
        "grid.xml.",
        default=None,
    )
    uncertainty_file: Path | None = option(
        "A ShakeMap's uncertainty.xml; by default the one beside its grid.xml.", default=None
    )
    sample_fields: bool = option("Sample fields from a ShakeMap's deviations, in place of its median.", default=True)
    spatial_correlation: SpatialCorrelation = option(
        "The correlation between the sites of those fields.", default="jayaram-baker"
    )
    field_units: dict[str, str] | None = option(
        'The unit of each measure whose column states none, as in { PGA = "m/s2" }; by default g, or cm/s for PGV.',
        default=None,
    )
    sites: TableSource | None = option("The fields' sites: a table of site_id, lon and lat.", default=None)
    years: float | None = option(
        "The time that the fields' events cover, over all branches. Without it or a column rate, they are samples of "
        "one scenario.",
        default=None,
        above=0,
    )
    events_file: TableSource | None = option(
        "Every event: a table of event_id with rlz_id, rate or weight, such as OpenQuake's events export.", default=None
    )
    realizations_file: TableSource | None = option(
        "The logic tree's branches: a table of rlz_id and weight, such as OpenQuake's realizations export.",
        default=None,
    )
    events: int | None = option(
        "The number of events, where some shook no site and have no row; or of fields to sample from a ShakeMap.",
        default=None,
        at_least=1,
        at_most=event_table.MAX_EVENT_COUNT,
    )
    return_periods: tuple[float, ...] | None = option(
        "In years; by default those of 10, 25, 50, 100, 250, 475, 1000 and 2475 that four or more events reach.",
        default=None,
        above=0,
    )
    curve_tags: tuple[str, ...] | None = option(
        "The tags, or taxonomy, whose every group gets loss curves; by default those with up to 100 groups.",
        default=None,
    )
    fractiles: tuple[float, ...] | None = option(
        "Fractiles over the logic tree's branches, beside 0.05, 0.16, 0.5, 0.84 and 0.95.",
        default=None,
        above=0,
        below=1,
    )
    scatter: bool = option("Draw each building's loss ratio in each event, in place of taking its mean.", default=True)
    correlation: float = option(
        "The correlation between any two buildings' normal scores, in those draws.", default=0.0, at_least=0, at_most=1
    )
    seed: int = option("The seed for those draws.", default=1, at_least=0)
    max_distance: float = option(
        "The largest distance from an asset to its site, in km.", default=15.0, above=0, infinite=True
    )
    mapping_columns: dict[str, str] | None = option(
        "The mapping's heading for taxonomy, conversion, weight, loss_type, country or peril.", default=None
    )
    country: str | None = option("The country in the mapping for assets that have none of their own.", default=None)
    unmapped: Literal["refuse", "skip"] = option(
        "How to treat assets with no function, or no site within max_distance. Skipped value is reported as left out.",
        default="refuse",
    )

    def __attrs_post_init__(self) -> None:
        problems = Problems()
        if not (self.vulnerability or self.fragility or self.buildings):
            problems.add(
                'vulnerability is missing: expected a model for each kind of loss, as in { structural = "model.xml" }, '
                "or else fragility or [portfolio.buildings]"
            )
        for key, models in (("vulnerability", self.vulnerability), ("fragility", self.fragility)):
            for kind in (
                kind for kind, sources in (models or {}).items() if isinstance(sources, tuple) and not sources
            ):
                problems.add(f"{key}.{kind} = []: expected a model")
        if self.consequences is not None and not self.fragility:
            problems.add("consequences gives the losses of damage states, and there is no fragility")
        if (self.hazard is None) == (self.fields is None):
            problems.add(
                f"expected either hazard or fields; {'neither is' if self.fields is None else 'both are'} given"
            )
        else:
            other_hazard, other_keys = ("fields", _FIELD_KEYS) if self.fields is None else ("hazard", _CURVE_KEYS)
            for key, value in attrs.asdict(self, recurse=False).items():
                if key in other_keys and value is not None:
                    problems.add(f"{key} goes with {other_hazard}: {other_keys[key]}")
        if len(self.currency) > _MAX_CURRENCY_LENGTH or not self.currency.isprintable():
            expected = f'a label of up to {_MAX_CURRENCY_LENGTH} characters, such as "EUR"'
            problems.add(f"currency = {self.currency[:40]!r}: expected {expected}")
        if self.country is not None and self.mapping is None:
            problems.add("country selects rows of a mapping, and there is none")
        if self.mapping_columns is not None and self.mapping is None:
            problems.add("mapping_columns names the columns of a mapping, and there is none")
        problems.raise_any()
