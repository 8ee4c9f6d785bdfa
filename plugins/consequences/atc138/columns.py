"""Maps the cells of an inventory to atc138's columns: one for each component, limit state and sub-state."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, caution
from pbee.damage import Item, Outcome
from pbee.errors import InputError, Problems, format_value, suggest
from pbee.loss import Cell
from pbee_plugins.consequences.atc138.package import Package, Row, get_number
from pbee_plugins.consequences.outcome_tables import format_outcome, validate_keys

_UNITS = {"lf": "ft", "sf": "ft2", "each": "ea"}
_EFFECTS = re.compile("safety_class|affects_|weakens_|damages_|obstructs_|impairs_|causes_|requires_|.*hazard")
_PARTITION = "C1011.001a"
_WARNINGS = {
    "atc138-id-missing": (
        "no ATC-138 id, so their damage delays nothing and recovery may be too quick",
        "write atc138 = { id = ... } in their damage states",
    ),
    "repair-time-missing": ("no repair time, so their damage counts as repaired at once", "give them a time"),
    "atc138-states-assumed": (
        "fewer states or outcomes than their ATC-138 id, and are matched with its first ones",
        "map each one, as in atc138 = { id = ..., state = 2, outcome = 1 }",
    ),
}


class Column(NamedTuple):
    id: str
    state: int
    sub_state: int


class Link(NamedTuple):
    """A cell's damage goes to a column. `scale` changes its unit, and `work` is the column's fraction of its time."""

    cell: int
    story: int
    direction: int
    column: Column
    scale: float
    work: float


@attrs.frozen(eq=False)
class Columns:
    """Stories and directions count from 0 here. `installed[id]` is [story, direction], in atc138's unit.

    `nominal_quantities` has an entry for each cell whose quantity is uncertain.
    """

    stories: int
    indices: Mapping[Column, int]
    rows: Sequence[Row]
    links: Sequence[Link]
    installed: Mapping[str, Floats]
    nominal_quantities: Mapping[int, float]
    omitted: Sequence[str]
    warnings: Sequence[str]

    def collect_damage(self, cells: Mapping[str, Floats], realizations: Ints) -> tuple[Floats, Floats]:
        """Return quantities [story, direction, column, realization] and worker-days [story, column, realization]."""
        quantities = np.zeros((self.stories, 3, len(self.indices), len(realizations)))
        days = np.zeros((self.stories, len(self.indices), len(realizations)))
        for cell, story, direction, column, scale, work in self.links:
            damaged = cells["quantity"][cell, realizations]
            if cell in self.nominal_quantities:
                # atc138 takes one quantity for all realizations, so it gets the damaged fraction of that.
                installed = np.maximum(cells["installed"][cell, realizations], 1e-300)
                damaged = damaged * self.nominal_quantities[cell] / installed
            quantities[story, direction, self.indices[column]] += scale * damaged
            days[story, self.indices[column]] += work * cells["time"][cell, realizations]
        # atc138 tests whether exactly 1 of 1 is damaged.
        return quantities.round(10), days


def build_columns(cells: Sequence[Cell], items: Sequence[Item], stories: int, package: Package) -> Columns:
    builder, problems = _ColumnBuilder(package, stories), Problems()
    for index, cell in enumerate(cells):
        with problems.gather(format_outcome(cell)):
            builder.add_cell(index, cell)
    problems.raise_any()
    if not builder.links:
        raise InputError(
            'no component has an ATC-138 id: use those of fema-p58, or write atc138 = { id = "B1041.002a" } in the '
            "damage states of your own"
        )
    # atc138 drops the lowest number of a structural system, which it takes to be 0 for "none".
    systems = [
        get_number(package.components[name], key)
        for name in builder.installed
        for key in ("structural_system", "structural_system_alt")
    ]
    if all(systems):
        builder.add_component(_PARTITION)
    rows = {Column(name, *key): row for name in sorted(builder.states) for key, row in builder.states[name].items()}
    linked = {cells[link.cell].id for link in builder.links}
    omitted = [item.id for item in items if item.id not in linked]
    omitted += [format_outcome(cell) for cell in cells if cell.id in linked and "atc138" not in cell.outcome.tables]
    ids_by_code = {
        "atc138-id-missing": omitted,
        "repair-time-missing": builder.without_time,
        "atc138-states-assumed": builder.partially_matched,
    }
    return Columns(
        stories,
        indices={column: k for k, column in enumerate(rows)},
        rows=list(rows.values()),
        links=builder.links,
        installed={name: quantities.round(10) for name, quantities in sorted(builder.installed.items())},
        nominal_quantities={
            link.cell: cells[link.cell].quantity
            for link in builder.links
            if any(item.quantity_beta or item.quantity_cov for item in cells[link.cell].items)
        },
        omitted=list(dict.fromkeys(omitted)),
        warnings=[
            caution(f"these have {problem}: {'; '.join(dict.fromkeys(ids_by_code[code]))}", advice, MODERATE, code)
            for code, (problem, advice) in _WARNINGS.items()
            if ids_by_code[code]
        ],
    )


@attrs.define
class _ColumnBuilder:
    package: Package
    stories: int
    states: dict[str, dict[tuple[int, int], Row]] = attrs.field(factory=dict)
    installed: dict[str, Floats] = attrs.field(factory=dict)
    counted: set[tuple[str, int]] = attrs.field(factory=set)
    links: list[Link] = attrs.field(factory=list)
    without_time: list[str] = attrs.field(factory=list)
    partially_matched: list[str] = attrs.field(factory=list)

    def add_component(self, name: str) -> None:
        if name not in self.states:
            self.states[name], self.installed[name] = self.package.find_states(name), np.zeros((self.stories, 3))

    def add_cell(self, index: int, cell: Cell) -> None:
        if (table := cell.outcome.tables.get("atc138")) is None:
            return
        name = _parse_id(table, self.package)
        self.add_component(name)
        story, direction = min(max(cell.story, 1), self.stories) - 1, (cell.direction or 3) - 1
        scale = _compute_scale(cell.component.unit, self.package.components[name])
        if (name, cell.group) not in self.counted:
            self.counted.add((name, cell.group))
            self.installed[name][story, direction] += scale * cell.quantity
        for key, work in self._split_work(cell, name, table).items():
            if (row := self.states[name].get(key)) is None:
                known = ", ".join(f"{state}.{sub}" for state, sub in self.states[name])
                raise InputError(
                    f"ATC-138's {name} has no state {key[0]} with an outcome {key[1]}, only {known}: map "
                    f'it, as in atc138 = {{ id = "{name}", state = 1, outcome = 1 }}'
                )
            self.links.append(Link(index, story, direction, Column(name, *key), scale, work))
            has_time = work and _get_max_price(cell.outcome, "time")
            has_effect = any(get_number(row, field) for field in row if _EFFECTS.match(field))
            if not has_time and (has_effect or _get_max_price(cell.outcome, "cost")):
                self.without_time.append(format_outcome(cell))

    def _split_work(self, cell: Cell, name: str, table: Mapping[str, Any]) -> dict[tuple[int, int], float]:
        """Return the states and sub-states of an outcome, each with its fraction of the worker-days."""
        state, outcomes = table.get("state", cell.state), cell.component.damage_states[cell.state - 1].outcomes
        rows = [row for (number, _), row in self.states[name].items() if number == state]
        is_combination = len(rows) > 1 and get_number(rows[0], "is_sim_ds") and len(outcomes) == 2 ** len(rows) - 1
        if is_combination and "outcome" not in table:
            # Outcome n holds sub-state k when bit k - 1 of n is set, so outcome 2 ** (k - 1) is that one alone.
            sub_states = [k for k in range(len(rows)) if cell.outcome_number >> k & 1]
            times = [_get_max_price(outcomes[2**k - 1], "time") for k in sub_states]
            times = times if sum(times) else [1.0] * len(sub_states)
            return {(state, k + 1): time / sum(times) for k, time in zip(sub_states, times, strict=True)}
        lacks_states = "state" not in table and len(cell.component.damage_states) < max(self.states[name])[0]
        if lacks_states or ("outcome" not in table and len(outcomes) < len(rows)):
            self.partially_matched.append(cell.id)
        return {(state, table.get("outcome", cell.outcome_number)): 1.0}


def _parse_id(table: Mapping[str, Any], package: Package) -> str:
    validate_keys(table, ("id", "state", "outcome"), "atc138.")
    for key, value in table.items():
        if key != "id" and (type(value) is not int or value < 1):
            raise InputError(f"atc138.{key} = {format_value(value)}: expected a whole number, from 1")
    if not isinstance(declared_id := table.get("id"), str):
        raise InputError('atc138.id is missing, or is not text: expected one such as "B1041.002a"')
    if (name := re.sub(r"^(\w)\.(\d\d)\.(\d\d)\.", r"\1\2\3.", declared_id)) not in package.components:
        suggestion = suggest(name, package.components, 3)
        raise InputError(f"atc138.id = {format_value(declared_id)} is not in ATC-138's tables; {suggestion}")
    return name


def _compute_scale(unit: str, attributes: Row) -> float:
    """Return `unit` in atc138's units. Equipment in tons or kVA counts by the piece."""
    if (target_unit := _UNITS.get(attributes["unit"])) is None:
        return 1.0
    size = get_number(attributes, "unit_qty")
    try:
        return round(units.amount(unit if unit.lstrip()[:1].isdigit() else f"1 {unit}", target_unit) / size, 12)
    except InputError:
        expected = f"ATC-138's {attributes['fragility_id']} in {size:g} {target_unit}"
        raise InputError(f"it is counted in {unit!r}, but {expected}: expected a unit of the same dimension") from None


def _get_max_price(outcome: Outcome, measure: str) -> float:
    return max(outcome.prices[measure].amounts) if measure in outcome.prices else 0.0
