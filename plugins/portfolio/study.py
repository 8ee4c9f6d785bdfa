"""A validated portfolio study, on hazard curves or on ground-motion fields."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from pbee import Execution, Registry
from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution, placed, ranked
from pbee.display import Shown
from pbee.errors import InputError
from pbee.hazard import HazardSites
from pbee.hazard.shakemap import find_nearest_sites
from pbee.text import format_count, listed
from pbee.vulnerability import RiskModel, site_risk
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.consequences import DAMAGED
from pbee_plugins.portfolio.curves import compute_tag_curves
from pbee_plugins.portfolio.damage import DamageParts, build_damage, enforce_order
from pbee_plugins.portfolio.described import DescribedBuildings
from pbee_plugins.portfolio.event_losses import EventLosses
from pbee_plugins.portfolio.event_set import EventSet
from pbee_plugins.portfolio.event_statistics import count_effective_events
from pbee_plugins.portfolio.fields import Fields
from pbee_plugins.portfolio.parts import ExposureParts, LossParts, SiteCoordinates
from pbee_plugins.portfolio.result import PortfolioResult
from pbee_plugins.portfolio.shakemap_fields import MapSampler

DEFAULT_RETURN_PERIODS = (10.0, 25.0, 50.0, 100.0, 250.0, 475.0, 1000.0, 2475.0)
MIN_EVENT_COUNT = 4
_MAX_SITE_FUNCTION_PAIRS = 1_000_000


@attrs.frozen(eq=False)
class PortfolioModel:
    """The exposure with its functions of loss and of damage.

    The functions of described `buildings` are placeholders, until `compute_parts` replaces them. `kind_measures` has
    the further measure that a kind of loss is, if it is one.
    """

    parts: LossParts
    damage_parts: DamageParts | None
    buildings: DescribedBuildings | None
    kind_measures: Mapping[str, str | None]

    @property
    def all_parts(self) -> list[ExposureParts[Any]]:
        return [self.parts] if self.damage_parts is None else [self.parts, self.damage_parts]

    @property
    def measures(self) -> tuple[str, ...]:
        """The intensity measures of all functions."""
        return tuple(dict.fromkeys(im for parts in self.all_parts for im in parts.measures))

    def assign_sites(self, sites: SiteCoordinates, max_distance: float, skip: bool) -> PortfolioModel:
        meshes = {mesh.tobytes(): mesh for _, mesh in sites.values()}
        by_mesh = {key: find_nearest_sites(mesh, self.parts.exposure.coordinates) for key, mesh in meshes.items()}
        nearest = {im: by_mesh[mesh.tobytes()] for im, (_, mesh) in sites.items()}
        parts, *others = (item.assign_sites(sites, nearest, max_distance, skip) for item in self.all_parts)
        return attrs.evolve(self, parts=parts, damage_parts=others[0] if others else None)

    def compute_parts(self, execution: Execution | None) -> tuple[LossParts, list[str]]:
        """Return the parts with their final functions, and the warnings of described buildings."""
        if self.buildings is None:
            return self.parts, []
        return self.buildings.replace_placeholders(self.parts, self.kind_measures, execution)


@attrs.frozen(kw_only=True, eq=False)
class PortfolioStudy(Shown):
    """What both kinds of study share. `input_warnings` are from reading the files."""

    model: PortfolioModel
    input_warnings: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return ranked(*(parts.warnings for parts in self.model.all_parts), self.input_warnings, self._check_hazard())

    def describe(self) -> str:
        model, exposure = self.model, self.model.parts.exposure
        groups = format_count(len(exposure.taxonomy.names), "taxonomy", "taxonomies")
        if model.buildings:
            groups += f", with {format_count(len(model.buildings.descriptions), 'described building')}"
        outputs = [f"{listed(exposure.values, 5)} loss"] if list(exposure.values) != [DAMAGED] else []
        if model.damage_parts:
            outputs.append(f"{listed(model.damage_parts.kinds, 5)} damage")
        return f"a portfolio of {format_count(len(exposure), 'asset')} in {groups}; {' and '.join(outputs)}"

    def run(self, execution: Execution | None = None) -> PortfolioResult:
        raise NotImplementedError

    def _facts(self) -> dict[str, str]:
        return {"study": self.describe()}

    def _check_hazard(self) -> Iterator[str]:
        raise NotImplementedError

    def _build_result(
        self, parts: LossParts, losses: Floats, warnings: Iterable[str], **fields: Any
    ) -> PortfolioResult:
        """`losses` has the mean of each part."""
        return PortfolioResult(
            exposure=parts.exposure,
            units=parts.units,
            is_in_total=parts.is_in_total,
            assessed=parts.sum_by_asset(parts.value),
            left_out={cause: values[parts.is_in_total].sum(axis=0) for cause, values in parts.left_out.items()},
            losses=parts.sum_by_asset(losses),
            distance=parts.max_distance,
            warnings=tuple(warnings),
            **fields,
        )


@attrs.frozen(kw_only=True, eq=False)
class CurveStudy(PortfolioStudy):
    """The mean annual loss and damage from `hazards`, the hazard curves for each intensity measure."""

    hazards: Mapping[str, HazardSites]
    extend: bool
    registry: Registry

    def describe(self) -> str:
        return f"{super().describe()} on hazard curves of {listed(self.hazards, 6)}"

    def run(self, execution: Execution | None = None) -> PortfolioResult:
        (parts, warnings), damage = self.model.compute_parts(execution), {}
        ratios, extension_fractions = self._integrate(parts, "loss", warnings)
        losses = ratios[:, 0] * parts.value * parts.scales[parts.function]
        weights = losses * parts.is_in_total[parts.function_kinds[parts.function]]
        extension_share = float(np.average(extension_fractions, weights=weights)) if weights.any() else 0.0
        if (damage_parts := self.model.damage_parts) is not None:
            # With nothing but damage, the buildings in any state repeat the warnings of the first.
            rates, _ = self._integrate(damage_parts, "damage", [] if parts.kinds == (DAMAGED,) else warnings)
            damage = dict(build_damage(damage_parts, enforce_order(rates), is_annual=True))
        return self._build_result(parts, losses, warnings, extension_share=extension_share, damage=damage)

    def _integrate(self, parts: ExposureParts[Any], noun: str, warnings: list[str]) -> tuple[Floats, Floats]:
        """Return the annual ratios or rates as [part, column], and each part's fraction from the curves' extensions."""
        column_count = max(function.at(np.ones(1)).size for function in parts.functions)
        annual, extension_fractions = np.zeros((len(parts.value), column_count)), np.zeros(len(parts.value))
        for im, sites in self.hazards.items():
            functions = np.unique(parts.function[parts.select_measure(im)])
            batch_size = max(1, _MAX_SITE_FUNCTION_PAIRS // len(sites))
            for kind_index, kind in enumerate(parts.kinds):
                kind_functions = functions[parts.function_kinds[functions] == kind_index]
                for start in range(0, len(kind_functions), batch_size):
                    batch = kind_functions[start : start + batch_size]
                    selected = np.isin(parts.function, batch)
                    site_indices, rows = np.unique(parts.site[selected], return_inverse=True)
                    model = RiskModel([parts.functions[function] for function in batch])
                    curves = attrs.evolve(_take_sites(sites, site_indices), warnings=())
                    risk = site_risk(model, curves, im=im, extend=self.extend, registry=self.registry)
                    columns = np.searchsorted(batch, parts.function[selected])
                    values = np.stack(risk.annual, axis=1)[rows, columns]
                    annual[selected, : values.shape[1]] = values
                    extension_fractions[selected] = np.column_stack(risk.extension_fractions)[rows, columns]
                    location = f"{kind} {noun}" if len(parts.kinds) > 1 or noun == "damage" else ""
                    warnings += [placed(location, warning) for warning in (*risk.warnings, *risk.remarks)]
        return annual, extension_fractions

    def _check_hazard(self) -> Iterator[str]:
        for sites in self.hazards.values():
            yield from ranked(sites.warnings).with_notes
            if sites.coordinates is None and np.ptp(self.model.parts.exposure.coordinates, axis=0).any():
                message = "it has one curve and no coordinates, and is used for every asset"
                advice = "unless the assets lie close together, give more sites"
                yield caution(message, advice, MODERATE, "portfolio-single-curve", location=sites.source)


def select_mean_curves(sites: HazardSites) -> HazardSites:
    """Return the mean curves if the file has others too, and validate that each location has one curve."""
    if sites.means:
        sites = _take_sites(sites, np.array(sites.means))
    if sites.coordinates is None:
        if len(sites) > 1:
            raise InputError(f"{sites.source}: its {len(sites):,} curves have no coordinates; expected lon and lat")
        return sites
    _, first_rows, groups = np.unique(sites.coordinates, axis=0, return_index=True, return_inverse=True)
    if len(rows := np.flatnonzero((sites.rates != sites.rates[first_rows[groups.ravel()]]).any(axis=1))):
        raise InputError(f"{sites.source} has different curves at {sites.label(int(rows[0]))}: expected the mean")
    return sites


def _take_sites(sites: HazardSites, rows: Ints) -> HazardSites:
    names = [sites.names[row] for row in rows] if len(sites.names) else ()
    coordinates = None if sites.coordinates is None else sites.coordinates[rows]
    return attrs.evolve(sites, rates=sites.rates[rows], names=names, coordinates=coordinates, rows=(), means=())


@attrs.frozen(kw_only=True, eq=False)
class FieldStudy(PortfolioStudy):
    """The loss in each of the `events`, which start with those of `fields`. The other attributes are the keys."""

    fields: Fields | MapSampler
    events: EventSet
    return_periods: tuple[float, ...]
    curve_tags: Mapping[str, Labels]
    fractiles: tuple[float, ...]
    scatter: bool
    correlation: float
    seed: int

    def __attrs_post_init__(self) -> None:
        if self.return_periods and not self.events.is_annual:
            raise InputError(
                "portfolio.return_periods needs years, the time that the events cover, or a column rate: a scenario "
                "has no rate"
            )
        if self.fractiles and self.events.branch_count == 1:
            raise InputError(
                "portfolio.fractiles are over a logic tree: expected several branches in realizations_file"
            )

    def describe(self) -> str:
        return f"{super().describe()} in {self.events.describe()}"

    def run(self, execution: Execution | None = None) -> PortfolioResult:
        from pbee_plugins.portfolio.simulation import compute_event_damage, compute_event_losses

        (parts, warnings), event_set, damage = self.model.compute_parts(execution), self.events, {}
        if self.model.buildings and execution:
            # Sending every building's functions to a cluster would take longer than the events do.
            execution = attrs.evolve(execution, scheduler=None)
        fields = self.fields if isinstance(self.fields, Fields) else self.fields.sample_fields(self.seed)
        correlation = self.correlation if self.scatter else None
        losses = compute_event_losses(
            fields, event_set.weights, parts, correlation, self.curve_tags, self.seed, execution
        )
        periods = self._select_return_periods(losses.expected[:, parts.is_in_total].sum(axis=1))
        events = EventLosses(
            event_set,
            losses.expected,
            losses.drawn,
            parts.is_in_total,
            self.scatter,
            self.correlation,
            periods,
            self.fractiles,
        )
        insured = None
        if losses.insured is not None:
            expected, drawn = losses.insured[..., None]
            insured = attrs.evolve(events, expected=expected, drawn=drawn, is_in_total=np.ones(1, dtype=bool))
        if (damage_parts := self.model.damage_parts) is not None:
            by_event, reached = compute_event_damage(fields, event_set.weights, damage_parts, execution)
            damage = dict(build_damage(damage_parts, reached, event_set.is_annual, by_event))
        by_tag = {tag: (labels.names, losses.by_tag[tag]) for tag, labels in self.curve_tags.items()}
        return self._build_result(
            parts,
            losses.by_part,
            [*warnings, *self._check_losses(parts, events)],
            events=events,
            insured_events=insured,
            insured=losses.insured_by_asset,
            damage=damage,
            tag_curves=compute_tag_curves(by_tag, event_set, periods),
            map_method=None if isinstance(self.fields, Fields) else self.fields.describe_method(),
        )

    def _select_return_periods(self, losses: Floats) -> tuple[float, ...]:
        """By default, omit periods whose loss is 0, or is reached by very few of the events' mean `losses`."""
        if not self.events.is_annual:
            return ()
        if self.return_periods:
            return tuple(sorted(set(filter(self.events.resolves_period, self.return_periods))))
        counts = count_effective_events(losses, self.events.weights, DEFAULT_RETURN_PERIODS)
        return tuple(np.array(DEFAULT_RETURN_PERIODS)[counts >= MIN_EVENT_COUNT].tolist())

    def _check_losses(self, parts: LossParts, events: EventLosses) -> Iterator[Diagnostic]:
        if not events.expected.any():
            message = f"no loss at all, as the shaking in {self.fields.source} is below every function's range"
            yield caution(message, "check that both are in the same unit", LARGE, "portfolio-no-loss")
        is_in_total = parts.is_in_total[parts.function_kinds[parts.function]] & (parts.scales[parts.function] == 1)
        value = parts.value[is_in_total].sum() or np.inf
        if count := np.count_nonzero(events.get_drawn() > value * (1 + 1e-9)):
            message = f"the loss is above the whole value in {count:,} of the events, as loss ratios can exceed 1"
            advice = "give the functions beta distributions, which end at 1"
            yield caution(message, advice, MODERATE, "portfolio-loss-above-value")

    def _check_hazard(self) -> Iterator[Diagnostic]:
        parts, fields, events = self.model.parts, self.fields, self.events
        if isinstance(fields, Fields):
            is_unshaken = (np.bincount(fields.site, minlength=len(fields.coordinates)) == 0)[parts.site]
            if is_unshaken.any():
                description, fraction = parts.describe_values(parts.sum_by_asset(is_unshaken * parts.value))
                message = f"taken as never shaken, as {fields.source} has no row for their site: {description}"
                yield caution(message, "check that the file is complete", fraction, "fields-site-unshaken")
        if periods := [f"{period:.10g}" for period in self.return_periods if not events.resolves_period(period)]:
            cause = f"the events cover only {events.years:,.10g} years" if events.years else "no event is so rare"
            message = f"the return periods {listed(periods, 10)} are left out, as {cause}"
            advice = "give the events of a longer time, or shorter portfolio.return_periods"
            yield caution(message, advice, SMALL, "portfolio-return-periods-omitted")
