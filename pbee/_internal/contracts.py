"""Checks a plugin's class against the Protocols of its kind."""

import inspect
from annotationlib import Format
from functools import cache
from pkgutil import resolve_name
from typing import Any

import attrs

from pbee.plugin import Plugin


def load_protocols(kind: type[Plugin]) -> list[type]:
    """Import the Protocols of which a plugin of `kind` must implement one."""
    return [resolve_name(f"pbee.protocols:{name}") for name in kind.protocols]


def find_contract_error(kind: type[Plugin], cls: Any) -> str:
    """Return why `cls` cannot be a plugin of `kind`, as in "lacks fit(table)", or "" if it can."""
    if kind.takes_options and not (isinstance(cls, type) and attrs.has(cls)):
        return "is no attrs class: expected a class under @attrs.frozen, whose fields are its options"
    errors = {protocol.__name__: find_protocol_error(protocol, cls) for protocol in load_protocols(kind)}
    if not all(errors.values()):
        return ""
    text = ", and ".join(f"{error} (see pbee.protocols.{name})" for name, error in errors.items())
    return f"{text}; expected either" if len(errors) > 1 else text


def find_protocol_error(protocol: type, plugin: object) -> str:
    """Return what the object or class `plugin` lacks of `protocol`, or "". No property is evaluated."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    available = {*dir(plugin), *(attrs.fields_dict(cls) if attrs.has(cls) else ())}
    missing, errors = [], []
    for name, arguments in list_required_members(protocol).items():
        member = inspect.getattr_static(cls, name, None)
        if name not in available:
            missing.append(name if arguments is None else f"{name}({', '.join(arguments)})")
        elif arguments is not None and inspect.isfunction(member):
            signature = inspect.signature(member, follow_wrapped=False, annotation_format=Format.STRING)
            try:
                signature.bind("self", *arguments)
            except TypeError:
                expected = ", ".join(["self", *arguments])
                errors.append(f"has {name}({', '.join(signature.parameters)}) in place of {name}({expected})")
    if missing:
        errors.insert(0, f"lacks {' and '.join(missing)}")
    return " and ".join(errors)


@cache
def list_required_members(protocol: type) -> dict[str, tuple[str, ...] | None]:
    """Return each method of `protocol` with its parameter names, and each attribute with None."""
    members: dict[str, tuple[str, ...] | None] = {}
    for base in reversed(protocol.__mro__):
        # Annotations may name imports that are for type checking only, so they are never evaluated.
        members |= dict.fromkeys(inspect.get_annotations(base, format=Format.STRING))
        for name, member in vars(base).items():
            if name.startswith("_"):
                continue
            members[name] = None
            if inspect.isfunction(member):
                members[name] = tuple(inspect.signature(member, annotation_format=Format.STRING).parameters)[1:]
    return {name: arguments for name, arguments in members.items() if not name.startswith("_")}
