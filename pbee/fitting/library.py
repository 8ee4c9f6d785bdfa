"""Saves a fit as a component of a TOML library, and preserves the rest of that file."""

import codecs
import math
import re
import tomllib
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, cast

import attrs
import numpy as np
import tomlkit
from filelock import SoftFileLock
from scipy import special
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array

from pbee import units
from pbee._internal.adapters import adapt
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution, note
from pbee.damage import Capacity, Catalog, Library, read_library
from pbee.damage.capacity import MAX_TABLE_ERROR
from pbee.damage.diagnostics import diagnose_zero_demand
from pbee.damage.export import export_component
from pbee.errors import InputError, located
from pbee.fitting.columns import get_quantity
from pbee.fitting.options import ComponentOptions, Documentation
from pbee.fitting.protocols import QUALITY_LEVELS, Fit, FunctionAdapter
from pbee.fitting.states import DEFAULT_STATE_NAME, FittedState
from pbee.io import read_bytes, read_text, write_file
from pbee.io.toml_tables import build_inline_table, pop_trailer, update_table
from pbee.names import EDP_UNITS, edp_type, im_name, im_unit
from pbee.results import FORMAT

LOCK_TIMEOUT_SECONDS = 60
SIGNIFICANT_DIGITS = 5
MAX_PLAUSIBLE_MEDIANS = {"ratio": 0.15, "g": 30.0}
WARNING_MEDIAN_RATIO = 8
MAX_MEDIAN_BETA = 2.0


@attrs.frozen
class _Changes:
    """New `keys` of a component, and of its damage `states` by index. A key whose value is None is removed."""

    keys: dict[str, Any]
    states: dict[int, dict[str, Any]]
    warnings: list[str]


