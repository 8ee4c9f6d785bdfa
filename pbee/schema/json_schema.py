"""A JSON Schema of studies and libraries, with which editors complete and check them."""

import types
from collections.abc import Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin

import attrs

from pbee.damage import MEASURE_UNITS
from pbee.damage.capacity import Truncation
from pbee.damage.schema import ComponentKeys, CurveKeys, FunctionKeys, OutcomeKeys, PriceKeys, StateKeys
from pbee.errors import InputError, suggest
from pbee.options import Bounds, get_option_fields, is_options_class
from pbee.plugin import ConsequenceModel, FragilityFamily
from pbee.registry import Registry
from pbee.schema.formats import ByName, Format, Typed, build_formats, load_options_classes

Schema = dict[str, Any]

_SCALARS = {float: "number", int: "integer", bool: "boolean", str: "string"}


def json_schema(kind: str = "study", registry: Registry | None = None) -> Schema:
    """Return the JSON Schema of one `kind` of study, such as "building", of any "study", or of a "library".

    It covers the plugins in `registry`, and is an aid to editing: `pbee check` validates more.
    """
    formats = build_formats(registry := registry or Registry())
    if kind not in ("study", *formats):
        raise InputError(f"there is no schema {kind!r}; {suggest(kind, ['study', *formats])}")
    kinds = [name for name in formats if name != "library"] if kind == "study" else [kind]
    union = _build_union([_build_file_schema(formats[name], registry) for name in kinds])
    # Draft 4 is the newest that Taplo, the common TOML language server, reads.
    return {"$schema": "http://json-schema.org/draft-04/schema#", "title": f"A pbee {kind} file", **union}


def build_options_schema(*classes: type) -> Schema:
    """Return the JSON Schema of a table that has the keys of the options `classes`."""
    return _build_table_schema(*classes)


def _build_file_schema(format: Format, registry: Registry) -> Schema:
    # A class's template may leave its intensity measure to the class.
    schema = _build_table_schema(format.top, optional=["im"])
    for key, section in format.sections.items():
        declared = schema["properties"][key]
        section_schema = (
            _build_typed_schema(section, registry)
            if isinstance(section, Typed)
            else _build_named_schema(section, registry, key)
        )
        if any(member.get("type") == "array" for member in declared.get("anyOf", ())):
            section_schema = {"anyOf": [section_schema, {"type": "array", "items": section_schema}]}
        if {"type": "boolean"} in declared.get("anyOf", ()):
            section_schema = {"anyOf": [section_schema, {"type": "boolean"}]}
        schema["properties"][key] = section_schema | {"description": declared["description"]}
    for alternative in schema["properties"].get("libraries", {}).get("items", {}).get("anyOf", ()):
        if "properties" in alternative:
            alternative["properties"]["components"] |= _build_named_schema(ByName(), registry, "components")
    return schema


def _build_typed_schema(section: Typed, registry: Registry) -> Schema:
    # A section of common keys alone is left to `pbee check`, as a class that is only reweighted has no type.
    alternatives = [_build_table_schema(section.common, section.untyped)] if section.untyped or section.common else []
    for name, options in section.choices(registry).items():
        assert section.kind
        alternative = _build_table_schema(section.common, options, optional=section.supplied)
        alternative["properties"]["type"] = {
            "enum": [name],
            "description": registry.get(section.kind, name).plugin.summary,
        }
        if name != section.default:
            alternative["required"] = ["type", *alternative.get("required", ())]
        alternatives.append(alternative)
    return _build_union(alternatives)


def _build_named_schema(section: ByName, registry: Registry, key: str) -> Schema:
    if section.kind is None:
        return {"type": "object", "additionalProperties": _build_component_schema(registry)}
    tables = {
        name: _build_table_schema(options) for name, options in load_options_classes(section.kind, registry).items()
    }
    if key == "exports":
        tables = {name: {"anyOf": [table, {"type": "boolean"}]} for name, table in tables.items()}
    for name, table in tables.items():
        table["description"] = registry.get(section.kind, name).plugin.summary
    return {"type": "object", "properties": tables, "additionalProperties": False}


