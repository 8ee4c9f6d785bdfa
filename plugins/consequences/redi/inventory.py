"""Each component's sequence, classes and long-lead times, validated and laid out for the kernels."""

import glob
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.damage import Component
from pbee.errors import InputError, Problems, format_value, located, suggest
from pbee.loss import Cell, ConsequenceContext
from pbee.text import listed
from pbee_plugins.consequences.outcome_tables import check_inventory_share, find_harmless_ids, matches_id, validate_keys
from pbee_plugins.consequences.redi.options import SEQUENCES, ComponentOptions, RediOptions, parse_sequence

_KEYS = ("sequence", "class", "long_lead")
_OutcomeKey = tuple[int, int]
"""A state and an outcome, from 1."""


@attrs.frozen
class ComponentRepair:
    """How one component is repaired. `lead_days` holds the outcomes that wait for parts."""

    sequence: int
    classes: Mapping[_OutcomeKey, int]
    flagged: bool
    lead_days: Mapping[_OutcomeKey, float]

    def to_dict(self) -> dict[str, Any]:
        """Return the values by damage state, each the maximum over its outcomes."""
        states = [list(keys) for _, keys in groupby(self.classes, lambda key: key[0])]
        return {
            "sequence": SEQUENCES[self.sequence],
            "classes": [max(self.classes[key] for key in keys) for keys in states],
            "long_lead_days": [max(self.lead_days.get(key, 0.0) for key in keys) for keys in states],
        }


class LongLead(NamedTuple):
    component: int
    sequence: int
    rows: list[int]
    days: float


@attrs.frozen(kw_only=True, eq=False)
class RepairInventory:
    """A job is one sequence on one level, from 0; `jobs` has a row of both for each, in order.

    `cells` has the row in a batch, the job and the class of each cell, and `starts` the first of each component.
    `groups` holds the groups of each component, and `installed` its nominal quantity.
    `simultaneous` holds the rows and the group of each state whose outcomes can occur together.
    """

    repairs: Mapping[str, ComponentRepair]
    harmless: Sequence[str]
    jobs: Ints
    cells: Ints
    starts: Ints
    groups: Sequence[slice]
    installed: Floats
    is_uncertain: bool
    long_leads: Sequence[LongLead]
    simultaneous: Sequence[tuple[list[int], int, float]]
    warnings: Sequence[str]


def build_inventory(options: RediOptions, context: ConsequenceContext) -> RepairInventory:
    components = {item.id: item.component for item in context.items}
    harmless = find_harmless_ids(context, options.harmless)
    repairs, warnings = _read_repairs(options, components, harmless)
    warnings += check_inventory_share(context)
    if uncounted := [item.id for item in context.items if item.id in repairs and item.value and not item.quantity]:
        raise InputError(f"{listed(uncounted)}: a value with a quantity of 0; expected a quantity, which sets the crew")
    counted = [(row, cell) for row, cell in enumerate(context.cells) if cell.id in repairs]
    by_id = {name: list(members) for name, members in groupby(counted, lambda pair: pair[1].id)}
    jobs = {job: j for j, job in enumerate(sorted({(repairs[c.id].sequence, c.story - 1) for _, c in counted}))}
    cells = [
        (row, jobs[repairs[cell.id].sequence, cell.story - 1], repairs[cell.id].classes[_get_key(cell)])
        for row, cell in counted
    ]
    groups = [{cell.group: cell.quantity for _, cell in members} for members in by_id.values()]
    return RepairInventory(
        repairs=repairs,
        harmless=harmless,
        jobs=np.array(list(jobs), np.int64).reshape(-1, 2),
        cells=np.array(cells, np.int64).reshape(-1, 3),
        starts=np.cumsum([0, *map(len, by_id.values())], dtype=np.int64),
        groups=[slice(min(quantities), max(quantities) + 1) for quantities in groups],
        installed=np.array([sum(quantities.values()) for quantities in groups], float),
        is_uncertain=any(item.quantity_beta or item.quantity_cov for item in context.items if item.id in repairs),
        long_leads=[
            LongLead(k, repairs[name].sequence, [row for row, cell in members if _get_key(cell) == key], days)
            for k, (name, members) in enumerate(by_id.items())
            for key, days in repairs[name].lead_days.items()
        ],
        simultaneous=list(_list_simultaneous_states(counted)),
        warnings=[*warnings, *_check_repair_times({name: components[name] for name in repairs})],
    )


