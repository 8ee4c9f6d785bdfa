"""The better variants of a component, such as braced for unbraced, and their substitution in an inventory."""

from collections.abc import Iterator, Sequence

import attrs

from pbee import units
from pbee.damage.catalog import Catalog
from pbee.damage.component import Component, Item
from pbee.damage.library import VariantRule
from pbee.errors import located


@attrs.frozen
class Variant:
    """The `component` with the full `id`, which can replace the component whose full id is `original`.

    `additions` holds the further components that it needs in the same quantity, such as a pipe's bracing, by full id.
    """

    original: str
    id: str
    component: Component = attrs.field(repr=False)
    description: str = ""
    additions: tuple[tuple[str, Component], ...] = attrs.field(default=(), repr=False)

    def apply(self, items: Sequence[Item]) -> tuple[Item, ...]:
        """Return `items` with this variant substituted at the same indices, followed by the items of `additions`."""
        replaced = [_substitute(item, self.id, self.component) if item.id == self.original else item for item in items]
        originals = [item for item in items if item.id == self.original]
        return (*replaced, *(_substitute(item, *addition) for addition in self.additions for item in originals))


def list_better_variants(component_id: str, catalog: Catalog) -> list[Variant]:
    """Return the complete variants that the library of "database:id" declares for it, the recommended one first.

    A component that only completes another, through `extends`, has the variants of that one.
    """
    full_id, component = catalog.find(component_id)
    variants = []
    for database, rule in _list_rules(full_id, catalog):
        with located(f"the variant of {full_id}"):
            parts = [catalog.find(id, database) for id in (rule.id, *rule.additions)]
        parts = [(id, _complete_betas(part, component)) for id, part in parts]
        if not any(part.missing for _, part in parts):
            variants.append(Variant(full_id, *parts[0], rule.description or parts[0][1].name, tuple(parts[1:])))
    return variants


def _list_rules(full_id: str, catalog: Catalog) -> Iterator[tuple[str, VariantRule]]:
    """Yield each rule after the name of the library that declares it."""
    database, _, id = full_id.partition(":")
    library = catalog.library(database)
    if id in library.variants:
        yield from ((database, rule) for rule in library.variants[id])
    elif id in library.completions:
        yield from _list_rules(catalog.find(library.completions[id], database)[0], catalog)


def _complete_betas(variant: Component, original: Component) -> Component:
    """Give each state of `variant` that lacks only its beta that of the original's first state."""
    states, beta = variant.damage_states, next((state.beta for state in original.damage_states), None)
    if not (beta and any(state.missing_parameters == ["beta"] for state in states)):
        return variant
    completed = [attrs.evolve(state, beta=beta) if state.missing_parameters == ["beta"] else state for state in states]
    return attrs.evolve(variant, damage_states=tuple(completed), missing=())


def _substitute(item: Item, id: str, component: Component) -> Item:
    with located(f"{id} is counted in {component.unit}, and {item.id} in {item.component.unit}"):
        is_same_unit = component.unit == item.component.unit or component.is_priced_by_value
        factor = 1 if is_same_unit else units.compute_amount_factor(item.component.unit, component.unit)
    return attrs.evolve(item, id=id, component=component, quantity=item.quantity * factor)
