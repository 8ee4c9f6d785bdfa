"""Reads the files that [portfolio] names, and assembles the study."""

from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee import Registry
from pbee.cautions import note
from pbee.errors import InputError, Problems, suggest
from pbee.hazard import HazardSites, hazard_measures
from pbee.hazard.shakemap import ShakeMap, is_shakemap, read_shakemap
from pbee.names import same_im
from pbee.vulnerability import RiskModel, VulnerabilityFunction, hazard_by_measure
from pbee.vulnerability.functions import FragilityFunction
from pbee_plugins.portfolio import event_set, event_table
from pbee_plugins.portfolio.asset_values import BUILDINGS
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.consequences import (
    DAMAGED,
    Consequence,
    build_consequence_functions,
    count_damaged,
    read_consequences,
)
from pbee_plugins.portfolio.damage import select_fragilities
from pbee_plugins.portfolio.described import DescribedBuildings, build_placeholder
from pbee_plugins.portfolio.event_set import EventSet
from pbee_plugins.portfolio.exposure import Exposure, ExposureRequest, read_exposure
from pbee_plugins.portfolio.fields import Fields, list_field_measures, read_fields
from pbee_plugins.portfolio.function_sets import FunctionSet, read_models
from pbee_plugins.portfolio.mapping import read_mapping
from pbee_plugins.portfolio.options import PortfolioOptions
from pbee_plugins.portfolio.parts import split_exposure
from pbee_plugins.portfolio.shakemap_fields import MapSampler, build_map_sampler
from pbee_plugins.portfolio.study import CurveStudy, FieldStudy, PortfolioModel, PortfolioStudy, select_mean_curves
from pbee_plugins.portfolio.vulnerability import KindSource, list_kind_sources, select_functions

# The limits are on the groups of one tag by default, and on the groups of all tags times the events.
_MAX_DEFAULT_LABEL_COUNT, _MAX_DEFAULT_TAG_LOSS_COUNT, _MAX_TAG_LOSS_COUNT = 100, 5_000_000, 100_000_000
_SINGLE_BRANCH_NOTE = (
    "the fields do not show OpenQuake's logic tree, and are taken as of one branch. If it has several, give "
    "portfolio.events_file and portfolio.realizations_file"
)
_TABLE_KEYS = ("sites", "field_units", "years", "events_file", "realizations_file")


@attrs.frozen(kw_only=True, eq=False)
class Portfolio(PortfolioOptions):
    """Many assets, with either hazard curves or ground-motion fields."""

    def load(self, registry: Registry) -> PortfolioStudy:
        """Read and validate every file."""
        return _Loader(self, registry).load()


