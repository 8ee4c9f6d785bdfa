"""Converts a configuration's damage process to [[forced_damage]], and records what has no equivalent.

pelicun numbers a component's outcomes consecutively as DS1, DS2 and so on. A task acts when its source's worst outcome
is exactly the one named, and sets its targets, even to milder damage. A rule acts from a state on, and only worsens.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pbee.damage import Catalog, InventoryOptions, Item, build_inventory
from pbee.damage.library import normalize_id
from pbee.errors import InputError
from pbee.io import read_json
from pbee_plugins.databases.pelicun import BUILDING_ROW_IDS
from pbee_plugins.databases.pelicun_study.configuration import Configuration

_PROCESS_KEY, _FILE_KEY = "Damage/DamageProcess", "Damage/DamageProcessFilePath"
_TOTAL_LOSS = "in pbee only [collapse] and [demolition] cause a total loss, whose cost replaces that of repair"


def has_hazus_collapse(config: Configuration) -> bool:
    """Return whether the damage process turns Hazus's fifth structural damage state into collapse."""
    return (config.get_text(_PROCESS_KEY) or "").startswith("Hazus Earthquake")


def convert_damage_process(config: Configuration, study: Mapping[str, Any]) -> list[dict[str, Any]]:
    process, has_total_loss = config.get_text(_PROCESS_KEY), study.get("collapse") or study.get("demolition")
    if process == "User Defined" and (file := config.get_file(_FILE_KEY)):
        if has_total_loss:
            config.add_note(f"whatever {file.name} says, {_TOTAL_LOSS}", "total-loss-process")
        return _convert_tasks(config, study, file)
    if process == "User Defined":
        config.drop(_PROCESS_KEY, "there is no DamageProcessFilePath")
    elif process and not process.startswith(("FEMA P-58", "Hazus Earthquake")):
        config.drop(_PROCESS_KEY, _TOTAL_LOSS)
    elif process == "Hazus Earthquake":
        message = "counts Hazus's collapses; pelicun 3.10 no longer knows that name, and counts none"
        config.add_note(f'DamageProcess = "{process}" {message}', "hazus-process-name")
    elif not process and has_total_loss:
        config.add_note(f"there is no DamageProcess, but {_TOTAL_LOSS}", "total-loss-process")
    return []


def _convert_tasks(config: Configuration, study: Mapping[str, Any], file: Path) -> list[dict[str, Any]]:
    tasks, building = read_json(file), study["building"]
    if not isinstance(tasks, Mapping) or not all(isinstance(events, Mapping) for events in tasks.values()):
        raise InputError(f'{file}: expected tasks such as {{"1_wall": {{"DS2": "finish_DS1"}}}}')
    try:
        catalog = Catalog(libraries=study.get("libraries", ()), options=study.get("databases"))
        options = InventoryOptions(**study["inventory"])
        items = build_inventory((), options, catalog, building["stories"], building["replacement_cost"]).items
    except InputError:
        config.drop(_FILE_KEY, "it needs the inventory, which has errors; fix those, and import again")
        return []
    converter = _TaskConverter(config, file.name, items)
    for task in sorted(tasks):
        for event, actions in tasks[task].items():
            for action in actions if isinstance(actions, list) else [actions]:
                if reason := converter.add_action(task, event, str(action)):
                    converter.drop_task(task, f"{event} gives {action}: {reason}")
    return converter.build_rules()


class _Link(NamedTuple):
    task: str
    source: str
    target: str
    scope: str


