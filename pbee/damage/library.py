"""A named set of components."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import attrs

from pbee.damage.component import Component
from pbee.damage.export import export_component
from pbee.damage.schema import MAX_VALUE
from pbee.display import Shown
from pbee.errors import InputError
from pbee.io import Reading
from pbee.options import option
from pbee.results import FORMAT
from pbee.text import listed

_MAX_LISTED_IDS = 25


@attrs.frozen
class Spread(Shown):
    """How a story's value divides among a library's components, for a user with no inventory."""

    first: dict[str, float] = option("Each group's fraction of the first story's value.")
    typical: dict[str, float] = option("Each group's fraction of a typical story's value.")
    top: dict[str, float] = option("Each group's fraction of the top story's value.")
    weights: dict[str, float] = option("Each component's weight within its group.")
    source: str = option("The source of these values.", default="")
    caution: str = option("A warning wherever the spread is used.", default="")

    def __attrs_post_init__(self) -> None:
        for key, by_group in self.fractions.items():
            values = list(by_group.values())
            if not (all(value >= 0 for value in values) and sum(values) <= 1 + 1e-9):
                raise InputError(f"{key} = {values}: expected fractions of at least 0 that sum to at most 1")
        if not all(0 < weight < MAX_VALUE for weight in self.weights.values()):
            raise InputError(f"weights = {list(self.weights.values())}: expected finite numbers above 0")

    def _facts(self) -> Mapping[str, str]:
        return {"groups": listed(self.typical), "components": str(len(self.weights))}

    @property
    def fractions(self) -> dict[str, dict[str, float]]:
        """`first`, `typical` and `top`, by name."""
        return {"first": self.first, "typical": self.typical, "top": self.top}


@attrs.frozen
class VariantRule:
    """A better variant of a component, such as braced for unbraced."""

    id: str = option('The variant: an id of the same library, or "database:id".')
    description: str = option('A short label, such as "braced ceilings"; by default the variant\'s name.', default="")
    additions: tuple[str, ...] = option(
        "Further components that the variant needs in the same quantity, such as a pipe's bracing.", default=()
    )


@attrs.frozen(slots=False)
class Library(Shown):
    """Components by id. A study refers to one as "name:id".

    `errors` holds, by id, why a component in another tool's files could not be read. They are raised only if that
    component is requested. `readings` holds the read report of each file. `variants` holds the better variants of a
    component by its id, and `completions` the incomplete component that it extends.
    """

    name: str
    components: Mapping[str, Component]
    spread: Spread | None = None
    warnings: tuple[str, ...] = attrs.field(default=(), eq=False)
    errors: Mapping[str, tuple[str, ...]] = attrs.field(factory=dict, eq=False, repr=False)
    readings: tuple[Reading, ...] = attrs.field(default=(), eq=False, repr=False)
    variants: Mapping[str, tuple[VariantRule, ...]] = attrs.field(factory=dict, eq=False, repr=False, kw_only=True)
    completions: Mapping[str, str] = attrs.field(factory=dict, eq=False, repr=False, kw_only=True)

    def _facts(self) -> Mapping[str, str]:
        return {"name": self.name, "components": f"{len(self.components):,} ({listed(self.components)})"}

    @cached_property
    def _ids_by_normalized(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for id in self.components:
            index.setdefault(normalize_id(id), []).append(id)
        return index

    def find(self, key: str) -> str:
        """Return the id as the library spells it. Letter case and dots matter only if they distinguish two ids."""
        if key in self.components:
            return key
        normalized, index = normalize_id(key), self._ids_by_normalized
        if errors := [error for id in self.errors if normalize_id(id) == normalized for error in self.errors[id]]:
            raise InputError(*errors)
        if len(matches := index.get(normalized, [])) == 1:
            return matches[0]
        matches = matches or [index[match][0] for match in get_close_matches(normalized, index, n=3)]
        question = f"did you mean {' or '.join(matches)}? " if matches else ""
        hint = "Search with `pbee library list WORD`"
        if len(self.components) <= _MAX_LISTED_IDS:
            hint = f"Known: {', '.join(self.components) or 'none'}"
        raise InputError(f"{self.name} has no component {key[:80]!r}; {question}{hint}")

    def to_dict(self) -> dict[str, Any]:
        """Return the data of the library's TOML file."""
        data = {"format": FORMAT, "components": {id: export_component(c) for id, c in self.components.items()}}
        if variants := {id: attrs.asdict(rules[0]) for id, rules in self.variants.items() if rules}:
            data["variants"] = variants
        return data | {"spread": attrs.asdict(self.spread)} if self.spread else data

    def to_toml(self) -> str:
        """Return the text of the library's TOML file."""
        from pbee.io import toml_text

        return toml_text(self.to_dict())


def normalize_id(id: str) -> str:
    return id.strip().replace(".", "").casefold()


class ComponentSource(Protocol):
    """The class of a `Database` plugin. Its options are the keys of `[databases.NAME]`."""

    def load(self) -> Library:
        """Return the components. The library takes the plugin's name."""


class ReadsLibrary(Protocol):
    """The class of a `LibraryReader` plugin. Its options, all with defaults, are the keys of `[databases.LIBRARY]`.

    With `fallback = True` it is asked only if no other recognises a file.
    """

    def recognises(self, path: Path, /) -> bool:
        """Return whether the content is of this format. It is called for every file of a library that is not TOML."""

    def read(self, paths: Sequence[Path], /) -> Library:
        """Return one library from all the files of a directory that it recognised."""
