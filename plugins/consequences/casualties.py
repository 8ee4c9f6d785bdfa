"""Serious injuries and deaths, from falling components and from collapse (FEMA P-58)."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution
from pbee.damage import Component
from pbee.errors import InputError, format_value, located
from pbee.loss import Batch, Building, Consequence, ConsequenceContext, Consequences, Distribution, Split
from pbee.options import option
from pbee.text import format_count, listed, number
from pbee_plugins.consequences.draws import TableSampler
from pbee_plugins.consequences.outcome_tables import (
    HARMLESS_HELP,
    expand_by_story,
    format_outcome_title,
    read_number,
    read_outcome_tables,
    validate_keys,
)
from pbee_plugins.consequences.population import SUM_TOLERANCE, Population, PopulationOptions

if TYPE_CHECKING:
    from pbee.report import Section

_NO_MODES_ERROR = (
    "collapse_modes is missing, and the building can collapse, which usually causes most deaths: expected a list of "
    "{ weight, collapsed, injury, death }, or collapse_modes = [] to leave collapse out of the casualties"
)
_NORMAL_SCORES = np.linspace(-5.5, 7.5, 521)
_LOG_BIN_WIDTH = 0.005
_MAX_BETA, _MAX_AREA = 5, 1e9


@attrs.frozen
class CollapseMode:
    """One way for the building to collapse."""

    weight: float = option("Its probability, given collapse.", at_least=0, at_most=1)
    collapsed: float | tuple[float, ...] = option(
        "The fraction of every story's area that collapses, or a list from story 1.", at_least=0, at_most=1
    )
    injury: float | None = option("The fraction of the people there who are seriously injured.", at_least=0, at_most=1)
    death: float = option("The fraction of the people there who die.", at_least=0, at_most=1)

    def __attrs_post_init__(self) -> None:
        if (total := (self.injury or 0) + self.death) > 1 + 1e-9:
            raise InputError(f"injury and death sum to {total:g}: expected at most 1")


@attrs.frozen
class Casualties(PopulationOptions):
    """Injuries, deaths, and the risk of death to one occupant who is always there."""

    collapse_modes: tuple[CollapseMode, ...] | None = option(
        "The ways to collapse, each { weight, collapsed, injury, death }; by default a total collapse with the "
        "building's fatality_rate. A building that can collapse needs one of the two; [] leaves collapse out.",
        default=None,
    )
    harmless: tuple[str, ...] = option(HARMLESS_HELP, default=())

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        total = sum(mode.weight for mode in self.collapse_modes or ())
        if self.collapse_modes and abs(total - 1) > SUM_TOLERANCE:
            raise InputError(f"the weights of collapse_modes sum to {total:g}: expected 1")

    def build(self, context: ConsequenceContext) -> Consequences:
        building, modes = context.building, self.collapse_modes or ()
        if self.collapse_modes is None and building.fatality_rate is not None:
            modes = (CollapseMode(weight=1.0, collapsed=1.0, injury=None, death=building.fatality_rate),)
        population = self.build_population(building)
        falling, collapse = _FallingHazards(context, self.harmless), _Collapse(modes, building.stories)
        # One occupant is on each story as often as the population is, over the year.
        p_story = population.means / (population.means.sum() or 1)
        mean_present = population.present.mean(axis=1) * math.exp(self.population_beta**2 / 2)

        def evaluate(batch: Batch) -> dict[str, Split]:
            times = batch.rng.integers(population.present.shape[1], size=batch.count)
            sampler = TableSampler(batch.rng, batch.count)
            factors = sampler.draw_factors(1, self.population_beta)
            rows, injured, killed = falling.sample_fractions(batch, sampler)
            cells, stories = falling.cell_indices[rows].tolist(), falling.stories[rows]
            exposed = (population.present.take(times, axis=1) * factors)[stories]
            by_cell = killed * p_story[stories, None]
            splits = {"occupant_risk": Split(by_cell.sum(axis=0), cells=cells, shares=by_cell)}
            for name, fractions in (("deaths", killed), ("injuries", injured)):
                values = np.einsum("ij,ij->j", fractions, exposed)
                # An annual mean takes the mean population, which is independent of the damage.
                fractions *= mean_present[stories, None] if batch.annual else exposed
                means = fractions.sum(axis=0) if batch.annual else None
                splits[name] = Split(values, cells=cells, shares=fractions, means=means)
            return splits

        def build_measure(name: str, rates: Floats, is_known: bool = True) -> Consequence:
            basis = ", ".join(filter(None, ["FEMA P-58", population.time_label, "" if modes else "no collapse"]))
            counts = collapse.compute_distribution(rates, population.present, self.population_beta)
            label = f"{name.capitalize()} ({basis})"
            return Consequence(name, "people", on_collapse=counts if is_known else None, label=label)

        has_injuries = not modes or any(mode.injury is not None for mode in modes)
        risk = Consequence(
            "occupant_risk",
            on_collapse=min(float(collapse.weights @ collapse.death_rates @ p_story), 1.0),
            label=f"Death of one occupant (FEMA P-58{'' if modes else ', no collapse'})",
            flag=True,
        )
        return Consequences(
            measures=[
                build_measure("deaths", collapse.death_rates),
                build_measure("injuries", collapse.injury_rates, has_injuries),
                risk,
            ],
            evaluate=evaluate,
            cells=["quantity"] if falling.cells else [],
            description=self._describe(population, len(modes)) + falling.describe(),
            warnings=[*self._check_inputs(building, population), *falling.check()],
            details={
                "peak_population": population.peaks.tolist(),
                "mean_population": population.means.tolist(),
                "present_population": float(population.present.mean(axis=1).sum()),
                "without_figures": falling.tables.missing_ids,
                "without_rates": falling.unrated_ids,
                "unconfirmed": list(population.caveats),
            },
            sections=lambda _: [_build_section(population, collapse, falling)],
            collapse_error=_NO_MODES_ERROR if self.collapse_modes is None and not modes else "",
        )

    def _check_inputs(self, building: Building, population: Population) -> Iterator[Diagnostic]:
        if building.fatality_rate is not None and self.collapse_modes is None:
            message = "injuries are those in repaired buildings only, as building.fatality_rate gives only deaths"
            yield caution(message, "give collapse_modes", MODERATE, "collapse-injuries-missing")
        elif building.fatality_rate is not None:
            message = "building.fatality_rate is not used, as collapse_modes are given"
            yield caution(message, "remove one of them", SMALL, "fatality-rate-unused")
        if building.occupants is not None and (self.occupancy is not None or self.peak is not None):
            message = f"building.occupants is not used: the given population's mean is {number(population.means.sum())}"
            yield caution(message, "remove one of them", SMALL, "occupants-unused")
        if not population.present.any():
            message = f"nobody is in the building {population.time_label or 'at any time'}, so there are no casualties"
            yield caution(message, "check the population and the time of the earthquake", LARGE, "building-empty")

    def _describe(self, population: Population, mode_count: int) -> str:
        factor = f", times a lognormal factor with beta {self.population_beta:g}" if self.population_beta else ""
        collapse = f"{format_count(mode_count, 'mode')} of collapse" if mode_count else "no collapse"
        return (
            f"Casualties come from falling components, and from {collapse}. {population.describe()}, from "
            f"{population.source}{factor}. The earthquake strikes "
            f"{population.time_label or 'at any hour, day and month'}. The risk to one occupant is that of a person "
            "who never leaves, and is on each story as often as the others."
        ) + "".join(f" Unconfirmed: {caveat}." for caveat in population.caveats)


class _Collapse:
    """Casualties given collapse. `fractions` of area, and the rates among a story's people, are [mode, story]."""

    def __init__(self, modes: Sequence[CollapseMode], stories: int) -> None:
        self.modes = modes
        self.weights = np.array([mode.weight for mode in modes]) / (sum(mode.weight for mode in modes) or 1)
        fractions = [
            expand_by_story(f"collapse_modes[{i}].collapsed", x.collapsed, stories) for i, x in enumerate(modes, 1)
        ]
        self.fractions = np.reshape(fractions, (-1, stories))
        self.injury_rates = np.array([mode.injury or 0.0 for mode in modes])[:, None] * self.fractions
        self.death_rates = np.array([mode.death for mode in modes])[:, None] * self.fractions

    def compute_distribution(self, rates: Floats, present: Floats, beta: float) -> Distribution:
        """Enumerate the modes and the equally likely times of `present[story, time]`, whose dispersion is `beta`."""
        if not self.modes:
            return Distribution.certain(0)
        values, indices = np.unique((rates @ present).ravel(), return_inverse=True)
        masses = np.bincount(indices, np.repeat(self.weights, present.shape[1])) / present.shape[1]
        if beta:
            values, masses = _merge_close_values(values, masses)
            factors, densities = np.exp(beta * _NORMAL_SCORES), np.exp(-(_NORMAL_SCORES**2) / 2)
            values, masses = _merge_close_values(
                np.outer(values, factors), np.outer(masses, densities / densities.sum())
            )
        return Distribution(values[masses > 0], masses[masses > 0])