class _TaskConverter:
    def __init__(self, config: Configuration, file_name: str, items: Sequence[Item]) -> None:
        self.config, self.file_name = config, file_name
        self.ids = {normalize_id(item.id.partition(":")[2]): item.id for item in reversed(items)}
        # By component id: the state of each outcome, and the stories.
        self.states: dict[str, list[int]] = {}
        self.stories: dict[str, set[int]] = defaultdict(set)
        for item in items:
            states = enumerate(item.component.damage_states, 1)
            self.states[item.id] = [number for number, state in states for _ in state.outcomes]
            self.stories[item.id].add(item.story)
        # The target's outcome, for each outcome of the source that a task names.
        self.links: dict[_Link, dict[int, int]] = defaultdict(dict)

    def add_action(self, task: str, event: str, action: str) -> str | None:
        """Record an `action` such as "finish_DS1", or return why it cannot be carried over."""
        source, (target, _, effect) = task.partition("_")[2], action.rpartition("_")
        source, scope = source.removesuffix("-LOC"), "story" if source.endswith("-LOC") else "building"
        if not (source and target and re.fullmatch(r"DS\d{1,4}", event) and re.fullmatch(r"DS\d{1,4}|NA", effect)):
            return 'expected a task such as "1_wall": {"DS2": "finish_DS1"}'
        if source in BUILDING_ROW_IDS:
            return None if action == "ALL_NA" or target in BUILDING_ROW_IDS else _TOTAL_LOSS
        if target in BUILDING_ROW_IDS:
            return _TOTAL_LOSS
        if effect in ("NA", "DS0") or event == "DS0":
            return "forced damage starts from damage, and never clears any"
        if not (source_id := self.ids.get(normalize_id(source))):
            return f"{source} is not in the inventory, or is incomplete"
        if int(event[2:]) > len(self.states[source_id]):
            return f"{source} has no {event}"
        target_id = self.ids.get(normalize_id(target))
        target_ids = [id for id in self.states if (id != source_id if target == "ALL" else id == target_id)]
        invalid_ids = [id for id in target_ids if int(effect[2:]) > len(self.states[id])]
        for id in target_ids:
            if id not in invalid_ids:
                self.links[_Link(task, source_id, id, scope)][int(event[2:])] = int(effect[2:])
        if invalid_ids:
            return f"there is no {effect} in {', '.join(invalid_ids)}"
        return None if target_ids else f"{target} is not in the inventory, or is incomplete"

    def build_rules(self) -> list[dict[str, Any]]:
        targets, converted = defaultdict[tuple[str, int, int, str], list[str]](list), list[_Link]()
        for link, outcomes in self.links.items():
            task, source, target, scope = link
            if scope == "story" and not self.stories[source] & self.stories[target]:
                self.config.add_note(f"{self.file_name}, {task}: {target} is on no story of {source}", "task-inactive")
            elif source in _find_reachable(target, converted):
                self.drop_task(task, f"{source} and {target} would force each other in a circle")
            elif steps := list(self._find_steps(link, outcomes)):
                if any(earlier.source == target for earlier in converted):
                    self.drop_task(task, f"its order: the damage that it forces on {target} is passed on in turn")
                converted.append(link)
                for reaches, state in steps:
                    targets[source, reaches, state, scope].append(target)
        return [
            {"when": when, "reaches": reaches, "then": ids if len(ids) > 1 else ids[0], "state": state, "scope": scope}
            for (when, reaches, state, scope), ids in targets.items()
        ]

    def _find_steps(self, link: _Link, outcomes: Mapping[int, int]) -> Iterator[tuple[int, int]]:
        """Yield each state of the source at which the target's forced state increases, with the latter."""
        task, target = link.task, link.target
        source_states, target_states, forced = self.states[link.source], self.states[target], 0
        for state in dict.fromkeys(source_states):
            numbers = [number for number, outcome_state in enumerate(source_states, 1) if outcome_state == state]
            effects = {n: target_states[outcomes[n] - 1] if n in outcomes else 0 for n in numbers}
            if min(effects.values()) > forced:
                forced = min(effects.values())
                yield state, forced
            for number, effect in effects.items():
                if effect > forced:
                    self.drop_task(task, f"DS{number} on {target}: a rule takes all outcomes of state {state}")
                elif effect < forced:
                    reason = f"a rule holds for worse states too, so this forces its state {forced}"
                    self.drop_task(task, f"that DS{number} spares {target}: {reason}")
                elif effect and target_states.count(effect) > 1:
                    reason = f"it gets any outcome of state {effect}"
                    self.drop_task(task, f"that {target} gets DS{outcomes[number]} alone: {reason}")
                if effect == forced and 0 < effect < target_states[-1]:
                    self.drop_task(task, f"that worse damage of {target} is set back to its state {effect}")

    def drop_task(self, task: str, reason: str) -> None:
        self.config.record_dropped(reason, f"{self.file_name}, {task}")


def _find_reachable(id: str, links: list[_Link]) -> set[str]:
    """Return `id` and every component on which it forces damage, directly or not."""
    reachable = {id}
    while frontier := {link.target for link in links if link.source in reachable} - reachable:
        reachable |= frontier
    return reachable
