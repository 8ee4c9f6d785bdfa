"""The report of a surface study. It draws one threshold's surface and fits; `result.plot` draws the others'."""

import re
from collections.abc import Iterator
from typing import Any

import attrs

from pbee.report import Bullets, Chart, Fold, Grid, Report, Section, chart_of, reading_sections, with_unit
from pbee.structure.model import adapt_structure
from pbee.surfaces.scalar_measures import MIN_RELEVANT_FACTOR
from pbee.surfaces.study import SurfaceResult
from pbee.text import percent
from pbee_plugins.building.views import consequences, measures
from pbee_plugins.surfaces.views import grids, labels, narrative
from pbee_plugins.surfaces.views.plots import list_plots

_MAX_TABLES = 6


def build_report(result: SurfaceResult) -> Report:
    model_sections, failures = consequences.build_model_sections(result.loss_model, result)
    blocks, is_applied = _BlockBuilder(result), bool(result.losses or result.annual or result.weighted)
    sections = [
        Section("The annual loss, and where it comes from", [*blocks.list_annual_loss()]),
        Section("How often each threshold is exceeded", [*blocks.list_rates()]),
        Section("Weighted scenarios", [*blocks.list_weighted()]),
        Section("Which earthquakes exceed each threshold", [*blocks.list_surfaces()]),
        Section("The loss in one earthquake", [*blocks.list_losses()], folded=bool(result.annual)),
        *blocks.list_consequence_sections(),
        *model_sections,
        Section("How the methods compare", [*blocks.list_comparisons()]),
        Section("Which formula fits", [*blocks.list_forms(with_charts=not is_applied)], folded=is_applied),
        Section(f"Curves in {labels.format_im(result.im)}", [*blocks.list_curves(not is_applied)], folded=True),
        Section("Which intensity measure predicts best", [*blocks.list_diagnostics()], folded=True),
        Section("Methods and sources", [*blocks.list_sources()], folded=True),
        *reading_sections(result.provenance),
    ]
    return attrs.evolve(
        narrative.build_overview(result),
        warnings=(*result.warnings, *result.remarks, *failures),
        sections=[section for section in sections if section.blocks],
    )


