"""The magnitudes, distances and read report that tables of earthquake rates and of scenario weights share."""

import re

import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution, ranked
from pbee.errors import InputError, located
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, Reading, Statement, Table, name_key, parse_heading
from pbee.io.cells import TOTAL_WORDS, is_missing, is_number, is_summary
from pbee.io.summaries import GroupSums
from pbee.text import listed

MAGNITUDE_NAMES = ("magnitude", "mag", "Mw", "M", "moment magnitude")
DISTANCE_NAMES = ("distance", "dist", "hypocentral distance", "Rhyp", "Rhypo", "R", "epicentral distance", "Repi")
RUPTURE_DISTANCE_NAMES = ("Rrup", "Rjb", "rupture distance", "closest distance", "closest distance, rRup")
RETURN_PERIOD_NAMES = ("return period", "recurrence interval", "recurrence")
TOTAL_TOLERANCE = 0.03

_TOTAL_LABEL = re.compile(rf"(?i)({TOTAL_WORDS})\b.{{0,20}}|all( sources)?|σ")
_LABEL_COLUMN = re.compile(
    r"(source|fault|scenario|event|zone|rupture|row|bin)?(id|name|no\.?|number|index|#)|source|fault|scenario|event"
    r"|zone|rupture|row|bin|description|reference|(source)?type|trt|(tectonic)?region(type)?|mechanism|strike|dip|rake"
    r"|lon(gitude)?|lat(itude)?|(eps|epsilon|ε).*|cum(ulative|\.).*"
)
_COMMENT_COLUMN = re.compile(r"comments?|notes?|remarks?|")
_FACTOR_COLUMN = re.compile(r".*(weights?|wt|factors?|multipliers?|fractions?|shares?|prob(abilit(y|ies))?)|w|p")
_TIME_SPAN_COLUMN = re.compile(r"years|yrs|(investigation|exposure|observation|catalog(ue)?)\w+|(time)?span")
_MAX_NOTE_COUNT = 20
_KM_PER_DEGREE = 111.195
_MAX_DISTANCE = 20_000
_PLAUSIBLE_MAX_KM = {"distance": (2, 1500), "depth": (0, 700)}