def _get_key(cell: Cell) -> _OutcomeKey:
    return cell.state, cell.outcome_number


def _list_simultaneous_states(counted: Sequence[tuple[int, Cell]]) -> Iterator[tuple[list[int], int, float]]:
    """Yield the rows of each such state, its group, and the mean number of outcomes of a damaged block."""
    for (group, _), grouped in groupby(counted, lambda pair: (pair[1].group, pair[1].state)):
        rows, cells = zip(*grouped, strict=True)
        weights = np.array([cell.outcome.weight for cell in cells])
        if len(rows) > 1 and cells[0].component.damage_states[cells[0].state - 1].simultaneous:
            yield list(rows), group, float(weights.sum() / (1 - np.prod(1 - weights)))


def _match_overrides(options: RediOptions, names: Sequence[str]) -> dict[str, ComponentOptions]:
    """Return the study's options for components, by the inventory's ids, which the study may abbreviate."""
    by_id = {}
    for key, overrides in (options.components or {}).items():
        matches = [key] if key in names else [name for name in names if matches_id(name, glob.escape(key))]
        if len(matches) != 1:
            raise InputError(f"components: {key!r} is not one component of the building; {suggest(key, names)}")
        if matches[0] in by_id:
            raise InputError(f"components: {matches[0]} is given twice")
        by_id[matches[0]] = overrides
    return by_id


def _read_repairs(
    options: RediOptions, components: Mapping[str, Component], harmless: Sequence[str]
) -> tuple[dict[str, ComponentRepair], list[Diagnostic]]:
    declared = _match_overrides(options, list(components))
    problems, repairs, warnings = Problems(), {}, list[Diagnostic]()
    for name, component in components.items():
        with problems.gather(name):
            if name not in harmless:
                repairs[name] = _read_repair(name, component, declared.get(name, ComponentOptions()), options, warnings)
            elif name in declared:
                raise InputError("it is under both components and harmless: expected one")
    problems.raise_any()
    if not repairs:
        raise InputError("no component is left to repair: expected some with damage states and repair times")
    if options.long_lead_days and not any(repair.flagged for repair in repairs.values()):
        message = "long_lead_days changes nothing, because no component has an outcome flagged long_lead"
        warnings.append(caution(message, "flag outcomes that wait for parts, or remove it", SMALL, "long-lead-unused"))
    return repairs, warnings


def _read_repair(
    name: str, component: Component, declared: ComponentOptions, options: RediOptions, warnings: list[Diagnostic]
) -> ComponentRepair:
    if not (states := component.damage_states):
        raise InputError("it has no damage states, which repair classes need: give it some, or list it under harmless")
    tables = {
        (s, o): _parse_table(outcome.tables.get("redi", {}), f"damage state {s}")
        for s, state in enumerate(states, 1)
        for o, outcome in enumerate(state.outcomes, 1)
    }
    sequences = {table["sequence"] for table in tables.values() if "sequence" in table}
    if declared.sequence is not None:
        sequences = {parse_sequence(declared.sequence)}
    if len(sequences) > 1:
        names = listed(SEQUENCES[sequence] for sequence in sorted(sequences))
        raise InputError(f"its states have the sequences {names}: expected one")
    classes = _resolve_classes(tables, declared.classes, len(states))
    required = {"repair sequence": sequences, "repair classes": classes}
    if missing := [label for label, values in required.items() if not values]:
        raise InputError(
            f"it has no {' or '.join(missing)}: give each damage state redi = {{ sequence, class }}, or write "
            f'components."{name}" = {{ sequence, classes }} here, or list it under harmless'
        )
    last = max(classes)
    if last[0] < len(states):
        message = f"{name} has no repair class beyond damage state {last[0]}: class {classes[last]} is taken"
        advice = f'give all its classes as components."{name}".classes'
        warnings.append(caution(message, advice, SMALL, "repair-class-assumed"))
    flagged = [key for key, table in tables.items() if table.get("long_lead")]
    return ComponentRepair(
        sequences.pop(),
        {key: classes.get(key, classes[last]) for key in tables},
        bool(flagged),
        _resolve_lead_days(declared.long_lead_days, options.long_lead_days, list(tables), flagged),
    )


