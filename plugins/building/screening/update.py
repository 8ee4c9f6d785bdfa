"""Recomputes the derived values of a generated study after the keys that they depend on have changed."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee.cautions import LARGE, Diagnostic, caution
from pbee.derived import Derived, export_derived, get_nested, is_same_value
from pbee.errors import InputError, format_value, suggest
from pbee.io import read_table, read_toml
from pbee.options import structure
from pbee.registry import Registry
from pbee_plugins.building.screening import site
from pbee_plugins.building.screening.inventory import LIBRARY, compute_digest, sign_record
from pbee_plugins.building.screening.options import DescriptionOptions
from pbee_plugins.building.screening.rules import (
    COST_FACTOR_KEY,
    DIRECTION_2_KEYS,
    INVENTORY_INPUTS,
    SECTION_OPTIONS,
    StudyRules,
)
from pbee_plugins.building.screening.study import PROVIDED

_KEY_BY_OPTION = {name: f"description.{name}" for name in SECTION_OPTIONS} | {
    "stories": "building.stories",
    "area": "building.floor_area",
    "story_height": "building.story_height",
    "cost_factor": COST_FACTOR_KEY,
    "period": "demands.period",
    "strength": "demands.strength",
}
# The user's values of these keys enter the rules without being options of a description.
_OVERRIDE_KEYS = ("demands.sa_ratio", "demands.soft_story_fraction", *DIRECTION_2_KEYS)
_INPUT_KEYS = (*_KEY_BY_OPTION.values(), *_OVERRIDE_KEYS, "im")
_INVENTORY_KEY = "inventory.file"
_LEADING_OPTION = re.compile(r"^\w+(?=(\[\d+\]|\.\S+)? (=|is missing))")


def update_study(
    study: Mapping[str, Any], fixed_keys: Collection[str], base: Path, registry: Registry
) -> Mapping[str, Any]:
    """Return `study` with its stale derived values recomputed, and [derived] in step with them.

    The user's own values stay: those that differ from their entry in [derived], and those of `fixed_keys`.
    """
    for name in study["description"].keys() - {"type", *SECTION_OPTIONS}:
        hint = f"expected {_KEY_BY_OPTION[name]}" if name in _KEY_BY_OPTION else suggest(str(name), SECTION_OPTIONS)
        raise InputError(f"unknown key description.{name}; {hint}")
    if not isinstance(section := study.get("derived"), Mapping):
        for key in (key for key in fixed_keys if key.startswith("description.")):
            raise InputError(f"{key} has no effect, as the study has no [derived]: generate the study again")
        return study
    records = {key: structure(Derived, record, f"derived.{key}") for key, record in section.items()}
    update = _Update(study, records, fixed_keys)
    if not (changed_keys := {key for key in _INPUT_KEYS if update.has_changed(key)}):
        return study
    rules = update.apply_rules(registry)
    stale_keys = update.replace_stale_values(rules.keys, changed_keys)
    if stale_keys.intersection(INVENTORY_INPUTS):
        update.replace_inventory(rules, base)
    return {**update.study, "derived": {key: export_derived(record) for key, record in update.records.items()}}


@attrs.define
class _Update:
    """A `study` and its `records` of [derived], which the methods replace step by step."""

    study: Mapping[str, Any]
    records: dict[str, Derived]
    fixed_keys: Collection[str]

    @property
    def _is_simplified(self) -> bool:
        return bool(get_nested(self.study, "demands.type") == "simplified")

    def has_changed(self, key: str) -> bool:
        """Return whether the user has changed the study's value or its record.

        Another type of demand model changes nothing.
        """
        if key.startswith("demands.") and not self._is_simplified:
            return False
        record = self.records.get(key)
        if record and key != _INVENTORY_KEY and record.digest != sign_record(record).digest:
            return True
        return not is_same_value(get_nested(self.study, key), record.value if record else None)

    def _is_user_value(self, key: str) -> bool:
        """A key that the user has deleted counts too, so it is not restored."""
        record = self.records.get(key)
        return key in self.fixed_keys or self.has_changed(key) or bool(record and record.origin == PROVIDED)

    def _get_user_value(self, key: str) -> Any:
        if key.startswith("demands.") and not self._is_simplified:
            return self.records[key].value if key in self.records else None
        return get_nested(self.study, key) if self._is_user_value(key) else None

    def apply_rules(self, registry: Registry) -> StudyRules:
        """Derive all values but the inventory from the user's current ones."""
        options = {
            name: value for name, key in _KEY_BY_OPTION.items() if (value := self._get_user_value(key)) is not None
        }
        if "area" in options:
            options["area"] = _add_area_unit(options["area"])
        overrides = {key: value for key in _OVERRIDE_KEYS if (value := self._get_user_value(key)) is not None}
        for key, value in overrides.items():
            if isinstance(value, bool) or not (isinstance(value, int | float) and value > 0):
                raise InputError(f"{key} = {format_value(value)}: expected a number above 0")
        im, demands = str(self.study.get("im")), self.study.get("demands")
        try:
            rules = StudyRules(structure(DescriptionOptions, options | {"im": im}), registry, overrides)
        except InputError as error:
            raise InputError(*map(_name_study_key, error.problems)) from None
        rules.derive_structure()
        # In a measure other than PGA or SA, the ratios and the collapse median are left to the user.
        if site.is_spectral(im):
            rules.add_measure(im)
            names = demands if isinstance(demands, Mapping) else {}
            rules.derive_total_loss(has_curve={name for name in ("pga", "sa1") if f"{name}_hazard" in names})
        return rules

    def replace_stale_values(self, fresh: Mapping[str, Derived], changed_keys: set[str]) -> set[str]:
        """Take from `fresh` each value that depends on `changed_keys`. Return those and the keys that were replaced."""
        stale_keys, has_measure = set(changed_keys), "im" in fresh
        keys = [key for key in dict.fromkeys([*fresh, *self.records]) if "." in key and key != _INVENTORY_KEY]
        # `fresh` is in the order of derivation, so one pass follows every chain of dependencies.
        for key in [key for key in keys if self._is_replaceable(key)]:
            record = fresh.get(key) or self.records[key]
            if stale_keys.intersection(record.rests_on) and (has_measure or "im" not in record.rests_on):
                self._set_value(key, fresh.get(key))
                stale_keys.add(key)
        for name in [name for name in dict.fromkeys([*fresh, *self.records]) if "." not in name and name != "im"]:
            label = fresh.get(name) or self.records[name]
            if stale_keys.intersection(label.rests_on or label.part_of) and label.part_of != (_INVENTORY_KEY,):
                self._set_record(name, fresh.get(name))
        if has_measure:
            fixed_keys = [key for key in keys if key in self.fixed_keys and key in fresh and fresh[key].rests_on]
            for key in [*sorted(changed_keys), *(key for key in fixed_keys if key != "building.currency")]:
                self._record_user_value(key)
        return stale_keys

    def _record_user_value(self, key: str) -> None:
        """An entry that the user wrote for the value stays."""
        value, record = get_nested(self.study, key), self.records.get(key)
        if not (record and is_same_value(value, record.value) and record.digest != sign_record(record).digest):
            self._set_record(key, None if value is None else sign_record(Derived(value=value, origin=PROVIDED)))

    def _is_replaceable(self, key: str) -> bool:
        return not self._is_user_value(key) and (self._is_simplified or not key.startswith("demands."))

    def _set_record(self, key: str, record: Derived | None) -> None:
        if record:
            self.records[key] = record
        else:
            self.records.pop(key, None)

    def _set_value(self, key: str, record: Derived | None) -> None:
        """Set the study's `key` to the value of `record`, or delete it. A deleted section is not restored."""
        name, _, option = key.partition(".")
        if isinstance(section := self.study.get(name), Mapping):
            others = {other: value for other, value in section.items() if other != option}
            self.study = {**self.study, name: others | {option: record.value} if record else others}
            self._set_record(key, record)

    def replace_inventory(self, rules: StudyRules, base: Path) -> None:
        """Regenerate the inventory and its library in memory, or warn if the user has edited either."""
        record = self.records.get(_INVENTORY_KEY)
        if record is None or self._is_user_value(_INVENTORY_KEY):
            return
        inventory = rules.generate_inventory()
        if rules.keys[_INVENTORY_KEY].digest == record.digest:
            return
        libraries = list(self.study.get("libraries", ()))
        library = next((library for library in libraries if _is_generated_library(library)), None)
        if _read_digest(get_nested(self.study, _INVENTORY_KEY), library, base) != record.digest:
            message = "the inventory was edited, so it was not regenerated for the changed size or description"
            warning = caution(message, f"revise {record.value} to match", LARGE, "derived-value-stale")
            self.records[_INVENTORY_KEY] = attrs.evolve(record, warning=warning)
            return
        libraries = [other for other in libraries if other is not library] + (
            [inventory.library] if inventory.library else []
        )
        section = {**self.study["inventory"], "file": inventory.to_table()}
        self.study = {**self.study, "inventory": section, "libraries": libraries}
        self.records = {key: record for key, record in self.records.items() if record.part_of != (_INVENTORY_KEY,)}
        self.records |= {
            key: record
            for key, record in rules.keys.items()
            if key == _INVENTORY_KEY or record.part_of == (_INVENTORY_KEY,)
        }


def _add_area_unit(area: Any) -> Any:
    """A study's plain number is in m², whereas a description rejects a large one."""
    if isinstance(area, list | tuple):
        return list(map(_add_area_unit, area))
    return f"{area} m2" if isinstance(area, int | float) and not isinstance(area, bool) and area > 0 else area


def _name_study_key(problem: Diagnostic) -> Diagnostic:
    """Spell the option that starts `problem` as the study's key."""
    return Diagnostic(
        _LEADING_OPTION.sub(lambda name: _KEY_BY_OPTION.get(name[0], name[0]), problem), code=problem.code
    )


def _is_generated_library(library: Any) -> bool:
    if isinstance(library, Mapping):
        return bool(library.get("name") == LIBRARY)
    return isinstance(library, str | Path) and Path(library).name == f"{LIBRARY}.toml"


def _read_digest(table: Any, library: Any, base: Path) -> str:
    """Return the digest of the study's inventory and generated library, each in a file or in memory."""
    table = read_table(base / table) if isinstance(table, str | Path) else table
    return compute_digest(table, read_toml(base / library) if isinstance(library, str | Path) else library)
