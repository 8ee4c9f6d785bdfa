"""Reads pelicun's tables of fragilities, consequences and loss functions into rows by component."""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee import units
from pbee.cautions import MODERATE, SMALL, caution
from pbee.damage.currency import Currency
from pbee.errors import InputError, Problems, located
from pbee.io import NO_SUBJECT, Field, Metadata, Reading, Table, read_json, read_table
from pbee_plugins.databases.hazus import HAZUS_CONSEQUENCE_ID
from pbee_plugins.databases.pelicun_rows import FUNCTION_HEADING, Row

_MEANINGS = {
    r"id(dv)?": "the component",
    r"incomplete": "whether it is incomplete",
    r"demand-(type|unit|offset|directional|expression)": "its demand",
    r"ls\d+-(family|theta_[012]|damagestateweights|truncate(lower|upper))": "its fragilities",
    r"(quantity|dv)-unit": "the units of its consequences",
    r"ds\d+-(family|theta_[012]|truncate(lower|upper))": "its consequences",
    r"lossfunction-(family|theta_[01])": "its loss functions",
}
_REMARK_HEADING = re.compile(r"ds\d+-longleadtime|(comment|description|name|note|remark|source|reference)s?|")
_MAX_LOSS_RATIO = 3


@attrs.define
class PelicunTables:
    """Rows by component id, and for `consequences` and `functions` then by measure.

    `locations` holds the file and row that define a component. `errors` holds those of its rows.
    """

    fragilities: dict[str, Row] = attrs.field(factory=dict)
    consequences: dict[str, dict[str, Row]] = attrs.field(factory=dict)
    functions: dict[str, dict[str, Row]] = attrs.field(factory=dict)
    metadata: dict[str, Any] = attrs.field(factory=dict)
    locations: dict[str, tuple[str, str]] = attrs.field(factory=dict)
    errors: dict[str, list[str]] = attrs.field(factory=dict)
    warnings: list[str] = attrs.field(factory=list)
    reports: list[Reading] = attrs.field(factory=list)

    def read_file(self, path: Path) -> None:
        table = read_table(path)
        if kind := _detect_unsupported_kind(table, path):
            message = f"it holds {kind}, which pbee does not take from it, and is left out"
            advice = "if you need them, enter them in a library that extends this"
            self.warnings.append(caution(message, advice, SMALL, "library-file-ignored", location=str(path)))
            return
        headings = list(map(normalize_heading, table.columns))
        has_fragilities = any(re.match(r"ls\d+-", name) for name in headings)
        has_functions = FUNCTION_HEADING in headings
        for name in ["Demand-Type", "Demand-Directional"] if has_fragilities or has_functions else ["DS1-Theta_0"]:
            table.require(name)
        if has_fragilities:
            table.require("LS1-Theta_0")
        if (has_fragilities or has_functions) and path.with_suffix(".json").is_file():
            metadata = read_json(path.with_suffix(".json"))
            self.metadata |= metadata if isinstance(metadata, dict) else {}
        rows = self._add_rows(table, has_fragilities)
        with located(table.source):
            used_titles = _validate_titles(table)
        meanings = {0: "the component"}
        for pattern, meaning in _MEANINGS.items():
            meanings |= {i: meaning for i, name in enumerate(headings) if re.fullmatch(pattern, name)}
        self.warnings += table.warnings
        unused = [i for i, name in enumerate(headings) if i not in meanings and not _REMARK_HEADING.fullmatch(name)]
        if names := ", ".join(table.columns[i] for i in unused if any(table.text(i))):
            message, advice = f"the columns {names} are not read", "check their spelling against pelicun's layout"
            self.warnings.append(caution(message, advice, MODERATE, "columns-unused", location=table.source))
        assumed = _list_assumptions(rows.values(), "medians") if has_fragilities else self._resolve_costs(table, rows)
        if has_functions:
            functions = [row for row in rows.values() if row[FUNCTION_HEADING]]
            assumed += _list_assumptions(functions, "demands")
            assumed.append("a loss function is constant beyond its ends, where pelicun would stop")
        kind = "fragilities" if has_fragilities else "loss functions" if has_functions else "consequences"
        self.reports.append(table.reading(f"pelicun's {kind}", meanings, assumed, used_titles=used_titles))

    def _add_rows(self, table: Table, has_fragilities: bool) -> dict[str, dict[str, str]]:
        """Return the new rows by their ID, such as wall-Cost."""
        problems, rows, row_errors = Problems(), dict[str, dict[str, str]](), dict[int, list[str]]()
        names = filter(None, table.columns)
        columns = {normalize_heading(name): _read_cells(table, table.require(name), row_errors) for name in names}
        for index, row_id in enumerate(table.text(table.find("ID") or 0)):
            row, errors = {name: cells[index] for name, cells in columns.items()}, row_errors.get(index, [])
            id, _, measure = (row_id, "", "") if has_fragilities else row_id.rpartition("-")
            if not id:
                example = "wall" if has_fragilities else "wall-Cost"
                problems.add(f"{table.place(index)}: the ID is {row_id!r}; expected one such as {example}")
                continue
            # One table may hold both loss functions and the consequences of damage states.
            is_function = FUNCTION_HEADING in row and bool(row[FUNCTION_HEADING] or not row.get("ds1-theta_0"))
            by_id = self.functions if is_function else self.consequences
            target, key = (self.fragilities, id) if has_fragilities else (by_id.setdefault(id, {}), measure.casefold())
            if key in target:
                errors.append(f"{table.place(index)}: {row_id} is given twice")
            else:
                target[key] = rows[row_id] = row
            if has_fragilities or is_function:
                self.locations.setdefault(id, (table.source, table.format_row_location(index)))
            if errors:
                self.errors.setdefault(id, []).extend(errors)
        problems.raise_any()
        return rows

    def _resolve_costs(self, table: Table, rows: Mapping[str, dict[str, str]]) -> list[str]:
        """Reject mixed currencies, convert Hazus's percentages in `rows` to ratios, and return the assumptions."""
        costs = {id[:-5]: row for id, row in rows.items() if id.casefold().endswith("-cost")}
        cost_units = {row.get("dv-unit", "").replace("US$", "USD") for row in costs.values()}
        currencies = sorted(cost_units - {"", "loss_ratio"})
        # A component keeps a known currency, and a study that mixes those is rejected.
        if len(currencies) > 1 and not all(Currency.parse(unit).is_known for unit in currencies):
            message = f"DV-Unit has costs in {' and '.join(currencies)}: expected one currency; convert the others"
            raise InputError(f"{table.source}: {message}", code="currencies-mixed")
        assumed = [f"costs{f', in {currencies[0]},' if currencies else ''} are in the currency of the replacement cost"]
        # Up to pelicun 3.2, Hazus's ratios are percentages under the same name.
        ratios = [
            (row, key, float(cell))
            for id, row in costs.items()
            if HAZUS_CONSEQUENCE_ID.fullmatch(id) and row.get("dv-unit") == "loss_ratio"
            for key, cell in row.items()
            if key.endswith("theta_0") and re.fullmatch(r"\d+\.\d+", cell)
        ]
        if (max_ratio := max((ratio for _, _, ratio in ratios), default=0)) > _MAX_LOSS_RATIO:
            for row, key, ratio in ratios:
                row[key] = repr(ratio / 100)
            message, advice = f"Hazus's loss_ratio reaches {max_ratio:g}, so it is read in percent", "write ratios"
            self.warnings.append(caution(message, advice, MODERATE, "percent-assumed", location=table.source))
            assumed.append(message)
        return assumed