@attrs.frozen
class FittedComponent:
    """The `states` that the estimator `method` fitted to the `column` of `data_source`, which is empty without data."""

    states: Sequence[FittedState]
    method: str
    column: str
    data_source: str
    documentation: Documentation
    options: ComponentOptions
    cost_ratios: Sequence[float]

    @property
    def fits(self) -> list[Fit]:
        return [state.fit for state in self.states]

    def save(self, path: Path, data_files: Sequence[str]) -> tuple[str, tuple[str, ...]]:
        """Write the component, and return its id for a study and the warnings. `data_files` give the default id."""
        if not (self.options.id or data_files):
            raise InputError("id is missing: expected the id of the component to add or update")
        key = self.options.id or re.sub(r"[^\w-]+", "-", Path(data_files[0]).stem)
        try:
            # Concurrent saves would lose a component. A soft lock leaves no file behind.
            with SoftFileLock(path.with_name(f".{path.name}.lock"), timeout=LOCK_TIMEOUT_SECONDS):
                return f"{path.stem}:{key}", self._edit_file(path, key)
        except OSError as error:
            raise InputError(f"{path}: cannot write there: {error.strerror or error}") from None

    def _edit_file(self, path: Path, key: str) -> tuple[str, ...]:
        old_text = read_text(path) if path.exists() else ""
        bom = codecs.BOM_UTF8 if old_text and read_bytes(path).startswith(codecs.BOM_UTF8) else b""
        text = old_text.replace("\r\n", "\n") if old_text.strip() else f"format = {FORMAT}\n"
        try:
            data, document = tomllib.loads(text), tomlkit.parse(text)
        except (tomllib.TOMLDecodeError, TOMLKitError, RecursionError) as error:
            raise InputError(f"{path}: {error}. The file is unchanged") from None
        components = data.setdefault("components", {})
        if not isinstance(components, dict) or "building" in data:
            raise InputError(f"{path}: expected a component library, and not a study. The file is unchanged")
        library = read_library(path) if components else Library(path.stem, {})
        _reject_similar_id(library, key)
        is_new, is_extension = key not in components, "extends" in components.get(key, {})
        old = export_component(library.components[key]) if is_extension else components.get(key, {})
        changes = self._compute_changes(key, old, is_extension)
        _apply_changes(components.setdefault(key, {}), changes)
        if is_new:
            text = text.rstrip("\n") + "\n\n" + _format_component(key, components[key])
        else:
            _apply_changes(cast(Any, document)["components"][key], changes)
            text = tomlkit.dumps(document)
        _validate_text(path, text, data)
        write_file(path, bom + text.replace("\n", "\r\n" if "\r\n" in old_text else "\n").encode())
        return tuple(changes.warnings)

    def _compute_changes(self, key: str, old: Mapping[str, Any], is_extension: bool) -> _Changes:
        """`old` is the existing component, if any, with all that it inherits."""
        options, count, old_states = self.options, len(self.fits), old.get("damage_states", [])
        first = (options.state or 1) - 1
        if "loss_function" in old:
            raise InputError(f"{key} has a loss function and no damage states: give another id for a new component")
        if options.state is None and count < len(old_states):
            raise InputError(
                f"state is missing: {key} has {len(old_states)} damage states, so say which this fit is for"
            )
        if first > len(old_states):
            raise InputError(
                f"state = {options.state}: expected at most {len(old_states) + 1}, the next state of {key}"
            )
        demand, ratios = self._resolve_demand(key, old), self.cost_ratios
        unit, factor, warnings = self._resolve_unit(demand, old)

        # An extension's states match by position, so those before the fitted ones must be present.
        states: dict[int, dict[str, Any]] = {index: {} for index in range(first)}
        for index, fit in enumerate(self.fits, first):
            states[index], capacity = _convert_fit(fit, factor)
            if ratios:
                states[index]["cost_ratio"] = ratios[index - first]
            if self.documentation.state_definitions:
                states[index]["description"] = self.documentation.state_definitions[index - first]
            label, old_state = f"state {index + 1} of {key}", old_states[index] if index < len(old_states) else None
            name = self.states[index - first].name
            if old_state is None and name.casefold() not in ("", DEFAULT_STATE_NAME, f"ds{index + 1}"):
                states[index].setdefault("description", name)
            if capacity:
                warnings += diagnose_zero_demand(key, index + 1, capacity)
                warnings += _check_capacity(label, fit, capacity, old_state if old_state and is_extension else {})
            median, old_median = fit.median * factor, (old_state or {}).get("median")
            if old_state is None and not ratios:
                advice = "give cost_ratio, or add them in the file"
                warnings.append(caution(f"{label} has no consequences yet", advice, LARGE, "consequences-missing"))
            elif old_median and not 1 / WARNING_MEDIAN_RATIO < median / old_median < WARNING_MEDIAN_RATIO:
                message = f"the median of {label} goes from {old_median:g} to {_round_value(median):g} {unit}"
                warnings.append(caution(message, "check the units", LARGE, "median-changed"))

        keys: dict[str, Any] = {}
        if self.documentation.name or not is_extension:
            keys["name"] = self.documentation.name or old.get("name", key)
        if self.documentation.group:
            keys["group"] = self.documentation.group
        keys |= self._describe_origin(old, first) | {"demand": demand, "demand_unit": unit}
        if not (is_partial := count < len(old_states) or first > 0) or self._compute_median_beta():
            # The component has one value, which the states that were not fitted still have to cover.
            median_beta = max(self._compute_median_beta(), old.get("median_beta", 0.0) if is_partial else 0.0)
            keys["median_beta"] = median_beta or (0.0 if is_extension and "median_beta" in old else None)
        return _Changes(keys, states, warnings)

    def _compute_median_beta(self) -> float:
        """Return the root mean square of the standard errors of the ln medians that the intervals imply, or 0."""
        errors = []
        for intervals in filter(None, (state.intervals for state in self.states)):
            low, high = intervals["median"]
            width = math.log(high / low) if low and high else math.inf
            errors.append(min(width / 2 / special.ndtri(0.5 + intervals["confidence"] / 2), MAX_MEDIAN_BETA))
        return float(f"{math.sqrt(np.mean(np.square(errors))):.3g}") if errors else 0.0

    def _describe_origin(self, old: Mapping[str, Any], first: int) -> dict[str, str]:
        """Return the component's source, method and quality, with the fits as its states from the index `first`."""
        data = f" to {PurePath(self.data_source).name}" if self.data_source else ""
        source, method = self.documentation.source or f"Fitted by {self.method}{data}", self.method
        qualities = [fit.quality for fit in self.fits]
        if first or len(self.fits) < len(old.get("damage_states", [])):
            # The other states keep their source and method, and limit the quality.
            label = f"state {first + 1}" + (f" to {first + len(self.fits)}" if len(self.fits) > 1 else "")
            other_sources = re.sub(rf"(^|; ){label}: [^;]*", "", old.get("source", ""))
            source = "; ".join(filter(None, [other_sources, f"{label}: {source}"]))
            method = ", ".join(dict.fromkeys(filter(None, [*old.get("method", "").split(", "), method])))
            qualities.append(old.get("quality", "low"))
        return {"source": source, "method": method, "quality": min(qualities, key=QUALITY_LEVELS.index)}

    def _resolve_demand(self, key: str, old: Mapping[str, Any]) -> str:
        column_type = edp_type(get_quantity(self.column))
        measure = im_name(self.column) if im_unit(self.column) else None
        declared = self.options.demand or (column_type if column_type in EDP_UNITS else measure)
        if not (demand := old.get("demand") or declared):
            raise InputError(f"demand is missing: expected the type of demand that damages {key}, such as PID or PFA")
        if (
            declared
            and edp_type(declared) != edp_type(demand)
            and (self.options.demand or not measure or column_type == "PGV")
        ):
            raise InputError(
                f"demand = {declared!r}: expected {demand}, the demand of {key}; give another id for a new component"
            )
        return str(demand)

    def _resolve_unit(self, demand: str, old: Mapping[str, Any]) -> tuple[str, float, list[str]]:
        """Return the component's unit, the factor from the fits' unit to that, and warnings."""
        data_unit, option_unit = self.fits[0].unit, self.options.demand_unit
        standard_unit = EDP_UNITS.get(edp_type(demand)) or im_unit(demand)
        if data_unit and option_unit and units.factor(data_unit, option_unit) != 1:
            raise InputError(f"demand_unit = {option_unit!r}: expected {data_unit}, the unit of the data")
        old_unit = old.get("demand_unit", standard_unit) if old else None
        if unit := data_unit or option_unit:
            return old_unit or unit, units.factor(unit, old_unit or unit), []
        if not (unit := old_unit or standard_unit):
            raise InputError(f"demand_unit is missing: expected the unit of {demand}, as the data have none")
        median = max(fit.median for fit in self.fits)
        if (
            standard_unit in MAX_PLAUSIBLE_MEDIANS
            and median * units.factor(unit, standard_unit) > MAX_PLAUSIBLE_MEDIANS[standard_unit]
        ):
            raise InputError(
                f"demand_unit is missing: the data have no unit, and a median {demand} of {median:.3g} is implausible "
                f"in {unit}. Give it, such as {'%' if standard_unit == 'ratio' else 'cm/s2'}"
            )
        message = f"the data have no unit, and were taken to be in {unit}"
        return unit, 1.0, [caution(message, "set demand_unit if it is another", MODERATE, "demand-unit-assumed")]


