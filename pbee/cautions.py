"""Diagnostics: warnings that state their possible effect on a result, and notes that have no effect."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

LARGE = 1.0
"""The weight of a warning that the result may be wrong by a factor, as with a wrong unit."""
MODERATE = 0.2
"""The weight of a warning that the result may be wrong by tens of percent. It is the weight of a plain string."""
SMALL = 0.03
"""The weight of a warning that the result may be wrong by a few percent, or that affects a secondary result."""


class Diagnostic(str):
    """A warning, note or error. As a string it reads "location: message; advice", without the empty parts.

    `code` is a stable identifier such as "hazard-extrapolated": programs test it, and never the wording.
    `location` is the study key, file or cell. `weight` is the fraction by which the result could change, or None
    for a note.
    """

    code: str
    location: str
    message: str
    advice: str
    weight: float | None

    def __new__(
        cls, message: str, advice: str = "", weight: float | None = MODERATE, code: str = "", location: str = ""
    ) -> Self:
        text = f"{location}: {message}" if location else message
        self = super().__new__(cls, f"{text}; {advice}" if advice else text)
        self.message, self.advice, self.weight, self.code, self.location = message, advice, weight, code, location
        return self

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.message, self.advice, self.weight, self.code, self.location

    @classmethod
    def from_text(cls, text: str) -> Diagnostic:
        """Return `text` itself if it is a Diagnostic, and else a warning of moderate weight with no code."""
        return text if isinstance(text, Diagnostic) else cls(str(text))

    @property
    def description(self) -> str:
        """The text without the advice."""
        return f"{self.location}: {self.message}" if self.location else self.message

    def evolve(self, **changes: Any) -> Diagnostic:
        """Return a copy with the fields in `changes` replaced."""
        return Diagnostic(**self.to_dict() | changes)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, as result.json stores them. `Diagnostic(**fields)` is the inverse."""
        return {name: vars(self)[name] for name in ("code", "location", "message", "advice", "weight")}


class Diagnostics(tuple[Diagnostic, ...]):
    """A result's warnings in order of decreasing weight. Its `notes` are held apart."""

    notes: tuple[Diagnostic, ...] = ()

    @property
    def with_notes(self) -> tuple[Diagnostic, ...]:
        return (*self, *self.notes)


def caution(finding: str, advice: str, weight: float, code: str = "", *, location: str = "") -> Diagnostic:
    """Create a warning that reads "finding; advice".

    `weight` is the fraction by which the result could change: pass the computed value, or else `LARGE`, `MODERATE`
    or `SMALL`. `code` identifies the kind of warning, and `location` is the key, file or cell that it is about.
    """
    return Diagnostic(finding, advice, float(weight), code, location)


def note(text: str, code: str = "", *, location: str = "") -> Diagnostic:
    """Create a note: information that changes no result. It is passed along with warnings, and reported apart."""
    return Diagnostic(text, "", None, code, location)


def placed(place: str, warning: str) -> Diagnostic:
    """Prefix the location `place` to `warning`. Unlike an f-string, this preserves its code, weight and advice."""
    diagnostic = Diagnostic.from_text(warning)
    return diagnostic.evolve(location=": ".join(filter(None, [place, diagnostic.location])))


def ranked(*groups: Iterable[str]) -> Diagnostics:
    """Merge `groups` into distinct warnings in order of decreasing weight, as a result's `warnings` holds them.

    Notes, including those of a group that was ranked before, go to the `notes` of the returned tuple.
    """
    texts = (text for group in groups for text in (group.with_notes if isinstance(group, Diagnostics) else group))
    distinct = [Diagnostic.from_text(text) for text in dict.fromkeys(texts)]
    warnings = [diagnostic for diagnostic in distinct if diagnostic.weight is not None]
    result = Diagnostics(sorted(warnings, key=_get_weight, reverse=True))
    result.notes = tuple(diagnostic for diagnostic in distinct if diagnostic.weight is None)
    return result


def find_diagnostics(warnings: Iterable[str], code: str) -> list[Diagnostic]:
    """Return the warnings and notes in `warnings`, such as `result.warnings`, that have this `code`."""
    return [diagnostic for diagnostic in ranked(warnings).with_notes if diagnostic.code == code]


def merge_repeated[K](
    by_source: Mapping[K, Iterable[str]], format_sources: Callable[[Sequence[K]], str]
) -> list[Diagnostic]:
    """Report a diagnostic that several sources repeat once, for the source where its weight is largest.

    Diagnostics repeat if they have the same code and location, or the same text. `format_sources` returns the
    location for a list of sources, of which the first is the one reported. A text that all sources have gets none.
    """
    groups: dict[object, dict[K, Diagnostic]] = defaultdict(dict)
    for source, warnings in by_source.items():
        for diagnostic in ranked(warnings).with_notes:
            key = (diagnostic.code, diagnostic.location)
            groups[key if diagnostic.code and source not in groups[key] else diagnostic][source] = diagnostic
    merged = []
    for group in filter(None, groups.values()):
        sources = sorted(group, key=lambda source: _get_weight(group[source]), reverse=True)
        is_common = len(group) == len(by_source) and len(set(group.values())) == 1
        merged.append(placed("" if is_common else format_sources(sources), group[sources[0]]))
    return merged


def _get_weight(diagnostic: Diagnostic) -> float:
    return diagnostic.weight or 0.0
