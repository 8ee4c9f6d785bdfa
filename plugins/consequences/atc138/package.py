"""The installed atc138 package: its version, tables and options, read without importing it."""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import attrs

from pbee.errors import InputError, format_value, suggest

Row = Mapping[str, str]

_INSTALL = 'pip install "atc138>=1.4,<1.5"'
_CHOICES = {
    "contractor_relationship": ("retainer", "good", "none"),
    "funding_source": ("private", "sba", "insurance"),
    "heat_utility": ("gas", "electrical"),
}
_IGNORED = ("calculate_red_tag", "allow_tmp_repairs", "allow_shoring")
_SWITCHES = (*_IGNORED, "include_local_stability_impact", "include_flooding_impact")
_DIVISORS = ("impedance_truncation", "r", "t", "w", "red_tag_clear_time")


@attrs.frozen(eq=False)
class Package:
    """`components` are its attributes by id, and `states` the rows of damage states, with their id patterns."""

    version: str
    components: Mapping[str, Row]
    states: Sequence[tuple[re.Pattern[str], Row]]
    systems: Mapping[str, str]
    defaults: Mapping[str, Any]

    def find_states(self, name: str) -> dict[tuple[int, int], Row]:
        """Return the rows of the component `name` by limit state and sub-state, each from 1."""
        rows = [row for pattern, row in self.states if pattern.search(name)]
        by_key = {(int(row["ds_index"]), int(get_number(row, "sub_ds_index")) or 1): row for row in rows}
        if not rows or len(by_key) < len(rows):
            count = "several sets of" if rows else "no"
            raise InputError(f"atc138 {self.version} has {count} damage states for {name}")
        return dict(sorted(by_key.items()))


def get_number(row: Row, key: str) -> float:
    return 0.0 if row[key] in ("", "NA") else float(row[key])


def load_package() -> Package:
    try:
        version = metadata.version("atc138")
    except metadata.PackageNotFoundError:
        version = ""
    if not version or not (spec := find_spec("atc138")):
        raise InputError(f"it needs pbee's extra `atc138`: {_INSTALL}")
    # Its versions follow the method, and promise no stable interface.
    if version.split(".")[:2] != ["1", "4"]:
        raise InputError(f"atc138 {version} is installed: expected 1.4; {_INSTALL}")
    if not spec.origin or not (directory := Path(spec.origin).with_name("data")).joinpath("systems.csv").is_file():
        raise InputError(f"{spec.origin or 'a directory named atc138'} hides the atc138 package: rename it")
    return _read_package(directory, version)


@cache
def _read_package(directory: Path, version: str) -> Package:
    def read_rows(name: str) -> list[Row]:
        with (directory / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    return Package(
        version,
        components={row["fragility_id"]: row for row in read_rows("component_attributes")},
        states=[(re.compile(row["fragility_id_regex"]), row) for row in read_rows("damage_state_attribute_mapping")],
        systems={row["id"]: row["name"] for row in read_rows("systems")},
        defaults=json.loads((directory / "default_inputs.json").read_text("utf-8")),
    )


def list_errors(overrides: Mapping[str, Any], defaults: Mapping[str, Any], prefix: str = "options") -> Iterator[str]:
    """Yield the errors in a study's changes to the package's options. The package accepts any key and value."""
    for key, value in overrides.items():
        path = f"{prefix}.{key}"
        if key not in defaults:
            other_path = next((other for other in flatten_keys(defaults, prefix) if other.endswith(f".{key}")), None)
            yield f"unknown key {path}; " + (f"did you mean {other_path}?" if other_path else suggest(key, defaults))
        elif key == "demand_surge":
            yield f"{path} would hold at every intensity: give surge = {{ design_pga, pga_ratio }} instead"
        elif isinstance(defaults[key], Mapping) and isinstance(value, Mapping):
            yield from list_errors(value, defaults[key], path)
        elif error := _validate_option(prefix, key, value, defaults[key]):
            yield f"{path} = {format_value(value)}: {error}"


def flatten_keys(options: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Return each value by its dotted key."""
    by_key: dict[str, Any] = {}
    for key, value in options.items():
        path = f"{prefix}.{key}"
        by_key |= flatten_keys(value, path) if isinstance(value, Mapping) else {path: value}
    return by_key


def _validate_option(prefix: str, key: str, value: Any, default: Any) -> str:
    is_habitability = prefix.endswith("habitability_requirements")
    if isinstance(default, Mapping):
        return "expected a table"
    if key in _CHOICES:
        return "" if value in _CHOICES[key] else f"expected one of {', '.join(_CHOICES[key])}"
    if isinstance(default, bool) or key in _SWITCHES or is_habitability:
        if value not in (0, 1):
            return "expected true or false"
        if key in _IGNORED and not value:
            return "atc138 ignores this, and would calculate as if it were true; remove it"
        return "atc138 1.4 fails on any requirement of habitability; remove it" if is_habitability and value else ""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        return "expected a finite number, at least 0"
    if not value and (key in _DIVISORS or key.startswith("max_workers")):
        return "expected a number above 0"
    return "expected a fraction, from 0 to 1" if key.endswith("_threshold") and value > 1 else ""