def _check_capacity(label: str, fit: Fit, capacity: Capacity, inherited: Mapping[str, Any]) -> Iterator[Diagnostic]:
    if capacity.type != fit.distribution:
        message = f"the library holds this {fit.distribution} curve as a table, within {MAX_TABLE_ERROR:g}"
        yield note(message, "curve-tabulated")
    fragility = inherited.get("fragility", {})
    if fragility.get("type") == capacity.type and {"truncate_lower", "truncate_upper"} & fragility.keys():
        message = f"{label} keeps any truncation of the component that it extends"
        yield caution(message, "check truncate_lower and truncate_upper in the file", MODERATE, "truncation-inherited")


def _convert_fit(fit: Fit, factor: float) -> tuple[dict[str, Any], Capacity | None]:
    """Return a state's keys for `fit` with its demands times `factor`, and its capacity if that is not lognormal."""
    if fit.curve is None:
        return {"median": _round_value(fit.median * factor), "beta": _round_value(fit.beta), "fragility": None}, None
    if capacity := _match_family(fit, factor):
        keys = {key: _round_value(value) for key, value in capacity.to_dict().items()}
    else:
        capacity = Capacity.of(lambda demand: fit.probability(demand / factor))
        keys = capacity.to_dict()
    return {"median": None, "beta": None, "fragility": keys}, capacity