class _Loader:
    def __init__(self, options: PortfolioOptions, registry: Registry) -> None:
        self.options, self.registry, self.warnings = options, registry, list[str]()
        self.skip, self.shakemap = options.unmapped == "skip", self._read_shakemap()

    def load(self) -> PortfolioStudy:
        options, model = self.options, self._load_model()
        if options.fields is None:
            return self._load_curve_study(model)
        fields, events = self._sample_map(self.shakemap, model) if self.shakemap else self._read_fields(model)
        sites = dict.fromkeys(model.measures, (fields.source, fields.coordinates))
        return FieldStudy(
            model=model.assign_sites(sites, options.max_distance, self.skip),
            input_warnings=(*self.warnings, *fields.warnings),
            fields=fields,
            events=events,
            return_periods=options.return_periods or (),
            curve_tags=self._select_curve_tags(model.parts.exposure, events),
            fractiles=options.fractiles or (),
            scatter=options.scatter,
            correlation=options.correlation,
            seed=options.seed,
        )

    def _read_shakemap(self) -> ShakeMap | None:
        options: Any = self.options
        # A missing or damaged grid.xml is reported by the reader of ShakeMaps.
        is_xml = isinstance(options.fields, Path) and options.fields.suffix.casefold() == ".xml"
        if not (is_shakemap(options.fields) or (is_xml and options.sites is None)):
            if options.uncertainty_file is not None:
                raise InputError("portfolio.uncertainty_file is that of a ShakeMap, and portfolio.fields is none")
            if options.fields is not None and options.sites is None:
                raise InputError("portfolio.sites is missing: expected the table of the fields' site_id, lon and lat")
            return None
        if keys := [key for key in _TABLE_KEYS if getattr(options, key) is not None]:
            cause = "a ShakeMap is of one earthquake, and has its own sites and units"
            raise InputError(*(f"portfolio.{key} goes with a table of fields: {cause}" for key in keys))
        if isinstance(options.fields, ShakeMap):
            return options.fields
        return read_shakemap(options.fields, options.uncertainty_file)

    def _load_model(self) -> PortfolioModel:
        options, problems = self.options, Problems()
        sources, fragilities, consequences = self._read_models()
        value_names = {kind: item.value_name for kind, item in (sources | consequences).items()}
        request = ExposureRequest(
            kinds=value_names,
            count_buildings=bool(fragilities) or (options.fields is not None and options.scatter),
            required_tags=tuple(item.tag for item in consequences.values() if item.tag),
            buildings=options.buildings,
        )
        exposure, mapping = None, None
        with problems.gather():
            exposure = read_exposure(options, request)
            self.warnings += exposure.warnings
        if options.mapping is not None:
            kinds = dict.fromkeys([*(source.model_kind for source in sources.values()), *fragilities])
            with problems.gather():
                mapping = read_mapping(
                    options.mapping, list(kinds), exposure, options.country, options.mapping_columns or {}
                )
                self.warnings += mapping.warnings
        problems.raise_any()
        assert exposure is not None
        buildings = None
        if options.buildings and exposure.descriptions:
            buildings = DescribedBuildings.from_descriptions(
                exposure.descriptions.by_id, options.buildings, self._list_hazard_measures(), self.registry
            )
            self.warnings += buildings.check_options()
        functions = {
            kind: self._select_functions(source, kind, exposure, buildings) for kind, source in sources.items()
        }
        for kind, consequence in consequences.items():
            functions[kind] = build_consequence_functions(
                consequence, fragilities[consequence.fragility_kind], exposure
            )
        sets: list[FunctionSet[Any]] = [*functions.values(), *fragilities.values()]
        self.warnings += [warning for item in sets for warning in item.warnings]
        damage_parts = None
        if fragilities:
            values, units = dict.fromkeys(fragilities, exposure.building_counts), dict.fromkeys(fragilities, BUILDINGS)
            counted = attrs.evolve(exposure, values=values, units=units, money_kinds=())
            damage_parts = split_exposure(counted, fragilities, mapping, self.skip)
        measures = {kind: source.measure for kind, source in sources.items()}
        return PortfolioModel(
            split_exposure(exposure, functions, mapping, self.skip), damage_parts, buildings, measures
        )

    def _read_models(
        self,
    ) -> tuple[dict[str, KindSource], dict[str, FunctionSet[FragilityFunction]], dict[str, Consequence]]:
        options, problems = self.options, Problems()
        models, fragilities = dict[str, list[RiskModel]](), dict[str, FunctionSet[FragilityFunction]]()
        for kind, sources in (options.vulnerability or {}).items():
            with problems.gather():
                models[kind] = read_models(sources, f"vulnerability.{kind}", self.registry)
        for kind, sources in (options.fragility or {}).items():
            with problems.gather():
                fragilities[kind] = select_fragilities(read_models(sources, f"fragility.{kind}", self.registry), kind)
        problems.raise_any()
        if options.buildings:
            # Its measures stand for those of all described buildings until the exposure has been read.
            placeholder = build_placeholder(options.buildings, self.registry)
            models[options.buildings.kind] = [*models.get(options.buildings.kind, ()), placeholder]
        kinds, consequences = list_kind_sources(models, options.measures), dict[str, Consequence]()
        if options.consequences is not None:
            tables = options.consequences if isinstance(options.consequences, tuple) else [options.consequences]
            consequences, warnings = read_consequences(tables, fragilities)
            self.warnings += warnings
        kinds = {kind: source for kind, source in kinds.items() if not (source.is_optional and kind in consequences)}
        if repeated := [kind for kind in consequences if kind in kinds]:
            raise InputError(
                f"portfolio.consequences and portfolio.vulnerability both give the {repeated[0]} loss; expected one"
            )
        if not (kinds or consequences):
            consequences = {DAMAGED: count_damaged(*next(iter(fragilities.items())))}
        return kinds, fragilities, consequences

    def _select_functions(
        self, source: KindSource, kind: str, exposure: Exposure, buildings: DescribedBuildings | None
    ) -> FunctionSet[VulnerabilityFunction]:
        if not (buildings and exposure.descriptions and source.model_kind == buildings.options.kind):
            return select_functions(source, kind, exposure)
        *models, placeholder = source.models
        functions = select_functions(
            source._replace(models=[*models, *buildings.copy_placeholder(placeholder, source.measure)]), kind, exposure
        )
        return attrs.evolve(functions, variants=exposure.descriptions.labels, variants_are_ids=True)

    def _list_hazard_measures(self) -> list[str]:
        options: Any = self.options
        if self.shakemap:
            return list(self.shakemap.measures)
        if options.fields is not None:
            return list_field_measures(options.fields)
        sources = options.hazard if isinstance(options.hazard, tuple) else [options.hazard]
        return [im for source in sources for im in _list_curve_measures(source, self.registry)]

    def _load_curve_study(self, model: PortfolioModel) -> CurveStudy:
        options = self.options
        hazards = hazard_by_measure(
            options.hazard if isinstance(options.hazard, tuple) else [options.hazard],
            model.measures,
            self.registry,
            years=options.hazard_years,
            quantity=options.hazard_quantity,
            unit=options.hazard_unit,
            key_prefix="hazard_",
        )
        if model.parts.exposure.covers:
            raise InputError(
                f"{model.parts.exposure.source} has deductibles or limits, which apply to each earthquake: expected "
                "fields in place of hazard curves. For the ground-up loss alone, set portfolio.insured = false"
            )
        means = {im: select_mean_curves(curves) for im, curves in hazards.items()}
        sites = {im: (mean.source, mean.coordinates) for im, mean in means.items() if mean.coordinates is not None}
        return CurveStudy(
            model=model.assign_sites(sites, options.max_distance, self.skip),
            input_warnings=tuple(self.warnings),
            hazards=means,
            extend=options.extend_hazard,
            registry=self.registry,
        )

    def _sample_map(self, shakemap: ShakeMap, model: PortfolioModel) -> tuple[MapSampler, EventSet]:
        options = self.options
        sampler = build_map_sampler(
            shakemap,
            model.measures,
            model.parts.exposure.coordinates,
            options.events,
            options.sample_fields,
            options.spatial_correlation,
            options.scatter,
        )
        count = sampler.field_count
        return sampler, EventSet(tuple(map(str, range(count))), np.full(count, 1 / count), is_annual=False)

    def _read_fields(self, model: PortfolioModel) -> tuple[Fields, EventSet]:
        options: Any = self.options
        for name in options.field_units or ():
            if not any(same_im(name, im) for im in model.measures):
                raise InputError(f"portfolio.field_units.{name}: no function uses it; {suggest(name, model.measures)}")
        fields, shaken = read_fields(options.fields, options.sites, model.measures, options.field_units or {})
        events, tree, years = shaken, None, options.years
        if options.events_file is not None:
            events = event_table.merge_event_tables(events, event_table.read_events_file(options.events_file))
        if options.realizations_file is not None:
            tree = event_set.read_logic_tree(options.realizations_file)
            self.warnings += tree.warnings
        if event_table.RATE not in events.numbers:
            for table in dict.fromkeys([shaken, events]):
                years = event_set.resolve_years(table, years, options.events)
        weighted_events = event_set.build_event_set(events, tree, years, options.events)
        self.warnings += [*event_set.check_time_span(events, years, options.events), *events.warnings]
        if not weighted_events.is_annual and options.events is None and options.events_file is None:
            self.warnings += event_set.check_missing_ids(events)
        if event_table.is_openquake_export(shaken.titles) and tree is None and events.branches is None:
            self.warnings.append(note(_SINGLE_BRANCH_NOTE, "fields-single-branch", location=shaken.source))
        return fields, weighted_events

    def _select_curve_tags(self, exposure: Exposure, events: EventSet) -> dict[str, Labels]:
        names, tags = self.options.curve_tags, {"taxonomy": exposure.taxonomy, **exposure.tags}
        if names is None:
            selected, budget = {}, _MAX_DEFAULT_TAG_LOSS_COUNT // len(events) if events.is_annual else 0
            for name, labels in tags.items():
                if 1 < len(labels.names) <= min(budget, _MAX_DEFAULT_LABEL_COUNT):
                    selected[name], budget = labels, budget - len(labels.names)
            return selected
        if names and not events.is_annual:
            raise InputError("portfolio.curve_tags needs years or a column rate: a scenario has no return periods")
        if unknown := [name for name in names if name not in tags]:
            raise InputError(
                f"portfolio.curve_tags: the exposure has no tag {unknown[0]!r}; {suggest(unknown[0], tags)}"
            )
        if (label_count := sum(len(tags[name].names) for name in names)) * len(events) > _MAX_TAG_LOSS_COUNT:
            raise InputError(
                f"portfolio.curve_tags: {label_count:,} groups in {len(events):,} events; the limit on their product "
                f"is {_MAX_TAG_LOSS_COUNT:,}"
            )
        return {name: tags[name] for name in names}


def _list_curve_measures(source: Any, registry: Registry) -> list[str]:
    if isinstance(source, HazardSites):
        return [source.im] if source.im else []
    return [im for im in hazard_measures(source, registry=registry) if im]
