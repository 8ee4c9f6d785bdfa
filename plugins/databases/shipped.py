"""The TOML libraries that ship with pbee."""

from importlib.resources import files
from pathlib import Path
from typing import ClassVar

import attrs

from pbee.damage import Library, read_library


@attrs.frozen
class _ShippedLibrary:
    file: ClassVar[str]

    def load(self) -> Library:
        return read_library(Path(str(files("pbee_library") / self.file)))


class StoryBased(_ShippedLibrary):
    """Seven generic components of an office with steel moment frames, and a spread of value among them."""

    file = "story-based.toml"


class Contents(_ShippedLibrary):
    """Contents as a whole by design level, and some kinds that break when they fall."""

    file = "building-contents.toml"


class Examples(_ShippedLibrary):
    """The ATC-58 report's examples. They show the fitting methods, and are not for real assessments."""

    file = "atc58-examples.toml"