class ScenarioTable:
    """The rows of `source` that are scenarios, as `table`. `value_column` holds their rates or weights.

    `key_columns` are those of the magnitudes and the distances, if their headings do not identify them.
    Errors do not name the file: use this inside `located(source.source)`.
    """

    def __init__(self, source: Table, value_column: int, key_columns: tuple[int, int] | None = None) -> None:
        self.value_column = value_column
        self.magnitude_column, self.distance_column = key_columns = key_columns or (
            source.require(*MAGNITUDE_NAMES),
            source.require(*DISTANCE_NAMES, *RUPTURE_DISTANCE_NAMES),
        )
        totals = _find_total_rows(source, key_columns, value_column)
        self.table = source.take([row for row in range(len(source)) if row not in totals])
        self.used: dict[int, tuple[str, str] | str] = dict.fromkeys((*key_columns, value_column), "")
        self.ignored_columns: set[int] = set()
        self.assumed: list[str] = []
        handled = {("table-summary-row", source.place(row)) for row in totals}
        self.warnings = [w for w in ranked(source.warnings).with_notes if (w.code, w.location) not in handled]
        self.unused_rows = [
            f"{source.format_row_location(row)} ({label!r}, which sums up)"
            if label
            else f"{source.format_row_location(row)} (a total)"
            for row, label in totals.items()
        ]
        notes = {column: self._list_notes(column) for column in self.unused_columns}
        self.metadata = Metadata([*source.comments, *(note for lines in notes.values() for note in lines)])
        # A unit or a span that only some rows state does not apply to the table.
        partial = {note for column, lines in notes.items() if len(set(self.table.text(column))) > 1 for note in lines}
        self.metadata.statements = tuple(
            Statement(item.field, None, item.text, item.subjects)
            if item.text in partial and item.field in (Field.UNIT, Field.TIME_SPAN)
            else item
            for item in self.metadata.statements
        )

    @property
    def unused_columns(self) -> list[int]:
        return [column for column in range(len(self.table.columns)) if column not in self.used]

    def _list_notes(self, column: int) -> list[str]:
        """Return the distinct cells of a column of notes, as titles of the form "heading: cell"."""
        name, cells = name_key(self.table.columns[column]), list(dict.fromkeys(filter(None, self.table.text(column))))
        is_text = not _LABEL_COLUMN.fullmatch(name) and not any(map(is_number, cells))
        is_note = len(cells) <= _MAX_NOTE_COUNT and (is_text or _TIME_SPAN_COLUMN.fullmatch(name))
        return [f"{self.table.heading(column)}: {cell}" for cell in cells] if is_note else []

    def select_qualifiers(self, column: int, *names: str, unless: str = "") -> list[Statement]:
        """Return the qualifiers `names` in the heading of `column`, then in titles without the qualifier `unless`."""
        statements = [*parse_heading(self.table.heading(column)), *self.metadata.statements]
        exempt_lines = {item.text for item in statements if item.value == unless}
        if self.table.heading(column) in exempt_lines:
            return []
        return [item for item in statements if item.value in names and item.text not in exempt_lines]

    def warn(self, code: str, message: str, advice: str, weight: float = MODERATE) -> None:
        self.warnings.append(caution(message, advice, weight, code, location=self.table.source))

    def validate_count_and_total(self, values: Floats) -> None:
        """Compare `values` with any count of rows or total in the titles. A total may be in percent."""
        counts = [item for item in self.metadata.select(Field.COUNT) if item.subjects == {"row"}]
        wrong_counts = [item for item in counts if item.value not in (len(values), np.count_nonzero(values))]
        reject_any(wrong_counts, f"does not agree with the table's {len(values):,} rows; correct one of them")
        self.metadata.mark_used(counts, "the count of rows, which agrees")
        for total in self.metadata.select(Field.AMOUNT, ["total"]):
            if not np.isclose(float(total.value or 0), values.sum() * np.array([1, 100]), TOTAL_TOLERANCE, 0).any():
                reject_any([total], f"does not agree with the rows, which sum to {values.sum():.4g}")
            self.metadata.mark_used([total], "the total, which agrees")

    def read_magnitudes(self) -> Floats:
        column = self.magnitude_column
        unit, moment = self.table.units[column] or "M", self.select_qualifiers(column, "moment magnitude")
        other_scales = self.select_qualifiers(column, "other magnitude", unless="moment magnitude")
        reject_any(other_scales, "is not moment magnitude. Convert the magnitudes, and head their column Mw")
        if unit not in ("M", "-") and not parse_heading(unit, Field.QUALIFIER):
            message = f"{self.table.heading(column)!r} is read as each row's moment magnitude"
            self.warn("magnitude-assumed", message, "head the column Mw")
        self.metadata.mark_used(set(moment) & set(self.metadata.statements), "the scale of the magnitudes")
        if not moment:
            self.assumed.append("the magnitudes are moment magnitudes")
        self.used[column], values = "moment magnitude", self.table.numbers(column)
        self.table.reject_cells(column, (values <= 0) | (values > 10), "expected a magnitude above 0 and up to 10")
        return values

    def read_distances(self, declared_unit: str | None, *, default_hypocentral: bool = True) -> tuple[Floats, bool]:
        """Return the distances in km, and whether they are hypocentral. Depths make epicentral distances so."""
        column, depth_column = self.distance_column, self.table.find("depth", "hypocentral depth", "focal depth")
        kinds = self.select_qualifiers(column, "epicentral", "rupture distance", unless="hypocentral")[:1]
        self.metadata.mark_used(set(kinds) & set(self.metadata.statements), "the kind of distance")
        values, unit = self._read_kilometres(column, "distance", declared_unit)
        is_hypocentral = default_hypocentral and not kinds
        meaning = "hypocentral distance" if is_hypocentral else "distance to the rupture, epicentre or projection"
        if depth_column is not None and kinds and kinds[0].value == "epicentral":
            depths, depth_unit = self._read_kilometres(depth_column, "depth", distance_unit=unit)
            self.used[depth_column] = ("depth", depth_unit)
            values, is_hypocentral, meaning = np.hypot(values, depths), True, "epicentral distance"
        elif is_hypocentral and not self.select_qualifiers(column, "hypocentral"):
            self.assumed.append("the distances are hypocentral")
        elif is_hypocentral and depth_column is not None:
            self.ignored_columns.add(depth_column)
        self.used[column] = (meaning, unit)
        self.table.reject_cells(column, (values <= 0) & is_hypocentral, "expected a distance above 0")
        return values, is_hypocentral

    def _read_kilometres(
        self, column: int, subject: str, declared_unit: str | None = None, distance_unit: str = "km"
    ) -> tuple[Floats, str]:
        """Return the column of `subject`, "distance" or "depth", in km, and its unit in the file."""
        heading, unit = self.table.heading(column), self.table.units[column]
        remedy = "set distance_unit" if subject == "distance" else f"put the unit in the heading, as in {heading} [km]"
        if unit and parse_heading(unit, Field.QUALIFIER):  # As in "distance (Rjb, mi)".
            unit = next(filter(units.is_unit, reversed(re.split(r"\W+", unit))), None)
        accepted = Accepted(Field.UNIT, remedy, (subject, NO_SUBJECT), default="km")
        unit = self.metadata.resolve(accepted, heading if unit else "", declared_unit, unit)
        with located(f"{self.table.source}, column {heading}"):
            scale = _KM_PER_DEGREE if units.is_same_unit(unit or "km", "deg") else units.factor(unit or "km", "km")
        values = self.table.numbers(column) * scale
        is_invalid = (values < 0) | (values > _MAX_DISTANCE)
        self.table.reject_cells(column, is_invalid, f"expected a distance from 0 and up to {_MAX_DISTANCE:,} km")
        if not unit:
            self.assumed.append(f"{heading} is in km")
            low, high = _PLAUSIBLE_MAX_KM[subject]
            if values.any() and not (low < values.max() <= high and units.is_same_unit(distance_unit, "km")):
                raise InputError(f"{heading} has no unit, and its largest value is {values.max():g}: {remedy}")
        return values, unit or "km"

    def finish_report(self, kind: str) -> tuple[tuple[str, ...], Reading]:
        """Check the unused columns, and return all warnings and the recorded read report of the table as `kind`."""
        table, value_heading, unknown_headings = self.table, self.table.heading(self.value_column), []
        for column in set(self.unused_columns) - self.ignored_columns:
            name, heading, cells = name_key(table.columns[column]), table.heading(column), set(table.text(column))
            is_used = any(note.startswith(f"{heading}: ") for note in self.metadata.used)
            is_comment = _COMMENT_COLUMN.fullmatch(name) and (name or not column)
            if is_used or is_comment or cells <= {""} or _LABEL_COLUMN.fullmatch(name):
                continue
            if not (_FACTOR_COLUMN.fullmatch(name) and any(map(is_number, cells))):
                unknown_headings.append(repr(heading))
            elif (np.nan_to_num(table.numbers(column, empty=True), nan=1) != 1).any():
                raise InputError(
                    f"{value_heading!r} may lack the column {heading!r}: apply it if needed, then delete it"
                )
        if unknown_headings:
            message = f"every row counts in full, by its {value_heading!r} alone; unused: {listed(unknown_headings, 8)}"
            self.warn("columns-unused", message, "apply any weights to the values first, and delete unneeded columns")
        reading = table.reading(kind, self.used, self.assumed, self.unused_rows, self.metadata.used)
        return tuple(self.warnings), reading.filed()


