"""Reads the tables that damage outcomes hold for consequence models, and other inputs that the models share."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import attrs

from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.damage import Component
from pbee.errors import InputError, Problems, format_value, suggest
from pbee.loss import Cell, ConsequenceContext

HARMLESS_HELP = 'Components that count as having no such consequence, by id or as "building-contents:*".'


@attrs.frozen
class OutcomeTables[T]:
    """The parsed table of each cell that has the consequence, and the ids of components that have or need none."""

    by_cell: dict[int, T]
    missing_ids: list[str]
    harmless_ids: list[str]

    def check(self, context: ConsequenceContext, label: str) -> Iterator[Diagnostic]:
        if self.missing_ids:
            message = f"these components have no {label} and add nothing: {', '.join(self.missing_ids)}"
            advice = "give them values in a library, or list them under harmless"
            yield caution(message, advice, MODERATE, "consequence-data-missing")
        if context.items:
            yield from check_inventory_share(context)

    def describe(self) -> str:
        return f" The study declares as harmless: {', '.join(self.harmless_ids)}." if self.harmless_ids else ""


def check_inventory_share(context: ConsequenceContext) -> Iterator[Diagnostic]:
    if (fraction := context.building.inventory_share) < 1:
        message = f"only the inventory counts, and it covers {100 * fraction:.3g}% of the building's value"
        advice = "list the other components that matter to this consequence"
        yield caution(message, advice, 1 - fraction, "consequence-inventory-partial")


def read_outcome_tables[T](
    context: ConsequenceContext,
    name: str,
    parse: Callable[[Mapping[str, Any], Component], T | None],
    harmless: Sequence[str],
) -> OutcomeTables[T]:
    """Parse each outcome's table `name`. `parse` returns None for a table that declares no such consequence."""
    problems, harmless_ids = Problems(), list[str]()
    with problems.gather():
        harmless_ids = find_harmless_ids(context, harmless)
    by_outcome, by_cell = dict[tuple[str, int, int], T | None](), dict[int, T]()
    for index, cell in enumerate(context.cells):
        if name not in cell.outcome.tables or cell.id in harmless_ids:
            continue
        if (key := (cell.id, cell.state, cell.outcome_number)) not in by_outcome:
            by_outcome[key] = None
            with problems.gather(format_outcome(cell)):
                by_outcome[key] = parse(cell.outcome.tables[name], cell.component)
        if (table := by_outcome[key]) is not None:
            by_cell[index] = table
    problems.raise_any()
    covered_ids = {*harmless_ids, *(id for id, _, _ in by_outcome)}
    missing_ids = list(dict.fromkeys(item.id for item in context.items if item.id not in covered_ids))
    return OutcomeTables(by_cell, missing_ids, harmless_ids)


def find_harmless_ids(context: ConsequenceContext, patterns: Sequence[str]) -> list[str]:
    """Return the ids that match any of `patterns`. Raise InputError for a pattern that matches none."""
    ids = list(dict.fromkeys(item.id for item in context.items))
    if unmatched := [pattern for pattern in patterns if not any(matches_id(id, pattern) for id in ids)]:
        raise InputError(
            *(f"harmless holds {x!r}, which is no component of the building; {suggest(x, ids)}" for x in unmatched)
        )
    return [id for id in ids if any(matches_id(id, pattern) for pattern in patterns)]


def matches_id(id: str, pattern: str) -> bool:
    """Return whether `id` matches the glob `pattern`, ignoring case, dots and the name of the database."""
    id, pattern = (text.casefold().replace(".", "") for text in (id, pattern))
    return any(name == pattern or fnmatchcase(name, pattern) for name in (id, id.partition(":")[2] or id))


def format_outcome(cell: Cell) -> str:
    text = f"{cell.id}, state {cell.state}"
    has_several = len(cell.component.damage_states[cell.state - 1].outcomes) > 1
    return f"{text}, outcome {cell.outcome_number}" if has_several else text


def format_outcome_title(cell: Cell) -> str:
    return f"{cell.component.short_name} ({format_outcome(cell)})"


def validate_keys(table: Mapping[str, Any], known_keys: Collection[str], prefix: str = "") -> None:
    if unknown_keys := [key for key in table if key not in known_keys]:
        raise InputError(*(f"unknown key {prefix}{key}; {suggest(str(key), known_keys)}" for key in unknown_keys))


def read_number(table: Mapping[str, Any], key: str, max_value: float, default: float = 0.0) -> float:
    value = table.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= max_value:
        raise InputError(f"{key} = {format_value(value)}: expected a number from 0 to {max_value:g}")
    return float(value)


def expand_by_story(key: str, value: Any, stories: int) -> list[Any]:
    """Return a value per story from the option `key`, which is a list or one value for all."""
    if not isinstance(value, tuple | list):
        return [value] * stories
    if len(value) != stories:
        raise InputError(f"{key} = {len(value)} values: expected a single one, or {stories}, one for each story")
    return list(value)
