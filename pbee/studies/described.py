"""Recomputes the derived values of a generated study after its keys have changed."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee._internal.adapters import adapt
from pbee.errors import InputError, located
from pbee.plugin import StudyGenerator
from pbee.registry import Registry
from pbee.studies.document import Document, split_key


@attrs.frozen
class _GeneratorAdapter:
    """The optional static method of a `StudyGenerator`: (study, fixed keys, base directory, registry) to the study."""

    update_study: Callable[[Mapping[str, Any], Collection[str], Path, Registry], Mapping[str, Any]] | None = None


def update_derived_values(document: Document, registry: Registry) -> Document:
    """Return `document` with each stale derived value recomputed, except those that the user has set.

    The generator that `description.type` names does this. A study without [description] is returned unchanged.
    """
    if not isinstance(section := document.data.get("description"), Mapping):
        return document
    with located(document.source):
        if not isinstance(name := section.get("type"), str):
            raise InputError(
                "description.type is missing: only a study from `pbee new building` has a [description], with its type"
            )
        with located("description.type"):
            update_study = adapt(_GeneratorAdapter, registry.load(StudyGenerator, name)).update_study
            if update_study is None:
                raise InputError(f"the generator {name!r} cannot update a study; expected no [description]")
        fixed_keys = {".".join(split_key(key)) for key in document.settings}
        return attrs.evolve(document, data=update_study(document.data, fixed_keys, document.base, registry))
