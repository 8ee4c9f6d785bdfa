"""The reduction of a building's model to what some of its measures depend on."""

from collections.abc import Sequence

import attrs

from pbee.damage import Component
from pbee.errors import InputError, suggest
from pbee.loss.assessment import BuildingModel


def reduce_to_measure(model: BuildingModel, name: str) -> BuildingModel:
    """Return a faster `model` that has the same realizations of the measure `name`."""
    return reduce_to_measures(model, [name])


def reduce_to_measures(model: BuildingModel, names: Sequence[str]) -> BuildingModel:
    """Return a faster `model` that has the same realizations of the measures `names`."""
    loss = model.loss
    measures = {measure.name: measure for measure in loss.measures}
    for name in names:
        if name not in measures:
            raise InputError(f"there is no measure {name!r}; {suggest(name, measures)}")
    # A consequence model can use only those that are evaluated before it.
    order, sources = [attached.name for attached in loss.attached], {measures[name].model for name in names} - {""}
    consequences = {key: loss.consequences[key] for key in order[: max(map(order.index, sources), default=-1) + 1]}
    items, building = loss.items, loss.building
    if len(loss.priced) > 1 and not (sources or any(measures[name].column for name in names)):
        components = {id: _strip_prices(component) for id, component in {i.id: i.component for i in items}.items()}
        items = [attrs.evolve(item, component=components[item.id]) for item in items]
        building = attrs.evolve(building, replacements=None)
    elif len(consequences) == len(order):
        return model
    loss = attrs.evolve(loss, consequences=consequences, items=items, building=building)
    return attrs.evolve(model, loss=loss)


def _strip_prices(component: Component) -> Component:
    """Return `component` with no prices but cost."""
    states = []
    for state in component.damage_states:
        outcomes = (attrs.evolve(o, prices={m: p for m, p in o.prices.items() if m == "cost"}) for o in state.outcomes)
        states.append(attrs.evolve(state, outcomes=tuple(outcomes)))
    return attrs.evolve(component, damage_states=tuple(states))