def _parse_table(table: Mapping[str, Any], location: str) -> dict[str, Any]:
    with located(f"{location}: redi"):
        validate_keys(table, _KEYS)
        if isinstance(table.get("class"), bool) or table.get("class", 1) not in (1, 2, 3):
            raise InputError(f"class = {format_value(table['class'])}: expected 1, 2 or 3")
        if not isinstance(table.get("long_lead", False), bool):
            raise InputError(f"long_lead = {format_value(table['long_lead'])}: expected true or false")
        return {key: parse_sequence(value) if key == "sequence" else value for key, value in table.items()}


def _resolve_classes(
    tables: Mapping[_OutcomeKey, Mapping[str, Any]], declared: Sequence[int] | None, states: int
) -> dict[_OutcomeKey, int]:
    """Return the class of every outcome, up to the last state that has one."""
    if declared is not None:
        if not 1 <= len(declared) <= states:
            raise InputError(f"classes has {len(declared)} values: expected {states}, one for each damage state")
        return {key: declared[key[0] - 1] for key in tables if key[0] <= len(declared)}
    classes = {key: int(table["class"]) for key, table in tables.items() if "class" in table}
    for state, outcome in tables:
        if classes and state <= max(classes)[0] and (state, outcome) not in classes:
            label = f"outcome {outcome} of damage state {state}" if (state, 2) in tables else f"damage state {state}"
            raise InputError(f"{label} has no repair class: expected redi = {{ class = 1, 2 or 3 }}")
    return classes


def _resolve_lead_days(
    declared: float | Sequence[float] | None, default: float, keys: list[_OutcomeKey], flagged: list[_OutcomeKey]
) -> dict[_OutcomeKey, float]:
    states = keys[-1][0]
    if isinstance(declared, Sequence):
        if len(declared) != states:
            raise InputError(f"long_lead_days has {len(declared)} values: expected {states}, one for each damage state")
        return {key: declared[key[0] - 1] for key in keys if declared[key[0] - 1]}
    if declared and not flagged:
        raise InputError(
            f"long_lead_days = {declared:g}, but no outcome is flagged long_lead: expected a list of {states}, "
            "one for each damage state"
        )
    days = default if declared is None else declared
    return dict.fromkeys(flagged if days else (), days)


def _check_repair_times(components: Mapping[str, Component]) -> Iterator[Diagnostic]:
    """Warn of missing repair times. An outcome with no cost needs none, unless the component has none at all."""
    missing = []
    for name, component in components.items():
        states = [[outcome.prices for outcome in state.outcomes] for state in component.damage_states]
        if not any(measure == "time" and any(price.amounts) for measure, price in component.prices()):
            missing.append(name)
        elif numbers := [
            str(s)
            for s, state in enumerate(states, 1)
            if any("cost" in prices and any(prices["cost"].amounts) and "time" not in prices for prices in state)
        ]:
            missing.append(f"{name} (damage state {', '.join(numbers)})")
    if missing:
        yield caution(
            f"there is no repair time for {listed(missing, 20)}, so that damage counts as repaired at once and "
            "downtime may be too short",
            "give each state a time, or list the component under harmless",
            MODERATE,
            "repair-time-missing",
        )