def _merge_close_values(values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Replace the values in each logarithmic bin by their mean, which keeps the mixture with collapse small."""
    values, masses = values[masses > 0], masses[masses > 0]
    _, indices = np.unique(np.floor(np.log(values + 1e-300) / _LOG_BIN_WIDTH), return_inverse=True)
    bin_masses = np.bincount(indices, masses).astype(float)
    return np.bincount(indices, masses * values) / bin_masses, bin_masses


class _FallingHazard(NamedTuple):
    """The `area` in m² that one damaged unit affects, and the median rates there. Both are 0 if they are unknown."""

    area: float
    injury: float = 0.0
    death: float = 0.0
    beta: float = 0.0
    death_beta: float = 0.0


class _FallingHazards:
    """Casualties without collapse. `cells` are those that can cause any, and `stories` are theirs, from 0."""

    def __init__(self, context: ConsequenceContext, harmless: Sequence[str]) -> None:
        self.context, self.tables = context, read_outcome_tables(context, "casualties", _parse_hazard, harmless)
        cells, hazards, roof = context.cells, self.tables.by_cell, context.building.stories + 1
        rated = [i for i, hazard in hazards.items() if hazard.injury or hazard.death]
        self.unrated_ids = list(dict.fromkeys(cells[i].id for i in sorted(hazards.keys() - {*rated})))
        self._roof_ids = list(dict.fromkeys(cells[i].id for i in rated if cells[i].story == roof))
        self.cells = [i for i in rated if cells[i].story != roof]
        self.cell_indices = np.array(self.cells, dtype=int)
        self.stories = np.array([cells[i].story - 1 for i in self.cells], dtype=int)
        if (floor_areas := context.building.floor_areas) is None and self.cells:
            ids = listed(cells[i].id for i in self.cells)
            raise InputError(f"building.floor_area is missing: expected the area of a story, for casualties by {ids}")
        areas, *self._rates = np.array([hazards[i] for i in self.cells]).reshape(-1, len(_FallingHazard._fields)).T
        self._fraction_per_unit = areas / np.array(floor_areas or ())[self.stories]
        self._story_sums = (np.unique(self.stories)[:, None] == self.stories).astype(float)

    def sample_fractions(self, batch: Batch, sampler: TableSampler) -> tuple[Ints, Floats, Floats]:
        """Return the damaged rows of `cells`, and the fractions of a story's people that each injures and kills.

        The fractions are [row, realization].
        """
        affected = batch.cells["quantity"][self.cell_indices] if self.cells else np.zeros((0, batch.count))
        rows = np.flatnonzero(affected.max(axis=1))
        affected = affected[rows] if len(rows) < len(affected) else affected
        affected *= self._fraction_per_unit[rows, None]
        if (totals := self._story_sums[:, rows] @ affected).max(initial=0) > 1:
            affected *= self._story_sums[:, rows].T @ (1 / np.maximum(totals, 1))
        injury, death, beta, death_beta = self._rates
        injured, killed = sampler.draw_rates(injury, beta, rows), sampler.draw_rates(death, death_beta, rows)
        injured *= affected
        killed *= affected
        return rows, injured, killed

    def check(self) -> Iterator[Diagnostic]:
        yield from self.tables.check(self.context, "casualty figures")
        if ids := ", ".join(self.unrated_ids):
            message = f"these components can harm people, but have no injury or death rate and add nothing: {ids}"
            yield caution(message, "give the rates in a library that extends them", MODERATE, "casualty-rates-missing")
        if ids := ", ".join(self._roof_ids):
            message = f"the roof holds nobody, so these components harm nobody there: {ids}"
            yield caution(message, "list what hangs below the roof on the top story", MODERATE, "roof-unoccupied")

    def describe(self) -> str:
        text = (
            " Components harm the people of the story that they are listed on. pbee caps their lognormal rates at 1, "
            "and scales the affected areas of a story down where together they exceed it."
        )
        return (text if self.cells else "") + self.tables.describe()


def _parse_hazard(table: Mapping[str, Any], component: Component) -> _FallingHazard | None:
    validate_keys(table, _FallingHazard._fields)
    injury, death = read_number(table, "injury", 1), read_number(table, "death", 1)
    beta, has_rates = read_number(table, "beta", _MAX_BETA), "injury" in table or "death" in table
    death_beta = read_number(table, "death_beta", _MAX_BETA, beta)
    if not table or (has_rates and not (injury or death)):
        return None
    if "area" not in table and has_rates:
        raise InputError(f'area is missing: expected the floor area that {component.unit} affects, such as "20 ft2"')
    if "area" not in table:
        return _FallingHazard(0.0)
    is_text = isinstance(table["area"], str)
    area = _parse_area(table["area"], component.unit) if is_text else read_number(table, "area", _MAX_AREA)
    return _FallingHazard(area, injury, death, beta, death_beta) if area else None


def _parse_area(text: str, unit: str) -> float:
    """Return the m² for one `unit`, from "36 ft2", or from "36 ft2 per 30 ft2" for any `unit` of that dimension."""
    area_text, _, basis = text.partition(" per ")
    with located(f"area = {format_value(text)}"):
        area = units.amount(area_text, "m2")
        if not basis:
            return area
        (basis_count, basis_name), (unit_count, unit_name) = _split_unit(basis), _split_unit(unit)
        return area * unit_count * units.factor(unit_name, basis_name) / basis_count


def _split_unit(unit: str) -> tuple[float, str]:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)?\s*([^\d\s.,].*?)\s*", unit)
    if not match or not float(match[1] or 1):
        raise InputError(f'{unit!r} is not a unit: expected one such as "ea" or "100 ft"')
    return float(match[1] or 1), match[2]


def _plot_population(by_hour: Floats, axes: Any) -> str:
    from pbee.report import COLOR_OF

    for day, label, style in ((0, "Weekday", "-"), (-1, "Weekend", "--")):
        counts = np.append(by_hour[day], by_hour[day][-1])
        axes.step(range(len(counts)), counts, where="post", linestyle=style, color=COLOR_OF["estimate"], label=label)
    axes.set(xlabel="Hour of the day", ylabel="People", xlim=(0, 24), xticks=range(0, 25, 3), ylim=(0, None))
    axes.legend()
    return "The people in the building through the day, averaged over the months."


def _build_section(population: Population, collapse: _Collapse, falling: _FallingHazards) -> Section:
    from pbee.report import Grid, Section, chart_of

    blocks: list[Any] = [f"{population.describe()}. Injuries are serious ones, and are counted apart from deaths."]
    by_hour = population.year.sum(axis=0).mean(axis=1)
    if np.ptp(by_hour) > 1e-9 * by_hour.max():
        blocks.append(chart_of(partial(_plot_population, by_hour)))
    if collapse.modes:
        present = population.present.mean(axis=1)
        exposed, injured, killed = (
            x @ present for x in (collapse.fractions, collapse.injury_rates, collapse.death_rates)
        )
        rows: list[list[Any]] = [
            [i + 1, mode.weight, exposed[i], None if mode.injury is None else injured[i], killed[i]]
            for i, mode in enumerate(collapse.modes)
        ]
        columns = ["Mode", "Probability, given collapse", "People in what collapses", "Injuries", "Deaths"]
        blocks.append(Grid(columns, rows, "The modes of collapse, with their means for the median population."))
    if falling.cells:
        cells = falling.context.cells
        indices = {format_outcome_title(cells[i]): i for i in falling.cells}
        rows = [[title, cells[i].component.unit, *falling.tables.by_cell[i][:3]] for title, i in indices.items()]
        caption = "The damage that harms people without collapse. Rates are medians, among those in the affected area."
        blocks.append(Grid(["Damage", "One unit", "Affects [m²]", "Injury rate", "Death rate"], rows, caption))
    return Section("What casualties rest on", blocks)
