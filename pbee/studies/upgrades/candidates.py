"""The upgrades that a study's inventory allows, with the costs and the variants that the user gives."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import chain
from typing import NamedTuple

from pbee.cautions import Diagnostic, note
from pbee.damage import Inventory, Item, Variant
from pbee.damage.currency import is_plain_money, is_same_currency
from pbee.errors import InputError, Problems, format_value, located, suggest
from pbee.io import TableSource, read_table
from pbee.loss.layout import STRUCTURAL, get_category
from pbee.studies.design.variables import MAX_COST, is_number
from pbee.text import listed

ID_SEPARATOR = ";"

type Costs = Mapping[str, float] | TableSource | str


class Candidate(NamedTuple):
    """The `variants` that are installed together, under the user's `selector` or else their components' ids."""

    selector: str
    variants: tuple[Variant, ...]
    cost: float | None = None
    is_requested: bool = False


def read_costs(costs: Costs | None, currency: str) -> tuple[dict[str, float], tuple[str, ...]]:
    """Return the cost by selector from a mapping, or from a table's columns component and cost, and any warnings."""
    if costs is None or isinstance(costs, Mapping):
        return dict(costs or {}), ()
    table = read_table(costs)
    selector_column, cost_column = table.require("component", "id", "upgrade"), table.require("cost")
    if (unit := table.units[cost_column]) and not (is_plain_money(unit) and is_same_currency(unit, currency or unit)):
        raise InputError(f"{table.source}: cost is in {unit}: expected plain amounts in {currency or 'one currency'}")
    selectors, amounts = table.text(selector_column), table.numbers(cost_column, empty=True)
    rows = [row for row, amount in enumerate(amounts) if not math.isnan(amount)]
    table.reject_cells(cost_column, (amounts < 0) | (amounts >= MAX_COST), "expected a cost of at least 0")
    priced = [selectors[row] for row in rows]
    is_repeated = [row in rows and priced.count(selector) > 1 for row, selector in enumerate(selectors)]
    table.reject_cells(selector_column, is_repeated, "expected one cost for each component")
    table.reading("the costs of upgrades", {selector_column: "component", cost_column: "cost of its upgrade"}).filed()
    return {selectors[row]: float(amounts[row]) for row in rows}, table.warnings


def list_candidates(
    inventory: Inventory, costs: Mapping[str, float], variant_ids: Mapping[str, str]
) -> list[Candidate]:
    """Return one candidate for each of `costs`, and one for the other components of each name that have a variant."""
    variants = {variant.original: variant for variant in reversed(inventory.find_variants())}
    chosen = _find_chosen_variants(inventory, variant_ids)
    variants |= chosen
    if not variants:
        raise InputError(
            "the libraries list no better variant of any component of this study: expected --variant ID=BETTER_ID, "
            "or [variants] in a library",
            code="no-upgrades",
        )
    problems, candidates, selector_by_id = Problems(), [], dict[str, str]()
    for selector, cost in costs.items():
        with problems.gather(f"the cost of {selector}"):
            if not (is_number(cost) and 0 <= cost < MAX_COST):
                raise InputError(f"{format_value(cost)}: expected a finite number, at least 0")
            ids = [id for id, variant in variants.items() if _normalize(variant.description) == _normalize(selector)]
            if not (ids := ids or _match_ids(selector, variants)):
                known = [*variants, *dict.fromkeys(variant.description for variant in variants.values())]
                raise InputError(
                    f"no component of the study with a better variant matches it; {suggest(selector, known)}"
                )
            if repeated := [id for id in ids if selector_by_id.setdefault(id, selector) != selector]:
                raise InputError(f"{repeated[0]} has a cost under {selector_by_id[repeated[0]]} too: expected one")
            candidates.append(Candidate(selector, tuple(variants[id] for id in sorted(ids)), float(cost), True))
    problems.raise_any()
    groups = defaultdict(list)
    for id in sorted(variants.keys() - selector_by_id.keys()):
        groups[name_upgrade(inventory.items, [variants[id]])].append(id)
    for ids in groups.values():
        is_requested = not chosen.keys().isdisjoint(ids)
        candidates.append(
            Candidate(f"{ID_SEPARATOR} ".join(ids), tuple(map(variants.__getitem__, ids)), None, is_requested)
        )
    return candidates


def exclude_structural(candidates: Sequence[Candidate]) -> tuple[list[Candidate], list[Diagnostic]]:
    """Return the candidates that leave the structure as it is, and a note on the others, unless one is requested.

    A structural upgrade changes the demands and the collapse fragility, which its variant does not say.
    """
    kept = [c for c in candidates if all(get_category(v.component.group) != STRUCTURAL for v in c.variants)]
    excluded = [candidate for candidate in candidates if candidate not in kept]
    requested = [candidate for candidate in excluded if candidate.is_requested]
    message = (
        f"the upgrade of {listed(candidate.selector for candidate in requested or excluded)} is structural, so its "
        "saving depends on the new demands and collapse fragility"
    )
    advice = "give those in a second study for `pbee compare`, or use `pbee design`"
    if requested or not kept:
        raise InputError(f"{message}: {advice}", code="structural-upgrade")
    return kept, [note(f"{message}. It is left out: {advice}", "structural-upgrade")] if excluded else []


def name_upgrade(items: Iterable[Item], variants: Sequence[Variant]) -> str:
    """Return a name such as "Suspended ceiling: braced ceilings"."""
    names = {item.id: item.component.short_name for item in items}
    components = listed((names[variant.original] for variant in variants), 2)
    return f"{components}: {listed((variant.description for variant in variants), 2)}"


def _find_chosen_variants(inventory: Inventory, variant_ids: Mapping[str, str]) -> dict[str, Variant]:
    chosen, known_ids = {}, dict.fromkeys(item.id for item in inventory.items)
    for selector, variant_id in variant_ids.items():
        with located(f"the variant of {selector}"):
            if not (inventory.catalog and (ids := _match_ids(selector, known_ids))):
                raise InputError(f"the study has no such component; {suggest(selector, known_ids)}")
            for id in ids:
                full_id, component = inventory.catalog.find(str(variant_id), id.partition(":")[0])
                if component.missing:
                    raise InputError(f"{full_id} lacks {', '.join(component.missing)}: expected a complete component")
                chosen[id] = Variant(id, full_id, component, component.short_name)
    return chosen


def _match_ids(selector: str, ids: Iterable[str]) -> list[str]:
    """Return the `ids` that match `selector`, with or without their database and their dots.

    It holds one or more patterns, in which * is any text. If any of them matches nothing, the list is empty.
    """
    names, matches = {id: (_normalize(id), _normalize(id.partition(":")[2])) for id in ids}, []
    for pattern in _normalize(selector).replace("[", "[[]").split(ID_SEPARATOR):
        matches.append([id for id in names if any(fnmatchcase(name, pattern.strip()) for name in names[id])])
    return list(dict.fromkeys(chain(*matches))) if all(matches) else []


def _normalize(text: str) -> str:
    return str(text).strip().casefold().replace(".", "")