class _BlockBuilder:
    """Each method yields the blocks of one section, or none if `result` has nothing for it."""

    def __init__(self, result: SurfaceResult) -> None:
        self.result, self.plots = result, list_plots(result)
        self.main_number = result.surfaces.index(labels.select_main_surface(result)) + 1

    def draw_charts(self, *names: str) -> list[Chart]:
        return [chart_of(self.plots[name]) for name in names if name in self.plots]

    def list_annual_loss(self) -> Iterator[Any]:
        annual = self.result.annual
        if not (annual and annual.loss and (cost := annual["cost"]).mean):
            return
        yield from self.draw_charts("exceedance", "loss_shares")
        yield grids.build_return_periods(self.result)
        parts = {**cost.by_cause, **{f"Repair: {group}": loss for group, loss in cost.by_group.items()}}
        rows = [[labels.format_heading(name), loss, percent(loss / cost.mean)] for name, loss in parts.items() if loss]
        columns = ["Part", with_unit("Annual loss", cost.measure.unit), "Share"]
        yield Fold("By cause and by group of components", [Grid(columns, rows, "The groups split the repair.")])

    def list_rates(self) -> Iterator[Any]:
        result, tables = self.result, []
        if not result.annual:
            return
        yield grids.build_sums(result, is_annual=True)
        if not result.annual.loss:
            yield from self.draw_charts(f"rate_shares_{self.main_number}")
        for surface in labels.select_surfaces(result, _MAX_TABLES):
            if (rates := result.annual.exceedances[result.surfaces.index(surface)].by_cell).any():
                caption = f"Each cell's share of the annual rate of {labels.format_event(result, surface)}"
                tables.append(grids.build_percentages(result, rates / rates.sum(), caption))
        if tables:
            yield Fold("The earthquakes behind each rate", tables)

    def list_weighted(self) -> Iterator[Any]:
        if weighted := self.result.weighted:
            scenarios = weighted.scenarios
            yield (
                f"The scenarios of {weighted.description} have a mean magnitude of "
                f"{scenarios.weights @ scenarios.magnitudes:.2f} and a mean distance of "
                f"{scenarios.weights @ scenarios.distances:.3g} km. These are probabilities and means given that one "
                "of them occurs. They are not annual."
            )
            yield grids.build_sums(self.result, is_annual=False)

    def list_surfaces(self) -> Iterator[Any]:
        result = self.result
        yield from self.draw_charts("likely", f"surface_{self.main_number}")
        events = {labels.format_event(result, s): s.probability for s in labels.select_surfaces(result, _MAX_TABLES)}
        if result.p_collapse.any():
            events["collapse"] = result.p_collapse
        blocks: list[Any] = [grids.build_percentages(result, p, f"The probability of {x}") for x, p in events.items()]
        error = narrative.format_points(max(surface.error.max() for surface in result.surfaces))
        blocks.append(f"The sampling error is up to {error}. surfaces.csv has it for every threshold and cell.")
        if len(result.responses.magnitudes) > 1:
            blocks = [grids.build_onsets(result), Fold("The probability at each magnitude and distance", blocks)]
        yield from blocks

    def list_losses(self) -> Iterator[Any]:
        if losses := self.result.losses:
            yield f"{narrative.describe_max_loss(self.result)} losses.csv has every measure and its dispersion."
            yield from self.draw_charts("mean_cost")
            yield grids.build_mean_losses(self.result, losses[0]["cost"].measure)

    def list_consequence_sections(self) -> Iterator[Section]:
        """Yield a section for each measure of a consequence model."""
        result = self.result
        if not (model := result.loss_model):
            return
        for measure in (measure for measure in model.measures if measure.model):
            blocks: list[Any] = [*self.draw_charts(f"mean_{measure.name}"), grids.build_mean_losses(result, measure)]
            if result.annual:
                annual = result.annual[measure.name]
                blocks = [
                    *consequences.build_annual_blocks(annual),
                    *blocks,
                    *consequences.tabulate_return_periods(annual),
                ]
                blocks += consequences.tabulate_sources(annual, "in a year", measures.get_component_names(model))
            yield Section(measures.get_label(measure), blocks, folded=True)

    def list_comparisons(self) -> Iterator[Any]:
        if self.result.comparisons:
            yield from (*self.draw_charts("methods"), grids.build_comparisons(self.result))

    def list_forms(self, with_charts: bool) -> Iterator[Any]:
        result = self.result
        if any(surface.best_fit for surface in result.surfaces):
            yield from filter(None, [narrative.describe_forms(result), grids.build_form_errors(result)])
            names = (re.sub(r"\W", "_", f"{key}_{self.main_number}") for key in result.surfaces[0].forms)
            if with_charts and (charts := self.draw_charts(*names)):
                yield Fold("The formulas against the surface", charts)
        yield from grids.list_form_parameters(result)

    def list_curves(self, with_samples: bool) -> Iterator[Any]:
        yield "Every cell counts equally, so these curves depend on the grid as well as on the structure."
        if with_samples:
            yield from self.draw_charts(f"by_samples_{self.main_number}", f"by_mode_{self.main_number}")
        yield from (*self.draw_charts("curves", "empirical_curves"), grids.build_curves(self.result))

    def list_diagnostics(self) -> Iterator[Any]:
        if dispersions := [diagnosis.dispersion for diagnosis in self.result.diagnostics]:
            yield from (narrative.describe_best_measure(self.result), grids.build_diagnostics(self.result))
            yield (
                "Correlation: with the demand in one cell, as the median over the cells. Dispersion: of the log demand "
                "given the measure, and then given magnitude M and distance R too. Factors: on the demand from one end "
                "of the grid to the other, given the measure. A measure is sufficient unless a factor is beyond "
                f"{MIN_RELEVANT_FACTOR} either way with a p-value below 0.05. Collapses are left out."
            )
            yield from self.draw_charts(f"scatter_{dispersions.index(min(dispersions)) + 1}")

    def list_sources(self) -> Iterator[Any]:
        result, plan = self.result, self.result.plan
        sentences = [result.description, adapt_structure(plan.model).description, f"The seed is {plan.seed}."]
        sentences += [entry.model.description for entry in (result.loss_model.attached if result.loss_model else ())]
        yield " ".join(filter(None, sentences))
        plugins = result.provenance["plugins"]
        yield Bullets([f"{x['kind']} {x['name']}: {x['citation'] or ''}".removesuffix(": ") for x in plugins])
