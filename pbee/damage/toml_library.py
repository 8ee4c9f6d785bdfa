"""Reads TOML libraries, whose components may extend each other."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import attrs

from pbee import limits
from pbee.damage.component import Component
from pbee.damage.export import export_component
from pbee.damage.extension import extend_component
from pbee.damage.library import Library, Spread, VariantRule
from pbee.damage.parse import parse_component
from pbee.errors import InputError, Problems, located, suggest
from pbee.io import Reading, Use, check_format, read_toml
from pbee.options import option, structure
from pbee.registry import Registry
from pbee.text import listed

_FORMAT_HELP = "The version of the file format: 1."
_MEASURES_HELP = 'Further measures of loss with their units: water = "m3".'
_SPREAD_HELP = "A way to divide a replacement cost among the components."
_VARIANTS_HELP = 'The better variant of a component, by its id: unbraced = "braced". Upgrades are ranked from these.'


@attrs.frozen
class LibraryFile:
    """A component library."""

    format: int = option(_FORMAT_HELP)
    measures: dict[str, str] | None = option(_MEASURES_HELP, default=None)
    components: dict[str, dict[str, Any]] | None = option("The components, by id.", default=None)
    spread: Spread | None = option(_SPREAD_HELP, default=None)
    variants: dict[str, str | VariantRule] | None = option(_VARIANTS_HELP, default=None)


@attrs.frozen
class LibraryTable:
    """A component library within a study: the keys of a library's file, and a name."""

    name: str = option('The name of the database, as in "name:id".')
    format: int = option(_FORMAT_HELP, default=1)
    measures: dict[str, str] | None = option(_MEASURES_HELP, default=None)
    components: dict[str, dict[str, Any] | Component] = option("The components, by id.")
    spread: Spread | None = option(_SPREAD_HELP, default=None)
    variants: dict[str, str | VariantRule] | None = option(_VARIANTS_HELP, default=None)

    def __attrs_post_init__(self) -> None:
        check_format({"format": self.format})
        if ":" in self.name or not self.name or self.name != self.name.strip():
            raise InputError(f"name = {self.name!r}: expected a word with no colon")


LibrarySource = Path | LibraryTable | Library
"""What a study's `libraries` may hold."""


def read_library_file(path: Path) -> LibraryFile:
    check_format(data := read_toml(path))
    if "building" in data:
        raise InputError("this is a study; expected a component library")
    return structure(LibraryFile, data)


def parse_library_files(
    names: Sequence[str],
    files: Mapping[Path, LibraryFile | LibraryTable],
    siblings: Library,
    get_component: Callable[[str], Component],
    registry: Registry,
) -> dict[Path, Library]:
    """Parse the TOML `files` of one library, to which `extends` may refer by any of `names`.

    A component may extend one in `files`, one of the `siblings` that other formats in the same directory hold, or
    one that `get_component` returns.
    """
    data = {path: {id: _get_data(value) for id, value in (files[path].components or {}).items()} for path in files}
    paths = {id: path for path in data for id in data[path]}
    # It resolves ids before the components are parsed, so its values are never read.
    index = Library(names[0], cast(Mapping[str, Component], {**siblings.components, **paths}))
    index = attrs.evolve(index, errors={id: errors for id, errors in siblings.errors.items() if id not in paths})
    parsed: dict[Path, dict[str, Component]] = {path: {} for path in files}
    completions: dict[str, str] = {}

    def get_base(reference: str, path: Path, chain: tuple[str, ...]) -> Component:
        database, colon, id = reference.partition(":")
        with located(str(path)), located(f"components.{chain[-1]}.extends"):
            if reference in index.components or reference in index.errors:
                id = index.find(reference)
            elif colon and database.strip().casefold() in map(str.casefold, names):
                id = index.find(id)
            else:
                return get_component(reference)
        return parse(paths[id], id, chain) if id in paths else siblings.components[id]

    def parse(path: Path, id: str, chain: tuple[str, ...] = ()) -> Component:
        """`chain` holds the ids of the components that extend this one."""
        if id in chain or len(chain) > limits.NESTING:
            raise InputError(
                f"{paths[chain[0]]}: components.{chain[0]}.extends goes in a circle, or too deep: {', '.join(chain)}"
            )
        if id not in parsed[path]:
            keys, location, measures = data[path][id], f"components.{id}", files[path].measures or {}
            base = get_base(keys["extends"], path, (*chain, id)) if isinstance(keys.get("extends"), str) else None
            if base and base.missing:
                completions[id] = keys["extends"]
            with located(str(path)):
                keys = extend_component(base, keys, location, measures) if base else keys
                parsed[path][id] = parse_component(id, keys, location, measures, registry, base)
        return parsed[path][id]

    problems, libraries = Problems(), {}
    for path in files:
        for id in data[path]:
            with problems.gather():
                parse(path, id)
    problems.raise_any()
    groups = {id: c.group for part in (siblings.components, *parsed.values()) for id, c in part.items()}
    for path, file in files.items():
        if file.spread:
            with located(str(path)):
                _validate_spread(file.spread, groups)
        components = {id: parsed[path][id] for id in data[path]}
        report = _build_read_report(path, data[path], components)
        with located(str(path)):
            variants = _parse_variants(file.variants or {}, index)
        libraries[path] = Library(
            names[0], components, file.spread, readings=(report,), variants=variants, completions=completions
        )
    return libraries


def _parse_variants(section: Mapping[str, str | VariantRule], index: Library) -> dict[str, tuple[VariantRule, ...]]:
    """Check the ids against `index`. Those of other databases are checked on use."""
    variants: dict[str, tuple[VariantRule, ...]] = {}
    for id, value in section.items():
        rule = VariantRule(id=value) if isinstance(value, str) else value
        with located(f"variants.{id}"):
            variants[index.find(id)] = (rule,)
            for reference in (rule.id, *rule.additions):
                if ":" not in reference and index.find(reference) == index.find(id):
                    raise InputError(f"{reference!r} is the component itself: expected another")
    return variants


def _get_data(value: dict[str, Any] | Component) -> dict[str, Any]:
    return export_component(value, objects=True) if isinstance(value, Component) else value


def _build_read_report(path: Path, data: Mapping[str, Any], components: Mapping[str, Component]) -> Reading:
    used, without_unit = list[Use](), dict[tuple[str, str], list[str]]()
    for id, component in components.items():
        used.append(Use(id, f"a component that is sensitive to {component.demand}", component.demand_unit))
        if not {"demand_unit", "extends"} & data[id].keys():
            has_families = any(state.fragility for state in component.damage_states)
            noun = "demands" if component.loss_function else "capacities" if has_families else "medians"
            without_unit.setdefault((noun, component.demand_unit), []).append(id)
    assumed = [
        f"the {noun} of {listed(ids)} state no unit and are in {unit}" for (noun, unit), ids in without_unit.items()
    ]
    return Reading(str(path), "a component library", used, assumed)


def _validate_spread(spread: Spread, group_by_id: Mapping[str, str]) -> None:
    for id in spread.weights.keys() - group_by_id.keys():
        raise InputError(f"spread.weights.{id} is no component of this library; {suggest(id, group_by_id)}")
    groups = sorted({group_by_id[id] for id in spread.weights})
    for key, fractions in spread.fractions.items():
        if sorted(fractions) != groups:
            raise InputError(f"spread.{key} names {sorted(fractions)}: expected the groups of its weights, {groups}")
