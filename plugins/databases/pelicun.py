"""Reads pelicun's fragility and consequence tables as a user's library."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import attrs

from pbee.cautions import SMALL, caution
from pbee.damage import Component, Library
from pbee.errors import InputError, Problems, located, suggest
from pbee.io import read_table, read_text
from pbee.options import option
from pbee_plugins.databases.hazus import COLLAPSE_HELP, HAZUS_CONSEQUENCE_ID, mark_collapse
from pbee_plugins.databases.pelicun_rows import build_component, build_function_component
from pbee_plugins.databases.pelicun_tables import PelicunTables, normalize_heading

BUILDING_ROW_IDS = ("collapse", "excessiveRID", "irreparable", "excessive.coll.DEM", "replacement")
"""The rows by which pelicun models the whole building. They are no components."""
_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods")
_CONSEQUENCE_STEMS = ("consequence_repair", "loss_repair", "bldg_repair", "repair")
# The ids of Hazus's building types. A user's own component may start with STR too.
_HAZUS_STRUCTURE_ID = re.compile(r"(STR|LF)\.(W[12]|S[1-5]|C[1-3]|PC[12]|RM[12]|URM|MH)[LMH]?\.")


@attrs.frozen
class Pelicun:
    """A directory with a fragility table and a consequence table, or the fragility table alone: its consequences are
    then looked for beside it, under its name with consequence_repair, loss_repair, bldg_repair or repair for fragility
    or damage. Names and descriptions come from a JSON file of the same name. A table of loss functions needs no
    other."""

    occupancy: str | None = option("For tables of Hazus: the occupancy whose repair costs apply.", default=None)
    collapse: bool = option(COLLAPSE_HELP, default=True)

    def recognises(self, path: Path) -> bool:
        suffix = path.suffix.casefold()
        # A text file beside the tables need not be a table.
        if suffix not in _SUFFIXES or (suffix == ".txt" and "theta" not in read_text(path).casefold()):
            return False
        headings = map(normalize_heading, read_table(path).columns)
        return any(re.fullmatch(r"([dl]s\d+|lossfunction)-theta_0", heading) for heading in headings)

    def read(self, paths: Sequence[Path]) -> Library:
        problems, tables, directory = Problems(), PelicunTables(), paths[0].parent
        companions = [file for path in paths for file in self._find_companions(path)]
        for path in dict.fromkeys([*paths, *(file for file in companions if not any(map(file.samefile, paths)))]):
            with problems.gather():
                tables.read_file(path)
        problems.raise_any()
        if not (ids := dict.fromkeys([*tables.fragilities, *tables.functions])):
            raise InputError(f"{paths[0]}: no rows of fragilities; expected the directory that holds both tables")
        library = self.build_library(tables, ids, f"{directory.name}, in pelicun's layout")
        unmatched = tables.consequences.keys() - ids.keys() - set(BUILDING_ROW_IDS)
        if unmatched := {id for id in unmatched if not HAZUS_CONSEQUENCE_ID.fullmatch(id)}:
            message = f"{len(unmatched)} consequences have no fragility of their ID, such as {min(unmatched)}"
            advice = "spell the IDs alike in both tables"
            tables.warnings.append(caution(message, advice, SMALL, "consequences-unmatched", location=str(directory)))
        if cost := tables.consequences.get("replacement", {}).get("cost", {}).get("ds1-theta_0"):
            message = f"the replacement rows, with a cost of {cost.removesuffix('.0')}, are not used"
            advice = "give them as building.replacement_cost and the like"
            tables.warnings.append(caution(message, advice, SMALL, "replacement-rows-unused", location=str(directory)))
        reports = []
        for report in tables.reports:
            unused_rows = [
                f"{row} ({id} is {'no component' if id in BUILDING_ROW_IDS else 'invalid'})"
                for id, (source, row) in tables.locations.items()
                if source == report.source and id not in library.components
            ]
            reports.append(attrs.evolve(report, unused_rows=(*report.unused_rows, *unused_rows)))
        return attrs.evolve(library, name=paths[0].stem, warnings=tuple(tables.warnings), readings=tuple(reports))

    def _find_companions(self, path: Path) -> list[Path]:
        """pelicun 3.1 pairs fragility_DB_HAZUS_EQ with bldg_repair_DB_Hazus_EQ, so letter case does not matter."""
        names = {re.sub("fragility|damage", stem, path.name.casefold()) for stem in _CONSEQUENCE_STEMS}
        files = sorted(file for file in path.parent.iterdir() if file.name.casefold() in names)
        return [file for file in files if file.is_file() and self.recognises(file)]

    def build_library(self, tables: PelicunTables, ids: Iterable[str], source: str) -> Library:
        """Return the components `ids`, each from its rows of `tables`."""
        occupancies = sorted({match[2] for id in tables.consequences if (match := HAZUS_CONSEQUENCE_ID.fullmatch(id))})
        occupancy = (self.occupancy or "").strip().upper()
        if self.occupancy is not None and occupancy not in occupancies:
            raise InputError(f"occupancy = {self.occupancy!r}: {suggest(occupancy, occupancies, len(occupancies))}")
        components, errors = dict[str, Component](), dict[str, tuple[str, ...]]()
        for id in ids:
            kind, has_prices = id.partition(".")[0], id in tables.consequences or id in tables.functions
            by_occupancy = not has_prices and any(f"{kind}.{name}" in tables.consequences for name in occupancies)
            try:
                component = _build_component(tables, id, f"{kind}.{occupancy}" if by_occupancy else id, source)
            except InputError as error:
                if id not in BUILDING_ROW_IDS:
                    errors[id] = error.problems
                continue
            if self.collapse and (by_occupancy or _HAZUS_STRUCTURE_ID.match(id)):
                component = mark_collapse(id, component)
            missing = component.missing
            if by_occupancy and not occupancy:
                missing += ("its costs, which follow the library's occupancy under [databases]",)
            components[id] = attrs.evolve(component, missing=missing, source=source)
        return Library(source, components, errors=errors)


def _build_component(tables: PelicunTables, id: str, consequence_id: str, source: str) -> Component:
    if errors := [*tables.errors.get(id, ()), *tables.errors.get(consequence_id, ())]:
        raise InputError(*errors)
    metadata = tables.metadata[id] if isinstance(tables.metadata.get(id), dict) else {}
    with located(f"{', '.join(tables.locations.get(id, [source]))}: {id}"):
        if id not in tables.functions:
            return build_component(id, tables.fragilities[id], tables.consequences.get(consequence_id, {}), metadata)
        if id in tables.fragilities or id in tables.consequences:
            raise InputError("it has damage states and a loss function: expected one of them")
        return build_function_component(id, tables.functions[id], metadata)