def reject_any(statements: list[Statement], problem: str) -> None:
    if statements:
        raise InputError(f"{statements[0].text[:200]!r} {problem}")


def _find_total_rows(table: Table, key_columns: tuple[int, int], value_column: int) -> dict[int, str]:
    """Return the label of each row of totals or statistics, by index. `key_columns` hold magnitude and distance.

    Raise InputError for a total that differs from the sum of its rows, unless the values are return periods.
    """
    is_additive = value_column != table.find(*RETURN_PERIOD_NAMES)
    columns = {index: table.text(index) for index in range(len(table.columns)) if index != value_column}
    has_no_key = np.all([[is_missing(cell) for cell in columns[index]] for index in key_columns], axis=0)
    labels: dict[int, str] = {}
    for index, cells in columns.items():
        for label in (cell for cell in set(cells) if is_summary(cell) or _TOTAL_LABEL.fullmatch(cell)):
            rows = [row for row, cell in enumerate(cells) if cell == label]
            # Beside a magnitude and a distance, a repeated "Mean" or "all" names a branch or a source.
            is_clear = index in key_columns or (len(cells) > 2 and (len(rows) == 1 or "total" in label.casefold()))
            labels |= {row: label for row in rows if is_clear or has_no_key[row]}
    values, totals = table.numbers(value_column, empty=True), dict[int, str]()
    candidate_rows = sorted({*labels, *np.flatnonzero(has_no_key).tolist()})
    sums = GroupSums(values, candidate_rows)
    for row in candidate_rows:
        label = labels.get(row, "")
        is_sum = np.isclose(values[row], sums.get_sums(row), rtol=TOTAL_TOLERANCE, atol=0).any()
        names_source = label.casefold().startswith("all") and is_number(columns[key_columns[0]][row])
        if not is_sum and (not label or names_source):
            continue
        if not is_sum and is_additive and _TOTAL_LABEL.fullmatch(label) and np.isfinite(values[row]):
            raise InputError(
                f"{table.place(row)}: {label!r} gives {table.text(value_column)[row]}, which is not the sum of the "
                "rows. Restore the missing rows, or delete this one"
            )
        totals[row] = label
    return totals
