"""`check_plugin`: checks a plugin against the contract of its kind. Call it from the plugin's tests."""

from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pbee.plugin import Plugin, get_kind
from pbee.registry import Registry
from pbee.testing import (  # noqa: F401
    damage,
    demands,
    hazard,
    losses,
    outputs,
    readers,
    selection,
    vulnerability,
)
from pbee.testing.fixture import CHECKS, PluginFixture, check_options_are_accepted, check_options_are_documented
from pbee.testing.stubs import build_registry

__all__ = ["check_plugin"]


def check_plugin(
    kind: str | type[Plugin],
    plugin: str | type,
    options: Mapping[str, Any] | None = None,
    *,
    sample: Any = None,
    settings: Mapping[str, Any] | None = None,
    registry: Registry | None = None,
) -> None:
    """Raise an `AssertionError` that says where a plugin breaks the contract of its kind, such as "demand-model".

    `plugin` is a name in `registry`, by default among those installed, or a class. `options` are its keys in a study.
    `sample` is a file for a reader, a table for an estimator that does not take failures at stripes, or a result for
    an exporter or a presenter.
    `settings` changes dotted keys of the small study that the plugin runs in: a building of two stories, in SA(1.0).
    A section that is set to None is left out, as the hazard may be for a slow model.
    For a reader they are keywords of the function that reads its files, such as `years` of `read_hazard`.

    The checks cannot tell whether the numbers are right. Test those against a result that you know.
    """
    record = get_kind(kind) if isinstance(kind, str) else kind
    check_registry, name = build_registry(registry or Registry(), record, plugin)
    title = f"the {record.kind} {plugin if isinstance(plugin, str) else plugin.__name__!r}"
    check_registry.get(record, name)
    with TemporaryDirectory() as directory:
        fixture = PluginFixture(
            record, name, dict(options or {}), sample, dict(settings or {}), check_registry, Path(directory)
        )
        for check in (check_options_are_documented, check_options_are_accepted, *CHECKS[record.kind]):
            try:
                check(fixture)
            except Exception as error:
                cause = error if isinstance(error, AssertionError) else f"{type(error).__name__}: {error}"
                raise AssertionError(f"{title} fails {check.__name__}: {cause}") from error