def normalize_heading(name: str) -> str:
    """Return pelicun's spelling in lower case, such as ds1-theta_0 for "DS1 Theta 0"."""
    name = re.sub(r"[\s_-]+", "", name.casefold())
    name = re.sub(r"^([dl]s\d+|demand|quantity|dv|lossfunction)(?=[a-z])", r"\1-", name)
    return re.sub(r"theta(?=\d)", "theta_", name)


def _detect_unsupported_kind(table: Table, path: Path) -> str | None:
    """pelicun 3.1 keeps these in the layout of repair consequences, and in the same directory."""
    unit = table.find("DV-Unit")
    if table.find("DS1-AffectedArea") is not None or (unit is not None and set(table.text(unit)) == {"injury_rate"}):
        return "injury rates"
    return "red tag limits" if unit is None and re.search(r"red.?tag", path.name, re.IGNORECASE) else None


def _list_assumptions(rows: Iterable[Row], noun: str) -> list[str]:
    assumed = []
    for row in rows:
        if any(cell.casefold() == "normal" for key, cell in row.items() if key.endswith("family")):
            assumed.append("Theta_1 of a normal is its coefficient of variation, and of a normal_std its deviation")
        if row.get("demand-unit", "").casefold() == "ea":
            assumed.append("a drift in ea is a ratio, as pelicun 3.1 writes it")
        if not row.get("demand-unit"):
            assumed.append(f"{noun} with no Demand-Unit are ratios, or in g, m/s or m")
        if not row.get("demand-directional"):
            assumed.append("a component with no Demand-Directional is directional")
        if re.search(r"floor displacement|^pfd$", row["demand-type"].casefold()):
            assumed.append("a floor displacement is that of the floor above the story, as in pelicun")
        if row.get("lossfunction-theta_1") and not row.get("lossfunction-family"):
            assumed.append("a loss function with no Family has no dispersion, whatever its Theta_1")
    return list(dict.fromkeys(assumed))