def _build_component_schema(registry: Registry) -> Schema:
    """Nothing is required, because a component that extends another gives only what differs."""
    amount = {"type": "number", "minimum": 0}
    price = {"anyOf": [amount, _build_table_schema(PriceKeys, optional=["amount"])]}
    curve = {"anyOf": [{"type": "array", "items": amount}, _build_table_schema(CurveKeys, optional=["amount"])]}
    # A library may declare a measure with the name of a consequence model.
    tables = {
        entry.plugin.name: {"anyOf": [{"type": "object"}, amount], "description": entry.plugin.summary}
        for entry in registry.provided(ConsequenceModel)
    }

    def build_priced_schema(keys: type, price_schema: Schema, model_schemas: Schema) -> Schema:
        table = _build_table_schema(keys, optional=["weight", "demands"]) | {"additionalProperties": price_schema}
        table["properties"] = (
            model_schemas | table["properties"] | dict.fromkeys([*MEASURE_UNITS, "cost_ratio"], price_schema)
        )
        return table

    component, state = (
        _build_table_schema(ComponentKeys, optional=["demand"]),
        build_priced_schema(StateKeys, price, tables),
    )
    state["properties"]["fragility"] |= _build_fragility_schema(registry)
    state["properties"]["outcomes"]["items"] = build_priced_schema(OutcomeKeys, price, tables)
    component["properties"]["damage_states"]["items"] = state
    component["properties"]["loss_function"] |= build_priced_schema(FunctionKeys, curve, {})
    return component


def _build_fragility_schema(registry: Registry) -> Schema:
    alternatives = []
    for name, options in Typed(FragilityFamily).choices(registry).items():
        alternatives.append(
            alternative := _build_table_schema(options, Truncation, optional=list(get_option_fields(options)))
        )
        alternative["properties"]["type"] = {
            "enum": [name],
            "description": registry.get(FragilityFamily, name).plugin.summary,
        }
    return _build_union(alternatives)


def _build_table_schema(*classes: type | None, optional: Sequence[str] = ()) -> Schema:
    properties, required = {}, []
    for options in filter(None, classes):
        for key, (field, hint) in get_option_fields(options).items():
            properties[key] = _build_value_schema(hint, field.metadata.get("bounds", Bounds())) or {}
            if help := field.metadata.get("help"):
                properties[key]["description"] = help
            if field.default is attrs.NOTHING and key not in optional:
                required.append(key)
            elif isinstance(field.default, str | int | float) and field.default not in ("", float("inf")):
                properties[key]["default"] = field.default
    table = {"type": "object", "properties": properties, "additionalProperties": False}
    return table | {"required": required} if required else table


def _build_value_schema(hint: Any, bounds: Bounds) -> Schema | None:
    """Return None for a type that only Python can provide, such as a DataFrame."""
    origin, members = get_origin(hint) or hint, get_args(hint)
    if hint is Any:
        return {}
    if origin in (Union, types.UnionType):
        return _build_union(
            [schema for member in members if (schema := _build_value_schema(member, bounds)) is not None]
        )
    if origin is Literal:
        return {"enum": list(members)}
    if origin in (tuple, list, Sequence):
        size = {"minItems": len(members), "maxItems": len(members)} if origin is tuple and ... not in members else {}
        items = [_build_value_schema(member, bounds) or {} for member in members if member is not ...] or [{}]
        return {"type": "array", "items": _build_union(items)} | size
    if origin in (dict, Mapping):
        return {"type": "object", "additionalProperties": (members and _build_value_schema(members[1], Bounds())) or {}}
    if hint is Path:
        return {"type": "string", "format": "path"}
    if hint in _SCALARS:
        return {"type": _SCALARS[hint]} | (_build_range_schema(bounds) if hint in (int, float) else {})
    if isinstance(hint, type) and issubclass(hint, Enum):
        return {"enum": [member.value for member in hint]}
    return _build_table_schema(hint) if is_options_class(hint) else None


def _build_range_schema(bounds: Bounds) -> Schema:
    keywords: Schema = {}
    for end, strict, loose in (("minimum", bounds.above, bounds.at_least), ("maximum", bounds.below, bounds.at_most)):
        if strict is not None:
            keywords |= {end: strict, f"exclusive{end.title()}": True}
        elif loose is not None:
            keywords[end] = loose
    return keywords


def _build_union(alternatives: list[Schema]) -> Schema:
    distinct = [alternative for i, alternative in enumerate(alternatives) if alternative not in alternatives[:i]]
    if len(distinct) > 1:
        return {"anyOf": distinct}
    return distinct[0] if distinct else {}
