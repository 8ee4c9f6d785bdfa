"""A described building as an ordinary study: in memory, and as commented files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from textwrap import fill
from typing import Any

import attrs

from pbee.cautions import ranked
from pbee.derived import Derived, export_derived, list_derived_warnings
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.io import Table, csv_text, toml_text, write_file
from pbee.results import Result
from pbee.text import number
from pbee_plugins.building.screening.inventory import INVENTORY_FILE, LIBRARY, GeneratedInventory
from pbee_plugins.damage.normative.building import DATABASE

STUDY_FILE = "study.toml"
PROVIDED = "given"
"""The origin of a value that the user provided."""
_MAX_SUMMARY_VALUE_LENGTH = 60
_COMMENT_WIDTH = 118
_SECTIONS = (
    "description",
    "building",
    f"databases.{DATABASE}",
    "hazard",
    "demands",
    "collapse",
    "demolition",
    "inventory",
)
_FIXED_KEYS = {
    "description": {"type": "screening"},
    "demands": {"type": "simplified"},
    "inventory": {"database": DATABASE},
}
_STUDY_HEADER = """\
# A starting point from a short description. Run it with:  pbee run study.toml
# Change any value: those that were derived from it follow, unless you have changed them too.
# Above each that was derived stands its origin, with a mark:
#   [confirmed]   from FEMA's own data, or agreed by independent programs
#   [one source]  from one second-hand source, and unconfirmed
#   [recalled]    with no source seen, and unconfirmed
#   [pbee's own]  a choice of pbee's, and not FEMA's
"""
_SCREENING_LINES = "# Delete the next line once real data stand in for the defaults that matter.\nscreening = true\n"
_REALIZATIONS = 4000
_ANALYSIS_HEADER = "\n[analysis]\n# For a sampling error of about 1% in the annual loss. The default is 10,000.\n"
_DERIVED_HEADER = """\
# The report's list of origins. There is no need to edit it: a value above that differs from its entry here is
# yours, and is never recomputed.
[derived]
"""
_LIBRARY_HEADER = "# FEMA P-58 components, with the parameters that it leaves to the engineer, and any that it lacks.\n"


@attrs.frozen(kw_only=True, eq=False)
class DescribedStudy(Result):
    """A generated study. `pbee.run` takes `study`, and `derived` gives its values with their origins."""

    name: str
    derived: Mapping[str, Derived]
    _curves: Mapping[str, HazardCurve]
    _inventory: GeneratedInventory

    def _facts(self) -> Mapping[str, str]:
        return {"name": self.name, "im": self.im, "derived values": str(len(self.derived))}

    @property
    def im(self) -> str:
        """The study's intensity measure."""
        return str(self.derived["im"].value)

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        return ranked(list_derived_warnings(self.derived), self._inventory.warnings)

    @property
    def study(self) -> dict[str, Any]:
        """The study as a dictionary, with its tables in memory."""
        files = {file: Table.from_columns(columns, file) for file, columns in self._build_tables().items()}
        study: dict[str, Any] = {"format": 1, "name": self.name, "im": self.im, "screening": True}
        study["libraries"] = [self._inventory.library] if self._inventory.library else []
        for section in self._sections:
            values = {key: files.get(str(entry.value), entry.value) for key, entry in self._get_section(section)}
            top, _, name = section.partition(".")
            study[top] = {name: values} if name else _FIXED_KEYS.get(section, {}) | values
        return study | {"analysis": {"realizations": _REALIZATIONS}, "derived": self._build_records()}

    @property
    def _sections(self) -> list[str]:
        return [section for section in _SECTIONS if self._get_section(section)]

    def _get_section(self, section: str) -> list[tuple[str, Derived]]:
        return [(key.rpartition(".")[2], entry) for key, entry in self.derived.items() if key.startswith(f"{section}.")]

    def _build_records(self) -> dict[str, dict[str, Any]]:
        return {key: export_derived(derived) for key, derived in self.derived.items()}

    def _build_tables(self) -> dict[str, dict[str, Any]]:
        """Return the columns of the inventory and of each hazard curve, by file name."""
        tables = {INVENTORY_FILE: self._inventory.columns}
        for file, curve in self._curves.items():
            tables[file] = dict(zip([f"{curve.im} [g]", "annual rate"], curve.get_declared_points(), strict=True))
        return tables

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "im": self.im, "derived": self._build_records()}

    def summary(self) -> str:
        lines = [f"{self.name}. Derived, each with its origin in the study:"]
        for key, derived in self.derived.items():
            if derived.origin != PROVIDED and len(str(derived.value)) < _MAX_SUMMARY_VALUE_LENGTH:
                lines.append(f"  {key} = {number(derived.value, 4)}")
        return "\n".join(lines)

    def files(self) -> dict[str, str]:
        """Return the text of the study and of the files that it names, by file name."""
        files = {STUDY_FILE: "".join(self._format_study())}
        if library := self._inventory.library:
            files[f"{LIBRARY}.toml"] = _LIBRARY_HEADER + toml_text({"format": 1, "components": library["components"]})
        for file, columns in self._build_tables().items():
            files[file] = csv_text(list(columns), zip(*columns.values(), strict=True))
        return files

    def write(self, folder: str | Path) -> list[Path]:
        """Write the files, the study first. Nothing is overwritten."""
        contents = {Path(folder) / name: text for name, text in self.files().items()}
        if existing := [str(path) for path in contents if path.exists()]:
            raise InputError(f"{', '.join(existing)} would be overwritten: choose another directory")
        for path, text in contents.items():
            write_file(path, text.encode())
        return list(contents)

    def _format_study(self) -> Iterator[str]:
        yield _STUDY_HEADER + toml_text({"format": 1, "name": self.name})
        yield _format_comment(self.derived["im"].origin) + toml_text({"im": self.im})
        yield toml_text({"libraries": [f"{LIBRARY}.toml"]}) if self._inventory.library else ""
        yield _SCREENING_LINES + "\n" + self._format_remarks(self.derived["code level"].part_of)
        for section in self._sections:
            yield f"\n[{section}]\n" + toml_text(_FIXED_KEYS.get(section, {}))
            for key, derived in self._get_section(section):
                yield "" if derived.origin == PROVIDED else _format_comment(derived.origin)
                yield f"{key} = {_format_inline(derived.value)}\n" + self._format_remarks((f"{section}.{key}",))
        yield _ANALYSIS_HEADER + toml_text({"realizations": _REALIZATIONS})
        yield "\n" + _DERIVED_HEADER
        for key, record in self._build_records().items():
            yield f'"{key}" = {_format_inline(record)}\n'

    def _format_remarks(self, part_of: tuple[str, ...]) -> str:
        """Return comments with the derived values that have no key of their own."""
        remarks = {key: derived for key, derived in self.derived.items() if derived.part_of == part_of}
        return "".join(_format_comment(f"{key}: {derived.value}; {derived.origin}") for key, derived in remarks.items())


def _format_inline(value: Any) -> str:
    """Return `value` as TOML on one line."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{key} = {_format_inline(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_format_inline, value))}]"
    return toml_text({"value": value}).strip().removeprefix("value = ")


def _format_comment(text: str) -> str:
    printable = "".join(character if character.isprintable() else " " for character in text)
    sentence = f"{printable[:1].upper()}{printable[1:]}."
    return fill(sentence, _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="#   ") + "\n"
