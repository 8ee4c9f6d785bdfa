"""Reuses what a study's unchanged sections yielded, while its variants are loaded."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

INVENTORY_KEYS = ("components", "inventory", "libraries", "databases", "building", "analysis")
# A demand model may read any key of the study, so these list what is known not to affect it.
LOSS_SECTIONS = (
    *("name", "components", "inventory", "libraries", "databases", "forced_damage", "consequences"),
    *("lifetime", "pml", "exports", "derived"),
)
LOSS_KEYS = {
    "building": ("replacement_cost", "total_loss_threshold", "contents_value"),
    "demands": ("added_dispersion",),
    "collapse": ("median", "beta", "added_dispersion"),
    "demolition": ("median", "beta"),
}
MAX_ENTRIES = 4

type SectionCache = dict[str, list[tuple[Any, Any]]]

_cache: ContextVar[SectionCache | None] = ContextVar("section_cache", default=None)


@contextmanager
def reusing_sections(cache: SectionCache | None = None) -> Iterator[None]:
    """Enable `reuse_section` in the block, for variants of one study whose files do not change meanwhile.

    Blocks with the same `cache` share their sections.
    """
    with _cache.set({} if cache is None else cache):
        yield


def reuse_section[T](name: str, study: Mapping[str, Any], build: Callable[[], T]) -> T:
    """Return `build()`, or its earlier result if `study` has the same keys that the section `name` depends on.

    `name` is "hazard", "scenario", "inventory" or "demands". Outside `reusing_sections`, nothing is cached.
    """
    if (cache := _cache.get()) is None:
        return build()
    inputs, entries = _select_inputs(name, study), cache.setdefault(name, [])
    index = next((i for i, (cached_inputs, _) in enumerate(entries) if _is_same(cached_inputs, inputs)), None)
    entry = (inputs, build()) if index is None else entries.pop(index)
    entries[:] = [entry, *entries[: MAX_ENTRIES - 1]]
    return cast(T, entry[1])


def _select_inputs(name: str, study: Mapping[str, Any]) -> Any:
    if name == "demands":
        sections = _omit_keys(study, LOSS_SECTIONS)
        return {key: _omit_keys(section, LOSS_KEYS.get(key, ())) for key, section in sections.items()}
    return [list(study), *(study.get(key) for key in (INVENTORY_KEYS if name == "inventory" else (name, "im")))]


def _omit_keys(section: Any, keys: Collection[str]) -> Any:
    return {key: value for key, value in section.items() if key not in keys} if isinstance(section, dict) else section


def _is_same(first: Any, second: Any) -> bool:
    """Compare TOML values by equality, and other objects, such as DataFrames, by identity."""
    if first is second or type(first) is not type(second):
        return first is second
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_is_same(value, second[key]) for key, value in first.items())
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_same, first, second, strict=True))
    return isinstance(first, str | int | float) and first == second