def _match_family(fit: Fit, factor: float) -> Capacity | None:
    """Return the curve as an installed family of the same name, if that takes its parameters and reproduces it."""
    curve: Any = fit.curve
    to_dict = adapt(FunctionAdapter, curve).to_dict
    parameters = to_dict() if to_dict else attrs.asdict(curve) if attrs.has(type(curve)) else {}
    demands = fit.median * np.exp(min(fit.beta, 10) * np.linspace(-4, 4, 41))
    try:
        capacity = Capacity.named(fit.distribution, **parameters).scale(factor)
    except InputError:
        return None
    is_equal = np.allclose(capacity.probability(demands * factor), fit.probability(demands), atol=1e-9)
    return capacity if is_equal else None


def _round_value(value: Any) -> Any:
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value


def _reject_similar_id(library: Library, key: str) -> None:
    """A study finds an id whatever its case and dots, so a new component could shadow an existing one."""
    existing = key
    with suppress(InputError):
        existing = library.find(key)
    if existing != key:
        raise InputError(
            f"id = {key!r}: the library has {existing}, which differs only in case or dots; expected that id, to "
            "update it, or a distinct one"
        )


def _apply_changes(component: MutableMapping[str, Any], changes: _Changes) -> None:
    """Edit `component`, which is plain data or a tomlkit table."""
    update_table(component, changes.keys)
    states = component.setdefault("damage_states", [])
    for index, values in changes.states.items():
        new_values = {key: value for key, value in values.items() if value is not None}
        if index < len(states) and isinstance(states, Array) and "fragility" in {*states[index], *new_values}:
            # tomlkit leaves stray commas where keys are removed from an inline table.
            unchanged = {key: value for key, value in states[index].items() if key not in values}
            states[index] = build_inline_table(new_values | unchanged)
        elif index < len(states):
            update_table(states[index], values)
        elif isinstance(states, AoT):
            trailer, state = pop_trailer(states[-1]), tomlkit.table()
            update_table(state, new_values)
            states[-1].add(tomlkit.nl())
            state.value.body.extend(trailer)
            states.append(state)
        else:
            states.append(build_inline_table(new_values) if isinstance(states, Array) else new_values)


def _format_component(key: str, component: Mapping[str, Any]) -> str:
    keys = tomlkit.dumps({name: value for name, value in component.items() if name != "damage_states"})
    states = "".join(f"  {build_inline_table(state).as_string()},\n" for state in component["damage_states"])
    return f"[components.{tomlkit.key(key).as_string()}]\n{keys}damage_states = [\n{states}]\n"


def _validate_text(path: Path, text: str, expected: Mapping[str, Any]) -> None:
    """Raise `InputError` unless `text` holds exactly the `expected` data, and those are a valid library."""
    actual = None
    with suppress(tomllib.TOMLDecodeError):
        actual = tomllib.loads(text)
    if actual != expected:
        raise InputError(
            f"{path}: its layout cannot be edited safely; expected each component under its own [components.ID]. "
            "The file is unchanged"
        )
    with located(f"{path} is unchanged, as it would not load with this fit"):
        Catalog(libraries=[{**expected, "name": path.stem}]).library(path.stem)
