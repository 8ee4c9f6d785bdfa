"""Damage that forces other damage, as the failure of a wall destroys its finishes."""

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Literal

import attrs
import numpy as np

from pbee.errors import InputError, Problems, suggest
from pbee.loss import layout as col
from pbee.loss.layout import Layout, Location
from pbee.options import option


@attrs.frozen
class ForcedDamage:
    """When any block of one component reaches a damage state, all blocks of others reach at least a given one."""

    when: str = option("The id of the component whose damage forces the other.")
    reaches: int = option("Its damage state, from 1; higher states count too.", at_least=1)
    then: str | tuple[str, ...] = option("The id of the component whose damage is forced, or several.")
    state: int = option("Their damage state, from 1.", at_least=1)
    scope: Literal["story", "building"] = option("Where they are damaged: on that story, or on all.", default="story")


def apply_forcing(layout: Layout, locations: Sequence[Location], rules: Sequence[ForcedDamage]) -> Layout:
    """Return `layout` with causes ordered before their effects, and with the forcings of each group."""
    if not rules:
        return layout
    indices_by_id: dict[str, list[int]] = defaultdict(list)
    for index, location in enumerate(locations):
        indices_by_id[location.component].append(index)
    first_rows = np.cumsum([0, *(location.states for location in locations)]).tolist()
    forcings, causes, problems = defaultdict(list), {name: set[str]() for name in indices_by_id}, Problems()
    for number, rule in enumerate(rules, 1):
        for then in [rule.then] if isinstance(rule.then, str) else rule.then:
            with problems.gather(f"forced_damage[{number}]"):
                cause, effect = (
                    _resolve_id(locations, rule.when, rule.reaches),
                    _resolve_id(locations, then, rule.state),
                )
                _check_no_collapse(layout, list(indices_by_id).index(effect), effect, rule.state)
                pairs = [
                    (source, target)
                    for source in indices_by_id[cause]
                    for target in indices_by_id[effect]
                    if rule.scope == "building" or locations[source].story == locations[target].story
                ]
                if not pairs:
                    raise InputError(f'{cause} and {effect} share no story: expected one, or scope = "building"')
                causes[effect].add(cause)
                for source, target in pairs:
                    forcings[target].append([first_rows[source] + rule.reaches - 1, first_rows[source + 1], rule.state])
    problems.raise_any()
    try:
        order = [*TopologicalSorter({name: sorted(ids) for name, ids in causes.items()}).static_order()]
    except CycleError as error:
        raise InputError(f"forced_damage: {' forces '.join(error.args[1])}; expected no cycle") from None
    by_group = [forcings[location] for location in layout.groups[:, col.LOCATION].tolist()]
    return layout._replace(
        component_order=np.array([list(indices_by_id).index(name) for name in order], dtype=np.int64),
        group_forcings=np.cumsum([0, *map(len, by_group)], dtype=np.int64),
        forcings=np.array([row for rows in by_group for row in rows], dtype=np.int64).reshape(-1, 3),
    )


def _check_no_collapse(layout: Layout, component: int, id: str, state: int) -> None:
    """Reject a rule that would change a component's probability of collapse, which follows its own demand only."""
    survival = layout.get_states(component)[:, col.SURVIVAL]
    if (survival[:state] < 1).any():
        raise InputError(
            f"state = {state}: {id} has a collapse outcome by that state, and forced damage cannot cause collapse. "
            "Force a milder state, or set collapse = false for that outcome or under [databases.NAME]"
        )


def _resolve_id(locations: Sequence[Location], name: str, state: int) -> str:
    """Return the inventory's id for `name`, which may be written without its dots or its database."""

    def normalize(id: str) -> str:
        return id.casefold().replace(".", "")

    states = {location.component: location.states for location in locations}
    matches = [name] if name in states else []
    matches = matches or [id for id in states if normalize(name) in (normalize(id), normalize(id.partition(":")[2]))]
    if len(matches) != 1:
        raise InputError(f"{name!r} names {len(matches) or 'none'} of the inventory; {suggest(name, states)}")
    if state > states[matches[0]]:
        raise InputError(f"{matches[0]} has no damage state {state}: it has {states[matches[0]] or 'a loss function'}")
    return matches[0]