def _validate_titles(table: Table) -> dict[str, str]:
    """Raise `InputError` for a title with a scale, or with a unit that no row has. Return the titles that agree."""
    metadata, column = Metadata(table.comments), table.find("Demand-Unit", "DV-Unit")
    scales = [statement for statement in metadata.select(Field.SCALE) if statement.subjects != {"scaled record"}]
    metadata.reject(scales, "multiply the amounts out, and delete the line")
    row_units = {""} if column is None else set(table.text(column))
    remedy = "give the unit in every row's Demand-Unit or DV-Unit, or delete the line"
    for statement in metadata.exclude(metadata.select(Field.UNIT, ["size", "height"])).select(Field.UNIT):
        differs = statement.value and not any(units.is_same_unit(str(statement.value), unit) for unit in row_units)
        if "" in row_units or differs:
            metadata.reject([statement], remedy)
        if statement.value:
            metadata.mark_used([statement])
    # A unit of repair time, such as "in hours", is an unresolved time span to the grammar.
    time_units = {unit.casefold().removeprefix("worker_") for unit in row_units} - {""}
    for statement in metadata.select(Field.TIME_SPAN, [NO_SUBJECT]) if table.find("DS1-Theta_0") is not None else ():
        if statement.value is None and not any(unit in statement.text.casefold() for unit in time_units):
            metadata.reject([statement], remedy)
    return metadata.used


def _read_cells(table: Table, column: int, row_errors: dict[int, list[str]]) -> list[str]:
    """Return a column with its numbers in Python's notation. Lists such as 16536,10176|5,20 stay as they are."""
    name, cells = table.columns[column], [" ".join(cell.split()) for cell in table.text(column)]
    if "weights" in name.casefold():
        return [cell.replace(",", ".") for cell in cells]
    scalar_rows = [row for row, cell in enumerate(cells) if cell and "|" not in cell]
    if "theta" not in name.casefold() or not scalar_rows:
        return cells
    if table.units[column]:
        expected = "expected plain numbers, in the unit that the row names"
        raise InputError(f"{table.source}, column {name}: it is in {table.units[column]}; {expected}")
    batches = [scalar_rows]
    for rows in batches:
        try:
            values = table.select({name: column}, rows).numbers(0, empty=True).tolist()
            for row, value in zip(rows, values, strict=True):
                cells[row] = "" if math.isnan(value) else repr(value)
        except InputError as error:
            if len(rows) == 1:
                row_errors.setdefault(rows[0], []).extend(error.problems)
            else:
                # Retry row by row, so that an error affects only its component.
                batches += ([row] for row in rows)
    return cells
