"""Values that a rule supplied instead of the user, each with its origin."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.options import option
from pbee.text import number


@attrs.frozen
class Derived:
    """A value with its origin, for the report. Under a study's dotted key, it expires when that key changes."""

    value: Any = option("The value as it was derived.")
    origin: str = option("The rule or the source of the value.")
    warning: str = option("A warning that applies until the value is changed.", default="")
    rests_on: tuple[str, ...] = option(
        "The keys that it depends on. If one changes it is recomputed from [description], or else the run warns.",
        default=(),
    )
    part_of: tuple[str, ...] = option("Other entries. This one expires once all of them have.", default=())
    weight: float | None = option(
        "The fraction by which the warning could change the result. It orders the warnings.", default=None, at_least=0
    )
    digest: str = option(
        "A digest of a generated value with its origin, or of generated tables. Only what matches it is recomputed.",
        default="",
    )

    def __attrs_post_init__(self) -> None:
        if isinstance(self.warning, Diagnostic):
            object.__setattr__(self, "weight", self.warning.weight)
        elif self.warning:
            # A study file stores the warning as "message; advice", with its weight in a key of its own.
            message, _, advice = self.warning.rpartition("; ") if "; " in self.warning else (self.warning, "", "")
            weight = MODERATE if self.weight is None else self.weight
            object.__setattr__(self, "warning", caution(message, advice, weight, "derived-value"))


def select_current_derived(derived: Mapping[str, Derived], study: Mapping[str, Any]) -> dict[str, Derived]:
    """Return the entries whose value `study` still has, with a warning on each that depends on a changed one."""
    unchanged = {key: entry for key, entry in derived.items() if _has_value(study, key, entry.value)}
    current = {key: entry for key, entry in unchanged.items() if not entry.part_of or unchanged.keys() & entry.part_of}
    for key, entry in current.items():
        if changed_keys := [other for other in entry.rests_on if other in derived and other not in current]:
            inputs = " and ".join(f"{other} = {derived[other].value}" for other in changed_keys)
            message = f"{key} was derived from {inputs}, which has changed"
            if entry.warning:
                message += f". Also, {entry.warning}"
            advice = f"revise {key}, or delete its entry in [derived]"
            warning = caution(message, advice, max(MODERATE, entry.weight or 0), "derived-value-stale")
            current[key] = attrs.evolve(entry, warning=warning)
    return current


def format_derived_value(key: str, value: Any) -> str:
    """Format the `value` of `key` for a report: a year with no separator, and lists and tables without brackets."""
    if isinstance(value, list | tuple):
        return "; ".join(format_derived_value(key, item) for item in value)
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {format_derived_value(name, item)}" for name, item in value.items())
    return str(value) if key.endswith(".year") else number(value, 4)


def export_derived(derived: Derived) -> dict[str, Any]:
    """Return the keys of an entry of [derived], without those that are empty."""
    return {name: value for name, value in attrs.asdict(derived).items() if value or name == "value"}


def list_derived_warnings(derived: Mapping[str, Derived]) -> Iterator[str]:
    return (entry.warning for entry in derived.values() if entry.warning)


def _has_value(study: Mapping[str, Any], key: str, value: Any) -> bool:
    """Return whether the dotted `key` of `study` equals `value`. A label that is no key of the study always does."""
    if "." not in key and key not in study:
        return True
    return is_same_value(get_nested(study, key), value)


def get_nested(study: Mapping[str, Any], key: str) -> Any:
    """Return the value of the dotted `key` in `study`, or None."""
    value: Any = study
    for part in key.split("."):
        value = value.get(part) if isinstance(value, Mapping) else None
    return value


def is_same_value(actual: Any, recorded: Any) -> bool:
    """Return whether a study's `actual` value is the one that was `recorded` in [derived]."""
    if isinstance(actual, list | tuple):
        return isinstance(recorded, list | tuple) and list(actual) == list(recorded)
    # A table or a curve that was read in Python is compared by the path of its file.
    actual = getattr(actual, "source", actual)
    return isinstance(actual, str | int | float | Mapping | None) and actual == recorded
